"""MATLAB's files up to version 7, through SciPy. Those of version 7.3 are HDF5."""

import math
from collections.abc import Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.files.arrays import Variable, array_dataset, choose_variables
from gpudepth.files.dataset import Dataset, ReadOptions
from gpudepth.inputs.limits import check_expansion


def read_matlab(file: IO[bytes], name: str, options: ReadOptions) -> Dataset:
    """A field of a structure is named as in "results.spectra"."""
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
