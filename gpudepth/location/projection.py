"""Outlyingness, and the projection depth that it gives."""

from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.backends import select_backend
from gpudepth.backends.base import LOCATIONS, SCALES, Found, Standardisation, relative_tolerance
from gpudepth.backends.twins.lists import distances
from gpudepth.backends.twins.projecting import project
from gpudepth.errors import InputError
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.stack import Stack
from gpudepth.location.cones import critical_directions
from gpudepth.location.diagnostics import warn_if_scale_is_zero, warn_if_wild
from gpudepth.location.directions import Directions
from gpudepth.location.methods import check_exact, choose_method
from gpudepth.location.problem import Problem
from gpudepth.location.refined import own_directions
from gpudepth.location.results import OutlyingnessDetails
from gpudepth.progress import Report, part_of, progress_bar, silent

KINDS = ("stahel-donoho", "adjusted", "directional")
_ROBUST = (KINDS[0], "median", "mad")
_FARTHEST_FOR_EXACT = 1e10  # in working coordinates; a farther row makes cones that are thinner than floats can tell
_TOO_FAR = "method='refined' is used, as exact projection depth"


def outlyingness(
    data: Any,
    points: Any = None,
    *,
    kind: str = "stahel-donoho",
    method: str = "auto",
    directions: Any = None,
    location: str = "median",
    scale: str = "mad",
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """The greatest |projection - location| / scale of each point, over directions.

    Where a direction's scale is 0, the ratio is 0 at the location and infinite off it.

    Parameters
    ----------
    kind
        "stahel-donoho" has one scale. For skewed data, the other two have a scale on each side of the median:
        "adjusted" the whisker of the adjusted boxplot, and "directional" an M-scale of that half of the data.
    data, points, method, directions, location, scale, backend, seed, progress, details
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
    if one_of("kind", kind, KINDS) != KINDS[0] and (location, scale) != ("median", "mad"):
        raise InputError(f"location and scale have no use with kind={kind!r}, which has its own")
    found = _search(data, points, kind, method, directions, location, scale, backend, seed, progress, details)
    return found if details else found.outlyingness


def projection_depth(
    data: Any,
    points: Any = None,
    *,
    method: str = "auto",
    directions: Any = None,
    location: str = "median",
    scale: str = "mad",
    backend: str = "auto",
    seed: int = 0,
    progress: bool = False,
    details: bool = False,
) -> Any:
    """1 / (1 + outlyingness) of each point.

    Parameters
    ----------
    data, points, directions, backend, seed, progress
        As for `halfspace_depth`.
    method
        As for `halfspace_depth`. Above one dimension, "exact" and "refined" are for the median and the MAD, and "exact"
        is for small samples.
    location
        "median" or "mean".
    scale
        "mad", the median distance from the median, with no 1.4826 factor; "std", the standard deviation
        with n - 1; "iqr", the interquartile range; or "aad", the mean distance from the median.
    details
        Whether to return an `OutlyingnessDetails`. Its direction points from the location towards the query.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> projection_depth([7, 0, 1, 3], [2, 5])
    array([1.        , 0.33333333])

    References
    ----------
    Zuo (2003), Projection-based depth functions and associated medians.
    """
    found = _search(data, points, KINDS[0], method, directions, location, scale, backend, seed, progress, details)
    return found if details else found.depth


def _search(
    data: Any,
    points: Any,
    kind: str,
    method: str,
    directions: Any,
    location: str,
    scale: str,
    backend: str,
    seed: int,
    progress: bool,
    details: bool,
) -> OutlyingnessDetails:
    one_of("location", location, LOCATIONS)
    one_of("scale", scale, SCALES)
    seed = whole_number("seed", seed, 0)
    problem, rule = Problem.of(data, backend, points), (kind, location, scale)
    if problem.d > 1 and rule != _ROBUST:
        if method in ("exact", "refined"):
            raise InputError(
                f"with several columns, method={method!r} is for the median and the MAD; use method='random'"
            )
        method = "random" if method == "auto" else method
    method, label = choose_method("projection", problem.n, problem.d, method, directions), problem.sample.like_input
    if method == "exact" and problem.d > 1 and warn_if_wild(problem, _TOO_FAR, _FARTHEST_FOR_EXACT):
        method = "refined"
    directions = problem.sample.by_columns(directions, "directions")
    with progress_bar(progress, "projection depth") as report:
        found, facing = greatest_ratios(problem, method, directions, seed, report, rule=rule, details=details)
    if scale in ("mad", "iqr"):
        warn_if_scale_is_zero(problem.numbers, problem.frame, problem.n, kind, found.outlyingness)
    return OutlyingnessDetails(
        depth=label(found.depth, "depth"),
        outlyingness=label(found.outlyingness, "outlyingness"),
        method=method,
        backend=problem.engine.name,
        direction=None if facing is None else label(facing, "direction"),
    )


def greatest_ratios(
    problem: Problem, method: str, directions: object, seed: int, report: Report, *,
    rule: tuple[str, str, str] = _ROBUST, details: bool = False,
) -> tuple[Found, Floats | None]:  # fmt: skip
    """`rule` is the kind, the location and the scale. With `details`, a search also gives each query's direction."""
    engine, numbers, frame = problem.engine, problem.numbers, problem.frame
    search, is_refined = search_directions(problem, method, directions, seed), method == "refined" and problem.d > 1
    if rule[0] == KINDS[0]:
        standards, own_report = standardisation(search.working, frame, *rule[1:]), part_of(report, 1 - 0.9 * is_refined)
        found = engine.outlyingness(numbers, frame, search.working, standards, own_report)
    else:
        noises = rounding_noise(search.working, frame)
        both = engine.stack_outlyingness(problem.stack, search.working[None], noises[None], rule[0], report)
        found = Found(1 / (1 + both.values[0]), both.sides[0], both.values[0])
    facing = search.facing(found.sides) if details and method != "exact" else None
    if not is_refined or not problem.m:
        return found, facing
    own, first = own_directions(problem, "projection", None, part_of(report, 0.9)), to_host(found.outlyingness)
    own_rule = standardisation(own.working, frame)
    medians, mads = engine.standards(numbers, frame, own.working, own_rule, silent)
    values, tolerances = project(frame.rows(numbers.queries).T, own.working.T)
    scales = np.column_stack([medians, mads, mads])
    second = distances(values[:, None], tolerances[:, None], scales, own_rule.noise)[:, 0]
    if facing is not None:
        facing = np.where((second > first)[:, None], own.reported * np.where(values < medians, -1, 1)[:, None], facing)
    return Found(1 / (1 + np.maximum(first, second)), outlyingness=np.maximum(first, second)), facing


def search_directions(problem: Problem, method: str, directions: object, seed: int) -> Directions:
    if method != "exact" or problem.d == 1:
        return Directions.of(directions, seed, problem.frame)
    check_exact("projection", problem.n, problem.d, problem.m)
    return Directions.in_frame(critical_directions(problem), problem.frame)


def standardisation(directions: Floats, frame: Frame, location: str = "median", scale: str = "mad") -> Standardisation:
    return Standardisation(location, scale, rounding_noise(directions, frame, location))


def rounding_noise(directions: Floats, frame: Frame, location: str = "median") -> Floats:
    """How far rounding can move each direction's location. The median of a line has no rounding."""
    d = directions.shape[-1]
    tolerance = relative_tolerance(d if location == "median" else max(d, 2))
    return np.asarray(4 * tolerance * (np.abs(directions) * frame.typical_size[..., None, :]).sum(axis=-1))


def medcouple(values: Any, *, backend: str = "auto") -> float:
    """A robust skewness in [-1, 1], in O(n log n): the median of (a - b) / (a + b) over all pairs of a distance a above
    the median and a distance b below it.

    Examples
    --------
    >>> round(medcouple([1, 5, 5, 5, 7, 11]), 12)
    0.1

    References
    ----------
    Brys, Hubert and Struyf (2004), A robust measure of skewness.
    """
    sample = Sample.checked(values)
    if sample.data.width != 1:
        raise InputError(f"medcouple takes one column of values, not {sample.data.width}")
    engine = select_backend(backend, sample.device)
    stack = Stack.of(sample.read(engine.survey).among_data(np.array([0])))
    return float(
        engine.stack_outlyingness(stack, np.ones((1, 1, 1)), np.zeros((1, 1)), "adjusted", silent).standards[0, 0, 3]
    )
