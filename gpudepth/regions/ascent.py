"""Searches for a deep point, in any dimension."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpudepth.algorithms.regions.quantiles import FEW_LEVELS, directional_quantiles
from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.location.problem import Problem
from gpudepth.progress import silent

KEPT = 4
"""How many of the deepest points so far set the centre of the next cloud."""
_MOST_ROUNDS = 16
_MOST_STEPS = 150
_MOST_ROWS_TO_SEARCH = 4096
_FAR, _NEAR = 0.2, 0.03  # the most depth that a first ascent expects to gain, and a later one


def deep_point(
    problem: Problem, directions: Floats | None = None, counts: Integers | None = None
) -> tuple[Floats, int]:
    """A point, and its count over the directions, or exactly in the plane. The data's own `counts` give it a start."""
    point, count = searched_point(
        problem, lambda points: problem.counts(problem.checked.at(points), directions), counts
    )
    return point, int(count)


def searched_point(
    problem: Problem, judge: Callable[[Floats], Floats | Integers], counts: Integers | None = None
) -> tuple[Floats, float]:
    """`searched_points` for one sample."""
    starts = None
    if counts is not None:
        deepest = problem.checked.data.rows(np.argsort(-counts, kind="stable")[:KEPT])
        starts = problem.coordinates.rows(deepest).mean(axis=0)[None]
    points, depths = searched_points(
        problem.stack.coordinates, problem.n, lambda points: judge(points[0])[None], starts
    )
    return points[0], float(depths[0])


def searched_points(
    coordinates: Coordinates, n: int, judge: Callable[[Floats], Floats | Integers], starts: Floats | None
) -> tuple[Floats, Floats]:
    """A deep point in each sample of a stack, and its depth. `judge` takes (g, m, d) points, and `starts` are in
    working coordinates.

    Each round judges a cloud of points that is shaped like the data, and moves a smaller one to its deepest few,
    until the cloud is too small to span many rows.
    """
    rows = coordinates.subsample
    (g, _, d), centres, radius = rows.shape, np.median(rows, axis=1, keepdims=True), 0.5
    offsets, each = rows - centres, np.arange(g)[:, None]
    lengths = np.abs(offsets).max(axis=2)
    is_inner = lengths <= np.median(lengths, axis=1, keepdims=True)
    offsets, inner = offsets[each, np.argsort(~is_inner, axis=1, kind="stable")], is_inner.sum(axis=1, keepdims=True)
    if starts is not None:
        centres, radius = starts[:, None], min(radius, 2 * n ** (-1 / d))
    pairs = int(np.clip(2**15 // n, 16, 32)) * max(1, d // 2)
    shrinking = (3 / pairs) ** 0.5 if d == 2 else 0.5
    best, best_depths = np.zeros((g, d)), np.full(g, -1.0)
    for number in range(_MOST_ROUNDS):
        picks = offsets[each, (np.arange(pairs) * 0.6180339887 * inner + number).astype(int) % inner]
        cloud = centres + radius * np.hstack([0 * centres, picks, -picks])
        points = cloud / coordinates.scale[:, None] + coordinates.centre[:, None]
        depths = judge(points)
        order = np.argsort(-depths, axis=1, kind="stable")[:, :KEPT]
        is_better = depths[each, order][:, 0] > best_depths
        best[is_better], best_depths[is_better] = points[each, order][is_better, 0], depths[each, order][is_better, 0]
        centres, radius = cloud[each, order].mean(axis=1, keepdims=True), radius * shrinking
        if radius * n < (10 if d == 2 else n**0.5 / 4):
            break
    return best, best_depths


def climbed_point(problem: Problem, directions: Floats, counts: Integers | None = None) -> tuple[Floats, int]:
    """Returns `deep_point`, after an ascent. Among many rows, that point is first sought in a sample of them."""
    if problem.n <= _MOST_ROWS_TO_SEARCH:
        point, count = _ascended(problem, directions, *deep_point(problem, directions, counts), _FAR)
        return _ascended(problem, directions, point, count, _NEAR)
    rows = fitted_rows(problem.n, 1, _MOST_ROWS_TO_SEARCH)
    some = replace(problem.checked, data=problem.checked.data.rows(rows), points=None)
    point = climbed_point(Problem.within(some, problem.backend, problem.coordinates), directions)[0]
    count = int(problem.counts(problem.checked.at(point[None]), directions)[0])
    return _ascended(problem, directions, point, count, _NEAR)


def _ascended(problem: Problem, directions: Floats, point: Floats, count: int, reach: float) -> tuple[Floats, int]:
    """Steps away from the lightest halfspaces, along the mean of their normals (Struyf and Rousseeuw, 2000).

    A halfspace's count is interpolated in a table of quantiles, so a step does not read the data.
    """
    coordinates, n = problem.coordinates, problem.n
    highest = min(n, max(n / 2, count) + 2, count + reach * n + 4)
    spaced = np.linspace(count - 1 - (highest - count) / 6, highest, FEW_LEVELS)
    if len(levels := np.unique(spaced.clip(1).astype(np.int64))) < 2:
        return point, count
    lows, highs = directional_quantiles(problem.backend, problem.checked, coordinates, directions, levels, silent)
    normals, limits, columns = (
        np.vstack([directions, -directions]),
        np.hstack([highs, -lows]),
        np.arange(2 * len(directions)),
    )
    back = np.linalg.inv(coordinates.whiten(np.eye(problem.d)))
    pulls = normals @ back
    pulls /= np.linalg.norm(pulls, axis=1, keepdims=True)

    def counts_at(place: Floats) -> Floats:
        heights = normals @ place
        k = np.clip(np.count_nonzero(limits >= heights, axis=0) - 1, 0, len(levels) - 2)
        outer, inner = limits[k, columns], limits[k + 1, columns]
        return np.asarray(
            levels[k] + (levels[k + 1] - levels[k]) * (outer - heights) / np.maximum(outer - inner, 1e-12)
        )

    place, band, length = (point - coordinates.centre) * coordinates.scale, n / 50, 0.05
    counts = counts_at(place)
    for _ in range(_MOST_STEPS):
        step = back @ pulls[counts <= counts.min() + band].mean(axis=0)
        trial = counts_at(place - length * step)
        if trial.min() > counts.min():
            place, counts, length = place - length * step, trial, 1.5 * length
        elif length > band / n / 20:
            length /= 3
        else:
            band, length = band / 2, band / n * 4
    end = problem.from_working(place)
    at_end = int(problem.counts(problem.checked.at(end[None]), directions)[0])
    return (end, at_end) if at_end >= count else (point, count)
