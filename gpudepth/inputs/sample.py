"""The data and the queries of one call."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.containers import Wrap, as_numpy, wrapper_for
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import (
    Labels,
    is_data_frame,
    is_pandas_frame,
    is_xarray,
    match_columns,
    match_rows,
    row_labels,
    series_name,
)
from gpudepth.inputs.missing import complete_rows, in_places, omits, with_nan
from gpudepth.inputs.statement import units_of, with_rows_first
from gpudepth.inputs.table import Table, as_table
from gpudepth.inputs.units import check_same_units
from gpudepth.inputs.unwrapping import turned, unwrapped_table
from gpudepth.pickles import Stored


@dataclass(frozen=True)
class ColumnSummary:
    """What one pass over a table finds, by column."""

    first_bad: Integers
    """The first row that is not finite, or n."""
    places: Integers
    """The most decimal places of a value that is read as a decimal; -1 for a column that is binary."""
    largest: Floats
    needs_host: bool


Summarizer = Callable[[Table, bool], ColumnSummary]
"""Takes a table, and whether it holds queries."""


@dataclass(frozen=True)
class Sample(Stored):
    data: Table
    points: Table | None
    """None if the data are the queries."""
    like_input: Wrap = as_numpy
    row_labels: Labels | None = None
    """The labels of the data's rows."""
    kept: Mask | None = None
    """For each of the caller's rows, whether it is in `data`. None if all are."""

    @classmethod
    def of(cls, data: Any, points: Any = None, nan_policy: str = "raise", *, unwraps: bool = False) -> "Sample":
        """Checks types and shapes, and perhaps unwraps the angles. The values are checked by `read`."""
        if omits(nan_policy):
            return cls.of(with_nan(data), with_nan(points), unwraps=unwraps).complete()
        data = with_rows_first(data)
        table = as_table(data, "data")
        if len(table) == 0:
            raise InputError("data is empty: it has no rows")
        if unwraps and type(data) is not np.ndarray and not isinstance(data, Table):
            table = unwrapped_table(table, series_name(data))
        sample = cls(table, None, wrapper_for(data, table.device), row_labels(data))
        return sample if points is None else sample.with_points(points)

    def complete(self) -> "Sample":
        """Returns the sample without the rows that have NaN. The results have NaN in their places."""
        kept = complete_rows(self.data)
        if not kept.any():
            raise InputError("every row of data has a missing value")
        complete = replace(self, data=self.data if kept.all() else self.data.rows(np.flatnonzero(kept)), kept=kept)
        if self.points is None:
            return replace(complete, like_input=partial(_in_places, kept, self.like_input))
        return complete.with_complete_points()

    def with_complete_points(self) -> "Sample":
        """Returns the sample without the points that have NaN. The results have NaN in their places."""
        assert self.points is not None
        is_complete = complete_rows(self.points)
        like_input = partial(_in_places, is_complete, self.like_input)
        return replace(self, points=self.points.rows(np.flatnonzero(is_complete)), like_input=like_input)

    def with_points(self, points: Any, name: str = "points") -> "Sample":
        """Returns the sample with a caller's points, or one, as the queries. They are read as the data were."""
        table = self.data
        if table.dims and is_xarray(points) and points.dims == table.dims[::-1]:
            points = points.transpose(*table.dims)
        points = self.by_columns(with_rows_first(points), name)
        is_frame = is_data_frame(points)
        array = points if is_frame else as_array(points, name)
        if not is_frame and (array.ndim == 0 or (array.ndim == 1 and table.width > 1)):
            array = array.reshape(1, array.size) if array.size else array.reshape(0, table.width)
            points = array if isinstance(array, np.ndarray) else points  # its labels are not those of rows
        queries = as_table(array, name)
        if queries.width != table.width:
            raise InputError(f"{name} has {queries.width} coordinates a point, but data has {table.width} columns")
        if table.angles:
            queries = replace(queries, values=turned(queries.values, table.angles))
        follows_data = isinstance(points, list | tuple) and table.device is not None
        like_input = wrapper_for(table.values, table.device) if follows_data else wrapper_for(points, queries.device)
        return replace(self, points=queries, like_input=like_input)

    def by_columns(self, value: Any, name: str) -> Any:
        """Returns an argument with a value for each column, in the order of the data's columns."""
        if self.data.units:
            check_same_units(units_of(value), self.data.units, (name, "data"))
        return match_columns(value, self.data.columns, (name, "data"))

    def by_rows(self, value: Any, name: str) -> Any:
        """Returns an argument with a value for each row, in the order of the data's rows."""
        value = match_rows(value, self.row_labels, (name, "data"))
        if value is None or self.kept is None:
            return value
        array = to_host(as_array(value, name))
        return array[self.kept] if array.shape == self.kept.shape else array

    def _by_both_axes(self, value: Any, name: str) -> Any:
        """Returns a matrix with both its rows and its columns in the order of the data's columns."""
        if not is_pandas_frame(value) and not is_xarray(value):
            return value
        columns, names = self.data.columns, (name, "data")
        return match_columns(match_columns(value, columns, names).T, columns, names).T

    def matched(self, options: Mapping[str, object], is_location_a_point: bool) -> dict[str, object]:
        """Returns a depth's options, with their labelled values in the order of the data's columns and rows."""
        matches = {"directions": self.by_columns, "weights": self.by_rows, "scatter": self._by_both_axes}
        if is_location_a_point:
            matches["location"] = self.by_columns
        return {
            name: matches[name](value, name) if name in matches and value is not None else value
            for name, value in options.items()
        }

    @property
    def device(self) -> int | None:
        """The GPU that the input is on, if any."""
        return self.data.device if self.data.device is not None or self.points is None else self.points.device

    def read(self, summarize: Summarizer) -> "CheckedSample":
        """Refuses values that are not finite, and settles which columns are decimal."""
        data = replace(self.data, held=[])
        summary = summarize(data, False)
        checked = CheckedSample(_summarized(data, summary), None, np.maximum(summary.places, 0), summary.largest)
        return checked.with_points(self.points, summarize)


