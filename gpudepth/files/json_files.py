"""JSON and JSON Lines: records, nested lists of numbers, named columns, and the forms that pandas writes."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gpudepth.errors import InputError
from gpudepth.files.arrays import Variable, array_dataset
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.delimited import read_lines, read_records
from gpudepth.files.text import Lines, tabbed_blocks

Json: TypeAlias = dict[str, "Json"] | list["Json"] | str | int | float | None
_FILLED = re.compile(r"\S")


def read_json(blocks: Iterator[Lines], name: str, options: ReadOptions, notes: list[str]) -> Dataset:
    documents = _documents("".join(block.text for block in blocks), name)
    if len(documents) == 1 and isinstance(documents[0], dict) and not any(map(_is_nested, documents[0].values())):
        documents = [documents]
    content = documents[0] if len(documents) == 1 else documents
    for key in options.variables or ():
        if not isinstance(content, dict) or key not in content:
            known = f"; the keys are {listing([*content])}" if isinstance(content, dict) else ""
            raise InputError(f"{name}: there is no key {key!r} at the top{known}")
    if options.variables and isinstance(content, dict):
        chosen = {key: content[key] for key in options.variables}
        content = chosen if len(chosen) > 1 else chosen[options.variables[0]]
    data = _dataset(content, name, replace(options, variables=None), notes)
    return replace(data, notes=[*notes, *data.notes])


def _documents(text: str, name: str) -> list[Json]:
    """One, or several in a row."""
    decoder, documents, at = json.JSONDecoder(), [], 0
    try:
        while start := _FILLED.search(text, at):
            document, at = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        raise InputError(f"{name}: line {error.lineno}, character {error.colno}: not valid JSON: {error.msg}") from None
    return documents


def _is_nested(value: Json) -> bool:
    return isinstance(value, list | dict)


def _dataset(content: Json, name: str, options: ReadOptions, notes: list[str]) -> Dataset:
    if isinstance(content, dict):
        return _from_mapping(content, name, options, notes)
    if not isinstance(content, list) or not content:
        raise InputError(f"{name}: there are no rows")
    if all(isinstance(item, dict) for item in content):
        return _from_records([dict(_flattened(item, "")) for item in content], name, options)
    if len(tables := [item for item in content if isinstance(item, list) and item and isinstance(item[0], dict)]) == 1:
        return _dataset(tables[0], name, options, notes)  # after a page's own facts, as the World Bank's service has it
    rows = [item if isinstance(item, list) else [item] for item in content]
    if (row := next((k for k, cells in enumerate(rows) if len(cells) != len(rows[0])), None)) is not None:
        raise InputError(f"{name}: row {row + 1} has {len(rows[row])} values, and the first has {len(rows[0])}")
    if any(isinstance(cell, str) for cell in rows[0]):
        lines = tabbed_blocks(enumerate(([_text(cell) for cell in cells] for cells in rows), 1))
        return read_lines(lines, name, replace(options, delimiter="\t", skip=options.skip or 0, skip_footer=0), [])
    try:
        values = np.array(content, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name}: its lists do not make an array of numbers: {error}") from None
    return array_dataset([Variable("", values)], name, options)


def _from_mapping(content: dict[str, Json], name: str, options: ReadOptions, notes: list[str]) -> Dataset:
    columns, rows, index = (content.get(key) for key in ("columns", "data", "index"))
    if isinstance(columns, list) and isinstance(rows, list) and all(isinstance(row, list) for row in rows):
        names, cells = list(map(_text, columns)), [list(map(_text, row)) for row in rows if isinstance(row, list)]
        if isinstance(index, list):
            names, cells = ["", *names], [[_text(label), *row] for label, row in zip(index, cells, strict=True)]
        return read_records(names, cells, name, options)
    lists = {key: value for key, value in content.items() if isinstance(value, list) and value}
    tables = [key for key, value in lists.items() if _is_nested(value[0])]
    if len(tables) > 1:
        raise InputError(f"{name}: it holds the tables {listing(tables)}; choose with --variable")
    if tables:
        notes += [f"the key {tables[0]!r} is read; --variable names another"] * (len(lists) > 1)
        return _dataset(lists[tables[0]], name, options, notes)
    if lists:
        if len(set(map(len, lists.values()))) > 1:
            raise InputError(f"{name}: the lists {listing([*lists])} differ in length; choose with --variable")
        return read_records([*lists], zip(*(map(_text, value) for value in lists.values()), strict=True), name, options)
    inner = {key: value for key, value in content.items() if isinstance(value, dict)}
    holders = [key for key, value in inner.items() if any(isinstance(part, list) for part in value.values())]
    if len(holders) == 1:
        return _from_mapping(inner[holders[0]], name, options, notes)
    # pandas writes a mapping for each column. With orient="index" it is one for each row, of which there are more.
    labels = list(dict.fromkeys(label for value in inner.values() for label in value))
    if not all(map(str.isdecimal, labels)) and (all(map(str.isdecimal, inner)) or len(inner) > len(labels)):
        notes.append("each key at the top is read as a row")
        return _from_records([{"": key, **dict(_flattened(value, ""))} for key, value in inner.items()], name, options)
    notes.append("each key at the top is read as a column")
    records = [{"": label} | {key: _text(value.get(label)) for key, value in inner.items()} for label in labels]
    return _from_records(records, name, options)


def _from_records(records: list[dict[str, str]], name: str, options: ReadOptions) -> Dataset:
    names = list(dict.fromkeys(key for record in records for key in record))
    return read_records(names, ([record.get(key, "") for key in names] for record in records), name, options)


def _flattened(value: Json, key: str) -> Iterator[tuple[str, str]]:
    """What is nested in a record gets names such as "place.lat" and "values.1"."""
    if isinstance(value, dict | list):
        for inner, part in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from _flattened(part, f"{key}.{inner}" if key else str(inner))
    else:
        yield key, _text(value)


def _text(value: Json) -> str:
    return "" if value is None else json.dumps(value) if isinstance(value, bool | list | dict) else str(value)
