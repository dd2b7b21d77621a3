"""What the rule reads of curves: their values in a bounded number of cells, in one pass over the grid.

On a short grid a cell is a grid point. On a long one it is a box of points, and for each channel it holds the mean,
the highest and the lowest departure from the pointwise median, and the mean size of the departure's steps,
which is 0 if the curve stands still. Those are sums and extremes, so the parts of a batch job add up to the same
sketch.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.sketch import cells as totalled
from gpudepth.algorithms.sketch.cells import MOVES, OBSERVED, PAIRS, TOTALS, CellGrid, Placement
from gpudepth.algorithms.sketch.totals import fill_cell_totals
from gpudepth.arrays import Array, Arrays, Floats, Integers, Mask, beside, device_of, is_single, to_host, where_it_is
from gpudepth.backends.workspace import size, spans
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.detection.standards import evenly_spaced
from gpudepth.progress import Report

MEAN, HIGHEST, LOWEST, STEPS = totalled.DEPARTURE, totalled.HIGHEST, totalled.LOWEST, totalled.STEPS
"""The kinds of table on a long grid. Each takes the place of the total that it is made from."""
_MOST_CELLS = 1024
_FEWEST_CELLS = 128
_MOST_VALUES_A_CURVE = 2**13
_MOST_VALUES = 2**25
_MOST_CURVES_IN_A_MEDIAN = 63
_LEAST_SHARE_OF_PAIRS = 0.65  # the mean of fewer steps than a curve has elsewhere is too erratic
_VALUES_A_RUN = 2**20
_BYTES_A_VALUE = 32  # of NumPy's temporaries


class Cells(CellGrid):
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


@dataclass(frozen=True)
class Sketch:
    cells: Cells
    weights: Floats
    """Of the cells."""
    tables: Array
    """(curves, cells, kinds, d), in floats, with NaN for a gap. The one kind on a short grid is MEAN, and the table may
    then be the caller's own array, on any device."""
    coverage: Floats
    """For each curve, the share of the points of its cells that it has."""
    may_have_gaps: bool = True

    def __len__(self) -> int:
        return len(self.tables)

    def rows(self, which: Integers | Mask) -> "Sketch":
        """Returns the sketch of some of the curves, on the host."""
        with where_it_is(self.tables):
            tables = to_host(self.tables[beside(self.tables, which)])
        return replace(self, tables=tables, coverage=self.coverage[which])

    def in_cells(self, cells: Integers) -> NDArray[Any]:
        """Returns the curves' means in some cells, on the host."""
        with where_it_is(self.tables):
            return to_host(self.tables[..., MEAN, :][..., beside(self.tables, cells), :])

    def has_values(self, cells: Integers | Mask | slice = slice(None)) -> Mask:
        """Returns whether each curve has a value in any of those cells."""
        return ~self._lacks("all", cells)

    def is_whole(self, cells: Integers | Mask) -> Mask:
        """Returns whether each curve has every value in those cells."""
        return ~self._lacks("any", cells)

    def _lacks(self, how_many: Literal["all", "any"], cells: Integers | Mask | slice) -> Mask:
        """Returns whether each curve lacks all of its values in those cells, or any of them."""
        found, is_counted = np.zeros(len(self), bool), np.zeros((len(self.weights), 1, 1), bool)
        is_counted[cells] = True
        with where_it_is(self.tables):
            for rows in _runs_of_rows(self.tables) if self.may_have_gaps else ():
                is_gap, counts = np.isnan(self.tables[rows]), beside(self.tables, is_counted)
                lacks = (
                    (is_gap | ~counts).all(axis=(1, 2, 3))
                    if how_many == "all"
                    else (is_gap & counts).any(axis=(1, 2, 3))
                )
                found[rows] = to_host(lacks)
        return found


def sketch_of_queries(problem: CurveProblem, report: Report, cells: Cells | None = None) -> Sketch:
    cells = cells or Cells.of(problem)
    total, whole = problem.total(sketch_sum(problem, cells), report), tuple(slice(0, end) for end in cells.domain)
    weights = cells.reduced(np.add, problem.sample.weights.reshape(1, *cells.domain), whole).ravel()
    if cells.are_points:
        may_have_gaps = problem.sample.omit or not weights.all()
        return Sketch(cells, weights, total["values"][:, :, None], np.ones(problem.m), may_have_gaps)
    totals = total["totals"].reshape(problem.m + 1, -1, len(TOTALS), problem.d)
    if "coverage" not in total:  # the total of a shared pass may have been finished before
        total["coverage"] = np.empty(problem.m)
        for rows in _runs_of_rows(totals[:-1]):
            total["coverage"][rows] = _finish(totals[rows], totals[-1])
    return Sketch(cells, weights, totals[:-1, :, : STEPS + 1], total["coverage"])


