"""Halfspace depth regions above the plane.

A region is where every projection lies below its level-th highest value. The planes through d of the data that mark
such a value are enough, so the exact method tries them all (Liu, Mosler and Mozharovskyi, 2019).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.location.chart import Chart
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.methods import check_time
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import all_sets, planes_through
from gpudepth.progress import Report
from gpudepth.regions.polytope import TOLERANCE, Polytope, largest_ball
from gpudepth.settings import time_limit

AUTO_EXACT_SECONDS = 5
_MOST_DIMENSIONS = 6
_FEW_ROWS = 2  # beyond the dimension; their regions are small in any dimension

Walls = Callable[[int], tuple[Floats, Floats]]
"""From a level to the normals and the limits of its halfspaces, in the chart."""


def exact_seconds(n: int, d: int) -> float:
    return float(min(math.comb(n, min(d, n // 2)), 1e200)) * (4e-9 * n + 1e-6 * d)


def check_vertex_count(chart: Chart) -> None:
    """A region has some 200,000 vertices in six dimensions, and each further one multiplies that by about seven."""
    n, r = chart.rows.shape
    if r > _MOST_DIMENSIONS and n > r + _FEW_ROWS and time_limit() < math.inf:
        raise InputError(
            f"a depth region in {r} dimensions has millions of vertices, and the limit is {_MOST_DIMENSIONS} "
            "dimensions; choose fewer columns, or test points with halfspace_depth. To insist, call "
            "gpudepth.configure(time_limit='inf')"
        )


def exact_walls(chart: Chart, levels: range, report: Report) -> Walls:
    (n, r), rows = chart.rows.shape, chart.rows
    check_time(
        exact_seconds(n, r), f"exact regions of {n:,} rows in {r} dimensions", "method='approximate' is an envelope"
    )
    if r == 0:
        return lambda level: (np.empty((1, 0)), np.array([0.0 if level <= n else -1]))
    sizes, parts = 1e-11 * (1 + np.abs(rows).max(axis=1)), []
    for sets in all_sets(n, r, max(1, 2**19 // n)):
        normals, limits, _ = planes_through(rows[sets])
        heights = normals @ rows.T - limits[:, None]
        above, below = np.count_nonzero(heights > sizes, axis=1), np.count_nonzero(heights < -sizes, axis=1)
        for sign, outside, inside in ((1, above, below), (-1, below, above)):
            is_wanted = (outside < levels[-1]) & (n - inside >= levels[0])
            parts.append(np.column_stack([sign * normals, sign * limits, outside, n - inside])[is_wanted])
        report(len(sets) / math.comb(n, r))
    table = np.concatenate(parts)

    def walls(level: int) -> tuple[Floats, Floats]:
        own = table[(table[:, -2] < level) & (level <= table[:, -1])]
        own = own[np.unique(own[:, :-2].round(11), axis=0, return_index=True)[1]]  # tied data give a plane many times
        return (own[:, :r], own[:, r]) if level <= n else (np.zeros((1, r)), -np.ones(1))

    return walls


def envelope_walls(problem: Problem, chart: Chart, levels: list[int], report: Report) -> Walls:
    """Quantiles in random directions, and along the data's own axes."""
    n, r = chart.rows.shape
    if r == 0:
        return exact_walls(chart, range(1, 2), report)
    normals = np.vstack(
        [np.random.default_rng(0).normal(size=(DEFAULT_DIRECTIONS, r)), chart.back.T[chart.back.any(axis=0)]]
    )
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    directions = normals @ chart.forward.T
    gains = np.abs(directions).max(axis=1)
    counts = np.minimum(levels, n).astype(np.int64)
    found = problem.engine.directional_quantiles(
        problem.numbers, problem.frame, directions / gains[:, None], counts, report
    )
    lows, highs = found * gains - directions @ chart.origin
    limits = dict(zip(levels, np.hstack([highs, -lows]), strict=True))
    return lambda level: (
        (np.vstack([normals, -normals]), limits[level]) if level <= n else (np.zeros((1, r)), -np.ones(1))
    )


def deepest_level(chart: Chart, walls: Walls) -> int:
    """There is always a centerpoint."""
    n, r = len(chart.rows), chart.rank
    low, high = -(-n // (r + 1)), n + 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if largest_ball(*walls(middle))[1] >= -TOLERANCE else (low, middle)
    return low


@dataclass(frozen=True, eq=False)
class Solid:
    """One region."""

    problem: Problem
    chart: Chart
    level: int
    exact: bool
    normals: Floats
    limits: Floats

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope.within(self.normals, self.limits)

    @cached_property
    def vertices(self) -> Floats:
        return self.problem.from_working(self.chart.working(self.polytope.vertices))

    @property
    def volume(self) -> float:
        if self.polytope.dimension < self.problem.d:
            return 0.0
        log_unit = np.linalg.slogdet(self.chart.back)[1] - np.log(self.problem.frame.scale).sum()
        with np.errstate(over="ignore"):
            return float(self.polytope.volume * np.exp(log_unit))

    @cached_property
    def _faces(self) -> tuple[Integers, list[Integers]]:
        return self.polytope.faces(self.normals, self.limits)

    @property
    def facets(self) -> list[Integers]:
        d, corners = self.problem.d, self.polytope.vertices
        facets = (
            self._faces[1]
            if self.polytope.dimension == d
            else [np.arange(len(corners))] * (self.polytope.dimension == d - 1)
        )
        return [facet[_round_about(corners[facet])] for facet in facets] if d == 3 else facets

    def working_walls(self) -> tuple[Floats, Floats]:
        chart, needed = self.chart, self._faces[0] if len(self.vertices) else slice(None)
        normals = np.vstack([self.normals[needed] @ chart.forward.T, chart.normals, -chart.normals])
        return normals, np.append(self.limits[needed], np.zeros(2 * len(chart.normals))) + normals @ chart.origin

    def contains(self, points: Any) -> Any:
        """Floats decide, but near the boundary of an exact region the depth does."""
        own, (normals, limits) = self.problem.asking(points), self.working_walls()
        sample, numbers = own.sample, own.numbers
        margins = [np.empty(0)]
        for span in numbers.queries.spans(2**20 // len(normals) + 1):
            rows = self.problem.frame.rows(numbers.queries.rows(span))
            sizes = 100 * TOLERANCE * (1 + np.abs(rows) @ np.abs(normals).T)
            margins.append(((limits - rows @ normals.T) / sizes).min(axis=1))
        margin = np.concatenate(margins)
        is_inside = (margin >= -1) & bool(len(self.vertices))
        if self.exact and len(doubtful := np.flatnonzero(np.abs(margin) <= 1)):
            is_inside[doubtful] = self.problem.counts(numbers.among_queries(doubtful)) >= self.level
        return sample.like_input(is_inside, "contains")


def _round_about(points: Floats) -> Integers:
    """The order of the corners of a flat convex polygon."""
    x, y = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0].T[:2]
    return np.argsort(np.arctan2(y, x))
