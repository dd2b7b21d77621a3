"""Spatial depth."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import Backend
from gpudepth.backends.twins.lists import ranks
from gpudepth.backends.twins.reading import line_ranks
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.stack import Stack
from gpudepth.location.methods import check_exact
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.scatter import Scatter
from gpudepth.progress import Report, progress_bar


def spatial_depth(
    data: Any,
    points: Any = None,
    *,
    whiten: bool = False,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """One minus the length of the mean unit vector from each point to the data. A row equal to the point adds nothing.

    Parameters
    ----------
    data, points, backend, progress, details
        As for `halfspace_depth`. Nothing is random, so `seed` has no effect.
    whiten
        Whether to make the sample covariance the identity first. The depth is then affine invariant.

    Examples
    --------
    >>> spatial_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [1, 0]]).round(3)
    array([1.   , 0.553])

    References
    ----------
    Serfling (2002), A depth function and a scale curve based on spatial quantiles.
    """
    problem = Problem.of(data, backend, points)
    check_exact("spatial", problem.n, problem.d, problem.m)
    with progress_bar(progress, "spatial depth") as report:
        if problem.d == 1:
            depths = spatial_depths_on_a_line(problem)
        else:
            depths = spatial_depths(problem.stack, problem.engine, whiten, report)[0]
    found = problem.sample.like_input(depths, "depth")
    return DepthDetails(found, "exact", problem.engine.name) if details else found


def spatial_depths_on_a_line(problem: Problem) -> Floats:
    below, through = ranks(*(column.T for column in line_ranks(problem.numbers)))
    return np.asarray(1 - np.abs(below + through - problem.n)[0] / problem.n)


def spatial_depths(stack: Stack, engine: Backend, whiten: bool, report: Report) -> Floats:
    """(g, m)."""
    if not stack.shape[2]:
        return np.empty((len(stack), 0))
    frame, maps = (stack.frame, Scatter.of(stack).whitening) if whiten else (one_unit(stack.frame), None)
    lengths = engine.stack_unit_vectors(stack, frame, maps, report)
    return np.asarray(np.maximum(0, 1 - lengths / stack.counts.clip(1)[:, None]))


def one_unit(frame: Frame) -> Frame:
    """With the same scale for every column, so that angles are kept."""
    scale = np.broadcast_to(frame.scale.min(axis=-1, keepdims=True), frame.scale.shape)
    return replace(frame, scale=scale.copy(), subsample=frame.subsample * (scale / frame.scale)[..., None, :])
