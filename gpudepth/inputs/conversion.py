"""The one way from any container to an array of real numbers. No mask and no label is dropped on the way."""

from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, load_cupy, to_host, where_it_is
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import in_one_type
from gpudepth.inputs.labels import (
    frame_columns,
    is_instance,
    is_pandas_frame,
    is_pandas_series,
    is_xarray,
    through_narwhals,
)
from gpudepth.inputs.limits import check_expansion
from gpudepth.inputs.statement import Statement, aligned

EXACT_INTEGERS = 2**53
_DLPACK_CUDA = (2, 13)  # device memory, and managed memory
_DLPACK_HOST = (1, 3)  # pageable, and pinned
_ARRAY_PROTOCOLS = ("__array__", "__cuda_array_interface__", "__dlpack_device__")
_PLAIN_ITEMS = {float, int, bool, list, tuple, np.ndarray, np.float64, np.float32, np.int64}


def as_array(value: Any, name: str, *, keep_mask: bool = False) -> Array:
    """Returns a NumPy or CuPy array of real numbers, sharing memory with `value` where it can.

    A data frame's null becomes NaN. A masked value is an error, unless the caller will take a masked array.
    """
    array = _converted(value, name)
    if is_instance(array, "numpy.ma", "MaskedArray") and np.ma.is_masked(array):
        if keep_mask:
            return np.ma.MaskedArray(_real(array.filled(0), name), array.mask) if array.dtype.kind == "O" else array
        place = np.argwhere(np.atleast_1d(np.ma.getmaskarray(array)))[0]
        raise InputError(f"{name} has a masked value at index {tuple(place.tolist())}")
    return _real(np.asarray(array) if isinstance(array, np.ndarray) else array, name)


def exceeds_float64(array: Array) -> bool:
    """Returns whether the array holds long doubles, or integers past 2^53."""
    if array.dtype.kind == "f" or array.dtype.itemsize < 8 or array.size == 0:
        return bool(array.dtype.itemsize > 8)
    with where_it_is(array):
        return max(int(array.max()), -int(array.min())) > EXACT_INTEGERS


def plain_frame_values(value: Any) -> NDArray[Any] | None:
    """Returns the values of a pandas frame whose columns have one NumPy type, as a rule without a copy, or None."""
    if is_pandas_frame(value) and len(types := set(value.dtypes)) == 1:
        dtype = types.pop()
        return value.to_numpy() if isinstance(dtype, np.dtype) and dtype.kind in "biuf" else None
    return None


def column_arrays(value: Any, name: str) -> list[NDArray[Any]] | None:
    """Returns each column of a data frame in its own type, or None for any other container."""
    if (columns := frame_columns(value)) is None:
        return None
    if not columns:
        raise InputError(f"{name} is empty: it has no columns")
    if is_pandas_frame(value) and any(hasattr(dtype, "subtype") for dtype in value.dtypes):
        check_expansion(8 * value.size, value.memory_usage().sum(), name, "make it dense first, if there is room")
    arrays = [as_array(column, f"column {label!r} of {name}") for label, column in columns]
    if nested := [label for (label, _), array in zip(columns, arrays, strict=True) if array.ndim != 1]:
        raise InputError(f"column {nested[0]!r} of {name} holds several numbers a row")
    return arrays


def as_masked(value: Any) -> Any:
    """Returns an array that has another library's mask as NumPy's masked array, and any other value as it is."""
    if type(value) in _PLAIN_ITEMS or is_xarray(value) or is_pandas_frame(value) or is_pandas_series(value):
        return value
    if is_instance(value, "torch.masked", "MaskedTensor"):  # its mask is True where there is a value
        return np.ma.MaskedArray(value.get_data().detach().cpu(), ~np.asarray(value.get_mask().cpu()))
    mask = getattr(value, "mask", None)
    if getattr(mask, "dtype", None) != np.bool_ or np.ma.isMaskedArray(value):
        return value
    if hasattr(value, "unmasked"):  # astropy's
        return np.ma.MaskedArray(np.asarray(value.unmasked), np.asarray(mask))
    return np.ma.MaskedArray(np.asarray(value if isinstance(value, np.ndarray) else value.data), np.asarray(mask))


def nan_filled(masked: Any) -> NDArray[Any]:
    """Returns a masked array as floats, with NaN under its mask."""
    return np.ma.filled(masked if masked.dtype.kind == "f" else masked.astype(np.float64), np.nan)


