"""A caller's array of points, with what is needed to read its numbers as they were meant."""

import sys
from collections.abc import Hashable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, device_of, load_cupy, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.limits import check_size

_DLPACK_CUDA = (2, 13)  # device memory, and managed memory
_DLPACK_HOST = (1, 3)  # pageable, and pinned
_EXACT_INTEGERS = 2**53


@dataclass(frozen=True)
class Table:
    """Rows of real numbers, left where they are and in their own type until a tile is asked for."""

    name: str
    values: Array
    """(n, d), on the host or on a GPU."""
    digits: NDArray[np.int32]
    """For each column, the most digits of a value that is read as a decimal; 0 if none is."""
    residuals: Floats | None = None
    """What float64 drops from integers past 2^53 and from long doubles."""
    columns: tuple[Hashable, ...] | None = None
    unusual: bool = False
    """Whether a survey found a number that only the host can read."""

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    @property
    def device(self) -> int | None:
        return device_of(self.values)

    def rows(self, which: slice | Integers) -> "Table":
        if self.device is None or isinstance(which, slice):
            values = self.values[which]
        else:
            cupy = load_cupy()
            with self.values.device:
                values = cupy.take(self.values, cupy.asarray(which), axis=0)
        return replace(self, values=values, residuals=None if self.residuals is None else self.residuals[which])

    def floats(self) -> Array:
        """The values as contiguous float64, where they are now."""
        if self.device is None:
            return np.require(self.values, np.float64, ["C", "A", "E"])
        with self.values.device:
            return load_cupy().ascontiguousarray(self.values, dtype=np.float64)

    def host_floats(self) -> Floats:
        return to_host(self.floats())

    def bounds(self) -> Floats:
        """(d, 2): each column's least and greatest value."""
        with nullcontext() if self.device is None else self.values.device:
            columns = [self.values[:, k] for k in range(self.width)]
            return np.array([[float(column.min()), float(column.max())] for column in columns])

    def spans(self, cells: int) -> Iterator[slice]:
        """Runs of rows with about that many values each."""
        step = max(1, cells // self.width)
        return (slice(start, min(start + step, len(self))) for start in range(0, len(self), step))

    def place(self, row: int, column: int) -> str:
        label = repr(self.columns[column]) if self.columns else column
        return f"row {row}, column {label}"


def is_instance(value: object, module: str, kind: str) -> bool:
    """`isinstance` for a library that we do not import: if it is not loaded, nothing is of its kind."""
    return isinstance(value, getattr(sys.modules.get(module), kind, ()))


def as_table(value: object, name: str) -> Table:
    """A table from anything with one or two axes. One axis is a single column."""
    if is_instance(value, "pandas", "DataFrame"):
        return _frame_table(value, name)
    array = as_array(value, name)
    if array.ndim not in (1, 2):
        raise InputError(f"{name} must have shape (n, d) or (n,), not {tuple(array.shape)}")
    return _array_table(array[:, None] if array.ndim == 1 else array, name)


def as_array(value: Any, name: str) -> Array:
    """A NumPy or CuPy array of real numbers, sharing memory with `value` where it can."""
    if is_instance(value, "xarray", "DataArray"):
        value = value.data
    if is_instance(value, "pandas", "Series"):
        return _series_values(value, name)
    if is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value):
        place = np.argwhere(np.ma.getmaskarray(value))[0]
        raise InputError(f"{name} has a masked value at index {tuple(place.tolist())}")
    if not isinstance(value, np.ndarray) and hasattr(value, "__dlpack_device__"):
        array = _from_dlpack(value, name)
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise InputError(_ragged_message(value, name)) from error
    if array.dtype.kind in "OUS":
        return _from_objects(np.asarray(value, dtype=object), name)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def _from_dlpack(value: Any, name: str) -> Array:
    kind, number = value.__dlpack_device__()
    value = value.detach() if getattr(value, "requires_grad", False) else value
    if kind in _DLPACK_HOST:
        return np.asarray(value) if hasattr(value, "__array__") else np.from_dlpack(value)
    if kind not in _DLPACK_CUDA:
        raise InputError(f"{name} is on a device that is not an NVIDIA GPU (DLPack type {int(kind)})")
    cupy = load_cupy()
    if isinstance(value, cupy.ndarray):
        return value
    with cupy.cuda.Device(number):
        return cupy.from_dlpack(value)


