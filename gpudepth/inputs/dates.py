"""Dates and durations of every common kind, as NumPy's own."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.inputs.labels import is_instance


def as_times(values: Any, name: str) -> NDArray[Any] | None:
    """Returns datetime64 or timedelta64, with zoned times in UTC; or None if these are not times.

    A period stands for its start. Dates of a model's calendar, which may have a 30 February, become the durations since
    the first.
    """
    dtype: Any = getattr(values, "dtype", None)
    # The type is asked, as the attribute raises for a tensor that requires a gradient, and for a sharded array.
    if hasattr(type(values), "__cuda_array_interface__") or not hasattr(values, "__len__"):
        return None
    if hasattr(type(values), "magnitude"):  # a quantity of pint
        return None
    try:
        array = np.asarray(values, f"M8[{dtype.unit}]" if getattr(dtype, "tz", None) else None)
    except (TypeError, ValueError, RuntimeError):  # the last is PyTorch's, for a list of such tensors
        return None
    if array.dtype.kind in "Mm":
        return np.where(values.mask, array.dtype.type("NaT"), array) if np.ma.is_masked(values) else array
    if array.dtype.kind not in "OU" or array.ndim != 1 or not len(array):
        return None
    items = array.tolist()
    if all(is_instance(item, "cftime", "datetime") for item in items):
        items = [item - items[0] for item in items]
    times = [_as_time(item) for item in items]
    if times[0] is None:
        return None
    for place, moment in enumerate(times):
        if moment is None or moment.dtype.kind != times[0].dtype.kind:
            raise InputError(f"{name} has {items[place]!r} at index {place}, among dates or durations")
    return np.array(times)


def _as_time(item: Any) -> np.datetime64 | np.timedelta64 | None:
    if isinstance(item, str):
        try:
            item = datetime.fromisoformat(item) if "-" in item else None
        except ValueError:
            return None
    item = item.start_time if is_instance(item, "pandas", "Period") else item
    if hasattr(item, "to_numpy"):  # pandas' own, which may have nanoseconds
        item = item.to_numpy()
    elif isinstance(item, datetime) and item.tzinfo:
        item = item.astimezone(UTC).replace(tzinfo=None)
    elif isinstance(item, time):
        item = datetime.combine(date.min, item.replace(tzinfo=None)) - datetime.min
    if isinstance(item, date | np.datetime64):
        return np.datetime64(item)
    return np.timedelta64(item) if isinstance(item, timedelta | np.timedelta64) else None
