"""Curves from a wide table, which has a curve a row, or from a long one, which has a value a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows
from gpudepth.io.lazy import LazyArray
from gpudepth.io.reading import read_dataset
from gpudepth.io.times import PointError, is_point, parse_points

_ID_NAME = re.compile(r"(.*[ _.])?(id|year|index|no|number|row|subject|sample|member)|#", re.IGNORECASE)
_MOST_CELLS_A_ROW = 1000  # of the table that a long file is spread over


@dataclass(frozen=True)
class CurveFile:
    rows: Dataset
    """A curve a row. Its values may have more than two axes."""
    grid: NDArray[Any] | None = None
    axis_names: tuple[str, str] = ("", "")


def read_wide(path: str, options: ReadOptions) -> CurveFile:
    options = replace(options, are_curves=True)
    rows = read_dataset(path, options)
    if not rows.is_named:
        return CurveFile(rows)
    if isinstance(rows.values, LazyArray):  # the header may have its columns moved about
        rows = read_dataset(path, replace(options, is_lazy=False))
    are_points = np.array([is_point(name) for name in rows.columns])
    if options.columns is None:
        rows = _without_ids(rows, are_points)
    if are_points.mean() <= 0.5:
        return CurveFile(rows)
    try:
        grid = parse_points(rows.columns, options.decimal)
    except PointError as error:
        raise InputError(f"{rows.name}: in the header, which holds the grid, {error}") from error
    if not ((grid[1:] > grid[:-1]).all() or (grid[1:] < grid[:-1]).all()):
        order = np.argsort(grid, kind="stable")
        if (repeats := grid[order][1:] == grid[order][:-1]).any():
            raise InputError(
                f"{rows.name}: the header has the grid point {rows.columns[order[repeats.argmax()]]} twice"
            )
        rows, grid = replace(rows, values=rows.values[:, order], columns=[rows.columns[k] for k in order]), grid[order]
    return CurveFile(rows, grid)


def _without_ids(rows: Dataset, are_points: NDArray[np.bool_]) -> Dataset:
    """A numeric column is a label if a word names it beside the grid's points, or if it is named like an id."""
    if are_points.mean() > 0.5:
        is_id = (are_points.cumsum() == 0) | (are_points[::-1].cumsum()[::-1] == 0)
    else:
        is_id = np.array([bool(_ID_NAME.fullmatch(name)) for name in rows.columns])
    if not 0 < is_id.sum() < len(is_id) / 2:
        return rows
    labels, notes = list(rows.labels), list(rows.notes)
    for k in np.flatnonzero(is_id):
        texts = np.full(len(rows.kept), "", object)
        texts[rows.kept] = ["" if np.isnan(value) else f"{value:.16g}" for value in rows.values[:, k]]
        labels.append((rows.columns[k], texts.tolist()))
        notes.append(f"column {rows.columns[k]!r} is read as a label; --columns names the grid's columns")
    columns = [name for name, drop in zip(rows.columns, is_id, strict=True) if not drop]
    return replace(rows, values=rows.values[:, ~is_id], columns=columns, labels=labels, notes=notes)


def read_long(path: str, options: ReadOptions, curve: str, time: str, channels: Sequence[str]) -> CurveFile:
    """The curves are in the order in which they first appear."""
    if len({curve, time, *channels}) < 2 + len(channels):
        raise InputError("--id, --time and --value must name different columns")
    table = read_dataset(
        path,
        replace(options, columns=channels, labels=[curve, time], drop_missing=False, keep_missing=True, is_lazy=False),
    )
    (id_name, ids), (time_name, times) = (table.labels[k] for k in table.asked_labels)
    if "" in ids:
        raise InputError(f"{table.name}: row {ids.index('') + 1}, column {id_name!r}: the curve has no name")
    texts, of_text = _first_seen(times)
    try:
        points = parse_points(texts, options.decimal)
    except PointError as error:
        raise InputError(
            f"{table.name}: row {times.index(texts[error.place]) + 1}, column {time_name!r}: {error}"
        ) from error
    (names, rows), (grid, first_text, of_point) = _first_seen(ids), np.unique(points, True, True)
    if len(names) * len(grid) > _MOST_CELLS_A_ROW * len(ids) + 2**20:
        raise InputError(f"{table.name}: the curves share hardly any values of {time_name!r}; put them on one grid")
    cells = rows * len(grid) + of_point[of_text]
    order = np.argsort(cells, kind="stable")
    if (repeats := np.diff(cells[order]) == 0).any():
        row = int(order[1:][repeats].min())
        raise InputError(
            f"{table.name}: row {row + 1}: curve {ids[row]!r} has a second value at {time_name} {times[row]}"
        )
    values = np.full((len(names) * len(grid), len(channels)), np.nan)
    values[cells] = table.values
    values, kept = (
        values.reshape(len(names), len(grid), *[len(channels)] * (len(channels) > 1)),
        np.ones(len(names), bool),
    )
    if options.drop_missing:
        values, kept = complete_rows([values], table.name, table.notes)
    elif not options.keep_missing and np.isnan(values).any():
        row, point = np.argwhere(np.isnan(values))[0][:2]
        raise InputError(
            f"{table.name}: curve {names[row]!r} has no value at {time_name} {texts[first_text[point]]}; "
            + replace(options, are_curves=True).missing_advice
        )
    columns = [texts[k] for k in first_text]
    curves = Dataset(table.name, values, columns, True, kept, [(id_name, names)], table.notes)
    return CurveFile(curves, grid, (time_name, table.columns[0]))


def _first_seen(texts: list[str]) -> tuple[list[str], NDArray[np.int64]]:
    numbers: dict[str, int] = {}
    which = np.array([numbers.setdefault(text, len(numbers)) for text in texts])
    return list(numbers), which
