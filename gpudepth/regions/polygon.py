"""Convex sets of the plane in exact integer arithmetic: a polygon, a segment, a point or nothing."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

from gpudepth.pickles import Stored

Line: TypeAlias = tuple[int, int, int]
"""(a, b, c) is the halfplane a x + b y <= c."""
Point: TypeAlias = tuple[int, int, int]
"""(x, y, w) is the point (x / w, y / w), with w > 0."""

_CENTROID_BITS = 512


def excess(line: Line, point: Point) -> int:
    """Returns a number that is positive outside the halfplane, and zero on its line."""
    return line[0] * point[0] + line[1] * point[1] - line[2] * point[2]


def crossing(first: Line, second: Line) -> Point:
    """Returns where two lines meet. The second's normal must be under a half-turn anticlockwise of the first's."""
    (a, b, c), (d, e, f) = first, second
    return c * e - b * f, a * f - c * d, a * e - b * d


def left_of(start: Point, end: Point) -> Line:
    """Returns the halfplane to the left of the line from start to end."""
    (x, y, w), (u, v, t) = start, end
    return v * w - y * t, x * t - u * w, x * v - y * u


def towards(start: Point, end: Point, share: Fraction) -> Point:
    """Returns start + share (end - start)."""
    of_end, of_start = share.numerator * start[2], (share.denominator - share.numerator) * end[2]
    return (
        of_end * end[0] + of_start * start[0],
        of_end * end[1] + of_start * start[1],
        of_end * end[2] + of_start * start[2],
    )


def is_same(first: Point, second: Point) -> bool:
    return first[0] * second[2] == second[0] * first[2] and first[1] * second[2] == second[1] * first[2]


@dataclass(frozen=True)
class Polygon(Stored):
    lines: Sequence[Line] = ()
    """Halfplanes whose intersection it is, anticlockwise."""
    corners: Sequence[Point] = ()
    """Its distinct corners, anticlockwise. It has none if it is empty."""

    @classmethod
    def within(cls, quarters: Sequence[Sequence[Line]]) -> "Polygon":
        """Returns the intersection of four runs of halfplanes whose normals turn once, anticlockwise.

        The runs' first halfplanes must make a parallelogram. Each other one then cuts it, in linear time in all.
        """
        box = [run[0] for run in quarters]
        # Each edge is a line and the corner at which it starts. One of no length is kept, so that flat sets are
        # no special case.
        edges = deque((line, crossing(box[i - 1], line)) for i, line in enumerate(box))
        if any(excess(line, corner) > 0 for line in box for _, corner in edges):
            return cls()
        for run in quarters:
            # Between the last edge and the first lies the corner that is farthest along the next normal.
            if edges[0][0] is run[0]:
                edges.rotate(-1)
            for line in run[1:]:
                if excess(line, edges[0][1]) > 0 and not _cut(edges, line):
                    return cls()
        corners = [corner for _, corner in edges]
        distinct = [corner for i, corner in enumerate(corners) if not is_same(corner, corners[i - 1])]
        return cls([line for line, _ in edges], distinct or corners[:1])

    @classmethod
    def hull(cls, points: Iterable[Point]) -> "Polygon":
        listed = list(points)
        bits = 2 * max(w for _, _, w in listed).bit_length()  # enough to tell any two apart
        by_place = {((x << bits) // w, (y << bits) // w): (x, y, w) for x, y, w in listed}
        ordered = [by_place[place] for place in sorted(by_place)]
        corners = _turning_left(ordered)[:-1] + _turning_left(ordered[::-1])[:-1] or ordered
        if len(corners) > 2:
            return cls([left_of(*pair) for pair in pairwise([*corners, corners[0]])], corners)
        start, end = corners[0], corners[-1]
        a, b, _ = left_of(start, end) if len(corners) == 2 else (1, 0, 0)
        sides = [((a, b), start), ((-b, a), end), ((-a, -b), end), ((b, -a), start)]
        return cls([(u * w, v * w, u * x + v * y) for (u, v), (x, y, w) in sides], corners)

    def stretched(self, centre: Point, factor: Fraction) -> "Polygon":
        """Returns the polygon moved away from `centre` by a positive factor."""
        x, y, w = centre
        p, q = factor.as_integer_ratio()
        lines = [(a * q * w, b * q * w, p * c * w + (q - p) * (a * x + b * y)) for a, b, c in self.lines]
        return Polygon(lines, [towards(centre, corner, factor) for corner in self.corners])

    def holds(self, point: Point) -> bool:
        return bool(self.corners) and all(excess(line, point) <= 0 for line in self.lines)

    def twice_triangles(self) -> list[tuple[int, int]]:
        """Returns twice the areas of a fan of triangles that fills it, as numerators and denominators."""
        first = self.corners[0] if self.corners else (0, 0, 1)
        return [(-excess(left_of(a, b), first), a[2] * b[2] * first[2]) for a, b in pairwise(self.corners[1:])]

    def centroid(self) -> Point:
        """Returns the centroid, exactly if a few hundred bits hold it, and else far closer than a float can be."""
        corners = [lowest_terms(corner) for corner in self.corners]
        scale = math.lcm(*(w for _, _, w in corners[:_CENTROID_BITS]))
        if len(corners) > 3:
            scale = min(scale, 1 << _CENTROID_BITS)
        whole = [(x * scale // w, y * scale // w, 1) for x, y, w in corners]
        fan = [(-excess(left_of(a, b), whole[0]), (whole[0], a, b)) for a, b in pairwise(whole[1:])]
        parts = fan if sum(area for area, _ in fan) > 0 else [(1, tuple(whole))]
        x, y, w = (sum(area * point[k] for area, points in parts for point in points) for k in range(3))
        exact = lowest_terms((x, y, w * scale))
        short = ((x << 64) // (w * scale), (y << 64) // (w * scale), 1 << 64)
        return short if exact[2] > short[2] and self.holds(short) else exact


def _cut(edges: deque[tuple[Line, Point]], line: Line) -> bool:
    """Takes off the corners outside `line`, which include the first edge's start. Returns whether any is left."""
    leaving = edges.popleft()[0]
    while edges and excess(line, edges[0][1]) > 0:
        leaving = edges.popleft()[0]
    if not edges:
        return False
    while excess(line, edges[-1][1]) > 0:
        edges.pop()
    edges.append((line, crossing(edges[-1][0], line)))
    edges.appendleft((leaving, crossing(line, leaving)))
    return True


def _turning_left(ordered: list[Point]) -> list[Point]:
    chain: list[Point] = []
    for point in ordered:
        while len(chain) > 1 and excess(left_of(chain[-2], chain[-1]), point) >= 0:
            chain.pop()
        chain.append(point)
    return chain


def lowest_terms(point: Point) -> Point:
    divisor = math.gcd(*point)
    return point[0] // divisor, point[1] // divisor, point[2] // divisor
