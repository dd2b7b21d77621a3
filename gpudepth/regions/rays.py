"""The bagdistance above two dimensions, where the median and the regions are approximated over directions.

Each region is then an intersection of slabs, so where a ray leaves it is the nearest of their boundaries.
"""

import numpy as np

from gpudepth.algorithms.curves.ratios import stack_slab_ratios
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.regions.quantiles import FEW_LEVELS, gauges_in_slabs
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.regions import ascent

_MOST_ROWS_TO_SEARCH = 2000  # each round of the search passes over them all
_ROWS_A_STARTING_ROW = 100
_MOST_ASCENTS = 6


def distances_along_rays(problem: Problem, directions: Floats) -> Floats:
    """Returns the bagdistances of the queries."""
    coordinates = problem.coordinates
    counts = ascent.counts_at(problem, None, directions)
    [levels], [share] = _levels_and_shares(counts[None], np.array([problem.n]))
    if problem.n <= _MOST_ROWS_TO_SEARCH:
        point, count = ascent.deep_point(problem, directions, counts)
        slabs = ascent.slabs_at(problem, directions, levels)
    else:
        point, count, slabs = _median_and_slabs(problem, directions, counts, levels)
    if count < counts.max():
        point, count = nearest_floats(problem.checked.data.rows(np.array([counts.argmax()])))[0], counts.max()
    if count <= levels[1]:  # the inner region may be empty, so the outer one is the bag
        share, slabs = 1.0, slabs[:, [1, 1]]
    [centre] = coordinates.rows(problem.checked.at(point[None]).queries)
    lows, highs = slabs - directions @ centre
    tolerance = 2.0**-40 * np.abs(directions) @ (coordinates.typical_size + np.abs(centre))
    up, down = (np.where(gap > tolerance, gap, 0) for gap in (highs, -lows))
    with np.errstate(divide="ignore"):
        sides = np.column_stack([tolerance, 1 / up[0], -1 / down[0], 1 / up[1], -1 / down[1]])
    inner, outer = gauges_in_slabs(problem.backend, problem.checked.queries, coordinates, centre, directions, sides)
    return _between(inner, outer, share)


def _median_and_slabs(
    problem: Problem, directions: Floats, counts: Integers, levels: Integers
) -> tuple[Floats, int, Floats]:
    """Returns a deep point of many rows, its count, and the slabs of the bag's two levels.

    The mean of the deepest rows is as a rule so near the median that one ascent will do. The pass over the rows that
    finds the slabs for it finds the bag's too.
    """
    n = problem.n
    point = problem.from_working(ascent.mean_of_deepest(problem, counts, n // _ROWS_A_STARTING_ROW))
    [count] = ascent.counts_at(problem, point[None], directions)
    for _ in range(_MOST_ASCENTS):
        ahead = ascent.levels_ahead(n, count, ascent.NEAR, FEW_LEVELS - 2)
        slabs = ascent.slabs_at(problem, directions, np.append(levels, ahead))
        point, count = ascent.ascended(problem, directions, point, count, ahead, slabs[:, 2:])
        if count <= ahead[-1]:  # it stayed among the levels that it knew
            break
    return point, count, slabs[:, :2]


def stack_distances_along_rays(backend: Backend, stack: Stack, directions: StackDirections) -> Floats:
    """Returns the (g, m) bagdistances in every sample of a stack."""
    g, n, _, d = stack.shape
    coordinates = stack.coordinates
    counts = ascent.stack_counts(backend, stack.at(None), directions)
    rows = coordinates.rows(stack.checked.data).reshape(n, g, d).swapaxes(0, 1)
    deepest = np.take_along_axis(rows, np.argsort(-counts, axis=1, kind="stable")[:, : ascent.KEPT, None], axis=1)
    points, depths = ascent.searched_points(
        coordinates, n, lambda points: ascent.stack_counts(backend, stack.at(points), directions), deepest.mean(axis=1)
    )
    searched = coordinates.rows(stack.at(points[:, None]).checked.queries).reshape(g, d)
    centres = np.where((depths < counts.max(axis=1))[:, None], deepest[:, 0], searched)
    levels, shares = _levels_and_shares(counts, stack.counts)
    is_outer = np.maximum(depths, counts.max(axis=1)) <= levels[:, 1]  # the inner region may be empty
    levels[is_outer, 0], shares[is_outer] = levels[is_outer, 1], 1
    inner, outer = stack_slab_ratios(backend, stack, directions, centres, levels)
    return _between(inner, outer, shares[:, None])


def _levels_and_shares(counts: Integers, present: Integers) -> tuple[Integers, Floats]:
    """Returns, for (g, n) counts, each sample's inner and outer level, and how far the bag is from one to the other."""
    half = present // 2
    level = np.take_along_axis(-np.sort(-counts, axis=1), half[:, None], axis=1)
    within, without = np.count_nonzero(counts > level, axis=1), np.count_nonzero(counts >= level, axis=1)
    return np.minimum(np.hstack([level + 1, level]), present[:, None]).clip(1), (half - within) / (without - within)


def _between(inner: Floats, outer: Floats, shares: Floats) -> Floats:
    """Returns the distances in units of the bag, from those in units of the regions inside it and outside it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(outer == 0, 0, 1 / ((1 - shares) / inner + shares / outer))
