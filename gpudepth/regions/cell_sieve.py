"""Settles most of many points against a convex polygon by one look-up each, in a grid of cells over it."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.inputs.table import Table

OUTSIDE, INSIDE, IN_DOUBT = range(3)
_CELLS = 512  # along each axis
_MARGIN = 4  # cells on each side of the polygon
_CELLS_A_TILE = 2**15


def sifted(corners: Floats, points: Table) -> NDArray[np.uint8] | None:
    """Returns where each point lies, or None if some are not finite or a cell would be within rounding of the next.

    Points within a cell of the boundary are left in doubt.
    """
    with np.errstate(all="ignore"):
        step = np.ptp(corners, axis=0) / (_CELLS - 2 * _MARGIN)
        origin, gains = corners.min(axis=0) - _MARGIN * step, 1 / step
        rounding = (2.0**-20 if points.is_single else 2.0**-44) * np.abs(corners).max(axis=0) + 1e-37
        if not (np.isfinite(origin) & (rounding < step) & (step < 1e300)).all():
            return None
        table, places = _cells((corners - origin) * gains).ravel(), np.empty(len(points), np.uint8)
        for span in points.spans(_CELLS_A_TILE):
            if not np.isfinite(values := points.rows(span).host_floats()).all():
                return None
            x, y = (((values[:, k] - origin[k]) * gains[k]).clip(0, _CELLS - 1).astype(np.int32) for k in range(2))
            places[span] = table.take(x * _CELLS + y)
    return places


def _cells(corners: Floats) -> NDArray[np.uint8]:
    """Returns the grid, by x and then y, for corners in units of cells."""
    closed = np.vstack([corners, corners[:1]])
    lengths = np.concatenate([[0], np.abs(np.diff(closed, axis=0)).max(axis=1).cumsum()])
    steps = np.arange(0, lengths[-1], 0.5)
    x, y = (np.interp(steps, lengths, closed[:, k]).astype(np.int64) for k in range(2))
    lowest, highest = np.full(_CELLS, _CELLS), np.full(_CELLS, -1)
    np.minimum.at(lowest, x, y)
    np.maximum.at(highest, x, y)
    each = np.arange(_CELLS)
    cells = ((lowest[:, None] < each) & (each < highest[:, None])).astype(np.uint8)
    across, up = np.mgrid[-1:2, -1:2].reshape(2, -1, 1)
    cells[x + across, y + up] = IN_DOUBT
    return cells
