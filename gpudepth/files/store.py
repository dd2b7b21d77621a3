"""What Zarr, HDF5 and NetCDF have in common: named arrays with attributes, read as they are stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class StoredArray:
    raw: Any
    """The library's own array. It has a `shape` and a `dtype`, and slicing it decodes nothing."""
    dims: tuple[str, ...]
    """Empty unless every axis has a name."""
    attributes: Mapping[str, Any]
    chunks: tuple[int, ...] | None = None
    own_fill: Any = None
    """What the format reads where nothing was written."""
    is_netcdf: bool = False
    extent: Callable[[], tuple[float, int]] | None = None
    """Finds the share of the array that was written, and the bytes that this takes. None if all of it must be there."""
    lost_sources: Callable[[], list[str]] | None = None
    """Of an array that is made of other files: finds those that are not there."""


class Store(Protocol):
    def names(self) -> list[str]:
        """The path of every array within the store."""

    def array(self, name: str) -> StoredArray | None: ...
