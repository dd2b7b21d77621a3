"""Puts the longitudes and directions among a caller's values round their own middle, by the rule of `angles.py`."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from gpudepth.arrays import Array, device_of, to_device, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.angles import Angles, angle_centre, around, full_turn
from gpudepth.inputs.labels import is_instance, is_pandas_frame, is_xarray
from gpudepth.inputs.statement import Statement, units_of
from gpudepth.inputs.table import Table, as_table

_ADVICE = "give their sine and cosine, or pass an array to take them as they stand"
_MOST_JUDGED = 2**22  # values of curves


@lru_cache(maxsize=4096)
def _turn_of(name: Hashable, units: str | None = None) -> float | None:
    return full_turn(name, units or "") if isinstance(name, str) else None


def _variable(values: Array, place: int) -> Array:
    """Returns one variable of the last axis as floats on the host, with NaN for a masked value."""
    own = values[..., place] if device_of(values) is None else to_host(values[..., place])
    return np.ma.filled(np.ma.asarray(own, np.promote_types(own.dtype, np.float32)), np.nan)


def angles_among(
    values: Array, names: Sequence[Hashable], units: str | None, owner: str, *, is_lenient: bool = False
) -> Angles:
    """Returns the angles among the variables along the last axis.

    Those that go all round are refused, or if it `is_lenient` left out.
    """
    found = []
    for place, name in enumerate(names):
        if not (turn := _turn_of(name, units)):
            continue
        try:
            centre = angle_centre(_variable(values, place), turn, f"{name!r} of {owner}", _ADVICE)
        except InputError:
            if is_lenient:
                continue
            raise
        if centre is not None:
            found.append((place, centre, turn))
    return tuple(found)


def turned(values: Array, angles: Angles) -> Array:
    """Returns the values with each angle round its centre. A number beyond a turn, such as a code, stays as it is."""
    if not angles:
        return values
    if is_instance(values, "dask.array", "Array"):
        floats = values.astype(np.promote_types(values.dtype, np.float32)).rechunk({values.ndim - 1: -1})
        return floats.map_blocks(partial(turned, angles=angles), meta=floats._meta)
    result, device = values, device_of(values)
    for place, centre, turn in angles:
        own = _variable(values, place)
        is_moved = (own >= -turn / 2) & (own <= turn) & (np.abs(own - centre) > turn / 2)
        if is_moved.any():
            if result is values:
                result = (values if device is None else to_host(values)).astype(own.dtype)
            result[..., place][is_moved] = _shifted(own[is_moved], centre, turn)
    return result if device is None or result is values else to_device(result, device)


def wrapped_again(values: Array, angles: Angles) -> Array:
    """Returns host values that were `turned` with their angles back in the usual range, to be recognised anew."""
    result = values.copy() if angles else values
    for place, _, turn in angles:
        own = _variable(values, place)
        is_beyond = ((own < -turn / 2) | (own > turn)) & (np.abs(own) < 2 * turn)
        result[..., place][is_beyond] = _shifted(own[is_beyond], turn / 2, turn)
    return result


def _shifted(values: Array, centre: float, turn: float) -> Array:
    """Returns the angles round the centre. A float32 is shifted as the decimal that it prints as, to stay one."""
    return around(values.astype(str).astype(np.float64) if values.dtype == np.float32 else values, centre, turn)


def unwrapped_table(table: Table, name: Hashable | None) -> Table:
    """Returns the table with its angles unwrapped and listed. `name` is that of its one column, if it has no header."""
    if not table.columns and table.width > 1:
        return table
    angles = angles_among(table.values, table.columns or [name or ""], table.units, table.name)
    return replace(table, values=turned(table.values, angles), angles=angles) if angles else table


def unwrapped_series(series: Any) -> Any:
    """Returns a DataArray of angles, or a DataFrame with columns of them, unwrapped. Anything else stays as it is."""
    if is_xarray(series) and _turn_of(series.name, units_of(series)):
        values = series.data[..., None]
        return series.copy(data=turned(values, angles_of_curves(values, Statement.of(series), False))[..., 0])
    if is_pandas_frame(series) and any(map(_turn_of, series.columns)):
        return type(series)(unwrapped_table(as_table(series, "y"), None).values, series.index, series.columns)
    return series


def angles_of_curves(values: Any, statement: Statement, has_channels: bool) -> Angles:
    """Returns the channels of (n, *domain, d) curves, or the columns of a table, that hold angles."""
    labels = statement.axes[-1].labels if has_channels and statement.axes else None
    names = [statement.name or ""] * values.shape[-1] if labels is None else list(labels)
    if not any(_turn_of(name, statement.units) for name in names):
        return ()
    judged = values[:: 1 + math.prod(values.shape) // _MOST_JUDGED]
    if is_instance(values, "dask.array", "Array"):
        judged = judged.compute()
    elif not any(values.strides):  # it only stands in for a Dask array
        return ()
    return angles_among(judged, names, statement.units, "the input")


def with_angles(statement: Statement, values: Array, has_channels: bool) -> Statement:
    """Returns the statement of some items with the angles among their values, so that new items are turned alike."""
    if statement.is_empty:
        return statement
    return replace(statement, angles=angles_of_curves(values, statement, has_channels))
