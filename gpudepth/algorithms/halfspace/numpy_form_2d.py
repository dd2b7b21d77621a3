"""The NumPy form of exact halfspace depth in the plane, by a sweep round each query (Rousseeuw and Ruts, 1996).

It works in Python's integers wherever floats cannot tell, so it also settles what a kernel leaves undecided.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.halfspace.arcs import ARC_CELLS, ARCS, arc_of
from gpudepth.algorithms.halfspace.counts import Counts
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import as_pair, nearest_floats, whole_columns
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of

_FLOAT_BITS = 900  # integers of up to this size have differences and ratios that are ordinary floats
_SMALL_BITS = 24  # below this, equal rounded slopes are equal slopes


class _Axis:
    """One coordinate of the data and the queries as integers, and as pairs of floats if those can hold them."""

    def __init__(self, checked: CheckedSample, column: int) -> None:
        self.data, self.queries = whole_columns([checked.data, checked.queries], column)
        self.bits = max(int(value).bit_length() for value in (*self.data, *self.queries))
        self._pairs = None
        if self.bits <= _FLOAT_BITS:
            self._pairs = np.array([as_pair(Fraction(value)) for value in self.data]).T

    def offsets(self, query: int) -> Floats:
        """Returns the data less the query, right in sign. For all but the widest columns they are right to 1e-15."""
        if self._pairs is None:
            return np.array(np.sign(self.data - self.queries[query]), np.float64)
        high, low = as_pair(Fraction(self.queries[query]))
        offsets: Floats = (self._pairs[0] - high) + (self._pairs[1] - low)
        return offsets


def halfspace_2d(checked: CheckedSample, coordinates: Coordinates, weights: Integers | None, report: Report) -> Counts:
    weights = np.ones(len(checked.data), np.int64) if weights is None else weights
    x, y = _Axis(checked, 0), _Axis(checked, 1)
    least = np.empty(len(checked.queries), np.int64)
    for query in range(len(least)):
        least[query] = _least_weight(x, y, query, weights)
        report(1 / len(least))
    return Counts(least / float(weights.sum()))


def capped_halfspace_2d(
    checked: CheckedSample, coordinates: Coordinates, weights: Integers | None, cap: int, report: Report
) -> Counts:
    total = len(checked.data) if weights is None else int(weights.sum())
    return Counts(np.minimum(halfspace_2d(checked, coordinates, weights, report).depth, cap / float(total)))


def halfspace_2d_with_arcs(checked: CheckedSample, coordinates: Coordinates, report: Report) -> Counts:
    depth = halfspace_2d(checked, coordinates, None, report).depth
    data = coordinates.rows(checked.data)
    arc_bounds = np.zeros((len(depth), ARCS), np.int32)
    values, query_values = nearest_floats(checked.data), nearest_floats(checked.queries)
    for i, query in enumerate(coordinates.rows(checked.queries)):
        cells = arc_of(data[(values != query_values[i]).any(axis=1)], query, coordinates, ARC_CELLS)
        if (cells >= 0).all():
            running = np.cumsum(np.tile(np.bincount(cells, minlength=ARC_CELLS), 2))
            staying = running[ARC_CELLS // 2 - 1 :][:ARC_CELLS] - running[:ARC_CELLS]  # the cells after each, to half
            arc_bounds[i] = staying.reshape(ARCS, -1).min(axis=1) + len(data) - len(cells)
    return Counts(depth, arc_bounds=np.maximum(arc_bounds, np.rint(depth[:, None] * len(data)).astype(np.int32)))


def _least_weight(x: _Axis, y: _Axis, query: int, weights: Integers) -> int:
    dx, dy = x.offsets(query), y.offsets(query)
    rows = np.flatnonzero((dx != 0) | (dy != 0))
    is_upper = (dy > 0) | ((dy == 0) & (dx > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.where(dy == 0, -np.inf, -dx / dy)  # rise with the angle of the line through the query
    rows = rows[np.argsort(slopes[rows])]
    rows, ends_line = _settle_close_slopes(x, y, query, rows, slopes[rows])

    # The weight on the left of the sweeping line, at the start and after each line of points.
    steps = np.where(is_upper[rows], -weights[rows], weights[rows])
    left = weights[is_upper].sum() + np.concatenate([[0], np.cumsum(steps)[ends_line]])
    apart = weights[rows].sum()
    return int(weights.sum() - apart + np.minimum(left, apart - left).min())


def _settle_close_slopes(x: _Axis, y: _Axis, query: int, rows: Integers, slopes: Floats) -> tuple[Integers, Mask]:
    """Returns the rows in their exact order, and which of them are the last on their line."""
    bits = max(x.bits, y.bits) + 1
    ends_line = np.ones(len(rows), bool)
    if bits <= _SMALL_BITS:
        ends_line[:-1] = slopes[1:] != slopes[:-1]
        return rows, ends_line
    with np.errstate(invalid="ignore"):
        ends_line[:-1] = (np.diff(slopes) > 1e-12 * np.abs(slopes[1:])) & (bits <= _FLOAT_BITS)
    close = np.flatnonzero(~ends_line | ~np.roll(ends_line, 1))
    dx, dy = x.data[rows[close]] - x.queries[query], y.data[rows[close]] - y.queries[query]
    # Unequal slopes differ by over 2^(-2 bits), so these integers are in their order, ties included.
    exact: NDArray[Any] = np.array(
        [(-a << 2 * bits) // b if b else -(1 << 4 * bits) for a, b in zip(dx, dy, strict=True)], dtype=object
    )
    order = np.argsort(exact)
    rows[close] = rows[close][order]
    ends_line[close[:-1]] = exact[order][1:] != exact[order][:-1]
    return rows, ends_line


def stack_halfspace_2d(stack: Stack, report: Report, weights: Integers | None = None) -> Floats:
    def depths(s: int, checked: CheckedSample) -> Floats:
        own = None if weights is None else weights[~stack.missing[s]]
        return np.asarray(halfspace_2d(checked, stack.coordinates[s], own, part_of(report, 1 / len(stack))).depth)

    return stack.each(depths)
