"""NumPy's .npy files: mapped, not loaded, and never unpickled."""

from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows

_CELLS_A_CHECK = 2**22


def read_npy(source: Path | BinaryIO, name: str, options: ReadOptions) -> Dataset:
    try:
        array = np.load(source, mmap_mode="r" if isinstance(source, Path) else None, allow_pickle=False)
    except (ValueError, EOFError, OverflowError, MemoryError, SyntaxError, TokenError) as error:
        reason = "it is shorter than its header says" if "mmap length" in str(error) else str(error)
        raise InputError(f"{name}: not a usable .npy file of numbers: {reason}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: the array holds {array.dtype}, not real numbers")
    if options.are_curves and array.ndim > 1 and array.size and not (options.columns or options.labels):
        return _dataset(array, name, [], [], options)
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name}: the array has shape {array.shape}; it must be (n, d) or (n,), and not empty")
    array = array.reshape(len(array), -1)
    names = [str(number + 1) for number in range(array.shape[1])]
    used, forced = options.choose(names, False, list(range(len(names))), name)
    labels = [(names[k], [str(value) for value in array[:, k]]) for k in forced]
    if used != list(range(len(names))):
        array, names = array[:, used], [names[k] for k in used]
    return _dataset(array, name, names, labels, options)


def _dataset(
    array: NDArray[Any], name: str, columns: list[str], labels: list[tuple[str, list[str]]], options: ReadOptions
) -> Dataset:
    _check_finite(array, name, columns, options)
    notes: list[str] = []
    values, kept = complete_rows(array, name, notes) if options.drop_missing else (array, np.ones(len(array), bool))
    return Dataset(name, values, columns, False, kept, labels, notes, range(len(labels)))


def _check_finite(array: NDArray[Any], name: str, columns: list[str], options: ReadOptions) -> None:
    step = max(1, _CELLS_A_CHECK // array[0].size)
    for start in range(0, len(array) if array.dtype.kind == "f" else 0, step):
        part = array[start : start + step]
        if (bad := np.isinf(part) if options.drop_missing or options.keep_missing else ~np.isfinite(part)).any():
            row, *index = np.unravel_index(bad.argmax(), bad.shape)
            column = columns[index[0]] if columns else ", ".join(str(k + 1) for k in index)
            fault = f"NaN; {options.missing_advice}" if np.isnan(part[row, *index]) else "infinite"
            raise InputError(f"{name}: row {start + row + 1}, column {column}: the value is {fault}")
