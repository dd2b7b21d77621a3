"""The vertices and edges into which lines cut a frame, exactly, with the arrangement depth of each and beside each."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.regression.turns import Steps
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.workspace import spans
from gpudepth.regression.whole import signs_of

Whole = NDArray[Any]
"""Python's integers."""

_CELLS_A_TILE = 2**15
_LARGEST = int(np.finfo(np.float64).max)


@dataclass(frozen=True)
class Subdivision:
    """The v vertices and the e edges within a frame."""

    whole: Whole
    """The vertices as (3, v) columns (x, y, w), each the point (x / w, y / w) with w > 0. They rise by x, then y."""
    points: Floats
    """The (v, 2) vertices, rounded."""
    vertex_depths: Integers
    edges: Integers
    """Each edge's lesser vertex and its greater, as (e, 2)."""
    carriers: Integers
    """The number of the line that each edge lies on."""
    edge_depths: Integers
    """The (3, e) depths within each edge, to its left and to its right. Beyond the frame they are -1."""

    @classmethod
    def of(cls, lines: Whole, frame: list[Fraction], sweep: Steps) -> "Subdivision":
        """Takes (3, n) lines a x + b y = c, the frame's left, right, bottom and top, and the lines' `exact_sweep`."""
        sides = [(end.denominator, 0, end.numerator) for end in frame[:2]]
        sides += [(0, end.denominator, end.numerator) for end in frame[2:]]
        carriers, which, facings = _distinct(np.hstack([np.array(sides, object).T, lines]))
        crossings = _Crossings.of(carriers)
        first, second = crossings.first, crossings.second
        x, y = crossings.ranks
        # Carriers 0 to 3 are the frame's sides. Any crossing on one of them has its rank.
        left, right = x[first == 0][0], x[first == 1][0]
        bottom, top = y[second == 2][0], y[second == 3][0]
        is_inside = (left <= x) & (x <= right) & (bottom <= y) & (y <= top)
        _, places, vertices = np.unique((x * len(y) + y)[is_inside], return_index=True, return_inverse=True)
        places = np.flatnonzero(is_inside)[places]
        stops = crossings.stops(carriers[1] == 0)
        at_stops = np.full((len(stops), len(stops) + 1), -1)
        for own, other in ((first[is_inside], second[is_inside]), (second[is_inside], first[is_inside])):
            at_stops[own, stops[own, other]] = vertices  # the others lie beyond the frame

        constants = _parallel_signs(carriers, crossings.turns)
        depths = _depths(stops, crossings.turns, constants, which[4:], facings[4:], sweep)
        depths[2, [0, 3]] = depths[3, [1, 2]] = -1
        vertex_depths, is_vertex = np.empty(len(places), np.int64), at_stops[:, :-1] >= 0
        vertex_depths[at_stops[:, :-1][is_vertex]] = depths[0][is_vertex]
        is_edge = is_vertex & (at_stops[:, 1:] >= 0)
        edges = np.column_stack([at_stops[:, :-1][is_edge], at_stops[:, 1:][is_edge]])
        whole, points = crossings.whole[:, places], crossings.points[:, places].T
        return cls(whole, points, vertex_depths, edges, np.nonzero(is_edge)[0], depths[1:, is_edge])


def _distinct(lines: Whole) -> tuple[Whole, Integers, Integers]:
    """Returns the distinct lines, which of them each is, and whether it faces the same way, as 1 or -1.

    Each distinct one runs along (b, -a), which is to the right or else upward, so its positive side is on its left.
    """
    a, b, c = lines
    facings = np.where(b != 0, signs_of(b), -signs_of(a))
    numbers: dict[tuple[int, ...], int] = {}
    lowest = lines // np.gcd(np.gcd(a, b), c) * facings
    which = [numbers.setdefault(tuple(line), len(numbers)) for line in lowest.T.tolist()]
    return np.array(list(numbers), object).T, np.array(which), facings