def _converted(value: Any, name: str) -> Array:
    """Returns an array of any type, which may be masked."""
    value = value.data if is_xarray(value) else value
    value = value.magnitude if hasattr(type(value), "magnitude") and hasattr(type(value), "units") else value
    value = as_masked(value.compute() if is_instance(value, "dask.array", "Array") else value)
    if isinstance(value, list | tuple):
        return _from_sequence(value, name)
    if isinstance(value, np.ndarray) and value.dtype.names is None:
        return value
    if is_pandas_series(value):
        return _from_pandas_series(value)
    if (plain := plain_frame_values(value)) is not None:
        return plain
    if (columns := column_arrays(value, name)) is not None:
        would_round = len({column.dtype for column in columns}) > 1 and any(map(exceeds_float64, columns))
        return np.stack(columns, axis=1, dtype=np.longdouble if would_round else None)
    if (series := through_narwhals(value)) is not None:
        is_nullable_flag = str(series.dtype) == "Boolean" and series.null_count()
        return np.array(series.to_list(), np.float64) if is_nullable_flag else series.to_numpy()
    if hasattr(value, "__dlpack_device__"):
        return _from_dlpack(value, name)
    if hasattr(value, "__cuda_array_interface__"):  # Numba's arrays, for one
        return load_cupy().asarray(value)
    return _through_numpy(value, name)


def _through_numpy(value: Any, name: str) -> NDArray[Any]:
    try:
        array = np.asanyarray(value)
    except ValueError as error:
        raise InputError(_ragged_message(value, name)) from error
    except TypeError as error:
        raise InputError(f"{name} cannot be read as an array of numbers: {error}") from error
    return np.asarray(value, dtype=object) if array.dtype.kind in "US" else array  # to name the item that is text


def _from_sequence(items: list[Any] | tuple[Any, ...], name: str) -> NDArray[Any]:
    if not holds_masks_or_labels(items):
        is_of_arrays = len(items) > 0 and set(map(type, items)) == {np.ndarray}
        return _through_numpy(in_one_type(items) if is_of_arrays else items, name)
    model = Statement.of(items).of_one_item()
    matched = (aligned(item, model, (f"item {k} of {name}", "an earlier item")) for k, item in enumerate(items))
    parts = in_one_type([to_host(_converted(item, name)) for item in matched])
    if len({part.shape for part in parts}) > 1:
        raise InputError(_ragged_message(parts, name))
    return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else _through_numpy(parts, name)


def holds_masks_or_labels(items: list[Any] | tuple[Any, ...]) -> bool:
    """Returns whether nested lists hold another library's arrays. It looks at a whole level at a time, for speed."""
    while items:
        kinds = set(map(type, items))
        for kind in kinds - _PLAIN_ITEMS:
            is_plain = issubclass(kind, np.generic | str | bytes | np.memmap)
            if not is_plain and any(hasattr(kind, name) for name in _ARRAY_PROTOCOLS):
                return True
        if not kinds & {list, tuple}:
            break
        items = list(chain.from_iterable(item for item in items if type(item) in (list, tuple)))
    return False


def _from_pandas_series(series: Any) -> NDArray[Any]:
    series = series.sparse.to_dense() if hasattr(series.dtype, "fill_value") else series
    dtype = getattr(series.dtype, "numpy_dtype", series.dtype)  # a nullable type holds a NumPy one
    if getattr(dtype, "kind", "O") not in "biuf":
        return np.asarray(series.to_numpy())
    if series.hasnans:
        return np.asarray(series.to_numpy(dtype if dtype.kind == "f" else np.float64, na_value=np.nan))
    return np.asarray(series.to_numpy(dtype))


def _from_dlpack(value: Any, name: str) -> Array:
    try:
        kind, number = value.__dlpack_device__()
    except BufferError:  # it is sharded over several devices, and NumPy gathers it
        return _through_numpy(value, name)
    value = value.detach() if getattr(value, "requires_grad", False) else value
    if "bfloat16" in str(getattr(value, "dtype", "")) and hasattr(value, "float"):  # PyTorch's; NumPy has no such type
        value = value.float()
    if kind in _DLPACK_HOST:
        return _through_numpy(value, name) if hasattr(value, "__array__") else np.from_dlpack(value)
    if kind not in _DLPACK_CUDA:
        raise InputError(f"{name} is on a device that is not an NVIDIA GPU (DLPack type {int(kind)})")
    cupy = load_cupy()
    if isinstance(value, cupy.ndarray):
        return value
    with cupy.cuda.Device(number):
        return cupy.from_dlpack(value)


def _real(array: Array, name: str) -> Array:
    if array.dtype.kind in "OUS":
        return _from_objects(np.asarray(array, dtype=object), name)
    if array.dtype.isbuiltin == 2 and np.can_cast(array.dtype, np.float32):  # bfloat16, and the other narrow types
        return array.astype(np.float32)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    return array


def _ragged_message(rows: Any, name: str) -> str:
    lengths = [len(row) if getattr(row, "ndim", hasattr(row, "__len__")) else 1 for row in rows]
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
