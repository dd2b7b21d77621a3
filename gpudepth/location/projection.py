"""Outlyingness, and the projection depth that it gives."""

from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends import select_backend
from gpudepth.backends.base import LOCATIONS, SCALES, Backend, Found, Standardisation, relative_tolerance
from gpudepth.errors import InputError
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import one_of
from gpudepth.inputs.sample import Numbers, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.location.directions import Directions, choose_method
from gpudepth.location.results import OutlyingnessDetails
from gpudepth.progress import Report, progress_bar, silent

KINDS = ("stahel-donoho", "adjusted", "directional")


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
        "exact" for d = 1. "random" takes the least over `directions`, which is never below the exact depth.
        "auto" is exact where that is possible.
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


def projection_method(n: int, d: int, method: str, directions: object) -> str:
    """The method that `projection_depth` and `outlyingness` run."""
    return choose_method(method, directions, d=d, exact_up_to=1, auto_is_exact=d == 1)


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
    sample = Sample.checked(data, points)
    method = projection_method(len(sample.data), sample.data.width, method, directions)
    engine = select_backend(backend, sample.device)
    numbers = sample.read(engine.survey)
    frame = Frame.fit(numbers)
    search = Directions.of(directions, seed, frame)
    rule = standardisation(search.working, frame, location, scale)

    with progress_bar(progress, "projection depth") as report:
        if kind == KINDS[0]:
            found = engine.outlyingness(numbers, frame, search.working, rule, report)
        else:
            found = _two_sided(engine, numbers, frame, search.working, kind, report)

    has_direction = details and method == "random"
    return OutlyingnessDetails(
        depth=sample.like_input(found.depth, "depth"),
        outlyingness=sample.like_input(found.outlyingness, "outlyingness"),
        method=method,
        backend=engine.name,
        direction=sample.like_input(search.facing(found.sides), "direction") if has_direction else None,
    )


def standardisation(directions: Floats, frame: Frame, location: str = "median", scale: str = "mad") -> Standardisation:
    return Standardisation(location, scale, rounding_noise(directions, frame, location))


def rounding_noise(directions: Floats, frame: Frame, location: str = "median") -> Floats:
    """How far rounding can move each direction's location. The median of a line has no rounding."""
    d = directions.shape[-1]
    tolerance = relative_tolerance(d if location == "median" else max(d, 2))
    return np.asarray(4 * tolerance * (np.abs(directions) * frame.typical_size[..., None, :]).sum(axis=-1))


def _two_sided(engine: Backend, numbers: Numbers, frame: Frame, directions: Floats, kind: str, report: Report) -> Found:
    """With a scale on each side of the median."""
    found = engine.stack_outlyingness(
        Stack.of(numbers), directions[None], rounding_noise(directions, frame)[None], kind, report
    )
    return Found(1 / (1 + found.values[0]), found.sides[0], found.values[0])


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
