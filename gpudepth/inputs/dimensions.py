"""What the names and coordinates of an array's dimensions say: where its members lie, and what its grid is."""

import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError

_MEMBERS = re.compile(
    r"(ens(emble)?_?)?(members?(_id)?)?|reali[sz]ations?|number|runs?|samples?|curves?|chain|draw|trajector(y|ies)",
    re.IGNORECASE,
)
_TIME = re.compile(r"(valid_|lead_|date_?)?times?|t|dates?|days?|hours?|weeks?|months?|steps?", re.IGNORECASE)
_LEAD = re.compile(r"lead(_?times?)?|steps?|forecast_period", re.IGNORECASE)
_PLACE = re.compile(
    r"r?lat(itude)?|r?lon(gitude)?|[xyz]|p?lev(el)?|depth|height|altitude|pressure|wave_?(length|number)|freq(uency)?",
    re.IGNORECASE,
)
_THINGS = re.compile(r"(.*_)?(station|site|sensor|model|location|region|cell|node|id)s?", re.IGNORECASE)
_MOST_UNEVEN = 1.15  # the longest step over the shortest. Months are within it.


def names_members(dim: Hashable) -> bool:
    return bool(dim) and bool(_MEMBERS.fullmatch(str(dim)))


def member_dimensions(dims: Sequence[Hashable], option: str) -> tuple[Hashable, ...]:
    """Returns the dimensions along which the curves lie: those named like members, or else the first.

    A first dimension that is named like an axis of a grid is refused, with `option`, unless it is a time and the
    others are places: then each time has a profile or a field.
    """
    if named := tuple(dim for dim in dims if names_members(dim)):
        return named if set(named) == {"chain", "draw"} else named[:1]
    first, *others = map(str, dims)
    is_time, has_axis = _TIME.fullmatch(first), any(_PLACE.fullmatch(dim) or _TIME.fullmatch(dim) for dim in others)
    has_fields = is_time and has_axis and not any(map(_THINGS.fullmatch, others))
    if others and (is_time or _PLACE.fullmatch(first)) and not has_fields:
        raise InputError(f"the curves may lie along {' or '.join(map(repr, dims))}; name one with {option}")
    return (dims[0],)


def case_dimension(dims: Sequence[Hashable]) -> Hashable:
    """Returns the dimension along which forecasts lie: the first, or if that is a place or a lead time, a date's."""
    may_be = [dim for dim in dims if not _PLACE.fullmatch(str(dim)) and not _LEAD.fullmatch(str(dim))]
    for dim in may_be:
        if dim == dims[0] or _TIME.fullmatch(str(dim)):
            return dim
    raise InputError(f"the cases may lie along {' or '.join(map(repr, dims))}; name one with case_dim")


def _steps(dim: Hashable, points: NDArray[Any] | None) -> NDArray[Any] | None:
    """Returns the lengths of a coordinate's steps, if it places its points in order along an axis."""
    if points is None or len(points) < 2 or _THINGS.fullmatch(str(dim)) or names_members(dim):
        return None
    if points.dtype.kind not in "iufMm" and not hasattr(points[0], "calendar"):
        return None
    steps = np.diff(points.astype(np.float64) if points.dtype.kind in "iu" else points)
    return np.abs(steps) if (points[1:] > points[:-1]).all() or (points[1:] < points[:-1]).all() else None


def is_uneven(dim: Hashable, points: NDArray[Any] | None) -> bool:
    steps = _steps(dim, points)
    return steps is not None and bool(steps.max() > _MOST_UNEVEN * steps.min())


def coordinate_grid(
    axes: Sequence[tuple[Hashable, NDArray[Any] | None]], lengths: Sequence[int]
) -> list[NDArray[Any]] | None:
    """Returns the grid that an array's coordinates state, or None if its points weigh the same.

    The one axis of curves is their grid, as the header of a table is. The pixels of images weigh the same, unless an
    axis is uneven.
    """
    if not any(_steps(*axis) is not None if len(axes) == 1 else is_uneven(*axis) for axis in axes):
        return None
    return [
        np.arange(length) if points is None or _steps(dim, points) is None else points
        for (dim, points), length in zip(axes, lengths, strict=True)
    ]
