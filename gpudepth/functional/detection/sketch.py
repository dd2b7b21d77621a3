"""What the rule reads of curves: their values in a bounded number of cells, in one pass over the grid.

On a short grid a cell is a grid point. On a long one it is a box of points, and for each channel it holds the mean,
the highest and the lowest departure from the pointwise median, and the mean size of the departure's steps,
which is 0 if the curve stands still. Those are sums and extremes, so the parts of a batch job add up to the same
sketch.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import Arrays, Floats, Integers, Mask, is_single, to_host, where_it_is
from gpudepth.backends.workspace import Box, boxes_of_size, size
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves
from gpudepth.location.detection.standards import evenly_spaced
from gpudepth.progress import Report

MEAN, HIGHEST, LOWEST, STEPS = range(4)
_MOST_CELLS = 1024
_FEWEST_CELLS = 128
_MOST_VALUES_A_CURVE = 2**13
_MOST_VALUES = 2**25
_MOST_CURVES_IN_A_MEDIAN = 63
_LEAST_SHARE_OF_PAIRS = 0.65  # the mean of fewer steps than a curve has elsewhere is too erratic
_VALUES_A_BOX = 2**18
_BYTES_A_VALUE = 64  # with NumPy's temporaries
_LARGEST = 1e290  # a departure is clipped to this, so that sums stay finite
_SUMS = ("weight", "departure", "pairs", "steps", "moves", "centre", "centre_weight")


@dataclass(frozen=True)
class Cells:
    domain: tuple[int, ...]
    sides: tuple[int, ...]
    """Of a cell, in grid points."""

    @classmethod
    def of(cls, problem: CurveProblem) -> "Cells":
        """Returns the cells of a problem's grid. Many curves or channels get fewer, which bounds the sketch's size."""
        domain, sides = problem.sample.data.domain, [1] * len(problem.sample.data.domain)
        wanted = min(_MOST_VALUES_A_CURVE, _MOST_VALUES // problem.n) // problem.d
        most = min(_MOST_CELLS, max(_FEWEST_CELLS, wanted))
        while math.prod(shape := cls(domain, tuple(sides)).shape) > most:
            axis = int(np.argmax(shape))
            sides[axis] += 1 + sides[axis] // 16
        return cls(domain, tuple(sides))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.domain, self.sides, strict=True))

    @property
    def are_points(self) -> bool:
        return max(self.sides) == 1

    def touched(self, box: Box) -> Box:
        """Returns the cells that hold a box of grid points."""
        return tuple(slice(s.start // side, -(-s.stop // side)) for s, side in zip(box, self.sides, strict=True))

    def reduced(self, how: np.ufunc, values: NDArray[Any], box: Box) -> Floats:
        """Returns the sums or the extremes in each cell of (rows, d, *box) values."""
        for axis in reversed(range(len(box))):
            first, side = box[axis].start, self.sides[axis]
            starts = np.arange(-(first % side), size(box[axis]), side).clip(0)
            values = how.reduceat(values, starts, axis=2 + axis)
        return values

    def weights(self, problem: CurveProblem) -> Floats:
        """Returns the weight of each cell."""
        whole = tuple(slice(0, length) for length in self.domain)
        return self.reduced(np.add, problem.sample.weights.reshape(1, 1, *self.domain), whole).ravel()


@dataclass(frozen=True)
class Sketch:
    cells: Cells
    weights: Floats
    """Of the cells."""
    tables: NDArray[Any]
    """(curves, cells, kinds, d), in floats, with NaN for a gap. The one kind on a short grid is MEAN."""
    coverage: Floats
    """For each curve, the share of the points of its cells that it has."""

    def __len__(self) -> int:
        return len(self.tables)

    def rows(self, which: Integers | Mask | slice) -> "Sketch":
        return replace(self, tables=self.tables[which], coverage=self.coverage[which])

    def has_values(self, cells: Integers | Mask | slice = slice(None)) -> Mask:
        """Returns whether each curve has a value in any of those cells."""
        return np.asarray(~np.isnan(self.tables[:, :, MEAN]).all(axis=2)[:, cells].all(axis=1))


def sketch_of_queries(problem: CurveProblem, report: Report, cells: Cells | None = None) -> Sketch:
    cells = cells or Cells.of(problem)
    if not cells.are_points:
        return _coarse_sketch(problem, cells, report)
    dtype = np.float32 if is_single(problem.sample.queries.values) else np.float64
    tables = np.full((problem.m, problem.sample.data.size, 1, problem.d), np.nan, dtype)
    for points, part in problem.by_grid("outlier-values", _values, report):
        tables[:, points, 0] = part["values"]
    tables[:, problem.sample.weights == 0] = np.nan
    return Sketch(cells, cells.weights(problem), tables, np.ones(problem.m))


def _values(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the queries on a part of a short grid."""
    sample = problem.sample
    values = sample.queries.host_tile(slice(None))
    if (sample.is_bad(values).any(axis=(0, 2)) & (sample.weights > 0)).any():
        raise sample.refusal()
    report(1)
    return {"values": values}


