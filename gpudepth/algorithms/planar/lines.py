"""Takes apart the queries that are on one line with very many rows, as with counts, many zeros or equal columns.

All those rows cross a query's edge at once, so no bound separates them, and each query would visit them all. But a
half-plane holds the rows on one side of the query along that line, and those are known from a sort. So the line is left
out. One row at its far end stands in for it, and is made so heavy that the search avoids that side.
"""

from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from gpudepth.algorithms.planar.strips import find_strip
from gpudepth.algorithms.planar.view import View
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.sources import real_constant
from gpudepth.progress import Report, part_of

Search: TypeAlias = Callable[[WeightedRows, WeightedRows, Report], tuple[Array, Array]]
"""Takes the data and the queries, as exact points. Returns each query's count, and whether it is undecided instead."""

_EXACT = real_constant("kExact")
_LEAST_PAIRS = 20  # of a line's rows and its queries, for each row of the data. Fewer cost less than two more searches.
_LEAST_REPEATS = 3  # of one value among the sampled rows
_SAMPLED_ROWS = 1024
_TRIED_ROWS = 64  # of a strip, among which a slope that many share is looked for


def search_line_by_line(
    device: Device, data: WeightedRows, queries: WeightedRows, view: View, cap: int, search: Search, report: Report
) -> tuple[Array, Array]:
    """Returns what `search` does, but a count that it would have capped may be above that cap."""
    rows = to_host(data.rows)
    asked = rows if queries is data else to_host(queries.rows)
    weights = np.ones(len(rows), np.int64) if data.weights is None else to_host(data.weights)
    counts, undecided = np.full(len(asked), data.total), np.zeros(len(asked), np.int64)
    is_left = np.ones(len(asked), bool)

    def lower(sample: WeightedRows, which: Integers, more: Integers | int, share: float) -> None:
        own = WeightedRows.of(device, device.upload(asked[which]))
        found, marks = search(sample, own, part_of(report, share * len(which) / len(asked)))
        counts[which] = np.minimum(counts[which], to_host(found) + more)
        undecided[which] |= to_host(marks)

    for axis, on_line, which in _lines(rows, asked, is_left, view, cap / data.total):
        on_line = on_line[np.argsort(_values(rows[on_line], axis))]
        along, places = _values(rows[on_line], axis), _values(asked[which], axis)
        is_between = (along[0] < places) & (places < along[-1]) & is_left[which]
        which, places = which[is_between], places[is_between]
        if not len(which):
            continue
        is_left[which] = False
        before = np.concatenate([[0], np.cumsum(weights[on_line])])
        up_to = before[along.searchsorted(places, "right")]
        onwards = before[-1] - before[along.searchsorted(places)]
        others = np.delete(np.arange(len(rows)), on_line)
        heavy = np.append(weights[others], data.total - before[-1])
        for end, inside in ((on_line[-1], up_to), (on_line[0], onwards)):
            lower(WeightedRows.of(device, device.upload(rows[np.append(others, end)]), heavy), which, inside, 0.5)
    if is_left.all():
        return search(data, queries, report)
    if is_left.any():
        lower(data, np.flatnonzero(is_left), 0, 1)
    return device.upload(counts), device.upload(undecided)


def _lines(
    rows: Floats, asked: Floats, is_left: Mask, view: View, deepest: float
) -> Iterator[tuple[int, Integers, Integers]]:
    """Yields an axis that each heavy line runs along, its rows and its queries. The caller updates `is_left`."""
    for axis in range(2):
        some = np.sort(rows[:: len(rows) // _SAMPLED_ROWS + 1, 2 * axis])
        if (some[_LEAST_REPEATS - 1 :] == some[: 1 - _LEAST_REPEATS]).any():
            for on_line, which in _heavy_lines(_values(rows, axis), _values(asked, axis), len(rows)):
                yield 1 - axis, on_line, which
    is_unseen = np.ones(len(asked), bool)
    while strip := find_strip(rows, asked[is_left & is_unseen], view, deepest):
        near, asking = strip.holds(rows), strip.holds(asked)
        is_unseen[asking] = False
        near, asking = near[rows[near, -1] == _EXACT], asking[is_left[asking] & (asked[asking, -1] == _EXACT)]
        labels = _parallel_lines(np.vstack([rows[near], asked[asking]]), strip.along)
        for on_line, which in _heavy_lines(labels[: len(near)], labels[len(near) :], len(rows)):
            yield strip.along, near[on_line], asking[which]


def _parallel_lines(points: Floats, along: int) -> Floats:
    """Returns a label for each point. Equal ones are exactly on one line, on which the coordinate `along` varies."""
    tried = np.random.default_rng(0).permutation(len(points))[:_TRIED_ROWS]
    x, y = (_whole(points[tried], axis) for axis in (along, 1 - along))
    counts = {k: len(set((x[k] - x[k - 1]) * y - (y[k] - y[k - 1]) * x)) for k in range(len(x)) if x[k] != x[k - 1]}
    if not counts or counts[best := min(counts, key=counts.__getitem__)] > len(tried) - 2 * _LEAST_REPEATS:
        return np.full(len(points), np.nan)
    x, y = (_whole(points, axis) for axis in (along, 1 - along))
    a, b = tried[best - 1], tried[best]
    labels = dict[int, int]()
    return np.array([labels.setdefault(key, len(labels)) for key in (x[b] - x[a]) * y - (y[b] - y[a]) * x], float)


def _whole(points: Floats, axis: int) -> Array:
    """Returns one coordinate as Python's integers, times a power of two."""
    fractions, exponents = np.frexp(points[:, 2 * axis : 2 * axis + 2])
    shifts = exponents - exponents.min(initial=0)
    return (np.ldexp(fractions, 53).astype(np.int64).astype(object) << shifts.astype(object)).sum(axis=1)


def _values(points: Floats, axis: int) -> Array:
    """Returns one coordinate's pairs as complex numbers, which sort as the pairs do. Inexact points have NaN."""
    return np.where(points[:, -1] == _EXACT, points[:, 2 * axis] + 1j * points[:, 2 * axis + 1], np.nan)


def _heavy_lines(of_rows: Array, of_queries: Array, n: int) -> Iterator[tuple[Integers, Integers]]:
    """Yields the rows and the queries that share each of the values that are worth taking apart among n rows."""
    # The high parts alone sort several times as quickly, and nearly always tell.
    values, sizes = np.unique(of_rows.real, return_counts=True)
    ordered = np.sort(of_queries.real)
    asking = ordered.searchsorted(values, "right") - ordered.searchsorted(values)
    for value in values[(sizes * asking >= _LEAST_PAIRS * n) & ~np.isnan(values)]:
        near = np.flatnonzero(of_rows.real == value)
        pair = np.sort(of_rows[near])[len(near) // 2]
        yield near[of_rows[near] == pair], np.flatnonzero(of_queries == pair)
