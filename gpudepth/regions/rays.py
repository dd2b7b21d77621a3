"""The bagdistance above two dimensions, where the median and the regions are approximated over directions."""

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.multivariate import stack_count_over_directions
from gpudepth.algorithms.curves.ratios import stack_slab_ratios
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.regions.quantiles import directional_quantiles
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.ascent import KEPT, deep_point, searched_points

_TILE_CELLS = 2**20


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
    point, count = deep_point(problem, directions, counts)
    if count < counts.max():
        point, count = decimal_values(checked.data.rows(np.array([counts.argmax()])))[0][0], counts.max()
    (levels,), (share,) = _levels_and_shares(counts[None], np.array([problem.n]), np.array([count]))
    centre = coordinates.rows(checked.at(point[None]).queries)[0]
    lows, highs = (
        directional_quantiles(problem.backend, checked, coordinates, directions, levels, silent) - directions @ centre
    )
    tolerance = 2.0**-40 * np.abs(directions) @ (coordinates.typical_size + np.abs(centre))
    halfspaces = [np.where(gap > tolerance, gap, 0) for gap in (highs, -lows)]

    queries, distances = problem.checked.queries, []
    for span in queries.spans(max(1, _TILE_CELLS * queries.width // len(directions))):
        speeds = (coordinates.rows(queries.rows(span)) - centre) @ directions.T
        is_up, speeds = speeds > 0, np.abs(speeds)
        with np.errstate(divide="ignore", invalid="ignore"):
            inner, outer = (
                np.where(speeds > tolerance, np.where(is_up, up, down) / speeds, np.inf).min(axis=1)
                for up, down in zip(*halfspaces, strict=True)
            )
            distances.append(np.where(np.isinf(outer), 0, 1 / ((1 - share) * inner + share * outer)))
    return np.concatenate([np.empty(0), *distances])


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
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(outer == 0, 0, 1 / ((1 - shares[:, None]) / inner + shares[:, None] / outer))
