"""Extremal depth (Narisetty and Nair, 2016).

A curve's profile lists its pointwise depths from the lowest, each with the share of the grid that has it. Of two
curves, the more extreme is the one that first has a lower depth, or more of the same depth. The first few entries
settle nearly every pair, so each pass over the grid fetches only the next few, and only for curves that are still tied.
"""

import math
from functools import partial, reduce

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.curves.levels import Entries, WantedEntries, level_count
from gpudepth.algorithms.curves.profiles import MOST_LISTED_ENTRIES, lowest_levels
from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.errors import InputError
from gpudepth.functional.passes import pass_name
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Request
from gpudepth.progress import Report, part_of

_LEAST_ENTRIES = 4
_SPARE_ENTRIES = 3  # the most extreme curves share their few levels
_MOST_SORTED_BY_ALL_KEYS = 1000
_BYTES_AN_ENTRY = 160
_MOST_CURVES_WITH_GAPS = 2**20


def extremal_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """Returns the share of the data that is at least as extreme as each query."""
    sample = problem.sample
    total, levels = sample.rows, level_count(sample)
    if sample.omit and total > _MOST_CURVES_WITH_GAPS:
        raise InputError(f"extremal depth with nan_policy='omit' takes at most {_MOST_CURVES_WITH_GAPS:,} curves")
    formula = str(request.depth.univariate_formula)
    places = np.zeros(total, np.int64)  # tied curves share the first of their places
    tied, floors = np.arange(total), np.full(total, -1.0)
    count, share = _first_count(total, sample.data.size), 0.9
    while len(tied):
        count = max(_LEAST_ENTRIES, min(count, settings.host_budget() // (_BYTES_AN_ENTRY * len(tied))))
        entries = _next_entries(problem, formula, WantedEntries(tied, floors, count), part_of(report, share))
        undecided = _order_by(entries, levels, places, tied)
        tied, floors = tied[undecided], entries.levels[undecided, -1]
        count, share = min(sample.data.size, levels) + 1, share / 10
    no_deeper = np.bincount(places[: problem.n], minlength=total).cumsum()
    return np.asarray(no_deeper[places[total - problem.m :]] / problem.n)


def _first_count(curves: int, points: int) -> int:
    """Returns how many entries should leave no two unrelated curves tied, so that one pass is enough."""
    pairs_parted_by_an_entry = max(4, curves / points)
    return min(
        MOST_LISTED_ENTRIES, math.ceil(math.log(100 * curves * curves, pairs_parted_by_an_entry)) + _SPARE_ENTRIES
    )


def _order_by(entries: Entries, levels: int, places: Integers, rows: Integers) -> Integers:
    """Moves those rows to their places by their entries, and returns which of them later entries may still part.

    While many are tied, it takes one key at a time, so that later keys are sorted only for the few that need them.
    """
    undecided, entry, count = np.arange(len(rows)), 0, entries.levels.shape[1]
    while entry < count and len(undecided) > _MOST_SORTED_BY_ALL_KEYS:
        own_levels = np.minimum(entries.levels[undecided, entry], levels).astype(np.int64)
        undecided = undecided[_part_ties(places, rows[undecided], own_levels)]
        shares = entries.weights[undecided, entry] / entries.observed[undecided]
        undecided = undecided[_part_ties(places, rows[undecided], np.unique(-shares).searchsorted(-shares))]
        entry += 1
    if entry < count:
        shares = entries.weights[undecided, entry:] / entries.observed[undecided, None]
        keys = np.dstack([entries.levels[undecided, entry:], -shares]).reshape(len(undecided), 2 * (count - entry))
        undecided = undecided[_part_ties(places, rows[undecided], _ranks_of_rows(keys))]
    return np.asarray(undecided[np.isfinite(entries.levels[undecided, -1])])


def _ranks_of_rows(keys: Floats) -> Integers:
    """Returns whole numbers in the lexicographic order of the rows, which are equal for equal rows."""
    order, ranks = np.lexsort(keys.T[::-1]), np.zeros(len(keys), np.int64)
    ranks[order[1:]] = (keys[order[1:]] != keys[order[:-1]]).any(axis=1).cumsum()
    return ranks


def _part_ties(places: Integers, rows: Integers, keys: Integers) -> Mask:
    """Orders the rows that share a place by their keys, and returns whether each still shares its place."""
    old = places[rows]
    combined = old * (keys.max(initial=0) + 1) + keys
    order = combined.argsort()
    old, combined = old[order], combined[order]
    first_of_new_tie = combined.searchsorted(combined)
    places[rows[order]] += first_of_new_tie - old.searchsorted(old)
    is_tied = np.empty(len(rows), bool)
    is_tied[order] = np.bincount(first_of_new_tie)[first_of_new_tie] > 1
    return is_tied


def _next_entries(problem: CurveProblem, formula: str, wanted: WantedEntries, report: Report) -> Entries:
    """Returns entries of the profiles of some rising rows, which number the data and then the other curves."""
    if problem.sample.others is None:
        return _entries_of_queries(problem, formula, wanted, report)
    is_data, parts = wanted.queries < problem.n, []
    for own, first, is_own in ((problem.without_others(), 0, is_data), (problem, problem.n, ~is_data)):
        if is_own.any():
            own_wanted = WantedEntries(wanted.queries[is_own] - first, wanted.floors[is_own], wanted.count)
            parts.append(vars(_entries_of_queries(own, formula, own_wanted, part_of(report, 0.5))))
    return Entries(**{name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _entries_of_queries(problem: CurveProblem, formula: str, wanted: WantedEntries, report: Report) -> Entries:
    """Returns those entries of the problem's queries, from one pass over the grid."""
    name = pass_name(f"lowest-levels-{wanted.count}", wanted.queries, wanted.floors)
    parts = problem.by_grid(name, partial(_part_entries, formula, wanted), report)
    entries = reduce(Entries.merged, (Entries(**part) for _, part in parts))
    if len(wanted.queries) == problem.m:
        problem.require_observed(entries.observed > 0)
    return entries


def _part_entries(formula: str, wanted: WantedEntries, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the wanted entries on one part of the grid."""
    return vars(lowest_levels(problem.backend, problem.sample, formula, wanted, report))
