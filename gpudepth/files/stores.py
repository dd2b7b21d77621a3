"""Zarr, NetCDF and HDF5. Every array is read as it is stored, and then goes through the one decoder."""

import re
import warnings
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Literal

import numpy as np

from gpudepth.errors import from_extra
from gpudepth.files import native
from gpudepth.files.arrays import array_dataset, choose_variables, names_or_dates
from gpudepth.files.classic import open_classic
from gpudepth.files.dataset import Dataset, ReadOptions, Variable, as_texts
from gpudepth.files.decoding import Decoding
from gpudepth.files.lazy import LazyArray, Mapped, arranged, row_spans
from gpudepth.files.places import absolute, is_url, located, open_file, storage_options
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.limits import check_size
from gpudepth.inputs.storable import Coordinate

Format = Literal["zarr", "hdf5", "classic netcdf", "matlab"]

_DECODERS = ("mask_and_scale", "decode_times", "decode_timedelta", "decode_coords", "concat_characters")
_AS_STORED = dict.fromkeys([*_DECODERS, "cache", "create_default_indexes"], False)


def read_store(kind: Format, path: str, name: str, options: ReadOptions) -> Dataset:
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):  # of how xarray decodes a coordinate
        store = _Store(kind, absolute(path), name, options, stack)
        variables = [store.variable(key) for key in choose_variables(store.shapes(), name, options)]
    return array_dataset(variables, name, options)


class _Store:
    """An open store. xarray describes its arrays, unless their dimensions have no names."""

    def __init__(self, kind: Format, path: str, name: str, options: ReadOptions, stack: ExitStack) -> None:
        self.kind, self.path, self.name, self.options = kind, path, name, options
        groups: dict[str, Any] = {}
        self.native: dict[str, Any] = {}
        """The arrays of h5py or zarr, by their paths."""
        if kind == "classic netcdf":
            groups[""], self.classic = open_classic(located(path), name)
        elif kind == "zarr":
            self.path, self.native = native.zarr_arrays(path)
        else:
            root = stack.enter_context(native.open_hdf5(open_file(path) if is_url(path) else path))
            self.native = native.hdf5_arrays(root, list(options.variables or ()))
        if native.have_dimensions(self.native.values()):
            groups = {at.strip("/"): stack.enter_context(group) for at, group in _groups(kind, self.path).items()}
        for key in sorted(_by_path(groups, "coords").keys() & self.native.keys()):
            native.check_is_stored(self.native[key], f"{self.path}/{key}", f"{name}: {key}", is_lazy=False)
        self.groups = {at: _decoded(group) for at, group in groups.items()}
        """xarray's groups, with their coordinates decoded."""
        described = _by_path(groups, "variables")
        self.arrays = {key: described[key] for key in described if key in (self.native or described)} or self.native
        """Each array with its attributes as they are stored."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Returns the shape of each array, or () for one that holds no data."""
        measured = _by_path(self.groups, "data_vars") or self.arrays
        return {key: _shape(key, self.arrays[key], self.kind) if key in measured else () for key in sorted(self.arrays)}

    def variable(self, key: str) -> Variable:
        """Returns an array's decoded values, with its dimensions, coordinates and units."""
        array, values = self.arrays[key], self._values(key)
        if self.kind == "matlab":  # which stores the axes in reverse, and a vector as a matrix
            axes = [k for k, length in enumerate(array.shape) if length > 1 or len(array.shape) > 2]
            return Variable(key, arranged(values, axes[::-1]))
        units = {key: as_texts(np.ravel(array.attrs.get("units", "")))[0]}
        if not self.groups:
            is_zarr = self.kind == "zarr"
            dims = array.metadata.to_dict().get("dimension_names") if is_zarr else [own.label for own in array.dims]
            return Variable(key, values, tuple(dims) if dims and all(dims) else (), units=units)
        dims, coordinates = tuple(map(str, array.dims)), self._coordinates(key)
        units |= {name: str(own.attrs.get("units", "")) for name, own in coordinates.items() if name in dims}
        wanted = {
            name: Coordinate.of(own)
            for name, own in coordinates.items()
            if own.ndim < 2 or self.options.reads_grid_coordinates or names_or_dates(name, own.dtype, own.attrs)
        }
        return Variable(key, values, dims, wanted, dict(array.attrs), units)

    def _coordinates(self, key: str) -> dict[str, Any]:
        """Returns an array's coordinates, from its own group and from those round it. They are not yet read."""
        array, group = self.arrays[key], self.groups[key.rpartition("/")[0]]
        coordinates: dict[str, Any] = {}
        for at in sorted((at for at in self.groups if key.startswith(f"{at}/".lstrip("/"))), key=len):
            coordinates |= {name: own for name, own in self.groups[at].coords.items() if {*own.dims} <= {*array.dims}}
        coordinates |= {name: own for name, own in group.data_vars.items() if "cf_role" in own.attrs}
        if (mapping := str(array.attrs.get("grid_mapping"))) in group.data_vars and not group[mapping].dims:
            coordinates[mapping] = group[mapping]
        return coordinates

    def _values(self, key: str) -> LazyArray:
        """Returns an array's decoded values. One that lacks a part, which would read as a number, is refused."""
        array, own = self.arrays[key], self.native.get(key)
        path, title = f"{self.path}/{key}", f"{self.name}: {key}"
        if own is None:
            stored, fill = self.classic[key], None
        else:
            native.check_is_stored(own, path, title, self.options.is_lazy)
            if self.kind == "zarr":
                stored, fill = native.ZarrArray(path, own, self.name), own.fill_value
            else:
                stored, fill = native.hdf5_array(located(self.path), key, own, array.shape, self.name), own.fillvalue
        decoding = Decoding.of(stored.dtype, array.attrs, fill, is_netcdf=bool(self.groups) and self.kind != "zarr")
        unwritten = float(decoding.decoded(np.full(1, fill or 0, stored.dtype))[0])
        if not np.isnan(unwritten):
            native.check_sources(own, self.path, title)
            is_settled = "none" in self.options.missing or f"{unwritten:g}" in self.options.missing
            if self.kind == "zarr" and stored.dtype.kind != "b" and not is_settled:
                native.check_has_every_chunk(own, path, title, unwritten)
        return Mapped(stored, decoding.in_type, _decoded_type(stored, decoding), self.name)


