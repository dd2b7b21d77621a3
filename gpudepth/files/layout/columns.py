"""How many columns a table has and which hold numbers; and, from that, what kind of row a line is."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Literal, Self

from gpudepth.files.numbers import is_missing, is_number, without_flag
from gpudepth.files.text import Row

COMMENT = re.compile(r"(#|%|!|//)+\s*")
_RULE = re.compile(r"[-=_+|]{3,}")
_JUDGED_CELLS = 4000

Kind = Literal["data", "gaps", "mixed", "words", "partial", "prose", "comment"]
"""What a row of the table's width has in the numeric columns: numbers, nothing, numbers and words, or words. A row of
another width has only numbers there, or is prose. A comment starts with a mark, or is a rule of dashes."""


def has_number(cells: Sequence[str]) -> bool:
    return any(map(is_number, cells[:-9:-1])) or any(is_number(cell) for cell in cells if cell)


@dataclass(frozen=True)
class Columns:
    is_numeric: list[bool]
    """Half of a column's values decide, so that a stray word is an error and does not turn numbers into labels."""
    is_empty: list[bool]
    codes: Collection[str] = ()
    """The user's codes for a missing value."""
    has_flags: bool = False
    """Whether numbers with flags stand among those without."""

    @classmethod
    def of(cls, rows: list[Row], codes: Collection[str]) -> Self:
        """By the rows that hold a number, most of which are data."""
        body = [cells for _, cells in rows if has_number(cells) and not COMMENT.match(cells[0])]
        body = body or [cells for _, cells in rows if has_number(cells)] or [cells for _, cells in rows]
        width = Counter(map(len, reversed(body))).most_common(1)[0][0]
        body = [cells for cells in body if len(cells) >= width and not any(map(str.strip, cells[width:]))]
        body = body[len(body) > 2 :]  # the first may be a header
        most = _JUDGED_CELLS // width + 8
        mixed = body[:: len(body) // most + 1] + body
        samples = [
            list(islice((row[k] for row in mixed if not is_missing(row[k], codes)), min(most, len(body))))
            for k in range(width)
        ]
        plain = [sum(map(is_number, cells)) for cells in samples]
        flagged = [
            count if count == len(cells) else sum(is_number(without_flag(cell)) for cell in cells)
            for count, cells in zip(plain, samples, strict=True)
        ]
        has_flags = any(0 < count < more for count, more in zip(plain, flagged, strict=True))
        counts = flagged if has_flags else plain
        is_numeric = [2 * count >= len(cells) for count, cells in zip(counts, samples, strict=True)]
        return cls(is_numeric, [not cells for cells in samples], codes, has_flags)

    @property
    def width(self) -> int:
        return len(self.is_numeric)

    @property
    def measured(self) -> list[int]:
        """The columns that hold numbers."""
        return [k for k in range(self.width) if self.is_numeric[k] and not self.is_empty[k]]

    def is_value(self, cell: str) -> bool:
        return is_number(without_flag(cell) if self.has_flags else cell)

    def is_comment(self, cells: Sequence[str]) -> bool:
        """A label such as #12 is none."""
        if mark := COMMENT.match(cells[0]):
            is_attached = mark[0] == mark[0].strip() != cells[0]
            return not (is_attached and not self.is_numeric[0] and self.fits(cells) and has_number(cells))
        return bool(_RULE.fullmatch(cells[0].strip())) and all(_RULE.fullmatch(cell.strip()) for cell in cells if cell)

    def fits(self, cells: Sequence[str]) -> bool:
        """Empty cells at the end may be left out, or added."""
        return all(self.is_empty[len(cells) :]) and not any(map(str.strip, cells[self.width :]))

    def kind_of(self, cells: Sequence[str]) -> Kind:
        if self.is_comment(cells):
            return "comment"
        present = [cells[k] for k in self.measured if k < len(cells) and not is_missing(cells[k], self.codes)]
        numbers = sum(map(self.is_value, present))
        if not self.fits(cells):
            return "partial" if 0 < numbers == len(present) else "prose"
        if numbers == len(present):
            return "data" if numbers else "gaps"
        return "mixed" if numbers else "words"
