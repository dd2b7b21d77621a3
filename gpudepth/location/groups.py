"""Points in groups, each of which is ranked by itself.

Groups of one size are set side by side as a stack, like the grid points of curves, wherever the depth can evaluate a
stack exactly. Each group gets just what it would get alone.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from gpudepth.algorithms.curves.totals import denominator_of
from gpudepth.algorithms.curves.univariate import univariate_values
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.prepare.fit_stack import fit_stack
from gpudepth.arrays import Floats, Integers, Mask, to_host, where_it_is
from gpudepth.backends.operation import Backend
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.partition import Partition, without_keys
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.inputs.weights import checked_weights
from gpudepth.location.problem import Problem
from gpudepth.location.results import labelled
from gpudepth.location.shear import THIN
from gpudepth.progress import Report, part_of, progress_bar, silent
from gpudepth.typing import Result

if TYPE_CHECKING:
    from gpudepth.location.depth import Depth, Evaluation, Request

_VALUES_A_STACK = 2**18
_MOST_ROWS_TO_STACK = 1000  # a larger group repays a call of its own


def run_by_groups(
    depth: Depth, data: Any, by: object, backend: str, progress: bool, details: bool, nan_policy: str
) -> Result:
    """Does the whole of a public function that was given `by`, and returns its result."""
    problem = Problem.of(without_keys(data, by, "data"), backend, None, nan_policy)
    kept = problem.sample.kept
    partition = Partition.of(data, by, problem.n if kept is None else len(kept), problem.sample.row_labels, "data")
    if kept is not None:
        partition = Partition.by_keys(*(key[kept] for key in partition.keys))
    depth = depth.matched_to(problem.sample)
    if (weights := depth.bound.get("weights")) is not None:
        # They are checked before they are parted, so that a fault is named by its row among all.
        depth = depth.without("weights").with_options(weights=checked_weights(weights, problem.n))
    with progress_bar(progress, depth.title) as report:
        evaluation = _in_own_groups(problem, depth, partition, details, report)
    request = depth.request(int(partition.sizes.max()), problem.d, details=details)
    return labelled(evaluation, request, problem.sample, problem.backend.name)


def _in_own_groups(problem: Problem, depth: Depth, partition: Partition, details: bool, report: Report) -> Evaluation:
    """Returns the evaluation of every row in its own group.

    The largest group alone is diagnosed, and gives the method's name.
    """
    results: dict[str, Any] = {"depth": np.empty(problem.n)}
    largest = int(partition.sizes.argmax())
    d = problem.d
    is_apart = (partition.sizes > _MOST_ROWS_TO_STACK) | (np.arange(len(partition)) == largest)
    for groups, items in partition.stacks(lambda n: _VALUES_A_STACK // (n * d), is_apart):
        request = depth.request(len(items), d, details=details)
        if len(groups) > 1 and _can_stack(problem.sample.data, request):
            request.check_time(len(items), d, len(items), len(groups), problem.backend)
            depths, is_found = _stack_depths(problem, request, items)
            results["depth"][items[:, is_found]] = depths.T
            report(len(items) * len(depths) / problem.n)
            groups = groups[~is_found]
        for group in groups.tolist():
            rows = partition.members(group)
            with partition.about(group):
                own, own_request = _alone(problem, request, rows)
                evaluation = own_request.evaluate(own, part_of(report, len(rows) / problem.n))
            if group == largest:
                of_largest = replace(evaluation, method=evaluation.method or request.method)
                depth.diagnose(own, own.n, own_request, evaluation)
            for name, values in evaluation.arrays().items():
                if name not in results:
                    results[name] = np.full((problem.n, *values.shape[1:]), np.nan)
                results[name][rows] = to_host(values)
    return replace(of_largest, **results)


def _alone(problem: Problem, request: Request, rows: Integers) -> tuple[Problem, Request]:
    """Returns the problem of one group, and the request with that group's weights."""
    sample = Sample(problem.sample.data.rows(rows), None)
    depth = request.depth
    if "weights" in depth.bound:
        depth = depth.without("weights").with_options(weights=depth.chosen("weights")[rows])
    return Problem(sample, problem.backend, sample.read(summarizer(problem.backend))), replace(request, depth=depth)


def _can_stack(table: Table, request: Request) -> bool:
    """Returns whether a stack would give all that is asked. It has depths alone, and draws its own random numbers."""
    depth = request.depth
    needs_more = depth.is_outlyingness or (request.details and depth.outlyingness is not None)
    # One column is read as curves are, with the digits of its type, which a frame's column may not have had.
    has_digits_of_its_type = table.is_single == (table.digits[0] < 15)
    is_plain = table.residuals is None and (table.width > 1 or has_digits_of_its_type)
    return request.method == "exact" and depth.takes_short_cuts and is_plain and not needs_more


def _stack_depths(problem: Problem, request: Request, items: Integers) -> tuple[Floats, Mask]:
    """Returns the (groups, n) depths of those groups of the (n, groups) rows that a stack can rank, and which they are.

    A group that is flat or nearly so needs coordinates of its own.
    """
    depth = request.depth
    backend, table = problem.backend, problem.sample.data
    n, count = items.shape
    nothing = np.empty((0, n)), np.zeros(count, bool)
    if n <= max(table.width, depth.least_rows(table.width) - 1):
        return nothing
    side_by_side = _side_by_side(table, items)
    if table.width == 1:
        if (formula := depth.univariate_formula) is None:
            return nothing
        sample = CurveSample(Curves("data", side_by_side.values[:, :, None]), None, np.ones(count))
        values = univariate_values(backend, sample, slice(0, count), formula).values
        return to_host(values) / denominator_of(formula, n), np.ones(count, bool)
    stack = _stack_of(side_by_side, count, backend)
    by_group = side_by_side.host_floats().reshape(n, count, -1)
    is_solid = ~stack.is_thin(THIN) & (by_group != by_group[0]).any(axis=0).all(axis=1)
    if not is_solid.any():
        return nothing
    if not is_solid.all():
        stack = _stack_of(_side_by_side(table, items[:, is_solid]), int(is_solid.sum()), backend)
    with backend.active():
        found = depth.evaluate_stack(stack, backend, request, silent)
    return nothing if found is None else (to_host(found.values), is_solid)


def _side_by_side(table: Table, items: Integers) -> Table:
    """Returns (n, groups) rows as a table of n rows, with the columns of one group after those of another."""
    with where_it_is(table.values):
        values = table.rows(items.ravel()).values.reshape(len(items), -1)
    return Table(table.name, values, np.tile(table.digits, items.shape[1]))


def _stack_of(table: Table, count: int, backend: Backend) -> Stack:
    """Returns the stack of that many groups that lie side by side in a table, with their coordinates fitted."""
    stack = Stack.of(Sample(table, None).read(summarizer(backend)), samples=count)
    return replace(stack, from_kernel=fit_stack(backend, stack))
