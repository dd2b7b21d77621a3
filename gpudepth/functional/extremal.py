"""Extremal depth (Narisetty and Nair, 2016).

A curve's profile lists its pointwise depths from the lowest, each with the share of the grid that has it. Of two
curves, the more extreme is the one that first has a lower depth, or more of the same depth. The first few entries
settle nearly every pair, so each pass over the grid fetches only the next few, and only for curves that are still tied.

A level is a pointwise depth as a whole number. A key stands for a curve and a level: curve * level count + level.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.arrays import Arrays, Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.functional.pointwise import pointwise_tiles
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Request
from gpudepth.progress import Report, part_of

_FIRST_ENTRIES = 4
_BYTES_AN_ENTRY = 160
_MOST_CURVES_WITH_GAPS = 2**20


def extremal_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """Returns the share of the data that is at least as extreme as each query."""
    total = problem.sample.rows
    if problem.sample.omit and total > _MOST_CURVES_WITH_GAPS:
        raise InputError(f"extremal depth with nan_policy='omit' takes at most {_MOST_CURVES_WITH_GAPS:,} curves")
    profiles = _Profiles(problem, request)
    places, tied = np.zeros(total, np.int64), np.arange(total)  # tied curves share the first of their places
    entries, share = _FIRST_ENTRIES, 0.5
    while len(tied):
        keys = profiles.advance(tied, entries, part_of(report, share))
        order = np.lexsort((*keys[::-1], places[tied]))
        tied, keys, numbers = tied[order], keys[:, order], np.arange(len(tied))
        starts_old_tie = np.append(True, np.diff(places[tied]) != 0)
        starts_new_tie = starts_old_tie | np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
        first_of_old_tie = np.maximum.accumulate(np.where(starts_old_tie, numbers, 0))
        first_of_new_tie = np.maximum.accumulate(np.where(starts_new_tie, numbers, 0))
        places[tied] += first_of_new_tie - first_of_old_tie
        is_alone = starts_new_tie & np.append(starts_new_tie[1:], True)
        has_more_entries = np.isfinite(keys[-2])
        tied = np.sort(tied[~is_alone & has_more_entries])
        entries_that_fit = settings.host_budget() // (_BYTES_AN_ENTRY * max(1, len(tied)))
        entries, share = max(_FIRST_ENTRIES, min(entries_that_fit, problem.sample.data.size + 1)), share / 2
    of_data, of_queries = places[: problem.n], places[total - problem.m :]
    return np.searchsorted(np.sort(of_data), of_queries, "right") / problem.n


class _Profiles:
    """The profiles of the data and then of the other curves, which are read a few entries at a time."""

    def __init__(self, problem: CurveProblem, request: Request) -> None:
        self._request, sample = request, problem.sample
        self._problems = [problem.without_others()]
        if sample.others is not None:
            self._problems.append(problem)
        self._fetched, self._passes = np.full(sample.rows, -1), 0

    def advance(self, rows: Integers, count: int, report: Report) -> Floats:
        """Returns the next entries of those curves' profiles, as (2 count or fewer, rows) keys to sort by.

        An entry takes two rows: its level, and minus its share. Past the end of a profile both are infinite.
        """
        first, parts = 0, []
        for problem in self._problems:
            its_rows = rows[(rows >= first) & (rows < first + problem.m)]
            own_report = part_of(report, 1 / len(self._problems))
            parts.append(self._entries(problem, its_rows - first, its_rows, count, own_report))
            first += problem.m
        curves, levels, shares = np.hstack(parts)
        curves = np.searchsorted(rows, curves)
        numbers = _places_in_runs(curves)
        keys = np.full((min(count, int(numbers.max(initial=0)) + 2), 2, len(rows)), np.inf)
        keys[numbers, 0, curves], keys[numbers, 1, curves] = levels, -shares
        np.maximum.at(self._fetched, rows[curves], levels.astype(np.int64))
        return keys.reshape(-1, len(rows))

    def _entries(self, problem: CurveProblem, columns: Integers, rows: Integers, count: int, report: Report) -> Floats:
        """Returns the curve, the level and the share of the next entries of some queries, in one pass over the grid.

        `columns` numbers them among the problem's queries, and `rows` among all the curves.
        """
        self._passes += 1
        fetch = _Fetch(self._request, columns, self._fetched[rows], count)
        keys, weights, observed = np.empty(0, np.int64), np.empty(0), np.zeros(len(rows))
        levels = _level_count(problem)
        for _, part in problem.by_grid(f"lowest-depths-{self._passes}-{count}", fetch, report) if len(rows) else ():
            keys, weights = np.append(keys, part["keys"]), np.append(weights, part["weights"])
            keys, weights = _lowest_keys(keys, weights, levels, count)
            observed += part["observed"]
        if len(rows) == problem.m:
            problem.require_observed(observed > 0)
        curves, own_levels = np.divmod(keys, levels)
        return np.array([rows[curves], own_levels, weights / observed[curves]])


@dataclass(frozen=True)
class _Fetch:
    """The work on a part of the grid: it finds the next `count` lowest levels of some queries."""

    request: Request
    columns: Integers
    last_fetched: Integers
    count: int

    def __call__(self, problem: CurveProblem, report: Report) -> Arrays:
        """Returns the keys of those levels, the weight of each, and the weight of each query's observed points."""
        keys, weights, level_count = np.empty(0, np.int64), np.empty(0), _level_count(problem)
        ceilings, observed = np.full(len(self.columns), level_count), np.zeros(len(self.columns))
        gain = 2.0 ** (51 - np.frexp(problem.sample.total_weight)[1])  # float64 adds such whole numbers exactly
        for span, pointwise in pointwise_tiles(problem, self.request, report):
            levels = to_host(pointwise.values)
            levels = levels if len(self.columns) == problem.m else levels[:, self.columns]
            levels = np.rint(levels * problem.n) if problem.sample.omit else levels
            own_weights = np.ceil(problem.sample.weights[span] * gain)
            observed += np.einsum("t,tc->c", own_weights, ~np.isnan(levels))
            points, curves = np.nonzero((levels > self.last_fetched) & (levels <= ceilings))
            keys = np.append(keys, curves * level_count + levels[points, curves].astype(np.int64))
            keys, weights = _lowest_keys(keys, np.append(weights, own_weights[points]), level_count, self.count)
            # A curve that has all of its entries needs no level above the last of them.
            curves, last = np.divmod(keys[_places_in_runs(keys // level_count) == self.count - 1], level_count)
            ceilings[curves] = last
        return {"keys": keys, "weights": weights, "observed": observed}


def _level_count(problem: CurveProblem) -> int:
    """Returns how many levels mid-ranks need. With gaps, it takes more to tell apart all the shares of curves."""
    return 2 * problem.n * (problem.n if problem.sample.omit else 1) + 1


def _lowest_keys(keys: Integers, weights: Floats, levels: int, count: int) -> tuple[Integers, Floats]:
    """Returns each query's `count` lowest distinct keys, and the weight of each."""
    keys, weights = _tally(keys, weights)
    is_early = _places_in_runs(keys // levels) < count
    return keys[is_early], weights[is_early]


def _tally(keys: Integers, weights: Floats) -> tuple[Integers, NDArray[np.float64]]:
    """Returns the distinct keys, rising, and the weight of each."""
    if keys.max(initial=0) < 4 * len(keys):
        sums = np.bincount(keys, weights)
        return np.flatnonzero(sums), sums[sums > 0].astype(np.float64)
    distinct, which = np.unique(keys, return_inverse=True)
    return distinct, np.bincount(which, weights, len(distinct)).astype(np.float64)


def _places_in_runs(values: Integers) -> Integers:
    """Returns each item's place in its run of equal values."""
    numbers = np.arange(len(values))
    return numbers - np.maximum.accumulate(numbers * (np.diff(values, prepend=-1) != 0))
