"""The arrays of a Zarr store. Consolidated metadata is never used, as it may be older than the arrays."""

import base64
import math
import struct
import warnings
from contextlib import suppress
from functools import partial
from typing import Any

from gpudepth.errors import from_extra
from gpudepth.files.places import absolute, file_system
from gpudepth.files.store import StoredArray


class ZarrStore:
    """If the path is that of an array, this is the group that holds it, with that array as its only name."""

    def __init__(self, path: str) -> None:
        self._zarr, self._path, self._only = from_extra("files", "zarr"), absolute(path), None
        self._root = self._open("")
        if isinstance(self._root, self._zarr.Array):
            self._path, _, self._only = self._path.replace("\\", "/").rpartition("/")

    def names(self) -> list[str]:
        if self._only is not None:
            return [self._only]
        with warnings.catch_warnings(action="ignore"):  # of files in the store that are not Zarr's
            nodes = self._root.members(max_depth=None, use_consolidated_for_children=False)
            return sorted(name for name, node in nodes if isinstance(node, self._zarr.Array))

    def array(self, name: str) -> StoredArray | None:
        array = self._root if name == self._only else None
        with suppress(FileNotFoundError, self._zarr.errors.NodeNotFoundError):
            array = self._open(name) if array is None else array
        if not isinstance(array, self._zarr.Array):
            return None
        attributes = dict(array.attrs)
        dims = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
        if isinstance(fill := attributes.get("_FillValue"), str) and array.dtype.kind == "f":
            attributes["_FillValue"] = _float_in_json(fill)
        elif array.metadata.zarr_format == 2 and dims and array.fill_value is not None:
            attributes.setdefault("_FillValue", array.fill_value)  # where xarray keeps it in this format
        extent = partial(_extent, array, f"{self._path}/{name}")
        return StoredArray(array, tuple(dims) * all(dims), attributes, array.chunks, array.fill_value, extent=extent)

    def _open(self, name: str) -> Any:
        path = f"{self._path}/{name}" if name else self._path
        try:
            return self._zarr.open_array(path, mode="r")
        except (FileNotFoundError, ValueError):
            return self._zarr.open_group(path, mode="r", use_consolidated=False)


def _float_in_json(text: str) -> float:
    """xarray writes a float's eight bytes in base 64, as JSON has no NaN."""
    try:
        return float(text)
    except ValueError:
        return float(struct.unpack("<d", base64.standard_b64decode(text))[0])


def _extent(array: Any, path: str) -> tuple[float, int]:
    """From a listing. Zarr's own count goes through every chunk that is claimed."""
    system, folder = file_system(path)
    sizes = [info["size"] for file, info in system.find(folder, detail=True).items() if file[-1].isdecimal()]
    steps = array.shards or array.chunks
    claimed = math.prod(-(-length // step) for length, step in zip(array.shape, steps, strict=True))
    return len(sizes) / claimed, array.nbytes if None in sizes else sum(sizes)
