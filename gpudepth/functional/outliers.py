"""Outlying curves, and where they are outlying."""

from __future__ import annotations

from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Unpack, get_args

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.arrays import Array, Floats, Integers, beside, library_of, to_host
from gpudepth.functional.depths import DISTANCES
from gpudepth.functional.local import LocalOutlyingness, typical_scales
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem, known_options
from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Depth
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import deviations, fallback_scales, outlier_cutoff
from gpudepth.progress import progress_bar, silent
from gpudepth.typing import ArrayLike, Axes, GridOptions, OutlierMethod, OutlierStyle, Result, Seed

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FunctionalOutliers:
    """The outcome of `functional_outliers`.

    Attributes
    ----------
    outliers
        The rows whose score is above the cutoff, in rising order.
    scores
        (n,), higher for the more outlying.
    cutoff
        The score above which a curve is flagged.
    magnitude
        (n,): the mean over the grid of the local outlyingness. For "magnitude-shape" it has a sign, or with several
        channels it is the length of a mean vector.
    shape
        (n,): how much the local outlyingness varies over the grid.
    flat
        True at each grid point that got no weight, because all the curves, or all but one or two, are equal there.
    method
        As it was given.
    """

    outliers: Integers
    scores: Result
    cutoff: float
    magnitude: Result
    shape: Result
    flat: Result
    method: str
    _local: LocalOutlyingness = field(repr=False)
    _kept: list[Floats] = field(repr=False)
    """Holds the whole (n, T) table of local outlyingness, once there is one."""

    @property
    def study(self) -> CurveProblem:
        """The checked curves."""
        return self._local.problem

    def local_rows(self, rows: Integers | None) -> Floats:
        """`local` for some rows, as (rows, T), without computing it for all. None gives all."""
        chosen = slice(None) if rows is None else rows
        if self._kept:
            return self._kept[0][chosen]
        table = np.full((self.study.n if rows is None else len(rows), self.study.sample.data.size), np.nan)
        with self.study.backend.active():
            for span, local, _ in self._local.tiles(silent):
                table[:, span] = np.abs(to_host(local if rows is None else local[:, beside(local, rows)]).T)
        self._kept.extend([table] if rows is None else [])
        return table

    @property
    def local(self) -> Any:
        """(n, *grid): the outlyingness at each grid point; 0 at a flat one, NaN where it is missing or left out.

        If it is too large for the memory budget, it is computed from the curves only when it is asked for.
        """
        return self.study.data.per_member(self.local_rows(None), "local")

    def plot(self, ax: Axes | None = None, **options: Unpack[OutlierStyle]) -> Axes:
        """Draws it with `gpudepth.plot.outlier_map`, and returns the axes."""
        drawn: Axes = import_module("gpudepth.plot").outlier_map(self, ax=ax, **options)
        return drawn


