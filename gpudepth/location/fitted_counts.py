"""Halfspace counts over directions, for a sample that is fitted once and then asked about a few points at a time."""

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.order_statistics import kept_ranks, least_places, order_statistics
from gpudepth.arrays import Arrays, Floats, to_host
from gpudepth.location.problem import Problem
from gpudepth.progress import silent

_LEAST_RANKS_KEPT = 64
_BYTES_A_RANK = 16  # on one direction, a float64 for each side
_FEW_QUERIES = 8
_ROWS_A_QUERY = 256  # with more queries than one for so many rows, a pass over the rows is the quicker


def fit_counts(problem: Problem, directions: Floats) -> Arrays:
    """Returns the directions, and on each as many order statistics as fit in half of the memory budget."""
    ranks_that_fit = settings.host_budget() // 2 // (_BYTES_A_RANK * len(directions))
    ranks = kept_ranks(problem.n, max(_LEAST_RANKS_KEPT, ranks_that_fit))
    statistics = order_statistics(problem.backend, problem.checked, problem.coordinates, directions, ranks)
    return {"directions": problem.backend.keep(directions), "ranks": np.append(0, ranks), "statistics": statistics}


def fitted_depths(problem: Problem, fitted: Arrays) -> Floats:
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
