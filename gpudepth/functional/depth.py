"""Functional depth."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Unpack, overload

import numpy as np

from gpudepth.algorithms.curves.prepared import MOST_VALUES, prepared_depths
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.functional.depths import CURVE_DEPTHS, FunctionalDepth
from gpudepth.functional.groups import grouped_depths, sized_as_largest
from gpudepth.functional.kept import CurveLayout
from gpudepth.functional.mean_depth import curve_depths
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveOptions, open_curves
from gpudepth.inputs.labels import is_data_frame
from gpudepth.inputs.partition import Partition, without_keys
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named
from gpudepth.location.results import DepthDetails
from gpudepth.typing import (
    Aggregate,
    ArrayLike,
    Axis,
    DataArray,
    Dataset,
    DepthOfCurves,
    GroupKeys,
    GroupRankingOptions,
    Method,
    NanPolicy,
    OwnOptions,
    PandasData,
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
    _layout: CurveLayout | None = field(default=None, repr=False)
    """That of the curves that were ranked against, if there are pointwise depths."""

    def to_dataset(self) -> Dataset:
        """Returns the depths as an xarray Dataset, with the curves' coordinates. It can be saved as NetCDF."""
        variables = {"depth": self.depth} | ({} if self.pointwise is None else {"pointwise": self.pointwise})
        if self._layout is None:
            layout = ResultLayout.of(variables.get("pointwise", self.depth))
        else:
            layout = self._layout.for_results.with_members_of(self.depth)
        return layout.dataset(variables, {"method": self.method})


@overload
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    details: Literal[True],
    pointwise: bool = False,
    **options: Unpack[GroupRankingOptions],
) -> FunctionalDetails: ...
@overload
def functional_depth(curves: XarrayData, others: None = None, **options: Unpack[GroupRankingOptions]) -> DataArray: ...
@overload
def functional_depth(curves: ArrayLike, others: XarrayData, **options: Unpack[GroupRankingOptions]) -> DataArray: ...
@overload
def functional_depth(curves: PandasData, others: None = None, **options: Unpack[GroupRankingOptions]) -> Series: ...
@overload
def functional_depth(curves: ArrayLike, others: PandasData, **options: Unpack[GroupRankingOptions]) -> Series: ...
@overload
def functional_depth(
    curves: ArrayLike, others: ArrayLike | None = None, **options: Unpack[GroupRankingOptions]
) -> Floats: ...
@overload
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    details: bool = False,
    pointwise: bool = False,
    **options: Unpack[GroupRankingOptions],
) -> Result: ...
def functional_depth(
    curves: ArrayLike,
    others: ArrayLike | None = None,
    *,
    depth: DepthOfCurves = "halfspace",
    by: GroupKeys | None = None,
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
        is read a tile at a time. A scikit-fda FDataGrid brings its own grid. A Dataset's variables are channels.
    others
        Curves on the same grid, or one, to rank against `curves`. Left out, the curves are ranked.
    depth
        "halfspace", "projection", or any other depth of points, taken at each grid point; "modified-band" or
        "total-variation", averaged over the channels; "modal"; or "inclusion", for masks. For one channel also
        "fraiman-muniz", "band" and "extremal". `depth_with` gives any of them options.
    by
        A label for each curve; or the name of a column or a coordinate, or a list of them. Each group is ranked by
        itself, far sooner than in a loop. A curve that is alone in its group gets NaN.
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
    extras = (others, by, grid, domain_ndim, dim, grid_weights, mask, weights)
    is_plain = not (named.bound or details or pointwise or progress) and all(extra is None for extra in extras)
    if is_plain and (quick := _of_a_small_table(curves, named, nan_policy, backend)) is not None:
        return quick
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
    if by is not None and others is not None:
        raise InputError("by ranks the curves within their own groups, so it has no use with others")
    with open_curves(without_keys(curves, by, "curves"), others, reading) as problem:
        problem.require_several()
        table = problem.empty_table(problem.m) if pointwise else None
        if by is None:
            found = curve_depths(problem, named, table)
        else:
            labelled = curves if is_data_frame(curves) else problem.data.original
            partition = Partition.of(labelled, by, problem.n, problem.data.member_names, "curves")
            found = grouped_depths(problem, named, partition, table)
        depths = problem.queries.per_member(found, "depth")
    if not details and not pointwise:
        return depths
    by_point = None if table is None else problem.queries.per_member(table, "pointwise")
    request = pointwise_request(problem if by is None else sized_as_largest(problem, partition), named)
    layout = CurveLayout.of(problem) if pointwise else None
    return FunctionalDetails(depths, request.method, problem.backend_name, pointwise=by_point, _layout=layout)


def _of_a_small_table(curves: Any, depth: Depth, nan_policy: str, backend: str) -> Floats | None:
    """Returns the depths of a small, plain (n, T) array of floats by a prepared launch, or None if there is none."""
    is_table = type(curves) is np.ndarray and curves.ndim == 2 and curves.dtype in (np.float64, np.float32)
    if not is_table or curves.size > MOST_VALUES or min(curves.shape) < max(2, depth.least_rows(1)):
        return None
    if isinstance(depth, FunctionalDepth) or nan_policy not in ("raise", "omit"):
        return None
    return prepared_depths(select_backend(backend, None, curves.size), curves, depth.univariate_formula)
