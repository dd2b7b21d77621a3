"""Exact LMS with several regressors (Stromberg, 1993).

The best fit is the minimax fit of some p + 2 points: the one whose residuals there are all of one size. Write the last
point's row as a combination, with factors f, of the other p + 1. If it lies e above the fit through those, the size is
|e| / (1 + sum |f|), and the other residuals have the signs of -e f. Where a factor is 0, either sign may be best.
"""

import math

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.location.methods import bounded
from gpudepth.location.sampling import all_sets
from gpudepth.regression.strips import majority_widths

_CELLS_A_BATCH = 2**19
_ROUNDING = 1e-10


def exhaustive_seconds(n: int, p: int) -> float:
    return bounded(math.comb(n, p + 2)) * (n + 25 * p) * 3e-8


def best_of_all_sets(design: Floats, y: Floats, slopes: Floats) -> tuple[Floats, bool]:
    """It improves on those slopes. The second value is False if the design is singular, so no set was tried."""
    (n, width), heights, is_regular = design.shape, np.sort(y - design[:, 1:] @ slopes), False
    least, needed = float(majority_widths(heights, heights).min()) / 2, n // 2 + 1
    lengths = np.linalg.norm(design, axis=1)
    for batch in all_sets(n, width, max(1, _CELLS_A_BATCH // (n * width))):
        sets = batch[np.abs(np.linalg.det((design / lengths[:, None])[batch])) > 1e-13]
        inverses, is_regular = np.linalg.inv(design[sets]), is_regular or bool(len(sets))
        factors = design @ inverses
        factors[np.abs(factors) < _ROUNDING * np.abs(factors).max(axis=2, keepdims=True)] = 0
        gaps = y - (factors @ y[sets][:, :, None])[:, :, 0]
        sizes = np.abs(gaps) / (1 + np.abs(factors).sum(axis=2))
        # Each set of p + 2 is taken once: with its last point that has a factor as the combination of the others.
        is_last = ~((sets[:, None] >= np.arange(n)[:, None]) & (factors != 0)).any(axis=2)
        which, point = np.nonzero(is_last & (sizes < least))
        signs = -np.sign(gaps[which, point, None]) * np.sign(factors[which, point])
        size = sizes[which, point]
        for k in range(width):
            open_ = np.flatnonzero((signs[:, k] == 0) & (size > 0))
            both = np.append(np.arange(len(size)), open_)
            signs, which, size = signs[both], which[both], size[both]
            signs[open_, k], signs[len(both) - len(open_) :, k] = 1, -1
        for start in range(0, len(size), step := _CELLS_A_BATCH // n):
            own = slice(start, start + step)
            fits = np.einsum("sij,sj->si", inverses[which[own]], y[sets[which[own]]] - signs[own] * size[own, None])
            residuals = np.abs(y - fits @ design.T)
            if len(better := np.flatnonzero(np.count_nonzero(residuals < least, axis=1) >= needed)):
                reached = np.partition(residuals[better], needed - 1, axis=1)[:, needed - 1]
                least, slopes = float(reached.min()), fits[better[reached.argmin()], 1:]
    return slopes, is_regular
