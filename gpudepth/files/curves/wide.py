"""Curves from an array, or from a wide table.

Rules 6 and 7 of docs/files.md tell whether a table has a curve a row or a curve a column, or is neither.
"""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, takewhile

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, Label, ReadOptions, as_texts, split_names
from gpudepth.files.lazy import loaded
from gpudepth.files.missing import checked
from gpudepth.files.numbers import is_number
from gpudepth.files.roles import AXIS_NAME, CALENDAR_NAME, ID_NAME, is_grid, is_steady, point_number, refuse_summaries
from gpudepth.files.times import (
    PointError,
    combined,
    is_in_order,
    is_mostly_in_order,
    is_point,
    names_a_period,
    onward,
    parse_points,
)

ALIGN_ADVICE = (
    "--align none interpolates them onto one grid, --align start counts from each one's first time, and --align span "
    "stretches each from 0 to 1"
)
_JUDGED_ROWS = 20_000
_MOST_COLUMNS_OF_A_LONG_TABLE = 12
_MOST_CHANNELS_WITHOUT_TIMES = 3
_PART_OF_A_TIME = re.compile(r"(year|yr|month|day|date|time|hour|minute|second)s?", re.IGNORECASE)


def wide_curves(data: Dataset, options: ReadOptions) -> Dataset:
    """Returns the data with a curve a row, and a table's with its grid."""
    if not (data.is_table or data.is_named):
        return data
    data = replace(data, values=loaded(data.values))
    if data.is_table and (_has_a_curve_a_column(data, options) if options.transpose is None else options.transpose):
        data = _turned(data, options)
    return _on_header(data, options)


def _turned(data: Dataset, options: ReadOptions) -> Dataset:
    """Returns the table with a curve a row. The column of its grid becomes the header.

    Rows above the grid's first point, such as a row of latitudes, become labels of the curves.
    """
    checked(data, replace(options, drop_missing=False, keep_missing=options.keep_missing or options.drop_missing))
    axis = _grid_labels(data)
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
    return replace(turned, grid_name=", ".join(name for name, _ in axis))


def _on_header(rows: Dataset, options: ReadOptions) -> Dataset:
    """Returns the curves on the grid that their header holds, in its order.

    Under months or quarters, and under names in even steps such as h0 to h23, the columns weigh the same.
    """
    if not rows.is_named or not is_grid(rows.columns):
        return rows
    is_numbered, is_periods = bool(point_number(rows.columns[0])), names_a_period(rows.columns[0])
    texts = [point_number(name) or name for name in rows.columns]
    try:
        grid = parse_points(texts, None if is_numbered else rows.decimal, options.day_first)
    except PointError as error:
        if is_numbered or is_periods:
            return rows
        place = "the header" if rows.is_table else "the column"
        raise InputError(f"{rows.name}: in {place}, which holds the grid, {error}") from error
    grid = onward(grid) if 2 * np.sum(grid[1:] > grid[:-1]) >= len(grid) - 1 else onward(grid[::-1])[::-1]
    if not (is_in_order(grid) or len(set(grid)) == len(grid) < 3):
        order = np.argsort(grid, kind="stable")
        if (repeats := grid[order][1:] == grid[order][:-1]).any():
            if is_numbered or is_periods:
                return rows
            raise InputError(f"{rows.name}: the header has the grid point {texts[order[repeats.argmax()]]} twice")
        rows, grid = replace(rows, values=rows.values[:, order], columns=[rows.columns[k] for k in order]), grid[order]
    return replace(rows, grid=None if is_periods or (is_numbered and len(set(np.diff(grid))) < 2) else grid)


def _holds_points(texts: Sequence[str]) -> bool:
    return 2 * sum(map(is_point, texts[:20])) > len(texts[:20])


def _holds_times(name: str, texts: Sequence[str]) -> bool:
    """Returns whether a column is named like a time or an axis, or holds dates."""
    is_named = CALENDAR_NAME.fullmatch(name.removesuffix("s")) or AXIS_NAME.fullmatch(name)
    return _holds_points(texts) and bool(is_named or not is_number(texts[-1]))


def _grid_labels(data: Dataset) -> list[Label]:
    """Returns the label that has another point in nearly every row, or the several that make a time together."""
    points = [(name, texts) for name, texts in data.labels if _holds_points(texts)]
    distinct = [(name, texts) for name, texts in points if len(set(texts)) > 0.9 * len(texts)]
    parts = [(name, texts) for name, texts in points if _PART_OF_A_TIME.fullmatch(name)]
    if len(parts) > 1 and (parts[0] not in distinct or is_number(parts[0][1][-1])):  # the first is no whole date
        return parts
    return sorted(distinct, key=lambda label: (not _holds_times(*label), not label[0]))[:1] or parts


