"""Parts a data frame into what was measured and what labels it, and parts its items into groups."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import (
    Labels,
    column_names,
    frame_columns,
    is_pandas_frame,
    is_xarray,
    match_columns,
    match_rows,
)
from gpudepth.series.cut import CutSeries

_ID_NAME = re.compile(r"(?i:(.*[ _.])?(id|index)|unnamed: 0)|.*[a-z](ID|Id)")
_DECIMAL = re.compile(r"\s*[-+]?\d*[.,]\d+\s*")
_FEWEST_IN_A_COUNT = 8
_TEXTS_TRIED = 1000


@dataclass(frozen=True)
class Parted:
    measured: Any
    """In the caller's kind of container."""
    columns: tuple[Hashable, ...] | None
    labels: dict[Hashable, NDArray[Any]]
    """Copies of the columns that hold text, dates, categories, ids or the groups."""


def parted(data: Any, columns: Any, by: Any, name: str) -> Parted:
    """Without `columns`, all are measured that hold numbers and are neither ids nor named by `by`."""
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
    keys = _names_in(by) or ()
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


def groups_of(data: Any, by: Any, count: int, labels: Labels | None, name: str) -> dict[str, Integers]:
    """Returns the numbers of each group's items, by the group's name. Those whose label is missing are one group."""
    if by is None:
        return {"": np.arange(count)}
    if (keys := _names_in(by, data)) is not None:
        known = _named_labels(data)
        if missing := [key for key in keys if key not in known]:
            raise InputError(f"by is {missing[0]!r}, but {name} has no column or coordinate of that name")
        arrays = [np.asarray(known[key]) for key in keys]
    else:
        arrays = [np.asarray(match_rows(by, labels, ("by", name)))]
    if any(array.shape != (count,) for array in arrays):
        raise InputError(f"by must have one label for each of the {count} items of {name}")
    members = defaultdict(list)
    for item, key in enumerate(zip(*(map(_group_name, array.tolist()) for array in arrays), strict=True)):
        members[key].append(item)
    return {repr(key if len(key) > 1 else key[0]): np.array(items) for key, items in members.items()}


def paired_groups(
    groups: dict[str, Integers], against: Any, by: Any, count: int
) -> Iterable[tuple[str, Integers, Integers]]:
    """Returns each group's name, its new items, and its items in the history."""
    if by is not None and _names_in(by, against) is None:
        raise InputError("with against, by must name a column or a coordinate, which the history has too")
    known = groups_of(against, by, count, None, "against")
    if missing := [name for name in groups if name not in known]:
        raise InputError(f"against has no item of the group {missing[0]}, so there is nothing to judge that group by")
    return [(name, items, known[name]) for name, items in groups.items()]


def _group_name(label: object) -> str:
    """Returns a label as text. A whole number is the same label as an integer and as a float."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _as_tuple(value: Any) -> tuple[Hashable, ...]:
    return tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)


def _names_in(by: Any, data: Any = None) -> tuple[Hashable, ...] | None:
    """Returns the names of the columns that `by` stands for, or None if it holds a label for each item."""
    if by is None or np.ndim(by) == 0:
        return None if by is None else (by,)
    if not isinstance(by, list | tuple) or not all(isinstance(key, str) for key in by):
        return None
    return tuple(by) if data is None or set(by) <= _named_labels(data).keys() else None


def _named_labels(data: Any) -> dict[Hashable, Any]:
    """Returns whatever `by` may name: coordinates, or columns and the levels of an index."""
    if is_xarray(data):
        return dict(data.coords)
    levels = [name for name in data.index.names if name is not None] if is_pandas_frame(data) else []
    return {name: data.index.get_level_values(name) for name in levels} | dict(frame_columns(data) or ())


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
