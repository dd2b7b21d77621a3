"""The Lp depth, in plain NumPy. tests/location/test_declarations.py adds it to a copy of the package."""

import numpy as np

from gpudepth.location.depth import Depth, Evaluation


def toy_depth(data, points=None, **options):
    return DEPTH.run(data, points, **options)


def _evaluate(problem, request, report):
    data, queries = problem.values()
    distances = np.linalg.norm(queries[:, None] - data, axis=2) ** request.options["power"]
    return Evaluation(1 / (1 + distances.mean(axis=1)))


DEPTH = Depth(name="toy", evaluate=_evaluate, options={"power": 1})
