"""Least median of squares."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.location.methods import check_time, is_exact
from gpudepth.location.sampling import drawn_sets
from gpudepth.regression.exhaustive import best_of_all_sets, exhaustive_seconds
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
    seconds = exhaustive_seconds(data.n, data.p)
    is_quick = data.n <= AUTO_EXACT_ROWS if data.p == 1 else seconds <= _SECONDS_FOR_AUTO
    if exact := is_exact(method, is_quick and samples is None):
        if samples is not None:
            raise InputError("the exact LMS fit takes no samples; use method='approximate'")
        job = f"the exact LMS {'line' if data.p == 1 else 'fit'} of {data.n:,} rows"
        check_time(1e-7 * data.n**1.6 if data.p == 1 else seconds, job, "method='approximate' samples")
        if data.p == 1:
            return _exact_line(data)
    design, response = data.working
    slopes = _sampled(
        design,
        response,
        whole_number("samples", DEFAULT_SUBSETS if samples is None else samples, 1),
        checked_seed(seed),
    )
    if exact:
        slopes, exact = best_of_all_sets(design, response, slopes)
    heights = np.sort(response - design[:, 1:] @ slopes)
    first = int((widths := majority_widths(heights, heights)).argmin())
    coefficients = data.from_working(np.array([heights[first] + widths[first] / 2, *slopes]))
    objective = to_float((Fraction(widths[first]) / Fraction(2 * data.coordinates.scale[-1])) ** 2)
    return Fit.of("lms", coefficients, exact, data, objective=objective)


def _exact_line(data: Observations) -> Fit:
    plane = Plane.of(data)
    strip, unit = narrowest_strip(plane), plane.y.column.unit
    slope = strip.slope * unit / plane.x.column.unit
    intercept = plane.y.value(strip.middle) - slope * plane.x.value(Fraction(0))
    return Fit.of("lms", [intercept, slope], True, data, objective=to_float((strip.width * unit / 2) ** 2))


def _sampled(design: Floats, y: Floats, samples: int, seed: int) -> Floats:
    """All are judged on a subsample, and the best on every row."""
    n, width = design.shape
    if n < width:
        raise InputError(f"LMS with {width - 1} regressors needs at least {width} rows, and has {n}")

    def narrowest(slopes: Floats, rows: Any) -> Floats:
        tiles = np.array_split(slopes, min(len(slopes), 1 + len(slopes) * len(y[rows]) // _CELLS_A_TILE))
        ordered = (np.sort(y[rows] - tile @ design[rows, 1:].T) for tile in tiles)
        return slopes[
            np.argsort(np.concatenate([majority_widths(part, part).min(axis=1) for part in ordered]))[:_FINALISTS]
        ]

    best = np.empty((0, width - 1))
    for sets in drawn_sets(n, width, samples, seed):
        slopes = (np.linalg.pinv(design[sets]) @ y[sets][:, :, None])[:, 1:, 0]
        best = narrowest(np.vstack([best, slopes]), np.random.default_rng(seed).permutation(n)[:_JUDGED_ROWS])
    return np.asarray(narrowest(best, slice(None))[0])
