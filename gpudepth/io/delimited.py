"""CSV and its kin, converted a few thousand rows at a time."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.limits import check_size
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows, listing, no_numbers
from gpudepth.io.layout import Layout, find_decimal_mark, find_layout
from gpudepth.io.lazy import row_spans
from gpudepth.io.numbers import is_missing, parse_number, parse_plain
from gpudepth.io.spool import spooled
from gpudepth.io.text import Row, decoded_lines, split_rows

_CHUNK_ROWS = 4096
_CHUNK_CELLS = 2**20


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
                advice = "; if they are split wrongly, give --delimiter" * (width == 1)
                raise InputError(f"{self.place(row, width - 1)}: the row has {len(cells)} cells, not {width}{advice}")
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


def read_delimited(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    delimiter, rows = split_rows(decoded_lines(file, name, options.encoding, notes), name, options.delimiter)
    return read_cells(rows, name, delimiter, options, notes)


def _next_rows(rows: Iterator[Row]) -> list[Row]:
    taken, cells = list[Row](), 0
    while len(taken) < _CHUNK_ROWS and (cells < _CHUNK_CELLS or len(taken) < 8) and (row := next(rows, None)):
        taken.append(row)
        cells += len(row[1])
    return taken


def read_cells(rows: Iterator[Row], name: str, delimiter: str, options: ReadOptions, notes: list[str]) -> Dataset:
    if options.variables or options.dim:
        raise InputError(f"{name}: this is a table, so it has no variables or dimensions; use --columns")
    head = _next_rows(rows)
    check_size((len(head), max((len(cells) for _, cells in head), default=0)), name, are_curves=options.are_curves)
    layout = find_layout(head, name, delimiter, options, notes)
    numeric = [k for k, is_numeric in enumerate(layout.is_numeric) if is_numeric]
    is_split_sure = numeric or options.like or options.delimiter or delimiter == "\t"
    advice = "" if is_split_sure else "; if they are split wrongly, give --delimiter"
    used, forced = options.choose(layout.names, layout.is_named, numeric, name, advice)
    labelling = sorted(set(range(len(layout.names))) - {*numeric, *used} | set(forced))
    sampled = [
        cells[k] for _, cells in head[layout.start :][: 20_000 // len(used) + 20] for k in used if k < len(cells)
    ]
    mark = options.decimal or find_decimal_mark(sampled, name, delimiter)

    labels, is_empty = [list[str]() for _ in labelling], np.ones(len(used), bool)
    first_missing: dict[int, tuple[int, str]] = {}
    dropped: dict[tuple[int, int], tuple[Integers, Floats]] = {}

    def blocks(chunk: _Chunk) -> Iterator[Floats]:
        while chunk.rows:
            columns = chunk.columns()
            block = np.column_stack([chunk.numbers(columns[k], k, mark) for k in used])
            for texts, k in zip(labels, labelling, strict=True):
                texts += map(str.strip, columns[k])
            for j in np.flatnonzero((np.abs(block) >= 2**53).any(axis=0)).tolist():
                if (rests := _dropped_from_integers(columns[used[j]], block[:, j])).any():
                    dropped[chunk.first_row, j] = (np.flatnonzero(rests), rests[rests != 0])
            gaps = np.isnan(block)
            is_empty[~gaps.all(axis=0)] = False
            for j in np.flatnonzero(gaps.any(axis=0)).tolist():
                row = int(gaps[:, j].argmax())
                first_missing.setdefault(j, (chunk.first_row + row, chunk.place(row, used[j])))
            yield block
            chunk = _Chunk(name, layout, chunk.first_row + len(chunk.rows), _next_rows(rows))
            check_size((chunk.first_row,), name)

    values = spooled(blocks(_Chunk(name, layout, 0, head[layout.start :] or _next_rows(rows))))
    if dropped:
        values = values.astype(np.longdouble)
        for (first_row, j), (places, rests) in dropped.items():
            values[first_row + places, j] += rests
    is_empty[-1] &= options.response is None
    present = [j for j in range(len(used)) if options.columns or not is_empty[j]]
    if not present:
        raise no_numbers(name, layout.names)
    if empty := [layout.names[k] for j, k in enumerate(used) if j not in present and layout.names[k]]:
        notes.append(f"left out, as they hold no value: {listing(empty)}")
    if (gaps := [first_missing[j] for j in present if j in first_missing]) and not (
        options.drop_missing or options.keep_missing
    ):
        raise InputError(f"{min(gaps)[1]}: the value is missing; {options.missing_advice}")
    values = values[:, present] if len(present) < len(used) else values
    kept = np.ones(len(values), bool)
    if gaps and options.drop_missing:
        values, kept = complete_rows((values[span] for span in row_spans(values, _CHUNK_CELLS)), name, notes)
    named = [(layout.names[k], texts) for k, texts in zip(labelling, labels, strict=True)]
    notes += _doubts([pair for k, pair in zip(labelling, named, strict=True) if k not in forced])
    asked = [labelling.index(k) for k in forced]
    variables = [layout.names[used[j]] for j in present]
    return Dataset(name, values, variables, layout.is_named, kept, named, notes, asked, revision=2 if dropped else 1)


def _dropped_from_integers(cells: Sequence[str], values: Floats) -> Floats:
    """What float64 drops from each cell that holds a 64-bit integer, such as a time in nanoseconds."""
    is_integer = [bool(re.fullmatch(r"\s*[-+]?\d{16,19}\s*", cell)) for cell in cells]
    pairs = zip(cells, values.tolist(), is_integer, strict=True)
    return np.array([int(cell) - int(value) if is_whole else 0 for cell, value, is_whole in pairs], np.float64)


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