def _has_a_curve_a_column(data: Dataset, options: ReadOptions) -> bool:
    """Returns whether the first column is named like an axis. A table that may lie in several ways is refused."""
    if data.is_named and is_grid(data.columns):
        return False
    _refuse_long_table(data, options)
    if not (axis := _grid_labels(data)):
        return False
    name, texts = axis[0]
    are_numbers = len(axis) == 1 and all(map(is_number, texts[:20]))
    if are_numbers and AXIS_NAME.fullmatch(name) and len(data.columns) > 1:
        return True
    if len(axis) == 1 and not _may_be_grid(name, [text for text in texts[:50] if is_point(text)], data.decimal):
        return False
    times = ",".join(name or "1" for name, _ in axis)
    period = shlex.join(["--time", times, "--period", "24" if are_numbers else "1D"])
    if len(data.columns) == 1:
        raise InputError(f"{data.name}: this is one long series; {period} cuts it into curves of that length")
    raise InputError(
        f"{data.name}: column {name or 1!r} may be the grid; give --transpose if each column is a curve, "
        f"--no-transpose if each row is one, or {period} to cut a long series into curves of that length"
    )


def _may_be_grid(name: str, texts: list[str], mark: str | None) -> bool:
    """Returns whether a label holds years, times or steady steps in order, and is no id and no count of the rows."""
    try:
        points = parse_points(texts, mark)
    except PointError:  # such as dates that may have the day or the month first
        return True
    if points.dtype.kind != "f" or _holds_times(name, texts):
        return is_mostly_in_order(points)
    counts_rows = points[0] in (0, 1) and (np.diff(points) == 1).all()
    is_id = ID_NAME.fullmatch(name) or (not name and not 1700 < points[0] < 2200 and (np.diff(points) == 1).all())
    return is_steady(points) and not (counts_rows or is_id)


def _refuse_long_table(data: Dataset, options: ReadOptions) -> None:
    """Refuses a table of few columns in which an id recurs, beside a time or beside three values at most."""
    rows, groups = data.values[:_JUDGED_ROWS], [part for by in options.optional_labels for part in split_names(by)]
    if len(data.columns) > _MOST_COLUMNS_OF_A_LONG_TABLE:
        return
    columns = {name: list(texts[:_JUDGED_ROWS]) for name, texts in data.labels if name}
    for k, name in enumerate(data.columns[:-1][:3]):
        if AXIS_NAME.fullmatch(name) or (not k and (rows[:, k] == np.rint(rows[:, k])).all() and len(data.columns) < 5):
            columns[name] = [f"{value:g}" for value in rows[:, k]]
    times = [name for name, texts in columns.items() if _holds_times(name, texts) and len(set(texts)) > 1]
    recurring = [name for name, texts in columns.items() if 1 < len(set(texts)) <= len(rows) / 2 and name not in times]
    if not times:  # then the rows of a curve follow one another
        is_narrow = len(data.columns) <= _MOST_CHANNELS_WITHOUT_TIMES
        in_runs = [name for name in recurring if len(list(groupby(columns[name]))) == len(set(columns[name]))]
        recurring = [name for name in recurring if ID_NAME.fullmatch(name) or (is_narrow and name in in_runs)]
    ids = [name for name in recurring if name not in groups]

    def count_distinct(names: list[str]) -> int:
        return len(set(zip(*(columns[name] for name in names), strict=True)))

    are_times_distinct = times and count_distinct(times) == len(rows)
    if not ids or (are_times_distinct and len(data.columns) > _MOST_CHANNELS_WITHOUT_TIMES):
        return
    while ids[1:] and count_distinct([*ids[:-1], *times]) > 0.9 * len(rows):
        ids.pop()
    values = [name for name in data.columns if name not in (*ids, *times)]
    advice = ["--id", ",".join(ids), *(["--time", ",".join(times)] if times else []), "--value", ",".join(values)]
    order = "" if times else ", with --time if a column holds the times"
    raise InputError(
        f"{data.name}: this looks like a long table, with a reading a row; give {shlex.join(advice)}{order}, or "
        "--no-transpose if each row is a curve"
    )
