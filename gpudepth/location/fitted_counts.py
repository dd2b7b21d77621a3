"""Halfspace counts over directions, for a sample that is fitted once and then asked about a few points at a time."""

from functools import cache, partial
from typing import Any

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.order_statistics import kept_ranks, least_places, order_statistics
from gpudepth.arrays import Arrays, Floats, to_host
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.own_halfspaces import HalfspaceSearch, refined_further
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.progress import silent

_LEAST_RANKS_KEPT = 64
_BYTES_A_RANK = 16  # on one direction, a float64 for each side
_FEW_QUERIES = 8
_ROWS_A_QUERY = 256  # with more queries than one for so many rows, a pass over the rows is the quicker


def fit_counts(problem: Problem, request: Request) -> dict[str, Any] | None:
    """Returns the directions, and on each as many order statistics as fit in half of the memory budget.

    It returns None for a request that has nothing to fit: an exact one, one on a line, or one with weights.
    """
    if request.method == "exact" or problem.d == 1 or request.options["weights"] is not None:
        return None
    given = request.options["directions"]
    directions = shared_directions(problem, request.method, given, request.seed, is_projection=False).working
    ranks_that_fit = settings.host_budget() // 2 // (_BYTES_A_RANK * len(directions))
    ranks = kept_ranks(problem.n, max(_LEAST_RANKS_KEPT, ranks_that_fit))
    return {
        "statistics": order_statistics(problem.backend, problem.checked, problem.coordinates, directions, ranks),
        "directions": problem.backend.keep(directions),
        "ranks": np.append(0, ranks),
        "search": cache(partial(HalfspaceSearch.of, problem, None)),
    }


def score_counts(problem: Problem, request: Request, fitted: dict[str, Any]) -> Evaluation:
    """Returns the queries' depths from what `fit_counts` gave, lowered by any search that the method makes."""
    shared = Evaluation(_on_directions(problem, fitted))
    return refined_further(problem, request.method, shared, fitted["search"], silent)


def _on_directions(problem: Problem, fitted: Arrays) -> Floats:
    """Returns the depths that `count_over_directions` would, from what `fit_counts` gave."""
    backend, checked, coordinates = problem.backend, problem.checked, problem.coordinates
    directions, ranks = fitted["directions"], fitted["ranks"]
    if not 0 < problem.m <= max(_FEW_QUERIES, problem.n // _ROWS_A_QUERY):
        return to_host(count_over_directions(backend, checked, coordinates, to_host(directions), None, silent).depth)
    places, gives_least = least_places(backend, checked, coordinates, directions, fitted["statistics"])
    depths = ranks[places] / problem.n
    # A deep query lies between two ranks that were kept. It is counted again, on the few directions that matter.
    next_ranks = ranks[np.minimum(places + 1, len(ranks) - 1)]
    unsettled = np.flatnonzero(next_ranks > ranks[places] + 1)
    if len(unsettled):
        chosen = to_host(directions)[gives_least[unsettled].any(axis=0)]
        counts = count_over_directions(backend, checked.among_queries(unsettled), coordinates, chosen, None, silent)
        depths[unsettled] = to_host(counts.depth)
    return np.asarray(depths)
