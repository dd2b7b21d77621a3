"""A search for each query's own direction."""

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.backends.base import Descent
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.progress import Report

_STEPS = 60


def own_directions(problem: Problem, depth: str, weights: Integers | None, report: Report) -> Directions:
    """One for each query, pointing away from the bulk of the data."""
    whitening = problem.frame.whiten(np.eye(problem.d))
    if depth == "projection":
        plan = Descent(whitening, np.geomspace(1, 0.02, _STEPS), 0.3, is_projection=True)
    else:
        plan = Descent(
            whitening, np.geomspace(0.4, np.clip(8 / problem.n, 0.002, 0.02), _STEPS), 0.6, is_projection=False
        )
    found = problem.engine.descend(problem.numbers, problem.frame, plan, weights, report)
    found = np.where(np.isfinite(found).all(axis=1, keepdims=True), found, 1)  # any direction gives a bound
    return Directions.in_frame(np.einsum("qk,kd->qd", found, whitening), problem.frame)
