"""The depth or the outlyingness of every query at each grid point, a tile of the grid at a time."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Number
from typing import get_args

import numpy as np

from gpudepth.algorithms.curves.numpy_form import host_segments
from gpudepth.algorithms.curves.over_grid import add_to_totals
from gpudepth.algorithms.curves.totals import PointwiseValues, Totals, denominator_of, merge_totals
from gpudepth.algorithms.curves.univariate import integrate_curves, univariate_values
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.arrays import Array, Arrays, Floats, Mask, beside, library_of, to_host, where_it_is
from gpudepth.backends.workspace import size
from gpudepth.errors import InputError
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.location.depth import Depth, Request
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.problem import Problem
from gpudepth.location.shear import THIN
from gpudepth.progress import Report, part_of
from gpudepth.typing import Method

_MOST_SECONDS_FOR_AUTO = 3600  # by the estimate for two cores, whatever the back end


def pointwise_request(problem: CurveProblem, depth: Depth, **options: object) -> Request:
    """Returns what is to be computed at each grid point, once any further options are bound to the depth."""
    depth = depth.with_options(**options)
    request = _checked_request(problem, depth.without("aggregate", "alpha"))
    if depth.is_mean_of_channels and problem.d > 1:  # it keeps its aggregate, which decides how the channels are summed
        return replace(request, depth=depth)
    return request


def _checked_request(problem: CurveProblem, depth: Depth) -> Request:
    """Returns the request for that depth, or refuses one that these curves cannot have."""
    if "weights" in depth.bound:
        raise InputError("the weights of curves are an option of the function, and not of its depth")
    n, d = problem.n, problem.d
    if d > depth.most_columns:
        raise InputError(
            f"{depth.title} takes curves with one channel, and these have {d}; use depth='halfspace', or "
            "domain_ndim if the last axis is part of the grid"
        )
    if problem.sample.member_weights and not depth.takes_member_weights:
        raise InputError(f"weights has no use with {depth.title}; halfspace and modified band depth take them")
    if n < depth.least_rows(d):
        raise InputError(f"{depth.title} needs at least {depth.least_rows(d)} curves")
    if d == 1 and "exact" in depth.methods:  # whichever was asked for, as no search can add to it
        one_of("method", depth.chosen("method"), get_args(Method))
        request = Request(depth.without("method", "directions", "samples"), "exact", on_grid=True)
        if not depth.univariate_formula:
            request.check_time(n, d, problem.m, int(np.count_nonzero(problem.sample.weights)), problem.backend)
        return request
    request = depth.request(n, d, on_grid=True)
    points = int(np.count_nonzero(problem.sample.weights))
    is_exact_by_choice = request.method == "exact" and "method" not in depth.bound
    if is_exact_by_choice and points * depth.methods["exact"].seconds(n, d, n) > _MOST_SECONDS_FOR_AUTO:
        request = depth.with_options(method="approximate").request(n, d, on_grid=True)
    request.check_time(n, d, problem.m, points, problem.backend)
    return request


def _formula(problem: CurveProblem, request: Request) -> str | None:
    """Returns the name of the kernels' formula that gives the request's values on these curves, if there is one."""
    depth = request.depth
    is_by_channel = problem.d == 1 or depth.is_mean_of_channels
    return depth.univariate_formula if is_by_channel and depth.takes_short_cuts else None


def pointwise_denominator(problem: CurveProblem, request: Request) -> float:
    """Returns what the pointwise values are divided by to give depths."""
    if formula := _formula(problem, request):
        return float(denominator_of(formula, problem.n) * problem.d)
    return float(problem.n if request.depth.is_count else 1)


def pointwise_tiles(
    problem: CurveProblem, request: Request, report: Report, *, stay_on_device: bool = False
) -> Iterator[tuple[slice, PointwiseValues]]:
    """Yields each run of the grid, and the queries' values there. The back end must be active.

    The outlyingness of curves with one channel is negative below the median. Tiles may be larger if the caller lets
    the values `stay_on_device`.
    """
    formula, extra_cells = _formula(problem, request), _direction_cells(request, problem.d)
    for span, tile_report in problem.tiles(report, extra_cells, stay_on_device=stay_on_device and bool(formula)):
        if formula:
            yield span, _by_formula(problem, span, formula)
            tile_report(1)
        elif problem.d == 1 and request.depth.on_lines:
            yield span, _on_lines(problem, span, request)
            tile_report(1)
        else:
            yield span, _as_a_stack(problem, span, request, tile_report)


def _as_a_stack(problem: CurveProblem, span: slice, request: Request, report: Report) -> PointwiseValues:
    """Returns the values on a run of the grid, of which each point that has weight is a sample in a stack."""
    if request.depth.fits_own_stack:
        stack = Stack.read(problem.sample, span, summarizer(problem.backend))
    else:
        stack = fitted_stack(problem.backend, problem.sample, span)
    in_stack = _in_stack(problem, stack, request, report)
    values = in_stack.values
    if request.depth.is_count and problem.sample.member_weights:
        values = values * problem.n
    elif request.depth.is_count:  # as counts, scaled up to n where curves are missing, equal sums give equal depths
        present = beside(values, stack.counts.clip(1)[:, None])
        values = np.rint(values * present) * problem.n / present
    points = np.flatnonzero(problem.sample.weights[span])
    if len(points) < size(span):
        at_points, values = values, library_of(values).full((size(span), problem.m), np.nan)
        values[beside(values, points)] = at_points
    if len(alone := points[(stack.counts == 1) & (problem.n > 1)]):  # such a curve is not ranked
        values[beside(values, alone)] = np.nan
    has_zero_scale, may_be_tied = np.ones(size(span), bool), np.zeros(size(span), bool)
    has_zero_scale[points] = False if in_stack.has_zero_scale is None else in_stack.has_zero_scale
    may_be_tied[points] = stack.has_gaps or stack.from_kernel is None or stack.from_kernel.is_irregular
    return PointwiseValues(values, has_zero_scale, may_be_tied)


def _by_formula(problem: CurveProblem, span: slice, formula: str) -> PointwiseValues:
    """Returns a formula's values on a run of the grid, summed over the channels."""
    if (d := problem.d) == 1:
        return univariate_values(problem.backend, problem.sample, span, formula)
    sample, columns = problem.sample.with_channels_as_grid(), slice(d * span.start, d * span.stop)
    values = univariate_values(problem.backend, sample, columns, formula).values
    return PointwiseValues(values.reshape(size(span), d, -1).sum(axis=1))