def _coarse_sketch(problem: CurveProblem, cells: Cells, report: Report) -> Sketch:
    """Returns the sketch of a long grid. A cell of which a curve has far less than of its others is a gap."""
    totals = _empty_totals(problem, cells.shape)
    work = _CellTotals(cells)
    for _, part in problem.by_grid("outlier-cells", work, report, is_ordered=True, margin=1):
        _add(totals, tuple(slice(*ends) for ends in part["cells"].tolist()), part)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = totals["departure"] / totals["weight"] + totals["centre"] / totals["centre_weight"]
        steps = np.where(totals["moves"] > 0, totals["steps"], 0) / totals["pairs"]
        most_pairs = totals["pairs"].max(axis=tuple(range(2, steps.ndim)), keepdims=True)
        steps[totals["pairs"] < _LEAST_SHARE_OF_PAIRS * most_pairs] = np.nan
        kinds = np.array([mean, totals["highest"], totals["lowest"], steps])
        shares = np.nan_to_num(totals["weight"] / totals["centre_weight"]).reshape(problem.m, problem.d, -1)
    is_held = shares > shares.max(axis=2, keepdims=True) / 2
    tables = np.where(is_held, kinds.reshape(len(kinds), *shares.shape), np.nan).transpose(1, 3, 0, 2)
    coverage = np.sum(shares, axis=(1, 2), where=is_held) / is_held.sum(axis=(1, 2)).clip(1)
    return Sketch(cells, cells.weights(problem), np.ascontiguousarray(tables), coverage)


def _empty_totals(problem: CurveProblem, shape: tuple[int, ...]) -> Arrays:
    """Returns tables of (rows, d, *shape). Those of the pointwise median have one row."""
    totals = {name: np.zeros((1 if name.startswith("centre") else problem.m, problem.d, *shape)) for name in _SUMS}
    return totals | {name: np.full((problem.m, problem.d, *shape), np.nan) for name in ("highest", "lowest")}


def _add(totals: Arrays, cells: Box, more: Arrays) -> None:
    for name, table in totals.items():
        how = {"highest": np.fmax, "lowest": np.fmin}.get(name, np.add)
        how(table[:, :, *cells], more[name], out=table[:, :, *cells])


