"""The regions of arrangement depth in the plane, in exact integer arithmetic.

The depth is constant on each cell, edge and vertex of the arrangement, and never lower on the boundary of one. A region
is the union of those that are deep enough. It need not be convex, and may have segments and points that stick out.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.display import Regions, figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.location.methods import check_time
from gpudepth.pickles import Stored
from gpudepth.regions.region import feature, level_counts
from gpudepth.regression.depth import Arrangement
from gpudepth.regression.subdivision import Subdivision, Whole
from gpudepth.settings import host_budget
from gpudepth.typing import ArrayLike, Axes, RegionStyle, Result

_BYTES_A_CROSSING = 500  # and one more for each bit of a line's usual coefficient
_BYTES_ALWAYS_ALLOWED = 2**30


@summarised
@dataclass(frozen=True, eq=False)
class ArrangementRegion(Stored):
    """The points within an extent whose arrangement depth is at least level / n.

    Attributes
    ----------
    level
        A count of lines.
    polygons
        The (k, 2) vertices of each of its solid parts, anticlockwise.
    segments
        (s, 2, 2): the pieces of lines that belong to it, and to no polygon.
    points
        (p, 2): the crossings that belong to it, and to no polygon or segment.
    volume
        The polygons' area.
    """

    level: int
    polygons: list[Floats]
    segments: Floats
    points: Floats
    volume: float
    _arrangement: Arrangement = field(repr=False)

    def contains(self, points: ArrayLike) -> Result:
        """Returns whether each of the (m, 2) points is deep enough, exactly, and whatever the extent."""
        depths = self._arrangement.ranked(points, "exact")
        return depths * self._arrangement.n > self.level - 0.5

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        parts = [*self.polygons, *self.segments, *self.points[:, None]]
        return {"type": "FeatureCollection", "features": [feature(part, level=self.level) for part in parts]}

    def plot(self, ax: Axes | None = None, **options: Unpack[RegionStyle]) -> Axes:
        """Draws it with `gpudepth.plot.regions`, and returns the axes."""
        return figure("regions", self, ax, options)


def arrangement_regions(
    lines: ArrayLike, levels: ArrayLike | None = None, *, extent: ArrayLike | None = None, backend: str = "auto"
) -> Regions[ArrangementRegion]:
    """The regions of `arrangement_depth` among lines, as shapes.

    It holds all their n^2 / 2 crossings. About 2,000 lines take a gigabyte, and more are refused unless the memory
    budget of `configure` has room for them.

    For the regions of regression depth, over intercepts and slopes, the rows are (1, x, y).

    Parameters
    ----------
    lines
        (n, 3). A row (a, b, c) is the line a x + b y = c.
    levels
        Counts from 1, or shares, as for `depth_regions`. Left out, all up to the deepest.
    extent
        Left, right, bottom, top. By default a little more than holds every crossing.
    backend
        As for `halfspace_depth`.

    Returns
    -------
    An `ArrangementRegion` for each level, in the order given.

    Examples
    --------
    >>> first, second = arrangement_regions([[1, 0, 0], [0, 1, 0], [1, 1, 3]])
    >>> first.volume, len(first.segments), sorted(second.points.tolist())
    (4.5, 6, [[0.0, 0.0], [0.0, 3.0], [3.0, 0.0]])

    References
    ----------
    Rousseeuw and Hubert (1999), Depth in an arrangement of hyperplanes.
    """
    arrangement = Arrangement.of(lines, backend)
    if arrangement.d != 2:
        raise InputError(f"lines must have 3 columns, not {arrangement.d + 1}")
    n = arrangement.n
    check_time(5e-6 * n * n + 2e-9 * n**3, f"the regions of {n:,} lines", "arrangement_depth can rank a grid of points")
    whole = _whole_lines(arrangement)
    _check_memory(whole)
    parts = Subdivision.of(whole, _frame(extent, arrangement.rows), arrangement.sweep)
    wanted = range(1, int(parts.vertex_depths.max()) + 1) if levels is None else level_counts(levels, n)
    own, left, right = parts.edge_depths
    beside = np.maximum(left, right)
    at_ends = np.zeros(len(parts.points), np.int64)
    np.maximum.at(at_ends, parts.edges, own[:, None])
    is_rim = left != right
    rim = np.where((left > right)[:, None], parts.edges, parts.edges[:, ::-1])[is_rim]
    lower, higher, carriers = np.minimum(left, right)[is_rim], beside[is_rim], parts.carriers[is_rim]
    regions = Regions[ArrangementRegion]()
    for level in wanted:
        is_boundary = (lower < level) & (level <= higher)
        loops = list(_loops(rim[is_boundary], carriers[is_boundary]))
        segments = parts.edges[(beside < level) & (level <= own)]
        segments = parts.points[segments[np.lexsort(segments.T[::-1])]]
        points = parts.points[(at_ends < level) & (level <= parts.vertex_depths)]
        area = math.fsum(_area(parts.whole[:, loop]) for loop in loops)
        polygons = [parts.points[loop] for loop in loops]
        regions.append(ArrangementRegion(level, polygons, segments, points, area, arrangement))
    return regions


def _whole_lines(arrangement: Arrangement) -> Whole:
    """Returns the (3, n) coefficients, times one factor that makes them whole."""
    common = math.lcm(*(column.unit.denominator for column in arrangement.columns))
    return np.array([column.whole(slice(None)) * int(column.unit * common) for column in arrangement.columns])


def _check_memory(lines: Whole) -> None:
    """Refuses lines whose crossings would not fit."""
    n, lowest = lines.shape[1], lines // np.gcd.reduce(lines)
    needed = n * n // 2 * (_BYTES_A_CROSSING + sum(value.bit_length() for value in lowest.flat) // lines.size)
    if needed > max(host_budget(), _BYTES_ALWAYS_ALLOWED):
        gigabytes = math.ceil(needed / 1e9)
        raise InputError(
            f"the crossings of {n:,} lines would take up to {gigabytes:,} GB; arrangement_depth can rank a grid of "
            f"points. To insist, call gpudepth.configure(memory='{gigabytes}GB')"
        )


def _frame(extent: object, rows: Floats) -> list[Fraction]:
    """Returns the left, right, bottom and top of the extent."""
    if extent is None:
        a, b, c = rows / np.abs(rows[:2]).max(axis=0)
        turns = np.outer(a, b) - np.outer(b, a)
        meet = np.abs(turns) > 1e-14 * (np.abs(np.outer(a, b)) + np.abs(np.outer(b, a)))
        crossings = np.array([np.outer(c, b) - np.outer(b, c), np.outer(a, c) - np.outer(c, a)])[:, meet] / turns[meet]
        low, high = np.sort(crossings if meet.any() else np.array([a, b]) * c / (a * a + b * b))[:, [0, -1]].T
        margins = np.where(high - low > 1e-9 * np.abs(low), (high - low) / 20, np.maximum(1, np.abs(low)))
        extent = np.transpose([low - margins, high + margins]).ravel()
    ends = finite_floats("extent", extent)
    if ends.shape != (4,) or ends[0] >= ends[1] or ends[2] >= ends[3]:
        raise InputError(f"extent must be left, right, bottom and top, not {extent!r}")
    return [Fraction(str(end)) for end in ends.tolist()]


def _loops(boundary: Integers, carriers: Integers) -> Iterator[list[int]]:
    """Yields the corners of the loops that directed edges make. A walk along them is cut off where it meets itself."""
    onward: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for start, end, carrier in sorted(zip(*boundary.T.tolist(), carriers.tolist(), strict=True)):
        onward[start].append((end, carrier))
    for first in list(onward):
        walk: list[tuple[int, int]] = []
        places: dict[int, int] = {}
        vertex = first
        while onward[vertex]:
            end, carrier = onward[vertex].pop()
            places[vertex] = len(walk)
            walk.append((vertex, carrier))
            if (vertex := end) in places:
                loop, walk = walk[places[end] :], walk[: places[end]]
                for passed, _ in loop:
                    del places[passed]
                yield [corner for k, (corner, leaving) in enumerate(loop) if leaving != loop[k - 1][1]]


def _area(corners: Whole) -> float:
    """Returns the area of a polygon with (3, k) corners, as a sum of triangles that are each rounded once."""
    (x0, y0, w0), (x, y, w) = corners[:, 0], corners[:, 1:]
    x, y = x * w0 - x0 * w, y * w0 - y0 * w
    twice, divisors = x[:-1] * y[1:] - x[1:] * y[:-1], 2 * w0 * w0 * w[:-1] * w[1:]
    try:
        return math.fsum(twice / divisors)
    except OverflowError:
        return math.inf
