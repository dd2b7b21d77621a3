"""Arrays of Zarr and HDF5, as they are stored. They pickle without their open files."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box
from gpudepth.errors import from_extra
from gpudepth.files.blocks import BlockReader, RemoteFile
from gpudepth.files.flat import FlatArray
from gpudepth.files.lazy import LazyArray, chunks_to_request
from gpudepth.files.native import open_hdf5
from gpudepth.files.places import is_url, located, storage_options


class _Described(LazyArray):
    """It has the shape, the type and the chunks of an array of zarr or h5py."""

    def __init__(self, array: Any, name: str) -> None:
        self.name, self.shape, self.dtype = name, tuple(array.shape), np.dtype(array.dtype).newbyteorder("=")
        self.chunks = tuple(array.chunks or [1] * len(self.shape))


class ZarrArray(_Described):
    def __init__(self, path: str, array: Any, name: str) -> None:
        super().__init__(array, name)
        self._path, self._format, self.is_remote = path, array.metadata.zarr_format, is_url(path)

    @cached_property
    def _array(self) -> Any:
        options = {"zarr_format": self._format, "storage_options": storage_options(self._path)}
        return from_extra("files", "zarr").open_array(self._path, mode="r", **options)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    def read(self, box: Box) -> NDArray[Any]:
        return np.asarray(self._array[box])


def hdf5_array(path: str, key: str, array: Any, name: str) -> LazyArray:
    """Returns the values of h5py's array, which lies under that key."""
    if not isinstance(file := located(path), RemoteFile):
        return _LocalHdf5(file, key, array, name)
    offset = array.id.get_offset()  # which only an array that lies in one piece has
    has_numpys_type = array.id.get_type() == from_extra("files", "h5py.h5t").py_create(array.dtype)
    if offset is not None and has_numpys_type and array.id.get_storage_size() == array.nbytes:
        return FlatArray(file, offset, array.shape, array.dtype, name)
    return _RemoteHdf5(file, key, array, name)


class _LocalHdf5(_Described):
    def __init__(self, path: str, key: str, array: Any, name: str) -> None:
        super().__init__(array, name)
        self._path, self._key = path, key

    def read(self, box: Box) -> NDArray[Any]:
        with open_hdf5(self._path) as root:
            return np.asarray(root[self._key][box])


class _RemoteHdf5(_Described):
    """HDF5 would ask for one chunk after the other, so those of a box are fetched together before it reads them."""

    is_remote = True

    def __init__(self, file: RemoteFile, key: str, array: Any, name: str) -> None:
        super().__init__(array, name)
        self._file, self._key, self._stored_sides = file, key, np.array(self.chunks)
        self.chunks, stored = chunks_to_request(self.chunks, self.shape, self.dtype), list[Any]()
        if array.chunks:
            array.id.chunk_iter(stored.append)
        self._corners = np.array([chunk.chunk_offset for chunk in stored], np.int64).reshape(len(stored), self.ndim)
        self._ranges = np.array([(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in stored], np.int64)

    def read(self, box: Box) -> NDArray[Any]:
        starts, stops = [span.start for span in box], [span.stop for span in box]
        is_met = ((self._corners < stops) & (self._corners + self._stored_sides > starts)).all(axis=1)
        file = BlockReader(self._file)
        file.expect(self._ranges[is_met].tolist())
        with from_extra("files", "h5py").File(file, "r") as root:
            return np.asarray(root[self._key][box])
