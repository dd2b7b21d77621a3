"""The shear under which a planar sample is round, however thin it is. It only sets the speed."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates

_BULK = 0.9  # the share of the rows that a spread spans
_THINNEST = 2.0**-50


def sheared_view(coordinates: Coordinates, ratios: Floats) -> tuple[Floats, Floats]:
    """Returns the centre and the view of kernels/planar/frames.cuh, for points in working units times `ratios`."""
    rows = np.clip(coordinates.subsample, -1e100, 1e100) * ratios
    x, y = rows[np.argsort(rows[:, 0])].T
    half = len(x) // 2
    run, rise = x[len(x) - half :] - x[:half], y[len(x) - half :] - y[:half]
    is_apart = run > 1e-100
    shear = float(np.median(rise[is_apart] / run[is_apart])) if is_apart.any() else 0.0
    height = float(np.median(y - shear * x))
    thickness = max(_spread(y - shear * x - height), _THINNEST * _spread(y))
    centre = coordinates.centre * coordinates.scale * ratios + [0, height]
    return centre, np.array([2 / _spread(x), shear, 2 / thickness])


def _spread(offsets: Floats) -> float:
    """Returns the size that most of the offsets that are not 0 stay within."""
    sizes = np.abs(offsets[np.abs(offsets) > 1e-290])
    return float(np.quantile(sizes, _BULK)) if len(sizes) else 1.0