def _on_lines(problem: CurveProblem, span: slice, request: Request) -> PointwiseValues:
    """Returns the values of curves with one channel, found together at the grid points with as many curves present."""
    assert request.depth.on_lines is not None
    segments = host_segments(problem.sample, span, for_ranks=False)
    data, queries = np.sort(segments[0], axis=1), segments[-1]
    present = np.count_nonzero(~np.isnan(data), axis=1)
    values = np.full(queries.shape, np.nan)
    for count in np.unique(present[present >= min(2, problem.n)]):
        points = present == count
        values[points] = request.depth.on_lines(data[points, :count], queries[points], request.options)
    values[np.isnan(queries)] = np.nan
    has_zero_scale = np.isinf(values).any(axis=1)
    return PointwiseValues(values if request.depth.is_outlyingness else 1 / (1 + values), has_zero_scale)


def _direction_cells(request: Request, d: int) -> int:
    """Returns how many values a grid point's directions take."""
    if request.method != "random" or d == 1:
        return 0
    directions = request.options.get("directions")
    if directions is None or isinstance(directions, Number):
        return whole_number("directions", DEFAULT_DIRECTIONS if directions is None else directions, 1) * d
    return int(np.size(directions))


def _in_stack(problem: CurveProblem, stack: Stack, request: Request, report: Report) -> PointwiseValues:
    """Returns the values in each sample of a stack: all at once as far as the depth can do that, or else one by one."""
    depth, backend, weights = request.depth, problem.backend, problem.sample.member_weights

    def among(rows: Mask | slice) -> Request:
        """Returns the request with the weights of those curves, if they have any."""
        return replace(request, depth=depth.with_options(weights=weights.shares[rows])) if weights else request

    def alone(s: int, checked: CheckedSample) -> Floats:
        own = Problem.within(checked, backend, stack.coordinates[s])
        evaluation = among(~stack.missing[s]).evaluate(own, part_of(report, 1 / len(stack)))
        return to_host(evaluation.outlyingness if depth.is_outlyingness else evaluation.depth)

    is_ranked, is_apart = stack.counts >= depth.least_rows(problem.d), _are_apart(stack, request)
    if weights:
        is_ranked &= (stack.counts >= min(2, problem.n)) & (~stack.missing @ weights.shares > 0)
        is_apart |= ~is_ranked
    together = None
    if depth.takes_short_cuts and not is_apart.all():
        part = stack.without(is_apart) if is_apart.any() else stack
        together = depth.evaluate_stack(part, backend, among(slice(None)), report)
    if together is None:
        return PointwiseValues(stack.each(alone, np.flatnonzero(is_ranked)))
    if not is_apart.any():
        return together
    apart = stack.each(alone, np.flatnonzero(is_ranked & is_apart))
    return PointwiseValues(np.where(is_apart[:, None], apart, to_host(together.values)))


