"""The kinds of outlyingness over directions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.ratios import stack_max_over_directions
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES, Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.algorithms.outlyingness.numpy_form import standardized_distances
from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.arrays import Arrays, to_host
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of
from gpudepth.inputs.stack import Stack
from gpudepth.location.cones import critical_directions
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Reduction, Request
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_scale_is_zero, wild_value
from gpudepth.location.directions import Directions, stack_directions
from gpudepth.location.methods import MethodRule, Options, bounded, is_searchable, never, up_to_rows
from gpudepth.location.own_estimators import by_own_estimators, outlyingness_on_lines
from gpudepth.location.problem import Problem
from gpudepth.location.refined import is_quick_to_refine, outlying_directions, refining_seconds, shared_directions
from gpudepth.location.results import OutlyingnessDetails
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report, part_of, silent
from gpudepth.typing import ArrayLike, Estimator, GroupKeys, Kind, Location, Method, NanPolicy, Result, Scale, Seed

_FARTHEST_FOR_EXACT = 1e10  # in working coordinates; a farther row makes cones that are thinner than floats can tell
_ROBUST = {"location": "median", "scale": "mad"}


@depth_function(OutlyingnessDetails)
def outlyingness(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    kind: Kind = "stahel-donoho",
    method: Method = "auto",
    directions: int | ArrayLike | None = None,
    location: Location | Estimator = "median",
    scale: Scale | Estimator = "mad",
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The greatest `|projection - location| / scale` of each point, over directions.

    Where a direction's scale is 0, the ratio is 0 at the location and infinite off it.

    Parameters
    ----------
    kind
        "stahel-donoho" has one scale. For skewed data, the other two have a scale on each side of the median:
        "adjusted" the whisker of the adjusted boxplot, and "directional" an M-scale of that half of the data.
    data, points, method, directions, location, scale, by, nan_policy, backend, seed, progress, details
        As for `projection_depth`.

    Returns
    -------
    (m,) float64, 0 or more. Over random directions it is never above the exact value.

    Examples
    --------
    >>> outlyingness([1, 2, 3, 4, 100])
    array([ 2.,  1.,  0.,  1., 97.])

    References
    ----------
    Donoho and Gasko (1992), Breakdown properties of location estimates based on halfspace depth and
    projected outlyingness. Brys, Hubert and Rousseeuw (2005), A robustification of independent component analysis.
    Rousseeuw, Raymaekers and Hubert (2018), A measure of directional outlyingness.
    """
    depth = KINDS[one_of("kind", kind, KINDS)]
    estimators = {"location": location, "scale": scale}
    if depth is not STAHEL_DONOHO:
        if estimators != _ROBUST:
            raise InputError(f"location and scale have no use with kind={kind!r}, which has its own")
        estimators = {}
    return depth.run(
        data,
        points,
        method=method,
        directions=directions,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
        **estimators,
    )


def search_directions(problem: Problem, method: str, directions: object, seed: int) -> Directions:
    """Returns the directions that all the queries share. For the exact method, no other gives a greater ratio."""
    if method != "exact" or problem.d == 1:
        return shared_directions(problem, method, directions, seed, is_projection=True)
    return Directions.from_working(critical_directions(problem), problem.coordinates)


def _is_beyond_exact(problem: Problem, request: Request) -> bool:
    return request.method == "exact" and problem.d > 1 and wild_value(problem, _FARTHEST_FOR_EXACT) is not None


def _named_estimators(options: Options) -> tuple[str, str] | None:
    """Returns the names of the location and the scale, or None if either is a caller's own function."""
    if callable(options["location"]) or callable(options["scale"]):
        return None
    return one_of("location", options["location"], LOCATIONS), one_of("scale", options["scale"], SCALES)


def _with_one_scale(problem: Problem, request: Request, report: Report) -> Evaluation:
    method = request.method
    names = _named_estimators(request.options)
    if names and _is_beyond_exact(problem, request):
        if request.depth.chosen("method") == "exact":
            refuse_if_wild(problem, f"exact {request.depth.title}", "use method='refined'", _FARTHEST_FOR_EXACT)
        method = "refined"
    search = search_directions(problem, method, request.options["directions"], request.seed)
    if names is None:
        return by_own_estimators(problem, request, search, report)
    is_refined = method == "refined" and problem.d > 1 and problem.m > 0
    estimators = Estimators.of(search.working, problem.coordinates, *names)
    shared_report = part_of(report, 0.1) if is_refined else report
    ratios = max_over_directions(
        problem.backend, problem.checked, problem.coordinates, search.working, estimators, shared_report
    )
    facing = search.facing(ratios.sides) if request.details and method != "exact" else None
    shared = Evaluation(ratios.depth, ratios.outlyingness, facing, method=method)
    return _refined_further(problem, shared, part_of(report, 0.9)) if is_refined else shared


