"""The top of a table: its preamble, its header and its units.

The first row of data is found first, and the rest from there upwards. A row under the header that looks like faulty
data stays in the table, so that it is refused by name and never skipped.
"""

import re
from dataclasses import dataclass, field
from functools import cache
from itertools import islice

from gpudepth.files.layout.columns import COMMENT, Columns, Kind
from gpudepth.files.numbers import is_number
from gpudepth.files.text import WHITESPACE, Lines, Row

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*([%°µ‰^²³]|\w/\w|[a-z]-[123]\b).*|deg.*|[kMGhcdmun]?(m|g|s|[lL]|V|A|W|Wh|Pa|Hz|J|N|K|C|F|mol|bar)"
    r"|m[23]|mb|kts?|knots|nmile|mph|pp[mbt]|psu|PSU|dB|ft|lbs?|sec|min|h|hr|yr|mo|dy|UTC|a\.u\.|(kilo|centi|milli)?"
    r"(met(er|re)|gram|second|volt)s?|percent|[cC]elsius|[kK]elvin"
)
_MOST_TITLE_ROWS = 10


@dataclass(frozen=True)
class Top:
    """Rows are counted among those that are not empty."""

    first: int
    """The table's first row. What is above is its preamble."""
    header: list[str] | None
    start: int
    """The first row of data."""
    evidence: list[str] = field(default_factory=list)


def find_top(rows: list[Row], columns: Columns, lines: Lines, delimiter: str, *, is_settled: bool) -> Top:
    """If it `is_settled`, there is no preamble."""
    head = _Head(rows, columns, lines, delimiter)
    if not columns.measured:
        return Top(0, rows[0].cells, 1)
    if is_settled:
        return head.from_first_row()
    data = head.first_data()
    above = data
    while above and head.kind(above - 1) in ("mixed", "partial", "gaps", "comment"):
        above -= 1
    return (
        head.header_of_words(above - 1)
        or head.header_without_row_names(data - 1)
        or head.header_with_numbers(range(above, data))
        or head.header_in_comments(range(above, data))
        or head.no_header(data)
    )


