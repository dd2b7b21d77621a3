"""Hands results back in the kind of container that the queries came in."""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

from gpudepth.arrays import Array, load_cupy, to_device, to_host
from gpudepth.inputs.table import Table, is_instance

Wrap: TypeAlias = Callable[[Array, str], Any]
"""Takes one value, or one row of d values, a query, and a name for them."""


def wrapper_for(original: Any, table: Table) -> Wrap:
    """The way to wrap results that belong to the rows of `original`, which was read as `table`."""
    if is_instance(original, "pandas", "DataFrame") or is_instance(original, "pandas", "Series"):
        return lambda array, name: _as_pandas(to_host(array), name, original)
    if is_instance(original, "xarray", "DataArray") and original.ndim:
        return lambda array, name: _as_xarray(to_device(array, table.device), name, original)
    if table.device is None:
        return lambda array, name: to_host(array)
    return device_wrapper(original, table.device)


def device_wrapper(original: Any, device: int) -> Wrap:
    return lambda array, name: _as_device_array(to_device(array, device), original)


def _as_pandas(array: Array, name: str, original: Any) -> Any:
    pandas = sys.modules["pandas"]
    if array.ndim == 1:
        return pandas.Series(array, index=original.index, name=name)
    return pandas.DataFrame(array, index=original.index, columns=getattr(original, "columns", None))


def _as_xarray(array: Array, name: str, original: Any) -> Any:
    dims = (*original.dims, "component")[: array.ndim]
    coords = {key: value for key, value in original.coords.items() if set(value.dims) <= set(dims)}
    return sys.modules["xarray"].DataArray(array, dims=dims, coords=coords, name=name)


def _as_device_array(array: Array, original: Any) -> Any:
    """An array of the caller's own library if that can take one through DLPack, and CuPy's if not."""
    if isinstance(original, load_cupy().ndarray):
        return array
    if hasattr(original, "__array_namespace__"):
        library = original.__array_namespace__()
    else:
        library = sys.modules.get(type(original).__module__.partition(".")[0])
    with array.device:
        return library.from_dlpack(array) if hasattr(library, "from_dlpack") else array
