"""Curves from an array, or from a wide table, which has a curve a row or a curve a column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.arrays import as_texts
from gpudepth.files.curves.orientation import grid_labels, has_a_curve_a_column
from gpudepth.files.dataset import Axis, Dataset, ReadOptions
from gpudepth.files.lazy import loaded
from gpudepth.files.missing import checked
from gpudepth.files.roles import is_grid, point_number, refuse_summaries
from gpudepth.files.times import PointError, combined, is_in_order, is_point, names_a_period, onward, parse_points

ALIGN_ADVICE = (
    "--align none interpolates them onto one grid, --align start counts from each one's first time, and --align span "
    "stretches each from 0 to 1"
)


@dataclass(frozen=True)
class CurveFile:
    rows: Dataset
    """A curve a row. Its values may have more than two axes."""
    grid: NDArray[Any] | None = None
    """The points of a table's curves."""
    axis_names: tuple[str, str] = ("", "")
    channels: Sequence[str] = ()
    """Their names, if a table gave them."""

    @property
    def axes(self) -> list[Axis]:
        """The name and the points of each axis after the first, as far as the file states them."""
        if self.rows.axes:
            return list(self.rows.axes)
        points = np.array(self.rows.columns) if self.grid is None and self.rows.is_named else self.grid
        return [(self.axis_names[0], points), ("channel", np.array(self.channels) if self.channels[1:] else None)]

    @property
    def value_names(self) -> list[str]:
        """The names of the channels, or the one name of all the values, as far as the file states them."""
        channels = self.rows.axes[self.rows.domain_ndim :]
        if channels and channels[0][1] is not None:
            return as_texts(channels[0][1])
        return list(self.channels or self.rows.variables)


def wide_curves(data: Dataset, options: ReadOptions) -> CurveFile:
    if not (data.is_table or data.is_named):
        return CurveFile(data)
    data, axis_name = replace(data, values=loaded(data.values)), ""
    if data.is_table and (has_a_curve_a_column(data, options) if options.transpose is None else options.transpose):
        data, axis_name = _turned(data, options)
    return replace(_on_header(data, options), axis_names=(axis_name, ""))


def _turned(data: Dataset, options: ReadOptions) -> tuple[Dataset, str]:
    """Returns the table with a curve a row, and the name of the column that has become its header.

    Rows above the grid's first point, such as a row of latitudes, become labels of the curves.
    """
    checked(data, replace(options, drop_missing=False, keep_missing=options.keep_missing or options.drop_missing))
    axis = grid_labels(data)
    facts = list(takewhile(lambda text: not is_point(text), axis[0][1])) if axis else []
    points = list(axis[0][1][len(facts) :]) if axis else [str(row + 1) for row in range(len(data.values))]
    if len(axis) > 1:
        try:
            parts = [parse_points(texts[len(facts) :], data.decimal, options.day_first) for _, texts in axis]
        except PointError as error:
            raise InputError(f"{data.name}: row {len(facts) + error.place + 1}: {error}") from error
        points = as_texts(combined([name for name, _ in axis], parts))
    labels = [("column", data.columns), *((fact, as_texts(row)) for fact, row in zip(facts, data.values, strict=False))]
    values, everyone = data.values[len(facts) :].T, np.broadcast_to(True, len(data.columns))
    turned = Dataset(data.name, values, points, bool(axis), everyone, labels, data.notes, decimal=data.decimal)
    if not (options.columns or options.is_member):
        refuse_summaries(turned, options, "column")
    return turned, ", ".join(name for name, _ in axis)


def _on_header(rows: Dataset, options: ReadOptions) -> CurveFile:
    """Returns the curves on the grid that their header holds, in its order.

    Under months or quarters, and under names in even steps such as h0 to h23, the columns weigh the same.
    """
    if not rows.is_named or not is_grid(rows.columns):
        return CurveFile(rows)
    is_numbered, is_periods = bool(point_number(rows.columns[0])), names_a_period(rows.columns[0])
    texts = [point_number(name) or name for name in rows.columns]
    try:
        grid = parse_points(texts, None if is_numbered else rows.decimal, options.day_first)
    except PointError as error:
        if is_numbered or is_periods:
            return CurveFile(rows)
        place = "the header" if rows.is_table else "the column"
        raise InputError(f"{rows.name}: in {place}, which holds the grid, {error}") from error
    grid = onward(grid) if 2 * np.sum(grid[1:] > grid[:-1]) >= len(grid) - 1 else onward(grid[::-1])[::-1]
    if not (is_in_order(grid) or len(set(grid)) == len(grid) < 3):
        order = np.argsort(grid, kind="stable")
        if (repeats := grid[order][1:] == grid[order][:-1]).any():
            if is_numbered or is_periods:
                return CurveFile(rows)
            raise InputError(f"{rows.name}: the header has the grid point {texts[order[repeats.argmax()]]} twice")
        rows, grid = replace(rows, values=rows.values[:, order], columns=[rows.columns[k] for k in order]), grid[order]
    return CurveFile(rows, None if is_periods or (is_numbered and len(set(np.diff(grid))) < 2) else grid)
