"""Directions that come from the data: each query's own, and those that all the queries share."""

import math
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.refinement.descent import descend_on_ratio
from gpudepth.algorithms.refinement.schedule import RatioSchedule
from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.coordinates import fitted_rows
from gpudepth.location.directions import Directions
from gpudepth.location.methods import is_searchable
from gpudepth.location.own_halfspaces import HalfspaceSearch
from gpudepth.location.problem import Problem
from gpudepth.location.pursuit import telling_axes
from gpudepth.progress import Report, silent

_ROWS_FOR_SHARED = 2**15
_SEARCHED_DIRECTIONS = 3000
_SHARE_OUTLYING = 0.02
_OUTLYING_MADS = 5
_SEARCH_ROWS = 60_000  # the steps of one search cost at most as much as its passes over this many rows


def refining_seconds(n: int, d: int, m: int) -> float:
    """Returns the time that `outlying_directions` takes."""
    return 2e-10 * (m * (n + min(_SEARCH_ROWS, 60 * n)) * (d + 5))


def is_quick_to_refine(n: int, d: int) -> bool:
    return is_searchable(n, d) and refining_seconds(n, d, n) <= refining_seconds(40_000, 10, 40_000)


def outlying_directions(problem: Problem, report: Report) -> Directions:
    """Returns a direction for each query, on which it is far from the bulk of the data."""
    schedule = RatioSchedule.of(problem.n, problem.d)
    ends = descend_on_ratio(problem.backend, problem.checked, problem.coordinates, schedule, report)
    ends = np.where(np.isfinite(ends).all(axis=1, keepdims=True), ends, 1)  # any direction gives a bound
    return Directions.from_working(problem.coordinates.whiten(ends), problem.coordinates)


def rows_for_shared(n: int, d: int) -> Integers:
    """Returns the rows from which shared directions are found. They are few, so that the cost is linear in n."""
    return fitted_rows(n, d, _ROWS_FOR_SHARED)


def shared_directions(
    problem: Problem,
    method: str,
    directions: object,
    seed: int,
    *,
    is_projection: bool,
    weights: Integers | None = None,
) -> Directions:
    """Returns the directions of a method that is not exact. They never depend on the queries."""
    coordinates = problem.coordinates
    search = Directions.of(directions, seed, coordinates)
    takes_more = method == "adaptive" or (method == "refined" and is_projection)
    if not takes_more or problem.d == 1 or not is_searchable(problem.n, problem.d):
        return search
    rows = rows_for_shared(problem.n, problem.d)
    table = problem.checked.data.rows(rows)
    some = Problem.within(replace(problem.checked, data=table, points=None), problem.backend, coordinates)
    if not is_projection:
        count = min(some.n, _SEARCHED_DIRECTIONS)
        weights = None if weights is None or not weights[rows].any() else weights[rows]
        evenly_spaced = table.rows(np.arange(count) * some.n // count)
        _, found = HalfspaceSearch.of(some, weights).depths(some, evenly_spaced, silent)
        return search.joined(Directions.from_working(found, coordinates))
    whitening = coordinates.whitening
    whitened = np.clip(coordinates.rows(table) - whitening.centre, -1e50, 1e50) @ whitening.matrix.T
    axes = telling_axes(whitened, whitening.matrix, coordinates.spread)
    search = search.joined(Directions.from_working(axes, coordinates))
    if method == "adaptive" and len(sources := _outlying_rows(whitened)):
        search = search.joined(outlying_directions(replace(some, checked=some.checked.among_data(sources)), silent))
    return search


def _outlying_rows(whitened: Floats) -> Integers:
    """Returns the rows that are clearly farther out than the others.

    In many dimensions a row is far more outlying on its own direction than on any shared one. A search from an ordinary
    row would therefore single it out.
    """
    logs = np.log(np.linalg.norm(whitened, axis=1) + 1e-300)
    middle = np.median(logs)
    farthest = np.argsort(-logs, kind="stable")[: math.ceil(_SHARE_OUTLYING * len(logs))]
    return np.asarray(farthest[logs[farthest] > middle + _OUTLYING_MADS * np.median(np.abs(logs - middle))])
