"""The colours of every picture, as red, green and blue in [0, 1]."""

import numpy as np
from numpy.typing import ArrayLike

from gpudepth.arrays import Floats

INK = (0.13, 0.14, 0.17)
PAPER = (1.0, 1.0, 1.0)
BAG = (0.36, 0.58, 0.80)
LOOP = (0.82, 0.89, 0.96)
EDGE = (0.13, 0.31, 0.52)
OUTLIER = (0.80, 0.20, 0.13)
MEDIAN = (1.0, 0.72, 0.13)
SELECTED = (0.66, 0.05, 0.74)
DENSITY = (0.07, 0.17, 0.38)
MUTED = (0.42, 0.44, 0.48)

# Each channel falls all the way, so that the ramp also reads in grey.
_RAMP = np.array([(245, 249, 226), (197, 228, 199), (126, 196, 190), (66, 146, 181), (38, 82, 150)]) / 255
_WARM_RAMP = np.array([(255, 255, 255), (253, 226, 170), (244, 150, 82), (204, 51, 33), (103, 12, 20)]) / 255
_GROUPS = np.array([
    (0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0),
    (86, 180, 233), (60, 60, 60), (117, 84, 176), (140, 86, 75), (153, 153, 0),
]) / 255  # fmt: skip


def shades(shares: ArrayLike) -> Floats:
    """Returns (..., 3) colours: light for 0, which is shallow, and dark for 1."""
    return _along(_RAMP, shares)


def warmth(shares: ArrayLike) -> Floats:
    """Returns (..., 3) colours: white for 0, and dark red for the most outlying."""
    return _along(_WARM_RAMP, shares)


def _along(ramp: Floats, shares: ArrayLike) -> Floats:
    stops = np.linspace(0, 1, len(ramp))
    return np.stack([np.interp(np.asarray(shares, float), stops, channel) for channel in ramp.T], axis=-1)


def band_shades(count: int) -> Floats:
    return shades(np.linspace(0, 1, count) if count > 1 else [0.5] * count)


def group_colours(count: int) -> Floats:
    """Returns (count, 3) colours. The first seven are Okabe and Ito's, which suit most colour-blind readers."""
    return np.vstack([_GROUPS, 0.55 * _GROUPS])[:count]


def tint(colour: ArrayLike, strength: float) -> Floats:
    """Returns the colour mixed with white. At a strength of 1 it is itself."""
    return np.asarray(1 - strength * (1 - np.asarray(colour, float)))
