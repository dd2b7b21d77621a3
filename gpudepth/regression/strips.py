"""The narrowest strip that holds a majority of the points of a plane, exactly. Its middle is the LMS line.

Its slope is one at which two residuals change places. Over a range of slopes each residual has a range, and those bound
the strip's width from below. The range with the least bound is split at one of its crossings, or swept if it has few.
Floats only rule out; every order and every width that counts is in whole numbers.
"""

import heapq
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import count

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regression.plane import Plane
from gpudepth.regression.whole import to_float

_ROUNDING = 2.0**-50
_PAIRS_TRIED = 256


def majority_widths(lows: Floats, highs: Floats) -> Floats:
    """Returns the distance from each sorted low end to the high end that completes a majority."""
    n = lows.shape[-1]
    return highs[..., n // 2 :] - lows[..., : n - n // 2]


@dataclass(frozen=True)
class Strip:
    """A strip, measured in the plane's whole numbers."""

    width: Fraction
    slope: Fraction
    middle: Fraction
    """The height of its middle line at x = 0."""


def narrowest_strip(plane: Plane) -> Strip:
    return _Search(plane).run()


class _Search:
    """The search over open ranges of slopes. None stands for an end that is infinite."""

    def __init__(self, plane: Plane) -> None:
        self._plane, self._random = plane, np.random.default_rng(0)
        self._x, self._y = (axis.whole(slice(None)) for axis in (plane.x, plane.y))
        self._orders, self._heights = lru_cache(8)(plane.orders), lru_cache(4)(self._height_ranges)
        slope = plane.slope(0, plane.n - 1)
        order = self._orders(slope)[0]
        self._best, self._best_width = self._strip(slope, order[0], order[-1]), np.inf
        self._try(slope)

    def run(self) -> Strip:
        ticket = count()
        queue: list[tuple[float, int, Fraction | None, Fraction | None]] = [(0.0, next(ticket), None, None)]
        while queue and queue[0][0] < self._best_width and self._best.width:
            _, _, low, high = heapq.heappop(queue)
            order = np.arange(self._plane.n) if low is None else self._orders(low)[1]
            places = np.empty(len(order), np.int64)
            places[self._plane.last_order if high is None else self._orders(high)[0]] = np.arange(len(order))
            places = places[order]
            moves = np.abs(places - np.arange(len(order)))
            if moves.sum() <= 64 + len(order) // 8:
                self._sweep(order, places)
                continue
            self._try(middle := self._middle_crossing(order, places, int(moves.max())))
            for start, stop in ((low, middle), (middle, high)):
                heapq.heappush(queue, (self._bound(start, stop), next(ticket), start, stop))
        return self._best

    def _height_ranges(self, slope: Fraction) -> tuple[Floats, Floats]:
        """Returns floats below and above each point's y - slope x."""
        heights, errors = self._plane.heights(slope)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.fmax(heights - errors, -np.inf), np.fmin(heights + errors, np.inf)

    def _bound(self, low: Fraction | None, high: Fraction | None) -> float:
        if low is None or high is None:
            return 0.0
        (low_floor, low_ceiling), (high_floor, high_ceiling) = self._heights(low), self._heights(high)
        ceilings, floors = np.sort(np.maximum(low_ceiling, high_ceiling)), np.sort(np.minimum(low_floor, high_floor))
        with np.errstate(over="ignore", invalid="ignore"):
            return float(np.fmax(majority_widths(ceilings, floors), 0).min())

    def _middle_crossing(self, order: Integers, places: Integers, farthest: int) -> Fraction:
        """Returns the median slope of some pairs that change places in the range. Some neighbours always do."""
        first = self._random.integers(0, len(order), _PAIRS_TRIED)
        second = np.minimum(first + self._random.integers(1, farthest + 1, _PAIRS_TRIED), len(order) - 1)
        if not (do_cross := places[first] > places[second]).any():
            first = np.flatnonzero(places[:-1] > places[1:])
            second, do_cross = first + 1, np.ones(len(first), bool)
        lower, upper = order[first[do_cross]], order[second[do_cross]]
        middle = np.argsort(self._plane.slopes(lower, upper))[len(lower) // 2]
        return self._plane.slope(int(lower[middle]), int(upper[middle]))

    def _try(self, slope: Fraction) -> None:
        """Measures the strips of that slope which floats cannot rule out."""
        order = self._orders(slope)[0]
        floors, ceilings = (ends[order] for ends in self._heights(slope))
        with np.errstate(over="ignore", invalid="ignore"):
            least_above = min(self._best_width, float(np.fmin(majority_widths(floors, ceilings), np.inf).min()))
            firsts = np.flatnonzero(~(majority_widths(ceilings, floors) > least_above))
        if len(firsts):
            lower, upper = order[firsts], order[firsts + self._plane.n // 2]
            rises, runs = self._y[upper] - self._y[lower], self._x[upper] - self._x[lower]
            narrowest = np.argmin(slope.denominator * rises - slope.numerator * runs)
            self._offer(self._strip(slope, lower[narrowest], upper[narrowest]))

    def _strip(self, slope: Fraction, first: int, second: int) -> Strip:
        low, high = (self._y[row] - slope * self._x[row] for row in (first, second))
        return Strip(abs(high - low), slope, (low + high) / 2)

    def _offer(self, strip: Strip) -> None:
        if strip.width <= self._best.width:
            self._best = strip
            self._best_width = to_float(strip.width / (1 << self._plane.y.shift)) * (1 + _ROUNDING)

    def _sweep(self, order: Integers, places: Integers) -> None:
        """Swaps neighbours one by one, until they are in their `places`. A narrowest strip has two on one edge."""
        x, y, n = self._x, self._y, len(order)
        rows, goals = order.tolist(), places.tolist()
        events: list[tuple[float, Fraction, int, int, int]] = []

        def watch(place: int) -> None:
            if 0 <= place < n - 1 and goals[place] > goals[place + 1]:
                lower, upper = rows[place : place + 2]
                slope = Fraction(y[upper] - y[lower], x[upper] - x[lower])
                heapq.heappush(events, (to_float(slope), slope, place, lower, upper))

        for place in np.flatnonzero(places[:-1] > places[1:]).tolist():
            watch(place)
        while events:
            _, slope, place, lower, upper = heapq.heappop(events)
            if rows[place : place + 2] != [lower, upper]:
                continue
            rows[place : place + 2] = upper, lower
            goals[place : place + 2] = goals[place + 1], goals[place]
            for far in (rows[k] for k in (place + n // 2, place + 1 - n // 2) if 0 <= k < n):
                across = slope.denominator * (y[far] - y[lower]) - slope.numerator * (x[far] - x[lower])
                if abs(across) * self._best.width.denominator < self._best.width.numerator * slope.denominator:
                    self._offer(self._strip(slope, lower, far))
            watch(place - 1)
            watch(place + 1)
