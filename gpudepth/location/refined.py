"""A search for each query's own direction."""

import numpy as np

from gpudepth.algorithms.refinement.descent import descend
from gpudepth.algorithms.refinement.schedule import Descent
from gpudepth.arrays import Integers
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.progress import Report

_STEPS = 60


def refined_directions(
    problem: Problem, weights: Integers | None, report: Report, *, is_projection: bool
) -> Directions:
    """One for each query, pointing away from the bulk of the data."""
    whitening = problem.coordinates.whiten(np.eye(problem.d))
    if is_projection:
        plan = Descent(whitening, np.geomspace(1, 0.02, _STEPS), 0.3, is_projection=True)
    else:
        plan = Descent(
            whitening, np.geomspace(0.4, np.clip(8 / problem.n, 0.002, 0.02), _STEPS), 0.6, is_projection=False
        )
    ends = descend(problem.backend, problem.checked, problem.coordinates, plan, weights, report)
    ends = np.where(np.isfinite(ends).all(axis=1, keepdims=True), ends, 1)  # any direction gives a bound
    return Directions.from_working(np.einsum("qk,kd->qd", ends, whitening), problem.coordinates)