@dataclass(frozen=True)
class CheckedSample(Stored):
    """A sample whose values are known to be finite, and whose tables' `digits` are final."""

    data: Table
    points: Table | None
    places: Integers
    """For each column, the power of ten that makes its decimals whole, minute queries aside."""
    largest: Floats

    @property
    def queries(self) -> Table:
        return self.data if self.points is None else self.points

    def with_points(self, points: Table | None, summarize: Summarizer) -> "CheckedSample":
        """Returns the same data with a caller's points as the queries, and refuses those that are not finite."""
        if points is None:
            return self
        points = replace(points, digits=np.where(self.data.digits > 0, points.digits, 0), held=[])
        summary = summarize(points, True)
        places, largest = np.maximum(self.places, summary.places), np.maximum(self.largest, summary.largest)
        return CheckedSample(self.data, _summarized(points, summary), places, largest)

    def among_data(self, rows: Integers) -> "CheckedSample":
        """Returns the same data, with some of its rows as the queries."""
        return replace(self, points=self.data.rows(rows))

    def among_queries(self, rows: Integers) -> "CheckedSample":
        return replace(self, points=self.queries.rows(rows))

    def at(self, points: Floats) -> "CheckedSample":
        """Returns the same data, with computed points as the queries. Those mean the binary numbers that they are."""
        table = Table("points", points, np.zeros(self.data.width, np.int32))
        return replace(self, points=table, largest=np.maximum(self.largest, np.abs(points).max(axis=0)))


def _in_places(kept: Mask, like_input: Wrap, array: Array, name: str) -> Any:
    return like_input(in_places(to_host(array), kept), name)


def _summarized(table: Table, summary: ColumnSummary) -> Table:
    """Returns the table with its final digits, or refuses its first value that is not finite."""
    column = int(summary.first_bad.argmin())
    if (row := int(summary.first_bad[column])) < len(table):
        raise table.refusal(row, column)
    needs_host = summary.needs_host or table.residuals is not None
    return replace(table, digits=np.where(summary.places >= 0, table.digits, 0), needs_host=needs_host)
