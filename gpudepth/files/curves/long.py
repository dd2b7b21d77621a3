"""Curves from a long table, which has a reading a row."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.curves.alignment import Readings
from gpudepth.files.curves.wide import ALIGN_ADVICE
from gpudepth.files.dataset import Dataset, ReadOptions, as_texts
from gpudepth.files.missing import checked, refuse_codes
from gpudepth.files.places import about
from gpudepth.files.reading import read_unchecked
from gpudepth.files.times import PointError, combined, onward, parse_points
from gpudepth.series.cut import cut_readings

_MOST_CELLS_A_ROW = 1000  # of the table that a long file is spread over
_MOST_SHARE_ALONE = 0.1  # of a curve's readings, at times that the curves round it lack


def distinct(texts: Sequence[str]) -> tuple[Integers, list[str]]:
    """Returns each text's place among the distinct ones, and those, in the order in which they first appear."""
    import pandas as pd

    codes, words = pd.factorize(np.array(texts, object) if isinstance(texts, list) else texts)
    tidied, words = pd.factorize(np.array([normalize("NFC", word.strip()) for word in words.tolist()], object))
    return codes if len(words) == len(tidied) else tidied[codes], words.tolist()


def label_points(
    data: Dataset, name: str, texts: Sequence[str], options: ReadOptions, is_local: bool = False
) -> NDArray[Any]:
    """Returns the numbers or the times that a label holds. Times are in UTC, or else by the local clock."""
    codes, words = distinct(texts)
    words = [re.sub(r"(?<=:\d\d)(\.\d+)? ?[-+]\d\d:?\d\d$", r"\1", word) for word in words] if is_local else words
    try:
        return np.asarray(parse_points(words, data.decimal, options.day_first)[codes])
    except PointError as error:
        row = np.flatnonzero(data.kept)[(codes == error.place).argmax()]
        raise InputError(f"{data.name}: row {row + 1}, column {name!r}: {error}") from error


def read_long(path: str, options: ReadOptions, curve: str | None, time: str | None, is_local: bool) -> Readings:
    """Returns the readings of curves that are numbered in the order in which they first appear.

    `curve` and `time` each name a column, or several. Without a time, the readings are in the order of their rows.
    """
    named = [text for text in (curve, time) if text]
    if len({*named, *(options.columns or ())}) < len(named) + len(options.columns or ()):
        raise InputError("--id, --time and --value must name different columns")
    own = replace(options, labels=[*named, *options.labels], are_curves=False, is_long=True)
    own = replace(own, drop_missing=False, keep_missing=True, is_lazy=False)
    data = checked(read_unchecked(path, own), own)
    refuse_codes(data, own)
    ids, times = (data.labels_named(text) if text else [] for text in (curve, time))
    keys = {name: distinct(texts) for name, texts in ids}
    if len(ids) == 1 and "" in (words := keys[ids[0][0]][1]):
        row = (keys[ids[0][0]][0] == words.index("")).argmax()
        raise InputError(f"{data.name}: row {row + 1}, column {ids[0][0]!r}: the curve has no name")
    curves, firsts = _combinations([codes for codes, _ in keys.values()], len(data.values))
    if times:
        parts = [label_points(data, *label, options, is_local) for label in times]
        points = combined([name for name, _ in times], parts) if parts[1:] else parts[0]
        if not (is_time := np.isfinite(points)).all():
            raise InputError(f"{data.name}: row {is_time.argmin() + 1}: {time} make no date")
    else:
        points = np.empty(len(curves))
        points[np.argsort(curves, kind="stable")] = np.concatenate([np.arange(count) for count in np.bincount(curves)])
    for name, texts in data.labels:  # weights and groups, which may tell apart curves of one name
        if name.casefold() in map(str.casefold, options.optional_names) and name not in dict(times):
            keys[name] = distinct(texts)
            parted, parted_firsts = _combinations([curves, keys[name][0]], len(curves))
            if len(parted_firsts) > len(firsts) and not _has_a_time_twice(curves, points):
                advice = "add it to --id if it is to cut the curves"
                raise InputError(f"{data.name}: {name!r} changes along a curve; {advice}")
            curves, firsts = parted, parted_firsts
    labels = [(name, [words[k] for k in codes[firsts]]) for name, (codes, words) in keys.items()]
    rows = replace(data, kept=np.broadcast_to(True, len(firsts)), labels=labels, lines=None, variables=data.columns)
    rows = replace(rows, grid_name=", ".join(name for name, _ in times) or "reading", channels=data.columns)
    return Readings(rows, curves, onward(points, curves))


