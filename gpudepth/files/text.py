"""Text tables: from bytes to blocks of lines, between the header and the footer."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO
from unicodedata import normalize

from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.layout import Layout, find_layout, split_rows
from gpudepth.files.parser import Parser
from gpudepth.files.roles import find_roles
from gpudepth.inputs.limits import MOST_COLUMNS, check_size

_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
_NOT_WESTERN = re.compile(rb"[\xc0-\xff]{3}|\xc3[\x80-\xbf]")
"""Three accented letters in a row, or a pair of UTF-8: read as Western text, the labels would be garbled."""
_CHARACTERS_A_BLOCK = 2**23
_BYTES_READ_WHOLE = range(2**20, 2**30)
_LONGEST_LINE = 2**25
_MOST_BLANK_LINES = 2**21  # in a row; a spreadsheet may export all of its 2^20 rows
_JUDGED_CHARACTERS, _JUDGED_ROWS = 2**16, 200
_LEAST_JUDGED_LINES, _MOST_JUDGED_LINES = 16, 1000


def decoded(file: IO[bytes], name: str, encoding: str | None) -> io.TextIOWrapper:
    """Returns the text of a file, in the encoding that is named or else in the first usual one that fits."""
    from charset_normalizer import from_bytes

    if encoding is None:
        sample = _telling_lines(file)
        # Signs and units look messy beside prose, so the threshold is lenient.
        fitting = [match.encoding for match in from_bytes(sample, threshold=1, cp_isolation=_ENCODINGS)]
        if not fitting or (fitting == ["cp1252"] and _NOT_WESTERN.search(sample)):
            raise InputError(f"{name}: this is not UTF-8, UTF-16 or Western text; name the encoding with --encoding")
        encoding = "utf_8" if "utf_8" in fitting else fitting[0]
    file.seek(0)
    return io.TextIOWrapper(file, "utf_8_sig" if re.fullmatch(r"(?i)utf.?8", encoding) else encoding)


def _telling_lines(file: IO[bytes]) -> bytes:
    """Returns the part of a file that shows its encoding: its start, or else the first lines that are not ASCII."""
    if (start := file.read(2**12)).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return start
    file.seek(0)
    blocks = iter(lambda: file.read(2**20) + file.readline(_LONGEST_LINE), b"")
    lines = next((block for block in blocks if not block.isascii()), b"").splitlines()
    return b"\n".join(islice((line for line in lines if not line.isascii()), 100))


def _go_to_line(file: IO[str], line: int) -> None:
    file.seek(0)
    for _ in range(line - 1):
        file.readline(_LONGEST_LINE)


def _checked(text: str, last_line: str, name: str) -> str:
    """Returns the text with each accented letter as one character, unless it is binary or past a limit."""
    if len(last_line) == _LONGEST_LINE:
        raise InputError(f"{name}: a line is longer than the limit of {_LONGEST_LINE:,} characters")
    if len(text) - len(text.rstrip("\n")) > _MOST_BLANK_LINES:
        raise InputError(f"{name}: there are more blank lines in a row than the limit of {_MOST_BLANK_LINES:,}")
    if "\0" in text and "\0" in (text := text.rstrip("\0\x1a")):
        raise InputError(f"{name}: it has a zero byte, so it is in no known format; if it is text, give its --encoding")
    return normalize("NFC", text)


def _blocks(file: IO[str], name: str) -> Iterator[str]:
    """Yields runs of whole rows. The last is long enough to hold the footer."""
    held = ""
    while block := file.read(_CHARACTERS_A_BLOCK):
        block += (rest := file.readline(_LONGEST_LINE))
        is_open = '"' in block and block.count('"') % 2
        while is_open and len(block) < 2 * _CHARACTERS_A_BLOCK and (rest := file.readline(_LONGEST_LINE)):
            block, is_open = block + rest, (is_open + rest.count('"')) % 2
        if held and len(block) >= _CHARACTERS_A_BLOCK:
            yield held
            held = ""
        held += _checked(block, rest, name)
    yield held.removesuffix("\x1a")


def _first_lines(file: IO[str], first: int, name: str) -> list[str]:
    """Returns the lines by which the layout is judged, from the one of that number."""
    _go_to_line(file, first)
    lines, size = list[str](), 0
    while len(lines) < (_MOST_JUDGED_LINES if size < _JUDGED_CHARACTERS else _LEAST_JUDGED_LINES):
        if not (line := file.readline(_LONGEST_LINE)):
            break
        size += len(line)
        lines.append(_checked(line, line, name).rstrip("\n\x1a"))
    for line in (line for line in lines if len(line) > MOST_COLUMNS):
        check_size((1, max(len(line.split(mark)) for mark in (*"\t;,|", None))), name)
    return lines


def read_table(file: IO[str], name: str, options: ReadOptions, path: str | None = None) -> Dataset:
    """Reads a table from its text. `path` is that of a local file that has that text in UTF-8."""
    if options.variables or options.dim:
        raise InputError(f"{name}: this is a table, so it has no variables or dimensions; use --columns")
    first = 1 + (options.skip or 0)
    lines = _first_lines(file, first, name)
    layout = find_layout(lines or [""], first, name, options)
    width = max(len(layout.header or ()), layout.columns.width)
    names = [*layout.header, *[""] * width][:width] if layout.header else [str(k + 1) for k in range(width)]
    rows = [row for row in layout.rows[: -(options.skip_footer or 0) or None] if len(row.cells) > 1 or width == 1]
    sample = [(row.cells + [""] * width)[:width] for row in (rows or layout.rows)[:_JUDGED_ROWS]]
    roles = find_roles(names, layout.header is not None, sample, layout.columns.textual, layout.mark, name, options)
    has_open_quotes = any(line.count('"') % 2 for line in lines[: layout.rows[0].line - first])  # pandas miscounts them
    if path and not (has_open_quotes or options.is_lazy or options.skip_footer):
        size = Path(path).stat().st_size
        data = Parser(name, names, layout, roles, options).whole(path) if size in _BYTES_READ_WHOLE else None
        if data and size < 4 * len(data.values) * max(map(len, lines)):  # or else it may be past a limit
            return data
    _go_to_line(file, layout.rows[0].line)
    return Parser(name, names, layout, roles, options).in_blocks(_without_footer(_blocks(file, name), layout, options))


def _without_footer(blocks: Iterator[str], layout: Layout, options: ReadOptions) -> Iterator[str]:
    """Yields the blocks, the last of them less its footer, of which a note is added to the layout's."""
    last = next(blocks)
    for block in blocks:
        yield last
        last = block
    count = options.skip_footer
    if count is None:
        last = last[: (last + "\n").find("\n", len(last.rstrip(f"\n {layout.delimiter}")))]  # less its empty rows
        lines = last.rsplit("\n", max(_LEAST_JUDGED_LINES, last.count("\n", -_JUDGED_CHARACTERS // 4)))
        lines = lines[1:] if "\n" in lines[0] else lines
        rows = split_rows(lines, 0, layout.delimiter)
        if note := layout.columns.footer(rows):
            text = " ".join(filter(None, note.cells))[:40]
            layout.notes.append(f"from {text!r} on the file is read as a footer, and skipped; --skip-footer sets that")
        count = len(lines) - note.line if note else 0
    yield ("\n" + last.rstrip()).rsplit("\n", count)[0][1:] if count else last
