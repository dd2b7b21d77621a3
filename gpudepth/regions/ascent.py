"""Searches for a deep point, in any dimension."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.multivariate import stack_count_over_directions
from gpudepth.algorithms.curves.stack_directions import MOST_COLUMNS_FOR_MAPS, StackDirections
from gpudepth.algorithms.regions.quantiles import FEW_LEVELS, directional_quantiles
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.operation import Backend
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.progress import Report, silent

KEPT = 4
"""How many of the deepest points so far set the centre of the next cloud."""
FAR, NEAR = 0.2, 0.03  # the most depth that a first ascent expects to gain, and a later one
MOST_ROWS_TO_STACK = 1500  # so few are counted quicker as a stack of one sample than by histograms
_MOST_ROUNDS = 16
_MOST_STEPS = 150
_MOST_ROWS_TO_SEARCH = 4096


def stack_counts(backend: Backend, stack: Stack, directions: StackDirections) -> Integers:
    """Returns the (g, m) halfspace depths of a stack's queries as counts. A missing query has 0."""
    depths = to_host(stack_count_over_directions(backend, stack, directions, silent))
    return np.array(np.rint(np.nan_to_num(depths) * stack.counts[:, None]), np.int64)


def counts_at(problem: Problem, points: Floats | None, directions: Floats | None) -> Integers:
    """Returns the counts of (m, d) computed points, or else of the rows. With no directions they are exact."""
    if directions is not None and problem.n <= MOST_ROWS_TO_STACK and problem.d <= MOST_COLUMNS_FOR_MAPS:
        stack = problem.stack.at(None if points is None else points[None])
        return np.asarray(stack_counts(problem.backend, stack, StackDirections(directions[None]))[0])
    checked = replace(problem.checked, points=None) if points is None else problem.checked.at(points)
    return problem.counts(checked, directions)


def mean_of_deepest(problem: Problem, counts: Integers, how_many: int) -> Floats:
    """Returns the mean of the rows with the greatest counts, in working coordinates."""
    deepest = problem.checked.data.rows(np.argsort(-counts, kind="stable")[:how_many])
    return np.asarray(problem.coordinates.rows(deepest).mean(axis=0))


def deep_point(
    problem: Problem, directions: Floats | None = None, counts: Integers | None = None
) -> tuple[Floats, int]:
    """Returns a deep point and its count, as `counts_at` gives it. The data's own `counts` give the search a start."""
    starts = None if counts is None else mean_of_deepest(problem, counts, KEPT)[None]
    [point], [count] = searched_points(
        problem.stack.coordinates, problem.n, lambda points: counts_at(problem, points[0], directions)[None], starts
    )
    return point, int(count)


