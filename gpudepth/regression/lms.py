"""Least median of squares."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.workspace import spans
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.location.methods import bounded, check_time, is_exact
from gpudepth.location.sampling import all_sets, drawn_sets
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.plane import Plane
from gpudepth.regression.strips import majority_widths, narrowest_strip
from gpudepth.regression.whole import to_float
from gpudepth.typing import ArrayLike, Method, NanPolicy, Seed

AUTO_EXACT_ROWS = 100_000
DEFAULT_SUBSETS = 3000
_SECONDS_FOR_AUTO = 10
_JUDGED_ROWS = 2000
_FINALISTS = 30
_CELLS_A_TILE = 2**20
_CELLS_A_BATCH = 2**19
_ROUNDING = 1e-10


def lms_regression(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: Method = "auto",
    samples: int | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
) -> Fit:
    """The fit with the least (n // 2 + 1)-th smallest squared residual, which is its `.objective`.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    method
        "exact" takes O(n^2 log n) at worst for one regressor, and as a rule far less; for more it tries every set of
        p + 2 points. "approximate" tries the slopes through `samples` (3,000) sets of p + 1 points. "auto" is exact for
        one regressor and up to 100,000 rows, for two and 80, for three and 50, and for five and 28.
    samples
        Giving it turns "auto" into "approximate".
    nan_policy, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`.

    Examples
    --------
    >>> lms_regression([1, 2, 3, 4, 5], [2, 4, 6, 80, 100]).coefficients
    array([0., 2.])

    References
    ----------
    Rousseeuw (1984), Least median of squares regression. Edelsbrunner and Souvaine (1990), Computing least median of
    squares regression lines and guided topological sweep.
    """
    data = Observations.of(x, y, backend, None, nan_policy)
    data.require_spread()
    seconds = bounded(math.comb(data.n, data.p + 2)) * (data.n + 25 * data.p) * 3e-8
    is_quick = data.n <= AUTO_EXACT_ROWS if data.p == 1 else seconds <= _SECONDS_FOR_AUTO
    if exact := is_exact(method, is_quick and samples is None):
        if samples is not None:
            raise InputError("the exact LMS fit takes no samples; use method='approximate'")
        job = f"the exact LMS {'line' if data.p == 1 else 'fit'} of {data.n:,} rows"
        check_time(1e-7 * data.n**1.6 if data.p == 1 else seconds, job, "method='approximate' samples")
        if data.p == 1:
            return _exact_line(data)
    design, response = data.working
    count = whole_number("samples", DEFAULT_SUBSETS if samples is None else samples, 1)
    slopes = _sampled(design, response, count, checked_seed(seed))
    if exact:
        slopes, exact = _best_of_all_sets(design, response, slopes)
    heights = np.sort(response - design[:, 1:] @ slopes)
    first = int((widths := majority_widths(heights, heights)).argmin())
    coefficients = data.from_working(np.array([heights[first] + widths[first] / 2, *slopes]))
    objective = to_float((Fraction(widths[first]) / Fraction(2 * data.coordinates.scale[-1])) ** 2)
    return Fit.of("lms", coefficients, exact, data, objective=objective)


def _exact_line(data: Observations) -> Fit:
    plane = Plane.of(data)
    strip = narrowest_strip(plane)
    objective = to_float((strip.width * plane.y.column.unit / 2) ** 2)
    return Fit.of("lms", plane.coefficients(strip.middle, strip.slope), True, data, objective=objective)


def _sampled(design: Floats, y: Floats, samples: int, seed: int) -> Floats:
    """Returns the best slopes through some sets of rows. All are judged on a subsample, and the best on every row."""
    n, width = design.shape
    if n < width:
        raise InputError(f"LMS with {width - 1} regressors needs at least {width} rows, and has {n}")

    def narrowest(slopes: Floats, rows: Any) -> Floats:
        tiles = np.array_split(slopes, min(len(slopes), 1 + len(slopes) * len(y[rows]) // _CELLS_A_TILE))
        ordered = (np.sort(y[rows] - tile @ design[rows, 1:].T) for tile in tiles)
        widths = np.concatenate([majority_widths(part, part).min(axis=1) for part in ordered])
        return slopes[np.argsort(widths)[:_FINALISTS]]

    best = np.empty((0, width - 1))
    for sets in drawn_sets(n, width, samples, seed):
        slopes = (np.linalg.pinv(design[sets]) @ y[sets][:, :, None])[:, 1:, 0]
        best = narrowest(np.vstack([best, slopes]), np.random.default_rng(seed).permutation(n)[:_JUDGED_ROWS])
    return np.asarray(narrowest(best, slice(None))[0])


def _best_of_all_sets(design: Floats, y: Floats, slopes: Floats) -> tuple[Floats, bool]:
    """Returns the best slopes, starting from the given ones, and whether the design let any set be tried.

    The best fit is the minimax fit of some p + 2 points: the one whose residuals there are all of one size (Stromberg,
    1993). Write the last point's row as a combination, with factors f, of the other p + 1. If it lies e above the fit
    through those, the size is |e| / (1 + sum |f|), and the other residuals have the signs of -e f. Where a factor is 0,
    either sign may be best.
    """
    n, width = design.shape
    needed = n // 2 + 1
    heights = np.sort(y - design[:, 1:] @ slopes)
    least = float(majority_widths(heights, heights).min()) / 2
    is_regular = False
    lengths = np.linalg.norm(design, axis=1)
    for batch in all_sets(n, width, max(1, _CELLS_A_BATCH // (n * width))):
        sets = batch[np.abs(np.linalg.det((design / lengths[:, None])[batch])) > 1e-13]
        is_regular |= len(sets) > 0
        inverses = np.linalg.inv(design[sets])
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
        for own in spans(len(size), _CELLS_A_BATCH // n):
            fits = np.einsum("sij,sj->si", inverses[which[own]], y[sets[which[own]]] - signs[own] * size[own, None])
            residuals = np.abs(y - fits @ design.T)
            if len(better := np.flatnonzero(np.count_nonzero(residuals < least, axis=1) >= needed)):
                reached = np.partition(residuals[better], needed - 1, axis=1)[:, needed - 1]
                least, slopes = float(reached.min()), fits[better[reached.argmin()], 1:]
    return slopes, is_regular
