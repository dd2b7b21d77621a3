"""Halfspace depth regions in three dimensions or more: their limits, and one region from its halfspaces."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.methods import check_time
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored
from gpudepth.regions.halfspaces import Halfspaces
from gpudepth.regions.polytope import TOLERANCE, Polytope, largest_ball
from gpudepth.settings import time_limit

_MOST_WORK = 1_250_000_000  # planes, times the rows and the steps that each takes
_MOST_WORK_IF_SMALL = 150_000_000
_SMALL_ROWS = 100
_MOST_DIMENSIONS = 6
_FEW_ROWS = 2  # beyond the dimension; their regions are small in any dimension
_SECONDS_A_LEVEL = {3: 0.02, 4: 0.1, 5: 1.0, 6: 10.0}  # Qhull's time for one region, by its dimension


def is_quick(n: int, d: int) -> bool:
    """Returns whether `auto` is exact. The allowance is less for a small sample, for which nobody expects to wait."""
    work = math.comb(n, min(d, n // 2)) * (n + 250 * d)
    return d <= 1 or work <= (_MOST_WORK_IF_SMALL if n < _SMALL_ROWS else _MOST_WORK)


def has_too_many_vertices(hull: AffineHull) -> bool:
    """Returns whether a region is out of reach. It has some 200,000 vertices in six dimensions, a million in seven."""
    n, r = hull.rows.shape
    return bool(r > _MOST_DIMENSIONS and n > r + _FEW_ROWS)


def check_vertex_count(hull: AffineHull) -> None:
    if has_too_many_vertices(hull) and time_limit() < math.inf:
        raise InputError(
            f"a depth region in {hull.rank} dimensions has millions of vertices, and the limit is {_MOST_DIMENSIONS} "
            "dimensions; choose fewer columns, or test points with halfspace_depth. To insist, call "
            "gpudepth.configure(time_limit='inf')"
        )


def check_level_count(hull: AffineHull, levels: list[int]) -> None:
    """Refuses so many regions that finding their vertices would take longer than the time limit."""
    n, r = hull.rows.shape
    count = sum(level <= n // 2 for level in levels)  # deeper regions are as a rule empty
    check_time(
        count * _SECONDS_A_LEVEL.get(r, 0.0),
        f"the regions of {count:,} levels in {r} dimensions",
        "ask for a few, as in levels=[0.1, 0.25]",
    )


def deepest_level(hull: AffineHull, halfspaces: Halfspaces, deep_level: int | None = None) -> int:
    """Returns the last level whose region is not empty. It first tries those just above a given `deep_level`."""
    n, r = len(hull.rows), hull.rank
    low, high = deep_level or -(-n // (r + 1)), n + 1  # there is always a centerpoint
    step = 1 if deep_level else n
    while high - low > 1:
        level = min(low + step, (low + high) // 2)
        step *= 2
        low, high = (level, high) if largest_ball(*halfspaces(level))[1] >= -TOLERANCE else (low, level)
    return low


@dataclass(frozen=True, eq=False)
class PolytopeRegion(Stored):
    """One region, as halfspaces in the coordinates of the data's affine hull."""

    problem: Problem
    hull: AffineHull
    level: int
    exact: bool
    normals: Floats
    limits: Floats
    known_polytope: Polytope | None = None
    """It is given where the order of its vertices matters."""

    @cached_property
    def polytope(self) -> Polytope:
        return self.known_polytope or Polytope.within(self.normals, self.limits)

    @cached_property
    def vertices(self) -> Floats:
        return self.problem.from_working(self.hull.working(self.polytope.vertices))

    @property
    def volume(self) -> float:
        if self.polytope.dimension < self.problem.d:
            return 0.0
        log_unit = np.linalg.slogdet(self.hull.back)[1] - np.log(self.problem.coordinates.scale).sum()
        with np.errstate(over="ignore"):
            return float(self.polytope.volume * np.exp(log_unit))

    @cached_property
    def _faces(self) -> tuple[Integers, list[Integers]]:
        return self.polytope.faces(self.normals, self.limits)

    @property
    def facets(self) -> list[Integers]:
        d, corners = self.problem.d, self.polytope.vertices
        if self.polytope.dimension < d - 1:
            return []
        facets = self._faces[1] if self.polytope.dimension == d else [np.arange(len(corners))]
        return [facet[_round_about(corners[facet])] for facet in facets] if d == 3 else facets

    def working_halfspaces(self) -> tuple[Floats, Floats]:
        hull = self.hull
        needed = self._faces[0] if len(self.vertices) else slice(None)
        normals = np.vstack([self.normals[needed] @ hull.forward.T, hull.normals, -hull.normals])
        return normals, np.append(self.limits[needed], np.zeros(2 * len(hull.normals))) + normals @ hull.origin

    def contains(self, points: Any) -> Any:
        """Returns which points lie in it. Floats decide, but near the boundary of an exact region the depth does."""
        asked = self.problem.with_user_queries(points)
        checked, flat = asked.checked, self.problem.flat
        normals, limits = self.working_halfspaces()
        # The flat's own test, below, then stands in for the halfspaces across it.
        if flat and flat.is_computed and self.hull.rank == len(flat.kept):
            normals, limits = normals[: -2 * len(flat.dropped)], limits[: -2 * len(flat.dropped)]
        margins = [np.empty(0)]
        for span in checked.queries.spans(2**20 // len(normals) + 1):
            rows = self.problem.coordinates.rows(checked.queries.rows(span))
            sizes = 100 * TOLERANCE * (1 + np.abs(rows) @ np.abs(normals).T)
            margins.append(((limits - rows @ normals.T) / sizes).min(axis=1))
        margin = np.concatenate(margins)
        is_inside = (margin >= -1) & bool(len(self.vertices))
        if self.exact and len(doubtful := np.flatnonzero(np.abs(margin) <= 1)):
            is_inside[doubtful] = self.problem.counts(checked.among_queries(doubtful)) >= self.level
        if flat and flat.is_computed:
            is_inside &= ~flat.is_off(checked)
        return asked.sample.like_input(is_inside, "contains")


def _round_about(points: Floats) -> Integers:
    """Returns the order of the corners of a flat convex polygon."""
    x, y = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0].T[:2]
    return np.argsort(np.arctan2(y, x))
