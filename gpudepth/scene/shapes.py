"""The contours and the bag of one set of points, at a cost that suits the number of panels in a picture."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import no_data_warnings
from gpudepth.location.problem import Problem
from gpudepth.regions.ascent import slabs_at
from gpudepth.regions.bag import median_and_bag
from gpudepth.regions.contour_set import ContourFinder, ContourSet
from gpudepth.regions.contours import Contours
from gpudepth.regions.extent import Extent, some_rows
from gpudepth.regions.slabs import rising_order
from gpudepth.scene.chosen import Chosen
from gpudepth.scene.groups import Grouped
from gpudepth.scene.polygons import area_of, hull_of

GROUP_LEVELS = 4
_FINE_ROWS_A_PICTURE = 12_000  # in all its panels together
_MOST_FINE_SHAPES = 50
_FEW_PANELS = 10
_ROWS_IN_FEW_PANELS = 200_000
_ROUGH_ROWS_A_PICTURE = 600_000
_MOST_ROUGH_ROWS = 20_000
_FEWEST_ROWS = 2000
_MOST_ROWS_FOR_AN_EXACT_BAG = 10_000
_ROWS_AT_THE_MEDIAN = 10
_ROUGH_DIRECTIONS = 32
_SHARE_ROWS = 10_000
_CROWD = 0.2  # the share of rows at one point that is worth a note


@dataclass(frozen=True)
class Effort:
    """What one group in one panel may cost. It follows from sizes alone, so a picture is the same on any machine."""

    most_rows: int = 2**62
    """More are sampled."""
    is_rough: bool = False
    """Whether the contours of up to 20,000 rows may come from 32 directions, and not be exact."""

    @classmethod
    def of(cls, rows: int, panels: int, groups: int = 1) -> "Effort":
        if panels == 1:
            return cls()
        is_rough = rows * panels > _FINE_ROWS_A_PICTURE or panels * groups > _MOST_FINE_SHAPES
        if panels <= _FEW_PANELS:
            return cls(_ROWS_IN_FEW_PANELS, is_rough)
        allowance = round(_ROUGH_ROWS_A_PICTURE // (panels * groups), -3)
        return cls(min(max(allowance, _FEWEST_ROWS), _MOST_ROUGH_ROWS), is_rough)


@dataclass(frozen=True, eq=False)
class Bag:
    median: Floats
    bag: Floats
    loop: Floats


class Shapes:
    """Keeps what it has learnt of the points, so that other shares cost little."""

    def __init__(self, points: Floats, extent: Extent, backend: str, effort: Effort) -> None:
        sample = points[some_rows(len(points), effort.most_rows)] if len(points) > effort.most_rows else points
        self._problem = Problem.of(np.ascontiguousarray(sample), backend)
        self._extent = extent
        self._is_rough = effort.is_rough and len(sample) <= _MOST_ROUGH_ROWS

    @cached_property
    def finder(self) -> ContourFinder:
        return ContourFinder(self._problem, self._extent, share_rows=_SHARE_ROWS)

    @cached_property
    def _exact(self) -> Contours:
        return Contours(self._problem)

    def contours(self, shares: Any, depth: str = "halfspace") -> ContourSet:
        """Returns the smallest regions that hold at least these shares, with the share that each does hold."""
        if self._is_rough and depth == "halfspace":
            return self._rough_contours(shares)
        with no_data_warnings():
            return self.finder.contours(depth=depth, shares=shares)

    def bag(self, usual: Floats) -> Bag:
        """Returns the median and the bag, with the hull of the `usual` points as the loop."""
        if self._is_rough:
            outlines = self._rough_contours([0.5, 0]).outlines
            median, bag = outlines[-1].mean(axis=0), outlines[0]
        elif self._problem.n > _MOST_ROWS_FOR_AN_EXACT_BAG:
            rows = some_rows(self._problem.n, _SHARE_ROWS)
            deepest = rows[np.argsort(self.finder.depths_of(rows, "halfspace"))[-_ROWS_AT_THE_MEDIAN:]]
            median = np.median(self.finder.data[deepest], axis=0)
            [bag] = self.contours([0.5]).outlines or [np.empty((0, 2))]
        else:
            centre, polygon = median_and_bag(self._exact)
            median = self._exact.lattice.floats([centre])[0]
            bag = self._exact.lattice.floats(polygon.corners)
        return Bag(median, bag, hull_of(usual))

    @cached_property
    def _rough_counts(self) -> tuple[Floats, Any]:
        """The directions in rising order, and the rows' halfspace depths on them, as sorted counts."""
        problem = self._exact.problem
        directions = problem.coordinates.even_directions(_ROUGH_DIRECTIONS)
        return directions[rising_order(directions)], np.sort(problem.counts(problem.checked, directions))

    def _rough_contours(self, shares: Any) -> ContourSet:
        """Returns envelopes on the directions that ranked the rows, so that each holds just the share that it says.

        A share of 0 stands for the deepest row.
        """
        problem = self._exact.problem
        directions, counts = self._rough_counts
        rows_held = [max(1, math.ceil(round(share * problem.n, 6))) for share in shares]
        levels = np.unique(counts[[-held for held in rows_held]])
        outlines = self._exact.outlines(directions, *slabs_at(problem, directions, levels))
        kept = [k for k, outline in enumerate(outlines) if len(outline)]
        return ContourSet(
            "halfspace",
            levels[kept] / problem.n,
            [outlines[k] for k in kept],
            False,
            self._problem.checked.data.host_floats(),
            self._extent,
            None,
            lambda points: self.finder.depths_at(points, "halfspace", exactly=True),
            1 - np.searchsorted(counts, levels[kept]) / problem.n,
        )


def note_on_ties(points: Floats, bag: Floats, group: str | None = None) -> str:
    """Returns why a bag or a contour is pinched or flat, if it is."""
    rows = "the rows" if group is None else group
    sample = points[some_rows(len(points), _FEWEST_ROWS)]
    places, counts = np.unique(sample[:, 0] + 1j * sample[:, 1], return_counts=True)
    if counts.max() >= max(5, _CROWD * len(sample)):
        crowd = places[counts.argmax()]
        share = np.mean((points[:, 0] == crowd.real) & (points[:, 1] == crowd.imag))
        return f"{share:.0%} of {rows} are at one point, which pinches the bag and the contours"
    if len(points) >= 5 and area_of(bag) < 1e-3:
        return f"half of {rows} lie on one line, so the bag is flat"
    return ""


def contours_by_group(
    chosen: Chosen,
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
        finder = ContourFinder(Problem.of(part, backend), chosen.extent(extent), is_sorted=is_sorted)
        return finder.contours(levels, depth=depth, method=method, shares=shares)

    return chosen.each(of_part)


def even_shares(count: int) -> Floats:
    return np.arange(1, count + 1) / (count + 1)


def usual_shares(levels: int | None, is_crowded: bool) -> list[float]:
    """Returns the shares that so many contours hold in an explorer. Among groups or in small panels they are fewer.

    Most of the area is shallow, so the shares of one sample crowd towards its hull.
    """
    if levels is None:
        return [0.5, 0.9] if is_crowded else [0.25, 0.5, 0.75, 0.9, 0.99]
    if is_crowded or levels == 1:
        return list(even_shares(levels).tolist())
    return list((1 - np.linspace(1, 0, levels + 1)[1:] ** 1.6).tolist())