def searched_points(
    coordinates: Coordinates, n: int, judge: Callable[[Floats], Floats | Integers], starts: Floats | None = None
) -> tuple[Floats, Floats]:
    """Returns a deep point in each sample of a stack, and its depth.

    Each round judges a cloud of points that is shaped like the data, and moves a smaller one to its deepest few,
    until the cloud is too small to span many rows. `judge` takes (g, m, d) points in the caller's coordinates, and
    `starts` are in working ones.
    """
    g, _, d = coordinates.subsample.shape
    each = np.arange(g)[:, None]
    centres = np.median(coordinates.subsample, axis=1, keepdims=True)
    offsets = coordinates.subsample - centres
    lengths = np.abs(offsets).max(axis=2)
    is_inner = lengths <= np.median(lengths, axis=1, keepdims=True)
    offsets = offsets[each, np.argsort(~is_inner, axis=1, kind="stable")]
    inner = is_inner.sum(axis=1, keepdims=True)
    radius = 0.5
    if starts is not None:
        centres, radius = starts[:, None], min(radius, 2 * n ** (-1 / d))
    pairs = int(np.clip(2**15 // n, 16, 32)) * max(1, d // 2)
    best, best_depths = np.zeros((g, d)), np.full(g, -1.0)
    for number in range(_MOST_ROUNDS):
        picks = offsets[each, (np.arange(pairs) * 0.6180339887 * inner + number).astype(int) % inner]
        cloud = centres + radius * np.hstack([np.zeros_like(centres), picks, -picks])
        points = cloud / coordinates.scale[:, None] + coordinates.centre[:, None]
        depths = judge(points)
        order = np.argsort(-depths, axis=1, kind="stable")[:, :KEPT]
        better = np.flatnonzero(depths.max(axis=1) > best_depths)
        best[better], best_depths[better] = points[better, order[better, 0]], depths[better, order[better, 0]]
        centres = cloud[each, order].mean(axis=1, keepdims=True)
        radius *= (3 / pairs) ** 0.5 if d == 2 else 0.5
        if radius * n < (10 if d == 2 else n**0.5 / 4):
            break
    return best, best_depths


def climbed_point(problem: Problem, directions: Floats) -> Floats:
    """Returns `deep_point`, after an ascent. Among many rows, that point is first sought in a sample of them."""
    if problem.n <= _MOST_ROWS_TO_SEARCH:
        point, count = deep_point(problem, directions)
        reaches = [FAR, NEAR]
    else:
        rows = fitted_rows(problem.n, 1, _MOST_ROWS_TO_SEARCH)
        some = replace(problem.checked, data=problem.checked.data.rows(rows), points=None)
        point = climbed_point(Problem.within(some, problem.backend, problem.coordinates), directions)
        [count] = counts_at(problem, point[None], directions)
        reaches = [NEAR]
    for reach in reaches:
        levels = levels_ahead(problem.n, count, reach, FEW_LEVELS)
        point, count = ascended(problem, directions, point, count, levels, slabs_at(problem, directions, levels))
    return point


def slabs_at(problem: Problem, directions: Floats, levels: Integers, report: Report = silent) -> Floats:
    """Returns the (2, levels, k) lows and highs of the slabs that hold the regions of those levels."""
    return directional_quantiles(problem.backend, problem.checked, problem.coordinates, directions, levels, report)


def levels_ahead(n: int, count: int, reach: float, most: int) -> Integers:
    """Returns at most that many levels, from a little below a count to as deep as an ascent from it may reach."""
    highest = min(n, max(n / 2, count) + 2, count + reach * n + 4)
    return np.unique(np.linspace(count - 1 - (highest - count) / 6, highest, most).clip(1).astype(np.int64))


def ascended(
    problem: Problem, directions: Floats, point: Floats, count: int, levels: Integers, slabs: Floats
) -> tuple[Floats, int]:
    """Returns a point that is no less deep than the one with that count, and its own count.

    It steps away from the lightest halfspaces, along the mean of their normals (Struyf and Rousseeuw, 2000). A
    halfspace's count is interpolated between the slabs of some rising levels, so a step does not read the data.
    """
    if len(levels) < 2:
        return point, count
    coordinates, n = problem.coordinates, problem.n
    normals, limits = np.vstack([directions, -directions]), np.hstack([slabs[1], -slabs[0]])
    each = np.arange(len(normals))
    back = np.linalg.inv(coordinates.whiten(np.eye(problem.d)))
    pulls = normals @ back
    pulls /= np.linalg.norm(pulls, axis=1, keepdims=True)

    def interpolated(place: Floats) -> Floats:
        heights = normals @ place
        k = np.clip(np.count_nonzero(limits >= heights, axis=0) - 1, 0, len(levels) - 2)
        outer, inner = limits[k, each], limits[k + 1, each]
        rises = (levels[k + 1] - levels[k]) * (outer - heights) / np.maximum(outer - inner, 1e-12)
        return np.asarray(levels[k] + rises)

    place = (point - coordinates.centre) * coordinates.scale
    counts = interpolated(place)
    band = n / 50  # the halfspaces that are so near the lightest have a say
    length = 0.05
    for _ in range(_MOST_STEPS):
        step = back @ pulls[counts <= counts.min() + band].mean(axis=0)
        trial = interpolated(place - length * step)
        if trial.min() > counts.min():
            place, counts = place - length * step, trial
            length *= 1.5
        elif length > band / n / 20:
            length /= 3
        else:
            length = band / n * 4
            band /= 2
    end = problem.from_working(place)
    [at_end] = counts_at(problem, end[None], directions).tolist()
    return (end, at_end) if at_end >= count else (point, count)