def sketch_sum(problem: CurveProblem, cells: Cells | None = None) -> GridSum:
    """Returns the pass over the grid that the sketch of the queries takes."""
    cells = cells or Cells.of(problem)
    if cells.are_points:
        return GridSum("outlier-values", _values, partial(_add_values, problem))
    return GridSum("outlier-cells", partial(_totals, cells), partial(_add_totals, problem, cells), cells.margins)


def _runs_of_rows(table: Array) -> list[slice]:
    """Returns runs of a table's rows, whose temporaries are within the budget."""
    values = settings.host_budget() // _BYTES_A_VALUE
    if device_of(table) is None:  # where the cache matters more than the number of runs
        values = min(values, _VALUES_A_RUN)
    return spans(len(table), max(1, values // math.prod(table.shape[1:])))


def _values(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the queries on a part of a short grid. They may be a view of the caller's array."""
    sample = problem.sample
    values = sample.queries.tile(slice(None))
    with where_it_is(values):
        for rows in _runs_of_rows(values):
            is_bad = sample.is_bad(values[rows])
            if is_bad.any() and to_host(is_bad.any(axis=(0, 2)))[sample.weights > 0].any():
                raise sample.refusal()
    report(1)
    return {"values": values}


def _add_values(problem: CurveProblem, total: Arrays, points: Any, part: Arrays) -> None:
    """Puts the queries on a part of a short grid in their table, which has NaN where the grid has no weight."""
    values, weights = part["values"], problem.sample.weights
    dtype = np.float32 if is_single(problem.sample.queries.values) else np.float64
    if values.shape[1] == len(weights) and values.dtype == dtype and weights.all():
        total["values"] = values if device_of(values) is not None else np.asarray(values)
        return
    if not total:
        total["values"] = problem.scratch((problem.m, len(weights), problem.d), dtype)
        total["values"].fill(np.nan)
    for rows in _runs_of_rows(values):
        total["values"][rows, points] = np.where(weights[points, None] > 0, to_host(values[rows]), np.nan)


def _totals(cells: Cells, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the totals of the cells that a part of a long grid touches, and which cells those are."""
    data = problem.sample.data
    placement = Placement(cells, data.corner or (0,) * len(data.domain), problem.own_shape or data.domain)
    totals = problem.scratch((problem.m + 1, *map(size, placement.touched), len(TOTALS), problem.d))
    pool = evenly_spaced(problem.n, _MOST_CURVES_IN_A_MEDIAN)
    fill_cell_totals(problem.backend, problem.sample, placement, pool, totals, report)
    return {"totals": totals, "cells": np.array([(span.start, span.stop) for span in placement.touched])}


def _add_totals(problem: CurveProblem, cells: Cells, total: Arrays, points: Any, part: Arrays) -> None:
    """Adds the totals of a part of a long grid to those of the whole."""
    if isinstance(points, slice):  # the part is the whole
        total["totals"] = part["totals"]
        return
    if not total:
        total["totals"] = problem.scratch((problem.m + 1, *cells.shape, len(TOTALS), problem.d))
        totalled.clear(total["totals"])
    totalled.add(total["totals"][:, *(slice(*ends) for ends in part["cells"].tolist())], part["totals"])


def _finish(totals: Floats, median: Floats) -> Floats:
    """Turns some curves' totals into their tables, in place, and returns their coverage.

    A cell of which a curve has far less than of its others is a gap.
    """
    observed, pairs, steps = totals[:, :, OBSERVED], totals[:, :, PAIRS], totals[:, :, STEPS]
    with np.errstate(invalid="ignore", divide="ignore"):
        totals[:, :, MEAN] = totals[:, :, MEAN] / observed + median[:, MEAN] / median[:, OBSERVED]
        steps[...] = np.where(totals[:, :, MOVES] > 0, steps, 0) / pairs
        shares = np.nan_to_num(observed / median[:, OBSERVED])
    steps[pairs < _LEAST_SHARE_OF_PAIRS * pairs.max(axis=1, keepdims=True)] = np.nan
    is_held = shares > shares.max(axis=1, keepdims=True) / 2
    np.copyto(totals, np.nan, where=~is_held[:, :, None])
    return np.asarray(np.sum(shares, axis=(1, 2), where=is_held) / is_held.sum(axis=(1, 2)).clip(1))
