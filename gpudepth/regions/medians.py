"""Deepest points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings, warn_about_data
from gpudepth.inputs.decimals import decimal_values, exact_column
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.options import checked_seed
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.depth import Depth, OnFlat, Request
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_scale_is_zero, wild_value
from gpudepth.location.directions import Directions
from gpudepth.location.halfspace import HALFSPACE, exact_halfspace_seconds
from gpudepth.location.mahalanobis import MAHALANOBIS
from gpudepth.location.methods import check_time, is_exact
from gpudepth.location.oja import OJA, oja_unit
from gpudepth.location.outlyingness import search_directions
from gpudepth.location.peeling import PEELING
from gpudepth.location.problem import Problem
from gpudepth.location.projection import PROJECTION
from gpudepth.location.simplicial import SIMPLICIAL
from gpudepth.location.spatial import SPATIAL
from gpudepth.location.zonoid import ZONOID
from gpudepth.pickles import Stored
from gpudepth.progress import silent
from gpudepth.regions import centres, crossings, polytope_regions
from gpudepth.regions.ascent import deep_point, searched_point, steepest_ascent
from gpudepth.regions.contours import Contours
from gpudepth.regions.polytope import largest_ball
from gpudepth.regions.spatial_quantiles import weighted_median
from gpudepth.typing import ArrayLike, DepthOfPoints, Method, NanPolicy, Seed

AUTO_EXACT_ROWS = 1_000_000
_SECONDS_TO_JUDGE = 10  # the most that the exact depth of a few points may take
_CENTRAL_ROWS = 64
_RIVAL_ROWS = 8
_ROUNDING = 1e-7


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


def median(
    data: ArrayLike,
    *,
    depth: DepthOfPoints = "halfspace",
    method: Method = "auto",
    weights: ArrayLike | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
) -> Median:
    """A point of greatest depth. For halfspace depth it is the Tukey median: the centroid of the deepest region.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    depth
        Any depth of points. For "mahalanobis" and "zonoid" it is the mean. With options of `depth_with` that
        change the depth, it is found by a search.
    weights
        One for each row, for the spatial median alone.
    method
        "exact", or "approximate" for a search. The guide has the table for "auto".
    nan_policy, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Median`.

    Examples
    --------
    >>> median([[0, 0], [4, 0], [3, 3], [0, 4]])
    Median(point=array([2., 2.]), depth=0.5, exact=True)

    References
    ----------
    Donoho and Gasko (1992), Breakdown properties of location estimates based on halfspace depth and projected
    outlyingness. Rousseeuw and Ruts (1998), Constructing the bivariate Tukey median.
    """
    problem = Problem.of(data, backend, None, nan_policy)
    named = depth_named(depth).with_options(method=method, seed=seed).matched_to(problem.sample)
    chosen_method, chosen_seed, named = named.chosen("method"), named.chosen("seed"), named.without("method", "seed")
    is_exact(chosen_method, True)
    if weights is not None:
        if named.name != SPATIAL.name or named.bound:
            raise InputError(
                f"weights has no use with the median of {named.title}; the plain spatial median takes them"
            )
        return Median(*weighted_median(problem, weights))
    finder = _FINDERS.get(named.name)
    if finder is None or named.bound:
        finder = _Finder(partial(_searched, named), is_usual_on_a_line=False)
    with no_data_warnings():
        deepest = _deepest(named, finder, problem, chosen_method, chosen_seed)
    if chosen_method == "exact" and not deepest.exact:
        refuse_if_wild(problem, f"the exact median of {named.title}", "use method='approximate'")
        raise InputError(f"rounding keeps the median of {named.title} from being exact here; use method='approximate'")
    finder.diagnose(problem, deepest)
    return deepest


def _deepest(depth: Depth, finder: _Finder, problem: Problem, method: str, seed: int) -> Median:
    has_own_directions = np.ndim(depth.chosen("directions")) > 0  # they are for all the columns
    if depth.on_flat is OnFlat.FEWER_COLUMNS and not has_own_directions and (flat := problem.flat):
        inner = _deepest(depth, finder, problem.with_sample(flat.reduced(problem.checked)), method, seed)
        return replace(inner, point=flat.lifted(inner.point[None])[0])
    if depth.on_flat is OnFlat.SAME_COLUMNS and (flat := problem.flat) and flat.is_computed:
        inner = _deepest(depth, finder, problem.with_sample(flat.snapped(problem.checked)), method, seed)
        return replace(inner, point=flat.lifted(inner.point[None, flat.kept])[0])
    if problem.d == 1 and finder.is_usual_on_a_line:
        return _on_a_line(problem, depth, tries_rows=finder.tries_rows_on_a_line)
    return finder.find(problem, method, seed)


def centerpoint(data: ArrayLike, *, backend: str = "auto", seed: Seed = 0) -> Median:
    """A point of halfspace depth at least 1 / (d + 1). It is far cheaper than the median.

    Its depth is checked exactly; where that would take over ten seconds, by `method="refined"`, and `.exact` is False.

    Parameters
    ----------
    data, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Median`.

    Examples
    --------
    >>> centerpoint([[0, 0], [4, 0], [3, 3], [0, 4], [1, 1]]).depth >= 1 / 3
    True

    References
    ----------
    Rado (1946), A theorem on general measure.
    """
    return _centerpoint(Problem.of(data, backend), checked_seed(seed))


def _centerpoint(problem: Problem, seed: int) -> Median:
    if (flat := problem.flat) and flat.is_computed:
        return _centerpoint_in(flat, problem, seed)
    if problem.d == 1:
        return _on_a_line(problem, HALFSPACE, tries_rows=False)
    point = _deep_point(problem, seed)
    # A point of flat data leaves their flat when it is rounded, so a row is tried too.
    for candidate in (point, _rows_near(problem, point, 1)[0]):
        depth, is_sure = _halfspace_depth(problem, candidate, seed)
        if round(depth * problem.n) * (problem.d + 1) >= problem.n:
            return Median(candidate, depth, is_sure)
    return _centerpoint_in(flat, problem, seed) if flat else _tukey(problem, "exact", seed, any_point=True)


def _centerpoint_in(flat: Flat, problem: Problem, seed: int) -> Median:
    inner = _centerpoint(problem.with_sample(flat.reduced(problem.checked)), seed)
    return replace(inner, point=flat.lifted(inner.point[None])[0])


def _on_a_line(problem: Problem, depth: Depth, *, tries_rows: bool) -> Median:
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


def _deep_point(problem: Problem, seed: int) -> Floats:
    if problem.d == 2:
        return deep_point(problem)[0]
    directions = Directions.of(None, seed, problem.coordinates).working
    return steepest_ascent(problem, directions, *deep_point(problem, directions))


def _halfspace_depth(problem: Problem, point: Floats, seed: int) -> tuple[float, bool]:
    """As a caller's query would be read, and whether that is exact."""
    asked = problem.with_user_queries(point)
    is_cheap = exact_halfspace_seconds(problem.n, problem.d, 1) <= _SECONDS_TO_JUDGE
    return float(HALFSPACE.depths(asked, "exact" if is_cheap else "refined", seed)[0]), is_cheap


