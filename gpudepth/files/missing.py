"""Missing values: the codes that stand for them, and what becomes of their rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Mask
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.lazy import LazyArray, Mapped, first_values, has_long_integers, row_spans, selected, some_values
from gpudepth.files.numbers import parse_number
from gpudepth.files.spool import spooled

_CELLS_A_CHECK = 2**22
_USUAL_CODE = re.compile(
    r"-?(99+(\.9+)?|32767|32768|65535|2147483648|1e\+(20|3\d)|9\.9+e\+\d+|9\.96921e\+36|3\.40282\d*e\+38)|-(9\.9+|888+|777+)"
)


def with_codes_missing(data: Dataset, options: ReadOptions) -> Dataset:
    """Returns the data with NaN for the numbers in `--missing`. The reader of text has seen to the words."""
    codes, values = [code for text in options.missing if (code := parse_number(text, ".")) is not None], data.values
    if not codes:
        return data
    is_long = values.dtype.kind in "iu" and values.dtype.itemsize == 8 and has_long_integers(values)
    dtype = np.dtype(np.longdouble) if is_long else np.promote_types(values.dtype, np.float32)
    masked = Mapped(values, partial(_masked, codes), dtype, data.name)
    blocks = (masked[span] for span in row_spans(masked, _CELLS_A_CHECK))
    return replace(data, values=masked if isinstance(values, LazyArray) else spooled(blocks))


def _masked(codes: Sequence[float], stored: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    values = stored.astype(dtype)
    with np.errstate(over="ignore"):  # a code may have been stored as a float32 once, or been unpacked with rounding
        for code in codes:
            is_exact = (code.is_integer() and abs(code) < 2**53) or not np.isfinite(np.float32(code))
            values[values == code if is_exact else values.astype(np.float32) == np.float32(code)] = np.nan
    return values


def refuse_codes(data: Dataset, options: ReadOptions) -> None:
    """Refuses a least or greatest value that looks like a code. The values of curves are judged together, and those of
    points a column at a time."""
    if "none" in options.missing:
        return
    values, found = (some_values if options.are_curves else first_values)(data.values), dict[str, str]()
    width = 1 if options.are_curves else values.shape[1]
    ends = np.concatenate([_ends(values[span], width) for span in row_spans(values, _CELLS_A_CHECK)])
    for ending in (np.fmin.reduce(ends), np.fmax.reduce(ends)):
        for k in np.flatnonzero((np.abs(ending) >= 9) & np.isfinite(ending)).tolist():
            if _is_code(ending[k], values if options.are_curves else values[:, k]):
                found.setdefault(_as_code(ending[k]), "" if options.are_curves else f", in {data.column_label(k)},")
    if found:
        code, place = next(iter(found.items()))
        raise InputError(
            f"{data.name}: the value {code}{place} stands apart, as a code for a missing one does; give "
            f"--missing={','.join([*options.missing, *found])}, or --missing={','.join([*options.missing, 'none'])} "
            "if it was measured"
        )


def _as_code(value: float) -> str:
    return f"{value:.0f}" if abs(value) < 1e15 and value == round(value) else f"{value:.7g}"


def _ends(block: NDArray[Any], width: int) -> NDArray[Any]:
    """Returns rows that hold the least and the greatest value of each column."""
    if width == 1:
        return np.array([[np.fmin.reduce(block, axis=None)], [np.fmax.reduce(block, axis=None)]], np.float64)
    fold = max(1, 512 // width) if block.flags.c_contiguous else 1  # NumPy is slow to reduce a narrow table
    whole = len(block) // fold * fold
    folded = block[:whole].reshape(-1, fold * width)
    ends = [reduce(folded).reshape(fold, width) for reduce in (np.fmin.reduce, np.fmax.reduce) if whole]
    return np.concatenate([*ends, block[whole:]], dtype=np.float64)


def _is_code(end: float, values: NDArray[Any]) -> bool:
    """Returns whether it is a usual code far from the rest or alone in its sign, or a like whole number that recurs."""
    is_usual = _USUAL_CODE.fullmatch(_as_code(end))
    if not is_usual and (end > 0 or end != round(end) or (count := np.count_nonzero(values == end)) < 2):
        return False
    low, high = np.inf, -np.inf
    for rest in (values[span] for span in row_spans(values, _CELLS_A_CHECK)):
        rest = rest[np.isfinite(rest) & (rest != end)]
        for other in map(float, (rest.min(), rest.max()) if rest.size else ()):  # a second code, as -99 beside -999
            if _USUAL_CODE.fullmatch(_as_code(other)) and other * end > 0:
                rest = rest[rest != other]
        if rest.size:
            low, high = min(low, float(rest.min())), max(high, float(rest.max()))
    gap = max(low - end, end - high)
    if low >= high or is_usual:
        return low < high and (end < 0 <= low or gap > high - low)
    return bool((low >= 0 and 4 * gap > high - low) or (count > 2 and end % 100 == 0 and gap > 2 * (high - low)))


def checked(data: Dataset, options: ReadOptions) -> Dataset:
    """Refuses an infinite value, and refuses, drops or keeps the rows that have a missing one. A curve with no value
    at all is dropped, not kept. Values that stay in their file are checked when they are read."""
    values = data.values
    if isinstance(values, LazyArray) and not (options.drop_missing or (options.finds_empty and options.keep_missing)):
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
    blocks = (values[span].compress(kept[span], axis=0) for span in row_spans(values, _CELLS_A_CHECK))
    is_view = drops_empty and isinstance(values, LazyArray)
    left = selected(values, 0, np.flatnonzero(kept)) if is_view else spooled(blocks)
    return replace(data, values=left, kept=kept, notes=[*data.notes, f"{np.sum(~kept):,} of {len(kept):,} {fault}"])


def _refusal(data: Dataset, row: int, index: list[int], value: float, options: ReadOptions) -> InputError:
    if data.lines is not None:
        fault = f"missing; {options.missing_advice}" if np.isnan(value) else "not finite"
        place = f"row {row + 1} (line {data.lines[row]}), {data.column_label(index[0])}"
        return InputError(f"{data.name}: {place}: the value is {fault}")
    column = data.columns[index[0]] if data.columns else ", ".join(str(k + 1) for k in index)
    return bad_value(data.name, row, column, value, options)


def bad_value(file: str, row: int, column: str, value: float, options: ReadOptions) -> InputError:
    fault = f"NaN or missing; {options.missing_advice}" if np.isnan(value) else "infinite"
    return InputError(f"{file}: row {row + 1}, column {column}: the value is {fault}")
