"""The L2 depth, in plain NumPy. tests/location/test_declarations.py adds it to a copy of the package."""

import numpy as np

from gpudepth.location.depth import Depth, Evaluation


def toy_depth(data, points=None, **options):
    return DEPTH.run(data, points, **options)


def _evaluate(problem, request, report):
    data, queries = problem.values()
    return Evaluation(1 / (1 + np.linalg.norm(queries[:, None] - data, axis=2).mean(axis=1)))


DEPTH = Depth(name="toy", evaluate=_evaluate)
