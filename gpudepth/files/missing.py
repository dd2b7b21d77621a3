"""Missing values: the codes that stand for them, and what becomes of their rows."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Mask
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.lazy import Box, LazyArray, Values, row_spans
from gpudepth.files.numbers import parse_number
from gpudepth.files.spool import spooled
from gpudepth.inputs.conversion import exceeds_float64

_CELLS_A_CHECK = 2**22
_USUAL_CODE = re.compile(
    r"-?(99+(\.9+)?|32767|32768|65535|2147483648|1e\+(20|3\d)|9\.9+e\+\d+|9\.96921e\+36|3\.40282\d*e\+38)|-(9\.9+|888+|777+)"
)


def with_codes_missing(data: Dataset, options: ReadOptions) -> Dataset:
    """With NaN for the numbers in `--missing`. The readers of text have seen to the words."""
    codes = [code for text in options.missing if (code := parse_number(text, ".")) is not None]
    if not codes:
        return data
    masked = _Masked(data.values, codes, data.name)
    if isinstance(data.values, LazyArray):
        return replace(data, values=masked)
    return replace(data, values=spooled(masked[span] for span in row_spans(masked, _CELLS_A_CHECK)))


class _Masked(LazyArray):
    def __init__(self, source: Values, codes: Sequence[float], name: str) -> None:
        self._source, self._codes, self.name, self.shape = source, codes, name, source.shape
        self.chunks = getattr(source, "chunks", (1,) * source.ndim)
        is_long = source.dtype.kind in "iu" and source.dtype.itemsize == 8 and _has_long_integers(source)
        self.dtype = np.dtype(np.longdouble) if is_long else np.promote_types(source.dtype, np.float32)

    def read(self, box: Box) -> NDArray[Any]:
        values = self._source[box].astype(self.dtype)
        with np.errstate(over="ignore"):
            # A code may have been stored as a float32 once, or been unpacked with rounding.
            singles = values.astype(np.float32)
            for code in self._codes:
                is_exact = (code.is_integer() and abs(code) < 2**53) or not np.isfinite(np.float32(code))
                values[values == code if is_exact else singles == np.float32(code)] = np.nan
        return values


def _has_long_integers(values: Values) -> bool:
    return any(exceeds_float64(values[span]) for span in row_spans(values, _CELLS_A_CHECK))


def doubts_about_codes(data: Dataset, options: ReadOptions) -> list[str]:
    """A usual code counts if it is the least or the greatest value, and far from the rest or alone in its sign.

    The values of curves are judged together, and those of points a column at a time. Of values that stay in their file,
    the first million are judged.
    """
    values = data.values
    if isinstance(values, LazyArray):
        room, box = 2**20, list[slice]()
        for length in reversed(values.shape):
            box, room = [slice(0, room), *box], max(1, room // length)
        values = values[tuple(box)]
    width = 1 if options.are_curves else values.shape[1]
    blocks = [values[span] for span in row_spans(values, _CELLS_A_CHECK)]
    ends = np.concatenate([_ends(block, width) for block in blocks])
    found: dict[str, int] = {}
    for ending in (np.fmin.reduce(ends), np.fmax.reduce(ends)):
        for k in np.flatnonzero(np.abs(ending) > 9).tolist():
            if _USUAL_CODE.fullmatch(code := _as_code(ending[k])) and code not in found:
                parts = (block.ravel() if options.are_curves else block[:, k] for block in blocks)
                found |= {code: k} if _stands_apart(ending[k], parts) else {}
    places = ["" if options.are_curves else f", in {data.title_of(k)}," for k in found.values()]
    return [
        f"the value {code}{place} is far from the rest, and often stands for a missing one; if so, give "
        f"--missing={','.join([*options.missing, *found])}"
        for code, place in zip(found, places, strict=True)
    ]


def _as_code(value: float) -> str:
    single = float(f"{value:.7g}")
    return f"{value:.0f}" if abs(value) < 1e15 and value == round(value) else f"{single:.7g}"


def _ends(block: NDArray[Any], width: int) -> Floats:
    """Rows that hold the least and the greatest value of each column."""
    if width == 1:
        return np.array([[np.fmin.reduce(block, axis=None)], [np.fmax.reduce(block, axis=None)]], np.float64)
    fold = max(1, 512 // width)  # NumPy is slow to reduce a narrow table
    whole = len(block) // fold * fold
    folded = block[:whole].reshape(-1, fold * width)
    ends = [reduce(folded).reshape(fold, width) for reduce in (np.fmin.reduce, np.fmax.reduce) if whole]
    return np.concatenate([*ends, block[whole:]], dtype=np.float64)


def _stands_apart(code: float, parts: Iterator[NDArray[Any]]) -> bool:
    low, high = math.inf, -math.inf
    for part in parts:
        # There may be a second, smaller code, as in -999 and -99.
        rest = part[np.isfinite(part) & (part != code)]
        for end in (rest.min(), rest.max()) if rest.size else ():
            rest = rest[rest != end] if _USUAL_CODE.fullmatch(_as_code(float(end))) and end * code > 0 else rest
        low, high = (min(low, float(rest.min())), max(high, float(rest.max()))) if rest.size else (low, high)
    return low > high or code < 0 <= low or max(low - code, code - high) > high - low


def checked(data: Dataset, options: ReadOptions) -> Dataset:
    """Refuses an infinite value, and refuses, drops or keeps the rows that have a missing one. A curve with no value
    at all is dropped, not kept. Values that stay in their file are checked when they are read."""
    values = data.values
    if isinstance(values, LazyArray) and not options.drop_missing:
        return data
    drops_empty, flags = options.keep_missing and options.are_curves, list[Mask]()

    for span in row_spans(values, _CELLS_A_CHECK):
        block = values[span]
        if (bad := np.isinf(block) if options.drop_missing or options.keep_missing else ~np.isfinite(block)).any():
            row, *index = map(int, np.unravel_index(bad.argmax(), bad.shape))
            raise _refusal(data, span.start + row, index, block[row, *index], options)
        if drops_empty or options.drop_missing:
            gaps = np.isnan(block).reshape(len(block), -1)
            flags.append(~(gaps.all(axis=1) if drops_empty else gaps.any(axis=1)))
    if not flags or (kept := np.concatenate(flags)).all():
        return data
    if not kept.any():
        raise InputError(f"{data.name}: every row has a missing value")
    fault = "curves have no value, and get no depth" if drops_empty else "rows have a missing value and are left out"
    return replace(
        data,
        values=spooled(values[span].compress(kept[span], axis=0) for span in row_spans(values, _CELLS_A_CHECK)),
        kept=kept,
        notes=[*data.notes, f"{np.count_nonzero(~kept):,} of {len(kept):,} {fault}"],
    )


def _refusal(data: Dataset, row: int, index: list[int], value: float, options: ReadOptions) -> InputError:
    if (line := data.line_of(row)) is not None:
        place = f"row {row + 1} (line {line}), {data.title_of(index[0])}"
        return InputError(f"{data.name}: {place}: the value is missing; {options.missing_advice}")
    column = data.columns[index[0]] if data.columns else ", ".join(str(k + 1) for k in index)
    return bad_value(data.name, row, column, value, options)


def bad_value(file: str, row: int, column: str, value: float, options: ReadOptions) -> InputError:
    fault = f"NaN or missing; {options.missing_advice}" if np.isnan(value) else "infinite"
    return InputError(f"{file}: row {row + 1}, column {column}: the value is {fault}")
