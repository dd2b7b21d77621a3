"""The repeated median with several regressors (Siegel, 1982)."""

from itertools import permutations

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.location.methods import bounded, check_time
from gpudepth.location.sampling import all_sets
from gpudepth.regression.fit import Fit, Observations

_MOST_CELLS = 2**26
_SETS_A_BATCH = 2**15
_FLATNESS = 1e-12


def nested_medians(data: Observations) -> Fit:
    """Returns the fit, which goes through the median residual. Sets of points that fix no fit are left out."""
    data.require_spread()
    n, p = data.n, data.p
    design, y = data.working
    job = f"the repeated median of {n:,} rows with {p} regressors"
    instead = "deepest_regression and lms_regression are quicker"
    if n**p * p > _MOST_CELLS:
        raise InputError(f"{job} would hold over {_MOST_CELLS:,} slopes at a time; {instead}")
    check_time(bounded(n ** (p + 1)) * p * 1e-7, job, instead)
    x = design[:, 1:]
    slopes = _medians(np.array([_through(x - x[row], y - y[row]) for row in range(n)]).T)
    if np.isnan(slopes).any():
        raise InputError(
            f"no {p + 1} rows fix a fit, as there are too few or a regressor is a combination of the others"
        )
    return Fit.of("repeated-median", data.from_working(np.append(np.median(y - x @ slopes), slopes)), True, data)


def _through(x: Floats, y: Floats) -> Floats:
    """Returns the nested medians of the slopes of the fits through the origin and p more points."""
    n, p = x.shape
    slopes, lengths = np.full((p, *[n] * p), np.nan), np.linalg.norm(x, axis=1).clip(1e-300)
    x, y = x / lengths[:, None], np.where(x.any(axis=1), y, 0) / lengths
    for sets in all_sets(n, p, _SETS_A_BATCH):
        sets = sets[np.abs(np.linalg.det(x[sets])) > _FLATNESS]
        solved = np.linalg.solve(x[sets], y[sets][:, :, None])[:, :, 0].T
        for order in permutations(sets.T):
            slopes[:, *order] = solved
    for _ in range(p):
        slopes = _medians(slopes)
    return slopes


def _medians(values: Floats) -> Floats:
    """Returns the medians along the last axis, of the values that are not NaN."""
    ordered = np.sort(values)  # NaN comes last
    counts = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    low = np.take_along_axis(ordered, (counts - 1).clip(0) // 2, axis=-1)
    high = np.take_along_axis(ordered, counts // 2, axis=-1)
    return np.asarray((low / 2 + high / 2)[..., 0])