def _rows_near(problem: Problem, point: Floats, count: int) -> Floats:
    coordinates, data = problem.coordinates, problem.checked.data
    offsets = np.clip(coordinates.rows(data) - (point - coordinates.centre) * coordinates.scale, -1e100, 1e100)
    distances = np.linalg.norm(offsets @ coordinates.whiten(np.eye(problem.d)).T, axis=1)
    firsts = np.unique(distances, return_index=True)[1] if problem.n > count else np.arange(problem.n)  # not copies
    return decimal_values(data.rows(np.sort(firsts[:count])))[0]


def _or_deeper_row(problem: Problem, deepest: Median, depths: Callable[[Problem, float], Floats]) -> Median:
    """A row near the point may be deeper: a tied one, which a search seldom hits, or any if rounding spoilt the point.

    `depths` takes a problem whose queries are those rows, and a depth below which the result may be a mere bound.
    """
    rows = _rows_near(problem, deepest.point, problem.n if problem.n <= _CENTRAL_ROWS else _RIVAL_ROWS)
    row_depths = depths(problem.with_user_queries(rows), deepest.depth)
    if row_depths.max() <= deepest.depth:
        return deepest
    return Median(
        rows[row_depths.argmax()],
        float(row_depths.max()),
        deepest.exact and row_depths.max() <= deepest.depth + _ROUNDING,
    )


