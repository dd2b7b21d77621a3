"""Dates and durations as regressors: the days since 1970 began, or the days that they last."""

import sys
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.decimals import exact_product
from gpudepth.inputs.labels import frame_columns, is_pandas_frame, is_pandas_series, is_xarray
from gpudepth.inputs.table import Table

_DAY = np.timedelta64(1, "D")
_NANOSECONDS_A_DAY = 86_400e9
_MOST_ERROR = 4e-7  # of a usual step. Whole seconds are within it.


def in_days(value: Any, name: str) -> tuple[Any, tuple[str, ...]]:
    """Returns the value with its times as days, under the same labels, and the kinds of its columns.

    A kind is NumPy's "M" or "m", or empty for numbers. If no column held times, there are no kinds.
    """
    if (columns := frame_columns(value)) is None:
        days, kind = _days(value, name)
        if not kind:
            return value, ()
        if is_pandas_series(value):
            return sys.modules["pandas"].Series(days, value.index, name=value.name), (kind,)
        if is_xarray(value) and value.ndim:
            return value.copy(data=days).reset_coords(drop=True), (kind,)
        return days, (kind,)
    converted = [_days(column, f"column {label!r} of {name}") for label, column in columns]
    if not any(kind for _, kind in converted):
        return value, ()
    parts = {label: days if kind else column for (label, column), (days, kind) in zip(columns, converted, strict=True)}
    frame = type(value)(parts, value.index) if is_pandas_frame(value) else np.column_stack(list(parts.values()))
    return frame, tuple(kind for _, kind in converted)


def with_fine_times(table: Table, x: Any) -> Table:
    """Returns the table of `in_days(x)`, with what float64 drops from dates that are too close together for it."""
    named = frame_columns(x)
    residuals = np.zeros(table.values.shape)
    for k, column in enumerate([x] if named is None else [column for _, column in named]):
        days = table.values[:, k]
        known = np.sort(days[np.isfinite(days)])
        is_coarse = len(known) > 1 and np.spacing(np.abs(known).max()) <= _MOST_ERROR * _usual_step(known)
        if not is_coarse and (times := as_times(column if np.ndim(column) else [column], "x")) is not None:
            residuals[:, k] = _dropped(times, days)
    if not residuals.any():
        return table
    digits = np.where(residuals.any(axis=0), np.int32(0), table.digits)
    return replace(
        table, digits=digits, residuals=residuals if table.residuals is None else residuals + table.residuals
    )


def _usual_step(ordered: Floats) -> float:
    steps = np.diff(ordered)
    return float(np.median(steps[steps > 0])) if steps.any() else 0.0


def _dropped(times: NDArray[Any], days: Floats) -> Floats:
    """Returns the exact days since 1970 less the rounded ones, which is 0 for dates that are not NumPy's own."""
    if times.dtype.kind != "M":
        return np.zeros(len(days))
    midnights = times.ravel().astype("M8[D]")
    nanoseconds = (times.ravel() - midnights).astype("m8[ns]").astype(np.int64)
    high, low = exact_product(days - midnights.astype(np.int64), np.array(_NANOSECONDS_A_DAY))
    return np.asarray(np.nan_to_num((nanoseconds - high - low) / _NANOSECONDS_A_DAY))


def _days(values: Any, name: str) -> tuple[Floats, str]:
    """Returns a column's times as days, and their kind. Both are empty if it holds no times."""
    if isinstance(values, str) or not hasattr(values, "__len__") or getattr(values, "shape", None) == ():
        is_time = hasattr(values, "timetuple") or isinstance(values, str | timedelta | np.datetime64 | np.timedelta64)
        return _days([values], name) if is_time else (np.empty(0), "")
    is_numeric = getattr(getattr(values, "dtype", None), "kind", "O") in "biuf"
    lists_numbers = isinstance(values, list | tuple) and (
        not values or isinstance(values[0], int | float | list | tuple)
    )
    if is_numeric or lists_numbers or (times := as_times(values, name)) is None:
        return np.empty(0), ""
    if times.dtype.kind == "m" and hasattr(first := np.asarray(values).flat[0], "calendar"):
        epoch = first.replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return (times + np.timedelta64(first - epoch)) / _DAY, "M"
    return (times - np.datetime64("1970-01-01") if times.dtype.kind == "M" else times) / _DAY, times.dtype.kind
