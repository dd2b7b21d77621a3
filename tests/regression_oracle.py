"""Regression by its definitions, in exact arithmetic. Nothing here comes from the package."""

from fractions import Fraction
from itertools import combinations
from statistics import median

from tests.oracle import read


def points(x, y):
    return [(a, b) for (a,), (b,) in zip(read(x)[0], read(y)[0], strict=True)]


def line_count(rows, intercept, slope):
    signs = [(x, (residual > 0) - (residual < 0)) for x, y in rows for residual in [y - intercept - slope * x]]
    return min(
        sum(way * sign * (1 if x <= cut else -1) >= 0 for x, sign in signs) for cut, _ in signs for way in (1, -1)
    )


def lines(rows):
    for (x0, y0), (x1, y1) in combinations(rows, 2):
        if x0 != x1:
            slope = (y1 - y0) / (x1 - x0)
            yield y0 - slope * x0, slope


def greatest_count(rows):
    return max(line_count(rows, *line) for line in set(lines(rows)))


def theil_sen(rows):
    return median(slope for _, slope in lines(rows))


def repeated_median(rows):
    return median(median((b - y) / (a - x) for a, b in rows if a != x) for x, y in rows)


def lms_objective(rows):
    def width(slope):
        heights = sorted(y - slope * x for x, y in rows)
        return min(high - low for low, high in zip(heights, heights[len(rows) // 2 :], strict=False))

    return (min(map(width, {slope for _, slope in lines(rows)})) / Fraction(2)) ** 2


def l1_objective(rows):
    return min(sum(abs(y - intercept - slope * x) for x, y in rows) for intercept, slope in set(lines(rows)))
