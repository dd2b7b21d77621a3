"""Functional depth."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.totals import Totals
from gpudepth.errors import InputError
from gpudepth.functional.diagnostics import warn_about_depths
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.pointwise import Measure
from gpudepth.functional.study import Arrays, Study
from gpudepth.functional.volumes import volume_weights
from gpudepth.inputs.options import one_of
from gpudepth.location.depths import DEPTHS as LOCATION_DEPTHS
from gpudepth.location.results import DepthDetails
from gpudepth.progress import Report, part_of, progress_bar

DEPTHS = (*LOCATION_DEPTHS, "fraiman-muniz", "modified-band", "band", "extremal")
AGGREGATES = ("mean", "infimum")


@dataclass(frozen=True, kw_only=True)
class FunctionalDetails(DepthDetails):
    pointwise: Any = None
    """(m, *grid), if asked for. NaN where a value is missing or a grid point has no weight."""


def functional_depth(
    curves: Any,
    others: Any = None,
    *,
    depth: str = "halfspace",
    grid: Any = None,
    domain_ndim: int | None = None,
    dim: Hashable | None = None,
    grid_weights: Any = None,
    mask: Any = None,
    nan_policy: str = "raise",
    aggregate: str = "mean",
    alpha: float = 0,
    method: str = "auto",
    directions: Any = None,
    samples: int | None = None,
    whiten: bool = False,
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
    pointwise: bool = False,
) -> Any:
    """How central each curve, surface or image is among the curves.

    Parameters
    ----------
    curves
        (n, T), or (n, T, d) with d channels. With `domain_ndim=2`, (n, U, V) or (n, U, V, d), and so on. A memory map
        is read a tile at a time. A scikit-fda FDataGrid brings its own grid.
    others
        Curves on the same grid, or one, to rank against `curves`. Left out, the curves are ranked.
    depth
        "halfspace", "projection", "simplicial", "oja" or "spatial", taken at each grid point. For one channel also
        "fraiman-muniz", "modified-band", "band" and "extremal".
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
    study = Study.of(
        curves, others, grid=grid, domain_ndim=domain_ndim, dim=dim, grid_weights=grid_weights, mask=mask,
        nan_policy=nan_policy, backend=backend,
    )  # fmt: skip
    return study_depths(
        study, depth=depth, aggregate=aggregate, alpha=alpha, method=method, directions=directions, samples=samples,
        whiten=whiten, seed=seed, progress=progress, details=details, pointwise=pointwise,
    )  # fmt: skip


def study_depths(
    study: Study, *, depth: str = "halfspace", aggregate: str = "mean", alpha: float = 0, progress: bool = False,
    details: bool = False, pointwise: bool = False, **options: Any,
) -> Any:  # fmt: skip
    measure = depth_measure(study, depth, **options)
    if pointwise and depth == "band":
        raise InputError("band depth has no pointwise depths; those of 'modified-band' are the nearest")
    table = np.full((study.m, study.sample.data.size), np.nan) if pointwise else None
    with progress_bar(progress, "functional depth") as report:
        found = study.queries.per_member(curve_depths(study, measure, aggregate, alpha, report, table), "depth")
    if not details and table is None:
        return found
    labelled = None if table is None else study.queries.per_member(table, "pointwise")
    return FunctionalDetails(found, measure.method, study.engine.name, pointwise=labelled)


def depth_measure(study: Study, depth: str, **options: Any) -> Measure:
    return Measure.of(study, one_of("depth", depth, DEPTHS), **options)


def curve_depths(
    study: Study, measure: Measure, aggregate: str, alpha: object, report: Report, table: Floats | None = None
) -> Floats:
    """Also fills `table`, if there is one, with the pointwise depths."""
    depths = _depths(study, measure, aggregate, alpha, report, table)
    warn_about_depths(study, measure.name, depths)
    return depths


def _depths(
    study: Study, measure: Measure, aggregate: str, alpha: object, report: Report, table: Floats | None
) -> Floats:
    if one_of("aggregate", aggregate, AGGREGATES) != "mean" and measure.name in ("band", "extremal"):
        raise InputError(f"aggregate has no use with {measure.name} depth, which is not a mean over the grid")
    if alpha is not None and alpha != 0:
        study, report = study.weighted(volume_weights(study, alpha, part_of(report, 0.5))), part_of(report, 0.5)
    if not study.m:
        return np.empty(0)
    if measure.name == "band":
        if study.sample.omit:  # a curve with no value would lie in every band
            study.require_observed(np.isfinite(_totals(study, replace(measure, name="halfspace"), report).least))
        counts = np.empty(study.m)
        for rows, found in study.by_queries("bands", _band_counts, report):
            counts[rows] = found["counts"]
        return counts / math.comb(study.n, 2)
    if measure.name == "extremal":
        if table is not None:
            _totals(study, measure, report, table)
        return extremal_depths(study, measure, report)
    totals = _totals(study, measure, report, table)
    study.require_observed(np.isfinite(totals.least))
    return totals.mean(study.sample.weights) if aggregate == "mean" else totals.least


def _band_counts(study: Study, report: Report) -> Arrays:
    return {"counts": study.engine.band_counts(study.sample, report)}


def _totals(study: Study, measure: Measure, report: Report, table: Floats | None = None) -> Totals:
    totals = Totals.empty(study.m, study.sample.total_weight, measure.full(study))
    for points, found in study.by_grid("totals", partial(_part_totals, measure, table is not None), report):
        totals.merge(found["totals"])
        if table is not None:
            table[:, points] = found["table"]
    return totals


def _part_totals(measure: Measure, with_table: bool, study: Study, report: Report) -> Arrays:
    if not with_table and (score := measure.line_score(study)):
        return {"totals": study.engine.integrate_curves(study.sample, score, report).table}
    totals = Totals.empty(study.m, study.sample.total_weight, measure.full(study))
    table = np.full((study.m, study.sample.data.size * with_table), np.nan)
    for span, scores in measure.tiles(study, report):
        totals.add(scores.values, study.sample.weights[span])
        if with_table:
            table[:, span] = scores.values.T / totals.full
    return {"totals": totals.table, "table": table}
