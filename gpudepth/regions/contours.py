"""The depth regions of one planar sample, and the searches over their levels."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from gpudepth.algorithms.regions.quantiles import directional_quantiles
from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.inputs.flat import Flat
from gpudepth.location.problem import Problem
from gpudepth.progress import Report, silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.edges import face_lines
from gpudepth.regions.lattice import Lattice, Placed
from gpudepth.regions.polygon import Polygon, excess, left_of

ENVELOPE_DIRECTIONS = 128
_ROWS_A_BATCH = 2**18  # times the levels
_MOST_ROWS_TO_RANK = 10_000


class Contours:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lattice, self._place_of = Lattice.of(problem.checked, problem.coordinates)
        if (flat := problem.flat) and not self._is_exactly_flat(flat):
            self.problem = problem.instead(flat.snapped(problem.checked))
            lattice, self._place_of = Lattice.of(self.problem.checked, self.problem.coordinates)
            self.lattice = replace(lattice, flat=flat, model=flat.origin)
        self._polygons: dict[int, Polygon] = {}
        self._members: dict[int, Mask] = {}

    def _is_exactly_flat(self, flat: Flat) -> bool:
        along = self.problem.checked.data.host_floats()[:, flat.kept[0]]
        line = left_of(*((*self._place_of(int(row)), 1) for row in (along.argmin(), along.argmax())))
        return not any(excess(line, (*self._place_of(row), 1)) for row in range(self.problem.n))

    @cached_property
    def placed(self) -> Placed:
        return Placed.of(self.lattice, self.problem.checked.data)

    def exact(self, levels: Iterable[int], report: Report = silent) -> list[Polygon]:
        """The regions of rising levels. Past the first that is empty, none is computed."""
        levels = list(levels)
        missing = [level for level in levels if level not in self._polygons and level <= self.problem.n]
        step = max(2, min(64, _ROWS_A_BATCH // self.problem.n))
        for start in range(0, len(missing), step):
            batch = missing[start : start + step]
            self._polygons.update(zip(batch, self._search(batch), strict=True))
            report(len(batch) / len(missing))
            if not self._polygons[batch[-1]].corners:
                break
        return [self._polygons.get(level, Polygon()) for level in levels]

    def _search(self, levels: list[int]) -> list[Polygon]:
        backend, (rows, weights) = self.problem.backend, self._distinct
        faces, ranks = np.tile(np.arange(4), len(levels)), np.repeat(levels, 4)
        leaves = level_leaves(
            backend, self.placed.rows if weights is None else self.placed.rows[rows], weights, faces, ranks
        )
        row_of = cache(lambda i: (*self._place_of(int(rows[i])), 1 if weights is None else int(weights[i])))
        runs = [face_lines(backend, face_leaves, i % 4, row_of) for i, face_leaves in enumerate(leaves)]
        return [Polygon.within(runs[i : i + 4]) for i in range(0, len(runs), 4)]

    def hull_of(self, chosen: Mask) -> Polygon:
        """Of some of the data. The rows that are extreme in a few directions rule out most of the others."""
        rows = self._distinct[0][chosen[self._distinct[0]]]
        if not len(rows):
            return Polygon()
        x, y = self.placed.rows[rows].T
        ends = (a * x + b * y for a, b in self.problem.coordinates.even_directions(8))
        extremes = {row for end in ends for row in rows[[end.argmin(), end.argmax()]].tolist()}
        inner = Polygon.hull((*self._place_of(row), 1) for row in extremes)
        return Polygon.hull(
            (*self._place_of(row), 1) for row in rows[self.placed.signs(inner.lines, rows) >= 0].tolist()
        )

    @cached_property
    def _distinct(self) -> tuple[Integers, Integers | None]:
        """One of each set of equal rows, and how many it stands for."""
        data = self.problem.checked.data
        if self.problem.coordinates.has_ties and data.residuals is None:
            _, rows, weights = np.unique(data.host_floats().view(complex), return_index=True, return_counts=True)
            if len(rows) < len(data):
                return rows, weights
        return np.arange(len(data)), None

    def envelopes(self, levels: list[int], report: Report = silent) -> list[Polygon]:
        """Polygons of directional quantiles, each of which holds the exact region."""
        problem = self.problem
        directions = problem.coordinates.even_directions(ENVELOPE_DIRECTIONS)
        counts = np.minimum(levels, problem.n).astype(np.int64)
        lows, highs = directional_quantiles(
            problem.backend, problem.checked, problem.coordinates, directions, counts, report
        )
        slabs = zip(levels, lows, highs, strict=True)
        return [self.between(directions, low, high) if level <= problem.n else Polygon() for level, low, high in slabs]

    def between(self, directions: Floats, lows: Floats, highs: Floats) -> Polygon:
        """The intersection of slabs, for directions that rise over a half-turn."""
        normals, limits = np.vstack([directions, -directions]).tolist(), np.concatenate([highs, -lows]).tolist()
        lines = [self.lattice.line(normal, limit) for normal, limit in zip(normals, limits, strict=True)]
        half, quarter = len(directions), len(directions) // 2
        return Polygon.within(
            [lines[:quarter], lines[quarter:half], lines[half : half + quarter], lines[half + quarter :]]
        )

    @cached_property
    def deep_level(self) -> int:
        """A level whose region is not empty: the deepest, or close. There is always a centerpoint."""
        counts = self.__dict__.get("_counts")  # if they have been needed already
        return max(deep_point(self.problem, counts=counts)[1], -(-self.problem.n // 3))

    @property
    def likely_deepest(self) -> range:
        """The levels that most often settle which is the deepest. Together they cost less than one by one."""
        return range(self.deep_level, self.deep_level + (3 if self.problem.n <= _MOST_ROWS_TO_RANK else 2))

    @cached_property
    def deepest_level(self) -> int:
        known = self.deep_level
        self.exact(self.likely_deepest)
        return self._last_level(known, known + 1, lambda level: bool(self.exact([level])[0].corners))

    def members(self, level: int) -> Mask:
        """Which of the data lie in a region."""
        if self.problem.n <= _MOST_ROWS_TO_RANK:
            return self._counts >= level
        if level not in self._members:
            self._members[level] = self.placed.inside(self.exact([level])[0])
        return self._members[level]

    def level_holding(self, count: int) -> int:
        """The level of the smallest region that holds at least `count` of the data."""
        guess = int(np.partition(self._counts, -count)[-count])
        if self.problem.n <= _MOST_ROWS_TO_RANK:
            return guess
        # The counts are upper bounds. So the rows that the guess loses are among the first above it, and their
        # exact counts bring it down to the answer, or close.
        order = np.argsort(-self._counts, kind="stable")
        near = order[max(0, count - 512) : count + 512]
        exact = self.problem.counts(self.problem.checked.among_data(near))
        guess = int(np.sort(exact)[::-1][min(count, 512) - 1])
        return self._last_level(1, guess, lambda level: int(self.members(level).sum()) >= count)

    @cached_property
    def _counts(self) -> Integers:
        """Exact for a small sample, and upper bounds for a large one."""
        problem = self.problem
        directions = None if problem.n <= _MOST_ROWS_TO_RANK else problem.coordinates.even_directions(64)
        return problem.counts(problem.checked, directions)

    def _last_level(self, known: int, guess: int, holds: Callable[[int], bool]) -> int:
        """The last level that `holds`, given one that does. It gallops away from the guess, then bisects."""
        yes, no, step = known, self.problem.n + 1, 1
        while no - yes > 1:
            level = guess if yes < guess < no else (yes + no) // 2
            if holds(level):
                yes, guess = level, level + step
            else:
                no, guess = level, level - step
            step *= 2
        return yes
