"""The simplicial median of a small planar sample.

Triangles are closed, so the depth is greatest at a data point or where two segments between data points cross.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.location.problem import Problem
from gpudepth.regions.lattice import Lattice

AUTO_EXACT_ROWS = 50


def exact_seconds(n: int) -> float:
    return math.comb(n, 4) * (n * n * 1e-8 + 5e-6)


def deepest_crossing(problem: Problem) -> tuple[Floats, int]:
    """Returns the deepest crossing and its count of triangles, which is 0 if no segments cross."""
    lattice, place_of = Lattice.of(problem.checked, problem.coordinates)
    x, y = np.array([place_of(row) for row in range(problem.n)], object).T
    # areas[i, a, b] is twice the signed area of those points' triangle.
    crosses = np.outer(x, y) - np.outer(y, x)
    areas = crosses[:, :, None] + crosses[None] - crosses[:, None]
    signs = np.sign(areas).astype(np.int8)
    rounded = (areas / max(1, np.abs(areas).max())).astype(np.float64)
    rows = problem.coordinates.rows(problem.checked.data)
    best, best_count = (0, 0, 1), 0
    for i, j in combinations(range(problem.n), 2):
        a, b = np.nonzero((signs[i, j, :, None] > 0) & (signs[i, j] < 0) & (signs[i] * signs[j] < 0))
        a, b = a[np.minimum(a, b) > i], b[np.minimum(a, b) > i]
        # The crossing is (share_i * point i + share_j * point j) / (share_i + share_j).
        shares = np.abs(areas[j, a, b]), np.abs(areas[i, a, b])
        if len(a) and (counts := _counts(rows, areas, rounded, (i, j), shares)).max() > best_count:
            first, second = (share[counts.argmax()] for share in shares)
            best = first * x[i] + second * x[j], first * y[i] + second * y[j], first + second
            best_count = int(counts.max())
    return lattice.floats([best])[0], best_count


def _counts(
    rows: Floats, areas: NDArray[Any], rounded: Floats, ends: tuple[int, int], shares: tuple[NDArray[Any], NDArray[Any]]
) -> Integers:
    """Returns how many triangles hold each of some points of a segment.

    It counts those that miss the point, each at its first corner.
    """
    n = len(rows)
    i, j = ends
    total = shares[0] + shares[1]
    first, second = ((share / total).astype(np.float64)[:, None, None] for share in shares)
    turns = first * rounded[i] + second * rounded[j]
    is_doubtful = np.abs(turns) <= 2.0**-48 * (first * np.abs(rounded[i]) + second * np.abs(rounded[j])) + 2.0**-1000
    k, a, b = np.nonzero(is_doubtful & ~np.eye(n, dtype=bool))
    turns[k, a, b] = np.sign(shares[0][k] * areas[i, a, b] + shares[1][k] * areas[j, a, b])
    offsets = rows - (first * rows[i] + second * rows[j])
    is_behind = (
        (turns == 0)
        & (np.einsum("kad,kbd->kab", np.sign(offsets), np.abs(offsets) * offsets) > 0)
        & np.tri(n, k=-1, dtype=bool)
    )
    following = np.count_nonzero((turns > 0) | is_behind, axis=2)
    is_a_row = ~turns.any(axis=2).all(axis=1)  # those are ranked with the data
    return np.where(is_a_row, 0, math.comb(n, 3) - (following * (following - 1) // 2).sum(axis=1))