@dataclass(frozen=True)
class _Crossings:
    """The k crossings, one for each pair of lines that meet."""

    first: Integers
    second: Integers
    whole: Whole
    points: Floats
    """Their (2, k) floats. A coordinate that is too large for a float is cut short."""
    ranks: Integers
    """The (2, k) exact ranks of each x among all the x, and of each y among all the y."""
    turns: NDArray[np.int8]
    """At (i, j), the sign of line j far along line i, or 0 if they are parallel."""

    @classmethod
    def of(cls, lines: Whole) -> "_Crossings":
        a, b, c = lines
        i, j = np.triu_indices(len(a), 1)
        w = a[j] * b[i] - a[i] * b[j]
        turns = np.zeros((len(a), len(a)), np.int8)
        turns[i, j] = signs_of(w)
        meet = turns[i, j] != 0
        i, j, w = i[meet], j[meet], w[meet]
        whole = np.array([c[j] * b[i] - c[i] * b[j], a[j] * c[i] - a[i] * c[j], w])
        whole[:, turns[i, j] < 0] *= -1
        try:
            points = (whole[:2] / whole[2]).astype(np.float64)
        except OverflowError:
            points = (np.clip(whole[:2], -_LARGEST * whole[2], _LARGEST * whole[2]) / whole[2]).astype(np.float64)
        ranks = np.array([_ranks(whole[k], whole[2], points[k]) for k in range(2)])
        return cls(i, j, whole, points, ranks, turns - turns.T)

    def stops(self, is_upright: Mask) -> Integers:
        """Returns where line j meets line i: its place, from 1, among the distinct crossings along i; or else 0."""
        along, (x, y) = np.full(self.turns.shape, -1), self.ranks
        for own, other in ((self.first, self.second), (self.second, self.first)):
            along[own, other] = np.where(is_upright[own], y, x)
        order, stops = np.argsort(along, axis=1), np.empty_like(along)
        is_new = np.diff(np.take_along_axis(along, order, axis=1), axis=1, prepend=-1) > 0
        np.put_along_axis(stops, order, is_new.cumsum(axis=1), axis=1)
        return stops


def _ranks(numerators: Whole, denominators: Whole, rounded: Floats) -> Integers:
    """Returns numbers in the order of the fractions, which are equal only for equal ones. Rounding keeps that order."""
    order = np.argsort(rounded)
    is_new = np.append(True, rounded[order[1:]] > rounded[order[:-1]])
    places = np.maximum.accumulate(np.where(is_new, np.arange(len(order)), 0))
    ranks = np.empty(len(order), np.int64)
    ranks[order] = places
    tied, leaders = order[~is_new], order[places[~is_new]]
    differs = numerators[tied] * denominators[leaders] != numerators[leaders] * denominators[tied]
    doubtful = order[np.isin(places, ranks[tied[differs]])]
    exact = np.array([*map(Fraction, numerators[doubtful], denominators[doubtful])], object)
    ordered = np.sort(exact)
    ranks[doubtful] += ordered.searchsorted(exact) - ranks[doubtful].searchsorted(ranks[doubtful])
    return ranks


def _parallel_signs(lines: Whole, turns: NDArray[np.int8]) -> NDArray[np.int8]:
    """Returns the sign of line j on line i where they are parallel, and otherwise 0."""
    a, b, c = lines
    i, j = np.nonzero(turns == 0)
    signs = np.zeros_like(turns)
    sizes = np.abs(a) + np.abs(b)
    signs[i, j] = signs_of(c[i] * sizes[j] - c[j] * sizes[i])
    return signs


def _depths(
    stops: Integers,
    turns: NDArray[np.int8],
    constants: NDArray[np.int8],
    which: Integers,
    facings: Integers,
    sweep: Steps,
) -> Integers:
    """Returns the (4, lines, stops) depths: at each stop of a line, in the edge after it, and to its left and right.

    It is the sweep of kernels/regression/crossings.cu, for all those places at once. A line's sign changes once along
    another, so no arithmetic is needed to find it.
    """
    count, n = len(stops), len(sweep)
    kind = np.int16 if 2 * max(count, n) < 2**15 else np.int32
    # A row of this table has the signs at every stop and after it, of a line that rises through one stop.
    # Then come the rows of lines that fall, and three for parallel lines, whose sign is constant.
    table = np.sign(2 * np.arange(count) + np.array([[0], [1]]) - 2 * np.arange(count)[:, None, None]).astype(kind)
    table = np.concatenate([table, -table, np.broadcast_to(np.array([-1, 0, 1], kind)[:, None, None], (3, 2, count))])
    table = table[:, [0, 1, 1, 1]]  # the cells beside an edge differ from it only in the sign of its own line
    lines, factors = which[sweep >> 2], facings[sweep >> 2] * (1 - (sweep & 2).astype(np.int64))
    rows = np.where(turns[:, lines] * factors < 0, count, 0) + stops[:, lines]
    rows = np.where(turns[:, lines] == 0, 2 * count + 1 + constants[:, lines] * factors, rows)
    steps = np.column_stack([lines, factors, sweep & 1]).tolist()
    depths = np.empty((4, count, count), np.int64)
    for span in spans(count, max(1, _CELLS_A_TILE // (4 * count))):
        total, low, high, crossed = np.zeros((4, span.stop - span.start, 4, count), kind)
        for step, (line, factor, is_cut) in enumerate(steps):
            if is_cut:
                np.minimum(low, total, out=low)
                np.maximum(high, total, out=high)
            signs = table[rows[span, step]]
            if span.start <= line < span.stop:
                signs[line - span.start, 2:] = [[factor], [-factor]]
            total += signs
            crossed += signs * signs
        twice = 2 * n - crossed.astype(np.int64)
        depths[:, span] = np.minimum((twice - total) // 2 + low, (twice + total) // 2 - high).swapaxes(0, 1)
    return depths
