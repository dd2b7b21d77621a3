"""Deepest points."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.backends.base import KINDS
from gpudepth.data_warnings import no_data_warnings, warn_about_data
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import exact_column, meanings
from gpudepth.inputs.options import one_of
from gpudepth.location import methods
from gpudepth.location.chart import Chart
from gpudepth.location.depths import DEPTHS, named_depth
from gpudepth.location.diagnostics import warn_if_scale_is_zero, warn_if_wild, wild_value
from gpudepth.location.directions import Directions
from gpudepth.location.halfspace import halfspace_depths
from gpudepth.location.oja import depth_of, mean_determinants, oja_unit
from gpudepth.location.problem import Problem, is_exact
from gpudepth.location.projection import greatest_ratios, search_directions
from gpudepth.location.simplicial import simplicial_depths
from gpudepth.location.spatial import spatial_depths, spatial_depths_on_a_line
from gpudepth.progress import silent
from gpudepth.regions import centres, crossings, solids
from gpudepth.regions.ascent import deep_point, searched_point, steepest_ascent
from gpudepth.regions.contours import Contours

AUTO_EXACT_ROWS = 1_000_000
_SECONDS_TO_JUDGE = 10  # the most that the exact depth of a few points may take
_CENTRAL_ROWS = 64
_RIVAL_ROWS = 8
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Median:
    point: Floats
    """(d,)."""
    depth: float
    """Of the point before it was rounded to floats. If it is too costly to be exact, it is a bound or an estimate."""
    exact: bool
    """Whether the point is known to be what was asked for, not the end of a search."""


def median(
    data: Any, *, depth: str = "halfspace", method: str = "auto", backend: str = "auto", seed: int = 0
) -> Median:
    """A point of greatest depth. For halfspace depth it is the Tukey median: the centroid of the deepest region.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    depth
        "halfspace", "projection", "simplicial", "oja" or "spatial".
    method
        "exact", or "approximate" for a search. The guide has the table for "auto".
    backend, seed
        As for `halfspace_depth`.

    Examples
    --------
    >>> median([[0, 0], [4, 0], [3, 3], [0, 4]])
    Median(point=array([2., 2.]), depth=0.5, exact=True)
    """
    finders = dict(zip(DEPTHS, (_tukey, _projection, _simplicial, _oja, _spatial), strict=True))
    find = finders[one_of("depth", depth, DEPTHS)]
    problem = Problem.of(data, backend)
    is_exact(method, True)
    with no_data_warnings():
        found = _on_a_line(problem, depth) if problem.d == 1 else find(problem, method, seed)
    if depth == "projection":
        warn_if_scale_is_zero(problem.numbers, problem.frame, problem.n, KINDS[0], np.empty(0))
    elif depth == "spatial":
        _warn_if_a_row_is_deeper(problem, found)
    elif depth == "oja" and problem.d > 1:
        warn_if_wild(problem, "the Oja median, which one row can carry off,")
    return found


def centerpoint(data: Any, *, backend: str = "auto", seed: int = 0) -> Median:
    """A point of halfspace depth at least 1 / (d + 1). It is far cheaper than the median.

    Its depth is checked exactly; where that would take over ten seconds, by `method="refined"`, and `.exact` is False.

    Examples
    --------
    >>> centerpoint([[0, 0], [4, 0], [3, 3], [0, 4], [1, 1]]).depth >= 1 / 3
    True
    """
    problem = Problem.of(data, backend)
    if problem.d == 1:
        return _on_a_line(problem, "halfspace")
    point = _deep_point(problem, seed)
    # A point of flat data leaves their flat when it is rounded, so a row is tried too.
    for candidate in (point, _rows_near(problem, point, 1)[0]):
        depth, is_sure = _halfspace_depth(problem, candidate, seed)
        if round(depth * problem.n) * (problem.d + 1) >= problem.n:
            return Median(candidate, depth, is_sure)
    return _tukey(problem, "exact", seed)


def _on_a_line(problem: Problem, depth: str) -> Median:
    data, n = problem.numbers.data, problem.n
    nearest, rest = meanings(data)
    order = np.argsort(nearest[:, 0]) if data.residuals is None else np.lexsort((rest[:, 0], nearest[:, 0]))
    values, which = exact_column(data.rows(order[[(n - 1) // 2, n // 2]]), 0)
    middle = (values[which[0]] + values[which[1]]) / 2
    # Integers past 2^53 keep their differences only once the median is taken from them.
    offset = Fraction(0) if data.residuals is None else Fraction(float(middle))
    rows = nearest if data.residuals is None else (nearest - float(offset)) + rest
    points = np.array([[float(middle - offset)]])
    if depth == "simplicial":  # a row, above all a tied one, can be deeper
        points = np.vstack([points, rows])
    depths = named_depth(depth, rows, points, backend=problem.engine.name)
    return Median(points[depths.argmax()] + float(offset), float(depths.max()), exact=True)


def _deep_point(problem: Problem, seed: int) -> Floats:
    if problem.d == 2:
        return deep_point(problem)[0]
    directions = Directions.of(None, seed, problem.frame).working
    return steepest_ascent(problem, directions, *deep_point(problem, directions))


def _halfspace_depth(problem: Problem, point: Floats, seed: int) -> tuple[float, bool]:
    """As a caller's query would be read, and whether that is exact."""
    own = problem.asking(point)
    is_cheap = methods.exact_seconds("halfspace", problem.n, problem.d, 1) <= _SECONDS_TO_JUDGE
    return float(to_host(halfspace_depths(own, "exact" if is_cheap else "refined", None, seed, silent)[0])[0]), is_cheap


