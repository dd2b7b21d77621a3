"""The names of a container's columns and the labels of its rows, and matching one argument to another by them.

pandas and xarray, which also label rows, are asked directly. Every other data frame goes through narwhals.
"""

import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.matching import order_like, places_of

Labels = Sequence[Hashable]
"""A tuple, or a pandas Index."""

_PLAIN_TYPES = (np.ndarray, np.generic, list, tuple, int, float, str)


def is_instance(value: object, module: str, kind: str) -> bool:
    """Does `isinstance` for a library that we do not import: if it is not loaded, nothing is of its kind."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], kind, ()))


def is_xarray(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray")


def is_pandas_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_pandas_series(value: object) -> bool:
    return is_instance(value, "pandas", "Series")


def _is_record_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.void) and value.dtype.names is not None and value.ndim <= 1


def through_narwhals(value: Any) -> Any:
    """Returns the narwhals DataFrame or Series for a value of polars, Arrow or their like, or else None."""
    if value is None or isinstance(value, _PLAIN_TYPES):
        return None
    if is_pandas_frame(value) or is_pandas_series(value) or is_xarray(value):
        return None
    import narwhals

    if is_instance(value, "pyarrow", "RecordBatch"):
        value = sys.modules["pyarrow"].Table.from_batches([value])
    elif is_instance(value, "pyarrow", "Array"):
        value = sys.modules["pyarrow"].chunked_array([value])
    try:
        wrapped = narwhals.from_native(value, allow_series=True, pass_through=True)
    except narwhals.exceptions.DuplicateError as error:
        raise InputError(f"the columns of a table must have different names: {error}") from error
    if isinstance(wrapped, narwhals.LazyFrame):
        return wrapped.collect()
    return wrapped if isinstance(wrapped, narwhals.DataFrame | narwhals.Series) else None


def is_data_frame(value: Any) -> bool:
    """Returns whether it is made of named columns, each with a type of its own."""
    return is_pandas_frame(value) or _is_record_array(value) or hasattr(through_narwhals(value), "columns")


def frame_columns(value: Any) -> list[tuple[Hashable, Any]] | None:
    """Returns each column's name and values, if this is a data frame or an array of records."""
    if is_pandas_frame(value):
        return list(value.items())
    if _is_record_array(value):
        return [(name, np.atleast_1d(value[name])) for name in value.dtype.names]
    frame = through_narwhals(value)
    return [(column.name, column) for column in frame.iter_columns()] if hasattr(frame, "columns") else None


def column_names(value: Any) -> tuple[Hashable, ...] | None:
    if is_pandas_frame(value):
        return tuple(value.columns)
    if is_xarray(value):
        names = value.indexes.get(value.dims[1]) if value.ndim == 2 else None
        return None if names is None else tuple(names)
    if isinstance(value, list | tuple):
        names = row_labels(value[0]) if value and getattr(value[0], "ndim", 0) == 1 else None
        return None if names is None else tuple(names)
    if _is_record_array(value):
        return tuple(value.dtype.names)
    names = tuple(getattr(through_narwhals(value), "columns", ()))
    return None if names == tuple(f"column_{k}" for k in range(len(names))) else names  # polars makes those up


def series_name(value: Any) -> Hashable | None:
    """Returns the name of a single column, if it has one."""
    name = getattr(value, "name", None) if getattr(value, "ndim", 1) == 1 else None
    return name if isinstance(name, Hashable) and name != "" else None


def row_labels(value: Any) -> Labels | None:
    labels: Labels | None = None
    if is_pandas_frame(value) or is_pandas_series(value):
        labels = value.index
    elif is_xarray(value) and value.ndim:
        labels = value.indexes.get(value.dims[0])
    return labels


