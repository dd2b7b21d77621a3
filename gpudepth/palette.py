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

# Each channel falls all the way, so that the ramp also reads in grey.
_RAMP = np.array([(245, 249, 226), (197, 228, 199), (126, 196, 190), (66, 146, 181), (38, 82, 150)]) / 255


def shades(shares: ArrayLike) -> Floats:
    """(..., 3): light for 0, which is shallow, and dark for 1."""
    stops = np.linspace(0, 1, len(_RAMP))
    return np.stack([np.interp(np.asarray(shares, float), stops, channel) for channel in _RAMP.T], axis=-1)


def band_shades(count: int) -> Floats:
    return shades(np.linspace(0, 1, count) if count > 1 else [0.5] * count)
