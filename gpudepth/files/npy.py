"""NumPy's .npy and .npz files, which are never unpickled, and MATLAB's files up to version 7."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.arrays import array_dataset, choose_variables
from gpudepth.files.dataset import Dataset, ReadOptions, Variable
from gpudepth.files.flat import BYTES_A_READ, TOO_SHORT, FlatArray
from gpudepth.files.lazy import Values, arranged
from gpudepth.files.places import is_url, located, reading
from gpudepth.files.spool import spooled
from gpudepth.inputs.limits import check_expansion, check_size

_FAULT = "not a usable .npy file of numbers: "


def read_npy(file: IO[bytes], path: str | None, name: str, options: ReadOptions) -> Dataset:
    """Reads a .npy file. `path` is that of `file`, if it can be opened again."""
    return array_dataset([Variable("", _values(file, path, name, options))], name, options)


def read_npz(archive: zipfile.ZipFile, name: str, options: ReadOptions) -> Dataset:
    shapes, variables = {}, []
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                shape, _, dtype = _header(file, name)
            shapes[member.removesuffix(".npy")] = shape if dtype.kind in "biuf" else ()
    for key in choose_variables(shapes, name, options):
        with archive.open(f"{key}.npy") as file:
            variables.append(Variable(key, _values(file, None, name, options)))
    return array_dataset(variables, name, options)


def _header(file: IO[bytes], name: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Returns the shape, whether the order is Fortran's, and the type."""
    with reading(name, _FAULT):
        is_old = np.lib.format.read_magic(file) == (1, 0)
        return np.lib.format.read_array_header_1_0(file) if is_old else np.lib.format.read_array_header_2_0(file)


def _values(file: IO[bytes], path: str | None, name: str, options: ReadOptions) -> Values:
    """Returns the array. Unlike `numpy.load`, it takes no more room than the file really fills."""
    shape, is_reversed, dtype = _header(file, name)
    if dtype.kind not in "biuf":
        held = "Python objects, which are never unpickled" if dtype.hasobject else dtype
        raise InputError(f"{name}: the array holds {held}, not real numbers")
    if min(shape, default=0) <= 0:
        raise InputError(f"{name}: the array has shape {shape}, and so no rows")
    check_size(shape, name, are_curves=options.are_curves)
    stored_shape = shape[::-1] if is_reversed else shape
    values: Values
    with reading(name, _FAULT):
        if path is None:
            values = spooled(_blocks(file, math.prod(shape), dtype)).reshape(stored_shape)
        else:
            values = FlatArray(located(path), offset := file.tell(), stored_shape, dtype, path)
            values.check_fits(file.seek(0, 2))
            if not options.is_lazy and not is_url(path):
                values = np.memmap(path, dtype, "r", offset, stored_shape)
    return arranged(values, range(len(shape))[::-1]) if is_reversed else values


def _blocks(file: IO[bytes], count: int, dtype: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    """Yields the next `count` values of a stream."""
    for start in range(0, count * dtype.itemsize, BYTES_A_READ):
        wanted = min(BYTES_A_READ, count * dtype.itemsize - start)
        if len(content := file.read(wanted)) < wanted:
            raise ValueError(TOO_SHORT)
        yield np.frombuffer(content, dtype)


def read_matlab(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    """Reads a MATLAB file, in which a field of a structure is named as in "results.spectra"."""
    from scipy.io import loadmat, whosmat

    wanted = [key.partition(".")[0] for key in options.variables or ()]
    listed = {key: shape for key, shape, _ in whosmat(file)}
    wanted = wanted if wanted and set(wanted) <= listed.keys() else list(listed)
    check_expansion(sum(8 * math.prod(listed[key]) for key in wanted), file.seek(0, 2), name, "save it with -v7.3")
    file.seek(0)
    arrays = dict(_arrays(loadmat(file, variable_names=wanted, simplify_cells=True), ""))
    shapes = {key: array.shape if array.dtype.kind in "biuf" else () for key, array in arrays.items()}
    return array_dataset([Variable(key, arrays[key]) for key in choose_variables(shapes, name, options)], name, options)


def _arrays(fields: Mapping[str, object], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for key, value in fields.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{key}.")
        elif isinstance(value, np.ndarray):
            yield prefix + key, value
