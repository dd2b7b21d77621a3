"""The least halfspace depths of a sample's own rows, without the work of ranking the others."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.exact_2d import capped_halfspace_2d
from gpudepth.algorithms.halfspace.tails import rows_in_tails
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.methods import is_searchable
from gpudepth.location.own_halfspaces import HalfspaceSearch, deepest_searched, refined_further
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.progress import Report, part_of, silent

_LEAST_ROWS_FOR_A_CAP = 64  # a cap saves little if it is more than n over this
_LEAST_ROWS_TO_CAP_THE_PLANE = 2000
_DIRECTIONS_FOR_A_CAP = 32
_CELLS_A_TILE = 2**18


def outermost_first(problem: Problem, rows: Integers) -> Integers:
    """Returns those rows by their robust distance from the centre, farthest first. It is the same on every back end."""
    coordinates = problem.coordinates
    table = problem.checked.data.rows(rows)
    squares = np.empty(len(rows))
    for span in table.spans(_CELLS_A_TILE):
        offsets = np.clip(coordinates.rows(table.rows(span)), -1e50, 1e50)
        if is_searchable(problem.n, problem.d):
            offsets = np.einsum("ik,jk->ij", offsets - coordinates.whitening.centre, coordinates.whitening.matrix)
        squares[span] = np.einsum("ij,ij->i", offsets, offsets)
    return rows[np.argsort(-squares, kind="stable")]


def least_halfspace_depths(problem: Problem, request: Request, k: int, report: Report) -> Floats | None:
    """Returns the rows' depths, with infinity for some that are not among the first k; or None if it saves no work."""
    n, d, method = problem.n, problem.d, request.method
    if request.options["weights"] is not None or d == 1 or not is_searchable(n, d):
        return None
    search = cache(partial(HalfspaceSearch.of, problem, None))
    if method == "exact":
        return _exact_in_the_plane(problem, k, search, report) if d == 2 and n >= _LEAST_ROWS_TO_CAP_THE_PLANE else None
    directions = shared_directions(problem, method, request.options["directions"], request.seed, is_projection=False)
    searched = round(deepest_searched(method, n, d) * n)
    depths = _on_directions(problem, directions.working, k, searched, search, part_of(report, 0.5))
    return _refined_until_enough(problem, method, depths, k, search, part_of(report, 0.5))


def _exact_in_the_plane(problem: Problem, k: int, search: Callable[[], HalfspaceSearch], report: Report) -> Floats:
    """Returns the exact depths up to a cap, which k rows are within even on a few directions, and infinity above it."""
    bounds = _on_directions(problem, problem.coordinates.even_directions(_DIRECTIONS_FOR_A_CAP), k, 0, search, silent)
    cap = round(np.partition(bounds, k - 1)[k - 1] * problem.n) + 1
    counts = capped_halfspace_2d(problem.backend, problem.checked, problem.coordinates, None, cap, report)
    depths = to_host(counts.depth)
    return np.where(depths < cap / problem.n, depths, np.inf)


def _on_directions(
    problem: Problem, directions: Floats, k: int, least_cap: int, search: Callable[[], HalfspaceSearch], report: Report
) -> Floats:
    """Returns the depths on directions up to a cap, which k rows or more are within, and infinity above it."""
    backend, checked, coordinates, n = problem.backend, problem.checked, problem.coordinates, problem.n
    cap = max(least_cap, _likely_cap(k, problem.d, len(directions)))
    while cap * _LEAST_ROWS_FOR_A_CAP <= n:
        rows = rows_in_tails(backend, search().rows, directions, cap, report)
        report = silent  # the first try has reported the whole share
        some = replace(checked, data=checked.data.rows(rows))
        found = count_over_directions(backend, some, coordinates, directions, None, silent)
        counts = np.rint(to_host(found.depth) * len(rows))
        if (within := int(np.count_nonzero(counts <= cap))) >= k:
            depths = np.full(n, np.inf)
            depths[rows] = np.where(counts <= cap, counts / n, np.inf)
            return depths
        cap = int(cap * min(1.5 * k / max(within, 1), 8)) + 1
    return to_host(count_over_directions(backend, checked, coordinates, directions, None, report).depth).copy()


def _likely_cap(k: int, d: int, directions: int) -> int:
    """Returns a little more than the count of the k-th least deep of very many normal rows."""
    rows_a_count = min(9 * 3 ** min(d - 2, 20), directions)
    return 1 + int(1.5 * k / rows_a_count)


def _refined_until_enough(
    problem: Problem, method: str, depths: Floats, k: int, search: Callable[[], HalfspaceSearch], report: Report
) -> Floats:
    """Gives rows their own searches, outermost first, until k of them have a count of 1, which is the least of all."""
    rows = outermost_first(problem, np.flatnonzero(depths <= deepest_searched(method, problem.n, problem.d)))
    done = corners = 0
    while done < len(rows) and corners < k:
        some = rows[done : max(2 * done, k + k // 4)]
        unsure = some[depths[some] > 1 / problem.n]
        asked = Problem.within(problem.checked.among_data(unsure), problem.backend, problem.coordinates)
        part = part_of(report, len(some) / len(rows))
        depths[unsure] = refined_further(asked, method, Evaluation(depths[unsure]), search, part).depth
        done += len(some)
        corners += int(np.count_nonzero(depths[some] == 1 / problem.n))
    depths[rows[done:]] = np.inf
    report(1 - done / max(len(rows), 1))
    return depths
