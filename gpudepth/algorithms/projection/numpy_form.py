"""The NumPy form of `project` in kernels/projection/projection.cuh, which equals it bit for bit."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table

_TILE_CELLS = 2**18


def relative_tolerance(d: int) -> float:
    """Returns the relative error of a projection. The kernels' header derives it."""
    return 0.0 if d == 1 else 2.0**-52 * (d + 8)


def working_columns(checked: CheckedSample, coordinates: Coordinates) -> tuple[Floats, Floats]:
    """Returns the data (d, n) and the queries (d, m) in working coordinates."""

    def columns(table: Table) -> Floats:
        result = np.empty((table.width, len(table)))
        for span in table.spans(_TILE_CELLS):
            result[:, span] = coordinates.rows(table.rows(span)).T
        return result

    data = columns(checked.data)
    return data, data if checked.points is None else columns(checked.points)


def project(columns: Floats, direction: Floats) -> tuple[Floats, Floats]:
    """Returns each row's projection and tolerance. Several directions are (d, k, 1), and one for each row (d, n)."""
    values, sizes = np.zeros((2, *direction.shape[1:-1], columns.shape[1]))
    for column, factor in zip(columns, direction, strict=True):
        terms = column * factor
        values += terms
        sizes += np.abs(terms)
    return values, (sizes + 2.0**-960) * relative_tolerance(len(columns))
