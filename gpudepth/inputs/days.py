"""Dates and durations as regressors: the days since 1970 began, or the days that they last."""

import sys
from datetime import timedelta
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.labels import frame_columns, is_pandas_frame, is_pandas_series, is_xarray

_DAY = np.timedelta64(1, "D")


def in_days(value: Any, name: str) -> tuple[Any, tuple[str, ...]]:
    """The same labels on numbers; and, if any column held times, each one's kind as NumPy has it, or ""."""
    if (columns := frame_columns(value)) is None:
        days, kind = _days(value, name)
        if not kind:
            return value, ()
        if is_pandas_series(value):
            return sys.modules["pandas"].Series(days, value.index, name=value.name), (kind,)
        return value.copy(data=days).reset_coords(drop=True) if is_xarray(value) and value.ndim else days, (kind,)
    converted = [_days(column, f"column {label!r} of {name}") for label, column in columns]
    if not any(kind for _, kind in converted):
        return value, ()
    parts = {label: days if kind else column for (label, column), (days, kind) in zip(columns, converted, strict=True)}
    frame = type(value)(parts, value.index) if is_pandas_frame(value) else np.column_stack(list(parts.values()))
    return frame, tuple(kind for _, kind in converted)


def _days(values: Any, name: str) -> tuple[Floats, str]:
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "shape", None) == ():
        is_time = hasattr(values, "timetuple") or isinstance(values, str | timedelta | np.datetime64 | np.timedelta64)
        return _days([values], name) if is_time else (np.empty(0), "")
    is_numeric = getattr(getattr(values, "dtype", None), "kind", "O") in "biuf"
    if is_numeric or (
        isinstance(values, list | tuple) and (not values or isinstance(values[0], int | float | list | tuple))
    ):
        return np.empty(0), ""
    if (times := as_times(values, name)) is None:
        return np.empty(0), ""
    if times.dtype.kind == "m" and hasattr(first := np.asarray(values).flat[0], "calendar"):
        epoch = first.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return (times + np.timedelta64(first - epoch)) / _DAY, "M"
    return (times - np.datetime64("1970-01-01") if times.dtype.kind == "M" else times) / _DAY, times.dtype.kind