def _groups(kind: Format, path: str) -> dict[str, Any]:
    """Returns xarray's view of each group by its path, with nothing decoded. A lone Zarr array has none."""
    open_groups = partial(from_extra("files", "xarray").open_groups, **_AS_STORED)
    if kind != "zarr":
        return dict(open_groups(open_file(path) if is_url(path) else path, engine="h5netcdf", phony_dims="sort"))
    with suppress(FileNotFoundError):
        return dict(open_groups(path, engine="zarr", consolidated=False, storage_options=storage_options(path)))
    return {}


def _by_path(groups: dict[str, Any], kind: Literal["variables", "coords", "data_vars"]) -> dict[str, Any]:
    """Returns the arrays of that kind in all the groups."""
    return {f"{at}/{key}".lstrip("/"): own.variables[key] for at, own in groups.items() for key in getattr(own, kind)}


def _decoded(group: Any) -> Any:
    """Returns a group with its coordinates as text, numbers or dates, which are cftime's in a model's own calendar."""
    xarray = from_extra("files", "xarray")
    try:
        return xarray.decode_cf(group.copy(), decode_timedelta=False)
    except (ValueError, OverflowError):  # such as "months since", which is no length of time
        return xarray.decode_cf(group.copy(), decode_times=False)


def _shape(key: str, array: Any, kind: Format) -> tuple[int, ...]:
    """Returns the shape of an array of data, or () for text, bounds and MATLAB's own records."""
    is_text = np.dtype(array.dtype).kind not in "biuf" or array.attrs.get("MATLAB_class") == b"char"
    if is_text or key.startswith("#") or re.search(r"_(bnds|bounds)$", key):
        return ()
    return tuple(length for length in array.shape if length > 1 or kind != "matlab")


def _decoded_type(stored: LazyArray, decoding: Decoding) -> np.dtype[Any]:
    """Returns a type that holds NaN and every value. For 64-bit integers only a pass over the values can tell."""
    check_size(stored.shape[:1] or [1], stored.name)
    dtype = decoding.decoded(np.zeros(1, stored.dtype)).dtype.newbyteorder("=")
    if stored.dtype.kind not in "iu" or stored.dtype.itemsize < 8 or dtype.kind != "f" or decoding.is_packed:
        return dtype
    blocks = (stored[span] for span in row_spans(stored, 2**22))
    is_long = any(exceeds_float64(block[~np.isnan(decoding.decoded(block))]) for block in blocks)
    return np.dtype(np.longdouble if is_long else np.float64)
