"""A search for a deep point, in any dimension."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.problem import Problem

_KEPT = 4
_MOST_ROUNDS = 16


def deep_point(
    problem: Problem, directions: Floats | None = None, counts: Integers | None = None
) -> tuple[Floats, int]:
    """A point, and its count over the directions, or exactly in the plane. The data's own `counts` give it a start.

    Each round tries a cloud of points that is shaped like the data, and moves a smaller one to its deepest few, until
    the cloud is too small to span many rows.
    """
    n, d, rows = problem.n, problem.d, problem.frame.subsample
    centre, radius = np.median(rows, axis=0), 0.5
    offsets = rows - centre
    lengths = np.abs(offsets).max(axis=1)
    offsets = offsets[lengths <= np.median(lengths)]
    if counts is not None:
        centre = problem.frame.rows(problem.numbers.data.rows(np.argsort(-counts, kind="stable")[:_KEPT])).mean(axis=0)
        radius = min(radius, 2 * n ** (-1 / d))
    pairs = int(np.clip(2**15 // n, 16, 32)) * max(1, d // 2)
    shrinking = (3 / pairs) ** 0.5 if d == 2 else 0.5
    best, best_count = problem.from_working(centre), -1
    for number in range(_MOST_ROUNDS):
        picks = offsets[(np.arange(pairs) * 0.6180339887 * len(offsets) + number).astype(int) % len(offsets)]
        cloud = centre + radius * np.vstack([0 * centre, picks, -picks])
        points = problem.from_working(cloud)
        found = problem.counts(problem.numbers.at(points), directions)
        order = np.argsort(-found, kind="stable")
        if found[order[0]] > best_count:
            best, best_count = points[order[0]], int(found[order[0]])
        centre, radius = cloud[order[:_KEPT]].mean(axis=0), radius * shrinking
        if radius * n < (10 if d == 2 else n**0.5 / 4):
            break
    return best, best_count
