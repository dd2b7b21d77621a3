"""Finds the numeric columns of a table that were not measured: ids, years, classes and axes.

Each rule gives its evidence. Among curves such a column becomes a label. Among points a year or a class may be wanted
as a variable, so only an id does, and the rest get a warning.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.lazy import some_columns
from gpudepth.files.times import is_point, month_of

AXIS_NAME = re.compile(
    r"(wave ?(length|number)s?|lambda|freq(uency)?|time|times|raman[ _]?shift|energy|m/z|2[ _]?theta|angle|depth|"
    r"hours?|minutes?|seconds?|days?|nm|cm-1|1/cm|hz|wl|t|x)([ _.]*[(\[].*|[ _.](nm|cm.?1|s|ms|min|h|hz|ev|m))?",
    re.IGNORECASE,
)
_ID_NAME = re.compile(r"(?i:(.*[ _.])?id)|.*[a-z](ID|Id)")
_COUNTER_NAME = re.compile(r"(.*[ _.])?(index|no\.?|nr|number|row|rownames|obs|subject|sample|member|case)|#", re.I)
_YEAR_NAME = re.compile(r"(.*[ _.])?year|yr|yyyy", re.IGNORECASE)
_CLASS_NAME = re.compile(
    r"(.*[ _.])?(class|label|target|group|cluster|category|species|type|month|code)", re.IGNORECASE
)
_JUDGED_ROWS = 2000
_JUDGED_COLUMNS = 50
_MOST_LEADING = 4


def with_ids_as_labels(data: Dataset, options: ReadOptions) -> Dataset:
    if not data.is_table or options.columns or options.like:
        return data
    table = _Judged(data)
    if options.are_curves:
        return as_labels(data, table.beside_curves())
    variables = range(len(data.columns) - (options.response is not None))
    ids = {k: evidence for k in variables if (evidence := table.is_id(k))}
    ids = ids if len(data.columns) - len(ids) > 1 else {}
    rules: list[Callable[[int], str | None]] = [table.is_id, table.is_named_as_label, table.counts_rows, table.is_class]
    doubts = [
        f"{data.title_of(k)} is read as a variable, though {evidence}; --labels {data.columns[k]} makes it a label, "
        "and --columns confirms it"
        for k in variables
        if k not in ids
        and options.response is None
        and (evidence := next(filter(None, (rule(k) for rule in rules)), None))
    ]
    return as_labels(replace(data, doubts=[*data.doubts, *doubts]), ids)


def as_labels(data: Dataset, evidence: Mapping[int, str]) -> Dataset:
    """Moves those columns from the values to the labels."""
    if not evidence:
        return data
    labels = [(data.columns[k], _texts(data.values[:, k : k + 1][:, 0])) for k in sorted(evidence)]
    doubts = [
        f"{data.title_of(k)} is read as a label, as {evidence[k]}; "
        "--labels confirms that, and --columns names the values"
        for k in sorted(evidence)
    ]
    kept = [k for k in range(len(data.columns)) if k not in evidence]
    return replace(
        data,
        values=some_columns(data.values, kept),
        columns=[data.columns[k] for k in kept],
        labels=[*data.labels, *labels],
        doubts=[*data.doubts, *doubts],
        ids=[*data.ids, *(name for name, _ in labels)],
    )


def _texts(values: Floats) -> list[str]:
    if np.array_equal(values, np.rint(values)) and np.abs(values).max() < 2**63:
        return list(map(str, values.astype(np.int64).tolist()))
    return ["" if np.isnan(value) else np.format_float_positional(value, trim="-") for value in values]


def is_in_order(values: Floats) -> bool:
    """Whether they rise all the way, or fall."""
    steps = np.diff(values)
    return len(values) > 2 and bool((steps > 0).all() or (steps < 0).all())


def is_steady(values: Floats) -> bool:
    """In order, by steps that are nearly equal or change slowly, as a spectrometer's do."""
    steps = np.abs(np.diff(values))
    return len(values) > 3 and is_in_order(values) and bool((np.abs(np.diff(steps)) <= 0.25 * steps[1:]).mean() >= 0.9)


class _Judged:
    """Each rule takes a column's place, and gives its evidence or None."""

    def __init__(self, data: Dataset) -> None:
        self._names = data.columns if data.is_named else [""] * len(data.columns)
        self._rows = data.values[: max(8, min(_JUDGED_ROWS, 2**20 // len(self._names)))]
        inner = self._rows[:, min(_MOST_LEADING, len(self._names) // 2) :][:, :_JUDGED_COLUMNS]
        known = inner[np.isfinite(inner) & (inner != 0)]
        self._has_decimals = known.size > 8 and (known == np.rint(known)).mean() < 0.3

    def beside_curves(self) -> dict[int, str]:
        width = len(self._names)
        are_points = np.array([is_point(name) or month_of(name) is not None for name in self._names])
        if are_points.mean() > 0.5:
            outer = np.flatnonzero((are_points.cumsum() == 0) | (are_points[::-1].cumsum()[::-1] == 0))
            return dict.fromkeys(outer.tolist(), "a word names it beside the grid")
        found = {k: evidence for k in range(width) if (evidence := self.is_id(k) or self.is_named_as_label(k))}
        for k in range(min(_MOST_LEADING, width - 1)):
            if not (evidence := found.get(k) or (self._is_axis(k) if not k else None) or self._is_whole_alone(k)):
                break
            found[k] = evidence
        if evidence := found.get(width - 1) or self.is_class(width - 1):
            found[width - 1] = evidence
        return found if len(found) < width else {}

    def is_id(self, k: int) -> str | None:
        is_counter = _COUNTER_NAME.fullmatch(self._names[k]) and is_in_order(self._rows[:, k])
        return (
            "it is named like an id"
            if (is_counter or _ID_NAME.fullmatch(self._names[k])) and self._is_whole(k)
            else None
        )

    def is_named_as_label(self, k: int) -> str | None:
        if _YEAR_NAME.fullmatch(self._names[k]):
            return "it is named like a year"
        is_label = _CLASS_NAME.fullmatch(self._names[k]) or _COUNTER_NAME.fullmatch(self._names[k])
        return "it is named like an id or a class" if is_label and self._is_whole(k) else None

    def counts_rows(self, k: int) -> str | None:
        is_counter = not k and len(self._names) > 1 and len(self._rows) > 5 and is_steady(self._rows[:, 0])
        return "it moves steadily from row to row" if is_counter and not is_steady(self._rows[:, 1]) else None

    def is_class(self, k: int) -> str | None:
        is_outer = k in (0, len(self._names) - 1) and not re.search(r"[^\W\d]{4}", self._names[k])
        is_few = is_outer and len(np.unique(self._rows[:, k])) <= min(50, len(self._rows) // 2)
        return "it holds a few whole numbers, like a class" if is_few and self._is_whole_alone(k) else None

    def _is_axis(self, k: int) -> str | None:
        column = self._rows[:, k]
        is_named = AXIS_NAME.fullmatch(self._names[k]) and is_in_order(column)
        is_alone = is_steady(column) and not is_steady(self._rows[:, k + 1])
        return "it moves steadily from row to row" if is_named or is_alone else None

    def _is_whole_alone(self, k: int) -> str | None:
        varies = self._has_decimals and len(self._rows) > 3 and self._is_whole(k) and np.ptp(self._rows[:, k]) > 0
        return "it holds whole numbers, beside columns with decimals" if varies else None

    def _is_whole(self, k: int) -> bool:
        column = self._rows[:, k]
        return bool((np.isnan(column) | (column == np.rint(column))).all())
