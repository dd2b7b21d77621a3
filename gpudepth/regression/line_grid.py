"""The regression depth of a grid of lines. Those of one slope differ only in where the residuals change sign."""

import numpy as np

from gpudepth.algorithms.regression.crossings import crossings_at_levels
from gpudepth.arrays import Floats
from gpudepth.backends.workspace import spans
from gpudepth.regression.depth import Arrangement
from gpudepth.regression.fit import Observations

_CELLS_A_TILE = 2**17
_ROUNDING = 2.0**-48  # of the sum of the sizes of a residual's terms


def line_grid_depths(data: Observations, slopes: Floats, intercepts: Floats) -> Floats:
    """Returns the exact (intercepts, slopes) depths of lines, for one regressor and evenly spaced intercepts."""
    arrangement, count = Arrangement.of_fits(data), len(intercepts)
    x, y = arrangement.rows[1:, arrangement.sweep >> 2]
    cuts = (arrangement.sweep & 1).astype(np.int32)
    first, step = intercepts[0], (intercepts[-1] - intercepts[0]) / max(1, count - 1) or 1.0
    unevenness = np.abs(intercepts - (first + step * np.arange(count))).max()
    slack = (_ROUNDING * (np.abs(y) + 2 * np.abs(intercepts).max()) + unevenness) / abs(step)
    depths, is_doubtful = np.empty((len(slopes), count)), np.zeros((len(slopes), count), bool)
    for span in spans(len(slopes), max(1, _CELLS_A_TILE // data.n)):
        with np.errstate(over="ignore", invalid="ignore"):
            rises = slopes[span, None] / step * x
            places, errors = (y - first) / step - rises, slack + _ROUNDING * np.abs(rises)
            # The numbers of intercepts that a row is surely beyond, and perhaps beyond. The latter is all for NaN.
            surely, perhaps = np.ceil(places - errors), np.floor(places + errors) + 1
            levels = np.fmin(np.fmax(surely, 0), count).astype(np.int32)
        for k, row in np.argwhere(surely != perhaps):
            is_doubtful[span.start + k, levels[k, row] : int(np.fmax(0, np.fmin(perhaps[k, row], count)))] = True
        depths[span] = crossings_at_levels(data.backend, 2 * levels + cuts, count) / data.n
    if is_doubtful.any():  # those lines may pass through a row
        k, level = np.nonzero(is_doubtful)
        fits = np.column_stack([intercepts[level], slopes[k]])
        depths[is_doubtful] = arrangement.ranked(fits, "exact")
    return depths.T
