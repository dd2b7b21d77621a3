"""CSV and its kin, converted a few thousand rows at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows, listing
from gpudepth.io.layout import Layout, find_decimal_mark, find_layout
from gpudepth.io.numbers import is_missing, parse_number, parse_plain
from gpudepth.io.text import Row, decode, split_rows

_CHUNK_ROWS = 4096


@dataclass(frozen=True)
class _Chunk:
    file: str
    layout: Layout
    first_row: int
    rows: list[Row]

    def place(self, row: int, column: int) -> str:
        name = self.layout.names[column] if self.layout.is_named else ""
        label = repr(name) if name else column + 1
        return f"{self.file}: row {self.first_row + row + 1} (line {self.rows[row][0]}), column {label}"

    def columns(self) -> list[Sequence[str]]:
        width = len(self.layout.names)
        for row, (_, cells) in enumerate(self.rows):
            if len(cells) == width:
                continue
            if len(cells) < width and any(self.layout.names[len(cells) :]):
                raise InputError(f"{self.place(row, len(cells))}: the row ends after {len(cells)} of {width} cells")
            if any(map(str.strip, cells[width:])):
                raise InputError(f"{self.place(row, width - 1)}: the row has {len(cells)} cells, not {width}")
            cells[:] = (cells + [""] * width)[:width]
        return list(zip(*(cells for _, cells in self.rows), strict=True))

    def numbers(self, cells: Sequence[str], column: int, mark: str) -> Floats:
        """NaN where a value is missing."""
        if (plain := parse_plain(cells, mark)) is not None:
            return plain
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            value = math.nan if is_missing(cell) else parse_number(cell, mark)
            if value is None or math.isinf(value):
                fault = "is not a number; mend it, or name the column in --labels" if value is None else "is not finite"
                raise InputError(f"{self.place(row, column)}: {cell.strip()[:40]!r} {fault}")
            values[row] = value
        return values


def read_delimited(content: bytes, name: str, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    delimiter, rows = split_rows(decode(content, name, options.encoding, notes), name, options.delimiter)
    head = list(islice(rows, _CHUNK_ROWS))
    layout = find_layout(head, name, delimiter, options, notes)
    numeric = [k for k, is_numeric in enumerate(layout.is_numeric) if is_numeric]
    used, forced = options.choose(layout.names, layout.is_named, numeric, name)
    labelling = sorted(set(range(len(layout.names))) - {*numeric, *used} | set(forced))
    sampled = [
        cells[k] for _, cells in head[layout.start :][: 20_000 // len(used) + 20] for k in used if k < len(cells)
    ]
    mark = options.decimal or find_decimal_mark(sampled, name, delimiter)

    blocks, labels = [], [list[str]() for _ in labelling]
    first_missing: dict[int, tuple[int, str]] = {}
    chunk = _Chunk(name, layout, 0, head[layout.start :])
    while chunk.rows:
        columns = chunk.columns()
        blocks.append(np.column_stack([chunk.numbers(columns[k], k, mark) for k in used]))
        for texts, k in zip(labels, labelling, strict=True):
            texts += map(str.strip, columns[k])
        for j in np.flatnonzero(np.isnan(blocks[-1]).any(axis=0)).tolist():
            row = int(np.isnan(blocks[-1][:, j]).argmax())
            first_missing.setdefault(j, (chunk.first_row + row, chunk.place(row, used[j])))
        chunk = _Chunk(name, layout, chunk.first_row + len(chunk.rows), list(islice(rows, _CHUNK_ROWS)))

    values = np.concatenate(blocks)
    present = [
        j for j in range(len(used)) if options.columns or j not in first_missing or not np.isnan(values[:, j]).all()
    ]
    if not present:
        raise InputError(f"{name}: no column holds numbers; the columns are {listing(layout.names)}")
    if empty := [layout.names[k] for j, k in enumerate(used) if j not in present and layout.names[k]]:
        notes.append(f"left out, as they hold no value: {listing(empty)}")
    if (gaps := [first_missing[j] for j in present if j in first_missing]) and not (
        options.drop_missing or options.keep_missing
    ):
        raise InputError(f"{min(gaps)[1]}: the value is missing; {options.missing_advice}")
    values = values[:, present] if len(present) < len(used) else values
    values, kept = (values, np.ones(len(values), bool)) if options.keep_missing else complete_rows(values, name, notes)
    named = [(layout.names[k], texts) for k, texts in zip(labelling, labels, strict=True)]
    notes += _doubts([pair for k, pair in zip(labelling, named, strict=True) if k not in forced])
    asked = [labelling.index(k) for k in forced]
    return Dataset(name, values, [layout.names[used[j]] for j in present], layout.is_named, kept, named, notes, asked)


def _doubts(labels: list[tuple[str, list[str]]]) -> Iterator[str]:
    """What the labels suggest that the user did not mean."""
    for name, texts in labels:
        if re.fullmatch(r"(grand )?totals?:?|sum|average|mean", texts[-1].lower()):
            yield f"the last row is labelled {texts[-1]!r}, and is used like any other"
        matches = [
            re.fullmatch(r"[-+]?[\d.,]+ ?([^\d\s.,]{1,6})", text) for text in texts[:100] if not is_missing(text)
        ]
        if len(units := {match and match[1] for match in matches}) == 1 and None not in units:
            yield f"column {name!r} has the unit {units.pop()!r} in its cells, so it is a label, not a variable"
