"""Outlying curves, and where they are outlying."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Unpack, get_args

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, to_host
from gpudepth.display import figure, summarised
from gpudepth.functional.combined import Combined
from gpudepth.functional.default_rule import DEFAULT_RULE, default_scores
from gpudepth.functional.depths import DISTANCES
from gpudepth.functional.detection.reasons import Names
from gpudepth.functional.kept import KeptCurves
from gpudepth.functional.local import LocalOutlyingness, typical_and_least_scales
from gpudepth.functional.muod import Muod
from gpudepth.functional.outlier_maps import MagnitudeShape, OutlierMap
from gpudepth.functional.outlier_rule import OutlierRule
from gpudepth.functional.outliergram import Outliergram
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveOptions, CurveProblem, open_curves
from gpudepth.inputs.options import checked_seed, one_of
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Request
from gpudepth.location.depths import depth_named
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, Axes, Dataset, GridOptions, OutlierMethod, OutlierStyle, Result, Seed

_RULES: dict[str, type[OutlierRule]] = {
    "magnitude-shape": MagnitudeShape,
    "combined": Combined,
    "outliergram": Outliergram,
    "muod": Muod,
}


@summarised
@dataclass(frozen=True, eq=False)
class FunctionalOutliers(Stored):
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
        channels it is the length of a mean vector. For "auto" and "combined" it is the score of the level, for
        "outliergram" the modified epigraph index, and for "muod" the index of magnitude.
    shape
        (n,): how much the local outlyingness varies over the grid. For "auto" and "combined" it is the greatest of the
        other scores, for "outliergram" the modified band depth, and for "muod" the index of shape.
    flat
        True at each grid point that got no weight, because all the curves, or all but one or two, are equal there.
        "auto" leaves out no such point.
    method
        As it was given.
    kinds
        (n,) texts: why each curve was flagged, such as "spike, roughness", the strongest reason first. For "auto" it is
        the reason that `find_outliers` gives. Empty for a curve that was not.
    kind_scores
        For each kind, or each view of "auto", the (n,) scores that are compared with the cutoff.
    """

    outliers: Integers
    scores: Result
    cutoff: float
    magnitude: Result
    shape: Result
    flat: Result
    method: str
    kinds: Result = field(repr=False)
    kind_scores: dict[str, Result] = field(repr=False)
    _curves: KeptCurves = field(repr=False)
    _outlyingness: BoundDepth = field(repr=False)
    """The kind of the local outlyingness, with its directions and its seed."""
    _typical_scales: Floats | None = field(repr=False)
    _least_scales: Floats | None = field(default=None, repr=False)

    @cached_property
    def local(self) -> Any:
        """`(n, *grid)`: the outlyingness at each grid point; 0 at a flat one, NaN where it is missing or left out.

        It is computed from the curves when it is first asked for. `to_dataset` has it with its sign.
        """
        local = self._local_outlyingness()
        return local.problem.data.per_member(local.table(), "local")

    def local_rows(self, rows: Integers) -> Floats:
        """Returns `local` for some rows, as (rows, T) on the host, without holding it for all."""
        return to_host(self._local_outlyingness().table(rows))

    def _local_outlyingness(self) -> LocalOutlyingness:
        problem = self._curves.problem()
        request = pointwise_request(problem, depth_named(self._outlyingness, DISTANCES))
        return LocalOutlyingness(problem, request, self._typical_scales, least=self._least_scales)

    def to_dataset(self) -> Dataset:
        """Returns the outcome as an xarray Dataset, with the curves' coordinates. It can be saved as NetCDF.

        There `local` has a sign if the curves have one channel: it is negative where a curve is too low.
        """
        local, count = self._local_outlyingness(), len(self.scores)
        variables = {
            "outlier": np.isin(np.arange(count), self.outliers),
            "score": self.scores,
            **{name: getattr(self, name) for name in ("kinds", "magnitude", "shape", "flat")},
            "local": to_host(local.table(is_signed=True)).reshape(count, *local.problem.sample.data.domain),
        }
        return self._curves.layout.for_results.dataset(variables, {"outlier_rule": self.method, "cutoff": self.cutoff})

    def plot(self, ax: Axes | None = None, **options: Unpack[OutlierStyle]) -> Axes:
        """Draws it with `gpudepth.plot.outlier_map`, and returns the axes."""
        return figure("outlier_map", self, ax, options)


