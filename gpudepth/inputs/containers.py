"""Hands results back in the kind of container that the queries came in."""

import sys
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, TypeAlias

from gpudepth.arrays import Array, load_cupy, to_device, to_host
from gpudepth.inputs.labels import is_pandas_frame, is_pandas_series, is_xarray

Wrap: TypeAlias = Callable[[Array, str], Any]
"""Takes one value, or one row of d values, a query, and a name for them."""


def wrapper_for(original: Any, device: int | None = None) -> Wrap:
    """Returns the way to wrap results for the rows of `original`, whose values are on that GPU if any. It pickles."""
    if is_pandas_frame(original) or is_pandas_series(original):
        return partial(_as_pandas, original.index, getattr(original, "columns", None))
    if is_xarray(original) and original.ndim:
        return partial(_as_xarray, original.dims, dict(original.coords), device)
    return as_numpy if device is None else device_wrapper(original, device)


def device_wrapper(original: Any, device: int) -> Wrap:
    return partial(_as_device_array, original, device)


def as_numpy(array: Array, name: str) -> Any:
    return to_host(array)


def _as_pandas(index: Any, columns: Any, array: Array, name: str) -> Any:
    pandas, array = sys.modules["pandas"], to_host(array)
    if array.ndim == 1:
        return pandas.Series(array, index=index, name=name)
    return pandas.DataFrame(array, index=index, columns=columns)


def _as_xarray(
    dims: tuple[Hashable, ...], coords: dict[Hashable, Any], device: int | None, array: Array, name: str
) -> Any:
    dims = (*dims, "component")[: array.ndim]
    coords = {key: value for key, value in coords.items() if set(value.dims) <= set(dims)}
    values = array if _is_text(array) else to_device(array, device)
    return sys.modules["xarray"].DataArray(values, dims=dims, coords=coords, name=name)


def _as_device_array(original: Any, device: int, array: Array, name: str) -> Any:
    """Returns an array of the caller's own library if that can take one through DLPack, and CuPy's if not.

    JAX narrows to 32 bits unless it is told otherwise. Its caller then gets NumPy's array, which JAX's functions take.
    """
    if _is_text(array):
        return array
    array = to_device(array, device)
    if isinstance(original, load_cupy().ndarray):
        return array
    if hasattr(original, "__array_namespace__"):
        library = original.__array_namespace__()
    else:
        library = sys.modules.get(type(original).__module__.partition(".")[0])
    if not hasattr(library, "from_dlpack"):
        return array
    with array.device:
        wrapped = library.from_dlpack(array)
    return to_host(array) if getattr(wrapped, "nbytes", array.nbytes) < array.nbytes else wrapped


def _is_text(array: Array) -> bool:
    """Returns whether the array holds text, which cannot go to a GPU."""
    return array.dtype.kind in "OU"
