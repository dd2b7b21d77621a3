"""Zarr, NetCDF and HDF5. A variable whose dimensions have names is opened by xarray, which unpacks and masks it."""

import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.inputs.limits import check_size
from gpudepth.io.arrays import Variable, array_dataset, choose_variables
from gpudepth.io.dataset import Dataset, ReadOptions
from gpudepth.io.lazy import Box, LazyArray
from gpudepth.io.places import absolute, file_system, is_url, open_file

_LEAST_SHARE_STORED = 0.01
_MOST_BYTES_UNCHECKED = 2**26
_MOST_LABELS = 2**24
_OPEN_OPTIONS: dict[str, dict[str, Any]] = {"zarr": {"consolidated": False}, "h5netcdf": {"phony_dims": "sort"}}


@dataclass(frozen=True)
class _Entry:
    """An array as its own library shows it."""

    array: Any
    dims: tuple[str, ...]
    chunks: tuple[int, ...] | None


@contextmanager
def _entries(kind: str, path: str) -> Iterator[dict[str, _Entry]]:
    if kind == "zarr":
        zarr = from_extra("files", "zarr")
        with warnings.catch_warnings(action="ignore"):  # of files in the store that are not Zarr's
            root = zarr.open(path, mode="r")
            nodes = {"": root} if isinstance(root, zarr.Array) else dict(root.members(max_depth=None))
        yield {name: _zarr_entry(node, name) for name, node in sorted(nodes.items()) if isinstance(node, zarr.Array)}
    elif kind == "h5netcdf":
        h5py, names = from_extra("files", "h5py"), list[str]()
        with open_file(path) as file, h5py.File(file, "r") as root:
            root.visit(names.append)
            yield {name: _hdf5_entry(root[name]) for name in names if isinstance(root[name], h5py.Dataset)}
    else:
        with _dataset(kind, path, "") as root:
            yield {name: _Entry(array, array.dims, None) for name, array in root.variables.items()}


def _zarr_entry(array: Any, name: str) -> _Entry:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS") or ()
    return _Entry(array, tuple(dims) if name and all(dims) else (), array.chunks)


def _hdf5_entry(array: Any) -> _Entry:
    scales = [array] if array.is_scale else [axis[0] for axis in array.dims if len(axis)]
    dims = tuple(scale.name.rpartition("/")[2] for scale in scales)
    return _Entry(array, dims if len(dims) == array.ndim else (), array.chunks)


def _dataset(kind: str, path: str, group: str) -> Any:
    options = _OPEN_OPTIONS.get(kind, {})
    source = open_file(path) if is_url(path) and kind != "zarr" else path
    return from_extra("files", "xarray").open_dataset(
        source, engine=kind, cache=False, decode_times=False, decode_timedelta=False, create_default_indexes=False,
        **options, **({"group": group} if group else {}),
    )  # fmt: skip


class _Stored(LazyArray):
    def __init__(self, kind: str, path: str, name: str, key: str, entry: _Entry) -> None:
        self._kind, self._path, self.name, self._key, self._is_named = kind, absolute(path), name, key, bool(entry.dims)
        self.shape, self.chunks = tuple(entry.array.shape), tuple(entry.chunks or [1] * entry.array.ndim)
        with self._opened() as array:
            self.dtype = np.dtype(array.dtype).newbyteorder("=")

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        group, _, leaf = self._key.rpartition("/")
        if self._kind == "zarr":
            yield self.handle
        elif self._is_named:
            with _dataset(self._kind, self._path, group) as dataset:
                yield dataset[leaf]
        else:
            with open_file(self._path) as file, from_extra("files", "h5py").File(file, "r") as root:
                yield root[self._key]

    @cached_property
    def handle(self) -> Any:
        """A Zarr array holds no file open, so it is kept."""
        group, _, leaf = self._key.rpartition("/")
        if self._is_named:
            return _dataset("zarr", self._path, group)[leaf]
        return from_extra("files", "zarr").open_array(self._path, path=self._key, mode="r")

    def read(self, box: Box) -> NDArray[Any]:
        with self._opened() as array:
            return np.asarray((array.variable if self._is_named else array)[box])

    def coordinates(self, dims: tuple[str, ...]) -> dict[str, NDArray[Any]]:
        with self._opened() as array:
            present = [dim for dim in dims if dim in array.coords and array.sizes[dim] <= _MOST_LABELS]
            return {dim: _with_dates(array.coords[dim]) for dim in present}


def _with_dates(coordinate: Any) -> NDArray[Any]:
    try:
        return np.asarray(from_extra("files", "xarray").coders.CFDatetimeCoder(False).decode(coordinate.variable))
    except (ValueError, OverflowError, ImportError):  # a model's own calendar
        return np.asarray(coordinate)


def read_chunked(kind: str, path: str, name: str, options: ReadOptions) -> Dataset:
    """`kind` is xarray's name for the format: "zarr", "h5netcdf" or "scipy"."""
    with _entries(kind, path) as entries:
        shapes = {key: tuple(entry.array.shape) if _is_data(key, entry) else () for key, entry in entries.items()}
        variables = []
        for key in choose_variables(shapes, name, options):
            entry = entries[key]
            check_size(entry.array.shape[:1] or [1], name)
            _check_is_stored(kind, entry, f"{path}/{key}", f"{name}: {key or 'the array'}")
            stored = _Stored(kind, path, name, key, entry)
            variables.append(Variable(key, stored, entry.dims, stored.coordinates(entry.dims) if entry.dims else {}))
    return array_dataset(variables, name, options)


def _is_data(key: str, entry: _Entry) -> bool:
    is_coordinate = entry.dims == (key.rpartition("/")[2],) or re.search(r"_(bnds|bounds)$", key)
    return np.dtype(entry.array.dtype).kind in "biuf" and not is_coordinate


def _check_is_stored(kind: str, entry: _Entry, path: str, name: str) -> None:
    """A chunk that was never written reads as a fill value, so a tiny file can claim any size."""
    array = entry.array
    if kind == "scipy" or math.prod(array.shape) * np.dtype(array.dtype).itemsize <= _MOST_BYTES_UNCHECKED:
        return
    if entry.chunks is None:
        share = array.is_virtual or bool(array.external) or array.id.get_storage_size() / array.nbytes
    else:
        unit = getattr(array, "shards", None) or entry.chunks
        claimed = math.prod(-(-length // step) for length, step in zip(array.shape, unit, strict=True))
        share = (_stored_chunks(path) if kind == "zarr" else array.id.get_num_chunks()) / claimed
    if share < _LEAST_SHARE_STORED:
        raise InputError(f"{name} claims the shape {tuple(array.shape)}, but holds less than 1% of it")


def _stored_chunks(path: str) -> int:
    """From a listing. Zarr's own count goes through every chunk that is claimed."""
    system, folder = file_system(path)
    return sum(file[-1].isdecimal() for file in system.find(folder))
