"""Rules 4 and 5 of docs/files.md: which of a table's columns are variables and which are labels, and which of its rows
are no observations."""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.lazy import first_values
from gpudepth.files.numbers import is_missing, is_number, parse_number
from gpudepth.files.times import compact_dates, is_in_order, is_mostly_in_order, is_point, onward

AXIS_NAME = re.compile(
    r"(wave ?(length|number)s?|lambda|freq(uency)?|time|times|raman[ _]?shift|energy|m/z|2[ _]?theta|angle|depth|"
    r"hours?|minutes?|seconds?|days?|nm|cm-1|1/cm|hz|wl|t|x)([ _.]*[(\[].*|[ _.](nm|cm.?1|s|ms|min|h|hz|ev|m))?",
    re.IGNORECASE,
)
ID_NAME = re.compile(r"(?i:(.*[ _.])?id|index|no\.?|nr|#|row(names)?|subject|sample|member)|.*[a-z](ID|Id)")
CALENDAR_NAME = re.compile(r"year|yr|month|week|day|date|timestamp", re.IGNORECASE)
_CLASS_NAME = re.compile(r"class|label|target|group|cluster|category|species|type|code", re.IGNORECASE)
_NUMBERED_POINT = re.compile(r"(?:h|hr|hour|t|time|day|week|month|wl)[ _]?(\d+)|(\d+\.?\d*) ?(?:nm|h|min|s)", re.I)
_MEASUREMENT = re.compile(r"[<>≤≥~≈(]=? ?-?[\d.,]+\)?|-?[\d.,]+( ?(±|\+/-|\().*| [^\d\s]{1,6})|-?\d*[.,]\d+\D{0,6}")
_SUMMARY = re.compile(
    r"((\w+ |sub-?)?totals?|sum(me)?|average|avg|mean|median|st(an)?d(ard)?\.? ?(dev(iation)?|error)?|stdev|sd|count|"
    r"(?P<end>min|max|\d\d%)(imum)?|overall|all)\.?:?( \(.*\))?",
    re.IGNORECASE,
)


class Roles(NamedTuple):
    variables: list[int]
    labels: list[int]


def point_number(name: str) -> str | None:
    """Returns the number in a name such as h23 or 400nm."""
    return (found := _NUMBERED_POINT.fullmatch(name)) and (found[1] or found[2])


