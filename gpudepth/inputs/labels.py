"""The names of a container's columns and the labels of its rows, and matching one argument to another by them.

pandas and xarray, which also label rows, are asked directly. Every other data frame goes through narwhals.
"""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpudepth.errors import InputError, warn_about_data

Labels = Sequence[Hashable]
"""A tuple, or a pandas Index."""


def is_instance(value: object, module: str, kind: str) -> bool:
    """`isinstance` for a library that we do not import: if it is not loaded, nothing is of its kind."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def is_xarray(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray")


def is_pandas_frame(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame")


def is_pandas_series(value: object) -> bool:
    return is_instance(value, "pandas", "Series")


def is_record_array(value: object) -> bool:
    return isinstance(value, np.ndarray | np.void) and value.dtype.names is not None and value.ndim <= 1


def through_narwhals(value: Any) -> Any:
    """The narwhals DataFrame or Series for a value of polars, Arrow or their like. None for anything else."""
    if value is None or isinstance(value, np.ndarray | np.generic | list | tuple | int | float | str):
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
    """Whether it is made of named columns, each with a type of its own."""
    return is_pandas_frame(value) or is_record_array(value) or hasattr(through_narwhals(value), "columns")


def frame_columns(value: Any) -> list[tuple[Hashable, Any]] | None:
    """Each column's name and values, if this is a data frame or an array of records."""
    if is_pandas_frame(value):
        return list(value.items())
    if is_record_array(value):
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
    if is_record_array(value):
        return tuple(value.dtype.names)
    names = tuple(getattr(through_narwhals(value), "columns", ()))
    return None if names == tuple(f"column_{k}" for k in range(len(names))) else names  # polars makes those up


def series_name(value: Any) -> Hashable | None:
    """The name of a single column, if it has one."""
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
    """`value` with its rows in the order of `labels`, if it has those same labels. Otherwise they match by position.

    `names` are those of the argument, and of the argument that it is matched to.
    """
    given = row_labels(value)
    if given is None or labels is None or len(given) != len(labels):
        return value
    wanted: Any = sys.modules["pandas"].Index(labels, tupleize_cols=False) if isinstance(labels, tuple) else labels
    if wanted.equals(given):
        return value
    is_numbered = _is_numbered(given) or _is_numbered(labels)
    places = {label: place for place, label in enumerate(given)}
    if len(places) == len(given) and places.keys() == set(labels):
        if is_numbered:  # either may have been numbered afresh, after the other was shuffled
            warn_about_data(
                f"{names[0]} has the labels of {names[1]} in another order, and is matched by label; "
                "pass an array to match by position"
            )
        order = [places[label] for label in labels]
        return value[order] if is_xarray(value) else value.iloc[order]
    if not is_numbered:
        warn_about_data(
            f"the labels of {names[0]} cannot be paired with those of {names[1]}, so they are matched by position; "
            "align the two first, or pass an array"
        )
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
        lack = f"{names[0]} lacks the column {missing[0]!r} of {names[1]}"
        if all(isinstance(name, str) for name in given + columns):
            raise InputError(f"{lack}; pass an array to match by position")
        if not (_is_numbered(given) or _is_numbered(columns)):
            warn_about_data(f"{lack}, so they are matched by position")
        return value
    if is_xarray(value):
        return value.sel({value.dims[-1]: list(columns)})
    if is_pandas_series(value):
        return value.loc[list(columns)]
    frame = through_narwhals(value)
    return value[list(columns)] if frame is None else frame.select(columns).to_native()


def match_axes(value: Any, model: Any, names: tuple[str, str]) -> Any:
    """One item of a list, with its rows, columns and dimensions in the order of the first item's."""
    if is_xarray(value) and is_xarray(model) and set(value.dims) == set(model.dims):
        value = value.transpose(*model.dims)
    return match_columns(match_rows(value, row_labels(model), names), column_names(model), names)


def _is_numbered(labels: Labels) -> bool:
    """Whether they are 0, 1, 2 and so on, as pandas labels what was given no labels."""
    values = np.asarray(labels) if all(isinstance(label, int | np.integer) for label in labels[:2]) else None
    return values is not None and np.array_equal(values, np.arange(len(labels)))
