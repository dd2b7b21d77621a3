"""Array types, and the moves between the host and a GPU."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import BackendError

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = Any
"""A NumPy array or a CuPy array."""
Arrays: TypeAlias = dict[str, NDArray[Any]]
"""The results of one part of a job, by name."""

_EXPONENT_BITS, _FRACTION_BITS = 0x7F800000, 0x007FFFFF
_LEAST_SINGLE = 2.0**-149


def load_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        reason = "CuPy is not installed" if error.name == "cupy" else f"CuPy does not load ({error})"
        raise BackendError(f"{reason}; install gpudepth with the extra cuda12 or cuda13") from error
    return cupy


def device_of(array: Array) -> int | None:
    """Returns the number of the GPU that holds `array`, or None for the host."""
    return None if isinstance(array, np.ndarray) else int(array.device.id)


def is_single(array: Array) -> bool:
    """Returns whether it holds float32, in either byte order."""
    return bool(array.dtype.kind == "f" and array.dtype.itemsize == 4)


def library_of(array: Array) -> Any:
    """Returns NumPy or CuPy, whichever the array belongs to."""
    return np if isinstance(array, np.ndarray) else load_cupy()


def as_doubles(array: Array) -> Array:
    """Returns the values as float64, where they are. CuPy's own cast would flush subnormal float32 values to zero."""
    with where_it_is(array):
        doubles = array.astype(np.float64, copy=False)
        if device_of(array) is None or not is_single(array):
            return doubles
        bits = array.view(np.int32)
        xp = load_cupy()
        is_subnormal = (bits & _EXPONENT_BITS) == 0
        return xp.where(is_subnormal, xp.copysign((bits & _FRACTION_BITS) * _LEAST_SINGLE, doubles), doubles)


def beside(array: Array, values: Array) -> Array:
    """Returns `values`, moved to where `array` is."""
    return to_device(values, device_of(array))


def where_it_is(array: Array) -> AbstractContextManager[object]:
    """Makes an array's GPU the current one, as CuPy's arithmetic needs."""
    return nullcontext() if isinstance(array, np.ndarray) else array.device


def to_host(array: Array) -> NDArray[Any]:
    if isinstance(array, np.ndarray):
        return array
    with array.device:
        return np.asarray(array.get())


def to_device(array: Array, device: int | None) -> Array:
    """Returns the array on the GPU of that number, or on the host for None. It is copied only if it is elsewhere."""
    if device_of(array) == device:
        return array
    if device is None:
        return to_host(array)
    cupy = load_cupy()
    with cupy.cuda.Device(device):
        return cupy.asarray(np.ascontiguousarray(to_host(array)))
