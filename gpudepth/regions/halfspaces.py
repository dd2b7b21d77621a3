"""The halfspaces whose intersections are the depth regions in three dimensions or more.

A region is where every projection lies below its level-th highest value. The planes through d of the data that mark
such a value are enough, so the exact method tries them all (Liu, Mosler and Mozharovskyi, 2019).
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gpudepth.algorithms.regions.numpy_form import normals_in_pencils, seen_along_pencils
from gpudepth.algorithms.regions.pencils import count_in_pencils
from gpudepth.arrays import Floats
from gpudepth.backends.operation import Backend
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.methods import bounded, check_time
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import all_sets, pencils_through
from gpudepth.progress import Report
from gpudepth.regions.ascent import slabs_at

_PLANES_A_BATCH = 2**21  # at the most

Halfspaces = Callable[[int], tuple[Floats, Floats]]
"""It takes a level, and returns the normals and the limits of its halfspaces, in the affine hull's coordinates."""


def check_exact_time(hull: AffineHull) -> None:
    n, r = hull.rows.shape
    seconds = bounded(math.comb(n, min(r, n // 2))) * (3e-10 * n + 3e-8 * r * r) if r > 1 else 0
    check_time(seconds, f"exact regions of {n:,} rows in {r} dimensions", "method='approximate' is an envelope")


def exact_halfspaces(backend: Backend, hull: AffineHull, levels: range, report: Report) -> Halfspaces:
    """Returns the halfspaces for any of those levels."""
    n, r = hull.rows.shape
    if r == 0:
        return lambda level: (np.empty((1, 0)), np.array([0.0 if level <= n else -1]))
    if r == 1:
        ends = np.column_stack([np.sort(hull.rows[:, 0])[::-1], -np.sort(hull.rows[:, 0])])
        return lambda level: (np.array([[1.0], [-1.0]]), ends[level - 1]) if level <= n else _nothing(r)
    check_exact_time(hull)
    rows = hull.rows[np.argsort(np.abs(hull.rows).max(axis=1))]  # a plane's farthest row is then its last
    tolerances = 1e-11 * (1 + np.abs(rows).max(axis=1))
    all_axes, parts = [], []
    done = 0
    for sets in all_sets(n - 1, r - 1, max(1, _PLANES_A_BATCH // (n + r * r))):
        all_axes.append(pencils_through(rows[sets]))
        planes = n - 1 - sets[:, -1]
        above, below = count_in_pencils(backend, rows, tolerances, all_axes[-1], planes).T.copy()
        pencils = np.arange(len(sets), dtype=np.int32).repeat(planes)
        stops = np.cumsum(planes)
        for sign, outside, inside in ((1, above, below), (-1, below, above)):
            kept = np.flatnonzero((outside < levels[-1]) & (inside <= n - levels[0]))
            own = pencils[kept]
            lasts, signs = (n + kept - stops[own]).astype(np.int32), np.full(len(kept), sign, np.int8)
            parts.append([outside[kept], n - inside[kept], done + own, lasts, signs])
        done += len(sets)
        report(len(above) / math.comb(n, r))
    axes = np.concatenate(all_axes)
    beyond, through, pencils, lasts, signs = (np.concatenate(column) for column in zip(*parts, strict=True))

    @lru_cache(4)
    def halfspaces(level: int) -> tuple[Floats, Floats]:
        if level > n:
            return _nothing(r)
        at_level = np.flatnonzero((beyond < level) & (level <= through))
        own = axes[pencils[at_level]]
        a, b = normals_in_pencils(seen_along_pencils(own, rows[lasts[at_level]])).T * signs[at_level]
        table = a[:, None] * own[:, 0] + b[:, None] * own[:, 1]
        # Tied data give a plane many times. A sum of its rounded numbers' bits tells it from any other.
        codes = (table.round(11) + 0.0).view(np.uint64)
        codes = (codes ^ codes >> 32) @ (2 * np.random.default_rng(0).integers(0, 2**63, r + 1, np.uint64) + 1)
        table = table[np.unique(codes, return_index=True)[1]]
        return table[:, :r], table[:, r]

    return halfspaces


def _nothing(r: int) -> tuple[Floats, Floats]:
    """Returns a halfspace that holds no point."""
    return np.zeros((1, r)), -np.ones(1)


def envelope_halfspaces(problem: Problem, hull: AffineHull, levels: list[int], report: Report) -> Halfspaces:
    """Returns halfspaces that hold each region: quantiles in random directions, and along the data's own axes."""
    n, r = hull.rows.shape
    if r == 0:
        return exact_halfspaces(problem.backend, hull, range(1, 2), report)
    drawn = np.random.default_rng(0).normal(size=(DEFAULT_DIRECTIONS, r))
    normals = np.vstack([drawn, hull.back.T[hull.back.any(axis=0)]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    directions = normals @ hull.forward.T
    gains = np.abs(directions).max(axis=1)
    quantiles = slabs_at(problem, directions / gains[:, None], np.minimum(levels, n).astype(np.int64), report)
    lows, highs = quantiles * gains - directions @ hull.origin
    limits = dict(zip(levels, np.hstack([highs, -lows]), strict=True))
    return lambda level: (np.vstack([normals, -normals]), limits[level]) if level <= n else _nothing(r)
