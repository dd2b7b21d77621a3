"""A table of points to explore, with the names of its rows and columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.labels import frame_columns, is_data_frame, is_pandas_series, is_xarray, match_rows, row_labels
from gpudepth.location.problem import Problem
from gpudepth.scene.groups import Groups, split_groups, with_columns
from gpudepth.scene.plane import Plane


@dataclass(frozen=True, eq=False)
class Points:
    table: Floats
    names: Sequence[str]
    labels: Sequence[object] | None = None
    groups: Groups | None = None
    backend: str = "auto"

    @classmethod
    def of(cls, data: Any, by: Any, names: Sequence[str] | None, labels: Any, backend: str) -> "Points":
        data, groups = split_groups(data, by)
        data, labels = numbers_and_labels(data, labels)
        problem = Problem.of(data, backend)
        names = list(names or problem.columns or [f"column {k + 1}" for k in range(problem.d)])
        if problem.d < 2 or len(names) != problem.d:
            raise InputError(f"a view takes 2 or more columns and a name for each, not {problem.d} and {len(names)}")
        return cls(problem.checked.data.host_floats(), names, checked_labels(labels, None, problem.n), groups, backend)

    def plane(self, pair: tuple[int, int]) -> Plane:
        return Plane(np.take(self.table, pair, axis=1), self.groups, self.backend, tuple(self.names[k] for k in pair))

    def name_of(self, row: int) -> str:
        return row_name(self.labels, row)

    def place_of(self, column: int | str) -> int:
        if column in self.names:
            return self.names.index(column)
        if isinstance(column, str) or column not in range(len(self.names)):
            raise InputError(f"there is no column {column!r}; the columns are {', '.join(map(repr, self.names))}")
        return column


def row_name(labels: Sequence[object] | None, row: int) -> str:
    return f"row {row}" if labels is None else str(labels[row]) if row < len(labels) else "an added point"


def numbers_and_labels(data: Any, labels: Any) -> tuple[Any, Any]:
    """A data frame's numeric columns, and the names of its rows: those given, its own, or its first other column."""
    own = row_labels(data)
    if labels is not None:
        own = match_rows(labels, own, ("labels", "the data"))
    if is_data_frame(data):
        columns = frame_columns(data) or []
        others = {name: column for name, column in columns if not _holds_numbers(column)}
        data = with_columns(data, [name for name, _ in columns if name not in others]) if others else data
        if others and labels is None and (own is None or type(own).__name__ == "RangeIndex"):
            first = next(iter(others.values()))
            own = first if own is None or first.is_unique else own
    return data, own


def _holds_numbers(column: Any) -> bool:
    dtype = column.dtype
    return bool(dtype.kind in "biuf" if hasattr(dtype, "kind") else dtype.is_numeric())


def checked_labels(labels: Any, own: Any, n: int) -> Sequence[object] | None:
    """The caller's names for the rows, in the order of the data's `own` labels, which stand in for them."""
    if labels is not None and len(labels) != n:
        raise InputError(f"labels must have one name for each of the {n} rows, not {len(labels)}")
    names = own if labels is None else match_rows(labels, own, ("labels", "the data"))
    by_position: Sequence[object] | None = (
        names.array if is_pandas_series(names) else names.values if is_xarray(names) else names
    )
    return by_position