def _rows_near(problem: Problem, point: Floats, count: int) -> Floats:
    frame, data = problem.frame, problem.numbers.data
    offsets = np.clip(frame.rows(data) - (point - frame.centre) * frame.scale, -1e100, 1e100)
    distances = np.linalg.norm(offsets @ frame.whiten(np.eye(problem.d)).T, axis=1)
    firsts = np.unique(distances, return_index=True)[1] if problem.n > count else np.arange(problem.n)  # not copies
    return meanings(data.rows(np.sort(firsts[:count])))[0]


def _or_deeper_row(problem: Problem, found: Median, depths: Callable[[Problem, float], Floats]) -> Median:
    """A row near the point may be deeper: a tied one, which a search seldom hits, or any if rounding spoilt the point.

    `depths` takes a problem whose queries are those rows, and a depth below which the result may be a mere bound.
    """
    rows = _rows_near(problem, found.point, problem.n if problem.n <= _CENTRAL_ROWS else _RIVAL_ROWS)
    own = depths(problem.asking(rows), found.depth)
    if own.max() <= found.depth:
        return found
    return Median(rows[own.argmax()], float(own.max()), found.exact and own.max() <= found.depth + _ROUNDING)


def _halfspace_depths_of_rows(problem: Problem, least: float, seed: int) -> Floats:
    """A quick bound rules most of them out."""
    depths = to_host(halfspace_depths(problem, "random", None, seed, silent)[0]).copy()
    for row in np.argsort(-depths).tolist():
        if depths[row] > least:
            depths[row] = _halfspace_depth(problem, meanings(problem.numbers.queries)[0][row], seed)[0]
            least = max(least, depths[row])
    return depths


def _warn_if_a_row_is_deeper(problem: Problem, found: Median) -> None:
    """The spatial median has the least sum of distances. Only on a row can that fail to be the greatest depth."""
    if found.depth < 1 - _ROUNDING:
        rows = _rows_near(problem, found.point, _CENTRAL_ROWS)
        own = problem.asking(rows)
        depths = spatial_depths(own.stack, own.engine, False, silent) if own.d > 1 else spatial_depths_on_a_line(own)
        if depths.max() > found.depth + _ROUNDING:
            warn_about_data(
                "the spatial median is a row, and as a row adds nothing to its own spatial depth, another row is "
                "deeper; the point still has the least sum of distances"
            )


