"""Matches the labels or coordinates of one axis to those of another, by their values."""

import re
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.angles import is_longitude

_LEVEL = re.compile(r"p?lev(el)?|pressure(_level)?|isobaric\w*", re.IGNORECASE)
_SHARE_OF_A_STEP = 0.02  # by which two numbers for one point may differ, as one may be a float32 or be rounded


def places_of(wanted: NDArray[Any], points: NDArray[Any], name: Hashable = "") -> Integers:
    """Returns where each wanted point is among `points`, or -1. Longitudes are the same a whole turn apart."""
    if wanted.dtype.kind in "iuf" and points.dtype.kind in "iuf" and len(points):
        if is_longitude(name):
            return _nearest(wanted % 360.0, np.concatenate([points % 360.0 + k for k in (0, -360, 360)]), len(points))
        if "f" in (wanted.dtype.kind, points.dtype.kind):
            return _nearest(wanted.astype(np.float64), points.astype(np.float64), len(points))
    if wanted.dtype.kind == points.dtype.kind and wanted.dtype.kind in "Mm":
        unit = np.promote_types(wanted.dtype, points.dtype)
        wanted, points = wanted.astype(unit), points.astype(unit)
    places = {point: place for place, point in enumerate(points.tolist())}
    return np.array([places.get(point, -1) for point in wanted.tolist()], np.int64)


def _nearest(wanted: NDArray[Any], points: NDArray[Any], length: int) -> Integers:
    """Returns the place, modulo `length`, of the point that each wanted number is but for rounding, or -1."""
    ordered, firsts = np.unique(points, return_index=True)
    nearest = np.searchsorted((ordered[1:] + ordered[:-1]) / 2, wanted)
    slack = _SHARE_OF_A_STEP * np.diff(ordered).min() if length > 1 and len(ordered) > 1 else 1e-6 * np.abs(wanted)
    return np.where(np.abs(ordered[nearest] - wanted) <= slack, firsts[nearest] % length, -1)


def order_like(
    points: NDArray[Any], model: NDArray[Any], name: Hashable, owners: tuple[str, str], advice: str
) -> Integers | None:
    """Returns the order that makes `points` those of `model`, or None if they are in it already.

    Points that the two do not share are refused, with `advice`; `owners` are what has `points`, and what has `model`.
    Only another period of the same steps, such as the next year, is matched by the time since its start.
    """
    if points.shape == model.shape and points.dtype.kind == model.dtype.kind and np.array_equal(points, model):
        return None
    places = places_of(model, points, name)
    if len(points) == len(model) == len(np.unique(places[places >= 0])):
        return None if (np.diff(places) > 0).all() else places
    if _is_another_period(points, model):
        return None
    if (places < 0).any():
        fault = f"{owners[0]} lacks {name or 'the point'} {model[places.argmin()]}, which {owners[1]} has"
    elif (further := places_of(points, model, name) < 0).any():
        fault = f"{owners[0]} has {name or 'the point'} {points[further.argmax()]}, which {owners[1]} lacks"
    else:
        fault = f"{owners[0]} or {owners[1]} has a point of {name or 'its axis'} twice"
    raise InputError(f"{fault}; {advice}")


def check_same_field(
    own: Mapping[str, NDArray[Any]], model: Mapping[str, NDArray[Any]], owners: tuple[str, str], is_one_curve: bool
) -> None:
    """Refuses curves of another level than the model's, and an observation of another date than its forecast.

    `own` and `model` are their coordinates, of which only those with one value count. Several curves may well be
    ranked against those of another date.
    """
    own, model = ({name: each.ravel() for name, each in given.items() if each.size == 1} for given in (own, model))
    pairs = [(name, name) for name in own if name in model and _LEVEL.fullmatch(name)]
    if is_one_curve and (first := _valid_time(own)) and (second := _valid_time(model)):
        pairs.append((first, second))
    for name, other in pairs:
        if places_of(own[name], model[other])[0] < 0:
            raise InputError(
                f"{owners[0]} is for {name} {_shown(own[name])} and {owners[1]} for {other} {_shown(model[other])}; "
                "select the same in both, or drop that coordinate if they are meant to differ"
            )


def _valid_time(coordinates: Mapping[str, NDArray[Any]]) -> str | None:
    """Returns the name of the date at which a field holds. Beside a `step`, `time` is when its forecast began."""
    names = ["valid_time"] if "step" in coordinates and coordinates["step"].any() else ["valid_time", "time"]
    return next((name for name in names if name in coordinates and coordinates[name].dtype.kind == "M"), None)


def _shown(value: NDArray[Any]) -> str:
    return str(np.datetime_as_string(value, "auto")[0] if value.dtype.kind == "M" else value[0])


def _is_another_period(points: NDArray[Any], model: NDArray[Any]) -> bool:
    """Returns whether two runs of dates take the same steps from the same time of day, one after the other."""
    if len(points) != len(model) or not all(
        own.dtype.kind == "M" or hasattr(own[0], "calendar") for own in (points, model)
    ):
        return False
    if points.dtype.kind != model.dtype.kind or getattr(points[0], "calendar", "") != getattr(model[0], "calendar", ""):
        return False
    if len(points) == 1:
        return True
    shifts, step = (points - model).astype("m8[us]"), np.abs(np.diff(model).astype("m8[us]")).min()
    day = np.timedelta64(1, "D")
    is_apart = points.min() >= model.max() or model.min() >= points.max()
    return bool(is_apart and np.ptp(shifts) < step / 2 and (step >= day or not shifts[0] % day))
