"""The twin of kernels/grid.cu, equal to it count for count; and the quantiles of projections."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.base import Found
from gpudepth.backends.grid_plan import GRID_BUCKETS, GridPlan
from gpudepth.backends.twins.projecting import project, working_columns
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report


def halfspace_grid(numbers: Numbers, frame: Frame, plan: GridPlan, report: Report) -> Found:
    data, _ = working_columns(numbers, frame)
    dx, dy = data - plan.view[:2, None]
    x, y = plan.view[2] * dx + plan.view[3] * dy, plan.view[4] * dx + plan.view[5] * dy
    is_near = np.abs(x) + np.abs(y) <= plan.radius
    x, y, far = x[is_near].astype(np.float32), y[is_near].astype(np.float32), data[:, ~is_near]
    rows, columns = (np.arange(length, dtype=np.float32) for length in plan.shape)
    best = np.full(plan.shape, data.shape[1])
    for form, exact in zip(plan.forms, plan.exact_forms, strict=True):
        per_x, per_y, at_origin, per_column, per_row, at_corner, margin = form
        near = _histogram(_place((x * per_x + y * per_y) + at_origin))
        values = (far[0] * exact[0] + far[1] * exact[1]) + exact[2]
        errors = (np.abs(far[0]) * exact[3] + np.abs(far[1]) * exact[4]) + exact[5]
        lows, highs = (
            _histogram(_place(np.clip(end, -(2.0**80), 2.0**80))) for end in (values - errors, values + errors)
        )
        under, over = np.cumsum(near + lows), np.cumsum((near + highs)[::-1])[::-1]
        places = _place(columns * per_column + (rows * per_row + at_corner)[:, None])
        best = np.minimum(best, np.minimum(under[_bucket(places + margin)], over[_bucket(places - margin)]))
        report(1 / len(plan.forms))
    return Found(best.ravel() / data.shape[1])


def _place(x: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(x / (1 + np.abs(x)) * 4095 + 4095.5)


def _bucket(places: NDArray[Any]) -> Integers:
    return np.asarray(np.clip(places, 0, GRID_BUCKETS - 1), np.int64)


def _histogram(places: NDArray[Any]) -> Integers:
    return np.bincount(_bucket(places), minlength=GRID_BUCKETS)


def directional_quantiles(
    numbers: Numbers, frame: Frame, directions: Floats, levels: Integers, report: Report
) -> Floats:
    data, _ = working_columns(numbers, frame)
    found = np.empty((2, len(levels), len(directions)))
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        found[:, :, j] = np.sort(values - tolerances)[levels - 1], np.sort(values + tolerances)[-levels]
        report(1 / len(directions))
    return found
