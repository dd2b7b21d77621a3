"""The circle of directions round a query, cut as in kernels/halfspace/angles.cu."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant, real_constant
from gpudepth.inputs.coordinates import Coordinates

ARCS = 64
ARC_CELLS = 1024
"""The cells from which the arcs' lower bounds are taken."""

_CUT_OFFSET = real_constant("kCutOffset") / 2 ** constant("kTurnBits")


def arc_of(points: Floats, queries: Floats, coordinates: Coordinates, arcs: int) -> Integers:
    """Returns the arc in which each point lies as seen from each query, or -1 if rounding could change it.

    Both are in working coordinates, and are broadcast against each other.
    """
    (a, b), (c, d) = coordinates.plane_view
    with np.errstate(all="ignore"):
        dx, dy = (points - queries).T
        x, y = a * dx + b * dy, c * dx + d * dy
        length = np.abs(x) + np.abs(y)
        place = ((2 - np.copysign(1 + x / length, y)) / 4 + _CUT_OFFSET) * arcs
        error = 2.0**-46 * arcs * ((np.abs(points) + np.abs(queries)).sum(axis=-1) + 2.0**-900) / length
        is_sure = np.floor(place - error) == np.floor(place + error)
    return np.where(is_sure, np.where(is_sure, place, 0).astype(np.int64) % arcs, -1)
