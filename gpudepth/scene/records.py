"""The caller's items as a table: a key and a name for each, and all their columns, to be searched and written out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.files.numbers import is_missing, is_number
from gpudepth.files.output.writing import named_once
from gpudepth.files.times import is_point, parse_points
from gpudepth.inputs.labels import (
    frame_columns,
    is_pandas_frame,
    is_pandas_series,
    is_xarray,
    match_rows,
    row_labels,
    through_narwhals,
)
from gpudepth.scene.groups import Groups, members_first, with_rows
from gpudepth.series.cut import CutSeries

Column = tuple[str, Any]
"""A name, and a pandas Series whose index counts from 0."""

_ZONE = r"(:\d\d(\.\d+)?) ?(Z|[+-]\d\d:?\d\d)$"
_ROWS_JUDGED = 20_000
_LONGEST_GAP = 7  # letters in a word for a missing value
_LEAST_DISTINCT_SHARE = 0.6  # of a column that names the items


@dataclass(frozen=True, eq=False)
class Records:
    keys: Integers
    """Each item's number: its place in the caller's data from 0, or in a file from 1."""
    labels: list[Column]
    """The columns that describe the items and are not drawn."""
    values: list[Column]
    given_names: Sequence[object] | None = None
    order: Sequence[str] = ()
    """The columns' names as they stood in a frame."""

    @classmethod
    def of(cls, data: Any, n: int, drawn: Collection[str], groups: Groups | None, given_names: Any) -> "Records":
        """Returns records that have labels, and as yet no values.

        The labels are the given names, the index, the groups, and a frame's columns that are not `drawn`.
        """
        import pandas as pd

        index = row_labels(data)
        names = None if given_names is None else checked_labels(given_names, index, n)
        columns = [(str(name), own) for name, own in frame_columns(data) or ()]
        carried = [(name, as_series(own)) for name, own in columns if name not in drawn]
        taken = {*drawn, *dict(carried)}
        leading: list[Column] = [] if names is None else [("name", pd.Series(list(names)))]
        if isinstance(index, pd.Index) and not (index.name is None and index.equals(pd.RangeIndex(n))):
            levels = [index.get_level_values(k) for k in range(index.nlevels)]
            leading += [("index" if level.name is None else str(level.name), as_series(level)) for level in levels]
        if isinstance(data, CutSeries):
            leading.append(("start", pd.Series(data.starts)))
        leading = [(_free_name(name, taken), own) for name, own in leading]
        labels = leading + carried
        if groups and not any(name == groups.title and groups.is_held_by(own) for name, own in labels):
            name = _free_name(groups.title or "group", {*taken, *dict(leading)})
            labels.append((name, pd.Series(pd.Categorical.from_codes(groups.numbers, groups.names))))
        return cls(np.arange(n), labels, [], names, [name for name, _ in (*leading, *columns)])

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def names(self) -> Any:
        """The given names, or else the first label that tells most items apart, text before numbers; or None."""
        import pandas as pd

        if self.given_names is not None:
            return pd.Series(list(self.given_names))
        for _, column in sorted(self.labels, key=lambda label: label[1].dtype.kind in "biuf"):
            some = column[:_ROWS_JUDGED].astype(str)
            if some.nunique() >= _LEAST_DISTINCT_SHARE * len(some):
                return column
        return None

    def names_of(self, rows: Integers) -> list[str]:
        numbered = [f"row {key}" for key in self.keys[rows].tolist()]
        if self.names is None:
            return numbered
        own = self.names.iloc[rows].astype(str).fillna("").tolist()
        return [name or number for name, number in zip(own, numbered, strict=True)]

    def name_of(self, row: int) -> str:
        return self.names_of(np.array([row]))[0]

    def matching(self, rows: Integers, text: str) -> Integers:
        """Returns those of the rows that have the text, in any case, in their name or in another label."""
        if not text:
            return rows
        is_match = np.asarray(self._searched.str.contains(text.lower(), regex=False), bool)
        return np.compress(is_match[rows], rows)

    @cached_property
    def _searched(self) -> Any:
        import pandas as pd

        texts = "row " + pd.Series(self.keys).astype(str)
        for _, column in self.labels:
            texts += "\n" + column.astype(str).fillna("")
        return texts.str.lower()

    @cached_property
    def times(self) -> dict[str, NDArray[np.datetime64]]:
        """The labels that hold dates, also as text. Those that have a zone are read on its clock."""
        return {name: times for name, column in self.labels if (times := _dates_in(column)) is not None}

    def exported(self, rows: Integers, results: Mapping[str, Any]) -> list[Column]:
        """Returns the key, every column and the results, for some items. No two have the same name."""
        import pandas as pd

        places = {name: k for k, name in enumerate(self.order)}
        own = sorted([*self.labels, *self.values], key=lambda column: places.get(column[0], len(places)))
        cells = named_once([(name, column.iloc[rows].reset_index(drop=True)) for name, column in own])
        added = [(_free_name(name, cells), pd.Series(values)) for name, values in results.items()]
        return [(_free_name("row", cells), pd.Series(self.keys[rows])), *cells.items(), *added]

    def with_row(self, name: str, like: int) -> "Records":
        """Returns the records with one more item. It has a new key, and in the named column the cell of another."""

        def longer(title: str, own: Any) -> Column:
            cells = (own.astype("Int64") if own.dtype.kind == "i" else own).array
            places = np.append(np.arange(len(self)), like if title == name else -1)
            return title, as_series(cells.take(places, allow_fill=True))

        keys = np.append(self.keys, self.keys[-1] + 1)
        labels, values = ([longer(*column) for column in own] for own in (self.labels, self.values))
        names = None if self.given_names is None else [*self.given_names, "an added point"]
        return Records(keys, labels, values, names, self.order)


