"""The deepest line, exactly, by branch and bound over the arrangement of the dual lines.

A cell is an open convex set of fits, given by its corners. A point is *open* in a cell if the fits there leave it on
both sides. Counting those as zero residuals bounds the depth in the cell, and the other points are folded into running
sums, so a cell costs only as much as it has open points. The cell with the highest bound is split by one of them, into
the fits above it, below it and through it. The first cell to come up with no open point is deepest.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.regression.plane import Plane
from gpudepth.regression.whole import signs_of

Corner = tuple[int, int, int]
"""The residual of a point has the sign of a x + b y + c, in whole numbers. b is 0 for an upright line."""
Signs = NDArray[np.int8]

_NO_CUT = 2**30
_SAMPLE = 15
_MOST_CORNERS = 5


@dataclass(frozen=True)
class _Cell:
    corners: list[Corner]
    rows: NDArray[np.int32]
    """The open points."""
    signs: Signs
    """The sign of each open point's residual, in a row for each corner."""
    lows: NDArray[np.int32]
    highs: NDArray[np.int32]
    """For each gap between open points: the extremes, over its cuts, of the sum of the other signs up to the cut."""
    above: int
    below: int
    """The points that may be on or above a fit, and on or below it."""

    @property
    def bound(self) -> int:
        return min(self.below + int(self.lows.min()), self.above - int(self.highs.max()))

    def part(self, corners: list[Corner], signs: Signs) -> "_Cell":
        """Returns the cell with those corners, which lie in this one and give its open points those signs."""
        rises, falls = (signs > 0).any(axis=0), (signs < 0).any(axis=0)
        kept = np.flatnonzero(rises & falls)
        sums = np.zeros(len(self.lows), np.int32)
        np.cumsum(rises.view(np.int8) - falls.view(np.int8), out=sums[1:])
        gaps = np.append(0, kept + 1)
        lows, highs = np.minimum.reduceat(self.lows + sums, gaps), np.maximum.reduceat(self.highs + sums, gaps)
        above = self.above - np.count_nonzero(falls) + len(kept)
        below = self.below - np.count_nonzero(rises) + len(kept)
        return _Cell(corners, self.rows[kept], signs.take(kept, axis=1), lows, highs, int(above), int(below))


def deepest_line(plane: Plane, to_beat: int = 0) -> tuple[int, tuple[Fraction, Fraction]] | None:
    """Returns the deepest line's count, and its intercept and slope; or None if no count is above `to_beat`."""
    search, ticket = _Search(plane), count()
    queue = [(-cell.bound, len(cell.rows), next(ticket), cell) for cell in search.first_cells()]
    heapq.heapify(queue)
    while queue and -queue[0][0] > to_beat:
        bound, _, _, cell = heapq.heappop(queue)
        if not len(cell.rows):
            a, b, c = map(sum, zip(*cell.corners, strict=True))
            return -bound, plane.coefficients(Fraction(-c, b), Fraction(-a, b))
        for part in search.parts(cell):
            heapq.heappush(queue, (-part.bound, len(part.rows), next(ticket), part))
    return None


class _Search:
    def __init__(self, plane: Plane) -> None:
        self._plane, self._x, self._y = plane, plane.x.floats, plane.y.floats

    def first_cells(self) -> Iterator[_Cell]:
        """Yields the cells of the fits of each sign of slope and of intercept."""
        n, rows = self._plane.n, np.arange(self._plane.n, dtype=np.int32)
        lows = np.where(np.diff(self._plane.x.ranks, prepend=-1, append=n) != 0, 0, _NO_CUT).astype(np.int32)
        everything = _Cell([], rows, np.empty(0, np.int8), lows, -lows, n, n)
        for a in (-1, 0, 1):
            for c in (-1, 0, 1):
                corners = [corner for corner in [(0, 1, 0), (a, 0, 0), (0, 0, c)] if any(corner)]
                yield everything.part(corners, np.array([self._signs(corner, rows) for corner in corners]))

    def _floats(self, corner: Corner) -> Floats:
        a, b, c = corner[0] << self._plane.x.shift, corner[1] << self._plane.y.shift, corner[2]
        size = max(abs(a), b, abs(c))
        return np.array([a / size, b / size, c / size])

    def _signs(self, corner: Corner, rows: NDArray[np.int32]) -> Signs:
        a, b, c = self._floats(corner)
        across, up = a * self._x.take(rows), b * self._y.take(rows)
        values, errors = across + up + c, 2.0**-50 * (np.abs(across) + np.abs(up) + (abs(c) + 2.0**-100))
        signs = (values > errors).view(np.int8) - (values < -errors).view(np.int8)
        if len(doubtful := np.flatnonzero(signs == 0)):
            x, y = self._plane.x.whole(rows[doubtful]), self._plane.y.whole(rows[doubtful])
            signs[doubtful] = signs_of(corner[0] * x + corner[1] * y + corner[2])
        return np.asarray(signs)

    def _splitter(self, cell: _Cell) -> int:
        """Returns one of a few open points, which halves those between the two corners that most of them separate."""
        sample = np.arange(0, len(cell.rows), 1 + len(cell.rows) // (2 * _SAMPLE))
        signs = cell.signs[:, sample]
        separated = (signs[:, None] * signs) < 0
        first, second = divmod(int(separated.sum(axis=2).argmax()), len(signs))
        between: Integers = sample[separated[first, second]]
        x, y = self._x[cell.rows[between]], self._y[cell.rows[between]]
        near, far = (
            np.abs(a * x + b * y + c) for a, b, c in map(self._floats, (cell.corners[first], cell.corners[second]))
        )
        return int(between[np.argsort(np.arctan2(near, far))[len(between) // 2]])

    def parts(self, cell: _Cell) -> Iterator[_Cell]:
        if (k := len(cell.corners)) > _MOST_CORNERS:  # points in convex position would wear it down one at a time
            for kept in ([*range(k // 2 + 1)], [*range(k // 2, k), 0], [0, k // 2]):
                yield cell.part([cell.corners[i] for i in kept], cell.signs[kept])
            return
        place = self._splitter(cell)
        [x], [y] = (axis.whole(cell.rows[place : place + 1]) for axis in (self._plane.x, self._plane.y))
        corners, ring = cell.corners, []
        values = [a * x + b * y + c for a, b, c in corners]
        for k, (corner, value) in enumerate(zip(corners, values, strict=True)):
            ring.append((corner, value, cell.signs[k]))
            other, following = corners[(k + 1) % len(corners)], values[(k + 1) % len(corners)]
            is_second_visit = k == 1 and len(corners) == 2  # a segment has one edge
            if value * following < 0 and not is_second_visit:
                a, b, c = (abs(following) * p + abs(value) * q for p, q in zip(corner, other, strict=True))
                common = math.gcd(a, b, c)
                crossing = (a // common, b // common, c // common)
                ring.append((crossing, 0, self._signs(crossing, cell.rows)))
        for side in (1, -1, 0):
            own = [(corner, signs) for corner, value, signs in ring if value == 0 or value * side > 0]
            yield cell.part([corner for corner, _ in own], np.array([signs for _, signs in own]))
