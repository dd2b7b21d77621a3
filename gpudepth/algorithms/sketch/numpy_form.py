"""The NumPy form of kernels/sketch/cells.cu."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.curves.boxes import values_in
from gpudepth.algorithms.sketch.cells import GAP, INFINITY, MOST_DEPARTURE, Placement, Pool, add, clear
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.workspace import Box, boxes_of_size, size
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import Report

_VALUES_A_BOX = 2**18
_BYTES_A_VALUE = 128  # with NumPy's temporaries


def fill_cell_totals(sample: CurveSample, placement: Placement, pool: Pool, totals: Floats, report: Report) -> Integers:
    clear(totals)
    faults = np.zeros(len(sample.queries), np.int64)
    values_a_box = min(_VALUES_A_BOX, settings.host_budget() // _BYTES_A_VALUE)
    for box in boxes_of_size(placement.own_shape, values_a_box // (len(sample.queries) * sample.data.width)):
        if sample.weights.reshape(sample.data.domain)[box].any():
            add(totals[:, *placement.in_totals(box)], _totals_of_box(sample, placement, pool, box, faults))
        report(math.prod(map(size, box)) / math.prod(placement.own_shape))
    return faults


def _totals_of_box(sample: CurveSample, placement: Placement, pool: Pool, box: Box, faults: Integers) -> Floats:
    """Returns the totals of the cells that a box touches, and raises the faults of the queries there."""
    cells = placement.cells
    wide = tuple(slice(span.start, span.stop + margin) for span, margin in zip(box, cells.margins, strict=True))
    weights = sample.weights.reshape(sample.data.domain)[wide][..., None]
    values = _read(sample.queries, slice(None), wide, weights)
    own = (slice(None), *(slice(size(span)) for span in box))
    found = np.where(np.isinf(values), INFINITY, GAP * (np.isnan(values) & (weights > 0)))
    np.maximum(faults, found[own].reshape(len(values), -1).max(axis=1), out=faults)
    members = _read(sample.data, pool.rows, wide, weights)
    ordered = np.sort(members, axis=0)
    counts = np.count_nonzero(~np.isnan(members), axis=0, keepdims=True)
    place = np.maximum(0, counts // 2 - 1)
    lower, upper = (np.take_along_axis(ordered, (place + k).clip(0, len(members) - 1), axis=0) for k in (0, 1))
    with np.errstate(over="ignore", invalid="ignore"):
        departures = np.concatenate([values - lower, lower]).clip(-MOST_DEPARTURE, MOST_DEPARTURE)
        rise = np.fmax(0, upper - lower).clip(0, MOST_DEPARTURE)
    fair = departures - rise * (members[-1] <= lower)
    in_pool = np.flatnonzero(pool.has_query)
    fair[in_pool] = departures[in_pool] - rise * (values[in_pool] <= lower)
    fair[-1] = np.nan

    steps, moves = np.full(fair.shape, np.nan), np.zeros(fair.shape)
    near, far = ((slice(None),) * (1 + cells.margins.index(1)) + (part,) for part in (slice(-1), slice(1, None)))
    steps[near] = np.abs(fair[far] - fair[near])
    moves[:-1][near] = (values[far] < values[near]) | (values[far] > values[near])

    def reduced(how: np.ufunc, table: NDArray[Any]) -> Floats:
        return cells.reduced(how, table[own], placement.in_grid(box))

    def summed(table: NDArray[Any]) -> Floats:
        return reduced(np.add, np.where(np.isnan(table), 0.0, table))

    extremes = reduced(np.fmax, fair), reduced(np.fmin, fair)
    counted = summed(weights * ~np.isnan(departures)), summed(~np.isnan(steps)), summed(moves)
    return np.stack([summed(weights * departures), *extremes, summed(steps), *counted], axis=-2)


def _read(curves: Curves, rows: Integers | slice, box: Box, weights: Floats) -> Floats:
    """Returns (rows, *box, d) values on the host, with NaN at a gap and where the grid has no weight."""
    return np.where(weights > 0, to_host(values_in(curves, box))[rows].astype(np.float64), np.nan)