def checked_labels(labels: Any, own: Any, n: int) -> Any:
    """Returns the caller's names for the rows, in the order of the data's `own` labels; or else those, if any."""
    if labels is not None and len(labels) != n:
        raise InputError(f"labels must have one name for each of the {n} rows, not {len(labels)}")
    names = own if labels is None else match_rows(labels, own, ("labels", "the data"))
    if is_pandas_series(names):
        return names.array
    return names.values if is_xarray(names) else names


def as_series(column: Any) -> Any:
    """Returns a column of any library as one of pandas, whose index counts from 0."""
    import pandas as pd

    if isinstance(column.dtype, pd.SparseDtype):
        return pd.Series(np.asarray(column))
    if isinstance(column, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(getattr(column, "array", column), copy=False)
    if not isinstance(column, np.ndarray) and column.dtype.is_integer() and column.null_count():
        return pd.Series(column.to_list(), dtype="Int64")
    series = pd.Series(np.asarray(column), copy=False)
    zone = getattr(column.dtype, "time_zone", None)
    return series if zone is None else series.dt.tz_localize("UTC").dt.tz_convert(zone)


def as_floats(column: Any) -> Floats:
    """Returns a column of floats as doubles. One of a narrower type becomes the decimal that it prints as."""
    values = column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype), na_value=np.nan)
    return np.asarray(values if values.dtype == np.float64 else values.astype(str), np.float64)


def writable(columns: list[Column]) -> list[tuple[str, Any]]:
    """Returns the columns as `write_columns` takes them."""

    def cells(column: Any) -> Any:
        if column.dtype.kind == "f":
            return np.ma.masked_invalid(as_floats(column))
        return column.to_numpy() if column.dtype == bool else column.astype(str).fillna("").tolist()

    return [(name, cells(column)) for name, column in columns]


def _dates_in(column: Any) -> NDArray[np.datetime64] | None:
    """Returns the times that a column holds, as such or as text, or None if it holds something else."""
    import pandas as pd

    if column.dtype.kind == "M":
        return np.asarray(column.dt.tz_localize(None), "M8[us]") if column.notna().any() else None
    texts = [text for text in column[:100].astype(str).dropna() if not is_missing(text)]
    if column.dtype.kind != "O" or not texts or not is_point(texts[0]) or is_number(texts[0]):
        return None
    codes, distinct = pd.factorize(column.astype(str))
    known = np.flatnonzero([len(text) > _LONGEST_GAP or not is_missing(text) for text in distinct.tolist()])
    try:
        points = parse_points(distinct[known].str.replace(_ZONE, r"\1", regex=True).tolist(), None)
    except ValueError:
        return None
    if points.dtype.kind != "M":
        return None
    dates = np.full(len(distinct) + 1, "NaT", "M8[us]")  # the last is for the code -1, which an empty cell has
    dates[known] = points
    return np.asarray(dates[codes])


def _free_name(name: str, taken: Any) -> str:
    while name in taken:
        name += "_"
    return name


def with_results(data: Any, rows: Integers, results: Callable[[], Mapping[str, Any]], dim: Any = None) -> Any:
    """Returns some items in their own container, with the results and a key if that has room for them."""
    chosen = with_rows(data, rows, dim)
    frame = None if is_xarray(chosen) or is_pandas_frame(chosen) else through_narwhals(chosen)
    if not (is_xarray(chosen) or is_pandas_frame(chosen) or hasattr(frame, "columns")):
        return chosen
    has_key = getattr(row_labels(members_first(data, dim)), "is_unique", False)
    added = results() if has_key else {"row": rows, **results()}
    if is_xarray(chosen):
        along = chosen.dims[0] if dim is None else dim
        taken = {*chosen.coords, *chosen.dims}
        return chosen.assign_coords({_free_name(name, taken): (along, own) for name, own in added.items()})
    if frame is None:
        chosen = chosen.copy()
        blanks = [""] * (chosen.columns.nlevels - 1)
        for name, own in added.items():
            free = _free_name(name, chosen.columns)
            chosen[(free, *blanks) if blanks else free] = own
        return chosen
    import narwhals

    def column(name: str, own: Any) -> Any:
        own, kind = (own.tolist(), narwhals.String) if own.dtype == object else (own, None)
        return narwhals.new_series(_free_name(name, frame.columns), own, kind, backend=frame.implementation)

    return frame.with_columns(column(name, own) for name, own in added.items()).to_native()
