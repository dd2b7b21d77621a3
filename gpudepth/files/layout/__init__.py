"""Finds how a text table is laid out, from its first and last lines.

Each step has a module, and says what it saw whenever it has had to judge:

1. `delimiter`: what splits the lines into cells.
2. `columns`: how many columns there are, and which hold numbers. That tells what kind of row each line is.
3. `top`: where the preamble ends, which row names the columns, and which rows hold units.
4. `numeric_header`: whether a first row of numbers names the columns too.
5. `footer`: where the rows end.

tests/files/test_layouts.py has a case for each rule.
"""

from dataclasses import dataclass

from gpudepth.errors import InputError
from gpudepth.files.dataset import ReadOptions
from gpudepth.files.layout.columns import Columns
from gpudepth.files.layout.delimiter import check_split_decimals
from gpudepth.files.layout.numeric_header import evidence_of_header
from gpudepth.files.layout.top import Top, find_top
from gpudepth.files.text import Lines, Row


@dataclass(frozen=True)
class Layout:
    delimiter: str
    columns: Columns
    names: list[str]
    """The columns' numbers, from 1, if the file has no names."""
    header: list[str] | None
    """As the file has it, and may repeat it."""
    rows: list[Row]
    """The first rows of data."""
    is_judged: bool = False
    """Whether there is more to it than rows, under a header of words or none."""

    @property
    def numeric(self) -> list[int]:
        """An unnamed first column holds the row names of R or pandas."""
        is_numeric = self.columns.is_numeric + [True] * (len(self.names) - self.columns.width)
        return [k for k in range(len(self.names)) if is_numeric[k] and (k or self.names[0] not in ("", "Unnamed: 0"))]


def find_layout(
    lines: Lines, rows: list[Row], delimiter: str, name: str, options: ReadOptions, notes: list[str]
) -> Layout:
    """`rows` are the first in `lines`."""
    if not rows:
        raise InputError(f"{name}: the file is empty" + f" after line {options.skip}" * bool(options.skip))
    if delimiter == "," and options.delimiter is None:
        check_split_decimals(rows, name, notes)
    columns = Columns.of(rows, options.missing)
    top = find_top(rows, columns, lines, delimiter, is_settled=options.skip is not None)
    if top.first:
        notes.append(f"the table starts on line {rows[top.first].line}, and what is above is skipped; --skip sets that")
    top = _with_header_settled(top, rows, columns, options, notes)
    notes += top.evidence
    if top.header is None:
        return Layout(
            delimiter, columns, [str(k + 1) for k in range(columns.width)], None, rows[top.start :], top.start > 0
        )
    if top.start == len(rows):
        raise InputError(f"{name}: there are no rows under the header")
    names = [cell.strip() for cell in top.header] + [""] * (columns.width - len(top.header))
    names = names if any(names[columns.width :]) else names[: columns.width]
    is_judged = top.start > 1 or (options.header is None and columns.kind_of(rows[0].cells) in ("data", "partial"))
    return Layout(delimiter, columns, names, rows[top.first].cells, rows[top.start :], is_judged)


def _with_header_settled(top: Top, rows: list[Row], columns: Columns, options: ReadOptions, notes: list[str]) -> Top:
    first = rows[top.first]
    if options.header is False:
        return Top(top.first, None, top.start if columns.kind_of(first.cells) == "comment" else top.first)
    if top.header is not None:
        return top
    as_header = Top(top.first, first.cells, top.first + 1)
    if options.header:
        return as_header
    if evidence := evidence_of_header(first.cells, rows[top.first + 1 :], columns, options.are_curves):
        role, other = ("the grid", "a curve") if options.are_curves else ("column names", "data")
        notes.append(f"line {first.line} is read as {role}, as {evidence}; --no-header reads it as {other}")
        return as_header
    notes.append(f"line {first.line} is read as data; --header reads it as column names")
    return top
