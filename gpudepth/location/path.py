"""An order of points in which each is near the one before."""

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask


def along_a_path(points: Floats) -> tuple[Integers, Mask]:
    """Returns an order of points of a size near 1, and whether each point in it differs from the one before.

    The path runs along the last column, through strips of the others. Equal points follow each other.
    """
    m, d = points.shape
    if not points.size:
        return np.arange(m), np.arange(m) == 0
    strips = np.floor(np.arctan(points[:, :-1]) * m ** (1 / d) / np.pi)
    order = np.lexsort([*points.T, *strips.T])
    ordered = points[order]
    return order, np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
