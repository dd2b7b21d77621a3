"""Curves in groups, each of which is ranked by itself.

Groups of one size are stacked, side by side, along a further first axis of the grid. So thousands of small groups take
a few launches, and each gets just what it would get alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.over_grid import add_to_totals
from gpudepth.algorithms.curves.totals import Totals
from gpudepth.arrays import Array, Floats, Integers, Mask, beside, library_of, where_it_is
from gpudepth.dispatch import is_dask
from gpudepth.errors import InputError, NoValuesError
from gpudepth.functional.coverage import observed_shares
from gpudepth.functional.depths import FunctionalDepth
from gpudepth.functional.diagnostics import warn_about_depths
from gpudepth.functional.mean_depth import are_sparse, checked_aggregate, depths_of_queries
from gpudepth.functional.pointwise import pointwise_denominator, pointwise_request, pointwise_tiles, totals_by_formula
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves
from gpudepth.inputs.partition import Partition
from gpudepth.location.depth import Depth, Request
from gpudepth.progress import silent

_VALUES_A_STACK = 2**19


def problem_of_rows(problem: CurveProblem, rows: Integers, queries: Integers | None = None) -> CurveProblem:
    """Returns the problem of some of the curves, and of some of the others. They are in memory."""
    sample, weights = problem.sample, problem.sample.member_weights
    data = Curves(sample.data.name, _taken(problem.whole_values(), rows))
    others = None if queries is None else Curves(sample.queries.name, _taken(problem.whole_values(1), queries))
    own_weights = None if weights is None else weights.of_rows(rows)
    sample = replace(sample, data=data, others=others, member_weights=own_weights)
    return CurveProblem(
        sample, problem.backend, problem.data, problem.queries, problem.grid, is_lenient=problem.is_lenient
    )


def _taken(values: Array, rows: Integers) -> Array:
    """Returns those rows as an array on the host or on a GPU. Neighbouring rows are not copied."""
    which = slice(rows[0], rows[-1] + 1) if (np.diff(rows) == 1).all() else rows
    if is_dask(values):
        return values[which].compute()
    with where_it_is(values):
        if isinstance(which, slice):
            return values[which]
        rows = beside(values, rows)
        return values.take(rows, axis=0) if values.flags.c_contiguous else values[rows]  # take would copy it whole


def _stacked(problem: CurveProblem, items: Integers) -> CurveProblem:
    """Returns the problem of (n, groups) curves as n curves on a longer grid, which holds one group after another."""
    part = problem_of_rows(problem, items.ravel())
    sample = part.sample
    with where_it_is(sample.data.values):
        data = Curves(sample.data.name, sample.data.values.reshape(len(items), -1, problem.d))
    return replace(part, sample=replace(sample, data=data, weights=np.tile(sample.weights, items.shape[1])))


def grouped_depths(problem: CurveProblem, depth: Depth, partition: Partition, table: Array | None = None) -> Floats:
    """Returns each curve's depth in its own group, or NaN if it is alone there. `table` gets the pointwise depths."""
    depths, cells = np.full(problem.n, np.nan), problem.sample.data.size * problem.d
    can_stack = not (isinstance(depth, FunctionalDepth) or depth.chosen("alpha") or problem.sample.member_weights)
    batches = list(partition.stacks(lambda n: _VALUES_A_STACK // (n * cells) if can_stack else 1))
    is_left = partition.sizes > 1
    with problem.progress_bar(depth.title) as report:

        def rank_stacks(drawn: Iterator[tuple[Integers, Integers]]) -> None:
            for groups, items in drawn:
                depths[items], is_left[groups] = _stack_depths(problem, depth, items, table)
                report(len(items) * np.count_nonzero(~is_left[groups]) / problem.n)

        problem.backend.spread(rank_stacks, [(groups, items) for groups, items in batches if min(items.shape) > 1])
        for group in np.flatnonzero(is_left).tolist():
            depths[partition.members(group)] = _depths_alone(problem, depth, partition, group, table)
            report(partition.sizes[group] / problem.n)
    largest = partition.largest()
    if (is_ranked := ~np.isnan(depths[largest])).any():
        warn_about_depths(problem_of_rows(problem, largest), depth, depths[largest][is_ranked])
    return depths


def _depths_alone(problem: CurveProblem, depth: Depth, partition: Partition, group: int, table: Array | None) -> Floats:
    """Returns the depths of one group's curves, by a job of their own."""
    rows = partition.members(group)
    own = problem_of_rows(problem, rows)
    own_table = None if table is None else own.empty_table(len(rows))
    with partition.about(group):
        try:
            depths = depths_of_queries(own, depth, silent, own_table)
        except NoValuesError:
            if not problem.is_lenient:
                raise
            return np.full(len(rows), np.nan)
    if table is not None:
        with where_it_is(table):
            table[beside(table, rows)] = own_table
    return depths


def _stack_depths(problem: CurveProblem, depth: Depth, items: Integers, table: Array | None) -> tuple[Floats, Mask]:
    """Returns the depths of (n, groups) curves, and which groups must be ranked alone after all.

    Those are the groups with a fault, which the error is to name, and those with sparse grid points.
    """
    (n, count), weights = items.shape, problem.sample.weights
    stack = _stacked(problem, items)
    try:
        request = pointwise_request(problem_of_rows(problem, items[:, 0]), depth)
        totals = _totals_by_group(stack, request, weights, items, table)
    except InputError:
        return np.full(items.shape, np.nan), np.ones(count, bool)
    with np.errstate(invalid="ignore"):
        depths = totals.mean(weights) if checked_aggregate(depth) == "mean" else totals.least
    is_left = np.asarray(np.isinf(totals.least).reshape(count, n).any(axis=1))
    if problem.sample.omit and totals.table[1].any():
        is_left |= are_sparse(observed_shares(stack).reshape(count, -1)).any(axis=1)
    return depths.reshape(count, n).T, is_left


def _totals_by_group(
    stack: CurveProblem, request: Request, weights: Floats, items: Integers, table: Array | None
) -> Totals:
    """Returns the totals over one group's grid, which has those weights, for one group's curves after another's."""
    n, count = items.shape
    if table is None and (by_run := totals_by_formula(stack, request, silent, count)):
        return replace(by_run, table=by_run.table.swapaxes(0, 1).reshape(3, items.size))
    totals = Totals.empty(items.size, float(weights.sum()), pointwise_denominator(stack, request))
    with stack.backend.active():
        tiles = [(span, pointwise.values) for span, pointwise in pointwise_tiles(stack, request, silent)]
        values = library_of(tiles[0][1]).full((count * len(weights), n), np.nan)
        for span, tile in tiles:
            values[span] = beside(values, tile)
        by_point = values.reshape(count, len(weights), n).swapaxes(0, 1).reshape(len(weights), items.size)
        add_to_totals(stack.backend, totals, by_point, weights)
        if table is not None:
            table[beside(table, items.T.ravel())] = beside(table, by_point).T / totals.denominator
    return totals