def functional_outliers(
    curves: ArrayLike,
    *,
    method: OutlierMethod = "directional",
    directions: int | ArrayLike | None = None,
    seed: Seed = 0,
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> FunctionalOutliers:
    """The curves that are far from the others all along, or somewhere, or in shape.

    Parameters
    ----------
    curves, progress
        As for `functional_depth`.
    method
        The functional outlier map of "directional", "adjusted" or "stahel-donoho" outlyingness, or of "bagdistance";
        or "magnitude-shape".
    directions, seed
        Of the search at each grid point, for curves with several channels.
    options
        `grid`, `domain_ndim`, `dim`, `grid_weights`, `mask`, `nan_policy` and `backend`, as for `functional_depth`.

    Returns
    -------
    A `FunctionalOutliers`.

    Examples
    --------
    >>> curves = np.sin(np.arange(30)) + np.linspace(0, 1, 20)[:, None]
    >>> curves[7, 12] += 9
    >>> found = functional_outliers(curves)
    >>> found.outliers, int(found.local[7].argmax())
    (array([7]), 12)

    References
    ----------
    Rousseeuw, Raymaekers and Hubert (2018), A measure of directional outlyingness with applications to image data and
    video. Dai and Genton (2018), Multivariate functional data visualization and outlier detection.
    """
    problem = CurveProblem.of(curves, None, **known_options(options))
    is_map = one_of("method", method, get_args(OutlierMethod)) in DISTANCES
    request = pointwise_request(problem, DISTANCES.get(method, STAHEL_DONOHO), seed=seed, directions=directions)
    size, pointwise = problem.sample.data.size, LocalOutlyingness(problem, request, typical_scales(problem))
    is_kept = problem.sample.device is None and 16 * problem.n * size <= settings.host_budget()
    kept = np.full((problem.n, size), np.nan) if is_kept else None
    moments, flat = Moments.empty(problem.n * (1 if is_map else problem.d)), np.zeros(size, bool)
    with progress_bar(progress, "functional outliers") as report, problem.backend.active():
        for span, local, is_flat in pointwise.tiles(report):
            flat[span] = is_flat & (problem.sample.weights[span] > 0)
            if kept is not None:
                kept[:, span] = np.abs(to_host(local).T)
            values = local if is_map else _pointing(problem, span, local)
            moments += moments_over_grid(problem.backend, values, problem.sample.weights[span] * ~is_flat, is_map)
    problem.require_observed(moments.table[0].reshape(problem.n, -1)[:, 0] > 0)
    mean, variance = moments.mean.reshape(problem.n, -1), moments.variance.reshape(problem.n, -1).sum(axis=1)
    variance[variance <= _ROUNDING**2 * (1 + (mean**2).sum(axis=1))] = 0
    magnitude, shape, scores = (
        _outlier_map(mean[:, 0], variance) if is_map else _magnitude_shape(mean, variance, problem, request.seed)
    )
    cutoff = outlier_cutoff(scores)
    label = problem.data.per_member
    return FunctionalOutliers(
        outliers=np.flatnonzero(scores > cutoff),
        scores=label(scores, "score"),
        cutoff=cutoff,
        magnitude=label(magnitude, "magnitude"),
        shape=label(shape, "shape"),
        flat=problem.data.per_point(flat, "flat"),
        method=method,
        _local=pointwise,
        _kept=[] if kept is None else [kept],
    )


def mean_outlyingness(
    problem: CurveProblem, depth: Depth, directions: object, seed: int, typical: Floats | None
) -> Floats:
    """Each query's mean over the grid of a kind of outlyingness, or of the depth that one gives."""
    request = pointwise_request(problem, depth.outlyingness or depth, seed=seed, directions=directions)
    moments = Moments.empty(problem.m)
    with problem.backend.active():
        for span, local, is_flat in LocalOutlyingness(problem, request, typical, weighs_all=True).tiles(silent):
            values = 1 / (1 + np.abs(local)) if depth.outlyingness else local
            moments += moments_over_grid(problem.backend, values, problem.sample.weights[span] * ~is_flat, True)
    return moments.mean


def _pointing(problem: CurveProblem, span: slice, local: Array) -> Array:
    """(g, n d): the outlyingness times the unit vector from the least outlying curve, each channel over its spread."""
    if problem.d == 1:
        return local
    xp, is_known = library_of(local), ~np.isnan(local)[:, :, None]
    tile = xp.where(is_known, beside(local, problem.sample.data.tile(span)).swapaxes(0, 1), 0).astype(np.float64)
    centres = tile[xp.arange(len(tile)), xp.where(np.isnan(local), np.inf, local).argmin(axis=1)]
    offsets = (tile / 2 - centres[:, None] / 2) * is_known
    middle = (problem.n - 1 + (offsets == 0).sum(axis=1, keepdims=True)) // 2
    spreads = xp.take_along_axis(xp.sort(np.abs(offsets), axis=1), middle, axis=1)
    offsets = (offsets / xp.where(spreads > 0, spreads, 1)).clip(-MOST_OUTLYINGNESS, MOST_OUTLYINGNESS)
    lengths = np.sqrt((offsets * offsets).sum(axis=2))
    factors = xp.minimum(local, MOST_OUTLYINGNESS) / xp.where(lengths > 0, lengths, 1)
    return (offsets * factors[:, :, None]).reshape(len(tile), -1)


def _outlier_map(mean: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    variability, scores = np.sqrt(variance) / (1 + mean), np.zeros(len(mean))
    for term in (mean, variability):
        if (typical := fallback_scales(term[None])[0]) > 0:  # its median, unless that is 0
            scores = np.hypot(scores, term / typical)
    return mean, variability, scores


def _magnitude_shape(mean: Floats, variance: Floats, problem: CurveProblem, seed: int) -> tuple[Floats, Floats, Floats]:
    points = np.column_stack([mean, np.sqrt(variance)])
    offsets = deviations(points.T).T
    points = np.where(np.abs(offsets) > _ROUNDING, offsets, 0)
    points, scores = points[:, points.any(axis=0)], np.zeros(problem.n)
    if points.size:
        backend = problem.backend.name
        scores = FittedOutlyingness.of(Problem.of(points, backend), STAHEL_DONOHO.name, None, seed).outlyingness(
            points, backend
        )
    return mean[:, 0] if problem.d == 1 else np.linalg.norm(mean, axis=1), variance, scores