def _refined_further(problem: Problem, shared: Evaluation, report: Report) -> Evaluation:
    """Returns the outlyingness on shared directions, raised by a search for each query's own direction."""
    backend, checked, coordinates = problem.backend, problem.checked, problem.coordinates
    refined = outlying_directions(problem, report)
    estimators = Estimators.of(refined.working, coordinates)
    medians, mads = fit_location_scale(backend, checked, coordinates, refined.working, estimators, silent)
    values, tolerances = project(coordinates.rows(checked.queries).T, refined.working.T)
    scales = np.column_stack([medians, mads, mads])
    own = standardized_distances(values[:, None], tolerances[:, None], scales, estimators.tolerances)[:, 0]
    before = to_host(shared.outlyingness)
    facing = shared.direction
    if facing is not None:
        outwards = refined.reported * np.where(values < medians, -1, 1)[:, None]
        facing = np.where((own > before)[:, None], outwards, facing)
    return replace(Evaluation.of_outlyingness(np.maximum(before, own), facing), method="refined")


def _fit_one_scale(problem: Problem, request: Request) -> Arrays | None:
    """Returns the directions that all queries share, with the location, the scale and the tolerance of each."""
    backend, checked, coordinates = problem.backend, problem.checked, problem.coordinates
    names = _named_estimators(request.options)
    if names is None or _is_beyond_exact(problem, request):
        return None
    directions = search_directions(problem, request.method, request.options["directions"], request.seed).working
    estimators = Estimators.of(directions, coordinates, *names)
    estimates = fit_location_scale(backend, checked, coordinates, directions, estimators, silent)
    arrays = {"directions": directions, "estimates": estimates, "tolerances": estimators.tolerances}
    return {name: backend.keep(values) for name, values in arrays.items()}


def _score_one_scale(problem: Problem, request: Request, fitted: Arrays) -> Evaluation:
    options = request.options
    estimators = Estimators(options["location"], options["scale"], fitted["tolerances"], fitted["estimates"])
    without_rows = replace(problem.checked, data=problem.checked.queries, points=None)
    ratios = max_over_directions(
        problem.backend, without_rows, problem.coordinates, fitted["directions"], estimators, silent
    )
    shared = Evaluation(ratios.depth, ratios.outlyingness)
    return _refined_further(problem, shared, silent) if request.method == "refined" and problem.d > 1 else shared


def _with_two_scales(kind: str, problem: Problem, request: Request, report: Report) -> Evaluation:
    search = search_directions(problem, request.method, request.options["directions"], request.seed)
    directions = StackDirections(search.working[None])
    ratios = stack_max_over_directions(problem.backend, problem.stack, directions, kind, report)
    facing = search.facing(ratios.sides[0]) if request.details and request.method != "exact" else None
    return Evaluation.of_outlyingness(to_host(ratios.outlyingness)[0], facing)


def _evaluate_stack(
    kind: str, stack: Stack, backend: Backend, request: Request, report: Report
) -> PointwiseValues | None:
    if request.method != "random":
        return None
    directions = stack_directions(request.options["directions"], request.seed, stack)
    ratios = stack_max_over_directions(backend, stack, directions, kind, report)
    values = ratios.outlyingness if request.depth.is_outlyingness else 1 / (1 + ratios.outlyingness)
    return PointwiseValues(values, ratios.has_zero_scale)


def _diagnose(kind: str, problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    if request.options.get("scale", "mad") in ("mad", "iqr"):
        warn_if_scale_is_zero(problem, n, kind, evaluation.outlyingness)


def _exact_seconds(n: int, d: int, m: int) -> float:
    rank = max(1, min(d, n - 1, 40))
    return 0.0 if d == 1 else bounded(n ** (rank - 1) * 4**rank) * (4e-4 + 1e-6 * n + 1e-9 * m)


def _needs_median_and_mad(options: Options, d: int) -> str | None:
    if d == 1 or all(options.get(name) == choice for name, choice in _ROBUST.items()):
        return None
    return "with several columns, method={method} is for the median and the MAD; use method='adaptive' or 'random'"


def _kind(name: str, evaluate: Callable[[Problem, Request, Report], Evaluation], options: Options) -> Depth:
    return Depth(
        name=name,
        evaluate=evaluate,
        value_name="outlyingness",
        options={"directions": None, **options},
        methods={
            "exact": MethodRule(
                is_automatic=up_to_rows(500, 18, 0),
                is_automatic_on_grid=up_to_rows(0),
                seconds=_exact_seconds,
                refusal=_needs_median_and_mad,
                has_costly_setup=True,
            ),
            "refined": MethodRule(
                is_automatic=is_quick_to_refine,
                seconds=refining_seconds,
                is_automatic_on_grid=never,
                refusal=_needs_median_and_mad,
            ),
            "adaptive": MethodRule(is_automatic=is_searchable, is_automatic_on_grid=never, has_costly_setup=True),
            "random": MethodRule(has_costly_setup=True),
        },
        instead_of_exact="method='refined' or 'random' gives an upper bound",
        on_flat=OnFlat.FEWER_COLUMNS,
        diagnose=partial(_diagnose, name),
        evaluate_stack=partial(_evaluate_stack, name),
        univariate_formula=name,
    )


STAHEL_DONOHO = replace(
    _kind("stahel-donoho", _with_one_scale, _ROBUST),
    by_direction=Reduction.GREATEST_RATIO,
    on_lines=outlyingness_on_lines,
    fit=_fit_one_scale,
    score=_score_one_scale,
)
ADJUSTED = _kind("adjusted", partial(_with_two_scales, "adjusted"), {})
DIRECTIONAL = _kind("directional", partial(_with_two_scales, "directional"), {})
KINDS = {kind.name: kind for kind in (STAHEL_DONOHO, ADJUSTED, DIRECTIONAL)}
