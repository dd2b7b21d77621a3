"""The rows of a text table, parsed by pandas."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions, listing
from gpudepth.files.layout import COMMENT, SPACES, Layout, all_rows
from gpudepth.files.numbers import decimal_mark, is_missing, parse_number
from gpudepth.files.roles import Roles
from gpudepth.files.spool import spooled
from gpudepth.files.stated import stated_units
from gpudepth.inputs.limits import check_size

_LONG_INTEGER = re.compile(r"-?\d{16,19}")
_MARKS = ("#", "%", "!", "//")  # of a comment
_PLACE_ADVICE = "--delimiter, --skip and --skip-footer say how the table lies"


def _tidied(texts: Any) -> Any:
    """Returns labels without spaces round them, and with each accented letter as one character."""
    return texts.str.strip() if texts.str.isascii().all() else texts.str.strip().str.normalize("NFC")


@dataclass
class Parser:
    name: str
    names: list[str]
    layout: Layout
    roles: Roles
    options: ReadOptions
    _labels: list[list[Any]] = field(default_factory=list)
    _lines: list[Integers] = field(default_factory=list)
    """Both have an entry for each block that has been read."""

    def whole(self, path: str) -> Dataset | None:
        """Returns the table of a file that pandas can read as it is, which it does on every core. Else None."""
        first = self.layout.rows[0]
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
