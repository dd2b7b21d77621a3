"""The arrays of HDF5 and Zarr as they are stored, and how much of them was written.

Only h5py and zarr can tell that. They also open the arrays whose dimensions have no names, which xarray does not.
"""

import math
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box
from gpudepth.errors import InputError, from_extra
from gpudepth.files.blocks import BlockReader, RemoteFile
from gpudepth.files.flat import FileArray, FlatArray
from gpudepth.files.lazy import LazyArray, box_shape
from gpudepth.files.places import File, file_system, files_under, is_on_web, is_url, open_file, storage_options
from gpudepth.inputs.limits import check_expansion

_LEAST_SHARE_STORED = 0.01
_MOST_BYTES_UNCHECKED = 2**26


class ZarrArray(LazyArray):
    def __init__(self, path: str, array: Any, name: str) -> None:
        super().__init__(name, array.shape, np.dtype(array.dtype).newbyteorder("="), array.chunks, is_url(path))
        self._path, self._format = path, array.metadata.zarr_format

    @cached_property
    def _array(self) -> Any:
        options = {"zarr_format": self._format, "storage_options": storage_options(self._path)}
        return from_extra("files", "zarr").open_array(self._path, mode="r", **options)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_array"}

    def read(self, box: Box) -> NDArray[Any]:
        return np.asarray(self._array[box])


