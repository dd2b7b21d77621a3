"""NumPy's .npy and .npz files, which are never unpickled, and MATLAB's files up to version 7."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import InputError
from gpudepth.files.arrays import Variable, array_dataset, choose_variables
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.files.flat import FlatArray
from gpudepth.files.lazy import arranged
from gpudepth.files.places import is_url, located, reading
from gpudepth.files.spool import spooled
from gpudepth.inputs.limits import check_expansion, check_size

_BYTES_A_READ = 2**25
_FAULT = "not a usable .npy file of numbers: "
_SHORT = _FAULT + "it is shorter than its header says"


@dataclass(frozen=True)
class _Header:
    shape: tuple[int, ...]
    """As it is stored: reversed, for Fortran's order."""
    is_reversed: bool
    dtype: np.dtype[Any]

    @classmethod
    def read(cls, file: IO[bytes], name: str) -> "_Header":
        with reading(name, _FAULT):
            is_old = np.lib.format.read_magic(file) == (1, 0)
            read = np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0
            shape, is_reversed, dtype = read(file)
        if min(shape, default=0) < 0:
            raise InputError(f"{name}: {_FAULT}its shape is {shape}")
        return cls(shape[::-1] if is_reversed else shape, is_reversed, dtype)

    def check(self, name: str, options: ReadOptions) -> None:
        if self.dtype.kind not in "biuf":
            held = "Python objects, which are never unpickled" if self.dtype.hasobject else self.dtype
            raise InputError(f"{name}: the array holds {held}, not real numbers")
        if not self.shape or not self.nbytes:
            raise InputError(f"{name}: the array has shape {self.shape}, and so no rows")
        check_size(self.shape[::-1] if self.is_reversed else self.shape, name, are_curves=options.are_curves)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def read_npy(file: IO[bytes], path: str | None, name: str, options: ReadOptions) -> Dataset:
    """Reads a .npy file. `path` is that of `file`, if it can be opened again."""
    if path is None:
        return array_dataset([Variable("", _streamed(file, name, options))], name, options)
    header = _Header.read(file, name)
    header.check(name, options)
    offset = file.tell()
    if file.seek(0, 2) - offset < header.nbytes:
        raise InputError(f"{name}: {_SHORT}")
    if not options.is_lazy and not is_url(path):
        return array_dataset([Variable("", np.load(Path(path), mmap_mode="r", allow_pickle=False))], name, options)
    stored = FlatArray(located(path), offset, header.shape, header.dtype, path)
    values = arranged(stored, range(stored.ndim)[::-1]) if header.is_reversed else stored
    return array_dataset([Variable("", values)], name, options)


def read_npz(archive: zipfile.ZipFile, name: str, options: ReadOptions) -> Dataset:
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as file:
                header = _Header.read(file, name)
            shapes[member.removesuffix(".npy")] = header.shape if header.dtype.kind in "biuf" else ()
    variables = []
    for key in choose_variables(shapes, name, options):
        with archive.open(f"{key}.npy") as file:
            variables.append(Variable(key, _streamed(file, name, options)))
    return array_dataset(variables, name, options)


def _streamed(file: IO[bytes], name: str, options: ReadOptions) -> NDArray[Any]:
    """Returns the array, and takes no more room than the file really fills."""
    header = _Header.read(file, name)
    header.check(name, options)

    def blocks() -> Iterator[NDArray[Any]]:
        for start in range(0, header.nbytes, _BYTES_A_READ):
            if len(content := file.read(wanted := min(_BYTES_A_READ, header.nbytes - start))) < wanted:
                raise InputError(f"{name}: {_SHORT}")
            yield np.frombuffer(content, header.dtype)

    values = spooled(blocks()).reshape(header.shape)
    return values.T if header.is_reversed else values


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
