"""Curves from a long table, which has a value a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.io.curves import CurveFile
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.missing import checked, doubts_about_codes
from gpudepth.io.reading import read_unchecked
from gpudepth.io.texts import Texts
from gpudepth.io.times import PointError, parse_points

_MOST_CELLS_A_ROW = 1000  # of the table that a long file is spread over


@dataclass(frozen=True)
class LongColumns:
    ids: str
    """A column, or several with commas between them, which together name a curve."""
    time: str
    values: Sequence[str]


def read_long(path: str, options: ReadOptions, columns: LongColumns) -> CurveFile:
    """The curves are in the order in which they first appear."""
    table = _LongTable.read(path, options, columns)
    return table.on_shared_grid(replace(options, are_curves=True))


@dataclass(frozen=True)
class _LongTable:
    data: Dataset
    labels: list[tuple[str, Sequence[str]]]
    """Each id column, with its text for each curve."""
    curves: Integers
    """Of each row."""
    time_name: str
    times: Texts
    points: NDArray[Any]
    """What each of the times' words means."""

    @classmethod
    def read(cls, path: str, options: ReadOptions, columns: LongColumns) -> Self:
        labels = [columns.ids, columns.time]
        if len({*labels, *columns.values}) < len(labels) + len(columns.values):
            raise InputError("--id, --time and --value must name different columns")
        options = replace(
            options, columns=columns.values, labels=labels, drop_missing=False, keep_missing=True, is_lazy=False
        )
        data = checked(read_unchecked(path, options), options)
        data = replace(data, doubts=[*data.doubts, *doubts_about_codes(data, options)])
        *ids, (time_name, times) = ((data.labels[k][0], _distinct(data.labels[k][1])) for k in data.asked_labels)
        if len(ids) == 1 and "" in ids[0][1].words:
            row = _first_row(ids[0][1], ids[0][1].words.index(""))
            raise InputError(f"{data.name}: row {row + 1}, column {ids[0][0]!r}: the curve has no name")
        try:
            points = parse_points(times.words, options.decimal, options.day_first)
        except PointError as error:
            raise InputError(
                f"{data.name}: row {_first_row(times, error.place) + 1}, column {time_name!r}: {error}"
            ) from error
        return cls(data, *_curves(ids), time_name, times, points)

    def name_of(self, curve: int) -> str:
        return repr(", ".join(texts[curve] for _, texts in self.labels))

    def on_shared_grid(self, options: ReadOptions) -> CurveFile:
        name, count, width = self.data.name, len(self.labels[0][1]), len(self.data.columns)
        grid, first_word, of_word = np.unique(self.points, True, True)
        if count * len(grid) > _MOST_CELLS_A_ROW * len(self.curves) + 2**20:
            raise InputError(f"{name}: the curves share hardly any values of {self.time_name!r}; put them on one grid")
        cells = self.curves * np.int64(len(grid))
        cells += of_word.astype(np.int32)[self.times.codes]
        self._refuse_repeats(cells, count * len(grid))
        values = np.full((count * len(grid), width), np.nan)
        values[cells] = self.data.values
        values = values.reshape(count, len(grid), *[width] * (width > 1))
        columns = [self.times.words[k] for k in first_word]
        if not (options.keep_missing or options.drop_missing) and (gaps := np.isnan(values)).any():
            curve, point = map(int, np.unravel_index(gaps.argmax(), gaps.shape)[:2])
            raise InputError(
                f"{name}: curve {self.name_of(curve)} has no value at {self.time_name} {columns[point]}; "
                + options.missing_advice
            )
        everyone = np.broadcast_to(True, count)
        rows = Dataset(name, values, columns, True, everyone, self.labels, self.data.notes, doubts=self.data.doubts)
        return CurveFile(checked(rows, options), grid, (self.time_name, self.data.columns[0]))

    def _refuse_repeats(self, cells: Integers, size: int) -> None:
        is_filled = np.zeros(size, bool)
        is_filled[cells] = True
        if np.count_nonzero(is_filled) < len(cells):
            order = np.argsort(cells, kind="stable")
            row = int(order[1:][np.diff(cells[order]) == 0].min())
            raise InputError(
                f"{self.data.name}: row {row + 1}: curve {self.name_of(self.curves[row])} has a second value at "
                f"{self.time_name} {self.times[row]}; if further columns name the curve, add them to --id"
            )


def _distinct(cells: Sequence[str]) -> Texts:
    """An accented letter is the same whether it is stored as one character or as two."""
    texts = Texts.of(cells)
    composed = [normalize("NFC", word) for word in texts.words]
    return texts if composed == texts.words else Texts.of(Texts(composed, texts.codes))


def _first_row(texts: Texts, word: int) -> int:
    return int((texts.codes == word).argmax())


def _curves(ids: list[tuple[str, Texts]]) -> tuple[list[tuple[str, Sequence[str]]], Integers]:
    """Each id column's text for each curve, and each row's curve."""
    curves = ids[0][1].codes.astype(np.int64)
    if len(ids) == 1:
        return [(ids[0][0], ids[0][1].words)], curves
    for _, texts in ids[1:]:
        _, firsts, curves = np.unique(curves * np.int64(len(texts.words)) + texts.codes, True, True)
    labels: list[tuple[str, Sequence[str]]] = [(name, [texts[row] for row in np.sort(firsts)]) for name, texts in ids]
    return labels, np.argsort(np.argsort(firsts))[curves]
