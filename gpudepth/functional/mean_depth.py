"""The depths of a problem's curves: as a rule the means of their pointwise depths, with care for gaps."""

from typing import get_args

import numpy as np

from gpudepth.algorithms.curves.totals import Totals
from gpudepth.arrays import Array, Floats, Mask
from gpudepth.errors import InputError, warn_about_data
from gpudepth.functional.coverage import observed_shares
from gpudepth.functional.depths import FunctionalDepth
from gpudepth.functional.local import share_with_zero_mad
from gpudepth.functional.pointwise import grid_totals, pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.volumes import volume_weights
from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Depth, Request
from gpudepth.location.diagnostics import are_mostly_tied, some_of
from gpudepth.progress import Report, part_of, silent
from gpudepth.typing import Aggregate

_AGGREGATES = get_args(Aggregate)
_SPARSE = 0.334  # a third, with room for rounding, of the most curves that are observed at any grid point
_FEWEST_CURVES = 9.5  # ten, with room for rounding; among fewer, chance alone leaves a grid point sparse
_FEWEST_POINTS_IN_A_SMALL_SAMPLE = 5
_MUCH = 0.095  # a tenth, with room for rounding, of the weight at which a curve is ranked
_LEAST_SHARE_WITH_NO_SCALE = 0.1  # of the grid, for a warning


def curve_depths(problem: CurveProblem, depth: Depth, table: Array | None = None) -> Floats:
    """Returns the queries' depths, and fills `table`, if there is one, with their pointwise depths."""
    with problem.progress_bar(depth.title) as report:
        depths = depths_of_queries(problem, depth, report, table)
    warn_about_depths(problem, depth, depths)
    return depths


def warn_about_depths(problem: CurveProblem, depth: Depth, depths: Floats) -> None:
    """Warns if most curves tie for the least depth, or if a scale of 0 hides how far out they are."""
    depths = depths[~np.isnan(depths)]
    if isinstance(depth, FunctionalDepth):
        depth.diagnose_curves(problem, depths)
    if problem.d > 1 and depth.depth_on_hull and problem.sample.others is None and are_mostly_tied(some_of(depths)):
        cause = f"most curves are corners of the convex hull at every grid point, and share the least {depth.title}"
        warn_about_data(f"{cause}; projection depth or spatial depth can rank them")
    has_mad = depth.outlyingness and depth.chosen("scale") == "mad"
    if has_mad and (share := share_with_zero_mad(problem)) > _LEAST_SHARE_WITH_NO_SCALE:
        warn_about_data(
            f"at {share:.0%} of the grid points over half of the curves have one value, so the scale is 0 and every "
            "other value has a projection depth of 0, whatever its size; use halfspace depth, or functional_outliers"
        )


def depths_of_queries(problem: CurveProblem, depth: Depth, report: Report, table: Array | None) -> Floats:
    """Does what `curve_depths` does, with no progress bar and no warnings."""
    request, aggregate = pointwise_request(problem, depth), checked_aggregate(depth)
    if isinstance(depth, FunctionalDepth):
        if aggregate != "mean":
            raise InputError(f"aggregate has no use with {depth.title}, which is not a mean over the grid")
        if table is not None and not depth.univariate_formula:
            raise InputError(f"{depth.title} has no pointwise depths; those of 'modified-band' are the nearest")
    if (alpha := depth.chosen("alpha")) is not None and alpha != 0:
        report = part_of(report, 0.5)
        problem = problem.weighted(volume_weights(problem, alpha, report))
    if not problem.m:
        return np.empty(0)
    if isinstance(depth, FunctionalDepth):
        if table is not None:
            grid_totals(problem, request, report, table)
        return depth.rank(problem, request, report)
    totals = grid_totals(problem, request, report, table)
    depths = aggregated(problem, totals, aggregate)
    if aggregate == "mean" and (dense := weights_without_sparse_points(problem)) is not None:
        observed = totals.observed(problem.sample.weights)
        return _no_deeper_than_among_many(problem.weighted(dense), request, depths, observed)
    return depths


def checked_aggregate(depth: Depth) -> str:
    return one_of("aggregate", depth.chosen("aggregate"), _AGGREGATES)


def are_sparse(shares: Floats) -> Mask:
    """Returns at which grid points few curves are observed, from the shares that are, along the last axis."""
    return np.asarray((shares > 0) & (shares <= _SPARSE * shares.max(axis=-1, keepdims=True)))


def weights_without_sparse_points(problem: CurveProblem) -> Floats | None:
    """Returns the grid's weights less the points at which few curves are observed, or None if there are none such."""
    if not problem.sample.omit:
        return None
    is_sparse = are_sparse(observed_shares(problem))
    weights = problem.sample.member_weights
    is_small = (1 / weights.one_curve if weights else problem.n) < _FEWEST_CURVES
    if np.count_nonzero(is_sparse) < (_FEWEST_POINTS_IN_A_SMALL_SAMPLE if is_small else 1):
        return None
    return np.where(is_sparse, 0.0, problem.sample.weights)


def _no_deeper_than_among_many(dense: CurveProblem, request: Request, depths: Floats, observed: Floats) -> Floats:
    """Returns the depths, lowered for the curves that run on where few others were observed.

    A few curves all look deep among themselves. So a curve that has much of its weight at such points gets no more than
    its mean over the others, which alone have weight in `dense`.
    """
    totals = grid_totals(dense, request, silent, name="dense-totals")
    is_much_among_few = totals.observed(dense.sample.weights) < (1 - _MUCH) * observed
    with np.errstate(invalid="ignore", divide="ignore"):
        among_many = np.where(np.isfinite(totals.least), totals.mean(dense.sample.weights), depths)
    return np.where(is_much_among_few, np.minimum(depths, among_many), depths)


def aggregated(problem: CurveProblem, totals: Totals, aggregate: str) -> Floats:
    """Returns each query's mean or least depth over the grid."""
    with np.errstate(invalid="ignore"):
        depths = totals.mean(problem.sample.weights) if aggregate == "mean" else totals.least
    return problem.where_observed(depths, np.isfinite(totals.least))
