"""Searches for a deep point, in any dimension."""

from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.regions.quantiles import directional_quantiles
from gpudepth.arrays import Floats, Integers
from gpudepth.location.problem import Problem
from gpudepth.progress import silent

_KEPT = 4
_MOST_ROUNDS = 16
_LEVELS = 48
_MOST_STEPS = 150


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
    """Each round judges a cloud of points that is shaped like the data, and moves a smaller one to its deepest few,
    until the cloud is too small to span many rows.
    """
    n, d, rows = problem.n, problem.d, problem.coordinates.subsample
    centre, radius = np.median(rows, axis=0), 0.5
    offsets = rows - centre
    lengths = np.abs(offsets).max(axis=1)
    offsets = offsets[lengths <= np.median(lengths)]
    if counts is not None:
        centre = problem.coordinates.rows(problem.checked.data.rows(np.argsort(-counts, kind="stable")[:_KEPT])).mean(
            axis=0
        )
        radius = min(radius, 2 * n ** (-1 / d))
    pairs = int(np.clip(2**15 // n, 16, 32)) * max(1, d // 2)
    shrinking = (3 / pairs) ** 0.5 if d == 2 else 0.5
    best, best_count = problem.from_working(centre), -1.0
    for number in range(_MOST_ROUNDS):
        picks = offsets[(np.arange(pairs) * 0.6180339887 * len(offsets) + number).astype(int) % len(offsets)]
        cloud = centre + radius * np.vstack([0 * centre, picks, -picks])
        points = problem.from_working(cloud)
        depths = judge(points)
        order = np.argsort(-depths, kind="stable")
        if depths[order[0]] > best_count:
            best, best_count = points[order[0]], float(depths[order[0]])
        centre, radius = cloud[order[:_KEPT]].mean(axis=0), radius * shrinking
        if radius * n < (10 if d == 2 else n**0.5 / 4):
            break
    return best, best_count


def steepest_ascent(problem: Problem, directions: Floats, point: Floats, count: int) -> Floats:
    """Steps away from the lightest halfspaces, along the mean of their normals (Struyf and Rousseeuw, 2000).

    A halfspace's count is interpolated in a table of quantiles, so a step does not read the data.
    """
    coordinates, n = problem.coordinates, problem.n
    levels = np.unique(np.linspace(max(1, 0.8 * count), min(n, max(n / 2, count) + 2), _LEVELS).astype(np.int64))
    if len(levels) < 2:
        return point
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
    return end if problem.counts(problem.checked.at(end[None]), directions)[0] >= count else point
