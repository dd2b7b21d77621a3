"""A deepest point, and the steps that the medians of several depths share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.display import summarised
from gpudepth.inputs.decimals import decimal_values, exact_column, nearest_floats
from gpudepth.location.depth import Depth
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored

CENTRAL_ROWS = 64
RIVAL_ROWS = 8
ROUNDING = 1e-7


@summarised
@dataclass(frozen=True, eq=False)
class Median(Stored):
    """A deepest point.

    Attributes
    ----------
    point
        (d,).
    depth
        Of the point before it was rounded to floats. If it is too costly to be exact, it is a bound or an estimate.
    exact
        Whether the point is known to be what was asked for, not the end of a search.
    """

    point: Floats
    depth: float
    exact: bool


def median_on_a_line(problem: Problem, depth: Depth, *, tries_rows: bool) -> Median:
    """Returns the usual median of one column, or with `tries_rows` a row that is deeper."""
    data, n = problem.checked.data, problem.n
    nearest, rest = decimal_values(data)
    order = np.argsort(nearest[:, 0]) if data.residuals is None else np.lexsort((rest[:, 0], nearest[:, 0]))
    values, which = exact_column(data.rows(order[[(n - 1) // 2, n // 2]]), 0)
    middle = (values[which[0]] + values[which[1]]) / 2
    # Integers past 2^53 keep their differences only once the median is taken from them.
    offset = Fraction(0) if data.residuals is None else Fraction(float(middle))
    rows = nearest if data.residuals is None else (nearest - float(offset)) + rest
    points = np.array([[float(middle - offset)]])
    if tries_rows:
        points = np.vstack([points, rows])
    depths = depth.run(rows, points, backend=problem.backend.name)
    return Median(points[depths.argmax()] + float(offset), float(depths.max()), exact=True)


def rows_near(problem: Problem, point: Floats, count: int) -> Floats:
    """Returns that many rows, the nearest to a point once the data are made round."""
    coordinates, data = problem.coordinates, problem.checked.data
    offsets = np.clip(coordinates.rows(data) - (point - coordinates.centre) * coordinates.scale, -1e100, 1e100)
    distances = np.linalg.norm(offsets @ coordinates.whiten(np.eye(problem.d)).T, axis=1)
    firsts = np.unique(distances, return_index=True)[1] if problem.n > count else np.arange(problem.n)  # not copies
    return nearest_floats(data.rows(np.sort(firsts[:count])))


def or_deeper_row(problem: Problem, deepest: Median, depths: Callable[[Problem], Floats]) -> Median:
    """Returns the median, or a nearby row if `depths` finds that deeper.

    A tied row, which a search seldom hits, may be so; or any row, if rounding has spoilt the point.
    """
    rows = rows_near(problem, deepest.point, problem.n if problem.n <= CENTRAL_ROWS else RIVAL_ROWS)
    row_depths = depths(problem.with_user_queries(rows))
    if (most := float(row_depths.max())) <= deepest.depth:
        return deepest
    return Median(rows[row_depths.argmax()], most, deepest.exact and most <= deepest.depth + ROUNDING)


def median_at(problem: Problem, point: Floats, exact: bool, depths: Callable[[Problem], Floats]) -> Median:
    """Returns a computed point with its depth, or a nearby row that is deeper."""
    depth = float(depths(problem.with_computed_queries(point[None]))[0])
    return or_deeper_row(problem, Median(point, depth, exact), depths)