def _halfspace_depths_of_rows(problem: Problem, least: float, seed: int) -> Floats:
    """A quick bound rules most of them out."""
    depths = HALFSPACE.depths(problem, "random", seed).copy()
    for row in np.argsort(-depths).tolist():
        if depths[row] > least:
            depths[row] = _halfspace_depth(problem, decimal_values(problem.checked.queries)[0][row], seed)[0]
            least = max(least, depths[row])
    return depths


def _warn_if_a_row_is_deeper(problem: Problem, deepest: Median) -> None:
    """The spatial median has the least sum of distances. Only on a row can that fail to be the greatest depth."""
    if deepest.depth < 1 - _ROUNDING:
        rows = _rows_near(problem, deepest.point, _CENTRAL_ROWS)
        if SPATIAL.depths(problem.with_user_queries(rows), "exact").max() > deepest.depth + _ROUNDING:
            warn_about_data(
                "the spatial median is a row, and as a row adds nothing to its own spatial depth, another row is "
                "deeper; the point still has the least sum of distances"
            )


def _tukey(problem: Problem, method: str, seed: int, *, any_point: bool = False) -> Median:
    """With `any_point`, it need not be the centroid of the deepest region."""
    n, d = problem.n, problem.d
    is_cheap = n <= AUTO_EXACT_ROWS if d == 2 else polytope_regions.is_quick(n, d)
    if not is_exact(method, is_cheap):
        point = _deep_point(problem, seed)
        depth = _halfspace_depth(problem, point, seed)[0]
        depth = depth or float(HALFSPACE.depths(problem.with_computed_queries(point[None]), "refined", seed)[0])
        return _or_deeper_row(problem, Median(point, depth, exact=False), partial(_halfspace_depths_of_rows, seed=seed))
    if d == 2:
        contours = Contours(problem)
        level = contours.deepest_level
        return Median(contours.lattice.floats([contours.exact([level])[0].centroid()])[0], level / n, exact=True)
    hull = AffineHull.of(problem)
    halfspaces = polytope_regions.exact_halfspaces(hull, range(-(-n // (d + 1)), n + 1), silent)
    level = polytope_regions.deepest_level(hull, halfspaces)
    if polytope_regions.has_too_many_vertices(hull) and (method != "exact" or any_point):
        centre = largest_ball(*halfspaces(level))[0]  # it is as deep as the centroid
        return Median(problem.from_working(hull.working(centre)), level / n, exact=any_point)
    centroid = polytope_regions.PolytopeRegion(problem, hull, level, True, *halfspaces(level)).polytope.centroid
    deepest = Median(problem.from_working(hull.working(centroid)), level / n, exact=True)
    if wild_value(problem):  # floats cannot be trusted with the planes through such rows
        deepest = Median(deepest.point, _halfspace_depth(problem, deepest.point, seed)[0], exact=False)
        deepest = max(deepest, _tukey(problem, "approximate", seed), key=lambda median: median.depth)
    return deepest


def _projection(problem: Problem, method: str, seed: int) -> Median:
    exact = is_exact(method, PROJECTION.request(problem.n, problem.d).method == "exact")
    if exact:
        Request(PROJECTION, "exact").check_time(problem.n, problem.d, problem.m)
    search = search_directions(problem, "exact" if exact else "random", None, seed)
    point = centres.projection_median(problem, search.working)

    def depths(asked: Problem, least: float = 0) -> Floats:
        return PROJECTION.depths(asked, "random" if exact else "refined", seed, directions=search.reported)

    deepest = Median(
        point, float(depths(problem.with_computed_queries(point[None]))[0]), exact and wild_value(problem) is None
    )
    return _or_deeper_row(problem, deepest, depths)


def _simplicial(problem: Problem, method: str, seed: int) -> Median:
    n, d = problem.n, problem.d
    if is_exact(method, d == 2 and n <= crossings.AUTO_EXACT_ROWS):
        if d > 2:
            raise InputError(f"the exact simplicial median takes at most 2 columns, not {d}; use method='approximate'")
        check_time(
            crossings.exact_seconds(n), f"the exact simplicial median of {n:,} rows", "method='approximate' is a search"
        )
        depths = SIMPLICIAL.depths(problem, "exact")
        point, count = crossings.deepest_crossing(problem)
        if count / math.comb(n, 3) > depths.max():
            return Median(point, count / math.comb(n, 3), exact=True)
        return Median(decimal_values(problem.checked.data)[0][depths.argmax()], float(depths.max()), exact=True)
    return _searched(SIMPLICIAL, problem, "approximate", seed)


def _searched(depth: Depth, problem: Problem, method: str, seed: int) -> Median:
    """Returns the deepest point that a search finds. It needs nothing of the depth but its values."""
    if is_exact(method, False):
        raise InputError(f"there is no exact median for this {depth.title}; use method='approximate'")
    judging = _method_for(depth, problem, 1000)
    point, best = searched_point(
        problem, lambda points: depth.depths(problem.with_computed_queries(points), judging, seed)
    )
    rows = _rows_near(problem, point, _CENTRAL_ROWS)  # a depth may count a row for itself, which gives it a lead
    depths = depth.depths(problem.with_user_queries(rows), judging, seed)
    if depths.max() > best:
        point, best = rows[depths.argmax()], float(depths.max())
    return Median(point, best, exact=False)


def _oja(problem: Problem, method: str, seed: int) -> Median:
    refuse_if_wild(problem, "the Oja median", "use the halfspace or the spatial median")
    oja_unit(problem)  # refuses flat data
    sets = math.comb(problem.n, problem.d)
    exact = is_exact(method, sets <= centres.MOST_OJA_SETS) or problem.d == 2
    if exact and problem.d > 2 and sets > 100 * centres.MOST_OJA_SETS:
        raise InputError(f"the exact Oja median would hold {sets:,} simplices in memory; use method='approximate'")
    point = centres.oja_median(problem, exact, seed)
    judging = "exact" if exact else _method_for(OJA, problem, 1 + _RIVAL_ROWS)

    def depths(asked: Problem, least: float = 0) -> Floats:
        return OJA.depths(asked, judging, seed)

    deepest = Median(point, float(depths(problem.with_computed_queries(point[None]))[0]), exact)
    return _or_deeper_row(problem, deepest, depths)


def _spatial(problem: Problem, method: str, seed: int) -> Median:
    point, has_converged = centres.spatial_median(problem)
    depths = SPATIAL.run(decimal_values(problem.checked.data)[0], point, backend=problem.backend.name)
    return Median(point, float(depths[0]), bool(has_converged))


def _mean(problem: Problem, method: str, seed: int) -> Median:
    return Median(problem.from_working(problem.coordinates.rows(problem.checked.data).mean(axis=0)), 1.0, True)


def _last_layer(problem: Problem, method: str, seed: int) -> Median:
    depths = PEELING.depths(problem, "exact")
    last = problem.coordinates.rows(problem.checked.data)[depths == depths.max()]
    return Median(problem.from_working(last.mean(axis=0)), float(depths.max()), True)


def _method_for(depth: Depth, problem: Problem, m: int) -> str:
    """Returns "exact" if that is possible and quick for m points, and otherwise the depth's quickest method."""
    rule, searches = depth.methods.get("exact"), depth.bound.keys() & {"directions", "samples"}
    is_possible = not searches and not (rule and rule.refusal({**depth.options, **depth.bound}, problem.d))
    is_quick = is_possible and rule is not None and rule.seconds(problem.n, problem.d, m) <= _SECONDS_TO_JUDGE
    return "exact" if is_quick else list(depth.methods)[-1]


@dataclass(frozen=True)
class _Finder:
    find: Callable[[Problem, str, int], Median]
    """It takes the method and the seed."""
    diagnose: Callable[[Problem, Median], None] = lambda problem, deepest: None
    tries_rows_on_a_line: bool = False
    """Whether a row, above all a tied one, can be deeper there than the usual median."""
    is_usual_on_a_line: bool = True


_FINDERS = {
    HALFSPACE.name: _Finder(_tukey),
    PROJECTION.name: _Finder(_projection, lambda problem, deepest: warn_if_scale_is_zero(problem, problem.n)),
    SIMPLICIAL.name: _Finder(_simplicial, tries_rows_on_a_line=True),
    OJA.name: _Finder(_oja),
    SPATIAL.name: _Finder(_spatial, _warn_if_a_row_is_deeper),
    MAHALANOBIS.name: _Finder(_mean, is_usual_on_a_line=False),
    ZONOID.name: _Finder(_mean, is_usual_on_a_line=False),
    PEELING.name: _Finder(_last_layer, is_usual_on_a_line=False),
}
