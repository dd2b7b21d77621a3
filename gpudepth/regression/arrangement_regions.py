"""The regions of arrangement depth in the plane, in exact integer arithmetic.

The depth is constant on each cell, edge and vertex of the arrangement, and never lower on the boundary of one. A region
is the union of those that are deep enough. It need not be convex, and may have segments and points that stick out.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from typing import Any, Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.display import Regions, figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.table import as_table
from gpudepth.location.methods import check_time
from gpudepth.pickles import Stored
from gpudepth.progress import silent
from gpudepth.regions.polygon import Line, Point, excess, left_of, lowest_terms
from gpudepth.regions.region import feature, level_counts
from gpudepth.regression.depth import Arrangement
from gpudepth.regression.whole import to_float
from gpudepth.typing import ArrayLike, Axes, RegionStyle, Result

Edge = tuple[Point, Point]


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
        (p, 2): likewise, the crossings that belong to no polygon or segment.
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
        """Whether each of the (m, 2) points is deep enough, exactly, and whatever the extent."""
        depths = self._arrangement.ranked(points, "points", "exact", None, 0, False, False)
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
    """The regions of `arrangement_depth` among lines, as shapes. It visits all their n^2 / 2 crossings.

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
    check_time(3e-4 * n * n + 1e-7 * n**3, f"the regions of {n:,} lines", "arrangement_depth can rank a grid of points")
    whole, frame = _whole_lines(arrangement), _frame(extent, arrangement.rows)
    cells = list(_cells(frame, whole))
    edges = list({(min(edge), max(edge)) for cell in cells for edge in _edges(cell)})
    vertices = list({point for cell in cells for point in cell})
    counts = [_counts(arrangement, parts) for parts in (cells, edges, [[point] for point in vertices])]
    wanted = range(1, int(counts[2].max()) + 1) if levels is None else level_counts(levels, n)
    regions = Regions[ArrangementRegion]()
    for level in wanted:
        deep_cells, deep_edges, deep_vertices = (np.flatnonzero(own >= level).tolist() for own in counts)
        sides = {edge for k in deep_cells for edge in _edges(cells[k])}
        loops = list(_loops(edge for edge in sides if edge[::-1] not in sides))
        segments = [edges[k] for k in deep_edges if edges[k] not in sides and edges[k][::-1] not in sides]
        ends = {point for k in deep_edges for point in edges[k]}
        points = _floats([vertices[k] for k in deep_vertices if vertices[k] not in ends])
        area = math.fsum(map(_area, loops))
        lone = _floats([point for edge in sorted(segments) for point in edge]).reshape(-1, 2, 2)
        regions.append(ArrangementRegion(level, list(map(_floats, loops)), lone, points, area, arrangement))
    return regions


def _whole_lines(arrangement: Arrangement) -> list[Line]:
    units = [column.unit for column in arrangement.columns]
    common = math.lcm(*(unit.denominator for unit in units))
    a, b, c = (column.whole(slice(None)) * int(column.unit * common) for column in arrangement.columns)
    return list(zip(a.tolist(), b.tolist(), c.tolist(), strict=True))


def _frame(extent: object, rows: Floats) -> list[Point]:
    """Its corners, anticlockwise."""
    if extent is None:
        a, b, c = rows / np.abs(rows[:2]).max(axis=0)
        turns = np.outer(a, b) - np.outer(b, a)
        meet = np.abs(turns) > 1e-14 * (np.abs(np.outer(a, b)) + np.abs(np.outer(b, a)))
        crossings = (
            np.array([(np.outer(c, b) - np.outer(b, c))[meet], (np.outer(a, c) - np.outer(c, a))[meet]]) / turns[meet]
        )
        low, high = np.sort(crossings if meet.any() else np.array([a, b]) * c / (a * a + b * b))[:, [0, -1]].T
        margins = np.where(high - low > 1e-9 * np.abs(low), (high - low) / 20, np.maximum(1, np.abs(low)))
        extent = np.transpose([low - margins, high + margins]).ravel()
    ends = finite_floats("extent", extent)
    if ends.shape != (4,) or ends[0] >= ends[1] or ends[2] >= ends[3]:
        raise InputError(f"extent must be left, right, bottom and top, not {extent!r}")
    left, right, bottom, top = (Fraction(str(end)) for end in ends.tolist())
    corners = [(left, bottom), (right, bottom), (right, top), (left, top)]
    return [
        lowest_terms((x.numerator * y.denominator, y.numerator * x.denominator, x.denominator * y.denominator))
        for x, y in corners
    ]


def _cells(frame: list[Point], lines: list[Line]) -> Iterator[list[Point]]:
    """Each cell keeps the lines that cross it, and is split by the first. Shuffled lines make the splits even."""
    waiting = [(frame, [lines[k] for k in np.random.default_rng(0).permutation(len(lines))])]
    while waiting:
        cell, candidates = waiting.pop()
        crossing = [line for line in candidates if min(own := [excess(line, point) for point in cell]) < 0 < max(own)]
        if not crossing:
            yield cell
            continue
        ring = []
        for start, end in _edges(cell):
            here, there = excess(crossing[0], start), excess(crossing[0], end)
            ring.append((start, here))
            if here * there < 0:
                x, y, w = (abs(there) * one + abs(here) * other for one, other in zip(start, end, strict=True))
                ring.append((lowest_terms((x, y, w)), 0))
        waiting += [([point for point, side in ring if sign * side >= 0], crossing[1:]) for sign in (1, -1)]


def _edges(cell: list[Point]) -> Iterator[Edge]:
    return pairwise([*cell, cell[0]])


def _counts(arrangement: Arrangement, parts: Sequence[Sequence[Point]]) -> Integers:
    """The depth within each cell, edge or vertex, at a mean of its corners."""
    sums = [[sum(column) for column in zip(*corners, strict=True)] for corners in parts]
    exact: dict[int, Sequence[Fraction]] = {k: (Fraction(x, w), Fraction(y, w)) for k, (x, y, w) in enumerate(sums)}
    table = as_table(np.array([[*map(to_float, point)] for point in exact.values()]), "points")
    return arrangement.counts(replace(table, digits=0 * table.digits), exact, "exact", None, 0, silent)


def _loops(boundary: Iterable[Edge]) -> Iterator[list[Point]]:
    """A walk along the edges is cut off wherever it meets itself. Only true corners are kept."""
    onward: defaultdict[Point, list[Point]] = defaultdict(list)
    for start, end in sorted(boundary):
        onward[start].append(end)
    for first in list(onward):
        walk = [first]
        while onward[walk[-1]]:
            if (point := onward[walk[-1]].pop()) not in walk:
                walk.append(point)
                continue
            loop, walk = walk[walk.index(point) :], walk[: walk.index(point) + 1]
            yield [own for k, own in enumerate(loop) if excess(left_of(loop[k - 1], own), loop[(k + 1) % len(loop)])]


def _area(loop: list[Point]) -> float:
    first = loop[0]
    return math.fsum(
        to_float(Fraction(-excess(left_of(a, b), first), 2 * a[2] * b[2] * first[2])) for a, b in pairwise(loop[1:])
    )


def _floats(points: Sequence[Point]) -> Floats:
    return np.array([[to_float(Fraction(x, w)), to_float(Fraction(y, w))] for x, y, w in points]).reshape(-1, 2)