def match_rows(value: Any, labels: Labels | None, names: tuple[str, str]) -> Any:
    """Returns `value` with its rows in the order of `labels`, and refuses rows that have other labels.

    `names` are those of the argument, and of the argument that it is matched to.
    """
    given, advice = row_labels(value), "align their labels first, or pass an array to match by position"
    if given is None or labels is None or (wanted := _as_index(labels)).equals(given):
        return value
    order = order_of(given, wanted, "the label", names, advice)
    if order is not None:
        return value[order] if is_xarray(value) else value.iloc[order]
    if label_points(wanted).dtype.kind == "M" and not _are_unlabelled(given, wanted):
        is_lacking = places_of(label_points(wanted), label_points(given)) < 0
        if is_lacking.any():  # another period may stand for a grid, but its rows are other observations
            raise InputError(f"{names[0]} lacks the label {wanted[is_lacking.argmax()]} of {names[1]}; {advice}")
    return value


def match_columns(value: Any, columns: tuple[Hashable, ...] | None, names: tuple[str, str]) -> Any:
    """Takes those columns from `value` by name. One labelled row is taken likewise."""
    if columns is None:
        return value
    if isinstance(value, list | tuple) and column_names(value):
        return [match_columns(row, columns, names) for row in value]
    labels = row_labels(value) if getattr(value, "ndim", 0) == 1 and len(columns) > 1 else None
    given = column_names(value) if labels is None else tuple(labels)
    if given is None or given == columns:
        return value
    present = set(given)
    if missing := [name for name in columns if name not in present]:
        advice = "pass an array to match by position"
        if all(isinstance(name, str) for name in given + columns):
            raise InputError(f"{names[0]} lacks the column {missing[0]!r} of {names[1]}; {advice}")
        if (order := order_of(given, columns, "the column", names, advice)) is None:
            return value
        columns = tuple(given[place] for place in order.tolist())
    if is_xarray(value):
        return value.sel({value.dims[-1]: list(columns)})
    if is_pandas_series(value):
        return value.loc[list(columns)]
    frame = through_narwhals(value)
    return value[list(columns)] if frame is None else frame.select(columns).to_native()


def order_of(
    given: Labels | None,
    wanted: Labels | None,
    name: Hashable,
    names: tuple[str, str],
    advice: str,
    *,
    are_stated: bool = False,
) -> Integers | None:
    """Returns the order that makes the `given` labels the `wanted` ones, or None if they are paired as they stand.

    With `are_stated`, even 0, 1, 2 and so on are labels that somebody meant.
    """
    if given is None or wanted is None or not len(given) or not len(wanted):
        return None
    own, model = _as_index(given), _as_index(wanted)
    if own.equals(model) or (not are_stated and _are_unlabelled(own, model)):
        return None
    if getattr(own, "tz", None) and own.tz == getattr(model, "tz", None) and not own.isin(model).any():
        own, model = own.tz_localize(None), model.tz_localize(None)  # another day starts at the same local time
    return order_like(label_points(own), label_points(model), name, names, advice)


def label_points(labels: Labels) -> NDArray[Any]:
    """Returns labels as NumPy's values: zoned times in UTC, periods as their starts, and numerals as numbers."""
    index = _as_index(labels)
    index = index.to_timestamp() if is_instance(index, "pandas", "PeriodIndex") else index
    points = np.asarray(index.tz_convert(None) if getattr(index, "tz", None) else index)
    if points.dtype.kind == "O" and index.inferred_type in ("string", "integer", "floating", "mixed-integer-float"):
        with suppress(ValueError):
            if (numbers := points.astype(np.float64)).size == len(np.unique(numbers)):
                return numbers
    return points


def _as_index(labels: Labels) -> Any:
    return import_module("pandas").Index(labels, tupleize_cols=False) if isinstance(labels, tuple) else labels


def _are_unlabelled(own: Any, other: Any) -> bool:
    """Returns whether one index merely counts from 0, as pandas does unasked, and the other shares no label with it."""
    for counted, labels in ((own, other), (other, own)):
        if _counts_from_zero(counted):
            shares_a_label = labels.inferred_type == "integer" and labels.isin(counted).any()
            return _counts_from_zero(labels) or not shares_a_label
    return False


def _counts_from_zero(index: Any) -> bool:
    return index.inferred_type == "integer" and np.array_equal(index, np.arange(len(index)))
