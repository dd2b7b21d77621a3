"""The shear under which a planar sample is round, however thin it is. It only sets the speed."""

from typing import TypeAlias

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates

View: TypeAlias = tuple[Floats, Floats]
"""The centre and the view of kernels/planar/frames.cuh."""

_BULK = 0.9  # the share of the rows that a spread spans
_THINNEST = 2.0**-50


def sheared_view(coordinates: Coordinates, ratios: Floats) -> View:
    """Returns the view for points in working units times `ratios`."""
    x, y = (np.clip(coordinates.subsample, -1e100, 1e100) * ratios).T
    shear, height = fitted_line(x, y)
    thickness = max(spread(y - shear * x - height), _THINNEST * spread(y))
    centre = coordinates.centre * coordinates.scale * ratios + [0, height]
    return centre, np.array([2 / spread(x), shear, 2 / thickness])


def fitted_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Returns the slope and the intercept of a line that follows most of the points."""
    order = np.argsort(x)
    half = len(x) // 2
    left, right = order[:half], order[len(x) - half :]
    run, rise = x[right] - x[left], y[right] - y[left]
    is_apart = run > 1e-100
    slope = float(np.median(rise[is_apart] / run[is_apart])) if is_apart.any() else 0.0
    return slope, float(np.median(y - slope * x))


def spread(offsets: Floats) -> float:
    """Returns the size that most of the offsets that are not 0 stay within."""
    sizes = np.abs(offsets[np.abs(offsets) > 1e-290])
    return float(np.quantile(sizes, _BULK)) if len(sizes) else 1.0
