"""Curves from an array, or from a wide table, which has a curve a row or a curve a column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.curves.long_hint import long_table_hint
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.lazy import loaded
from gpudepth.files.missing import checked
from gpudepth.files.reading import finished, read_unchecked
from gpudepth.files.roles import AXIS_NAME, as_labels, is_in_order, is_steady, with_ids_as_labels
from gpudepth.files.times import PointError, is_point, month_of, parse_points

_MOST_UNEVEN = 1.15  # the longest step over the shortest. Months are within it.


@dataclass(frozen=True)
class CurveFile:
    rows: Dataset
    """A curve a row. Its values may have more than two axes."""
    grid: NDArray[Any] | list[NDArray[Any]] | None = None
    axis_names: tuple[str, str] = ("", "")
    channels: Sequence[str] = ()
    """Their names, if a long table gave them."""


def read_wide(path: str, options: ReadOptions) -> CurveFile:
    options = replace(options, are_curves=True)
    curves = unchecked_curves(read_unchecked(path, options), options)
    return replace(curves, rows=finished(curves.rows, options))


def unchecked_curves(data: Dataset, options: ReadOptions) -> CurveFile:
    if not (data.is_table or data.is_named):
        return CurveFile(data)
    data, axis_name = replace(data, values=loaded(data.values)), ""
    if data.is_table and options.transpose is None and (hint := long_table_hint(data)):
        data, options = replace(data, doubts=[*data.doubts, hint]), replace(options, transpose=False)
    if data.is_table and options.transpose:
        data, axis_name = _turned(data, options)
    elif data.is_table:
        data, axis_name = _turned_if_evident(data, options)
    return replace(_on_header(data, options), axis_names=(axis_name, ""))


def _has_grid_header(data: Dataset) -> bool:
    return data.is_named and 2 * sum(is_point(name) or bool(month_of(name)) for name in data.columns) > len(
        data.columns
    )


def _turned_if_evident(data: Dataset, options: ReadOptions) -> tuple[Dataset, str]:
    """A first column in order may be the grid. Only its name can show that it is."""
    first, labelled = data.columns[0], with_ids_as_labels(data, options)
    is_numeric_axis = first in labelled.ids and is_in_order(data.values[:, 0])
    if options.transpose is False or options.columns or data.asked_labels:
        return labelled, ""
    is_named_axis = is_numeric_axis and data.is_named and bool(AXIS_NAME.fullmatch(first))
    if is_named_axis and not _has_grid_header(data) and len(data.columns) > 2:
        doubt = (
            f"each column is read as a curve, as {first!r} is an axis; "
            "--transpose confirms that, and --no-transpose reads a curve a row"
        )
        return _turned(replace(data, doubts=[*data.doubts, doubt]), options)
    axis = first if is_numeric_axis else next((name for name, texts in data.labels if _are_dates(texts)), None)
    if axis is not None and (is_named_axis or not _has_grid_header(data)):
        doubt = (
            f"each row is read as a curve; if column {axis!r} is the grid and each column a curve, "
            "give --transpose, and if not, --no-transpose"
        )
        return replace(labelled, doubts=[*labelled.doubts, doubt]), ""
    return labelled, ""


def _are_dates(texts: Sequence[str]) -> bool:
    head = texts[:20]
    return len(set(head)) == len(head) and all(is_point(text) and not text.isdecimal() for text in head)


def _turned(data: Dataset, options: ReadOptions) -> tuple[Dataset, str]:
    """The table with a curve a row, and the name of the column that has become its header."""
    checked(data, replace(options, drop_missing=False, keep_missing=options.keep_missing or options.drop_missing))
    has_axis = any(name and _are_dates(texts) for name, texts in data.labels) or data.asked_labels
    others = [is_in_order(data.values[:, k]) for k in range(1, min(6, len(data.columns)))]
    column = data.values[:, 0]
    is_axis = is_in_order(column) and (AXIS_NAME.fullmatch(data.columns[0]) or is_steady(column) or not all(others))
    if others and is_axis and not has_axis and not options.columns:
        data = replace(as_labels(data, {0: ""}), doubts=data.doubts)
    candidates = [(name, list(texts)) for name, texts in data.labels if is_point(texts[0]) or month_of(texts[0])]
    suitable = [(name, texts) for name, texts in candidates if len(set(texts)) == len(texts)]
    name, points = min(suitable, key=lambda label: not label[0], default=("", []))
    notes = [] if points else ["no column is the grid, so the rows weigh the same; --labels names one that is"]
    turned = Dataset(
        data.name,
        data.values.T,
        points or [str(row + 1) for row in range(len(data.values))],
        bool(points),
        np.broadcast_to(True, len(data.columns)),
        [("column", data.columns)],
        [*data.notes, *notes],
        doubts=data.doubts,
    )
    return turned, name


def _on_header(rows: Dataset, options: ReadOptions) -> CurveFile:
    """A header of numbers or dates is the grid."""
    if not rows.is_named or 2 * sum(map(is_point, rows.columns)) <= len(rows.columns):
        return CurveFile(rows)
    try:
        grid = parse_points(rows.columns, options.decimal if rows.is_table else None, options.day_first)
    except PointError as error:
        place = "the header" if rows.is_table else "the column"
        raise InputError(f"{rows.name}: in {place}, which holds the grid, {error}") from error
    if not ((grid[1:] > grid[:-1]).all() or (grid[1:] < grid[:-1]).all()):
        order = np.argsort(grid, kind="stable")
        if (repeats := grid[order][1:] == grid[order][:-1]).any():
            raise InputError(
                f"{rows.name}: the header has the grid point {rows.columns[order[repeats.argmax()]]} twice"
            )
        rows, grid = replace(rows, values=rows.values[:, order], columns=[rows.columns[k] for k in order]), grid[order]
    return CurveFile(rows, grid)


def on_coordinates(curves: CurveFile, domain_ndim: int, options: ReadOptions, by: str | None = None) -> CurveFile:
    """An array's coordinates are its grid only by request, as its points weigh the same by default."""
    rows, axes = curves.rows, curves.rows.axes[:domain_ndim]
    if options.use_coordinates and curves.grid is None:
        grid = [points for _, points in axes if points is not None]
        if not axes or len(grid) < len(axes):
            lacking = next((f"the dimension {dim!r} has" for dim, points in axes if points is None), "it has")
            raise InputError(f"{rows.name}: {lacking} no coordinate for --use-coordinates")
        return replace(curves, grid=grid if len(grid) > 1 else grid[0], axis_names=(axes[0][0], ""))
    doubts = [
        f"the steps of {dim!r} are uneven, but its points weigh the same; "
        "--use-coordinates weighs them by their spacing"
        for dim, points in axes
        if points is not None and curves.grid is None and dim != by and _is_uneven(points)
    ]
    return replace(curves, rows=replace(rows, doubts=[*rows.doubts, *doubts]))


def _is_uneven(points: NDArray[Any]) -> bool:
    if len(points) < 3 or not (points.dtype.kind in "iufMm" or hasattr(points[0], "calendar")):
        return False
    steps = np.abs(np.diff(points.astype(np.float64) if points.dtype.kind in "iu" else points))
    return bool(steps.max() > _MOST_UNEVEN * steps.min())
