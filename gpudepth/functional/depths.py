"""The depths of curves and the kinds of outlyingness, by name."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Unpack

import numpy as np

from gpudepth.algorithms.curves.band import band_counts
from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError, warn_about_data
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.inclusion import inclusion_depths
from gpudepth.functional.modal import ADVICE_FOR_MANY_PAIRS, modal_depths
from gpudepth.functional.pointwise import grid_totals
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.diagnostics import are_mostly_tied, some_of
from gpudepth.location.halfspace import HALFSPACE
from gpudepth.location.methods import MethodRule, Options, check_time
from gpudepth.location.outlyingness import KINDS
from gpudepth.location.problem import Problem
from gpudepth.progress import Report
from gpudepth.regions.bagdistance import BAGDISTANCE
from gpudepth.typing import BindableOptions, CurveDepth, Distance


def _sorting_seconds(n: int, d: int, m: int) -> float:
    return 1e-8 * (n + m) * d


def _refuse_points(problem: Problem, request: Request, report: Report) -> Evaluation:
    raise InputError(f"{request.depth.title} ranks curves, not points")


@dataclass(frozen=True, kw_only=True, eq=False)
class RankDepth(Depth):
    """A depth of curves that is the mean over the grid of a formula in each value's rank."""

    evaluate: Callable[[Problem, Request, Report], Evaluation] = _refuse_points
    options: Options = field(default_factory=lambda: {"directions": None})
    """It takes `directions` and ignores them, as every depth does on a line."""
    most_columns: float = 1
    methods: Mapping[str, MethodRule] = field(default_factory=lambda: {"exact": MethodRule(seconds=_sorting_seconds)})


@dataclass(frozen=True, kw_only=True, eq=False)
class FunctionalDepth(Depth):
    """A depth of whole curves, which is no mean over the grid."""

    rank: Callable[[CurveProblem, Request, Report], Floats]
    """It returns the depth of each query."""
    diagnose_curves: Callable[[CurveProblem, Floats], None] = lambda problem, depths: None
    """It warns of depths that tell little."""
    methods: Mapping[str, MethodRule] = field(default_factory=lambda: {"exact": MethodRule(seconds=lambda n, d, m: 0)})
    """Nothing is computed at each grid point, so `rank` checks the time itself."""
    evaluate: Callable[[Problem, Request, Report], Evaluation] = _refuse_points
    options: Options = field(default_factory=lambda: {"directions": None})


def rank_formula(name: str) -> RankDepth:
    """Returns the depth for one channel that is the formula of that name in kernels/curves/rank_depths.cuh."""
    return RankDepth(name=name, univariate_formula=name)


def _mean_of_channels(name: str) -> RankDepth:
    """Returns the depth that is the mean of that formula over the channels."""
    return replace(rank_formula(name), most_columns=math.inf, is_mean_of_channels=True, takes_member_weights=True)


def _band_counts(problem: CurveProblem, report: Report) -> Arrays:
    return {"counts": band_counts(problem.backend, problem.sample, report)}


def _band_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    n, m = problem.n, problem.m
    seconds = n * m * (1e-8 + 1e-10 * problem.sample.data.size + 5e-12 * n)
    check_time(seconds, f"band depth of {m:,} curves among {n:,}", ADVICE_FOR_MANY_PAIRS, problem.backend)
    if problem.sample.omit:  # a curve with no value would lie in every band
        problem.require_observed(np.isfinite(grid_totals(problem, HALFSPACE.request(problem.n, 1), report).least))
    counts = np.empty(problem.m)
    for rows, part in problem.by_queries("bands", _band_counts, report):
        counts[rows] = part["counts"]
    return counts / math.comb(problem.n, 2)


def _diagnose_band(problem: CurveProblem, depths: Floats) -> None:
    if problem.sample.others is None and are_mostly_tied(some_of(depths)):
        cause = "most curves leave the band of every other pair somewhere, and so share the least band depth"
        warn_about_data(f"{cause}; modified band depth can rank them")


FRAIMAN_MUNIZ = replace(rank_formula("fraiman-muniz"), takes_member_weights=True)
MODIFIED_BAND = replace(_mean_of_channels("modified-band"), least_rows=lambda d: 2)
TOTAL_VARIATION = _mean_of_channels("total-variation")
EXTREMAL = FunctionalDepth(name="extremal", rank=extremal_depths, most_columns=1, univariate_formula="extremal")
MODAL = FunctionalDepth(
    name="modal", rank=modal_depths, options={"directions": None, "bandwidth": None}, takes_member_weights=True
)
INCLUSION = FunctionalDepth(
    name="inclusion", rank=inclusion_depths, options={"directions": None, "level": None}, takes_member_weights=True
)
BAND = FunctionalDepth(
    name="band",
    rank=_band_depths,
    most_columns=1,
    least_rows=lambda d: 2,
    depth_on_hull=lambda n, d: 2 / n,
    diagnose_curves=_diagnose_band,
)

CURVE_DEPTHS = DEPTHS | {
    depth.name: depth for depth in (FRAIMAN_MUNIZ, MODIFIED_BAND, BAND, EXTREMAL, TOTAL_VARIATION, MODAL, INCLUSION)
}
DISTANCES = KINDS | {BAGDISTANCE.name: BAGDISTANCE}

EPIGRAPH = _mean_of_channels("epigraph")
"""The share of the curves that are at or above a curve, which the outliergram uses."""


def declared(name: str, bound: Options | None = None) -> Depth:
    """Returns any depth or outlyingness of the package, with those options bound."""
    return (CURVE_DEPTHS | DISTANCES | {EPIGRAPH.name: EPIGRAPH})[name].with_options(**bound or {})


def depth_with(name: CurveDepth | Distance | BoundDepth, **options: Unpack[BindableOptions]) -> BoundDepth:
    """Returns a depth with its options bound, for any `depth=`.

    Parameters
    ----------
    name
        Any depth of points or of curves. For an estimator, also a kind of outlyingness.
    options
        Those of the depth's own function, such as `method`, `directions`, `scale` or `seed`. For curves, also
        `aggregate`, `alpha`, `bandwidth` and `level`.

    Returns
    -------
    A `BoundDepth`.

    Examples
    --------
    >>> from gpudepth import functional_depth
    >>> by_quartiles = depth_with("projection", scale="iqr")
    >>> functional_depth([[1, 1], [2, 2], [3, 3], [4, 4], [9, 9]], depth=by_quartiles).round(2)
    array([0.5 , 0.67, 1.  , 0.67, 0.25])
    """
    return depth_named(name, CURVE_DEPTHS | DISTANCES, "name").with_options(**options).as_value()
