"""Hands a block of plain rows to a library's parser: pyarrow's if it is installed, and otherwise NumPy's.

Both round correctly. Whatever they refuse, or might read otherwise than `cells.py`, is left to that.
"""

import re
import warnings
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.util import find_spec
from itertools import chain, count, groupby

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import from_extra
from gpudepth.files.cells import Block, Body
from gpudepth.files.text import WHITESPACE, Lines
from gpudepth.files.texts import Texts
from gpudepth.settings import thread_count

_LEAST_CHARACTERS_FOR_ARROW = 2**20  # which takes a tenth of a second to load
_LEAST_ROWS_FOR_ARROW = 200  # it has a cost for each column
_MOST_THREADS = 8
_USUALLY_MISSING = ("", "NA")
_SWAPPED_MARKS = str.maketrans(".,", ",.")


def parsed_ahead(blocks: Iterator[Lines], body: Body) -> Iterator[tuple[Lines, Block | None]]:
    """Each block, and its rows if pyarrow has read them. It needs no interpreter, so it reads several at a time."""
    threads = min(thread_count(), _MOST_THREADS)
    waiting: deque[tuple[Lines, Future[Block | None] | None]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for lines in chain(blocks, [None]):
            if lines is not None:
                waiting.append((lines, pool.submit(parse_block, lines, body) if _suits_arrow(lines, body) else None))
            while len(waiting) > (0 if lines is None else threads):
                first, rows = waiting.popleft()
                yield first, rows.result() if rows else None


def _suits_arrow(lines: Lines, body: Body) -> bool:
    is_large = len(lines.text) >= _LEAST_CHARACTERS_FOR_ARROW and lines.count >= _LEAST_ROWS_FOR_ARROW
    return is_large and body.layout.delimiter != WHITESPACE and body.layout.delimiter.isascii() and has_arrow()


def parse_block(lines: Lines, body: Body) -> Block | None:
    text, delimiter = lines.text, body.layout.delimiter
    if '"' in text and delimiter != WHITESPACE and re.search(f'(^|{re.escape(delimiter)}) +"', text, re.M):
        return None
    try:
        values, labels = (_by_arrow if _suits_arrow(lines, body) else _by_numpy)(text, body)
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
    (batch,), width = table.combine_chunks().to_batches(), len(body.used)
    labels = [
        Texts(coded.dictionary.to_pylist(), np.from_dlpack(coded.indices).astype(np.int32))
        for coded in batch.columns[width:]
    ]
    return batch.select(range(width)).to_tensor(null_to_nan=True).to_numpy(), labels


def _by_numpy(text: str, body: Body) -> tuple[Floats, list[Texts]]:
    """The numbers are read from a copy with decimal points and "nan" in it. Labels that this alters are read again."""
    delimiter, missing = body.layout.delimiter, list(body.missing)
    if delimiter == body.mark or not delimiter.isascii():
        raise ValueError("the cells cannot be told apart by one byte")
    plain = _with_nan(text, missing + [f'"{cell}"' for cell in missing if '"' in text], delimiter) if missing else text
    if body.mark == "." and not set(body.used) & set(body.labelling):
        values, labels = _load(plain, body, body.used, body.labelling)
        if plain is text or not any("nan" in word for texts in labels for word in texts.words):
            return values, labels
    else:
        values, _ = _load(plain.translate(_SWAPPED_MARKS) if body.mark == "," else plain, body, body.used, [])
    return values, _load(text, body, [], body.labelling)[1] if body.labelling else []


def _with_nan(text: str, cells: Sequence[str], delimiter: str) -> str:
    """Replaces every cell that is just one of those."""
    content = f"\n{text}".encode()
    codes = np.frombuffer(content, np.uint8)
    is_end = (codes == ord(delimiter)) | (codes == ord("\n"))
    if delimiter == WHITESPACE:
        is_end |= codes == ord("\t")
    spans: list[tuple[int, int]] = []
    for cell in {(cell.strip() if delimiter == WHITESPACE else cell).encode() for cell in cells}:
        starts = np.flatnonzero(is_end[: -len(cell) - 1] & is_end[len(cell) + 1 :]) + 1
        for k, byte in enumerate(cell):
            starts = starts[codes[starts + k] == byte]
        if not cell:  # a blank line has no cell, nor has a run of spaces
            is_blank = (codes[starts - 1] == ord("\n")) & (codes[starts] == ord("\n"))
            starts = starts[~is_blank & (delimiter != WHITESPACE)]
        spans += zip(starts.tolist(), (starts + len(cell)).tolist(), strict=True)
    cuts = [1, *chain.from_iterable(sorted(spans)), len(content)]
    return b"nan".join(map(content.__getitem__, map(slice, cuts[::2], cuts[1::2]))).decode()


def _load(text: str, body: Body, numeric: list[int], textual: list[int]) -> tuple[Floats, list[Texts]]:
    """A record has a field for each run of columns of one type, so that NumPy checks the length of every row."""
    types = (
        dict.fromkeys(range(len(body.layout.names)), "U1") | dict.fromkeys(numeric, "f8") | dict.fromkeys(textual, "i4")
    )
    runs = [(kind, list(run)) for kind, run in groupby(types, types.__getitem__)]
    delimiter = None if body.layout.delimiter == WHITESPACE else body.layout.delimiter
    codes: dict[int, dict[str, int]] = {k: defaultdict(count().__next__) for k in textual}
    with warnings.catch_warnings(action="ignore"):  # of a block with no rows
        records = np.loadtxt(
            text.split("\n"),
            [(str(run[0]), kind, (len(run),)) for kind, run in runs],
            comments=None,
            converters={k: words.__getitem__ for k, words in codes.items()},
            delimiter=delimiter,
            quotechar='"',
            ndmin=1,
        )
    parts = [records[str(run[0])] for kind, run in runs if kind == "f8"]
    values = parts[0] if len(parts) == 1 else np.hstack([np.empty((len(records), 0)), *parts])
    if numeric != sorted(numeric):
        values = values[:, np.argsort(np.argsort(numeric))]
    columns = [column for kind, run in runs if kind == "i4" for column in records[str(run[0])].T]
    return values, [Texts(list(codes[k]), column.copy()) for k, column in zip(textual, columns, strict=True)]
