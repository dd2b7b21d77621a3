"""The bagdistance above two dimensions, where the median and the regions are approximated over directions."""

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.multivariate import stack_count_over_directions
from gpudepth.algorithms.curves.ratios import stack_slab_ratios
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.regions.quantiles import directional_quantiles, gauges_in_slabs
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.ascent import KEPT, climbed_point, deep_point, searched_points

_MOST_ROWS_TO_SEARCH = 10_000  # each round of the search passes over them all


def _levels_and_shares(counts: Integers, present: Integers, deepest: Integers) -> tuple[Integers, Floats]:
    """From (g, n) counts: each sample's inner and outer level, and the share of the way between them to the bag."""
    half = present // 2
    level = np.take_along_axis(-np.sort(-counts, axis=1), half[:, None], axis=1)
    within, without = np.count_nonzero(counts > level, axis=1), np.count_nonzero(counts >= level, axis=1)
    shares = np.where(deepest > level[:, 0], (half - within) / (without - within), 1.0)
    return np.minimum(np.hstack([level + 1, level]), deepest[:, None]).clip(1), shares


def distances_along_rays(problem: Problem, directions: Floats) -> Floats:
    """Each region is an intersection of slabs, so where a ray leaves it is the nearest of their boundaries."""
    checked, coordinates = replace(problem.checked, points=None), problem.coordinates
    counts = problem.counts(checked, directions)
    search = deep_point if problem.n <= _MOST_ROWS_TO_SEARCH else climbed_point
    point, count = search(problem, directions, counts)
    if count < counts.max():
        point, count = nearest_floats(checked.data.rows(np.array([counts.argmax()])))[0], counts.max()
    (levels,), (share,) = _levels_and_shares(counts[None], np.array([problem.n]), np.array([count]))
    centre = coordinates.rows(checked.at(point[None]).queries)[0]
    lows, highs = (
        directional_quantiles(problem.backend, checked, coordinates, directions, levels, silent) - directions @ centre
    )
    tolerance = 2.0**-40 * np.abs(directions) @ (coordinates.typical_size + np.abs(centre))
    up, down = (np.where(gap > tolerance, gap, 0) for gap in (highs, -lows))
    with np.errstate(divide="ignore"):
        sides = np.column_stack([tolerance, 1 / up[0], -1 / down[0], 1 / up[1], -1 / down[1]])
    gauges = gauges_in_slabs(problem.backend, problem.checked.queries, coordinates, centre, directions, sides)
    return _between(gauges[0], gauges[1], share)


def _between(inner: Floats, outer: Floats, shares: Floats) -> Floats:
    """Returns the distances in units of the bag, from those in units of the regions inside it and outside it."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(outer == 0, 0, 1 / ((1 - shares) / inner + shares / outer))


def stack_distances_along_rays(backend: Backend, stack: Stack, directions: StackDirections) -> Floats:
    """Likewise for every sample of a stack at once."""
    (g, n, _, d), coordinates = stack.shape, stack.coordinates

    def counts_at(points: Floats | None) -> Integers:
        depths = to_host(stack_count_over_directions(backend, stack.at(points), directions, silent))
        return np.array(np.rint(np.nan_to_num(depths) * stack.counts[:, None]), np.int64)

    counts, rows = counts_at(None), coordinates.rows(stack.checked.data).reshape(n, g, d).swapaxes(0, 1)
    deepest = np.take_along_axis(rows, np.argsort(-counts, axis=1, kind="stable")[:, :KEPT, None], axis=1)
    points, depths = searched_points(coordinates, n, counts_at, deepest.mean(axis=1))
    is_a_row = depths < counts.max(axis=1)
    centres = np.where(
        is_a_row[:, None], deepest[:, 0], coordinates.rows(stack.at(points[:, None]).checked.queries).reshape(g, d)
    )
    levels, shares = _levels_and_shares(counts, stack.counts, np.maximum(depths.astype(np.int64), counts.max(axis=1)))
    inner, outer = stack_slab_ratios(backend, stack, directions, centres, levels)
    return _between(inner, outer, shares[:, None])