def _are_apart(stack: Stack, request: Request) -> Mask:
    """Returns the flat and nearly flat samples, which an exact count takes one at a time in their own coordinates."""
    depth, (g, n, _, d) = request.depth, stack.shape
    if request.method != "exact" or depth.on_flat is None or depth.depth_on_hull is None or not 1 < d < n:
        return np.zeros(g, bool)
    is_apart = stack.is_thin(THIN) & (stack.counts > d)
    if d == 2:  # where typed decimals are never slow
        is_apart &= (stack.checked.data.relative_rounding.reshape(-1, d) > 0).any(axis=1)
    return is_apart


def grid_totals(
    problem: CurveProblem, request: Request, report: Report, table: Array | None = None, name: str = "totals"
) -> Totals:
    """Returns the sums of the pointwise depths over the grid, and puts those depths in `table` if there is one.

    A batch job keeps its tiles under `name`.
    """
    if table is not None and type(problem) is CurveProblem:  # the curves are one part, which needs no table of its own
        return _totals_at_hand(problem, request, report, table)
    totals = _empty_totals(problem, request)
    if table is None:
        totals.merge(problem.total(totals_sum(request, name), report)["totals"])
        return totals
    for points, part in problem.by_grid(name, partial(_part_totals, request, True), report):
        totals.merge(part["totals"])
        with where_it_is(table):
            table[:, points] = part["table"]
    return totals


def totals_sum(request: Request, name: str = "totals") -> GridSum:
    """Returns the sum that `grid_totals` makes when it fills no table, so that another pass can make it beforehand."""
    return GridSum(f"{name}-{request.depth.name}", partial(_part_totals, request, False), _add_totals)


def _add_totals(total: Arrays, points: object, part: Arrays) -> None:
    if total:
        merge_totals(total["totals"], part["totals"])
    else:
        total["totals"] = part["totals"].copy()


def _empty_totals(problem: CurveProblem, request: Request) -> Totals:
    return Totals.empty(problem.m, problem.sample.total_weight, pointwise_denominator(problem, request))


def totals_by_formula(
    problem: CurveProblem, request: Request, report: Report, runs: int | None = None, table: Array | None = None
) -> Totals | None:
    """Returns the totals over the grid, or over that many equal runs of it, if kernels make them by themselves."""
    is_plain_mean = request.depth.chosen("aggregate") == "mean" and not problem.sample.omit and table is None
    if (problem.d == 1 or is_plain_mean) and (formula := _formula(problem, request)):
        return integrate_curves(problem.backend, problem.sample, formula, report, runs, table)
    return None


def _part_totals(request: Request, with_table: bool, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the totals over one part of the grid, and its table of pointwise depths if that is wanted."""
    if not with_table:
        return {"totals": _totals_at_hand(problem, request, report, None).table}
    table = problem.empty_table(problem.m)
    return {"totals": _totals_at_hand(problem, request, report, table).table, "table": table}


def _totals_at_hand(problem: CurveProblem, request: Request, report: Report, table: Array | None) -> Totals:
    """Returns the totals of curves that are in memory, and puts their pointwise depths in `table` if there is one."""
    if totals := totals_by_formula(problem, request, report, table=table):
        return totals
    totals = _empty_totals(problem, request)
    with problem.backend.active():
        for span, pointwise in pointwise_tiles(problem, request, report, stay_on_device=table is None):
            add_to_totals(problem.backend, totals, pointwise.values, problem.sample.weights[span])
            if table is not None:
                totals.put_depths(table, span, pointwise.values)
    return totals
