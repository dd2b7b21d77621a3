"""From a file's bytes to rows of cells: the encoding, the line ends and the delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from gpudepth.errors import InputError

Row = tuple[int, list[str]]
"""The number of the line on which a row ends, and its cells."""

WHITESPACE = " "
_DELIMITERS = (
    "\t",
    ";",
    ",",
    "|",
)  # the first wins a tie: decimal commas split a line as evenly as its delimiter
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_LINES = 200


def decode(content: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    chosen = encoding or _evident_encoding(content)
    try:
        text = content.decode(chosen or "utf-8")
    except LookupError as error:
        raise InputError(f"there is no text encoding named {encoding!r}") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        text = "" if chosen else _legacy_text(content)
        if not text:
            raise InputError(
                f"{name}: line {line} is not {chosen or 'UTF-8'} text; name the encoding with --encoding"
            ) from error
        notes.append(f"line {line} is not UTF-8, so such bytes are read as Windows-1252; --encoding names another")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{name}: line {line} has a zero byte, so this is neither a text table nor a .npy file")
    return text


def _legacy_text(content: bytes) -> str:
    """Western text has its accents one or two at a time. Anything else is a code page that we cannot guess."""
    text = content.decode("utf-8", errors="surrogateescape")
    if re.search("[\udc80-\udcff]{3}", text):
        return ""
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


def split_rows(text: str, name: str, delimiter: str | None) -> tuple[str, Iterator[Row]]:
    """The delimiter, and the rows that have something in them."""
    first_line = 0
    if declared := re.match(r'"?sep=(.)"?(\r\n|\n|\r)', text):  # Excel's own hint
        delimiter, text, first_line = delimiter or declared[1], text[declared.end() :], 1
    if delimiter is None:
        delimiter = _sniff(list(islice(filter(str.strip, io.StringIO(text[: 2**22], newline="")), _SNIFFED_LINES)))
    return delimiter, _rows(io.StringIO(text, newline=""), name, delimiter, first_line)


def _rows(lines: Iterable[str], name: str, delimiter: str, first_line: int = 0) -> Iterator[Row]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(map(str.strip, cells)):
                yield first_line + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}: line {first_line + reader.line_num}: {error}; is a quote left open?") from error


def _sniff(lines: list[str]) -> str:
    """The delimiter that splits the most lines into the same number of cells."""

    def agreement(delimiter: str) -> float:
        try:
            widths = [len(cells) for _, cells in _rows(lines, "", delimiter) if not cells[0].startswith("#")]
        except InputError:
            return 0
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
