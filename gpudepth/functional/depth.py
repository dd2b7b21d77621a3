"""Functional depth."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Literal, Unpack, get_args, overload

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.diagnostics import warn_about_depths
from gpudepth.functional.pointwise import grid_totals, pointwise_request
from gpudepth.functional.problem import CurveProblem, solved
from gpudepth.functional.volumes import volume_weights
from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Request
from gpudepth.location.depths import depth_named
from gpudepth.location.results import DepthDetails
from gpudepth.progress import Report, part_of, progress_bar
from gpudepth.typing import (
    Aggregate,
    ArrayLike,
    Axis,
    CurveDepth,
    DataArray,
    Method,
    NanPolicy,
    PandasData,
    RankingOptions,
    Result,
    Seed,
    Series,
    XarrayData,
)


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
    depth: CurveDepth = "halfspace",
    grid: Axis | None = None,
    domain_ndim: int | None = None,
    dim: Hashable | None = None,
    grid_weights: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    nan_policy: NanPolicy = "raise",
    aggregate: Aggregate = "mean",
    alpha: float = 0,
    weights: ArrayLike | None = None,
    bandwidth: float | None = None,
    level: float | None = None,
    method: Method = "auto",
    directions: int | ArrayLike | None = None,
    samples: int | None = None,
    whiten: bool = False,
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
    pointwise: bool = False,
) -> Result:
    """How central each curve, surface or image is among the curves.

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
        "fraiman-muniz", "band" and "extremal".
    grid
        The T points, or one array for each axis; of a DataArray, also a coordinate's name. Points are then weighted by
        the trapezoid rule, not equally.
    domain_ndim
        How many axes the grid has: 1; or with `dim` all the others, but a last one with a name like "channel".
    dim
        The dimension of an xarray DataArray along which the members lie.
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
    bandwidth
        Of modal depth. By default the 15% quantile of the distances between the curves.
    level
        For inclusion depth of fields: a mask is where its field is at least this.
    method, directions, samples, whiten
        At each grid point, as for that depth of points. "auto" is exact for one channel; the guide has its table.
    backend, seed, progress
        As for `halfspace_depth`.
    details, pointwise
        Either returns a `FunctionalDetails`; `pointwise` puts the depth at every grid point in it.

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
    reading = {
        "grid": grid,
        "domain_ndim": domain_ndim,
        "dim": dim,
        "grid_weights": grid_weights,
        "mask": mask,
        "nan_policy": nan_policy,
        "backend": backend,
        "weights": weights,
    }
    rank = partial(
        problem_depths,
        depth=depth,
        aggregate=aggregate,
        alpha=alpha,
        method=method,
        directions=directions,
        samples=samples,
        whiten=whiten,
        bandwidth=bandwidth,
        level=level,
        seed=seed,
        details=details,
        pointwise=pointwise,
    )
    return solved(curves, others, reading, progress, lambda problem, shown: rank(problem, progress=shown))


def problem_depths(
    problem: CurveProblem,
    *,
    depth: str = "halfspace",
    aggregate: str = "mean",
    alpha: float = 0,
    method: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
    pointwise: bool = False,
    **options: object,
) -> Result:
    request = pointwise_request(problem, depth_named(depth, CURVE_DEPTHS), method, seed, **options)
    if pointwise and request.depth.rank_curves and not request.depth.univariate_formula:
        raise InputError(f"{request.depth.title} has no pointwise depths; those of 'modified-band' are the nearest")
    table = np.full((problem.m, problem.sample.data.size), np.nan) if pointwise else None
    with progress_bar(progress, "functional depth") as report:
        depths = problem.queries.per_member(curve_depths(problem, request, aggregate, alpha, report, table), "depth")
    if not details and table is None:
        return depths
    labelled = None if table is None else problem.queries.per_member(table, "pointwise")
    return FunctionalDetails(depths, request.method, problem.backend.name, pointwise=labelled)


def curve_depths(
    problem: CurveProblem, request: Request, aggregate: str, alpha: object, report: Report, table: Floats | None = None
) -> Floats:
    """Also fills `table`, if there is one, with the pointwise depths."""
    depths = _depths(problem, request, aggregate, alpha, report, table)
    warn_about_depths(problem, request.depth, depths[~np.isnan(depths)])
    return depths


def _depths(
    problem: CurveProblem, request: Request, aggregate: str, alpha: object, report: Report, table: Floats | None
) -> Floats:
    rank_curves = request.depth.rank_curves
    if one_of("aggregate", aggregate, get_args(Aggregate)) != "mean" and rank_curves:
        raise InputError(f"aggregate has no use with {request.depth.title}, which is not a mean over the grid")
    if alpha is not None and alpha != 0:
        problem, report = problem.weighted(volume_weights(problem, alpha, part_of(report, 0.5))), part_of(report, 0.5)
    if not problem.m:
        return np.empty(0)
    if rank_curves:
        if table is not None:
            grid_totals(problem, request, report, table)
        return rank_curves(problem, request, report)
    totals = grid_totals(problem, request, report, table)
    with np.errstate(invalid="ignore"):
        depths = totals.mean(problem.sample.weights) if aggregate == "mean" else totals.least
    return problem.where_observed(depths, np.isfinite(totals.least))
