"""From a file's bytes to blocks of whole lines, and from those to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, NamedTuple

import numpy as np

from gpudepth.errors import InputError

WHITESPACE = " "
"""The delimiter that stands for any run of spaces and tabs."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_A_BLOCK = 2**21
_LONGEST_LINE = 2**25
_LONGEST_QUOTE = 2**17
_MOST_BLANK_LINES = 2**21  # in a row; a spreadsheet may export all of its 2^20 rows
_ENCODING_ADVICE = "name the encoding with --encoding"


class Row(NamedTuple):
    line: int
    """On which it starts, counted from 1."""
    cells: list[str]


@dataclass(frozen=True)
class Lines:
    first: int
    """The number of the first."""
    text: str
    """Each line ends in a line feed."""

    @cached_property
    def count(self) -> int:
        """NumPy counts bytes several times as fast as `str.count` does."""
        return int(np.count_nonzero(np.frombuffer(self.text.encode(errors="replace"), np.uint8) == ord("\n")))

    def __add__(self, following: "Lines") -> "Lines":
        return Lines(self.first, self.text + following.text)

    def __iter__(self) -> Iterator[str]:
        return (match[0] for match in re.finditer(".*\n", self.text))

    def split(self, line: int) -> tuple["Lines", "Lines"]:
        """Those before a line, and the rest."""
        if (ahead := min(line - self.first, self.count)) <= 0:
            return Lines(self.first, ""), self
        if ahead < self.count / 2:
            rest = self.text.split("\n", ahead)[-1]
        else:
            rest = self.text[len(("\n" + self.text).rsplit("\n", self.count - ahead + 1)[0]) :]
        return Lines(self.first, self.text[: len(self.text) - len(rest)]), Lines(self.first + ahead, rest)

    def rows(self, delimiter: str, name: str) -> Iterator[Row]:
        return split_rows(self, delimiter, name, self.first)


def split_rows(lines: Iterable[str], delimiter: str, name: str, first: int = 1) -> Iterator[Row]:
    """Those that have something in them."""
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield Row(first + before, cells)
            before = reader.line_num
    except csv.Error as error:
        raise InputError(f"{name}: line {first + before}: {error}; is a quote left open?") from error


def tabbed_blocks(rows: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Lines]:
    """Numbered rows from another format, as text with tabs between the cells, and each row on its own line."""
    first, line, text = 1, 1, io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    for number, cells in rows:
        text.write("\n" * (number - line))
        writer.writerow(cell if cell.isprintable() else " ".join(cell.splitlines()) for cell in cells)
        line = number + 1
        if text.tell() > _BYTES_A_BLOCK:
            yield Lines(first, text.getvalue())
            first = line
            text.truncate(text.seek(0))
    yield Lines(first, text.getvalue())


def decoded_blocks(file: IO[bytes], name: str, encoding: str | None, notes: list[str]) -> Iterator[Lines]:
    block = file.read(_BYTES_A_BLOCK)
    chosen, count, rest = encoding or _evident_encoding(block), 0, ""
    last_filled = 0  # the lines up to the end of the last block that held anything
    try:
        io.TextIOWrapper(io.BytesIO(), chosen or "utf-8")
    except LookupError as error:
        raise InputError(f"there is no text encoding named {encoding!r}") from error
    characters = codecs.getincrementaldecoder(chosen or "utf-8")("strict" if chosen else "surrogateescape")
    decoder = io.IncrementalNewlineDecoder(characters, translate=True)
    while block:
        following = file.read(_BYTES_A_BLOCK)
        try:
            text = rest + decoder.decode(block, final=not following)
        except UnicodeError as error:
            line = count + 1 + block.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(f"{name}: line {line} is not {chosen} text; {_ENCODING_ADVICE}") from error
        text = text if count else text.lstrip("\ufeff")
        if "\0" in text and "\0" in text.rstrip("\0\x1a"):
            line = count + 1 + text.count("\n", 0, text.index("\0"))
            raise InputError(f"{name}: line {line} has a zero byte, so this is not a text table or any known format")
        text = text if text.isascii() else _with_legacy_accents(text, name, count, notes)
        if not following:
            text = text.rstrip("\0\x1a").removesuffix("\n") + "\n"
        end = _end_of_rows(text) if following else len(text)
        block, lines, rest = following, Lines(count + 1, text[:end]), text[end:]
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{name}: line {count + 1} is longer than the limit of {_LONGEST_LINE:,} characters")
        count += lines.count
        last_filled = count if re.search(r'[^ \t\n,;|"]', text) else last_filled
        if count - last_filled > _MOST_BLANK_LINES:
            raise InputError(f"{name}: there are more blank lines in a row than the limit of {_MOST_BLANK_LINES:,}")
        yield lines


def _end_of_rows(text: str) -> int:
    """After the last line end that is outside quotes. A quote that stays open for long is taken for a stray one."""
    last = end = text.rfind("\n") + 1
    is_open = '"' in text and text.count('"', 0, end) % 2
    while is_open and last - end < _LONGEST_QUOTE:
        start = text.rfind("\n", 0, end - 1) + 1
        is_open, end = (is_open + text.count('"', start, end)) % 2, start
    return last if is_open else end


def _with_legacy_accents(text: str, name: str, lines_before: int, notes: list[str]) -> str:
    """Western text has its accents one or two at a time. Anything else is a code page that we cannot guess."""
    if not (stray := re.search("[\udc80-\udcff]", text)):
        return text
    line = lines_before + 1 + text.count("\n", 0, stray.start())
    if re.search("[\udc80-\udcff]{3}", text):
        raise InputError(f"{name}: line {line} is not UTF-8 text; {_ENCODING_ADVICE}")
    if not any("Windows-1252" in note for note in notes):
        notes.append(f"line {line} is not UTF-8, so such bytes are read as Windows-1252; --encoding names another")
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits and delimiters in UTF-16 have a zero in every other byte.
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None