class _Hdf5Array(FileArray):
    """HDF5 would ask a store for one chunk after the other, so those of a box are fetched together beforehand."""

    def __init__(self, file: File, key: str, array: Any, shape: Sequence[int], name: str) -> None:
        self._sides = array.chunks or (1,) * len(shape)
        super().__init__(file, name, shape, array.dtype, self._sides)
        self._key, self._is_short = key, array.shape != shape
        stored: list[Any] = []
        if self.is_remote and array.chunks and hasattr(array.id, "chunk_iter"):  # HDF5 has it from 1.10.10
            array.id.chunk_iter(stored.append)
        self._corners = np.array([chunk.chunk_offset for chunk in stored], np.int64).reshape(len(stored), self.ndim)
        self._ranges = np.array([(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in stored], np.int64)

    def read(self, box: Box) -> NDArray[Any]:
        source = BlockReader(self._file) if isinstance(self._file, RemoteFile) else self._file
        if isinstance(source, BlockReader):
            starts, stops = [span.start for span in box], [span.stop for span in box]
            is_met = ((self._corners < stops) & (self._corners + self._sides > starts)).all(axis=1)
            source.expect(self._ranges[is_met].tolist())
        with open_hdf5(source) as root:
            values = np.asarray(root[self._key][box])
            if self._is_short:
                lacking = [(0, count) for count in np.subtract(box_shape(box), values.shape)]
                values = np.pad(values, lacking, constant_values=root[self._key].fillvalue)
        return values


def hdf5_array(file: File, key: str, array: Any, shape: Sequence[int], name: str) -> LazyArray:
    """Returns the values of h5py's array. If NetCDF gives it a larger `shape`, the rest is its fill value."""
    if isinstance(file, RemoteFile) and array.shape == shape:
        offset = array.id.get_offset()  # which only an array that lies in one piece has
        has_numpys_type = array.id.get_type() == from_extra("files", "h5py.h5t").py_create(array.dtype)
        if offset is not None and has_numpys_type and array.id.get_storage_size() == array.nbytes:
            return FlatArray(file, offset, array.shape, array.dtype, name)
    return _Hdf5Array(file, key, array, shape, name)


def open_hdf5(source: Any) -> Any:
    """Opens a path or an open file. Only from a path does HDF5 find the files that this one refers to."""
    try:
        return from_extra("files", "h5py").File(source, "r")
    except BlockingIOError:  # another process has it open for writing
        return from_extra("files", "h5py").File(source, "r", locking=False)


def hdf5_arrays(root: Any, named: list[str]) -> dict[str, Any]:
    """Returns a file's arrays by their paths. A link is followed only if it is named."""
    keys = list(named)
    root.visit(keys.append)
    return {key: root[key] for key in keys if getattr(root.get(key), "shape", None) is not None}


def zarr_arrays(path: str) -> tuple[str, dict[str, Any]]:
    """Returns the group at a path or round it, and the arrays there, whatever stale metadata may list."""
    zarr = from_extra("files", "zarr")
    try:
        group, _, key = path.replace("\\", "/").rpartition("/")
        return group, {key: zarr.open_array(path, mode="r", storage_options=storage_options(path))}
    except (FileNotFoundError, ValueError):
        root = zarr.open_group(path, mode="r", use_consolidated=False, storage_options=storage_options(path))
    with warnings.catch_warnings(action="ignore"):  # of files in the store that are not Zarr's
        nodes = sorted(root.members(max_depth=None, use_consolidated_for_children=False))
    return path, {key: node for key, node in nodes if isinstance(node, zarr.Array)}


def have_dimensions(arrays: Iterable[Any]) -> bool:
    """Returns whether some array's dimensions have names, and none has names for just some of them."""
    names = [
        [len(scales) for scales in array.dims]
        if hasattr(array, "dims")
        else getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS", [])
        for array in arrays
    ]
    return any(map(any, names)) and all(all(own) or not any(own) for own in names)


def check_is_stored(array: Any, path: str, name: str, is_lazy: bool) -> None:
    """Refuses an array that claims far more than it holds: a chunk that was never written reads as a fill value."""
    size = math.prod(array.shape) * array.dtype.itemsize
    if size <= _MOST_BYTES_UNCHECKED or getattr(array, "is_virtual", False) or getattr(array, "external", False):
        return
    if hasattr(array, "id"):
        stored_bytes = array.id.get_storage_size()
        count = array.id.get_num_chunks() if array.chunks else stored_bytes / size
    else:  # Zarr's own count goes through every chunk that is claimed
        sizes = list(_stored_chunks(path).values())
        count, stored_bytes = len(sizes), size if None in sizes else sum(sizes)
    if count < _LEAST_SHARE_STORED * math.prod(_chunk_counts(array)):
        raise InputError(f"{name} claims the shape {tuple(array.shape)}, but holds less than 1% of it")
    if not is_lazy:
        check_expansion(size, stored_bytes, name, "use gpudepth batch")


def _chunk_counts(array: Any) -> list[int]:
    steps = getattr(array, "shards", None) or array.chunks or array.shape
    return [-(-length // step) for length, step in zip(array.shape, steps, strict=True)]


def _stored_chunks(path: str) -> dict[str, Any]:
    """Returns the size of each file of a Zarr array that holds values, by its name in the array."""
    start = f"{file_system(path)[1]}/"
    return {file.removeprefix(start): info["size"] for file, info in files_under(path).items() if file[-1].isdecimal()}


def check_has_every_chunk(array: Any, path: str, name: str, fill: float) -> None:
    """Refuses a Zarr array that lacks a chunk. Zarr leaves out one that is all `fill`, but it may be lost."""
    counts, stored = _chunk_counts(array), _stored_chunks(path)
    if not counts or (is_on_web(path) and not stored):  # a web server need not list its files
        return
    for chunk in map(array.metadata.encode_chunk_key, product(*map(range, counts))):
        if chunk not in stored:
            raise InputError(
                f"{name} lacks the chunk {chunk}, which would read as {fill:g}; restore it if it was lost, or give "
                f"--missing=none if its values are all {fill:g}, or --missing={fill:g} if that value means missing"
            )


def _sources(array: Any, path: str) -> Iterator[tuple[str, str, Path | None]]:
    """Yields each source of a virtual data set: its file's name, its array's name, and where HDF5 finds the file."""
    origin = str(Path(path).parent)
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", origin).split(os.pathsep)
    sources = array.virtual_sources() if getattr(array, "is_virtual", False) else []
    for file, key in sorted({(source.file_name, source.dset_name) for source in sources if source.file_name != "."}):
        own, relative = ([Path(file)], Path(file).name) if Path(file).is_absolute() else ([], file)
        places = [] if is_url(path) else [*own, *(Path(at, relative) for at in (*prefixes, origin, ".") if at)]
        yield file, key, next((place for place in places if place.is_file()), None)


def check_sources(array: Any, path: str, name: str) -> None:
    """Refuses a virtual data set that has lost a source. A name with "%b" is a pattern, which may match none."""
    for file, key, place in _sources(array, path):
        with ExitStack() as stack:
            if "%b" not in file + key and (place is None or key not in stack.enter_context(open_hdf5(place))):
                raise InputError(f"{name} is a virtual data set, and its source {file} is not found on a local disk")


def linked_files(path: str) -> list[str]:
    """Returns the sources of a local file's virtual data sets. A file of any other kind has none."""
    with open_file(path) as file:
        if file.read(4) != b"\x89HDF":
            return []
    with open_hdf5(open_file(path) if is_url(path) else path) as root:
        places = {place for array in hdf5_arrays(root, []).values() for *_, place in _sources(array, path)}
    return sorted(place.resolve().as_posix() for place in places if place)
