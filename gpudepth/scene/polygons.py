"""Which points lie in a polygon that was drawn, in floating point."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.extent import is_in_view


def rows_inside(points: Floats, outline: Floats) -> Integers:
    """In rising order, by the even-odd rule. Each edge visits only the points that are level with it."""
    if len(outline) < 3:
        return np.empty(0, np.int64)
    (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
    rows = np.flatnonzero(is_in_view(points, (left, right, bottom, top)))
    rows = rows[np.argsort(points[rows, 1])]
    x, y, is_inside = points[rows, 0], points[rows, 1], np.zeros(len(rows), bool)
    for (x0, y0), (x1, y1) in zip(outline.tolist(), np.roll(outline, -1, axis=0).tolist(), strict=True):
        if y0 != y1:
            level = slice(*np.searchsorted(y, sorted((y0, y1))))
            is_inside[level] ^= x[level] < x0 + (y[level] - y0) / (y1 - y0) * (x1 - x0)
    return np.sort(rows[is_inside])
