"""From a file's bytes to rows of cells: the encoding, the line ends and the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import IO

from gpudepth.errors import InputError
from gpudepth.io.numbers import is_number

Row = tuple[int, list[str]]
"""The number of the line on which a row ends, and its cells."""

WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|")  # the first wins a tie: decimal commas split a line as evenly as its delimiter
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_LINES = 200
_BYTES_A_BLOCK = 2**22
_LONGEST_LINE = 2**25
_MOST_BLANK_LINES = 2**21  # in a row; a spreadsheet may export all of its 2^20 rows
_ENCODING_ADVICE = "name the encoding with --encoding"


def decoded_lines(file: IO[bytes], name: str, encoding: str | None, notes: list[str]) -> Iterator[str]:
    """Each with its line end. The file is read a block at a time."""
    block = file.read(_BYTES_A_BLOCK)
    chosen, count, rest = encoding or _evident_encoding(block), 0, ""
    last_filled = 0  # the lines up to the end of the last block that held anything
    try:
        io.TextIOWrapper(io.BytesIO(), chosen or "utf-8")
    except LookupError as error:
        raise InputError(f"there is no text encoding named {encoding!r}") from error
    decoder = codecs.getincrementaldecoder(chosen or "utf-8")("strict" if chosen else "surrogateescape")
    while block or rest:
        following = file.read(_BYTES_A_BLOCK)
        try:
            text = rest + decoder.decode(block, final=not following)
        except UnicodeError as error:
            line = count + 1 + block.count(b"\n", 0, getattr(error, "start", 0))
            raise InputError(f"{name}: line {line} is not {chosen} text; {_ENCODING_ADVICE}") from error
        text = text if count else text.lstrip("\ufeff")
        if "\0" in text.rstrip("\0\x1a"):
            line = count + 1 + text.count("\n", 0, text.index("\0"))
            raise InputError(f"{name}: line {line} has a zero byte, so this is not a text table or any known format")
        text = text if text.isascii() else _with_legacy_accents(text, name, count, notes)
        lines = io.StringIO(text if following else text.rstrip("\0\x1a"), newline="").readlines()
        block, rest = following, lines.pop() if following and lines else ""
        if len(rest) > _LONGEST_LINE:
            raise InputError(f"{name}: line {count + 1} is longer than the limit of {_LONGEST_LINE:,} characters")
        count += len(lines)
        last_filled = count if text.strip(' \t\r\n,;|"') else last_filled
        if count - last_filled > _MOST_BLANK_LINES:
            raise InputError(f"{name}: there are more blank lines in a row than the limit of {_MOST_BLANK_LINES:,}")
        yield from lines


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


def split_rows(lines: Iterator[str], name: str, delimiter: str | None) -> tuple[str, Iterator[Row]]:
    """The delimiter, and the rows that have something in them."""
    head, filled, length = list[str](), 0, 0
    while filled < _SNIFFED_LINES and (length < _BYTES_A_BLOCK or filled < 4) and (line := next(lines, "")):
        head.append(line)
        filled, length = filled + bool(line.strip()), length + len(line)
    if declared := head and re.match(r'"?sep=(.)"?[\r\n]', head[0]):  # Excel's own hint
        delimiter, head[0] = delimiter or declared[1], "\n"
    delimiter = delimiter or _sniff([line for line in head if line.strip()])
    return delimiter, _rows(chain(head, lines), name, delimiter)


def _rows(lines: Iterable[str], name: str, delimiter: str) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}: line {reader.line_num}: {error}; is a quote left open?") from error


def _has_number(rows: Iterable[list[str]]) -> bool:
    return any(is_number(cell) for cells in rows for cell in cells)


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""

    def agreement(delimiter: str) -> float:
        try:
            rows = [cells for _, cells in _rows(lines, "", delimiter) if not cells[0].startswith("#")]
        except InputError:
            return 0
        if (
            delimiter != ","
            and rows
            and not _has_number(rows[-9:])
            and _has_number(line.split(other) for line in lines[-9:] for other in (*_DELIMITERS, None))
        ):
            return 0  # it is within the labels
        widths = [len(cells) for cells in rows]
        width, count = max(Counter(widths).items(), key=lambda pair: pair[::-1], default=(1, 0))
        return count / len(widths) if width > 1 else 0

    shares = {delimiter: agreement(delimiter) for delimiter in (*_DELIMITERS, WHITESPACE)}
    best = max(
        _DELIMITERS,
        key=lambda delimiter: shares[delimiter] + 0.25 * (delimiter in "\t;" and shares[delimiter] > 0),
    )
    if not any(shares.values()):
        return ","
    has_decimal_commas = re.fullmatch(r"(\S+ +)*-?\d+,\d+( +-?\d+(,\d+)?)+", lines[-1].strip())  # as in "1,5 2,5"
    if best == "," and has_decimal_commas and shares[WHITESPACE]:
        return WHITESPACE
    return best if shares[best] > 0.5 or shares[best] >= shares[WHITESPACE] else WHITESPACE
