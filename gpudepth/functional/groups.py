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
from gpudepth.functional.mean_depth import are_sparse, checked_aggregate, depths_of_queries, warn_about_depths
from gpudepth.functional.pointwise import pointwise_denominator, pointwise_request, pointwise_tiles, totals_by_formula
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import check_values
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


def sized_as_largest(problem: CurveProblem, partition: Partition) -> CurveProblem:
    """Returns a problem that has the size of the largest group, but not its curves. It copies nothing."""
    return problem.with_sample(data=problem.sample.data.at_rows(slice(int(partition.sizes.max()))))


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


def grouped_depths(problem: CurveProblem, depth: Depth, partition: Partition, table: Array | None = None) -> Floats:
    """Returns each curve's depth in its own group, or NaN if it is alone there. `table` gets the pointwise depths.

    Any warning is about the largest group.
    """
    cells = problem.sample.data.size * problem.d
    can_stack = not (isinstance(depth, FunctionalDepth) or depth.chosen("alpha") or problem.sample.member_weights)
    batches = list(partition.stacks(lambda n: _VALUES_A_STACK // (n * cells) if can_stack or n == 1 else 1))
    for groups, items in batches:
        if len(items) == 1:
            _check_lone_curves(problem, partition, groups, items[0])
    depths, is_left = np.full(problem.n, np.nan), partition.sizes > 1
    largest = int(partition.sizes.argmax())
    # Each stack is filed under its first group. The largest group is the first of its size, and so of its stack.
    stacks = {int(groups[0]): (groups, items) for groups, items in batches if len(groups) > 1 and len(items) > 1}
    with problem.progress_bar(depth.title) as report:

        def rank_stack(groups: Integers, items: Integers) -> None:
            own = problem_of_rows(problem, items.ravel())
            first_group = own.with_sample(data=own.sample.data.at_rows(slice(None, None, len(groups))))
            depths[items], is_left[groups] = _stack_depths(own, first_group, depth, items, table)
            if groups[0] == largest and not is_left[largest]:
                warn_about_depths(first_group, depth, depths[items[:, 0]])
            report(len(items) * np.count_nonzero(~is_left[groups]) / problem.n)

        def rank_stacks(drawn: Iterator[tuple[Integers, Integers]]) -> None:
            for groups, items in drawn:
                rank_stack(groups, items)

        if largest in stacks:  # its warning must come from the caller's thread
            rank_stack(*stacks.pop(largest))
        problem.backend.spread(rank_stacks, list(stacks.values()))
        for group in np.flatnonzero(is_left).tolist():
            rows = partition.members(group)
            with partition.about(group):
                depths[rows] = _depths_alone(problem, depth, rows, table, warns=group == largest)
            report(len(rows) / problem.n)
    return depths


def _check_lone_curves(problem: CurveProblem, partition: Partition, groups: Integers, rows: Integers) -> None:
    """Refuses a value that cannot be used in those curves, each of which is one of those groups."""
    problem = problem.without_member_weights()
    try:
        check_values(problem_of_rows(problem, rows))
    except InputError:
        for group in groups.tolist():
            with partition.about(group):
                check_values(problem_of_rows(problem, partition.members(group)))


def _depths_alone(problem: CurveProblem, depth: Depth, rows: Integers, table: Array | None, *, warns: bool) -> Floats:
    """Returns the depths of one group's curves, and puts their pointwise depths in those rows of any table."""
    own = problem_of_rows(problem, rows)
    own_table = None if table is None else own.empty_table(len(rows))
    try:
        depths = depths_of_queries(own, depth, silent, own_table)
    except NoValuesError:
        if not own.is_lenient:
            raise
        return np.full(len(rows), np.nan)
    if table is not None:
        with where_it_is(table):
            table[beside(table, rows)] = own_table
    if warns:
        warn_about_depths(own, depth, depths)
    return depths


def _stack_depths(
    own: CurveProblem, first_group: CurveProblem, depth: Depth, items: Integers, table: Array | None
) -> tuple[Floats, Mask]:
    """Returns the depths of (n, groups) curves, which `own` holds, and which groups must be ranked alone after all.

    Those are the groups with a fault, which the error is to name, and those with sparse grid points.
    """
    n, count = items.shape
    data, weights = own.sample.data, own.sample.weights
    with where_it_is(data.values):
        side_by_side = Curves(data.name, data.values.reshape(n, -1, own.d))
    stack = own.with_sample(data=side_by_side, weights=np.tile(weights, count))
    try:
        totals = _totals_by_group(stack, pointwise_request(first_group, depth), weights, items, table)
    except InputError:
        return np.full(items.shape, np.nan), np.ones(count, bool)
    with np.errstate(invalid="ignore"):
        depths = totals.mean(weights) if checked_aggregate(depth) == "mean" else totals.least
    is_left = np.asarray(np.isinf(totals.least).reshape(count, n).any(axis=1))
    if own.sample.omit and totals.table[1].any():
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
