"""Notices a long table that is being read as a wide one."""

import shlex
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpudepth.files.dataset import Dataset
from gpudepth.files.times import is_point, month_of

_JUDGED_ROWS = 20_000
_MOST_COLUMNS = 12


def long_table_hint(data: Dataset) -> str | None:
    """In a long table one column holds times that recur, and with the columns before it tells the rows apart."""
    if len(data.columns) > _MOST_COLUMNS or (
        data.is_named and 2 * sum(map(is_point, data.columns)) > len(data.columns)
    ):
        return None
    rows = data.values[:_JUDGED_ROWS]
    labels = {name: texts[:_JUDGED_ROWS] for name, texts in data.labels if name}
    numbers = {name: rows[:, k].tolist() for k, name in enumerate(data.columns[:-1][:3])}
    columns: dict[str, Sequence[object]] = {**labels, **numbers}
    recurring = {name: cells for name, cells in columns.items() if 1 < len(set(cells)) <= len(rows) / 2}
    times = [name for name in recurring if name in numbers or is_point(labels[name][0]) or month_of(labels[name][0])]
    for time in sorted(times, key=lambda name: -_changes(recurring[name])):
        others = [
            name
            for name in recurring
            if name != time and (name in labels or np.equal(np.rint(numbers[name]), numbers[name]).all())
        ]
        for ids in [[name] for name in others] + [others[:count] for count in range(2, len(others) + 1)]:
            keys = set(zip(*(recurring[name] for name in (time, *ids)), strict=True))
            curves = {key[1:] for key in keys}
            if len(keys) == len(rows) and len(curves) * len(set(recurring[time])) <= 2 * len(rows):
                values = [name for name in data.columns if name not in (time, *ids)]
                options = ["--id", ",".join(ids), "--time", time, "--value", ",".join(values)]
                return (
                    f"each row is read as a curve, but this looks like a long table; if so, give {shlex.join(options)}"
                )
    return None


def _changes(cells: Sequence[object]) -> int:
    return sum(before != after for before, after in pairwise(cells))
