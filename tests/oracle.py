"""Slow, obvious definitions in exact arithmetic. Nothing here comes from the package."""

from decimal import Decimal
from fractions import Fraction
from itertools import combinations, pairwise
from math import gcd, lcm

import numpy as np


def _short(value):
    printed = Decimal(str(value))
    digits = "".join(map(str, printed.as_tuple().digits)).strip("0")
    return Fraction(printed) if len(digits) <= (6 if isinstance(value, np.float32) else 15) else None


def _binary(value):
    return Fraction(int(value)) if isinstance(value, np.integer) else Fraction(float(value))


def read(data, points=None):
    """The data and the queries as rows of the fractions that they mean."""
    data = np.asarray(data).reshape(len(data), -1)
    points = data if points is None else np.asarray(points).reshape(-1, data.shape[1])
    is_decimal = [all(_short(value) is not None for value in column) for column in data.T]

    def row(values):
        return tuple(
            (decimal and _short(value)) or _binary(value) for value, decimal in zip(values, is_decimal, strict=True)
        )

    return [row(values) for values in data], [row(values) for values in points]


def dot(a, b):
    return sum(x * y for x, y in zip(a, b, strict=True))


def minus(a, b):
    return tuple(x - y for x, y in zip(a, b, strict=True))


def cross(a, b):
    return a[0] * b[1] - a[1] * b[0]


def _whole(vector):
    """The shortest vector of whole numbers that points the same way. Python is far quicker with those."""
    factor = lcm(*(Fraction(value).denominator for value in vector))
    whole = [int(value * factor) for value in vector]
    return tuple(value // (gcd(*whole) or 1) for value in whole)


def side_weight(rows, weights, query, direction):
    direction = [Fraction(component) for component in direction]
    return sum(weight for row, weight in zip(rows, weights, strict=True) if dot(minus(row, query), direction) >= 0)


def least_weight(rows, query, weights=None):
    """In one or two dimensions. A lightest halfplane is a line through a point, turned slightly either way."""
    weights = weights or [1] * len(rows)
    offsets = [_whole((*minus(row, query), 0)[:2]) for row in rows]
    return min(
        (
            sum(
                w
                for v, w in zip(offsets, weights, strict=True)
                if (side * cross(line, v), turn * dot(line, v)) >= (0, 0)
            )
            for line in set(offsets) - {(0, 0)}
            for side in (1, -1)
            for turn in (1, -1)
        ),
        default=sum(weights),
    )


def halfspace_depth(data, points=None, weights=None):
    rows, queries = read(data, points)
    weights = [1] * len(rows) if weights is None else [Fraction(float(weight)) for weight in weights]
    weights = _whole(weights)
    return [float(Fraction(least_weight(rows, query, weights)) / sum(weights)) for query in queries]


def directional_depth(data, points, directions):
    rows, queries = read(data, points)
    both = [
        [sign * Fraction(str(component)) for component in direction] for direction in directions for sign in (1, -1)
    ]
    return [min(side_weight(rows, [1] * len(rows), query, u) for u in both) / len(rows) for query in queries]


def quantile(values, share):
    ordered, place = sorted(values), (len(values) - 1) * Fraction(share)
    below = int(place)
    return ordered[below] + (place - below) * (ordered[min(below + 1, len(values) - 1)] - ordered[below])


def outlyingness(data, points, directions, location="median", scale="mad"):
    rows, queries = read(data, points)
    result = [0.0] * len(queries)
    for direction in directions:
        direction = [Fraction(str(component)) for component in direction]
        values = [dot(row, direction) for row in rows]
        median, mean = quantile(values, 0.5), sum(values) / len(values)
        spread = {
            "mad": quantile([abs(value - median) for value in values], 0.5),
            "aad": sum(abs(value - median) for value in values) / len(values),
            "iqr": quantile(values, 0.75) - quantile(values, 0.25),
            "std": (sum((value - mean) ** 2 for value in values) / max(1, len(values) - 1)) ** 0.5,
        }[scale]
        for i, query in enumerate(queries):
            distance = abs(dot(query, direction) - (median if location == "median" else mean))
            result[i] = max(result[i], float(distance / spread) if spread else float("inf") if distance else 0.0)
    return result


def convex_hull(points):
    """Corners only, anticlockwise."""

    def chain(ordered):
        kept = []
        for point in ordered:
            while len(kept) > 1 and cross(minus(kept[-1], kept[-2]), minus(point, kept[-2])) <= 0:
                kept.pop()
            kept.append(point)
        return kept[:-1]

    ordered = sorted(set(points))
    return chain(ordered) + chain(ordered[::-1]) or ordered


def regions(data):
    """Every level's corners: the hull of the points and crossings of lines that are that deep."""
    rows, _ = read(data)
    lines = [(a, minus(b, a)) for a, b in combinations(set(rows), 2)]
    candidates = set(rows) | {
        (a[0] + t * u[0], a[1] + t * u[1])
        for (a, u), (b, v) in combinations(lines, 2)
        if cross(u, v)
        for t in [cross(minus(b, a), v) / cross(u, v)]
    }
    common = {point: lcm(*(value.denominator for row in [point, *rows] for value in row)) for point in candidates}
    depths = {
        point: least_weight([(int(x * c), int(y * c)) for x, y in rows], (int(point[0] * c), int(point[1] * c)))
        for point, c in common.items()
    }
    return [convex_hull([p for p, depth in depths.items() if depth >= k]) for k in range(1, max(depths.values()) + 1)]


def area_and_centroid(corners):
    fan = [(cross(minus(a, corners[0]), minus(b, corners[0])) / 2, a, b) for a, b in pairwise(corners[1:])]
    if not (area := sum(part for part, _, _ in fan)):
        return 0, [sum(values) / len(corners) for values in zip(*corners, strict=True)]
    return area, [sum(part * (corners[0][k] + a[k] + b[k]) for part, a, b in fan) / (3 * area) for k in range(2)]