def _combinations(ids: list[Integers], count: int) -> tuple[Integers, Integers]:
    """Returns the number of each row's combination of ids, and the first row of each combination."""
    import pandas as pd

    curves = ids[0] if ids else np.zeros(count, np.int64)
    for codes in ids[1:]:
        curves = pd.factorize(curves * (codes.max() + 1) + codes)[0]
    return curves, np.flatnonzero(np.diff(np.maximum.accumulate(curves), prepend=-1))


def _has_a_time_twice(curves: Integers, points: NDArray[Any]) -> bool:
    _, firsts = _combinations([curves, np.unique(points, return_inverse=True)[1]], len(curves))
    return len(firsts) < len(curves)


def on_shared_grid(readings: Readings, options: ReadOptions) -> Dataset:
    """Returns the curves on the grid of all their times. Curves that mostly have times of their own are refused."""
    import pandas as pd

    rows, time = readings.rows, readings.rows.grid_name
    (places, grid), count, width = pd.factorize(readings.times, sort=True), len(rows.kept), rows.values.shape[1]
    if count * len(grid) > len(places):
        _refuse_own_times(readings, places, grid)
    cells, names = readings.curves * len(grid) + places, [name.removesuffix(".0") for name in as_texts(grid)]
    if np.bincount(cells).max() > 1:
        row = int(pd.Index(cells).duplicated().argmax())
        raise InputError(
            f"{rows.name}: row {row + 1}: curve {readings.name_of(readings.curves[row])} has a second value at {time} "
            f"{names[places[row]]}; if further columns name the curve or the time, add them to --id or --time"
        )
    values = np.full((count * len(grid), width), np.nan, rows.values.dtype)
    values[cells] = rows.values
    values = values.reshape(count, len(grid), *readings.values.shape[1:])
    if not (options.keep_missing or options.drop_missing) and (gaps := np.isnan(values)).any():
        curve, point = map(int, np.unravel_index(gaps.argmax(), gaps.shape)[:2])
        raise InputError(
            f"{rows.name}: curve {readings.name_of(curve)} has no value at {time} {names[point]}; "
            f"{options.missing_advice}; --align interpolates"
        )
    return replace(rows, values=values, grid=grid, columns=names, is_named=True)


def in_periods(readings: Readings, period: str, model: Dataset | None) -> Dataset:
    """Returns a curve for each period of each series, labelled by its start. They have the step of the `model`."""
    rows, time = readings.rows, readings.rows.grid_name
    times, length = readings.times, int(period) if period.isdecimal() else period
    series = np.split(np.argsort(readings.curves, kind="stable"), np.cumsum(np.bincount(readings.curves))[:-1])
    with about(rows.name):
        grid = model.grid if model else None
        if model is None and len(series) > 1:
            longest = max(series, key=len)
            grid = cut_readings(times[longest], readings.values[longest], length).grid
        step = None if grid is None or len(grid) < 2 else grid[1] - grid[0]
        parts = [cut_readings(times[own], readings.values[own], length, step) for own in series]
    labels = [(name, np.repeat(np.array(texts, object), list(map(len, parts))).tolist()) for name, texts in rows.labels]
    labels.append((time, as_texts(np.concatenate([part.starts for part in parts]))))
    values, grid, notes = np.concatenate([part.values for part in parts]), parts[0].grid, rows.notes
    if merged := sum(part.merged for part in parts):
        notes = [*notes, f"{merged:,} readings share a grid point with another, which holds their mean"]
    rows = replace(rows, values=values, kept=np.broadcast_to(True, len(values)), labels=labels, notes=notes)
    return replace(rows, grid=grid, grid_name=f"{time} since the start", columns=as_texts(grid), is_named=True)


def _refuse_own_times(readings: Readings, places: Integers, grid: NDArray[Any]) -> None:
    """Refuses curves whose readings would be compared with few others or none, though others run beside them."""
    rows, curves, (firsts, lasts) = readings.rows, readings.curves, readings.spans()
    company, count = np.bincount(places), len(rows.kept)
    running = np.searchsorted(np.sort(firsts), grid, "right") - np.searchsorted(np.sort(lasts), grid)
    is_lonely = ((company < 3) & (running >= 3 * company))[places]
    is_apart = np.bincount(curves, is_lonely) > _MOST_SHARE_ALONE * np.bincount(curves)
    is_apart |= np.bincount(curves, company[places] > 1) == 0
    if count > 1 and (is_apart.any() or count * len(grid) > _MOST_CELLS_A_ROW * len(curves) + 2**20):
        raise InputError(
            f"{rows.name}: curve {readings.name_of(int(is_apart.argmax()))} has values of "
            f"{readings.rows.grid_name!r} that the other curves lack; {ALIGN_ADVICE}"
        )
