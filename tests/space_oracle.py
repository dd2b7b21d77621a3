"""Slow, obvious definitions in any dimension, in exact arithmetic. Nothing here comes from the package."""

import math
from fractions import Fraction
from itertools import combinations

from tests.oracle import minus, read


def _reduced(matrix):
    """Gauss and Jordan's method: the rows that are left, their pivots' columns, and the product of the pivots."""
    rows, pivots, product = [list(row) for row in matrix], [], Fraction(1)
    for column in range(len(rows[0])):
        k = next((k for k in range(len(pivots), len(rows)) if rows[k][column]), None)
        if k is None:
            continue
        pivot = rows.pop(k)
        product *= pivot[column]
        pivot = [value / pivot[column] for value in pivot]
        rows = [[a - row[column] * b for a, b in zip(row, pivot, strict=True)] for row in rows]
        rows.insert(len(pivots), pivot)
        pivots.append(column)
    return rows, pivots, product


def circuits(rows, query):
    """The sets of affinely independent rows whose hull holds the query."""
    found = []
    for size in range(1, len(query) + 2):
        for chosen in combinations(range(len(rows)), size):
            columns = [(*point, Fraction(1)) for point in [*(rows[i] for i in chosen), query]]
            solved, pivots, _ = _reduced(list(zip(*columns, strict=True)))
            if pivots == list(range(size)) and all(row[-1] > 0 for row in solved[:size]):
                found.append(set(chosen))
    return found


def halfspace_depth(data, points=None, weights=None):
    """The least weight to take away so that the query is outside the hull of the rest."""
    rows, queries = read(data, points)
    weights = [1] * len(rows) if weights is None else weights
    removals = [set(chosen) for size in range(len(rows) + 1) for chosen in combinations(range(len(rows)), size)]
    return [
        min(sum(weights[i] for i in gone) for gone in removals if all(gone & own for own in found)) / sum(weights)
        for found in (circuits(rows, query) for query in queries)
    ]


def simplicial_depth(data, points=None):
    rows, queries = read(data, points)
    simplices = [set(chosen) for chosen in combinations(range(len(rows)), len(rows[0]) + 1)]
    return [
        sum(any(own <= simplex for own in found) for simplex in simplices) / len(simplices)
        for found in (circuits(rows, query) for query in queries)
    ]


def oja_volumes(data, points=None):
    """Summed over the simplices."""
    rows, queries = read(data, points)
    d = len(rows[0])

    def volume(corners, query):
        _, pivots, product = _reduced([minus(corner, query) for corner in corners])
        return abs(product) / math.factorial(d) if len(pivots) == d else 0

    return [float(sum(volume(corners, query) for corners in combinations(rows, d))) for query in queries]
