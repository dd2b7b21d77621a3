"""Deepest points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpudepth.errors import InputError, no_data_warnings, warn_about_data
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.location.depth import Depth, OnFlat, Request
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_scale_is_zero, wild_value
from gpudepth.location.halfspace import HALFSPACE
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
from gpudepth.regions import centres, crossings
from gpudepth.regions.ascent import searched_points
from gpudepth.regions.deepest import CENTRAL_ROWS, RIVAL_ROWS, ROUNDING, Median, median_at, median_on_a_line, rows_near
from gpudepth.regions.spatial_quantiles import spatial_median, weighted_median
from gpudepth.regions.tukey import tukey_median
from gpudepth.typing import ArrayLike, DepthOfPoints, Method, NanPolicy, Seed

_SECONDS_TO_JUDGE = 10  # the most that the exact depth of a few points may take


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
    chosen_method, chosen_seed = named.chosen("method"), named.chosen("seed")
    named = named.without("method", "seed")
    is_exact(chosen_method, True)  # refuses an unknown method
    if weights is not None:
        if named.name != SPATIAL.name or named.bound:
            raise InputError(
                f"weights has no use with the median of {named.title}; the plain spatial median takes them"
            )
        return weighted_median(problem, weights)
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
        return median_on_a_line(problem, depth, tries_rows=finder.tries_rows_on_a_line)
    return finder.find(problem, method, seed)


def _warn_if_a_row_is_deeper(problem: Problem, deepest: Median) -> None:
    """Warns if the least sum of distances is not the greatest spatial depth, which can happen only on a row."""
    if deepest.depth < 1 - ROUNDING:
        rows = rows_near(problem, deepest.point, CENTRAL_ROWS)
        if SPATIAL.depths(problem.with_user_queries(rows), "exact").max() > deepest.depth + ROUNDING:
            warn_about_data(
                "the spatial median is a row, and as a row adds nothing to its own spatial depth, another row is "
                "deeper; the point still has the least sum of distances"
            )


def _projection(problem: Problem, method: str, seed: int) -> Median:
    exact = is_exact(method, PROJECTION.request(problem.n, problem.d).method == "exact")
    if exact:
        Request(PROJECTION, "exact").check_time(problem.n, problem.d, problem.m)
    search = search_directions(problem, "exact" if exact else "random", None, seed)
    point = centres.projection_median(problem, search.working)
    depths = partial(PROJECTION.depths, method="random" if exact else "refined", seed=seed, directions=search.reported)
    return median_at(problem, point, exact and wild_value(problem) is None, depths)


def _simplicial(problem: Problem, method: str, seed: int) -> Median:
    n, d = problem.n, problem.d
    if not is_exact(method, d == 2 and n <= crossings.AUTO_EXACT_ROWS):
        return _searched(SIMPLICIAL, problem, "approximate", seed)
    if d > 2:
        raise InputError(f"the exact simplicial median takes at most 2 columns, not {d}; use method='approximate'")
    job = f"the exact simplicial median of {n:,} rows"
    check_time(crossings.exact_seconds(n), job, "method='approximate' is a search")
    depths = SIMPLICIAL.depths(problem, "exact")
    point, count = crossings.deepest_crossing(problem)
    if count / math.comb(n, 3) > depths.max():
        return Median(point, count / math.comb(n, 3), exact=True)
    return Median(nearest_floats(problem.checked.data)[depths.argmax()].copy(), float(depths.max()), exact=True)


def _searched(depth: Depth, problem: Problem, method: str, seed: int) -> Median:
    """Returns the deepest point that a search finds. It needs nothing of the depth but its values."""
    if is_exact(method, False):
        raise InputError(f"there is no exact median for this {depth.title}; use method='approximate'")
    judging = _method_for(depth, problem, 1000)
    [point], [best] = searched_points(
        problem.stack.coordinates,
        problem.n,
        lambda points: depth.depths(problem.with_computed_queries(points[0]), judging, seed)[None],
    )
    rows = rows_near(problem, point, CENTRAL_ROWS)  # a depth may count a row for itself, which gives it a lead
    depths = depth.depths(problem.with_user_queries(rows), judging, seed)
    if depths.max() > best:
        point, best = rows[depths.argmax()], depths.max()
    return Median(point, float(best), exact=False)


def _oja(problem: Problem, method: str, seed: int) -> Median:
    refuse_if_wild(problem, "the Oja median", "use the halfspace or the spatial median")
    oja_unit(problem)  # refuses flat data
    sets = math.comb(problem.n, problem.d)
    exact = is_exact(method, sets <= centres.MOST_OJA_SETS) or problem.d == 2
    if exact and problem.d > 2 and sets > 100 * centres.MOST_OJA_SETS:
        raise InputError(f"the exact Oja median would hold {sets:,} simplices in memory; use method='approximate'")
    point = centres.oja_median(problem, exact, seed)
    judging = "exact" if exact else _method_for(OJA, problem, 1 + RIVAL_ROWS)
    return median_at(problem, point, exact, partial(OJA.depths, method=judging, seed=seed))


def _mean(problem: Problem, method: str, seed: int) -> Median:
    return Median(problem.from_working(problem.coordinates.rows(problem.checked.data).mean(axis=0)), 1.0, True)


def _last_layer(problem: Problem, method: str, seed: int) -> Median:
    depths = PEELING.depths(problem, "exact")
    last = problem.coordinates.rows(problem.checked.data)[depths == depths.max()]
    return Median(problem.from_working(last.mean(axis=0)), float(depths.max()), True)


def _method_for(depth: Depth, problem: Problem, m: int) -> str:
    """Returns "exact" if that is possible and quick for m points, and otherwise the depth's quickest method."""
    quickest = list(depth.methods)[-1]
    rule = depth.methods.get("exact")
    asks_for_a_search = "directions" in depth.bound or "samples" in depth.bound
    if rule is None or asks_for_a_search or rule.refusal({**depth.options, **depth.bound}, problem.d):
        return quickest
    return "exact" if rule.seconds(problem.n, problem.d, m) <= _SECONDS_TO_JUDGE else quickest


@dataclass(frozen=True)
class _Finder:
    """The way to the median of one depth."""

    find: Callable[[Problem, str, int], Median]
    """It takes the method and the seed."""
    diagnose: Callable[[Problem, Median], None] = lambda problem, deepest: None
    tries_rows_on_a_line: bool = False
    """Whether a row, above all a tied one, can be deeper there than the usual median."""
    is_usual_on_a_line: bool = True


_FINDERS = {
    HALFSPACE.name: _Finder(tukey_median),
    PROJECTION.name: _Finder(_projection, lambda problem, deepest: warn_if_scale_is_zero(problem, problem.n)),
    SIMPLICIAL.name: _Finder(_simplicial, tries_rows_on_a_line=True),
    OJA.name: _Finder(_oja),
    SPATIAL.name: _Finder(lambda problem, method, seed: spatial_median(problem), _warn_if_a_row_is_deeper),
    MAHALANOBIS.name: _Finder(_mean, is_usual_on_a_line=False),
    ZONOID.name: _Finder(_mean, is_usual_on_a_line=False),
    PEELING.name: _Finder(_last_layer, is_usual_on_a_line=False),
}
