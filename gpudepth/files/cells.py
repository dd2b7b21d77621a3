"""Reads rows a cell at a time. It is slow, but takes numbers in every form, and names a cell that it cannot read."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.files.layout import Layout
from gpudepth.files.numbers import is_missing, parse_number, parse_plain, without_flag
from gpudepth.files.text import Row
from gpudepth.files.texts import Texts

_FIRST_ROWS = 5  # a fault in these may be part of a preamble


@dataclass(frozen=True)
class Body:
    """What is to be read from the rows of a table."""

    name: str
    layout: Layout
    used: list[int]
    labelling: list[int]
    mark: str
    has_lines: bool
    """Whether the lines are the file's own, and so worth naming."""
    missing: set[str] = field(default_factory=set)
    """Each way in which a missing value has been written so far. The parsers in `parsers.py` take these."""
    notes: dict[str, str] = field(default_factory=dict)
    """The first of each kind."""


@dataclass(frozen=True)
class Block:
    values: Floats
    labels: list[Texts]
    lines: Sequence[int] | Integers
    """Of each row."""
    rests: Floats | None = None
    """What float64 has dropped from 64-bit integers, such as times in nanoseconds."""


def read_cells(rows: list[Row], body: Body, first_row: int) -> Block:
    rows = [row for row in rows if not _is_skipped(row, body)]
    table = _Rows(rows, body, first_row)
    columns = table.columns()
    values = np.column_stack([table.numbers(columns[k], k) for k in body.used])
    rests = np.zeros_like(values)
    for j in np.flatnonzero((np.abs(values) >= 2**53).any(axis=0)).tolist():
        rests[:, j] = _dropped_from_integers(columns[body.used[j]], values[:, j])
    labels = [Texts.of(columns[k]).stripped() for k in body.labelling]
    return Block(values, labels, np.array([row.line for row in rows], int), rests if rests.any() else None)


def _is_skipped(row: Row, body: Body) -> bool:
    if not body.has_lines:
        return False
    if row.cells == body.layout.header and body.layout.columns.kind_of(row.cells) != "data":
        body.notes.setdefault("header", f"the header is repeated on line {row.line}, and skipped wherever it is")
        return True
    if row.cells[0][:1] in "#%!/-=_+" and body.layout.columns.is_comment(row.cells):
        body.notes.setdefault("comment", f"line {row.line} is skipped, like any other comment among the rows")
        return True
    return False


@dataclass(frozen=True)
class _Rows:
    rows: list[Row]
    body: Body
    first_row: int

    def _fault(self, row: int, column: int, fault: str) -> InputError:
        layout, number = self.body.layout, self.first_row + row + 1
        label = repr(layout.names[column]) if layout.header and layout.names[column] else column + 1
        line = f" (line {self.rows[row].line})" * self.body.has_lines
        advice = "; if the table starts lower, give --skip" * (self.body.has_lines and number <= _FIRST_ROWS)
        return InputError(f"{self.body.name}: row {number}{line}, column {label}: {fault}{advice}")

    def columns(self) -> list[Sequence[str]]:
        names = self.body.layout.names
        width = len(names)
        for row, (_, cells) in enumerate(self.rows):
            if len(cells) == width:
                continue
            advice = "; --skip-footer leaves out the last lines" * (len(self.rows) - row <= _FIRST_ROWS)
            if len(cells) < width and any(names[len(cells) :]):
                raise self._fault(row, len(cells), f"the row ends after {len(cells)} of {width} cells{advice}")
            if any(map(str.strip, cells[width:])):
                advice = "; if they are split wrongly, give --delimiter" if width == 1 else advice
                raise self._fault(row, width - 1, f"the row has {len(cells)} cells, not {width}{advice}")
            cells[:] = (cells + [""] * width)[:width]
        return list(zip(*(cells for _, cells in self.rows), strict=True)) or [()] * width

    def numbers(self, cells: Sequence[str], column: int) -> Floats:
        """NaN where a value is missing."""
        body = self.body
        present = [row for row, cell in enumerate(cells) if cell not in body.missing]
        values = np.full(len(cells), math.nan)
        if (plain := parse_plain([cells[row] for row in present], body.mark)) is not None:
            values[present] = plain
            return values
        for row in present:
            values[row] = self._number(cells[row], row, column)
        return values

    def _number(self, cell: str, row: int, column: int) -> float:
        body = self.body
        if is_missing(cell, body.layout.columns.codes):
            body.missing.add(cell)
            return math.nan
        value = parse_number(cell, body.mark)
        if value is None and (value := parse_number(without_flag(cell), body.mark)) is not None:
            body.notes.setdefault("flag", f"the flag after a number is dropped, as in {cell.strip()!r}")
        if value is None:
            advice = "mend it, name it in --missing, or name the column in --labels"
            raise self._fault(row, column, f"{cell.strip()[:40]!r} is not a number; {advice}")
        if math.isinf(value):
            raise self._fault(row, column, f"{cell.strip()[:40]!r} is not finite")
        return value


def _dropped_from_integers(cells: Sequence[str], values: Floats) -> list[int]:
    return [
        int(cell) - int(value) if re.fullmatch(r"\s*[-+]?\d{16,19}\s*", cell) else 0
        for cell, value in zip(cells, values.tolist(), strict=True)
    ]
