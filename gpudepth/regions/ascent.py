"""A search for a deep point, in any dimension."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.regions.problem import Problem

_TRIALS = 16
_KEPT = 4
_SHRINKING = 0.45


def deep_point(problem: Problem, directions: Floats | None = None) -> tuple[Floats, int]:
    """A point, and its count over the directions, or exactly in the plane.

    Each round tries a cloud of points that is shaped like the data, and moves a smaller one to its deepest few.
    """
    rows = problem.frame.subsample
    centre = np.median(rows, axis=0)
    offsets = rows - centre
    lengths = np.abs(offsets).max(axis=1)
    offsets = offsets[lengths <= np.median(lengths)]
    trials = _TRIALS * max(1, problem.d // 2)
    best, best_count = problem.from_working(centre), -1
    for number in range(1 + problem.n.bit_length() // 2):
        picks = offsets[(np.arange(trials) * 0.6180339887 * len(offsets) + number).astype(int) % len(offsets)]
        cloud = centre + 0.5 * _SHRINKING**number * np.vstack([0 * centre, picks, -picks])
        points = problem.from_working(cloud)
        counts = problem.counts(problem.numbers.at(points), directions)
        order = np.argsort(-counts, kind="stable")
        if counts[order[0]] > best_count:
            best, best_count = points[order[0]], int(counts[order[0]])
        centre = cloud[order[:_KEPT]].mean(axis=0)
    return best, best_count
