"""The data and the queries of one call."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.containers import Wrap, wrapper_for
from gpudepth.inputs.table import Table, as_array, as_table, is_instance


@dataclass(frozen=True)
class Survey:
    """What one pass over a table finds, by column."""

    first_bad: Integers
    """The first row that is not finite, or n."""
    places: Integers
    """The most decimal places of a value that is read as a decimal; -1 for a column that is binary."""
    largest: Floats
    unusual: bool


@dataclass(frozen=True)
class Sample:
    data: Table
    points: Table | None
    """None if the data are the queries."""
    like_input: Wrap

    @classmethod
    def checked(cls, data: Any, points: Any = None) -> "Sample":
        """Checks types and shapes. The values are checked by `read`."""
        table = as_table(data, "data")
        if len(table) == 0:
            raise InputError("data is empty: it has no rows")
        sample = cls(table, None, wrapper_for(data, table))
        return sample if points is None else sample.with_points(points)

    def with_points(self, points: Any) -> "Sample":
        table = self.data
        points = aligned(points, table.columns, ("points", "data"))
        array = points if is_instance(points, "pandas", "DataFrame") else as_array(points, "points")
        if array.ndim == 0 or (array.ndim == 1 and table.width > 1):
            array = array.reshape(1, array.size) if array.size else array.reshape(0, table.width)
            points = array if isinstance(array, np.ndarray) else points  # its labels are not those of rows
        queries = as_table(array, "points")
        if queries.width != table.width:
            raise InputError(f"points has {queries.width} coordinates a point, but data has {table.width} columns")
        follows_data = isinstance(points, list | tuple) and table.device is not None
        return Sample(
            table, queries, wrapper_for(table.values, table) if follows_data else wrapper_for(points, queries)
        )

    @property
    def device(self) -> int | None:
        """The GPU that the input is on, if any."""
        return self.data.device if self.data.device is not None or self.points is None else self.points.device

    def read(self, survey: Callable[[Table, bool], Survey]) -> "Numbers":
        """Refuses values that are not finite, and settles which columns are decimal."""
        found = survey(self.data, False)
        data = _surveyed(self.data, found)
        places, largest, points = np.maximum(found.places, 0), found.largest, self.points
        if points is not None:
            points = replace(points, digits=points.digits * (data.digits > 0))
            found = survey(points, True)
            points = _surveyed(points, found)
            places, largest = np.maximum(places, found.places), np.maximum(largest, found.largest)
        return Numbers(data, points, places, largest)


@dataclass(frozen=True)
class Numbers:
    """A sample whose values are known to be finite, and whose tables' `digits` are final."""

    data: Table
    points: Table | None
    places: Integers
    """For each column, the power of ten that makes its decimals whole, minute queries aside."""
    largest: Floats

    @property
    def queries(self) -> Table:
        return self.data if self.points is None else self.points

    def among_data(self, rows: Integers) -> "Numbers":
        """The same data, with some of its rows as the queries."""
        return replace(self, points=self.data.rows(rows))

    def among_queries(self, rows: Integers) -> "Numbers":
        return replace(self, points=self.queries.rows(rows))

    def at(self, points: Floats) -> "Numbers":
        """The same data, with computed points as the queries. Those mean the binary numbers that they are."""
        table = Table("points", points, np.zeros(self.data.width, np.int32))
        return replace(self, points=table, largest=np.maximum(self.largest, np.abs(points).max(axis=0)))


def _surveyed(table: Table, found: Survey) -> Table:
    column = int(found.first_bad.argmin())
    if (row := int(found.first_bad[column])) < len(table):
        value = table.rows(slice(row, row + 1)).host_floats()[0, column]
        raise InputError(f"{table.name} has {'NaN' if np.isnan(value) else 'infinity'} at {table.place(row, column)}")
    unusual = found.unusual or table.residuals is not None
    return replace(table, digits=table.digits * (found.places >= 0), unusual=unusual)


def aligned(points: Any, columns: tuple[Hashable, ...] | None, names: tuple[str, str]) -> Any:
    """Takes the data's columns from labelled points by name."""
    if columns is None:
        return points
    if is_instance(points, "pandas", "DataFrame"):
        labels = tuple(points.columns)
    elif is_instance(points, "pandas", "Series") and len(columns) > 1:
        labels = tuple(points.index)
    else:
        return points
    if labels == columns:
        return points
    missing = [label for label in columns if label not in labels]
    if not missing:
        return points[list(columns)]
    if all(isinstance(label, str) for label in labels + columns):
        raise InputError(
            f"{names[0]} lacks the column {missing[0]!r} of {names[1]}; pass an array to match by position"
        )
    return points
