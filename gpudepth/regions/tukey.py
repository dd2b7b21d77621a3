"""The Tukey median, and centerpoints."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.options import checked_seed
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.diagnostics import wild_value
from gpudepth.location.directions import Directions
from gpudepth.location.halfspace import HALFSPACE, exact_halfspace_seconds
from gpudepth.location.methods import is_exact
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions import polytope_regions
from gpudepth.regions.ascent import climbed_point, deep_point
from gpudepth.regions.contours import Contours
from gpudepth.regions.deepest import Median, median_on_a_line, or_deeper_row, rows_near
from gpudepth.regions.halfspaces import check_exact_time, exact_halfspaces
from gpudepth.regions.polytope import Polytope, largest_ball
from gpudepth.typing import ArrayLike, NanPolicy, Seed

AUTO_EXACT_ROWS = 1_000_000
_DIRECTIONS_TO_START = 200
_FEW_PLANES = 5000  # for which a search costs more than the linear programs that it saves
_SECONDS_TO_JUDGE = 0.01  # by the estimate for a typical point. A deep one takes several times as long.


def centerpoint(data: ArrayLike, *, nan_policy: NanPolicy = "raise", backend: str = "auto", seed: Seed = 0) -> Median:
    """A point of halfspace depth at least 1 / (d + 1). It is far cheaper than the median.

    Its depth is checked exactly in the plane, and for small samples above it: up to about 1,200 rows of three columns,
    or 140 of four. Otherwise it is checked by `method="refined"`, and `.exact` is False.

    Parameters
    ----------
    data, nan_policy, backend, seed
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
    return _centerpoint(Problem.of(data, backend, None, nan_policy), checked_seed(seed))


def _centerpoint(problem: Problem, seed: int) -> Median:
    if (flat := problem.flat) and flat.is_computed:
        return _centerpoint_in(flat, problem, seed)
    if problem.d == 1:
        return median_on_a_line(problem, HALFSPACE, tries_rows=False)
    point = _deep_point(problem, seed)
    # A point of flat data leaves their flat when it is rounded, so a row is tried too.
    for candidate in (point, rows_near(problem, point, 1)[0]):
        depth, is_sure = _halfspace_depth(problem, candidate, seed)
        if round(depth * problem.n) * (problem.d + 1) >= problem.n:
            return Median(candidate, depth, is_sure)
    return _centerpoint_in(flat, problem, seed) if flat else tukey_median(problem, "exact", seed, any_point=True)


def _centerpoint_in(flat: Flat, problem: Problem, seed: int) -> Median:
    inner = _centerpoint(problem.with_sample(flat.reduced(problem.checked)), seed)
    return replace(inner, point=flat.lifted(inner.point[None])[0])


def tukey_median(problem: Problem, method: str, seed: int, *, any_point: bool = False) -> Median:
    """Returns the centroid of the deepest region, or with `any_point` some point of that region."""
    n, d = problem.n, problem.d
    is_cheap = n <= AUTO_EXACT_ROWS if d == 2 else polytope_regions.is_quick(n, d)
    if not is_exact(method, is_cheap):
        point = _deep_point(problem, seed)
        depth = _halfspace_depth(problem, point, seed)[0]
        depth = depth or float(HALFSPACE.depths(problem.with_computed_queries(point[None]), "refined", seed)[0])
        return or_deeper_row(problem, Median(point, depth, exact=False), partial(_depths_above, depth, seed))
    if d == 2:
        contours = Contours(problem)
        return Median(contours.lattice.floats([contours.median()])[0], contours.deepest_level / n, exact=True)
    hull = AffineHull.of(problem)
    check_exact_time(hull)
    level = -(-n // (d + 1))
    if math.comb(n, hull.rank) > _FEW_PLANES and not wild_value(problem):
        point = deep_point(problem, Directions.of(_DIRECTIONS_TO_START, seed, problem.coordinates).working)[0]
        level = max(level, int(problem.counts(problem.checked.at(point[None]))[0]))
    halfspaces = exact_halfspaces(problem.backend, hull, range(level, n + 1), silent)
    level = polytope_regions.deepest_level(hull, halfspaces, level)
    if polytope_regions.has_too_many_vertices(hull) and (method != "exact" or any_point):
        centre = largest_ball(*halfspaces(level))[0]  # it is as deep as the centroid
        return Median(problem.from_working(hull.working(centre)), level / n, exact=any_point)
    centroid = Polytope.within(*halfspaces(level)).centroid
    deepest = Median(problem.from_working(hull.working(centroid)), level / n, exact=True)
    if wild_value(problem):  # floats cannot be trusted with the planes through such rows
        deepest = Median(deepest.point, _halfspace_depth(problem, deepest.point, seed)[0], exact=False)
        deepest = max(deepest, tukey_median(problem, "approximate", seed), key=lambda median: median.depth)
    return deepest


def _deep_point(problem: Problem, seed: int) -> Floats:
    if problem.d == 2:
        return deep_point(problem)[0]
    directions = Directions.of(None, seed, problem.coordinates).working
    return climbed_point(problem, directions)


def _halfspace_depth(problem: Problem, point: Floats, seed: int) -> tuple[float, bool]:
    """Returns the depth of a point, read as a caller's query would be, and whether that depth is exact."""
    asked = problem.with_user_queries(point)
    is_cheap = problem.d == 2 or exact_halfspace_seconds(problem.n, problem.d, 1) <= _SECONDS_TO_JUDGE
    return float(HALFSPACE.depths(asked, "exact" if is_cheap else "refined", seed)[0]), is_cheap


def _depths_above(least: float, seed: int, problem: Problem) -> Floats:
    """Returns quick upper bounds on the queries' depths.

    A bound is replaced by the depth itself if it is above `least`, and above every depth that has been found so far.
    """
    depths = HALFSPACE.depths(problem, "random", seed).copy()
    for row in np.argsort(-depths).tolist():
        if depths[row] > least:
            depths[row] = _halfspace_depth(problem, nearest_floats(problem.checked.queries)[row], seed)[0]
            least = max(least, depths[row])
    return depths