class _Head:
    """Each method that returns a `Top` is one rule, and gives None if it does not apply."""

    def __init__(self, rows: list[Row], columns: Columns, lines: Lines, delimiter: str) -> None:
        self._rows, self._columns, self._lines, self._delimiter = rows, columns, lines, delimiter
        self._kind = cache(lambda k: columns.kind_of(rows[k].cells))

    def kind(self, k: int) -> Kind:
        return self._kind(k) if 0 <= k < len(self._rows) else "prose"

    def first_data(self) -> int:
        """A title with a number in it may pass for data. Then a header follows, or it reads as prose."""
        count = len(self._rows)
        first = next((k for k in range(count) if self.kind(k) == "data"), None)
        if first is None:
            return next((k for k in range(count) if self.kind(k) in ("mixed", "gaps")), 0) + 1
        is_under_header = any(self.kind(k) in ("words", "mixed") for k in range(first))
        for k in range(first + 1, min(first + _MOST_TITLE_ROWS, (first + count) // 2 + 1, count - 1)):
            if self.kind(k) != "words" or not all(map(str.strip, self._rows[k].cells[1 : self._columns.width])):
                continue
            is_set_apart = self._follows_blank(k) or self.kind(k - 1) == "prose"
            is_repeat = any(row.cells == self._rows[k].cells for row in self._rows[:k])
            if not is_repeat and (is_set_apart or (k - first <= 2 and not is_under_header)):
                return next((j for j in range(k, count) if self.kind(j) == "data"), first)
        return first + (not is_under_header and self.kind(first + 1) == "data" and self._is_title(first))

    def header_of_words(self, lowest: int) -> Top | None:
        """The words above the numbers, or above their units."""
        if lowest < 0 or not (self.kind(lowest) == "words" or self._is_wider_header(lowest)):
            return None
        k = lowest
        while self.kind(k - 1) == "words" and _are_units(self._rows[k].cells, self._rows[k - 1].cells, self._columns):
            k -= 1
        if self._is_sparse(k):
            return None
        is_one_value = len(self._columns.measured) == 1 < self._columns.width
        if k == lowest and is_one_value and self.kind(k - 1) == "words" and not self._is_prose(k - 1):
            return Top(k - 1, self._rows[k - 1].cells, k)  # the lower may be a row whose one value is a word
        return self._with_units(k, lowest + 1)

    def header_without_row_names(self, k: int) -> Top | None:
        """R's write.table names every column but the first, which holds the names of the rows."""
        if k < 0 or len(cells := self._rows[k].cells) != self._columns.width - 1 or self.kind(k) == "comment":
            return None
        firsts = [row.cells[0] for row in self._rows[k + 1 : k + 21]]
        are_names = len(set(firsts)) == len(firsts) and all(map(str.isdecimal, firsts))
        if any(map(is_number, cells)):  # it could as well be a row that is cut short
            is_quoted = self._text(k).startswith('"') and not self._text(k + 1).rstrip().endswith('"')
            are_names &= is_quoted or firsts == [str(number + 1) for number in range(len(firsts))]
        if not are_names and (self._columns.is_numeric[0] or (self.kind(k) == "partial" and not is_number(cells[0]))):
            return None
        return Top(k, ["", *cells], k + 1)

    def header_with_numbers(self, span: range) -> Top | None:
        """Such as "year,400,410". Settings such as "averages,5" may stand above it."""
        mixed = [k for k in span if self.kind(k) == "mixed"]
        named = [k for k in mixed if self._columns.is_numeric[0] and not is_number(self._rows[k].cells[0])]
        if not mixed or self._is_title(k := named[-1] if named else mixed[0]):
            return None
        return Top(k, self._rows[k].cells, k + 1)

    def header_in_comments(self, span: range) -> Top | None:
        """The last comment, if it has a word for each column; or the one above, if the last has their units."""
        comments = [k for k in span if self.kind(k) == "comment" and re.search(r"[^\W_]", self._text(k))][-2:]
        names = [self._without_mark(k) for k in comments]
        if not names or not self._columns.fits(names[-1]):
            return None
        has_units = len(names) == 2 and self._columns.fits(names[0]) and _are_units(names[1], names[0], self._columns)
        chosen = 0 if has_units else -1
        return Top(comments[chosen], names[chosen], comments[-1] + 1)

    def no_header(self, data: int) -> Top:
        """A first row may have "NA" for every value. One that has nothing there is a title."""
        data = min(data, len(self._rows) - 1)
        while self.kind(data - 1) == "gaps" and any(self._rows[data - 1].cells[k] for k in self._columns.measured):
            data -= 1
        return Top(data, None, data)

    def from_first_row(self) -> Top:
        if self.kind(0) in ("data", "gaps"):
            return Top(0, None, 0)
        end = 1
        while self.kind(end) == "words" and _are_units(self._rows[end].cells, self._rows[0].cells, self._columns):
            end += 1
        top = self.header_without_row_names(0) or self.header_in_comments(range(1))
        return top or (Top(0, None, 0) if self.kind(0) in ("partial", "comment") else self._with_units(0, end))

    def _with_units(self, k: int, end: int) -> Top:
        if end + 1 < len(self._rows) and {cell.strip() for cell in self._rows[end].cells} - {""} == {"-"}:
            end += 1  # quantities that have no unit
        evidence = [f"line {row.line} is read as units, and skipped" for row in self._rows[k + 1 : end]]
        return Top(k, self._rows[k].cells, end, evidence)

    def _text(self, k: int) -> str:
        return next(islice(self._lines, self._rows[min(k, len(self._rows) - 1)].line - self._lines.first, None))

    def _follows_blank(self, k: int) -> bool:
        """Unless the rows have blank lines between them too."""
        lines = [row.line for row in self._rows[k - 1 : k + 2]]
        return len(lines) == 3 and lines[1] - lines[0] > lines[2] - lines[1]

    def _is_prose(self, k: int) -> bool:
        """It has a space after the delimiter, unlike the rows, or a blank line below, or it is a sentence."""
        is_spaced = self._is_spaced(k) and not self._is_spaced(k + 2) and self._delimiter != WHITESPACE
        return is_spaced or self._follows_blank(k + 1) or any(cell.count(" ") > 2 for cell in self._rows[k].cells)

    def _is_title(self, k: int) -> bool:
        """Such as "Weights of cats, 1947", above two columns."""
        cells = self._rows[k].cells
        return len(cells) == 2 and " " in cells[0].strip() and self._is_spaced(k) and not self._is_spaced(k + 1)

    def _is_spaced(self, k: int) -> bool:
        """Whether a space follows a delimiter. One within quotes, as in "Smith, J", is no delimiter."""
        return self._delimiter + " " in "_".join(self._text(k).split('"')[::2])

    def _is_sparse(self, k: int) -> bool:
        """A spreadsheet pads a title with empty cells."""
        cells, measured = self._rows[k].cells, self._columns.measured
        filled = [column for column in measured if cells[column].strip()]
        return len(measured) > 1 and (filled == [0] or 2 * len(filled) < len(measured) - 1)

    def _is_wider_header(self, k: int) -> bool:
        """Then it is the rows that are at fault."""
        cells = self._rows[k].cells
        is_wider = len(cells) > self._columns.width > 1 and self._delimiter != WHITESPACE
        return is_wider and not any(map(is_number, cells)) and not self._is_prose(k)

    def _without_mark(self, k: int) -> list[str]:
        first, *rest = self._rows[k].cells
        bare = COMMENT.sub("", first, count=1)
        return rest if not bare and len(rest) == self._columns.width else [bare or first, *rest]


def _are_units(cells: list[str], names: list[str], columns: Columns) -> bool:
    """They look like units, or have blanks or repeats where the names above have none."""
    own, above = ([row[k].strip() for k in columns.measured] for row in (cells, names))
    filled = [cell for cell in own if cell]
    if 2 * sum(map(bool, above)) < len(above) or (len(above) > 1 and not any(above[1:])):
        return False
    are_known = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)
    has_blanks = any(name.strip() and not cell.strip() for cell, name in zip(cells, names, strict=False))
    return (
        are_known
        or (all(above) and (has_blanks or len(set(own)) < len(set(above))))
        or 2 * len(set(filled)) <= len(filled)
    )
