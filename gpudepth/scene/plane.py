"""Two columns of a table, and all that an interactive picture of them needs. Each part is computed once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.table import as_table
from gpudepth.location.problem import Problem
from gpudepth.regions.bag import Bagplot, bagplot
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourFinder, ContourSet
from gpudepth.regions.extent import Extent, is_in_view, some_rows, view_extent
from gpudepth.scene.groups import Grouped, Groups, points_by_group
from gpudepth.scene.polygons import rows_inside

GROUP_LEVELS = 4
_MOST_ROWS_FOR_A_BAGPLOT = 50_000
_MOST_ROWS_FOR_EXACT_CONTOURS = 20_000  # beyond it the difference is under a pixel, and the wait is felt
_CELLS = (150, 110)


@dataclass(frozen=True)
class Choice:
    """What the user has chosen to see."""

    pair: tuple[int, int] = (0, 1)
    depth: str = "halfspace"
    levels: int = DEFAULT_LEVELS
    display: str = "contours"


def usual_levels(groups: Groups | None) -> int:
    """The contours of several groups cross, so fewer are drawn."""
    return DEFAULT_LEVELS if groups is None else GROUP_LEVELS


class Plane:
    """With groups, a row's depth is that within its own group, and the lists have an entry for each group."""

    def __init__(self, data: Floats, groups: Groups | None, backend: str, names: tuple[str, ...] | None = None) -> None:
        self.data, self.groups, self.backend, self.names = data, groups, backend, names
        self.members = [np.arange(len(data))] if groups is None else groups.rows
        self._contours: dict[tuple[str, int, str], list[ContourSet]] = {}

    @cached_property
    def extent(self) -> Extent:
        return view_extent(self.data)

    @cached_property
    def finders(self) -> list[ContourFinder]:
        tables = [replace(as_table(part, "data"), columns=self.names) for part in self._parts]
        return [ContourFinder(Problem.of(table, self.backend), self.extent) for table in tables]

    @cached_property
    def _parts(self) -> list[Floats]:
        return [self.data] if self.groups is None else [self.data[rows] for rows in self.members]

    def contours(self, choice: Choice, method: str = "auto") -> list[ContourSet]:
        key = (choice.depth, choice.levels, method)
        if key not in self._contours:
            shares = None if self.groups is None else even_shares(choice.levels)
            is_large = len(self.data) > _MOST_ROWS_FOR_EXACT_CONTOURS
            own = "approximate" if is_large else method
            self._contours[key] = [
                finder.contours(choice.levels, depth=choice.depth, method=own, shares=shares) for finder in self.finders
            ]
        return self._contours[key]

    def is_prepared(self, choice: Choice) -> bool:
        """Whether the choice needs no further pass over many rows."""
        known = [
            sets
            for (depth, _, method), sets in list(self._contours.items())
            if (depth, method) == (choice.depth, "auto")
        ]
        has_bags = choice.display != "bagplot" or "bagplots" in vars(self)
        return has_bags and any(not sets[0].exact for sets in known)

    @property
    def has_exact_bagplots(self) -> bool:
        return max(map(len, self.members)) <= _MOST_ROWS_FOR_A_BAGPLOT

    @cached_property
    def bagplots(self) -> list[Bagplot]:
        return [_quick_bagplot(part, self.backend) for part in self._parts]

    @cached_property
    def outliers(self) -> Integers:
        return np.sort(
            np.concatenate([rows[bag.outliers] for rows, bag in zip(self.members, self.bagplots, strict=True)])
        )

    def group_numbers(self, rows: Integers) -> Integers:
        return np.zeros(len(rows), np.int64) if self.groups is None else self.groups.numbers[rows]

    def depths_of(self, rows: Integers, depth: str) -> Floats:
        depths, numbers = np.empty(len(rows)), self.group_numbers(rows)
        for k, (members, finder) in enumerate(zip(self.members, self.finders, strict=True)):
            depths[numbers == k] = finder.depths_of(np.searchsorted(members, rows[numbers == k]), depth)
        return depths

    def nearest(self, point: Floats, reach: Floats) -> int | None:
        """The nearest row, if one is within that reach on both axes."""
        (left, bottom), (right, top) = point - reach, point + reach
        rows = np.flatnonzero(is_in_view(self.data, (left, right, bottom, top)))
        return int(rows[np.hypot(*((self.data[rows] - point) / reach).T).argmin()]) if len(rows) else None


def contours_by_group(
    data: Any,
    by: Any,
    levels: Any,
    shares: Any,
    *,
    depth: object = "halfspace",
    method: str = "auto",
    extent: Any = None,
    backend: str = "auto",
    is_sorted: bool = False,
) -> Grouped[ContourSet]:
    def of_part(part: Any) -> ContourSet:
        finder = ContourFinder(Problem.planar(part, backend, "a contour plot"), extent, is_sorted=is_sorted)
        return finder.contours(levels, depth=depth, method=method, shares=shares)

    return points_by_group(data, by, of_part)


def even_shares(count: int) -> Floats:
    return np.arange(1, count + 1) / (count + 1)


def shuffled(n: int) -> Integers:
    """The order in which rows come into a picture that cannot show them all. It is the same at every zoom."""
    return np.random.default_rng(0).permutation(n)


def one_for_each_cell(points: Floats, extent: Extent) -> Integers:
    """Places in `points`: the first of those that share a cell of a few pixels, so that none is far from a mark."""
    corner, size = np.array(extent[::2]), np.array(extent[1::2]) - extent[::2]
    x, y = ((points.clip(corner, corner + size) - corner) / size * _CELLS).astype(np.int64).T
    return np.sort(np.unique(x * (_CELLS[1] + 1) + y, return_index=True)[1])


def _quick_bagplot(data: Floats, backend: str) -> Bagplot:
    """Of many rows, the bag and the fence are those of a sample, and every row is then held against that fence."""
    if len(data) <= _MOST_ROWS_FOR_A_BAGPLOT:
        return bagplot(data, backend=backend)
    sampled = bagplot(data[some_rows(len(data), _MOST_ROWS_FOR_A_BAGPLOT)], backend=backend)
    if len(sampled.fence) < 3:
        return bagplot(data, backend=backend)
    is_outside = np.ones(len(data), bool)
    is_outside[rows_inside(data, sampled.median + (sampled.fence - sampled.median) * (1 + 1e-9))] = False
    return replace(sampled, outliers=np.flatnonzero(is_outside), data=data)
