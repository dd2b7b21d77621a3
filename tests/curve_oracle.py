"""Slow, obvious definitions for curves and for skewed samples. Nothing here comes from the package."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import combinations

import numpy as np

from tests.oracle import least_weight, quantile, read


def median(values):
    return quantile(values, 0.5)


def medcouple(values):
    middle = median(values)
    above, below = (sorted(abs(v - middle) for v in values if side * (v - middle) >= 0) for side in (1, -1))
    ties = above.count(0)
    return median([
        (a - b) / (a + b) if a + b else Fraction(int(np.sign(i + j + 1 - ties)))
        for i, a in enumerate(above) for j, b in enumerate(below)
    ])  # fmt: skip


def scales(values, kind):
    """Below and above the median."""
    values, middle, n = sorted(values), median(values), len(values)
    if kind == "stahel-donoho":
        return [median([abs(v - middle) for v in values])] * 2
    if kind == "adjusted":
        skew, first, third = medcouple(values), quantile(values, 0.25), quantile(values, 0.75)
        down, up = (Fraction(1.5 * math.exp(k * skew)) for k in ((-4, 3) if skew >= 0 else (-3, 4)))
        inside = [v for v in values if first - down * (third - first) <= v <= third + up * (third - first)]
        return middle - inside[0], inside[-1] - middle
    found = []
    for half in (values[: (n + 1) // 2], values[n // 2 :]):
        first = 1.4826 * median([abs(v - middle) for v in half])
        rho = [1.54**2 * min(((v - middle) / first / 2.1) ** 2, 1) for v in half] if first else [0]
        found.append(first * math.sqrt(2 * sum(rho) / len(rho)))
    return found


def outlyingness(values, queries, kind):
    middle, both = median(values), scales(values, kind)
    pairs = [(abs(query - middle), both[query > middle]) for query in queries]
    return [float(distance / scale) if scale else math.inf if distance else 0.0 for distance, scale in pairs]


@lru_cache(2**12)  # each back end asks for the same values
def _at_point(rows, query, depth):
    if depth == "halfspace":
        return Fraction(least_weight(rows, query), len(rows))
    values, (x,), n = [row[0] for row in rows], query, len(rows)
    if depth == "projection":
        return 1 / (1 + outlyingness(values, [x], "stahel-donoho")[0])
    if depth == "fraiman-muniz":
        return 1 - abs(Fraction(1, 2) - Fraction(sum(v <= x for v in values), n))
    if depth == "extremal":
        return 1 - Fraction(abs(sum((v < x) - (v > x) for v in values)), n)
    bands = [min(pair) <= x <= max(pair) for pair in combinations(values, 2)]
    return Fraction(sum(bands), len(bands)) if bands else None


def pointwise(curves, others, depth):
    """For each query and grid point a depth, or None where values are missing."""
    curves, others = np.atleast_3d(curves), np.atleast_3d(curves if others is None else others)
    table = [[None] * curves.shape[1] for _ in others]
    for t in range(curves.shape[1]):
        present, asked = (np.flatnonzero(~np.isnan(part[:, t]).any(axis=1)) for part in (curves, others))
        if len(present) >= min(2, len(curves)):
            rows, queries = read(curves[present, t], others[asked, t])
            for q, query in zip(asked, queries, strict=True):
                table[q][t] = _at_point(tuple(rows), query, depth)
    return table


def functional_depth(curves, others, depth, weights=None):
    weights = [Fraction(float(w)) for w in (np.ones(curves.shape[1]) if weights is None else weights)]
    if depth == "band":
        return [_band(curves, query, np.array(weights) > 0) for query in (curves if others is None else others)]

    def profiles(queries):
        for row in pointwise(curves, queries, depth):
            known = [(value, w) for value, w in zip(row, weights, strict=True) if value is not None and w]
            yield [(value, w / sum(w for _, w in known)) for value, w in known]

    if depth != "extremal":
        return [float(sum(value * share for value, share in profile)) for profile in profiles(others)]
    data, queries = list(profiles(None)), list(profiles(others))
    levels = sorted({value for profile in data + queries for value, _ in profile})
    data, queries = ([[sum(s for v, s in p if v <= r) for r in levels] for p in part] for part in (data, queries))
    return [sum(curve >= query for curve in data) / len(data) for query in queries]


def _band(curves, query, counts):
    pairs = combinations(curves[:, counts], 2)
    query = query[counts]
    return np.mean([not ((a > query) & (b > query) | (a < query) & (b < query)).any() for a, b in pairs])
