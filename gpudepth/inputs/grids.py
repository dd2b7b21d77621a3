"""The grid of curves, and what each of its points weighs."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Mask, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array, exceeds_float64
from gpudepth.inputs.curve_containers import Container, is_fdata
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.dimensions import coordinate_grid, is_uneven
from gpudepth.inputs.labels import column_names, is_data_frame, is_pandas_frame, is_xarray, label_points
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.statement import StatedAxis
from gpudepth.pickles import Stored

_SINGLE_ROUNDING = 2.0**-23
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(\d\d){0,4}")


@dataclass(frozen=True)
class Axis(Stored):
    """An axis of the grid, as pictures show it."""

    name: str
    points: NDArray[Any]
    """Numbers, dates or names."""
    zone: tzinfo | None = None
    """The zone in which dates are shown. They are held in UTC."""
    holds_names: bool = False
    """Whether they stay names even if they look like numbers."""


def checked_axes(grid: Any, container: Container) -> list[NDArray[Any]] | None:
    """Returns the points along each axis of the domain, as numbers or dates."""
    if grid is None and is_fdata(container.original):
        grid = tuple(container.original.grid_points)
    if grid is None:
        return None
    domain = container.curves.domain
    is_several = isinstance(grid, list | tuple) and all(isinstance(axis, str) or np.ndim(axis) for axis in grid)
    if is_several and all(isinstance(axis, str) for axis in grid):
        is_several = as_times(grid, "grid") is None  # the names of coordinates, or else dates
    given = list(grid) if is_several or (len(domain) > 1 and np.ndim(grid) == 2) else [grid]
    if len(given) != len(domain):
        raise InputError(f"grid must hold the points of {len(domain)} axes, one array each, not of {len(given)}")
    names = ["grid"] if len(domain) == 1 else [f"grid[{k}]" for k in range(len(domain))]
    return [_checked_axis(name, axis, k, container) for k, (name, axis) in enumerate(zip(names, given, strict=True))]


def stated_axes(container: Container) -> list[NDArray[Any]] | None:
    """Returns the grid that the curves' own labels state, or None if its points weigh the same.

    The labels of a table state a grid only if they are unevenly spaced.
    """
    domain = container.curves.domain
    stated = container.statement.axes[: len(domain)]
    axes = [(axis.dim or "", _stated_points(axis)) for axis in stated]
    if len(axes) < len(domain) or (stated[0].dim is None and not any(is_uneven(*axis) for axis in axes)):
        return None
    if (grid := coordinate_grid(axes, domain)) is None:
        return None
    return [points if points.dtype.kind != "O" else (points - points[0]).astype("m8[us]") for points in grid]


def _stated_points(axis: StatedAxis) -> NDArray[Any] | None:
    """Returns the labels as numbers or times. Dates in digits, such as 202301, are no distances."""
    if axis.labels is None or not (isinstance(axis.labels, tuple) or axis.labels.nlevels == 1):  # type: ignore[attr-defined]
        return None
    if isinstance(axis.labels[0], str) and not axis.labels[0][-1:].isdigit():
        return None
    if all(_DATE_IN_DIGITS.fullmatch(str(label)) for label in axis.labels):
        return None
    if isinstance(axis.labels[0], str):
        with suppress(InputError):  # dates among other names are names too
            if (dates := as_times(list(axis.labels), "grid")) is not None:
                return dates
    return label_points(axis.labels)


def _checked_axis(name: str, axis: Any, place: int, container: Container) -> NDArray[Any]:
    length = container.curves.domain[place]
    if isinstance(axis, str):
        if not is_xarray(container.original) or axis not in container.original.coords:
            raise InputError(f"{name} is {axis!r}, but curves has no coordinate of that name")
        axis = container.original[axis]
    axis = container.along_grid(axis, name, slice(place, place + 1))
    if (points := as_times(axis, name)) is None:
        points = to_host(as_array(axis, name))
        points = points if points.dtype.kind in "iu" and exceeds_float64(points) else finite_floats(name, points)
    if points.shape != (length,):
        raise InputError(f"{name} must have one value for each of the {length} grid points, not shape {points.shape}")
    is_onward = points[1:] > points[:-1] if points[-1] > points[0] else points[1:] < points[:-1]
    if not is_onward.all():
        turn = int(is_onward.argmin()) + 1
        raise InputError(
            f"{name} must rise or fall all the way, but has {points[turn]} after {points[turn - 1]}, at index {turn}"
        )
    return points


def point_weights(axes: list[NDArray[Any]] | None, given: Any, mask: Any, container: Container) -> Floats:
    """Returns (T,) weights up to 1: the trapezoid rule or equal weights, times those given, less the mask."""
    if axes is None and given is None and mask is None:
        return np.broadcast_to(1.0, container.curves.size)
    weights = np.ones(()) if axes is None else reduce(np.multiply.outer, map(_trapezoids, axes))
    if given is not None:
        given = finite_floats("grid_weights", _over_domain("grid_weights", given, container))
        given = np.where(given > -_SINGLE_ROUNDING * given.max(), np.abs(given), given)  # a pole's cosine, in float32
        if (given < 0).any():
            place = tuple(np.argwhere(given < 0)[0].tolist())
            raise InputError(f"grid_weights has the negative value {given[place]} at index {place}")
        weights = weights * (given / (given.max() or 1))
    if mask is not None:
        mask = _over_domain("mask", mask, container)
        if mask.dtype.kind != "b" and not np.isin(mask, (0, 1)).all():
            raise InputError("mask must be True or False at each grid point; grid_weights takes other numbers")
        weights = np.where(mask, 0.0, weights)
    if not weights.any():
        raise InputError("no grid point has any weight; mask is True at the points to leave out")
    return np.broadcast_to(weights / weights.max(), container.curves.domain).reshape(-1)


def weightless_points(weights: Floats, mask: Any, container: Container) -> Mask | None:
    """Returns which of the (T,) grid points weigh 0 though they are not masked, or None if there is no such point."""
    if weights.all():
        return None
    is_weightless = weights.reshape(container.curves.domain) == 0
    if mask is not None:
        is_weightless &= _over_domain("mask", mask, container) == 0
    return is_weightless.ravel() if is_weightless.any() else None


def _trapezoids(points: NDArray[Any]) -> Floats:
    if len(points) == 1:
        return np.ones(1)
    if points.dtype.kind == "f":
        gaps = np.abs(np.diff(points / 2))
    else:  # a gap may be too long for a signed integer, but not for an unsigned one
        whole = points.astype(np.int64).view(np.uint64)
        gaps = (np.diff(whole) if points[-1] > points[0] else whole[:-1] - whole[1:]).astype(np.float64)
    gaps /= gaps.max()
    if gaps.min() > 1 - 1e-9:  # even but for rounding, which would split curves of equal depth
        gaps[:] = 1
    return np.asarray(np.append(gaps, 0) + np.append(0, gaps))


def _over_domain(name: str, value: Any, container: Container) -> NDArray[Any]:
    """Returns an array that broadcasts to the domain. A DataArray is matched by the names of its dimensions."""
    domain = container.curves.domain
    dims = tuple(axis.dim for axis in container.statement.axes[: len(domain)])
    if is_xarray(value) and dims and None not in dims:
        if strangers := [dim for dim in value.dims if dim not in dims]:
            raise InputError(f"{name} has the dimension {strangers[0]!r}, which is not among the grid's {dims}")
        value = value.expand_dims([dim for dim in dims if dim not in value.dims]).transpose(*dims)
    array = to_host(as_array(container.along_grid(value, name), name))
    if array.ndim != len(domain) or any(
        length not in (1, full) for length, full in zip(array.shape, domain, strict=True)
    ):
        raise InputError(f"{name} must have the grid's shape {domain}, or 1 in place of a length, not {array.shape}")
    return array


def picture_axes(axes: list[NDArray[Any]] | None, container: Container, zone: tzinfo | None = None) -> list[Axis]:
    """Returns the grid if there is one; otherwise the container's own labels, or the points' numbers."""
    original, labelled = container.original, []
    for k, length in enumerate(container.curves.domain):
        name, points = "", np.arange(length)
        if is_xarray(original):
            name, points = str(original.dims[1 + k]), original[original.dims[1 + k]].values
        elif is_pandas_frame(original):
            name, points = str(original.columns.name or ""), original.columns.to_numpy()
        elif is_data_frame(original) and (names := column_names(original)):
            points = np.array(names)
        own_zone = getattr(points[0], "tzinfo", None) if len(points) else None
        labelled.append(Axis(name, points if axes is None else axes[k], zone or own_zone))
    return labelled


def zone_of(grid: Any) -> tzinfo | None:
    """Returns the time zone of a grid of dates, if they have one."""
    first = grid[0] if isinstance(grid, list | tuple) and grid else None
    zone = getattr(getattr(grid, "dtype", None), "tz", None) or getattr(first, "tzinfo", None)
    return zone if isinstance(zone, tzinfo) else None
