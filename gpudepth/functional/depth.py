"""Functional depth."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal, Unpack, get_args, overload

import numpy as np

from gpudepth.algorithms.curves.totals import Totals
from gpudepth.arrays import Array, Floats
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.functional.coverage import observed_shares
from gpudepth.functional.depths import CURVE_DEPTHS, FunctionalDepth
from gpudepth.functional.diagnostics import warn_about_depths
from gpudepth.functional.pointwise import grid_totals, pointwise_request
from gpudepth.functional.problem import CurveOptions, CurveProblem, open_curves
from gpudepth.functional.volumes import volume_weights
from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Depth, Request
from gpudepth.location.depths import depth_named
from gpudepth.location.results import DepthDetails
from gpudepth.progress import Report, part_of, silent
from gpudepth.typing import (
    Aggregate,
    ArrayLike,
    Axis,
    DataArray,
    DepthOfCurves,
    Method,
    NanPolicy,
    OwnOptions,
    PandasData,
    RankingOptions,
    Result,
    Seed,
    Series,
    XarrayData,
)

_SPARSE = 0.334  # of the most curves that are observed at any grid point
_FEWEST_CURVES = 9.5  # among fewer, chance alone leaves a grid point sparse
_FEWEST_POINTS_IN_A_SMALL_SAMPLE = 5
_MUCH = 0.095  # of the weight at which a curve is ranked


@summarised
@dataclass(frozen=True, kw_only=True)
class FunctionalDetails(DepthDetails):
    """A `DepthDetails` for curves.

    Attributes
    ----------
    pointwise
        `(m, *grid)`, if it was asked for. NaN where a value is missing or a grid point has no weight.
    """

    pointwise: Result = None


@overload
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    details: Literal[True],
    pointwise: bool = False,
    **options: Unpack[RankingOptions],
) -> FunctionalDetails: ...
@overload
def functional_depth(curves: XarrayData, others: None = None, **options: Unpack[RankingOptions]) -> DataArray: ...
@overload
def functional_depth(curves: ArrayLike, others: XarrayData, **options: Unpack[RankingOptions]) -> DataArray: ...
@overload
def functional_depth(curves: PandasData, others: None = None, **options: Unpack[RankingOptions]) -> Series: ...
@overload
def functional_depth(curves: ArrayLike, others: PandasData, **options: Unpack[RankingOptions]) -> Series: ...
@overload
def functional_depth(
    curves: ArrayLike, others: ArrayLike | None = None, **options: Unpack[RankingOptions]
) -> Floats: ...
@overload
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    details: bool,
    pointwise: bool = False,
    **options: Unpack[RankingOptions],
) -> Result: ...
@overload
def functional_depth(
    curves: ArrayLike, others: ArrayLike | None = None, *, pointwise: bool, **options: Unpack[RankingOptions]
) -> Result: ...
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    depth: DepthOfCurves = "halfspace",
    grid: Axis | None = None,
    domain_ndim: int | None = None,
    dim: Hashable | Sequence[Hashable] | None = None,
    grid_weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "raise",
    aggregate: Aggregate = "mean",
    alpha: float = 0,
    weights: ArrayLike | None = None,
    method: Method = "auto",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
    pointwise: bool = False,
    **options: Unpack[OwnOptions],
) -> Result:
    """Returns how central each curve, surface or image is among the curves.

    Parameters
    ----------
    curves
        (n, T), or (n, T, d) with d channels. With `domain_ndim=2`, (n, U, V) or (n, U, V, d), and so on. A memory map
        is read a tile at a time. A scikit-fda FDataGrid brings its own grid.
    others
        Curves on the same grid, or one, to rank against `curves`. Left out, the curves are ranked.
    depth
        "halfspace", "projection", or any other depth of points, taken at each grid point; "modified-band" or
        "total-variation", averaged over the channels; "modal"; or "inclusion", for masks. For one channel also
        "fraiman-muniz", "band" and "extremal". `depth_with` gives any of them options.
    grid
        The T points, or one array for each axis; of a DataArray, also a coordinate's name. Points are then weighted by
        the trapezoid rule, not equally. Without it and `grid_weights`, the curves' own coordinates are the grid.
    domain_ndim
        How many axes the grid has: 1; or of a DataArray all the others, but a last one with a name like "channel".
    dim
        The dimension of a DataArray along which the members lie, or several. By default it is the one with a name
        like "member", or else the first.
    grid_weights
        Factors for the points' weights, such as the cosine of the latitude. Any axis may have length 1.
    mask
        True at the grid points to leave out, as in numpy.ma. Their values may be anything.
    nan_policy
        "raise", or "omit" to use the curves that were observed at each grid point.
    aggregate
        "mean" of the depths over the grid, or their "infimum".
    alpha
        Above 0, each weight is multiplied by the volume of the region of that halfspace depth at its grid point.
    weights
        One for each of `curves`. Whole numbers count as that many copies.
    method
        At each grid point, as for that depth of points. "auto" is exact for one channel; the guide has its table.
    backend, seed, progress
        As for `halfspace_depth`.
    details, pointwise
        Either returns a `FunctionalDetails`; `pointwise` puts the depth at every grid point in it.
    options
        The depth's own, such as `directions` or `scale`. Modal depth has `bandwidth`, by default the 15% quantile of
        the distances between the curves. Inclusion depth has `level`: a mask is where its field is at least that.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> functional_depth([[0, 0], [1, 2], [2, 1], [3, 3], [4, 4]])
    array([0.2, 0.5, 0.5, 0.4, 0.2])

    References
    ----------
    Claeskens, Hubert, Slaets and Vakili (2014), Multivariate functional halfspace depth. Lopez-Pintado and Romo
    (2009), On the concept of depth for functional data.
    """
    named = depth_named(depth, CURVE_DEPTHS)
    named = named.with_options(method=method, seed=seed, aggregate=aggregate, alpha=alpha, **options)
    if pointwise and domain_ndim is None and type(curves) is np.ndarray:  # then even one grid point has a use
        domain_ndim = 1
    reading = CurveOptions(
        grid=grid,
        domain_ndim=domain_ndim,
        dim=dim,
        grid_weights=grid_weights,
        mask=mask,
        nan_policy=nan_policy,
        backend=backend,
        weights=weights,
        progress=progress,
    )
    with open_curves(curves, others, reading) as problem:
        problem.require_several()
        table = problem.empty_table(problem.m) if pointwise else None
        depths = problem.queries.per_member(curve_depths(problem, named, table), "depth")
    if not details and not pointwise:
        return depths
    labelled = None if table is None else problem.queries.per_member(table, "pointwise")
    return FunctionalDetails(depths, pointwise_request(problem, named).method, problem.backend_name, pointwise=labelled)


def curve_depths(problem: CurveProblem, depth: Depth, table: Array | None = None) -> Floats:
    """Returns the queries' depths, and fills `table`, if there is one, with their pointwise depths."""
    with problem.progress_bar(depth.title) as report:
        depths = _depths(problem, depth, report, table)
    warn_about_depths(problem, depth, depths[~np.isnan(depths)])
    return depths


def _depths(problem: CurveProblem, depth: Depth, report: Report, table: Array | None) -> Floats:
    request = pointwise_request(problem, depth)
    aggregate = one_of("aggregate", depth.chosen("aggregate"), get_args(Aggregate))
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
        return _no_deeper_than_among_many(
            problem.weighted(dense), request, depths, totals.observed(problem.sample.weights)
        )
    return depths


def weights_without_sparse_points(problem: CurveProblem) -> Floats | None:
    """Returns the grid's weights less the points at which few curves are observed, or None if there are none such."""
    if not problem.sample.omit:
        return None
    shares = observed_shares(problem)
    is_sparse = (shares > 0) & (shares <= _SPARSE * shares.max())
    weights = problem.sample.member_weights
    is_small = (1 / weights.one_curve if weights else problem.n) < _FEWEST_CURVES
    if np.count_nonzero(is_sparse) < (_FEWEST_POINTS_IN_A_SMALL_SAMPLE if is_small else 1):
        return None
    return np.where(is_sparse, 0.0, problem.sample.weights)


def _no_deeper_than_among_many(dense: CurveProblem, request: Request, depths: Floats, observed: Floats) -> Floats:
    """Returns the depths, of which none gains by running on with a few curves. Those all look deep among themselves."""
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
