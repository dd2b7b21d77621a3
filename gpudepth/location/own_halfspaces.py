"""Halfspace depth on the direction that a search finds for each query."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.projection.longest_first import Frame, LongestFirst, longest_first
from gpudepth.algorithms.refinement.halfspace import lightest_halfspaces
from gpudepth.algorithms.refinement.schedule import CountSchedule
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Evaluation
from gpudepth.location.directions import Directions
from gpudepth.location.methods import is_searchable
from gpudepth.location.problem import Problem
from gpudepth.progress import Report

_MOST_ROWS = 100_000
_MOST_VALUES = 5_000_000
_WORK_FOR_THE_LEAST_DEEP = 100_000_000
_LEAST_COUNT_SEARCHED = 10


def is_quick_to_search(n: int, d: int) -> bool:
    """Returns whether `auto` searches for every query."""
    return is_searchable(n, d) and n <= _MOST_ROWS and n * d <= _MOST_VALUES


def search_seconds(n: int, d: int, m: int) -> float:
    return m * (d + 5) * (5e-11 * n + 2e-6)


def deepest_searched(method: str, n: int, d: int) -> float:
    """Returns the depth on shared directions up to which a query gets a search of its own, or 0 if none does.

    On a table that is too large to refine, `adaptive` searches for the least deep queries. The limit does not depend
    on the queries, so neither does any one's depth. A side of a direction has only so many rows under the limit, which
    keeps the cost linear in n.
    """
    if method == "refined":
        return 1.0
    if method != "adaptive" or is_quick_to_search(n, d) or not is_searchable(n, d):
        return 0.0
    return max(_LEAST_COUNT_SEARCHED, _WORK_FOR_THE_LEAST_DEEP // (n * (d + 5))) / n


def searched_queries(depths: Floats, method: str, n: int, d: int, weights: Integers | None = None) -> Integers:
    """Returns the queries that get a search of their own, from their depths on the shared directions."""
    most = deepest_searched(method, n, d)
    if weights is not None and most < 1:  # if a few rows hold most of the weight, far more queries are under the limit
        most *= min(1.0, float(np.median(weights[weights > 0]) / weights.mean()))
    return np.flatnonzero((depths > 0) & (depths <= most))


@dataclass(frozen=True)
class HalfspaceSearch:
    """A sample's rows, made ready for the search. It serves any number of queries, and keeps none."""

    rows: LongestFirst
    total: int
    """The weight of all the rows."""

    @classmethod
    def of(cls, problem: Problem, weights: Integers | None) -> "HalfspaceSearch":
        data, coordinates = problem.checked.data, problem.coordinates
        rows = longest_first(problem.backend, data, coordinates, Frame.fit(data, coordinates), weights)
        return cls(rows, problem.n if weights is None else int(weights.sum()))

    def depths(
        self, problem: Problem, points: Table, report: Report, with_directions: bool = True
    ) -> tuple[Floats, Floats]:
        """Returns each point's depth on its own direction, and those directions in working coordinates."""
        schedule = CountSchedule.of(len(self.rows))
        weights, directions = lightest_halfspaces(
            problem.backend, self.rows, points, problem.coordinates, schedule, report, with_directions
        )
        return weights / float(self.total), directions


def refined_further(
    problem: Problem,
    method: str,
    shared: Evaluation,
    search: Callable[[], HalfspaceSearch],
    report: Report,
    weights: Integers | None = None,
) -> Evaluation:
    """Returns the depths on shared directions, lowered by a search for each query that the method gives one."""
    if not deepest_searched(method, problem.n, problem.d):
        return shared
    depths = to_host(shared.depth).copy()
    asked = searched_queries(depths, method, problem.n, problem.d, weights)
    if not len(asked):
        report(1)
        return shared
    points = problem.checked.queries if len(asked) == problem.m else problem.checked.queries.rows(asked)
    found, directions = search().depths(problem, points, report, shared.direction is not None)
    is_lower = found < depths[asked]
    depths[asked[is_lower]] = found[is_lower]
    if shared.direction is None:
        return Evaluation(depths)
    facing = shared.direction.copy()
    facing[asked[is_lower]] = Directions.from_working(directions[is_lower], problem.coordinates).reported
    return Evaluation(depths, direction=facing)