def _ragged_message(rows: Any, name: str) -> str:
    lengths = [len(row) if hasattr(row, "__len__") else 1 for row in rows]
    for number, length in enumerate(lengths):
        if length != lengths[0]:
            return f"{name} is ragged: row {number} has {length} values and row 0 has {lengths[0]}"
    return f"{name} is ragged: its rows do not all hold plain numbers"


def _from_objects(array: NDArray[Any], name: str) -> Floats:
    if array.ndim == 0 and not hasattr(array.item(), "__float__"):
        raise InputError(f"{name} must be an array of numbers, not {type(array.item()).__name__}")
    result = np.empty(array.shape)
    for index, item in np.ndenumerate(array):
        try:
            if isinstance(item, str | bytes):
                raise TypeError
            result[index] = float(item)
        except (TypeError, ValueError, OverflowError):
            place = ", column ".join(map(str, index))
            raise InputError(f"{name} has {item!r} at row {place}, which is not a real number") from None
    return result


def _series_values(series: Any, name: str) -> Array:
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)  # a nullable type holds a NumPy one
    if getattr(dtype, "kind", "O") in "biuf":
        return series.to_numpy(np.float64, na_value=np.nan) if series.hasnans else series.to_numpy(dtype)
    return as_array(series.to_numpy(), name)


def _frame_table(frame: Any, name: str) -> Table:
    _check_size(frame.shape, name)
    if frame.dtypes.nunique() == 1 and frame.dtypes.iloc[0] in (np.float32, np.float64):
        return replace(_array_table(frame.to_numpy(), name), columns=tuple(frame.columns))
    parts = [as_table(series, f"column {label!r} of {name}") for label, series in frame.items()]
    residuals = None
    if any(part.residuals is not None for part in parts):
        residuals = np.hstack([np.zeros((len(frame), 1)) if p.residuals is None else p.residuals for p in parts])
    values = np.concatenate([part.values for part in parts], axis=1, dtype=np.float64)
    return Table(name, values, np.concatenate([part.digits for part in parts]), residuals, tuple(frame.columns))


def _check_size(shape: tuple[int, ...], name: str) -> None:
    if shape[1] == 0:
        raise InputError(f"{name} is empty: it has no columns")
    check_size(shape, name)


def _array_table(array: Array, name: str) -> Table:
    _check_size(array.shape, name)
    digits = np.full(array.shape[1], decimal_digits(array.dtype), np.int32)
    if not exceeds_float64(array):
        return Table(name, array, digits)
    array = to_host(array)
    with np.errstate(over="ignore", invalid="ignore"):  # the survey names what is not finite
        values = array.astype(np.float64)
        if array.dtype.kind == "f":
            residuals = (array - values).astype(np.float64)
            digits[(residuals != 0).any(axis=0)] = 0
        else:
            low = array & 0xFFFF  # both parts are exact in float64
            residuals = ((array - low).astype(np.float64) - values) + low.astype(np.float64)
            digits[(np.abs(values) >= _EXACT_INTEGERS).any(axis=0)] = 0
    return Table(name, values, digits, residuals)


def decimal_digits(dtype: np.dtype[Any]) -> int:
    return 6 if dtype.kind == "f" and dtype.itemsize <= 4 else 15


def exceeds_float64(array: Array) -> bool:
    if array.dtype.kind == "f" or array.dtype.itemsize < 8 or array.size == 0:
        return bool(array.dtype.itemsize > 8)
    if device_of(array) is None:
        return max(int(array.max()), -int(array.min())) > _EXACT_INTEGERS
    with array.device:
        return max(int(array.max()), -int(array.min())) > _EXACT_INTEGERS
