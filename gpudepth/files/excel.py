"""Excel workbooks. A sheet's cells are read like those of a text table."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time
from itertools import chain, islice
from typing import IO, Any

from gpudepth.errors import InputError, from_extra
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.delimited import read_lines
from gpudepth.files.numbers import find_decimal_mark
from gpudepth.files.text import tabbed_blocks

_JUDGED_ROWS = 500
_MOST_ROWS = 2**20  # Excel's own limit
_MOST_CELLS_UNCHECKED = 2**24
_LEAST_SHARE_FILLED = 0.01


def read_workbook(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    load = from_extra("files", "openpyxl").load_workbook
    # Its warnings are about styles and extensions that it drops.
    with warnings.catch_warnings(action="ignore"), closing(load(file, read_only=True, data_only=True)) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None and options.sheet not in sheets:
            raise InputError(f"{name}: there is no sheet {options.sheet!r}; the sheets are {listing([*sheets])}")
        title = options.sheet or max(sheets, key=lambda title: _promise(sheets[title]))
        notes = [f"the sheet {title!r} is read; --sheet names another of {listing([*sheets])}"]
        rows = _filled_rows(sheets[title])
        head = list(islice(rows, _JUDGED_ROWS))
        texts = [cell for _, cells in head for cell in cells if isinstance(cell, str)]
        mark = options.decimal or find_decimal_mark(texts, name, "\t")
        lines, options = (
            tabbed_blocks(_as_text(chain(head, rows), head, mark)),
            replace(options, decimal=mark, delimiter="\t"),
        )
        return read_lines(lines, name, options, notes * (len(sheets) > 1 and not options.sheet))


def _promise(sheet: Any) -> tuple[bool, bool, int]:
    """The first visible sheet with a few numbers is the likeliest."""
    cells = (cell for _, cells in islice(_filled_rows(sheet), 50) for cell in cells)
    numbers = sum(isinstance(cell, int | float) for cell in cells)
    return numbers > 2, sheet.sheet_state == "visible", min(numbers, 3)


def _filled_rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    sheet.reset_dimensions()  # what a file claims can be far too large, or too small
    spanned = filled = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        spanned, filled = spanned + len(row), filled + len(row) - row.count(None)
        if number > _MOST_ROWS:
            raise ValueError(f"the sheet {sheet.title!r} has a row past the limit of {_MOST_ROWS:,}")
        if spanned > _MOST_CELLS_UNCHECKED and filled < _LEAST_SHARE_FILLED * spanned:
            raise ValueError(f"the sheet {sheet.title!r} spans over {spanned:,} cells, and fills less than 1% of them")
        cells = list(row)
        while cells and (cells[-1] is None or not str(cells[-1]).strip()):
            cells.pop()
        if cells:
            yield number, cells


def _as_text(
    rows: Iterator[tuple[int, list[Any]]], head: list[tuple[int, list[Any]]], mark: str
) -> Iterator[tuple[int, list[str]]]:
    """Of one width, without the empty columns to the left of the table."""
    width = max((len(cells) for _, cells in head), default=0)
    margin = min((next(k for k, cell in enumerate(cells) if cell is not None) for _, cells in head), default=0)
    for number, cells in rows:
        yield number, [_text(cell, mark) for cell in cells[margin:]] + [""] * (width - max(margin, len(cells)))


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).replace(".", mark)
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)
