"""Rules 1 to 3 of docs/files.md: a text table's delimiter, its header, and the notes above and below it."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple, Self

from gpudepth.errors import InputError
from gpudepth.files.dataset import ReadOptions
from gpudepth.files.numbers import decimal_mark, is_missing, is_number
from gpudepth.files.roles import is_numeric_header

SPACES = " "
"""The delimiter that stands for any run of spaces and tabs."""
COMMENT = re.compile(r"^(#+|%+|!|//)( .*)?$", re.MULTILINE)
_FAULTY_VALUE = re.compile(r"[<>]=? ?[\d.]+|#[A-Z/0]+[!?]|#?N/?A|(?i:n\.?d\.?|nan|err(or)?)")
UNIT = re.compile(
    r"[(\[].*[)\]]|.*([%°µ^²³]|\w/\w|[a-z]-[123]\b).*|deg.*|[kMGhcmun]?(m[23]?|g|s|[lL]|V|A|Wh?|Pa|Hz|J|N|K|C|F|bar)"
    r"|#?yr|mo|dy|hr?|min|mb|kts?|pp[mbt]|ft|lbs?"
)


class Row(NamedTuple):
    line: int
    cells: list[str]
    is_spaced: bool
    """Whether a space follows a delimiter, as in prose."""


def find_delimiter(lines: list[str]) -> str:
    """Returns the first of tab, semicolon, comma and bar that most of the last lines hold beside a number."""
    text = "\n".join(line for line in lines if not COMMENT.match(line))
    bare = re.sub(r'"([^"]*)"', lambda quoted: "0" if is_number(quoted[1]) else "x", text).split("\n")
    judged = [line.strip(" ")[-500:] for line in bare if re.search(r"\d", line)][-200:] or bare
    if all(re.fullmatch(r"([^\s,]+ +)*-?\d+,\d+( +-?\d+(,\d+)?)+", line) for line in judged[-3:]):  # as in "1,5 2,5"
        return SPACES
    for mark in "\t;,| ":
        if 2 * sum(mark in line and any(map(is_number, line.split(mark))) for line in judged) > len(judged):
            return mark
    return ","


def all_rows(lines: list[str], first: int, delimiter: str) -> Iterator[Row]:
    """Yields the rows, also empty ones. `first` is the number of the first line."""
    texts = (line.replace("\t", " ").strip() + "\n" if delimiter == SPACES else line + "\n" for line in lines)
    reader, before = csv.reader(texts, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        is_spaced = delimiter != SPACES and f"{delimiter} " in "_".join(lines[before].split('"')[::2])
        yield Row(first + before, [cell.strip() for cell in cells], is_spaced)
        before = reader.line_num


def split_rows(lines: list[str], first: int, delimiter: str) -> list[Row]:
    """Returns the rows that hold anything, and are no comments."""
    return [row for row in all_rows([COMMENT.sub("", line) for line in lines], first, delimiter) if any(row.cells)]


@dataclass(frozen=True)
class Columns:
    """What the rows that hold a number, most of which are data, say of the columns."""

    width: int
    numeric: list[int]
    """Half of a column's cells decide, so that a stray word is an error and does not turn numbers into labels."""
    textual: list[int]
    codes: Collection[str]

    @classmethod
    def of(cls, rows: list[Row], codes: Collection[str]) -> Self:
        body = [row.cells for row in rows if any(map(is_number, reversed(row.cells)))] or [row.cells for row in rows]
        width = Counter(map(len, reversed(body))).most_common(1)[0][0]
        body = body[1:] if len(body) > 2 else body  # the first may be a header
        body = [cells for cells in body if len(cells) >= width]
        present = ((cells[k] for cells in reversed(body) if not is_missing(cells[k], codes)) for k in range(width))
        filled = [list(islice(cells, 20 if width < 50 else 5)) for cells in present]
        are_numeric = {k: 2 * sum(map(is_number, cells)) >= len(cells) for k, cells in enumerate(filled) if cells}
        textual = [k for k, is_numeric in are_numeric.items() if not is_numeric]
        return cls(width, [k for k, is_numeric in are_numeric.items() if is_numeric], textual, codes)

    def with_text_of(self, row: Row) -> Self:
        """Returns the columns with those as text that have a word in this row and nothing in the others."""
        empty = set(range(min(self.width, len(row.cells)))) - {*self.numeric, *self.textual}
        remarks = [k for k in empty if not (is_missing(row.cells[k], self.codes) or is_number(row.cells[k]))]
        return replace(self, textual=[*self.textual, *remarks])

    def values(self, row: Row) -> list[str]:
        """Returns a row's cells in the numeric columns, less those that are missing."""
        return [row.cells[k] for k in self.numeric if k < len(row.cells) and not is_missing(row.cells[k], self.codes)]

    def words(self, row: Row) -> list[str]:
        return [cell for cell in self.values(row) if not is_number(cell)]

    def fits(self, row: Row) -> bool:
        """Returns whether a row is of the usual width and over half filled."""
        needed, filled = max([*self.numeric, *self.textual, 0]) + 1, sum(map(bool, row.cells))
        return len(row.cells) >= needed and 2 * filled > len(self.numeric) + len(self.textual)

    def are_units(self, row: Row, below: Row) -> bool:
        """Returns whether a row has no number, and no sign of being a failed observation."""
        cells = [row.cells[k] for k in self.numeric if k < len(row.cells)]
        if any(is_number(cell) or _FAULTY_VALUE.fullmatch(cell) or cell in self.codes for cell in cells):
            return False
        if not self.words(row):
            return any(cells) and all(set(cell) <= set("-=") for cell in row.cells)
        labels = [(row.cells[k], below.cells[k]) for k in self.textual[:1] if k < min(len(row.cells), len(below.cells))]
        is_named = any(own[:1].isalnum() and own[0].isdigit() == other[:1].isdigit() for own, other in labels)
        return not is_named or 2 * sum(bool(UNIT.fullmatch(cell)) for cell in self.words(row)) >= len(self.words(row))

    def footer(self, rows: list[Row]) -> Row | None:
        """Returns the first note after the last row of numbers. What could be a row of gaps or faults is no note."""
        places = reversed(range(len(rows)))
        last = next((k for k in places if len(self.values(rows[k])) > 2 * len(self.words(rows[k]))), None)
        if last is None:
            return None
        most_spaces = max(row.cells[0].count(" ") for row in rows[: last + 1][-100:])
        for above, row in zip(rows[last:], rows[last + 1 :], strict=False):
            is_prose = re.search(r":( |$)", row.cells[0]) or row.cells[0].count(" ") > most_spaces + bool(self.textual)
            is_apart = row.line - above.line > rows[last].line - rows[max(0, last - 1)].line > 0
            has_numbers = len(self.values(row)) > len(self.words(row)) and not row.cells[0].endswith(":")
            if not has_numbers and (is_prose or is_apart or len(row.cells) != len(rows[last].cells)):
                return row
        return None


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: Columns
    header: list[str] | None
    units: list[str]
    rows: list[Row]
    """The first rows of data."""
    mark: str | None
    notes: list[str]


