"""Text tables: from bytes to blocks of lines between the header and the footer, which pandas parses."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import IO, Any
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.layout import COMMENT, SPACES, Layout, all_rows, find_layout, split_rows
from gpudepth.files.numbers import decimal_mark, is_missing, parse_number
from gpudepth.files.roles import Roles, find_roles
from gpudepth.files.spool import spooled
from gpudepth.files.stated import stated_units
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
_LONG_INTEGER = re.compile(r"-?\d{16,19}")
_MARKS = ("#", "%", "!", "//")  # of a comment
_PLACE_ADVICE = "--delimiter, --skip and --skip-footer say how the table lies"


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
        data = _Parser(name, names, layout, roles, options).whole(path) if size in _BYTES_READ_WHOLE else None
        if data and size < 4 * len(data.values) * max(map(len, lines)):  # or else it may be past a limit
            return data
    _go_to_line(file, layout.rows[0].line)
    return _Parser(name, names, layout, roles, options).in_blocks(_without_footer(_blocks(file, name), layout, options))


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


def _tidied(texts: Any) -> Any:
    """Returns labels without spaces round them, and with each accented letter as one character."""
    return texts.str.strip() if texts.str.isascii().all() else texts.str.strip().str.normalize("NFC")


@dataclass
class _Parser:
    name: str
    names: list[str]
    layout: Layout
    roles: Roles
    options: ReadOptions
    _labels: list[list[Any]] = field(default_factory=list)
    _lines: list[Integers] = field(default_factory=list)
    """Both have an entry for each block that has been read."""

    def whole(self, path: str) -> Dataset | None:
        """Returns the table of a file that pandas can read as it is, which it does on every core, or else None."""
        first = self.layout.rows[0]
        if len(first.cells) > len(self.names) + 1:  # pandas would take the first columns for an index
            return None
        try:
            frame = self._frame(path, skiprows=first.line - 1, skipinitialspace=first.is_spaced)
        except ValueError:
            return None
        kinds, labels = frame.dtypes.tolist(), [frame[k] for k in self.roles.labels]
        if any(kinds[k].kind not in "if" for k in self.roles.variables) or any(own.dtype != "str" for own in labels):
            return None
        values = frame.iloc[:, self.roles.variables].to_numpy(np.float64)
        is_odd = self._long or frame[len(self.names)].notna().any() or not self._is_filled(frame).all()
        if is_odd or np.isnan(values[-1]).all() or (0 in self.roles.labels and frame[0].str.startswith(_MARKS).any()):
            return None
        self._labels = [[own if self.options.is_long else _tidied(own) for own in labels]]
        return self._dataset(values)

    def in_blocks(self, blocks: Iterator[str]) -> Dataset:
        def numbers(line: int) -> Iterator[NDArray[Any]]:
            for text in blocks:
                has_marks = any(mark in text for mark in _MARKS)
                values, count = self._block(COMMENT.sub("", text) if has_marks else text, line)
                check_size((sum(map(len, self._lines)),), self.name)
                line += count
                yield values

        return self._dataset(spooled(numbers(self.layout.rows[0].line)))

    def _dataset(self, values: NDArray[Any]) -> Dataset:
        """Returns the table, less any column that holds no value."""
        import pandas as pd

        used, notes = np.array(self.roles.variables), self.layout.notes
        gaps = np.flatnonzero(np.isnan(values[:1]).all(axis=0) & (not self.options.columns or not len(values)))
        if len(empty := gaps[np.isnan(values[:, gaps]).all(axis=0)]) == len(used):
            raise InputError(f"{self.name}: no column holds numbers; the columns are {listing(self.names)}")
        if named := [self.names[k] for k in used[empty] if self.names[k] and self.layout.header]:
            notes.append(f"left out, as they hold no value: {listing(named)}")
        texts = zip(self.roles.labels, (pd.concat(own).array for own in zip(*self._labels, strict=True)), strict=True)
        return Dataset(
            self.name,
            np.delete(values, empty, axis=1) if len(empty) else values,
            [self.names[k] for k in np.delete(used, empty)],
            self.layout.header is not None,
            np.broadcast_to(True, len(values)),
            [(self.names[k], own if self.options.is_long else np.asarray(own).tolist()) for k, own in texts],
            notes,
            is_table=True,
            label_numbers=[k + 1 for k in self.roles.labels],
            lines=np.concatenate(self._lines) if self._lines else None,
            decimal=self.layout.mark,
            units=stated_units(self.names, self.layout.units),
        )

    def _frame(self, source: str | IO[bytes], *, as_text: list[int] | None = None, **options: Any) -> Any:
        """Returns the rows with one more column, which catches a cell that a row has too many."""
        import pandas as pd

        layout, width, used = self.layout, len(self.names), self.roles.variables
        numeric = [k for k in used if k not in self.roles.labels]
        seen = {cell for row in layout.rows[:20] for cell in row.cells[:50]}
        marks = ["", "NA", *filter(is_missing, seen)]  # any other is read too, though more slowly
        # pandas is far quicker with text that it finds to be such by itself.
        as_text = as_text or [k for k in (*self.roles.labels, *self._long) if k not in layout.columns.textual]
        with warnings.catch_warnings(action="ignore"):  # of a column with numbers and text
            return pd.read_csv(
                source,
                sep=r"\s+" if layout.delimiter == SPACES else layout.delimiter,
                names=range(width + 1),
                dtype=dict.fromkeys(as_text, "str") or None,
                na_values=dict.fromkeys(numeric, marks) | {width: [""]},
                keep_default_na=False,
                decimal="," if layout.mark == "," != layout.delimiter else ".",
                compression=None,
                **options,
            )

    @property
    def _long(self) -> list[int]:
        """The columns of integers that float64 would round."""
        first = self.layout.rows[0].cells
        return [k for k in self.roles.variables if k < len(first) and _LONG_INTEGER.fullmatch(first[k])]

    def _is_filled(self, frame: Any) -> NDArray[np.bool_]:
        """Returns which rows hold anything. The first variable settles that for most."""
        is_filled = np.array(frame[first := self.roles.variables[0]].notna() & (frame[first] != ""))
        if not is_filled.all():
            is_filled[~is_filled] = ((rest := frame[~is_filled]).notna() & (rest != "")).any(axis=1)
        return is_filled

    def _block(self, text: str, line: int) -> tuple[NDArray[Any], int]:
        """Returns the numbers of the rows that start on that line, and how many lines they take."""
        width, used = len(self.names), self.roles.variables
        content = b"\n\n" + text.encode()  # pandas checks the length of neither of the first two lines
        options: dict[str, Any] = {"skip_blank_lines": False, "low_memory": False, "skipinitialspace": " " in text}
        try:
            frame = self._frame(io.BytesIO(content), **options)[2:]
            if any(frame[k].dtype != "str" for k in self.roles.labels):
                frame = self._frame(io.BytesIO(content), as_text=[*self.roles.labels, *self._long], **options)[2:]
        except ValueError:
            raise self._misshapen(self._first_wide_line(text, line)) from None
        count, is_filled = len(frame), self._is_filled(frame)
        if not is_filled.all():  # a row of nothing but NA is not empty
            texts = text.removesuffix("\n").split("\n")
            is_filled |= np.array([bool(own.strip(' \t,;|"')) for own in texts]) if len(texts) == count else False
        frame, lines = frame if is_filled.all() else frame[is_filled], line + np.flatnonzero(is_filled)
        if (is_wider := frame[width].notna()).any():
            raise self._misshapen(lines[is_wider.argmax()])
        self._labels.append([frame[k].str.strip() for k in self.roles.labels])
        kinds = frame.dtypes.tolist()
        for k in (k for k in used if kinds[k].kind not in "if"):
            frame[k] = self._written_numbers(frame[k], k, lines)
        self._lines.append(lines)
        return frame.iloc[:, used].to_numpy(np.longdouble if self._long else np.float64), count

    def _first_wide_line(self, text: str, line: int) -> int | None:
        """Returns the line of the first row that has too many cells for `_frame`."""
        with suppress(csv.Error):  # a quote that is left open makes too long a cell
            rows = all_rows(text.split("\n"), line, self.layout.delimiter)
            return next((row.line for row in rows if len(row.cells) > len(self.names) + 1), None)
        return None

    def _misshapen(self, wide_line: int | None) -> InputError:
        fault = f"line {wide_line} has more than {len(self.names)} cells" if wide_line else "a quote is left open"
        return InputError(f"{self.name}: {fault}; {_PLACE_ADVICE}")

    def _written_numbers(self, cells: Any, column: int, lines: Integers) -> NDArray[Any]:
        """Returns the numbers of a column that pandas has left as text, such as percentages, or names its fault."""
        codes, distinct = cells.factorize()
        texts, numbers = [str(cell) for cell in distinct.tolist()], list[Any]()
        mark = self.layout.mark or decimal_mark(texts, self.name, self.layout.delimiter) or "."
        for text in texts:
            number = int(text) if _LONG_INTEGER.fullmatch(text) else parse_number(text, mark)
            if number is None and not is_missing(text, self.options.missing):
                row = int((codes == len(numbers)).argmax())
                title = repr(self.names[column]) if self.layout.header and self.names[column] else column + 1
                raise InputError(
                    f"{self.name}: row {sum(map(len, self._lines)) + row + 1} (line {lines[row]}), column {title}: "
                    f"{text.strip()[:40]!r} is not a number; mend it, name it in --missing, or name the column in "
                    f"--labels; {_PLACE_ADVICE}"
                )
            numbers.append(np.nan if number is None else number)
        return np.array([*numbers, np.nan], np.longdouble).take(np.asarray(codes))
