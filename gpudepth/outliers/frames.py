"""Parts a data frame into what was measured and what labels it."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import column_names, frame_columns, is_xarray, match_columns
from gpudepth.inputs.partition import names_in
from gpudepth.series.cut import CutSeries

_ID_NAME = re.compile(r"(?i:(.*[ _.])?(id|index)|unnamed: 0)|.*[a-z](ID|Id)")
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+\s*")
_FEWEST_IN_A_COUNT = 8
_TEXTS_TRIED = 1000


@dataclass(frozen=True)
class Parted:
    measured: Any
    """The measurements, in the caller's kind of container."""
    columns: tuple[Hashable, ...] | None
    labels: dict[Hashable, NDArray[Any]]
    """Copies of the columns that hold text, dates, categories, ids or the groups."""


def parted(data: Any, columns: Any, by: Any, name: str) -> Parted:
    """Returns the data's parts. Without `columns`, all are measured that hold numbers and are neither ids nor `by`."""
    given, names = frame_columns(data), column_names(data)
    chosen = None if columns is None else _as_tuple(columns)
    if chosen == ():
        raise InputError("columns is empty")
    if isinstance(data, CutSeries) and chosen is None:
        return Parted(data, None, {"start": np.array(data.starts)})
    if names is None:
        return Parted(data if chosen is None else _by_position(data, chosen, name), chosen, {})
    if missing := [column for column in chosen or () if column not in names]:
        raise InputError(f"{name} has no column {missing[0]!r}; name those to judge with columns")
    keys = names_in(by) or ()
    labels = {
        column: np.array(values)
        for column, values in given or ()
        if column not in (chosen or ()) and (column in keys or _is_label(column, values, chosen is None))
    }
    chosen = chosen or tuple(column for column in names if column not in labels)
    if not chosen:
        raise InputError(f"{name} has no column of measurements; name those to judge with columns")
    if len(set(names)) < len(names) and chosen != names:
        raise InputError(f"the columns of {name} must have different names")
    return Parted(match_columns(data, chosen, (name, "columns")), chosen, labels)


def _as_tuple(value: Any) -> tuple[Hashable, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _by_position(data: Any, columns: tuple[Any, ...], name: str) -> Any:
    """Returns some columns of an array, which has no names for them."""
    array = data if is_xarray(data) else as_array(data, name, keep_mask=True)
    width = array.shape[1] if array.ndim == 2 else 0
    if not all(isinstance(column, int | np.integer) and 0 <= column < width for column in columns):
        raise InputError(f"columns must be numbers of the columns of a table, as {name} has no names for them")
    return array[:, list(columns)]


def _is_label(name: Hashable, column: Any, is_left_to_us: bool) -> bool:
    """Returns whether a column holds anything but measurements. Decimals that came as text could be either."""
    if str(getattr(column, "dtype", "")).lower().startswith(("categor", "enum", "date", "dur", "time", "period")):
        return True
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        counts_rows = values.dtype.kind in "iu" and len(values) >= _FEWEST_IN_A_COUNT and (np.diff(values) == 1).all()
        return bool(counts_rows or _ID_NAME.fullmatch(str(name)))
    texts = [value for value in values[:_TEXTS_TRIED].tolist() if isinstance(value, str)]
    if is_left_to_us and sum(bool(_DECIMAL.fullmatch(text)) for text in texts) > len(texts) / 2:
        raise InputError(f"column {name!r} holds numbers as text; convert it, or leave it out with columns")
    return bool(texts) or not any(isinstance(value, Number) for value in values[:_TEXTS_TRIED].tolist())