def find_layout(lines: list[str], first: int, name: str, options: ReadOptions) -> Layout:
    """Returns the layout of a table whose first lines these are. `first` is the number of the first."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):  # Excel's own hint
        lines = ["", *lines[1:]]
    delimiter = options.delimiter or (declared[1] if declared else find_delimiter(lines))
    rows = split_rows(lines, first, delimiter)
    if not rows:
        raise InputError(f"{name}: the file is empty, as far as line {first + len(lines) - 1:,}")
    columns = Columns.of(rows, options.missing)
    top, start = _find_header(rows, columns, delimiter, options)
    if not (body := rows[start:]):
        raise InputError(f"{name}: there are no rows under the header")
    titles, units = (rows[:start], []) if top is None else (rows[:top], rows[top + 1 : start])
    names = None if top is None else rows[top].cells
    if top is None and not titles and options.header is not False:
        names = _names_in_comment(lines[: body[0].line - first], delimiter, columns.width)
    if options.delimiter is None and delimiter == "," and columns.width == 2 and len(names or ()) < 2:
        _refuse_split_decimals(body, start > 0 and len(rows[start - 1].cells) == 1, name)
    some_cells = (cell for row in body[: 1000 // columns.width + 4] for cell in row.cells[:200])
    mark = options.decimal or decimal_mark(some_cells, name, delimiter)
    if names is None and options.header is None and is_numeric_header([row.cells for row in body], mark, name, options):
        names, body = body[0].cells, body[1:]
    if names and len(names) == columns.width - 1 and any(all(row.cells) for row in body):
        names = ["", *names]  # R names every column but that of the rows' names
    notes = [f"line {row.line} is read as units, and skipped" for row in units]
    if titles:
        notes.insert(0, f"the lines up to {titles[-1].line} are read as a title, and skipped; --skip sets that")
    return Layout(delimiter, columns.with_text_of(body[0]), names, units[0].cells if units else [], body, mark, notes)


def _names_in_comment(lines: list[str], delimiter: str, width: int) -> list[str] | None:
    """Returns the cells of the last comment if it has one for each column, as NumPy writes a header."""
    comments = split_rows([line.lstrip("#%!/ ") for line in lines], 0, delimiter)
    return comments[-1].cells if comments and len(comments[-1].cells) == width else None


def _find_header(rows: list[Row], columns: Columns, delimiter: str, options: ReadOptions) -> tuple[int | None, int]:
    """Returns the places of the header of words, if there is one, and of the first row of data."""
    if not columns.numeric:
        return 0, 1

    def fits(row: Row) -> bool:
        return columns.fits(row) and (len(row.cells) <= columns.width or not (row.is_spaced or delimiter == SPACES))

    data = next((k for k, row in enumerate(rows) if fits(row) and columns.values(row) and not columns.words(row)), 0)
    if columns.width == 2 and len(rows) > data + 1 and rows[data].is_spaced and not rows[-1].is_spaced:
        data += 1  # a title such as "Weights of cats, 1947"
    worded = [k for k in range(data + 1) if fits(rows[k]) and columns.words(rows[k])]
    if options.header is False:
        return None, 0 if options.skip is not None else max(worded, default=data)
    top = next((k for k in reversed(worded) if not all(map(_FAULTY_VALUE.fullmatch, columns.words(rows[k])))), None)
    while top and top - 1 in worded and _is_under_header(rows[top], rows[top - 1], rows[-1], columns):
        top -= 1
    if top is None and data and len(rows[data - 1].cells) == columns.width - 1:  # R's header may be of numbers
        firsts = [row.cells[0] for row in rows[data : data + 9]]
        top = data - 1 if 0 in columns.textual or all(map(str.isdecimal, firsts)) else None
    if options.skip is not None:
        top = 0 if options.header or top is not None else None
    if top is None:
        data = data if options.skip is None else 0
        while data and (fits(rows[data - 1]) or _is_short_row(rows[data - 1], rows[data], columns)):
            data -= 1
        return (data, data + 1) if options.header else (None, data)
    start = top + 1
    while start < len(rows) - 1 and columns.are_units(rows[start], rows[max(data, start + 1)]):
        start += 1
    return top, start


def _is_short_row(row: Row, below: Row, columns: Columns) -> bool:
    """Returns whether a row that is mostly empty is data with gaps, and no title."""
    return bool(columns.values(row)) and not columns.words(row) and below.line == row.line + 1


def _is_under_header(row: Row, above: Row, last: Row, columns: Columns) -> bool:
    """Returns whether a row of words holds units or a failed observation, and the one above it the columns' names."""
    names, words = columns.words(above), columns.words(row)
    if (above.is_spaced and not last.is_spaced) or row.line - above.line > 1 or len(names) < len(words):
        return False
    are_units = len(set(words)) < len(names) or 2 * sum(bool(UNIT.fullmatch(word)) for word in words) >= len(words)
    is_full = len(set(columns.values(above))) == len(columns.numeric)
    return is_full and (are_units or bool(columns.textual))


def _refuse_split_decimals(rows: list[Row], has_one_name: bool, name: str) -> None:
    """Refuses one column with decimal commas, which has the same bytes as two columns of whole numbers."""
    texts = [",".join(row.cells) for row in rows]
    are_numbers = all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", text) or is_missing(text) for text in texts)
    if are_numbers and (has_one_name or any("," not in text or re.search(r",0\d|^-0,|[eE]", text) for text in texts)):
        advice = "give --delimiter ';' for one, or --delimiter ','"
        raise InputError(f"{name}: line {rows[0].line}: {texts[0]!r} may be one number or two; {advice}")