def _tukey(problem: Problem, method: str, seed: int) -> Median:
    n, d = problem.n, problem.d
    is_cheap = n <= AUTO_EXACT_ROWS if d == 2 else solids.exact_seconds(n, d) <= solids.AUTO_EXACT_SECONDS
    if not is_exact(method, is_cheap):
        point = _deep_point(problem, seed)
        depth = _halfspace_depth(problem, point, seed)[0]
        depth = depth or float(to_host(halfspace_depths(problem.at(point[None]), "refined", None, seed, silent)[0])[0])
        return _or_deeper_row(problem, Median(point, depth, exact=False), partial(_halfspace_depths_of_rows, seed=seed))
    if d == 2:
        contours = Contours(problem)
        level = contours.deepest_level
        return Median(contours.lattice.floats([contours.exact([level])[0].centroid()])[0], level / n, exact=True)
    chart = Chart.of(problem)
    walls = solids.exact_walls(chart, range(-(-n // (d + 1)), n + 1), silent)
    level = solids.deepest_level(chart, walls)
    centroid = solids.Solid(problem, chart, level, True, *walls(level)).polytope.centroid
    found = Median(problem.from_working(chart.working(centroid)), level / n, exact=True)
    if wild_value(problem):  # floats cannot be trusted with the planes through such rows
        found = Median(found.point, _halfspace_depth(problem, found.point, seed)[0], exact=False)
        found = max(found, _tukey(problem, "approximate", seed), key=lambda median: median.depth)
    return found


def _projection(problem: Problem, method: str, seed: int) -> Median:
    exact = is_exact(method, methods.choose_method("projection", problem.n, problem.d, "auto") == "exact")
    search = search_directions(problem, "exact" if exact else "random", None, seed)
    point = centres.projection_median(problem, search.working)

    def depths(own: Problem, least: float = 0) -> Floats:
        return to_host(greatest_ratios(own, "random" if exact else "refined", search.reported, seed, silent)[0].depth)

    found = Median(point, float(depths(problem.at(point[None]))[0]), exact and wild_value(problem) is None)
    return _or_deeper_row(problem, found, depths)


def _simplicial(problem: Problem, method: str, seed: int) -> Median:
    n, d = problem.n, problem.d
    if is_exact(method, d == 2 and n <= crossings.AUTO_EXACT_ROWS):
        if d > 2:
            raise InputError(f"the exact simplicial median takes at most 2 columns, not {d}; use method='approximate'")
        methods.check_time(
            crossings.exact_seconds(n), f"the exact simplicial median of {n:,} rows", "method='approximate' is a search"
        )
        depths = simplicial_depths(problem, "exact", None, seed, silent)
        point, count = crossings.deepest_crossing(problem)
        if count / math.comb(n, 3) > depths.max():
            return Median(point, count / math.comb(n, 3), exact=True)
        return Median(meanings(problem.numbers.data)[0][depths.argmax()], float(depths.max()), exact=True)
    own_method = _method_for("simplicial", problem, 1000)

    def judge(points: Floats) -> Floats:
        return simplicial_depths(problem.at(points), own_method, None, seed, silent)

    point, best = searched_point(problem, judge)
    rows = _rows_near(problem, point, _CENTRAL_ROWS)  # each is a corner of many simplices, which gives it a lead
    own = problem.asking(rows)
    depths = simplicial_depths(own, own_method, None, seed, silent)
    if depths.max() > best:
        point, best = rows[depths.argmax()], float(depths.max())
    return Median(point, best, exact=False)


def _oja(problem: Problem, method: str, seed: int) -> Median:
    sets, log_unit = math.comb(problem.n, problem.d), oja_unit(problem)
    exact = is_exact(method, sets <= centres.MOST_OJA_SETS) or problem.d == 2
    if exact and problem.d > 2 and sets > 100 * centres.MOST_OJA_SETS:
        raise InputError(f"the exact Oja median would hold {sets:,} simplices in memory; use method='approximate'")
    point = centres.oja_median(problem, exact, seed)
    own_method = "exact" if exact else _method_for("oja", problem, 1 + _RIVAL_ROWS)

    def depths(own: Problem, least: float = 0) -> Floats:
        return depth_of(mean_determinants(own, own_method, None, seed, silent)[0], log_unit)

    found = Median(point, float(depths(problem.at(point[None]))[0]), exact and wild_value(problem) is None)
    return _or_deeper_row(problem, found, depths)


def _spatial(problem: Problem, method: str, seed: int) -> Median:
    point, has_converged = centres.spatial_median(problem)
    depths = named_depth("spatial", meanings(problem.numbers.data)[0], point, backend=problem.engine.name)
    return Median(point, float(depths[0]), bool(has_converged))


def _method_for(depth: str, problem: Problem, m: int) -> str:
    return "exact" if methods.exact_seconds(depth, problem.n, problem.d, m) <= _SECONDS_TO_JUDGE else "random"