def functional_outliers(
    curves: ArrayLike,
    *,
    method: OutlierMethod = "auto",
    directions: int | ArrayLike | None = None,
    seed: Seed = 0,
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> FunctionalOutliers:
    """Finds the curves that are far from the others all along, or somewhere, or in shape.

    Parameters
    ----------
    curves, progress
        As for `functional_depth`.
    method
        "auto" gives the verdicts of `find_outliers`, which flags 1% of clean curves at most. The others are the
        functional outlier map of "directional", "adjusted" or "stahel-donoho" outlyingness, or of "bagdistance";
        "magnitude-shape"; "outliergram"; "muod"; and "combined", of level, shape, spikes and roughness.
    directions
        Of the search for the outlyingness at each grid point, for curves with several channels.
    seed
        Of that search, and of the filters of "auto".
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
    video. Dai and Genton (2018), Multivariate functional data visualization and outlier detection. Arribas-Gil and
    Romo (2014), Shape outlier detection and visualization for functional data. Azcorra and others (2018), Unsupervised
    scalable statistical method for identifying influential users in online social networks.
    """
    one_of("method", method, get_args(OutlierMethod))
    with open_curves(curves, None, CurveOptions.of(options, progress=progress)) as problem:
        problem.require_several()
        return outliers_of(problem, method, directions, checked_seed(seed), Names.of(problem))


def outliers_of(problem: CurveProblem, method: str, directions: object, seed: int, names: Names) -> FunctionalOutliers:
    """Returns what `functional_outliers` does. The default rule gives its reasons in those names."""
    request = _local_request(problem, method, directions, seed)
    if method == DEFAULT_RULE:
        found, is_flagged, kinds = default_scores(problem, seed, names)
        state: Arrays = {"flat": np.zeros(problem.sample.data.size, bool)}
    else:
        with problem.progress_bar("functional outliers") as report:
            state, found, _ = outlier_rule(method, request).run(problem, report)
        is_flagged, kinds = found.is_flagged, found.kinds()
    if "typical" not in state:  # some rules have read the sample that gives these scales
        state["typical"], state["least"] = typical_and_least_scales(problem.sampled_values())
    label = problem.data.per_member
    return FunctionalOutliers(
        outliers=np.flatnonzero(is_flagged),
        scores=label(found.scores, "score"),
        cutoff=found.cutoff,
        magnitude=label(found.magnitude, "magnitude"),
        shape=label(found.shape, "shape"),
        flat=problem.data.per_point(state["flat"], "flat"),
        method=method,
        kinds=label(kinds, "kinds"),
        kind_scores={kind: label(scores, kind) for kind, scores in found.by_kind.items()},
        _curves=KeptCurves.of(problem),
        _outlyingness=request.depth.as_value(),
        _typical_scales=state["typical"],
        _least_scales=state["least"],
    )


def local_outlyingness(problem: CurveProblem, method: str, directions: object, seed: Seed) -> LocalOutlyingness:
    """Returns the outlyingness at each grid point that goes with a rule. The curves' weights play no part."""
    request = _local_request(problem, method, directions, seed)
    typical, least = typical_and_least_scales(problem.sampled_values())
    return LocalOutlyingness(problem.without_member_weights(), request, typical, least=least)


def _local_request(problem: CurveProblem, method: str, directions: object, seed: Seed) -> Request:
    """Returns an outlier map's own kind of outlyingness; directional for the default rule; or else Stahel-Donoho's."""
    kind = DISTANCES.get("directional" if method == DEFAULT_RULE else method, STAHEL_DONOHO)
    return pointwise_request(problem.without_member_weights(), kind, seed=seed, directions=directions)


def outlier_rule(method: str, request: Request) -> OutlierRule:
    """Returns the rule of that name."""
    return _RULES.get(method, OutlierMap)(request)
