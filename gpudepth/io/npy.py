"""NumPy's .npy files: mapped, not loaded, and never unpickled."""

from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.io.dataset import Dataset, ReadOptions, complete_rows

_ROWS_A_CHECK = 2**16


def read_npy(source: Path | BinaryIO, name: str, options: ReadOptions) -> Dataset:
    try:
        array = np.load(source, mmap_mode="r" if isinstance(source, Path) else None, allow_pickle=False)
    except (ValueError, EOFError, OverflowError, MemoryError, SyntaxError, TokenError) as error:
        reason = "it is shorter than its header says" if "mmap length" in str(error) else str(error)
        raise InputError(f"{name}: not a usable .npy file of numbers: {reason}") from error
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name}: the array holds {array.dtype}, not real numbers")
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{name}: the array has shape {array.shape}; it must be (n, d) or (n,), and not empty")
    array = array.reshape(len(array), -1)
    names = [str(number + 1) for number in range(array.shape[1])]
    used, forced = options.choose(names, False, list(range(len(names))), name)
    labels = [(names[k], [str(value) for value in array[:, k]]) for k in forced]
    if used != list(range(len(names))):
        array, names = array[:, used], [names[k] for k in used]

    _check_finite(array, name, names, options.drop_missing)
    notes: list[str] = []
    values, kept = complete_rows(array, name, notes) if options.drop_missing else (array, np.ones(len(array), bool))
    return Dataset(name, values, names, False, kept, labels, notes)


def _check_finite(array: NDArray[Any], name: str, columns: list[str], allow_nan: bool) -> None:
    for start in range(0, len(array), _ROWS_A_CHECK):
        part = array[start : start + _ROWS_A_CHECK]
        if (bad := np.isinf(part) if allow_nan else ~np.isfinite(part)).any():
            row, column = np.argwhere(bad)[0]
            is_nan = np.isnan(part[row, column])
            fault = "the value is NaN; --drop-missing leaves such rows out" if is_nan else "the value is infinite"
            raise InputError(f"{name}: row {start + row + 1}, column {columns[column]}: {fault}")
