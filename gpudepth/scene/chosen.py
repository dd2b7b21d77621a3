"""The points that a figure is to draw: its `x`, `y`, `by` and `log` applied, and the rows with gaps left out."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.files.dataset import listing
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.labels import column_names, frame_columns, match_rows, row_labels, series_name
from gpudepth.inputs.missing import with_nan
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.statement import with_rows_first
from gpudepth.inputs.table import Table, as_table
from gpudepth.scene.groups import Grouped, Groups, Part, for_each_group, split_groups, with_columns
from gpudepth.scene.scales import LeftOut, Logged, logged_columns, placeable, to_scale


@dataclass(frozen=True, eq=False)
class Chosen:
    table: Table
    """The rows that have a place, with logarithms in the columns that are logged."""
    groups: Groups | None
    logged: Logged
    kept: Integers
    """The caller's number for each row of the table."""
    left_out: LeftOut

    @classmethod
    def of(
        cls, data: Any, axes: Mapping[str, Any], by: Any = None, log: Any = False, width: int | None = None
    ) -> "Chosen":
        """Chooses by `axes`, which has the caller's `x`, `y` and so on: a column's name, the values, or None."""
        table = _table_of(data, axes, by)
        if width not in (None, table.width):
            advice = f"; choose them with {' and '.join(axes)}" if table.width > len(axes) else ""
            raise InputError(f"this figure takes data with {width} columns, not {table.width}{advice}")
        groups = split_groups(next(iter(axes.values())) if data is None else with_rows_first(data), by)[1]
        logged = logged_columns(log, table.columns or range(table.width), "xyz")
        values = floats_with_gaps(table)
        is_kept, left_out = placeable(list(values.T), logged)
        if not len(kept := np.flatnonzero(is_kept)):
            raise InputError(f"there is nothing to draw: {left_out}")
        if len(kept) < len(table):
            table = table.rows(kept)
            groups = groups and groups.among(kept)
        if any(logged):
            table = replace(as_table(to_scale(values[kept], logged), "data"), columns=table.columns)
        return cls(table, groups, logged, kept, left_out)

    @classmethod
    def in_plane(cls, data: Any, x: Any, y: Any, by: Any = None, log: Any = False) -> "Chosen":
        return cls.of(data, {"x": x, "y": y}, by, log, 2)

    def each(self, compute: Callable[[Any], Part]) -> Grouped[Part]:
        """Returns what `compute` makes of each group's table."""
        found = for_each_group(self.groups, lambda rows: compute(self.table if rows is None else self.table.rows(rows)))
        return replace(found, logged=self.logged, kept=self.kept, left_out=self.left_out)

    def extent(self, given: Any) -> Any:
        """Returns a caller's extent, which is in the data's units, on the scale of the table."""
        if given is None or not any(self.logged) or np.size(given) != 4:
            return given
        corners = to_scale(finite_floats("extent", given).reshape(2, 2).T, self.logged)
        if np.isnan(corners).any():
            raise InputError("on a logarithmic axis the extent must be above 0")
        return corners.T.ravel()


def are_two_columns(first: Any, second: Any) -> bool:
    """Returns whether a figure's first two arguments are the values of x and of y, as seaborn's grids pass them."""
    return first is not None and np.ndim(second) == 1 and len(getattr(first, "shape", None) or np.shape(first)) == 1


def floats_with_gaps(table: Table) -> Floats:
    """Returns what a table's values mean, with NaN for a gap. Infinity is refused."""
    values = table.host_floats()
    if (is_finite := np.isfinite(values)).all():
        return nearest_floats(table)
    if (is_infinite := np.isinf(values)).any():
        raise InputError(f"data has infinity at {table.place(*divmod(int(is_infinite.argmax()), table.width))}")
    return np.where(is_finite, nearest_floats(replace(table, values=np.nan_to_num(values))), np.nan)


def numeric_columns(data: Any, but: Any = None) -> Any:
    """Returns a frame's columns of numbers, but for one. Anything else is returned as it is."""
    columns = frame_columns(data) or []
    used = [name for name, own in columns if _holds_numbers(own) and (np.ndim(but) or name != but)]
    return with_columns(data, used) if 0 < len(used) < len(columns) else data


def _holds_numbers(column: Any) -> bool:
    dtype = column.dtype
    return bool(dtype.kind in "biuf" if hasattr(dtype, "kind") else dtype.is_numeric() or str(dtype) == "Boolean")


def _table_of(data: Any, axes: Mapping[str, Any], by: Any) -> Table:
    """Returns the chosen columns, or else all that hold numbers and are not the groups."""
    given = [name for name, value in axes.items() if value is not None]
    if given and len(given) < len(axes):
        raise InputError(f"give {' and '.join(axes)} together")
    if given:
        data = _side_by_side({axis: _column(data, axis, key) for axis, key in axes.items()})
    elif data is None:
        raise InputError(f"give data, or the values of {' and '.join(axes)}")
    else:
        data = numeric_columns(data, by)
    table = Sample.of(with_nan(data), unwraps=True).data
    return replace(table, columns=None) if given and table.columns == ("",) * len(axes) else table


def _column(data: Any, axis: str, key: Any) -> tuple[Hashable, Any]:
    """Returns the name and the values of one axis."""
    is_label = isinstance(key, tuple) and key in (column_names(data) or ())
    if np.ndim(key) == 1 and not is_label:
        return series_name(key) or "", match_rows(key, row_labels(data), (axis, "data"))
    if data is None or np.ndim(key) > 1:
        raise InputError(f"{axis} must name a column of data, or have a value for each row")
    data = with_rows_first(data)
    names = column_names(data) or ()
    width = len(names) or as_table(with_nan(data), "data").width
    if key not in names and not (isinstance(key, Integral) and 0 <= int(key) < width):
        known = listing(list(map(str, names)), 40) if names else f"numbered from 0 to {width - 1}"
        raise InputError(f"{axis} is {key!r}, but the columns are {known}")
    place = names.index(key) if key in names else int(key)
    if columns := frame_columns(data):
        return columns[place]
    return names[place] if names else "", as_table(with_nan(data), "data").host_floats()[:, place]


def _side_by_side(columns: Mapping[str, tuple[Hashable, Any]]) -> Any:
    """Returns a frame of the axes' values, each in its own type, and paired by their labels if they have any."""
    import pandas as pd

    first, (_, model) = next(iter(columns.items()))
    arrays = {}
    for axis, (_, values) in columns.items():
        if len(values) != len(model):
            raise InputError(f"{axis} has {len(values):,} values, and {first} has {len(model):,}")
        arrays[axis] = to_host(as_array(with_nan(match_rows(values, row_labels(model), (axis, first))), axis))
    return pd.DataFrame(arrays).set_axis([name for name, _ in columns.values()], axis=1)
