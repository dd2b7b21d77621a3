"""Rules 6 and 7 of docs/files.md: whether a table has a curve a row or a curve a column, or is neither."""

import re
import shlex
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, Label, ReadOptions, split_names
from gpudepth.files.numbers import is_number
from gpudepth.files.roles import AXIS_NAME, CALENDAR_NAME, ID_NAME, is_grid, is_steady
from gpudepth.files.times import PointError, is_mostly_in_order, is_point, parse_points

_JUDGED_ROWS = 20_000
_MOST_COLUMNS_OF_A_LONG_TABLE = 12
_MOST_CHANNELS_WITHOUT_TIMES = 3
_PART_OF_A_TIME = re.compile(r"(year|yr|month|day|date|time|hour|minute|second)s?", re.IGNORECASE)


def _holds_points(texts: Sequence[str]) -> bool:
    return 2 * sum(map(is_point, texts[:20])) > len(texts[:20])


def _holds_times(name: str, texts: Sequence[str]) -> bool:
    """Returns whether a column is named like a time or an axis, or holds dates."""
    is_named = CALENDAR_NAME.fullmatch(name.removesuffix("s")) or AXIS_NAME.fullmatch(name)
    return _holds_points(texts) and bool(is_named or not is_number(texts[-1]))


def grid_labels(data: Dataset) -> list[Label]:
    """Returns the label that has another point in nearly every row, or the several that make a time together."""
    points = [(name, texts) for name, texts in data.labels if _holds_points(texts)]
    distinct = [(name, texts) for name, texts in points if len(set(texts)) > 0.9 * len(texts)]
    parts = [(name, texts) for name, texts in points if _PART_OF_A_TIME.fullmatch(name)]
    if len(parts) > 1 and (parts[0] not in distinct or is_number(parts[0][1][-1])):  # the first is no whole date
        return parts
    return sorted(distinct, key=lambda label: (not _holds_times(*label), not label[0]))[:1] or parts


def has_a_curve_a_column(data: Dataset, options: ReadOptions) -> bool:
    """Returns whether the first column is named like an axis. A table that may lie in several ways is refused."""
    if data.is_named and is_grid(data.columns):
        return False
    _refuse_long_table(data, options)
    if not (axis := grid_labels(data)):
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
