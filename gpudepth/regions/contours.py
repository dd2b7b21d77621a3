"""The depth regions of one planar sample, and the searches over their levels."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.inputs.coordinates import Coordinates, fitted_rows
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.flat import Flat
from gpudepth.location.problem import Problem
from gpudepth.progress import Report, silent
from gpudepth.regions.ascent import deep_point, slabs_at
from gpudepth.regions.edges import face_lines
from gpudepth.regions.lattice import Lattice, Placed
from gpudepth.regions.polygon import Point, Polygon, excess, left_of
from gpudepth.regions.slabs import nested_outlines

ENVELOPE_DIRECTIONS = 128
_ROWS_A_BATCH = 2**18  # times the levels
_MOST_ROWS_TO_RANK = 2000
_NEAR_ROWS = 128
_RUN = 4
_ESTIMATES = 8
_LEAST_CROWD = 8  # of the subsample's rows
_CROWD_WIDTH = 2.0**-30  # in working coordinates
_FARTHEST_CROWD = 2.0**12


def _crowd(problem: Problem) -> Integers:
    """Returns the most rows of the subsample that are equal or nearly so, the smallest first; none if they are few."""
    coordinates = problem.coordinates
    picks = fitted_rows(problem.n, 2)
    rows = nearest_floats(problem.checked.data.rows(picks))
    working = rows * coordinates.scale - coordinates.centre * coordinates.scale
    near = np.flatnonzero(np.abs(working).max(axis=1) < _FARTHEST_CROWD)
    cells = np.rint(working[near] / _CROWD_WIDTH) @ [1, 1j]
    places, sizes = np.unique(cells, return_counts=True)
    if sizes.max(initial=0) < _LEAST_CROWD:
        return picks[:0]
    crowd = near[cells == places[sizes.argmax()]]
    return np.asarray(picks[crowd[np.argsort(np.abs(rows[crowd] * coordinates.scale).sum(axis=1))]])


def centred_on_crowd(problem: Problem) -> Problem:
    """Returns the problem in coordinates in which floats tell apart the many rows that are equal but for noise."""
    old = problem.coordinates
    crowd = nearest_floats(problem.checked.data.rows(_crowd(problem)))
    if (crowd == crowd[:1]).all() or problem.flat:
        return problem
    subsample = old.subsample - (crowd[0] * old.scale - old.centre * old.scale)
    return replace(problem, known_coordinates=Coordinates(crowd[0], old.scale, subsample, old.rounding))


class Contours:
    """Finds the exact regions of a planar sample, and keeps them. Data on a line but for rounding are snapped to it."""

    lattice: Lattice

    def __init__(self, problem: Problem) -> None:
        self.problem = problem = centred_on_crowd(problem)
        self._read_rows()
        if (flat := problem.flat) and not self._is_exactly_flat(flat):
            self.problem = problem.with_sample(flat.snapped(problem.checked))
            self._read_rows()
            self.lattice = replace(self.lattice, flat=flat, model=flat.origin)
        self._polygons: dict[int, Polygon] = {}
        self._members: dict[int, Mask] = {}

    def _read_rows(self) -> None:
        """Brings the rows to the host, once for all the exact arithmetic, and finds their lattice."""
        checked = self.problem.checked
        self.data = replace(checked.data, values=to_host(checked.data.values), held=None)
        self.lattice, self._place_of = Lattice.of(replace(checked, data=self.data), self.problem.coordinates)

    def _is_exactly_flat(self, flat: Flat) -> bool:
        along = self.data.host_floats()[:, flat.kept[0]]
        line = left_of(*((*self._place_of(int(row)), 1) for row in (along.argmin(), along.argmax())))
        return not any(excess(line, (*self._place_of(row), 1)) for row in range(self.problem.n))

    @cached_property
    def placed(self) -> Placed:
        return Placed.of(self.lattice, self.data)

    def exact(self, levels: Iterable[int], report: Report = silent) -> list[Polygon]:
        """Returns the regions of rising levels. Past the first that is empty, none is computed."""
        levels = list(levels)
        missing = [level for level in levels if level not in self._polygons and level <= self.problem.n]
        step = max(8, min(64, _ROWS_A_BATCH // self.problem.n))
        for start in range(0, len(missing), step):
            batch = missing[start : start + step]
            self._polygons.update(zip(batch, self._search(batch), strict=True))
            report(len(batch) / len(missing))
            if not self._polygons[batch[-1]].corners:
                break
        return [self._polygons.get(level, Polygon()) for level in levels]

    def _search(self, levels: list[int]) -> list[Polygon]:
        backend = self.problem.backend
        rows, weights = self._distinct
        faces, ranks = np.tile(np.arange(4), len(levels)), np.repeat(levels, 4)
        leaves = level_leaves(backend, self._searched_rows, weights, faces, ranks)
        row_of = cache(lambda i: (*self._place_of(int(rows[i])), 1 if weights is None else int(weights[i])))
        runs = [face_lines(backend, face_leaves, i % 4, row_of) for i, face_leaves in enumerate(leaves)]
        return [Polygon.within(runs[i : i + 4]) for i in range(0, len(runs), 4)]

    @cached_property
    def _searched_rows(self) -> Array:
        """The distinct rows in working coordinates, kept where the kernels read them."""
        rows, weights = self._distinct
        return self.problem.backend.keep(self.placed.rows if weights is None else self.placed.rows[rows])

    def hull_of(self, chosen: Mask) -> Polygon:
        """Returns the hull of some of the data. The extremes on a few directions rule out most other rows."""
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
        data = self.data
        if self.problem.coordinates.has_ties and data.residuals is None:
            _, rows, weights = np.unique(data.host_floats().view(complex), return_index=True, return_counts=True)
            if len(rows) < len(data):
                return rows, weights
        return np.arange(len(data)), None

    def slabs(self, levels: list[int], report: Report = silent) -> tuple[Floats, Floats, Floats]:
        """Returns directions, and the lows and the highs of the slabs on them that hold each region, up to level n."""
        directions = self.problem.coordinates.even_directions(ENVELOPE_DIRECTIONS)
        possible = [level for level in levels if level <= self.problem.n]
        asked = np.array(possible or [1])  # the search needs a level, so with none it gets one whose slabs are dropped
        lows, highs = slabs_at(self.problem, directions, asked, report)[:, : len(possible)]
        return directions, lows, highs

    def outlines(self, directions: Floats, lows: Floats, highs: Floats) -> list[Floats]:
        """Returns the corners of nested intersections of slabs, the widest first, in the caller's coordinates."""
        return [
            self.lattice.floats(outline.corners) if isinstance(outline, Polygon) else self.problem.from_working(outline)
            for outline in nested_outlines(self.lattice, directions, lows, highs)
        ]

    def median(self) -> Point:
        """Returns the centroid of the deepest region."""
        return self.exact([self.deepest_level])[0].centroid()

    @cached_property
    def deep_level(self) -> int:
        """A level whose region is not empty: the deepest, or close. There is always a centerpoint."""
        problem = self.problem
        counts = vars(self).get("_counts")  # if they have been needed already
        crowd = _crowd(problem)[:1]  # a search seldom hits it
        in_crowd = problem.counts(problem.checked.among_data(crowd))[0] if len(crowd) else 0
        return max(deep_point(problem, counts=counts)[1], int(in_crowd), -(-problem.n // 3))

    @property
    def likely_deepest(self) -> range:
        """The levels that most often settle which is the deepest. Together they cost less than one by one."""
        return range(self.deep_level, self.deep_level + (3 if self.problem.n <= _MOST_ROWS_TO_RANK else _RUN))

    @cached_property
    def deepest_level(self) -> int:
        def gallop(yes: int, no: int) -> int:
            return min(2 * yes - self.deep_level + 1, (yes + no) // 2)

        self.exact(self.likely_deepest)
        known = max([self.deep_level, *(level for level, found in self._polygons.items() if found.corners)])
        beyond = min([self.problem.n + 1, *(level for level, found in self._polygons.items() if not found.corners)])
        return self._last_level(known, beyond, gallop, lambda level: bool(self.exact([level])[0].corners), 1)

    def members(self, level: int) -> Mask:
        """Returns which of the data lie in the region of a level."""
        if self.problem.n <= _MOST_ROWS_TO_RANK:
            return self._counts >= level
        if level not in self._members:
            deeper = min((known for known in self._members if known > level), default=None)
            inner = np.zeros(self.problem.n, bool) if deeper is None else self._members[deeper]
            doubtful = np.flatnonzero((self._counts >= level) & ~inner)
            self._members[level] = inner | self.placed.inside(self.exact([level])[0], doubtful)
        return self._members[level]

    def level_holding(self, count: int) -> int:
        """Returns the level of the smallest region that holds at least `count` of the data."""
        n = self.problem.n
        if n <= _MOST_ROWS_TO_RANK:
            return int(np.partition(self._counts, -count)[-count])
        order = np.argsort(-self._counts)
        bounds = self._counts[order]

        def estimate(yes: int, no: int) -> int:
            """Corrects the upper bounds by their error at the nearest level tried, or else at some nearby rows."""
            if tried := [level for level in (yes, no) if level in self._members]:
                level = min(tried, key=lambda level: abs(int(self._members[level].sum()) - count))
                return level + int(bounds[count - 1] - bounds[max(int(self._members[level].sum()), 1) - 1])
            near = order[max(0, count - _NEAR_ROWS) : count + _NEAR_ROWS]
            excesses = self._counts[near] - self.problem.counts(self.problem.checked.among_data(near))
            return int(bounds[count - 1] - round(excesses.mean()))

        return self._last_level(
            1, int(bounds[count - 1]) + 1, estimate, lambda level: int(self.members(level).sum()) >= count, _RUN
        )

    @cached_property
    def _counts(self) -> Integers:
        """The rows' depths as counts: exact for a small sample, and upper bounds for a large one."""
        problem = self.problem
        directions = None if problem.n <= _MOST_ROWS_TO_RANK else problem.coordinates.even_directions(64)
        return problem.counts(problem.checked, directions)

    def _last_level(
        self, yes: int, no: int, estimate: Callable[[int, int], int], holds: Callable[[int], bool], run: int
    ) -> int:
        """Returns the last level that `holds`, between one that does and one that does not.

        It tries a run of levels about each estimate, as a run costs little more than one. If the estimates keep
        missing, it bisects.
        """
        for attempt in itertools.count():
            if no - yes <= 1:
                break
            guess = estimate(yes, no) if attempt < _ESTIMATES or attempt % 2 else (yes + no) // 2
            first = max(yes + 1, min(guess - (run - 1) // 2, no - run))
            levels = range(first, min(first + run, no))
            self.exact(levels)
            deepest = next((level for level in reversed(levels) if holds(level)), None)
            if deepest is None:
                no = first
            elif deepest == levels[-1]:
                yes = deepest
            else:
                return deepest
        return yes
