"""Least median of squares."""

import heapq
from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.options import whole_number
from gpudepth.location.methods import check_time
from gpudepth.location.problem import is_exact
from gpudepth.location.sampling import drawn_sets
from gpudepth.regression.fit import Fit, Observations

AUTO_EXACT_ROWS = 100_000
DEFAULT_SUBSETS = 3000
_JUDGED_ROWS = 2000
_FINALISTS = 30
_CELLS_A_TILE = 2**20
_ROUNDING = 2.0**-50


def lms_regression(
    x: Any, y: Any, *, method: str = "auto", samples: int | None = None, backend: str = "auto", seed: int = 0
) -> Fit:
    """The fit with the least (n // 2 + 1)-th smallest squared residual, which is its `.objective`.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    method
        "exact" is for one regressor: O(n^2 log n) at worst, and as a rule far less. "approximate" tries the slopes
        through `samples` (3,000) sets of p + 1 points. "auto" is exact for one regressor and up to 100,000 rows.

    Examples
    --------
    >>> lms_regression([1, 2, 3, 4, 5], [2, 4, 6, 80, 100]).coefficients
    array([0., 2.])

    References
    ----------
    Rousseeuw (1984), Least median of squares regression. Edelsbrunner and Souvaine (1990), Computing least median of
    squares regression lines and guided topological sweep.
    """
    data = Observations.of(x, y, backend)
    data.require_spread()
    design, response = data.working
    if exact := is_exact(method, data.p == 1 and data.n <= AUTO_EXACT_ROWS and samples is None):
        if data.p > 1 or samples is not None:
            raise InputError("the exact LMS fit takes one regressor and no samples; use method='approximate'")
        check_time(1e-7 * data.n**1.6, f"the exact LMS line of {data.n:,} rows", "method='approximate' samples")
        slopes = np.array([_Strips(design[:, 1], response).best_slope()])
    else:
        slopes = _sampled(
            design, response, whole_number("samples", DEFAULT_SUBSETS if samples is None else samples, 1), seed
        )
    heights = np.sort(response - design[:, 1:] @ slopes)
    first = int((widths := _widths(heights, heights)).argmin())
    coefficients = data.from_working(np.array([heights[first] + widths[first] / 2, *slopes]))
    return Fit("lms", coefficients + 0.0, exact, data, objective=float(widths[first] / 2 / data.frame.scale[-1]) ** 2)


def _widths(lows: Floats, highs: Floats) -> Floats:
    """From each sorted low end to the high end that completes a majority."""
    n = lows.shape[-1]
    return highs[..., n // 2 :] - lows[..., : n - n // 2]


def _sampled(design: Floats, y: Floats, samples: int, seed: int) -> Floats:
    """All are judged on a subsample, and the best on every row."""
    n, width = design.shape
    if n < width:
        raise InputError(f"LMS with {width - 1} regressors needs at least {width} rows, and has {n}")

    def narrowest(slopes: Floats, rows: Any) -> Floats:
        tiles = np.array_split(slopes, min(len(slopes), 1 + len(slopes) * len(y[rows]) // _CELLS_A_TILE))
        ordered = (np.sort(y[rows] - tile @ design[rows, 1:].T) for tile in tiles)
        return slopes[np.argsort(np.concatenate([_widths(own, own).min(axis=1) for own in ordered]))[:_FINALISTS]]

    best = np.empty((0, width - 1))
    for sets in drawn_sets(n, width, samples, seed):
        slopes = (np.linalg.pinv(design[sets]) @ y[sets][:, :, None])[:, 1:, 0]
        best = narrowest(np.vstack([best, slopes]), np.random.default_rng(seed).permutation(n)[:_JUDGED_ROWS])
    return np.asarray(narrowest(best, slice(None))[0])


class _Strips:
    """Finds the narrowest strip that holds a majority. Its slope is one at which two residuals change places.

    Over a range of slopes each residual has a range, and those bound the width from below. The range with the least
    bound is halved, or swept if few residuals change places in it.
    """

    def __init__(self, x: Floats, y: Floats) -> None:
        self._x, self._y, self._best = x, y, (np.inf, 0.0)

    def best_slope(self) -> float:
        order = np.lexsort((self._y, self._x))
        x, y = self._x[order], self._y[order]
        firsts = np.flatnonzero(np.diff(x, prepend=-np.inf))
        lasts, runs = np.append(firsts[1:], len(x)) - 1, np.diff(x[firsts])
        low, high = ((y[firsts[1:]] - y[lasts[:-1]]) / runs).min(), ((y[lasts[1:]] - y[firsts[:-1]]) / runs).max()
        queue, ticket = [(0.0, 0, self._try(float(low)), self._try(float(high)))], count(1)
        while queue and queue[0][0] < self._best[0] * (1 - _ROUNDING):
            for part in self._parts(*heapq.heappop(queue)[2:]):
                heapq.heappush(queue, (self._bound(*part), next(ticket), *part))
        return self._best[1]

    def _try(self, slope: float) -> float:
        heights = np.sort(self._y - slope * self._x)
        widths = _widths(heights, heights)
        # At a huge slope rounding can make a strip look narrower than it is.
        errors = _ROUNDING * (np.abs(heights[: len(widths)]) + np.abs(heights[-len(widths) :]))
        self._best = min(self._best, (float((widths + errors).min()), slope))
        return slope

    def _bound(self, low: float, high: float) -> float:
        ends = self._y - low * self._x, self._y - high * self._x
        return float(_widths(np.sort(np.maximum(*ends)), np.sort(np.minimum(*ends))).min())

    def _parts(self, low: float, high: float) -> Iterator[tuple[float, float]]:
        order = np.argsort(self._y - low * self._x)
        moves = np.abs(np.argsort((self._y - high * self._x)[order], kind="stable") - np.arange(len(order))).sum()
        if moves <= 64 + len(order) // 4:
            self._sweep(order, high)
            return
        middle = float(np.sinh(np.arcsinh(low) / 2 + np.arcsinh(high) / 2)) if high - low > 1 else low / 2 + high / 2
        if high - low > _ROUNDING * max(abs(low), abs(high), _ROUNDING) and low < middle < high:
            yield from [(low, self._try(middle)), (middle, high)]

    def _sweep(self, order: Any, high: float) -> None:
        """Neighbours change places one by one. A strip is narrowest when its edge has two points."""
        x, y, n = self._x[order], self._y[order], len(order)
        events: list[tuple[float, int, int, int]] = []
        rows, best = list(range(n)), (self._best[0], np.nan)

        def watch(place: int) -> None:
            lower, upper = rows[place : place + 2] if 0 <= place < n - 1 else (0, 0)
            if x[lower] < x[upper] and (slope := (y[upper] - y[lower]) / (x[upper] - x[lower])) <= high:
                heapq.heappush(events, (slope, place, lower, upper))

        for place in np.flatnonzero(
            (np.diff(x) > 0) & (np.diff(y) <= (high + _ROUNDING * abs(high)) * np.diff(x))
        ).tolist():
            watch(place)
        while events:
            slope, place, lower, upper = heapq.heappop(events)
            if rows[place : place + 2] != [lower, upper]:
                continue
            rows[place : place + 2] = upper, lower
            for far in (place + n // 2, place + 1 - n // 2):
                if (
                    0 <= far < n
                    and (width := abs(y[rows[far]] - y[lower] - slope * (x[rows[far]] - x[lower]))) < best[0]
                ):
                    best = (width, slope)
            watch(place - 1)
            watch(place + 1)
        if best[0] < self._best[0]:
            self._try(float(best[1]))