@dataclass(frozen=True)
class _CellTotals:
    """The work on a part of a long grid. It gives the totals of the cells that the part touches."""

    cells: Cells

    def __call__(self, problem: CurveProblem, report: Report) -> Arrays:
        data = problem.sample.data
        own_shape, corner = problem.own_shape or data.domain, data.corner or (0,) * len(data.domain)
        touched = self.cells.touched(_moved(tuple(slice(0, length) for length in own_shape), corner))
        totals = _empty_totals(problem, tuple(map(size, touched)))
        values_a_box = min(_VALUES_A_BOX, settings.host_budget() // _BYTES_A_VALUE)
        rows = problem.m + min(problem.n, _MOST_CURVES_IN_A_MEDIAN)
        for box in boxes_of_size(own_shape, 2 * values_a_box // (rows * problem.d)):
            if problem.sample.weights.reshape(data.domain)[box].any():
                placed = _moved(box, corner)
                cells = _moved(self.cells.touched(placed), tuple(-span.start for span in touched))
                _add(totals, cells, self._of_box(problem, box, placed))
            report(math.prod(map(size, box)) / math.prod(own_shape))
        return totals | {"cells": np.array([(span.start, span.stop) for span in touched])}

    def _of_box(self, problem: CurveProblem, box: Box, placed: Box) -> Arrays:
        """Returns the totals of a box that is `placed` in the whole grid. Steps go along the longest axis."""
        sample, domain = problem.sample, self.cells.domain
        axis = max(reversed(range(len(box))), key=domain.__getitem__)
        wide = (*box[:axis], slice(box[axis].start, box[axis].stop + 1), *box[axis + 1 :])
        own = (slice(None), slice(None), *(slice(size(span)) for span in box))
        weights = sample.weights.reshape(sample.data.domain)[wide]
        values = _read(problem, sample.queries, slice(None), wide)
        centre, departures, fair = _departures(problem, values, wide)

        def summed(table: Floats) -> Floats:
            return self.cells.reduced(np.add, table[own], placed)

        steps = np.zeros_like(fair)
        near, far = ((slice(None),) * (2 + axis) + (part,) for part in (slice(-1), slice(1, None)))
        np.abs(np.subtract(fair[far], fair[near], out=steps[near]), out=steps[near])
        moves = np.zeros(values.shape, bool)
        moves[near] = (values[far] < values[near]) | (values[far] > values[near])
        has_step = np.zeros((1, 1, *weights.shape))
        has_step[near] = 1
        centre_weights = point_weights = weights * ~np.isnan(centre)
        if np.isnan(departures).any():
            point_weights, has_step = weights * ~np.isnan(departures), has_step * ~np.isnan(steps)
            departures, steps = (np.where(np.isnan(table), 0, table) for table in (departures, steps))
        return {
            "weight": summed(point_weights),
            "departure": summed(departures if (weights == 1).all() else departures * weights),
            "pairs": summed(has_step),
            "steps": summed(steps),
            "moves": self.cells.reduced(np.logical_or, moves[own], placed),
            "centre": summed(np.nan_to_num(centre).clip(-_LARGEST, _LARGEST) * centre_weights),
            "centre_weight": summed(centre_weights),
            "highest": self.cells.reduced(np.fmax, fair[own], placed),
            "lowest": self.cells.reduced(np.fmin, fair[own], placed),
        }


def _departures(problem: CurveProblem, values: Floats, box: Box) -> tuple[Floats, Floats, Floats]:
    """Returns the pointwise median, the queries' departures from it, and their departures from a median of others.

    A curve that helps to make a median is nearer to it than a new one is. So in the last, each such curve is left
    out of its own median, and every other curve has the median without the last of them.
    """
    sample, members = problem.sample, evenly_spaced(problem.n, _MOST_CURVES_IN_A_MEDIAN)
    are_all_members = sample.others is None and len(members) == problem.n
    pool = values if are_all_members else _read(problem, sample.data, members, box)
    ordered = np.moveaxis(pool, 0, -1).copy()
    ordered.sort(axis=-1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1) if np.isnan(ordered[..., -1]).any() else len(pool)
    place = np.broadcast_to(np.maximum(0, (counts - 2) // 2), ordered.shape[:-1])[..., None]
    lower, upper = (np.take_along_axis(ordered, (place + k).clip(0, len(pool) - 1), axis=-1)[..., 0] for k in (0, 1))
    with np.errstate(over="ignore"):
        departures, rise = (values - lower).clip(-_LARGEST, _LARGEST), np.fmax(0, upper - lower).clip(0, _LARGEST)
    if are_all_members:
        return lower[None], departures, departures - rise * (departures <= 0)
    fair = departures - rise * (pool[-1] <= lower)
    if sample.others is None:
        fair[members] = departures[members] - rise * (pool <= lower)
    return lower[None], departures, fair


def _read(problem: CurveProblem, curves: Curves, rows: Integers | slice, box: Box) -> Floats:
    """Returns (rows, d, *box) on the host, with NaN at a gap and where the grid has no weight."""
    sample = problem.sample
    with where_it_is(curves.values):
        tile = to_host(curves.values[:, *box][rows])
    values = np.ma.filled(np.moveaxis(tile, -1, 1).astype(np.float64, order="C"), np.nan)
    has_weight = sample.weights.reshape(curves.domain)[box] > 0
    if not np.isfinite(values).all() and (sample.is_bad(values) & has_weight).any():
        raise sample.refusal()
    return values if has_weight.all() else np.where(has_weight, values, np.nan)


def _moved(box: Box, offsets: tuple[int, ...]) -> Box:
    return tuple(slice(span.start + offset, span.stop + offset) for span, offset in zip(box, offsets, strict=True))
