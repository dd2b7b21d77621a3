"""The Theil-Sen line and the repeated median.

The slope of two points lies between two slopes just if their residuals are in one order at the first and in the other
at the second. So slopes are counted and sampled as inversions, exactly; only the result is rounded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gpudepth.algorithms.regression.numpy_form import correlation_steps, interval_ranks, kendall_scores, tie_term
from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.options import checked_seed
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.inversions import count_inversions, inversions_of_each, list_inversions, pick_inversions
from gpudepth.regression.nested_medians import nested_medians
from gpudepth.regression.plane import Plane
from gpudepth.regression.significance import Significance
from gpudepth.typing import ArrayLike, NanPolicy, Seed

_ROUNDING = 2.0**-50
_MOST_ROWS_FOR_ALL_PAIRS = 600


def theil_sen_line(data: Observations, significance: Significance, seed: int) -> Fit:
    """Returns the line, with its interval and its p-value."""
    plane, random = _plane(data), np.random.default_rng(seed)
    total, statistic, variance = _kendall(plane)
    low, high = _Bound(-math.inf, np.arange(plane.n), 0), _Bound(math.inf, plane.last_order, total)
    middle = [(total - 1) // 2, total // 2]
    slopes: dict[int, float] = {}
    every_slope = None
    if plane.n <= _MOST_ROWS_FOR_ALL_PAIRS:
        every_slope = np.sort(_all_slopes(plane)[plane.x.ranks[:, None] < plane.x.ranks])

    def find(ranks: list[int]) -> float:
        """Selects the slopes of those ranks and of the middle that are not yet known, and returns the median."""
        wanted = sorted({rank for rank in middle + ranks if 0 <= rank < total} - slopes.keys())
        found = _select(plane, wanted, low, high, random) if every_slope is None else every_slope[wanted].tolist()
        slopes.update(zip(wanted, found, strict=True))
        return slopes[middle[0]] / 2 + slopes[middle[1]] / 2

    step = 0
    if significance.allows_for_autocorrelation:
        step = _correlation_step(data, plane.in_units(find([])), significance.steps)
    ends = [int(rank) for rank in interval_ranks(total, max(0, variance), significance.deviates(plane.n, step))]
    fit = Fit.of("theil-sen", plane.line(find(ends)), True, data)
    least, most = (plane.in_units(slopes[rank]) if rank in slopes else math.copysign(math.inf, rank) for rank in ends)
    p_value = float(significance.p_values(kendall_scores(statistic, variance), plane.n, step))
    return replace(fit, interval=(least, most) if variance >= 0 else (math.nan, math.nan), p_value=p_value)


def _kendall(plane: Plane) -> tuple[int, int, float]:
    """Returns the number of slopes, how many more of them rise than fall, and the variance of that under no trend."""
    x_ties, y_ties = np.bincount(plane.x.ranks), np.bincount(plane.y.ranks)
    equal_points = np.diff(np.flatnonzero(np.diff(plane.x.ranks * plane.n + plane.y.ranks, prepend=-1, append=-1)))
    total = (plane.n**2 - int(x_ties @ x_ties)) // 2
    level = (int(y_ties @ y_ties) - int(equal_points @ equal_points)) // 2
    falling = count_inversions(np.arange(plane.n), np.argsort(plane.y.ranks, kind="stable"))
    variance = (tie_term(plane.n) - sum(tie_term(ties.astype(np.float64)).sum() for ties in (x_ties, y_ties))) / 18
    return total, total - level - 2 * falling, variance


def _correlation_step(data: Observations, slope: float, steps: int) -> int:
    """Returns the step of the correlation of neighbouring residuals, as the kernel for many series finds it."""
    order = np.argsort(data.working[0][:, 1], kind="stable")
    x, y = data.working[0][order, 1], data.values[order, 1]
    slope /= data.coordinates.scale[0]
    return int(correlation_steps(x, y[None], np.array([slope]), np.median(y - slope * x, keepdims=True), steps)[0])


def _plane(data: Observations) -> Plane:
    plane = Plane.of(data)
    if not plane.x.ranks[-1]:
        data.require_spread()
    return plane


def _all_slopes(plane: Plane) -> Floats:
    """Returns the (n, n) slopes of every pair of points."""
    return plane.slopes(np.arange(plane.n)[:, None], np.arange(plane.n))


def _are_close(low: float, high: float) -> bool:
    return high - low <= _ROUNDING * min(abs(low), abs(high)) < math.inf


@dataclass(frozen=True)
class _Bound:
    """A slope, with the order of the residuals just before it or just after it."""

    slope: float
    order: Integers
    count: int
    """The number of slopes that this order has passed."""


def _select(plane: Plane, ranks: list[int], low: _Bound, high: _Bound, random: np.random.Generator) -> list[float]:
    """Returns the slopes of those ranks, from 0, which lie between the bounds."""
    between, size = high.count - low.count, max(plane.n, 1000)
    if not ranks or _are_close(low.slope, high.slope):
        return [low.slope] * len(ranks)
    places = np.array(ranks) - low.count
    if between <= 8 * size:
        slopes = np.concatenate([plane.slopes(*pairs) for pairs in list_inversions(low.order, high.order)])
        slopes.partition(places)
        return list(slopes[places])
    pairs = pick_inversions(low.order, high.order, np.sort(random.integers(0, between, size)))
    slopes = plane.slopes(*pairs)
    reach = 1.25 * math.sqrt(size)  # two and a half standard deviations
    spots = np.clip(places[:, None] * (size / between) + [-reach, reach], 0, size - 1).astype(int)
    is_apart = spots[1:, 0] > spots[:-1, 1]  # ranks that lie close together share their pivots
    spots = np.unique([spots[np.append(True, is_apart), 0], spots[np.append(is_apart, True), 1]])
    bounds = [low]
    for pivot in sorted({plane.slope(pairs[0][k], pairs[1][k]) for k in np.argpartition(slopes, spots)[spots]}):
        before, after = plane.orders(pivot)
        count = bounds[-1].count + count_inversions(bounds[-1].order, before)
        rounded = plane.rounded(pivot)
        moved = np.flatnonzero(before != after)
        ties = 1 if moved[-1] - moved[0] == 1 else count_inversions(before, after)
        bounds += [_Bound(rounded, before, count), _Bound(rounded, after, count + ties)]
    del pairs, slopes
    return [
        slope
        for start, stop in zip(bounds, [*bounds[1:], high], strict=True)
        for slope in _select(plane, [rank for rank in ranks if start.count <= rank < stop.count], start, stop, random)
    ]


def repeated_median(
    x: ArrayLike, y: ArrayLike, *, nan_policy: NanPolicy = "raise", backend: str = "auto", seed: Seed = 0
) -> Fit:
    """The line whose slope is the median, over the points, of each one's median slope to those with another x.

    It passes through the median residual, and withstands nearly half of the data being wrong. It is exact, as a rule in
    O(n log^2 n) time, and in O(n) memory. `seed` steers the selection, not its result. With p regressors, each slope is
    p + 1 nested medians over the fits through p + 1 points, which takes O(n^(p + 1)) time.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    nan_policy, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`.

    Examples
    --------
    >>> repeated_median([1, 2, 3, 4, 5], [2, 4, 6, 8, 100]).coefficients
    array([0., 2.])

    References
    ----------
    Siegel (1982), Robust regression using repeated medians.
    """
    data, random = Observations.of(x, y, backend, None, nan_policy), np.random.default_rng(checked_seed(seed))
    if data.p > 1:
        return nested_medians(data)
    plane = _plane(data)
    medians = _Medians(plane)
    low, high = (plane.n - 1) // 2, plane.n // 2
    if plane.n <= _MOST_ROWS_FOR_ALL_PAIRS:
        middle = np.argsort(medians.estimates())[[low, high]]
        medians.compute(middle)
        return Fit.of("repeated-median", plane.line(float(np.median(medians.lows[middle]))), True, data)
    while len(active := medians.unsettled(low, high)):
        if len(active) <= 12:
            medians.compute(active)
            continue
        tried = random.choice(active, 7, replace=False)
        pivots = sorted(medians.compute(tried))
        share = (low - np.count_nonzero(medians.highs <= medians.lows[active].max())) / len(active)
        medians.compare(pivots[int(np.clip(7 * share + (0.5 if share < 0.5 else -0.5), 0, 6))])
    return Fit.of("repeated-median", plane.line(float(np.median(medians.lows))), True, data)


class _Medians:
    """Bounds on each point's median slope."""

    def __init__(self, plane: Plane) -> None:
        self._plane = plane
        self.lows, self.highs = np.full(plane.n, -np.inf), np.full(plane.n, np.inf)
        self._partners = plane.n - np.bincount(plane.x.ranks)[plane.x.ranks]
        self._places = plane.x.ranks * plane.n + plane.y.ranks  # equal points are side by side

    def unsettled(self, low: int, high: int) -> Integers:
        """Returns the points that may still have the medians of those ranks."""
        least, most = np.partition(self.lows, low)[low], np.partition(self.highs, high)[high]
        if _are_close(least, most):
            return np.empty(0, np.int64)
        return np.flatnonzero((self.lows < self.highs) & (self.highs > least) & (self.lows < most))

    def estimates(self) -> Floats:
        """Returns every point's median slope to a rounding, from all the pairs."""
        ranks = self._plane.x.ranks
        slopes = np.sort(np.where(ranks[:, None] == ranks, np.inf, _all_slopes(self._plane)), axis=1)
        places = np.asarray((self._partners[:, None] - [1, 0]) // 2, np.int64)
        middle = np.take_along_axis(slopes, places, axis=1)
        with np.errstate(invalid="ignore"):
            return np.asarray((middle / 2).sum(axis=1))

    def compute(self, rows: Integers) -> list[Fraction]:
        """Settles the median slopes of those points, each in O(n) time, and returns them."""
        plane, medians = self._plane, []
        for row in rows.tolist():
            slopes = plane.slopes(slice(None), row)
            slopes[slice(*plane.x.ranks.searchsorted([plane.x.ranks[row], plane.x.ranks[row] + 1]))] = np.inf
            count = self._partners[row]
            middle = np.partition(slopes, count // 2)[: count // 2 + 1]
            ends = middle[: (count + 1) // 2].max(), middle[-1]
            medians.append(sum(plane.slope(row, int((slopes == end).argmax())) for end in ends) / Fraction(2))
            equal = slice(*self._places.searchsorted([self._places[row], self._places[row] + 1]))
            self.lows[equal] = self.highs[equal] = plane.rounded(medians[-1])
        return medians

    def compare(self, pivot: Fraction) -> None:
        """Narrows the bounds by a pivot. A point whose two middle slopes lie on either side of it learns nothing."""
        before, after = self._plane.orders(pivot)
        below = inversions_of_each(before)
        tied = np.flatnonzero(before != after)
        is_one_swap = len(tied) == 0 or tied[-1] - tied[0] == 1
        through = below + np.bincount(before[tied], minlength=len(below)) if is_one_swap else inversions_of_each(after)
        rounded, is_open = self._plane.rounded(pivot), self.lows < self.highs
        np.maximum(self.lows, rounded, out=self.lows, where=is_open & (2 * below < self._partners))
        np.minimum(self.highs, rounded, out=self.highs, where=is_open & (2 * through > self._partners))
