"""Hands a block of plain rows to a library's parser: pyarrow's if it is installed, and otherwise NumPy's.

Both round correctly. Whatever they refuse, or might read otherwise than `cells.py`, is left to that.
"""

import re
import warnings
from importlib.util import find_spec
from itertools import groupby

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import from_extra
from gpudepth.io.cells import Block, Body
from gpudepth.io.text import WHITESPACE, Lines
from gpudepth.io.texts import Texts

_LEAST_CHARACTERS_FOR_ARROW = 2**20  # which takes a tenth of a second to load
_LEAST_ROWS_FOR_ARROW = 200  # it has a cost for each column
_USUALLY_MISSING = ("", "NA")
_SWAPPED_MARKS = str.maketrans(".,", ",.")


def parse_block(lines: Lines, body: Body) -> Block | None:
    text, delimiter = lines.text, body.layout.delimiter
    if '"' in text and delimiter != WHITESPACE and re.search(f'(^|{re.escape(delimiter)}) +"', text, re.M):
        return None
    is_large = len(text) >= _LEAST_CHARACTERS_FOR_ARROW and lines.count >= _LEAST_ROWS_FOR_ARROW
    takes_arrow = is_large and delimiter != WHITESPACE and delimiter.isascii() and has_arrow()
    try:
        values, labels = (_by_arrow if takes_arrow else _by_numpy)(text, body)
    except ValueError:
        return None
    labels = [texts.stripped() for texts in labels]
    numbers: range | list[int] = range(lines.first, lines.first + lines.count)
    if len(values) != lines.count:
        numbers = [number for number, line in zip(numbers, text.split("\n"), strict=False) if line.strip()]
    if len(values) != len(numbers) or _needs_care(values, labels, body):
        return None
    return Block(values, labels, numbers if isinstance(numbers, range) else np.array(numbers, int))


def has_arrow() -> bool:
    return find_spec("pyarrow") is not None


def _needs_care(values: Floats, labels: list[Texts], body: Body) -> bool:
    """Whether a value is infinite or may be a long integer, or a row may be blank or a comment."""
    if not values.size:
        return True
    if max(np.fmax.reduce(values, axis=None), -np.fmin.reduce(values, axis=None)) >= 2**53:
        sizes = np.abs(values)
        if (np.isinf(sizes) | ((sizes >= 2**53) & (sizes < 1e19))).any():
            return True
    if body.labelling[:1] == [0] and any(word[:2] in ("# ", "% ") for word in labels[0].words):
        return True
    gaps = np.flatnonzero(np.isnan(values[:, 0]) & np.isnan(values[:, -1]))
    empty = gaps[np.isnan(values[gaps]).all(axis=1)]
    return any(not any(texts[row] for texts in labels) for row in empty.tolist())


def _by_arrow(text: str, body: Body) -> tuple[Floats, list[Texts]]:
    arrow, csv = from_extra("files", "pyarrow"), from_extra("files", "pyarrow.csv")
    if set(body.used) & set(body.labelling):
        raise ValueError("a column is wanted both as numbers and as text")
    types = {str(k): arrow.float64() for k in body.used}
    types |= {str(k): arrow.dictionary(arrow.int32(), arrow.string()) for k in body.labelling}
    content = text.encode()
    table = csv.read_csv(
        arrow.BufferReader(content),
        csv.ReadOptions(
            column_names=list(map(str, range(len(body.layout.names)))), block_size=len(content) + 1, use_threads=False
        ),
        csv.ParseOptions(delimiter=body.layout.delimiter, newlines_in_values=True),
        csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=[*_USUALLY_MISSING, *body.missing],
            decimal_point=body.mark,
            check_utf8=False,
        ),
    )
    (batch,), count = table.combine_chunks().to_batches(), len(body.used)
    labels = [
        Texts(coded.dictionary.to_pylist(), np.from_dlpack(coded.indices).astype(np.int32))
        for coded in batch.columns[count:]
    ]
    return batch.select(range(count)).to_tensor(null_to_nan=True).to_numpy(), labels


def _by_numpy(text: str, body: Body) -> tuple[Floats, list[Texts]]:
    """The numbers are read from a copy with decimal points and "nan" in it, and the labels from the text itself."""
    plain = text.translate(_SWAPPED_MARKS) if body.mark == "," else text
    delimiter = body.layout.delimiter.translate(_SWAPPED_MARKS) if body.mark == "," else body.layout.delimiter
    if delimiter == ".":
        raise ValueError("the decimal mark is the delimiter too")
    for cell in body.missing:
        plain = _with_nan(plain, cell.translate(_SWAPPED_MARKS) if body.mark == "," else cell, delimiter)
    is_one_pass = plain is text and not set(body.used) & set(body.labelling)
    values, labels = _load(plain, body, body.used, body.labelling * is_one_pass)
    return values, labels if is_one_pass or not body.labelling else _load(text, body, [], body.labelling)[1]


def _with_nan(text: str, cell: str, delimiter: str) -> str:
    """Replaces every cell that is just that. Two in a row share a delimiter, and so take two passes."""
    if delimiter == WHITESPACE and not cell.strip():
        return text
    text, ends = (
        "\n" + text,
        [(delimiter, delimiter), ("\n", delimiter), (delimiter, "\n")] + [("\n", "\n")] * bool(cell),
    )
    for written in [cell, f'"{cell}"'][: 1 + ('"' in text)]:
        for before, after in ends:
            for _ in range(1 + (before == after)):
                text = text.replace(before + written + after, f"{before}nan{after}")
    return text


def _load(text: str, body: Body, numeric: list[int], textual: list[int]) -> tuple[Floats, list[Texts]]:
    """A record has a field for each run of columns of one type, so that NumPy checks the length of every row."""
    types = (
        dict.fromkeys(range(len(body.layout.names)), "U1") | dict.fromkeys(numeric, "f8") | dict.fromkeys(textual, "O")
    )
    runs = [(kind, list(run)) for kind, run in groupby(types, types.__getitem__)]
    delimiter = None if body.layout.delimiter == WHITESPACE else body.layout.delimiter
    with warnings.catch_warnings(action="ignore"):  # of a block with no rows
        records = np.loadtxt(
            text.split("\n"),
            [(str(run[0]), kind, (len(run),)) for kind, run in runs],
            comments=None,
            delimiter=delimiter,
            quotechar='"',
            ndmin=1,
        )
    parts = [records[str(run[0])] for kind, run in runs if kind == "f8"]
    values = parts[0] if len(parts) == 1 else np.hstack([np.empty((len(records), 0)), *parts])
    if numeric != sorted(numeric):
        values = values[:, np.argsort(np.argsort(numeric))]
    cells = [column for kind, run in runs if kind == "O" for column in records[str(run[0])].T]
    return values, [Texts.of(column.tolist()) for column in cells]
