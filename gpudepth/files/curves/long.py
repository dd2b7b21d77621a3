"""Curves from a long table, which has a value a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.curves.alignment import ALIGN_ADVICE, aligned
from gpudepth.files.curves.wide import CurveFile
from gpudepth.files.dataset import Dataset, ReadOptions, split_names
from gpudepth.files.missing import checked, doubts_about_codes
from gpudepth.files.reading import read_unchecked
from gpudepth.files.texts import Texts
from gpudepth.files.times import PointError, parse_points

_MOST_CELLS_A_ROW = 1000  # of the table that a long file is spread over


@dataclass(frozen=True)
class LongColumns:
    ids: str
    """A column, or several with commas between them, which together name a curve."""
    time: str
    values: Sequence[str]


def read_long(
    path: str, options: ReadOptions, columns: LongColumns, align: str | None = None, grid: NDArray[Any] | None = None
) -> CurveFile:
    """The curves are in the order in which they first appear. With `align` they are interpolated onto a grid."""
    table, options = _LongTable.read(path, options, columns), replace(options, are_curves=True)
    return table.on_shared_grid(options) if align is None else table.aligned(align, grid, options)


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
        asked = [(data.labels[k][0], _distinct(data.labels[k][1])) for k in data.asked_labels]
        # A weight or a group is the same all along a curve, so it counts among the ids.
        further = sum(
            name in options.optional_labels and name not in split_names(",".join(labels)) for name, _ in asked
        )
        time_name, times = asked.pop(-1 - further)
        ids = asked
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
        company = (
            np.bincount(of_word[self.times.codes], minlength=len(grid))
            if len(grid) * count > 2 * len(self.curves)
            else None
        )
        doubts = self.data.doubts + (
            [] if company is None else self._own_times(company[of_word[self.times.codes]], len(grid))
        )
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
                + f"{options.missing_advice}; --align interpolates"
            )
        everyone = np.broadcast_to(True, count)
        rows = Dataset(name, values, columns, True, everyone, self.labels, self.data.notes, doubts=doubts)
        return CurveFile(checked(rows, options), grid, (self.time_name, self.data.columns[0]), self.data.columns)

    def _own_times(self, company: Integers, points: int) -> list[str]:
        """Of a table that leaves most of its grid empty. `company` is how many curves have each row's time."""
        count, start = len(self.labels[0][1]), f"the curves differ in their values of {self.time_name!r}"
        is_alone = np.bincount(self.curves, company > 1, count) == 0
        if is_alone.any() or count * points > _MOST_CELLS_A_ROW * len(self.curves) + 2**20:
            own = f"curve {self.name_of(int(is_alone.argmax()))} shares none with another" * bool(is_alone.any())
            raise InputError(f"{self.data.name}: {start}, and {own or 'they share hardly any'}; {ALIGN_ADVICE}")
        usual = int(np.median(company))
        return [f"{start}, so a value is ranked among about {usual} of {count}; {ALIGN_ADVICE}"] * (2 * usual < count)

    def aligned(self, align: str, grid: NDArray[Any] | None, options: ReadOptions) -> CurveFile:
        count, values = len(self.labels[0][1]), self.data.values
        everyone, names = np.broadcast_to(True, count), (self.time_name, self.data.columns[0])
        rows = Dataset(
            self.data.name, values, [], True, everyone, self.labels, self.data.notes, doubts=self.data.doubts
        )
        readings = self.curves, self.points[self.times.codes], values if values.shape[1] > 1 else values[:, 0]
        return aligned(CurveFile(rows, None, names, self.data.columns), *readings, align, grid, options)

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
