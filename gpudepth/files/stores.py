"""Zarr, NetCDF and HDF5. Every array is read as it is stored, and then goes through the one decoder."""

import re
import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box
from gpudepth.errors import from_extra
from gpudepth.files import native
from gpudepth.files.arrays import Variable, array_dataset, as_texts, choose_variables, names_or_dates
from gpudepth.files.chunked import ZarrArray, hdf5_array
from gpudepth.files.classic import open_classic
from gpudepth.files.dataset import Dataset, ReadOptions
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
    path, arrays, groups, variables = absolute(path), dict[str, Any](), dict[str, Any](), []
    classic = dict[str, LazyArray]()
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):  # of how xarray decodes a coordinate
        if kind == "zarr":
            path, arrays = native.zarr_arrays(path)
        elif kind == "classic netcdf":
            groups[""], classic = open_classic(located(path), name)
        else:
            arrays = native.hdf5_arrays(stack.enter_context(native.open_hdf5(path)), list(options.variables or ()))
        if native.have_dimensions(arrays.values()):
            groups = _groups(kind, path, stack)
        for key in (f"{at}/{dim}".lstrip("/") for at, group in groups.items() for dim in group.coords):
            native.check_is_stored(arrays.get(key), path, key, name, is_lazy=False)
        decoded = {at: _decoded(group) for at, group in groups.items()}
        found = {f"{at}/{key}".lstrip("/"): group[key] for at, group in groups.items() for key in group.variables}
        found = {key: array for key, array in found.items() if key in arrays or not arrays} or arrays
        measured = {f"{at}/{key}".lstrip("/") for at, group in decoded.items() for key in group.data_vars} or found
        shapes = {key: _shape(key, found[key], kind) if key in measured else () for key in sorted(found)}
        for key in choose_variables(shapes, name, options):
            array, own = found[key], arrays.get(key)
            native.check_is_stored(own, path, key, name, options.is_lazy)
            stored = classic[key] if classic else _as_stored(kind, path, key, array, own, name)
            fill = getattr(own, "fill_value" if kind == "zarr" else "fillvalue", None)
            decoding = Decoding.of(stored.dtype, array.attrs, fill, is_netcdf=bool(groups) and kind != "zarr")
            unwritten = float(decoding.decoded(np.full(1, fill or 0, stored.dtype))[0])
            if not np.isnan(unwritten):
                native.check_sources(own, path, f"{name}: {key}")
                if kind == "zarr" and stored.dtype.kind != "b" and not _is_settled(unwritten, options):
                    native.check_has_every_chunk(own, f"{path}/{key}", f"{name}: {key}", unwritten)
            variable = Variable(key, Mapped(stored, decoding.in_type, _decoded_type(stored, decoding), name))
            variables.append(_described(variable, kind, array, decoded, options))
    return array_dataset(variables, name, options)


def _is_settled(value: float, options: ReadOptions) -> bool:
    """Returns whether --missing says if that value was measured."""
    return "none" in options.missing or f"{value:g}" in options.missing


def _as_stored(kind: Format, path: str, key: str, array: Any, own: Any, name: str) -> LazyArray:
    """Returns the stored values of `array`, which may be xarray's. `own` is the same array in h5py or zarr."""
    if kind == "zarr":
        return ZarrArray(f"{path}/{key}", own, name)
    if own is None or own.shape != array.shape:
        return _Padded(path, key, array, name)
    return hdf5_array(path, key, own, name)


class _Padded(LazyArray):
    """A variable of NetCDF that is shorter in its file than its dimensions are. xarray fills in the rest."""

    def __init__(self, path: str, key: str, array: Any, name: str) -> None:
        self._path, self._key, self.name, self.is_remote = path, key, name, is_url(path)
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype).newbyteorder("=")
        self.chunks = (1,) * len(self.shape)

    def read(self, box: Box) -> NDArray[Any]:
        with ExitStack() as stack:
            at, _, key = self._key.rpartition("/")
            return np.array(_groups("hdf5", self._path, stack)[at][key][box])


def _groups(kind: Format, path: str, stack: ExitStack) -> dict[str, Any]:
    """Returns xarray's view of each group by its path, with nothing decoded. A lone Zarr array has none."""
    xarray, groups = from_extra("files", "xarray"), {}
    if kind == "hdf5":
        source = stack.enter_context(open_file(path)) if is_url(path) else path
        groups = xarray.open_groups(source, engine="h5netcdf", phony_dims="sort", **_AS_STORED)
    else:
        with suppress(FileNotFoundError):
            options = {"consolidated": False, "storage_options": storage_options(path)}
            groups = xarray.open_groups(path, engine="zarr", **options, **_AS_STORED)
    return {at.strip("/"): stack.enter_context(group) for at, group in groups.items()}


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


def _described(variable: Variable, kind: Format, array: Any, groups: dict[str, Any], options: ReadOptions) -> Variable:
    """Returns the variable with its dimensions, coordinates and units."""
    if kind == "matlab":  # which stores the axes in reverse, and a vector as a matrix
        axes = [k for k, length in enumerate(array.shape) if length > 1 or len(array.shape) > 2]
        return replace(variable, values=arranged(variable.values, axes[::-1]))
    units = {variable.name: as_texts(np.ravel(array.attrs.get("units", "")))[0]}
    if not groups:
        dims = array.metadata.to_dict().get("dimension_names") if kind == "zarr" else [own.label for own in array.dims]
        return replace(variable, dims=tuple(dims) if dims and all(dims) else (), units=units)
    group, dims = groups[variable.name.rpartition("/")[0]], tuple(map(str, array.dims))
    coordinates: dict[str, Any] = {}
    for at in sorted((at for at in groups if variable.name.startswith(f"{at}/".lstrip("/"))), key=len):
        coordinates |= {key: own for key, own in groups[at].coords.items() if {*own.dims} <= {*dims}}
    coordinates |= {key: own for key, own in group.data_vars.items() if "cf_role" in own.attrs}
    if (mapping := str(array.attrs.get("grid_mapping"))) in group.data_vars and not group[mapping].dims:
        coordinates[mapping] = group[mapping]
    units |= {key: str(own.attrs.get("units", "")) for key, own in coordinates.items() if key in dims}
    wanted = {
        key: Coordinate.of(own)
        for key, own in coordinates.items()
        if own.ndim < 2 or options.reads_grid_coordinates or names_or_dates(key, own.dtype, own.attrs)
    }
    return replace(variable, dims=dims, coordinates=wanted, attributes=dict(array.attrs), units=units)
