"""Workbooks and JSON. Their cells are read like those of a text table."""

import csv
import io
import json
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from typing import IO, Any

import numpy as np

from gpudepth.errors import InputError, from_extra
from gpudepth.files.arrays import array_dataset
from gpudepth.files.dataset import Dataset, ReadOptions, Variable, listing
from gpudepth.files.numbers import decimal_mark, is_number
from gpudepth.files.text import read_table

_MOST_ROWS = 2**20  # Excel's own limit
_MOST_CELLS_UNCHECKED = 2**24
_LEAST_SHARE_FILLED = 0.01


def read_cells(rows: Iterable[Sequence[object]], name: str, options: ReadOptions) -> Dataset:
    text, mark = io.StringIO(), options.decimal or "."
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows([_text(cell, mark) for cell in row] for row in rows)
    text.seek(0)
    return read_table(text, name, replace(options, delimiter="\t", decimal=mark, variables=None))


def read_records(names: Sequence[str], rows: Iterable[Sequence[object]], name: str, options: ReadOptions) -> Dataset:
    """Reads the table of a format that names its columns and has nothing round them."""
    filled = (row if any(cell not in (None, "") for cell in row) else ["NA"] * len(row) for row in rows)
    return replace(read_cells([names, *filled], name, replace(options, header=True, skip=0)), lines=None)


def _text(cell: object, mark: str) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else str(cell).replace(".", mark)
    if isinstance(cell, timedelta):
        return f"{cell.days} days {timedelta(seconds=cell.seconds)}"
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else " ".join(str(cell).splitlines())


def read_workbook(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    load = from_extra("files", "openpyxl").load_workbook
    # Its warnings are about styles and extensions that it drops.
    with warnings.catch_warnings(action="ignore"), closing(load(file, read_only=True, data_only=True)) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None and options.sheet not in sheets:
            raise InputError(f"{name}: there is no sheet {options.sheet!r}; the sheets are {listing([*sheets])}")
        titles = [options.sheet] if options.sheet else [title for title in sheets if _holds_data(sheets[title])]
        if len(titles) > 1:
            raise InputError(f"{name}: the sheets {listing(titles)} hold numbers; choose one with --sheet")
        rows = list(_rows(sheets[titles[0]] if titles else book.worksheets[0]))
    filled = [k for cells in rows[:500] for k, cell in enumerate(cells) if cell is not None] or [0]
    margin, width = min(filled), max(filled) + 1
    mark = options.decimal or decimal_mark((cell for row in rows[:500] for cell in row if isinstance(cell, str)), name)
    padded = ((*row, *[None] * (width - len(row)))[margin:] for row in rows)
    return read_cells(padded, name, replace(options, decimal=mark))


def _holds_data(sheet: Any) -> bool:
    """Returns whether a sheet is visible and has numbers in three of its first rows."""
    rows = islice(_rows(sheet), 100)
    return sheet.sheet_state == "visible" and sum(any(is_number(str(cell)) for cell in row) for row in rows) > 2


def _rows(sheet: Any) -> Iterator[Sequence[object]]:
    sheet.reset_dimensions()  # what a file claims can be far too large, or too small
    spanned = filled = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        spanned, filled = spanned + len(row), filled + len(row) - row.count(None)
        if number > _MOST_ROWS:
            raise ValueError(f"the sheet {sheet.title!r} has a row past the limit of {_MOST_ROWS:,}")
        if spanned > _MOST_CELLS_UNCHECKED and filled < _LEAST_SHARE_FILLED * spanned:
            raise ValueError(f"the sheet {sheet.title!r} spans over {spanned:,} cells, and fills less than 1% of them")
        yield row or ()


def read_json(text: str, name: str, options: ReadOptions) -> Dataset:
    """Reads records, lists of numbers, named columns and the forms that pandas writes, also as JSON Lines."""
    import pandas as pd

    content: Any
    try:
        is_lines = re.match(r"\s*[\[{].*[]}]\s*\n\s*[\[{]", text)
        content = [json.loads(line) for line in text.split("\n") if line.strip()] if is_lines else json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}: not valid JSON: {error}") from None
    is_split = isinstance(content, dict) and {"columns", "data"} <= content.keys()
    content = content if is_split else _chosen(content, name, options)
    if is_split:
        frame = pd.DataFrame(content["data"], content.get("index"), content["columns"], object)
    elif isinstance(content, dict):
        frame = pd.DataFrame(content, dtype=object)
        has_a_key_a_row = all(map(str.isdecimal, content)) or len(content) > len(frame)
        frame = frame.T if has_a_key_a_row and not all(str(label).isdecimal() for label in frame.index) else frame
    elif all(isinstance(item, dict) for item in content):
        frame = pd.json_normalize(list(map(_with_keys, content)))
    elif isinstance(content[0], list) and any(isinstance(cell, str) for cell in content[0]):
        return read_cells(content, name, options)
    elif any(isinstance(item, dict) for item in content):
        raise InputError(f"{name}: its list mixes records with other things; save the records alone")
    else:
        return array_dataset([Variable("", np.array(content, np.float64))], name, options)
    frame = frame if isinstance(frame.index, pd.RangeIndex) else frame.reset_index(names="")
    return read_records(list(frame), frame.astype(object).to_numpy().tolist(), name, options)


def _chosen(content: Any, name: str, options: ReadOptions) -> Any:
    """Returns what --variable names, or the one table under a key, or the keys that hold columns."""
    if not isinstance(content, dict):
        return content
    if strangers := [key for key in options.variables or () if key not in content]:
        raise InputError(f"{name}: there is no key {strangers[0]!r} at the top; the keys are {listing([*content])}")
    nested = {key: content[key] for key in options.variables or content if isinstance(content[key], list | dict)}
    lists = {key: part for key, part in nested.items() if isinstance(part, list) and part}
    tables = [key for key, part in lists.items() if isinstance(part[0], list | dict)]
    if len(tables) > 1:
        raise InputError(f"{name}: it holds the tables {listing(tables)}; choose with --variable")
    holders = [key for key, part in nested.items() if isinstance(part, dict) and list in map(type, part.values())]
    if tables or len(holders) == 1 or len(options.variables or ()) == 1:
        return _chosen(nested[[*tables, *holders, *nested][0]], name, replace(options, variables=None))
    return nested or [content]


def _with_keys(part: Any) -> Any:
    """Returns a record whose lists are mappings from 1, 2 and so on, so that each item gets a column."""
    if not isinstance(part, list | dict):
        return part
    return {str(key): _with_keys(own) for key, own in (part.items() if isinstance(part, dict) else enumerate(part, 1))}
