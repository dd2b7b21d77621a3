"""Zarr, NetCDF and HDF5. Every array is read as it is stored, and then goes through the one decoder."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError, from_extra
from gpudepth.files.arrays import Variable, array_dataset, choose_variables
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.decoding import Decoding, decoded_labels
from gpudepth.files.hdf5 import open_hdf5
from gpudepth.files.lazy import Box, LazyArray, Transposed, Values, row_spans
from gpudepth.files.places import absolute, is_url, open_file
from gpudepth.files.store import Store, StoredArray
from gpudepth.files.zarr_store import ZarrStore
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.limits import check_expansion, check_size

Format = Literal["zarr", "hdf5", "classic netcdf", "matlab"]

_LEAST_SHARE_STORED = 0.01
_MOST_BYTES_UNCHECKED = 2**26
_MOST_LABELS = 2**24
_CELLS_A_SCAN = 2**22


class _ClassicStore:
    def __init__(self, dataset: Any) -> None:
        self._variables = dataset.variables

    def names(self) -> list[str]:
        return list(self._variables)

    def array(self, name: str) -> StoredArray | None:
        variable = self._variables.get(name)
        return None if variable is None else StoredArray(variable, variable.dims, variable.attrs, is_netcdf=True)


@contextmanager
def _open(kind: Format, path: str) -> Iterator[Store]:
    if kind == "zarr":
        yield ZarrStore(path)
    elif kind in ("hdf5", "matlab"):
        with open_hdf5(path) as store:
            yield store
    else:
        source = open_file(path) if is_url(path) else path
        options = {"engine": "scipy", "cache": False, "decode_cf": False, "create_default_indexes": False}
        with from_extra("files", "xarray").open_dataset(source, **options) as dataset:
            yield _ClassicStore(dataset)


class _Decoded(LazyArray):
    def __init__(self, kind: Format, path: str, name: str, key: str, array: StoredArray) -> None:
        self._kind, self._path, self.name, self._key = kind, absolute(path), name, key
        self.shape, self.chunks = tuple(array.raw.shape), tuple(array.chunks or [1] * len(array.raw.shape))
        self.dtype = stored_type = np.dtype(array.raw.dtype).newbyteorder("=")
        self.decoding = Decoding({}, (), (None, None))
        if stored_type.kind not in "iuf":
            return
        self.decoding = Decoding.of(stored_type, array.attributes, array.own_fill, array.is_netcdf)
        self.dtype = self.decoding.decoded(np.zeros(1, stored_type)).dtype.newbyteorder("=")
        if stored_type.kind != "f" and stored_type.itemsize == 8 and self.dtype.kind == "f" and self.shape:
            self.dtype = self.dtype if self.decoding.is_packed else self._type_for_long_integers(array.raw)

    def _type_for_long_integers(self, raw: Any) -> np.dtype[Any]:
        """A type that holds NaN, and every value too. Only a pass over the values can tell."""
        blocks = (np.asarray(raw[span]) for span in row_spans(self, _CELLS_A_SCAN))
        is_long = any(exceeds_float64(block[~np.isnan(self.decoding.decoded(block))]) for block in blocks)
        return np.dtype(np.longdouble if is_long else np.float64)

    @cached_property
    def handle(self) -> Any:
        """A Zarr array holds no file open, so it is kept."""
        return self._raw(ZarrStore(self._path))

    def _raw(self, store: Store) -> Any:
        if (array := store.array(self._key)) is None:
            raise FileNotFoundError
        return array.raw

    def read(self, box: Box) -> NDArray[Any]:
        if self._kind == "zarr":
            stored = np.asarray(self.handle[box])
        else:
            with _open(self._kind, self._path) as store:
                stored = np.array(self._raw(store)[box], copy=self._kind != "hdf5" or None)
        values = self.decoding.decoded(stored)
        is_long = self.dtype.itemsize > values.dtype.itemsize
        return np.where(np.isnan(values), np.nan, stored.astype(self.dtype)) if is_long else values


def read_chunked(kind: Format, path: str, name: str, options: ReadOptions) -> Dataset:
    with _open(kind, path) as store:
        keys = [*store.names(), *(options.variables or ())]  # a link is followed only if it is named
        arrays = {key: array for key in keys if (array := store.array(key))}
        shapes = {key: tuple(array.raw.shape) if _is_data(key, array, arrays) else () for key, array in arrays.items()}
        if kind == "matlab":
            shapes = {key: tuple(n for n in shape if n > 1) * (key[0] != "#") for key, shape in shapes.items()}
        variables = []
        for key in choose_variables(shapes, name, options):
            array = arrays[key]
            check_size(array.raw.shape[:1] or [1], name)
            _check_is_stored(array, f"{name}: {key}", options)
            values = _Decoded(kind, path, name, key, array)
            _check_sources(array, values.decoding, f"{name}: {key}")
            if kind == "matlab":  # which stores the axes in reverse
                variables.append(Variable(key, _as_matlab_shows(values)))
            else:
                labels = _coordinates(store, key, array, name), _auxiliary(key, array, arrays)
                variables.append(Variable(key, values, array.dims, *labels))
    return array_dataset(variables, name, options)


def _is_data(key: str, array: StoredArray, arrays: dict[str, StoredArray]) -> bool:
    is_coordinate = array.dims == (key.rpartition("/")[2],) or re.search(r"_(bnds|bounds)$", key)
    is_auxiliary = len(array.dims) > 1 and any(key.rpartition("/")[2] in _named_by(other) for other in arrays.values())
    is_text = _text_of(array.attributes.get("MATLAB_class", "")) == "char"
    return (
        np.dtype(array.raw.dtype).kind in "biuf"
        and not (is_auxiliary or is_text)
        and (len(arrays) == 1 or not is_coordinate)
    )


def _coordinates(store: Store, key: str, array: StoredArray, name: str) -> dict[str, NDArray[Any]]:
    """The labels along each dimension: the array of its name in the same group, or in the nearest one above."""
    groups, by_dimension = key.split("/")[:-1], {}
    for dim, length in zip(array.dims, array.raw.shape, strict=False):
        candidates = (store.array("/".join([*groups[:depth], dim])) for depth in range(len(groups), -1, -1))
        coordinate = next(filter(None, candidates), None)
        if coordinate is None or length > _MOST_LABELS or math.prod(coordinate.raw.shape) > 16 * _MOST_LABELS:
            continue
        labels = decoded_labels(np.array(coordinate.raw[...]), coordinate.attributes)
        # Along an unlimited dimension of NetCDF, a variable may have been written less far than its coordinate.
        if labels.ndim == 1 and (len(labels) == length or (array.is_netcdf and len(labels) > length)):
            by_dimension[dim] = labels[:length]
        elif labels.ndim == 1 and not array.is_netcdf:
            raise InputError(f"{name}: {key!r} has {length:,} values along {dim!r}, which has {len(labels):,} labels")
    return by_dimension


def _text_of(attribute: object) -> str:
    return attribute.decode(errors="replace") if isinstance(attribute, bytes) else str(attribute)


def _named_by(array: StoredArray) -> list[str]:
    """Its auxiliary coordinates."""
    return _text_of(array.attributes.get("coordinates", "")).split()


def _auxiliary(key: str, array: StoredArray, arrays: dict[str, StoredArray]) -> dict[str, tuple[str, NDArray[Any]]]:
    """Those of its auxiliary coordinates that name or date things, as opposed to placing them."""
    group, lengths = key[: key.rfind("/") + 1], dict(zip(array.dims, array.raw.shape, strict=False))
    found: dict[str, tuple[str, NDArray[Any]]] = {}
    for other_key, other in arrays.items():
        name, dim, is_id = other_key.removeprefix(group), (*other.dims, "")[0], "cf_role" in other.attributes
        is_small = dim in lengths and other.raw.shape[0] == lengths[dim] <= _MOST_LABELS
        is_list = len(other.dims) == 1 or (len(other.dims) == 2 and other.raw.dtype == "S1")
        if (name in _named_by(array) or is_id) and name != dim and is_small and is_list:
            labels = decoded_labels(np.array(other.raw[...]), other.attributes)
            found |= {name: (dim, labels)} if is_id or labels.dtype.kind not in "biuf" else {}
    return found


def _as_matlab_shows(values: LazyArray) -> Values:
    """A vector is a matrix there."""
    is_vector = values.ndim == 2 and 1 in values.shape
    return values[:].ravel() if is_vector else Transposed(values, range(values.ndim)[::-1])


def _check_is_stored(array: StoredArray, name: str, options: ReadOptions) -> None:
    """A chunk that was never written reads as a fill value, so a tiny file can claim any size."""
    size = math.prod(array.raw.shape) * np.dtype(array.raw.dtype).itemsize
    if array.extent is None or size <= _MOST_BYTES_UNCHECKED:
        return
    share, stored_bytes = array.extent()
    if share < _LEAST_SHARE_STORED:
        raise InputError(f"{name} claims the shape {tuple(array.raw.shape)}, but holds less than 1% of it")
    if not options.is_lazy:
        check_expansion(size, stored_bytes, name, "use gpudepth batch")


def _check_sources(array: StoredArray, decoding: Decoding, name: str) -> None:
    """What a virtual data set lacks reads as its fill value, which must not pass for data."""
    if array.lost_sources and (lost := array.lost_sources()):
        fill = np.full(1, array.own_fill or 0, array.raw.dtype)
        if not np.isnan(decoding.decoded(fill)).any():
            raise InputError(f"{name} is a virtual data set, and its source {lost[0]} is not found on a local disk")
