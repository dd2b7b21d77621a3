"""The twin of `project` in kernels/projection.cuh, equal to it bit for bit."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import relative_tolerance
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.table import Table

_TILE_CELLS = 2**18


def working_columns(numbers: Numbers, frame: Frame) -> tuple[Floats, Floats]:
    """The data (d, n) and the queries (d, m) in working coordinates."""

    def columns(table: Table) -> Floats:
        result = np.empty((table.width, len(table)))
        for span in table.spans(_TILE_CELLS):
            result[:, span] = frame.rows(table.rows(span)).T
        return result

    data = columns(numbers.data)
    return data, data if numbers.points is None else columns(numbers.points)


def project(columns: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Each row's projection, and its tolerance. Several directions are (d, k, 1), and one for each row is (d, n)."""
    values, sizes = np.zeros((2, *direction.shape[1:-1], columns.shape[1]))
    for column, factor in zip(columns, direction, strict=True):
        terms = column * factor
        values += terms
        sizes += np.abs(terms)
    return values, (sizes + 2.0**-960) * relative_tolerance(len(columns))
