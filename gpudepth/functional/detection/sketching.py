"""Makes the sketch of curves, in one pass over the grid."""

from functools import partial
from typing import Any

import numpy as np

from gpudepth.algorithms.sketch.cells import INFINITY, STEPS, TOTALS, Placement, Pool, add, clear, finish
from gpudepth.algorithms.sketch.totals import fill_cell_totals
from gpudepth.arrays import Arrays, Mask, beside, device_of, is_single, to_host, where_it_is
from gpudepth.backends.workspace import size
from gpudepth.functional.detection.deferred import DeferredSketch
from gpudepth.functional.detection.sketch import Cells, Sketch, runs_of_rows
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import CurveSample
from gpudepth.location.detection.standards import evenly_spaced
from gpudepth.progress import Report

_MOST_CURVES_IN_A_MEDIAN = 63
_MOST_CURVES_AT_ONCE = 1024  # as many as a history keeps; the sketch of more is deferred if they are in memory


def sketch_of_queries(problem: CurveProblem, report: Report, cells: Cells | None = None) -> Sketch:
    cells = cells or Cells.of(problem)
    total, whole = problem.total(sketch_sum(problem, cells), report), tuple(slice(0, end) for end in cells.domain)
    weights = cells.reduced(np.add, problem.sample.weights.reshape(1, *cells.domain), whole).ravel()
    if cells.are_points:
        may_have_gaps = bool(total["has_gaps"].any() or not weights.all())
        return Sketch(cells, weights, total["values"][:, :, None], np.ones(problem.m), may_have_gaps)
    if "totals" not in total:
        return DeferredSketch.of(problem, cells, weights, _pool(problem), total["has_gaps"])
    totals = total["totals"].reshape(problem.m + 1, -1, len(TOTALS), problem.d)
    if "coverage" not in total:  # the total of a shared pass may have been finished before
        total["coverage"] = np.empty(problem.m)
        for rows in runs_of_rows(totals[:-1]):
            total["coverage"][rows] = finish(totals[rows], totals[-1])
    return Sketch(cells, weights, totals[:-1, :, : STEPS + 1], total["coverage"])


def sketch_sum(problem: CurveProblem, cells: Cells | None = None) -> GridSum:
    """Returns the pass over the grid that the sketch of the queries takes."""
    cells = cells or Cells.of(problem)
    if cells.are_points:
        return GridSum("outlier-values", _values, partial(_add_values, problem))
    return GridSum("outlier-cells", partial(_totals, cells), partial(_add_totals, problem, cells), cells.margins)


def _pool(problem: CurveProblem) -> Pool:
    rows, has_query = evenly_spaced(problem.n, _MOST_CURVES_IN_A_MEDIAN), np.zeros(problem.m, bool)
    if problem.sample.others is None:
        has_query[rows] = True
    return Pool(rows, has_query)


def _has_gaps(sample: CurveSample) -> Mask:
    """Returns whether each query lacks a value that has weight. It refuses a value that cannot be used."""
    curves, has_gaps = sample.queries, np.zeros(len(sample.queries), bool)
    with where_it_is(curves.values):
        for rows in runs_of_rows(curves.values):
            values = curves.tile(slice(None), rows)
            if np.isfinite(values).all():
                continue
            has_weight = beside(values, sample.weights[:, None] > 0)
            if (sample.is_bad(values) & has_weight).any():
                raise sample.refusal()
            has_gaps[rows] = to_host((np.isnan(values) & has_weight).any(axis=(1, 2)))
    return has_gaps


def _values(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the queries on a part of a short grid. They may be a view of the caller's array."""
    has_gaps = _has_gaps(problem.sample)
    report(1)
    with where_it_is(problem.sample.queries.values):
        return {"values": problem.sample.queries.tile(slice(None)), "has_gaps": has_gaps}


def _add_values(problem: CurveProblem, total: Arrays, points: Any, part: Arrays) -> None:
    """Puts the queries on a part of a short grid in their table, which has NaN where the grid has no weight."""
    values, weights = part["values"], problem.sample.weights
    dtype = np.float32 if is_single(problem.sample.queries.values) else np.float64
    total["has_gaps"] = total.get("has_gaps", False) | part["has_gaps"]
    if values.shape[1] == len(weights) and values.dtype == dtype and weights.all():
        total["values"] = values if device_of(values) is not None else np.asarray(values)
        return
    if "values" not in total:
        total["values"] = problem.scratch((problem.m, len(weights), problem.d), dtype)
        total["values"].fill(np.nan)
    for rows in runs_of_rows(values):
        total["values"][rows, points] = np.where(weights[points, None] > 0, to_host(values[rows]), np.nan)


def _totals(cells: Cells, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the totals of the cells that a part of a long grid touches, and which cells those are.

    For a sketch that is to be deferred, it only checks the values.
    """
    sample, data = problem.sample, problem.sample.data
    if problem.own_shape is None and problem.backend.device and problem.m > _MOST_CURVES_AT_ONCE:
        report(1)
        return {"has_gaps": _has_gaps(sample)}
    placement = Placement(cells, data.corner or (0,) * len(data.domain), problem.own_shape or data.domain)
    totals = problem.scratch((problem.m + 1, *map(size, placement.touched), len(TOTALS), problem.d))
    faults = fill_cell_totals(problem.backend, sample, placement, _pool(problem), totals, report)
    if (faults == INFINITY).any() or (faults.any() and not sample.omit):
        raise sample.refusal()
    return {"totals": totals, "cells": np.array([(span.start, span.stop) for span in placement.touched])}


def _add_totals(problem: CurveProblem, cells: Cells, total: Arrays, points: Any, part: Arrays) -> None:
    """Adds the totals of a part of a long grid to those of the whole."""
    if isinstance(points, slice):  # the part is the whole
        total |= part
        return
    if not total:
        total["totals"] = problem.scratch((problem.m + 1, *cells.shape, len(TOTALS), problem.d))
        clear(total["totals"])
    add(total["totals"][:, *(slice(*ends) for ends in part["cells"].tolist())], part["totals"])