def is_grid(names: Sequence[str]) -> bool:
    """Returns whether most of a header's names are points of a grid."""
    judged = names[:: len(names) // 100 + 1]
    return 2 * sum(is_point(name) or bool(point_number(name)) for name in judged) > len(judged)


def is_steady(values: Floats) -> bool:
    """Returns whether they are in order, by steps that are nearly equal or change slowly, as a spectrometer's do."""
    steps = np.abs(np.diff(values))
    return len(values) > 3 and is_in_order(values) and bool((np.abs(np.diff(steps)) <= steps[1:] / 4).mean() >= 0.9)


def _numbers(rows: Sequence[Sequence[str]], columns: Sequence[int], mark: str | None) -> Floats:
    """Returns those columns of some rows, with NaN for what is no number."""
    numbers = [[parse_number(row[k], mark or ".") if k < len(row) else None for k in columns] for row in rows]
    return np.array(numbers, float)


def _share_whole(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float((known == np.rint(known)).mean()) if known.size else 1.0


def is_numeric_header(rows: Sequence[Sequence[str]], mark: str | None, name: str, options: ReadOptions) -> bool:
    """Returns whether a first row with no word above numbers is the header: it is in order, and unlike the others."""
    top, below = rows[0], rows[1:40]
    columns = [k for k, cell in enumerate(top) if is_number(cell)][:100]
    if not below or not columns:
        return False
    is_unnamed = not top[0] and all(top[1:]) and not any(is_missing(cells[0]) for cells in below)  # as pandas has it
    if is_unnamed or _is_label_name(top[0]):
        return True
    table = _numbers([top, *below], columns, mark)
    table[0] = onward(table[0])
    steps = np.diff(table)
    if not (is_in_order(table[0]) or steps[0].tolist() == [1]):
        return False
    is_even = np.ptp(steps, axis=1) < 0.02 * np.abs(steps[:, 0])
    is_even_alone = len(columns) > 2 and is_even[0] and is_even[1:].mean() < 0.5
    is_whole_alone = _share_whole(table[0]) == 1 and _share_whole(table[1:]) < 0.3 and table[1:].size > 8
    distances = np.abs(table - np.sort(table[1:], axis=0)[(len(below) - 1) // 2])
    is_far = len(below) > 3 and (distances[0] > 8 * np.sort(distances[1:], axis=0)[len(below) // 2]).mean() > 0.8
    if (steps[0] == 1).all() and (table[0, 0] in (0, 1) or 1700 < table[0, 0] < 2200):  # it counts columns or years
        is_counted = is_even_alone and (table[0, 0] > 1 or (table[0, 0] == 0 and (is_far or len(columns) > 4)))
        if is_whole_alone or is_counted or not options.are_curves:
            return bool(is_whole_alone or is_counted)
    if not options.are_curves or len(columns) < 3:
        return False
    shown = ([cells[k] for k in columns if k < len(cells)] for cells in rows[:40])
    digits = [sum(len(re.sub(r"\D", "", cell).strip("0")) for cell in cells) for cells in shown]
    is_round = digits[0] < 0.8 * min(digits[1:])  # a grid is typed in fewer digits than any measured curve
    is_ordered_alone = len(columns) > 5 and np.mean([is_in_order(row) for row in table[1:]]) < 0.2
    is_plain = (is_even_alone and len(columns) > 4) or (is_whole_alone and len(columns) > 3)
    if is_plain or sum(map(bool, [is_even_alone or is_ordered_alone, is_round, is_far])) > 1:
        return True
    if is_far or (is_ordered_alone and len(columns) > 15):
        raise InputError(f"{name}: the first row may be the grid or a curve; give --header or --no-header")
    return False


def _is_label_name(name: str) -> bool:
    return any(pattern.fullmatch(name) for pattern in (ID_NAME, CALENDAR_NAME, _CLASS_NAME))


def find_roles(
    names: list[str],
    is_named: bool,
    rows: Sequence[Sequence[str]],
    textual: Collection[int],
    mark: str | None,
    file: str,
    options: ReadOptions,
) -> Roles:
    """Returns the roles of a table's columns, given its first rows and the columns that hold text."""
    has_row_names = is_named and len(names) > 1 and names[0] in ("", "Unnamed: 0") and bool(rows[-1][0])
    numeric = [k for k in range(len(names)) if k not in textual and not (k == 0 and has_row_names)]
    used, forced = options.choose(names, is_named, numeric, file)
    if options.keeps_text:  # regressors that hold dates
        dated = [k for k in used[:-1] if k in textual or compact_dates([cells[k] for cells in rows]) is not None]
        used, forced = [k for k in used if k not in dated], [*forced, *dated]
    if not (options.columns or (options.like and options.like.is_named and is_named)):
        for k in set(textual) - set(forced):
            _refuse_measurements([cells[k] for cells in rows], f"{file}: column {names[k]!r}", options)
        found = _numeric_labels([names[k] if is_named else "" for k in used], rows, used, mark, options)
        if options.like and len(used) == len(options.like.columns):
            found = set()
        used = [k for k in used if k not in found or not any(cells[k] for cells in rows)] or used
    if not used:
        raise InputError(f"{file}: no column holds numbers; the columns are {listing(names)}; see --delimiter")
    unused = set(numeric) - set(used) if options.columns or options.like else set()
    if options.like or options.transpose or options.is_member:  # an id stays a label, and so does what may be the grid
        unused = {k for k in unused if not (_is_label_name(names[k]) or AXIS_NAME.fullmatch(names[k]))}
        if not options.like:
            unused.discard(0)
    return Roles(used, sorted(set(range(len(names))) - {*used, *unused} | set(forced)))


def _numeric_labels(
    names: list[str], rows: Sequence[Sequence[str]], used: list[int], mark: str | None, options: ReadOptions
) -> set[int]:
    """Returns the numeric columns that were not measured. In a regression only an id is none of the regressors."""
    if options.are_curves and is_grid(names):
        points = [j for j, name in enumerate(names) if is_point(name) or point_number(name)]
        return {*used[: points[0]], *used[points[-1] + 1 :]}
    found = set()
    for k, name in zip(used[: -1 if options.response else None], names, strict=False):
        is_listed = ID_NAME.fullmatch(name) if options.response else _is_label_name(name)
        if is_listed and (CALENDAR_NAME.fullmatch(name) or _share_whole(_numbers(rows, [k], mark)) == 1):
            found.add(k)
    if options.response or options.is_long or len(used) < 2 or len(rows) < 3:
        return found
    table = _numbers(rows, [*used[:2], used[-1]], mark)
    first, second, last = table[~np.isnan(table[:, 0])].T if not np.isnan(table[:, 0]).all() else table.T
    if not options.are_curves:
        counts_rows = len(rows) > 5 and first[0] in (0, 1) and (np.diff(first) == 1).all() and not is_steady(second)
        return found | ({used[0]} if counts_rows and len(used) - len(found) > 2 else set())
    axes = [k for k, name in zip(used, names, strict=True) if AXIS_NAME.fullmatch(name)]
    found |= {k for k in axes if is_mostly_in_order(_numbers(rows, [k], mark).ravel())}
    may_be_grid = (options.transpose or options.is_member) and is_in_order(first) and not is_in_order(second)
    if not found & set(axes) and (may_be_grid or (is_steady(first) and not is_steady(second))):
        found.add(used[0])
    if not any(names) and len(rows) > 3 and _share_whole(_numbers(rows[:40], used[1:-1][:50], mark)) < 0.3:
        found |= {k for k, own in ((used[0], first), (used[-1], last)) if _share_whole(own) == 1 and np.ptp(own) > 0}
    if any(map(CALENDAR_NAME.fullmatch, names)):
        found |= {k for k, name in zip(used, names, strict=True) if name.lower() in ("hour", "minute", "second")}
    return found


def _refuse_measurements(texts: list[str], column: str, options: ReadOptions) -> None:
    """Refuses a column of text that was measured, as it would be left out of the depth."""
    cells = [text for text in texts if not is_missing(text, options.missing)]
    words = [text for text in cells if not is_point(text)]
    measured = sum(bool(_MEASUREMENT.fullmatch(text)) for text in cells if is_number(text) or not is_point(text))
    units = {(found := re.fullmatch(r"-?\d+(\D{1,4})", word)) and found[1] for word in words}
    has_numbers = 10 * sum(is_number(text) and not text.lstrip("-").isdecimal() for text in cells) >= len(cells)
    if words and (2 * measured > len(cells) or has_numbers or (len(units) == 1 and None not in units and words[1:])):
        raise InputError(
            f"{column} holds measurements, but {words[0][:40]!r} is not a number; mend such cells, name them in "
            "--missing, or leave the column out with --labels or --columns"
        )


def refuse_summaries(data: Dataset, options: ReadOptions, item: str = "row") -> None:
    """Refuses a first or closing row that sums up the others, by its label or as it is their sum."""
    n, head = len(data.values), first_values(data.values, 2**16)[:1000]
    if options.skip_footer == 0 or n < 3:
        return

    def refusal(fault: str, closing_rows: int) -> InputError:
        footer = f"--skip-footer {closing_rows + (options.skip_footer or 0)} leaves it out"
        remedy = "--labels leaves it out" if item != "row" else footer if closing_rows else "delete it"
        return InputError(f"{data.name}: {fault}; {remedy}, and --skip-footer 0 reads it as it stands")

    for _, texts in reversed(data.labels):
        closing = list(takewhile(_SUMMARY.fullmatch, (texts[row] for row in range(n - 1, max(0, n - 20), -1))))
        for row in (n - 1, 0):
            if (found := _SUMMARY.fullmatch(texts[row])) and [*texts[:200], *texts[200:][-200:]].count(found[0]) == 1:
                own = data.values[row : row + 1, : head.shape[1]]
                if closing[1:] or not found["end"] or (own >= head).all() or (own <= head).all():  # Max is a name too
                    raise refusal(f"{item} {row + 1} is labelled {found[0]!r}, and so is no observation", len(closing))
    if isinstance(data.values, np.ndarray) and np.count_nonzero(head[:, 0]) > 5 and head.shape[1] > 1:
        last = data.values[-1, :4]
        is_large = last.all() and (np.abs(last) >= np.abs(np.nan_to_num(head[:, :4]).mean(axis=0))).all()
        if is_large and np.allclose(last, np.nansum(data.values[:-1, :4], axis=0), 1e-4, 0):
            raise refusal(f"the last {item} is the sum of the others", 1)
