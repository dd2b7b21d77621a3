"""Halfspace (Tukey) depth."""

from __future__ import annotations

from functools import partial

import numpy as np

from gpudepth.algorithms.curves.multivariate import stack_count_over_directions
from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.exact.halfspace_nd import stack_halfspace_nd
from gpudepth.algorithms.halfspace.counts import weight_bits
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.halfspace.exact_2d import halfspace_2d, stack_halfspace_2d
from gpudepth.algorithms.halfspace.few_points import halfspace_among_few
from gpudepth.algorithms.halfspace.sorted import halfspace_1d
from gpudepth.arrays import Array, Integers
from gpudepth.backends.operation import Backend
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.weights import whole_weights
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Reduction, Request
from gpudepth.location.diagnostics import warn_if_on_the_hull
from gpudepth.location.directions import Directions, stack_directions
from gpudepth.location.fitted_counts import fit_counts, score_counts
from gpudepth.location.least_counts import least_halfspace_depths
from gpudepth.location.methods import (
    MethodRule,
    is_searchable,
    never,
    planes_of_rising_pivots,
    recursive_projection_seconds,
    up_to_rows,
)
from gpudepth.location.own_halfspaces import (
    HalfspaceSearch,
    deepest_searched,
    is_quick_to_search,
    refined_further,
    search_seconds,
)
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.location.results import DepthDetails
from gpudepth.location.shear import sheared
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report, part_of
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed


@depth_function(DepthDetails)
def halfspace_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    directions: int | ArrayLike | None = None,
    weights: ArrayLike | None = None,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The least share of the data in a closed halfspace that holds each point.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    points
        (m, d), or one point (d,). Left out, the data are the queries.
    method
        "exact", in O(n^(d-1) log n) a point. "random" takes the least over `directions`, and "refined" adds a search
        for each point's own direction. "adaptive" adds directions that come from the data, and on a table too large to
        refine searches for the least deep points. None is ever below the exact depth. The guide has the table for
        "auto", and "approximate" is its choice among the methods that are not exact.
    directions
        How many random directions to draw (1,000), or a (k, d) array to use as given.
    weights
        (n,), none negative. The share is then one of the total weight.
    by
        A label for each row; or the name of a column, or a list of them. Each group is ranked by itself.
    nan_policy
        "raise", or "omit" to leave out each row that has NaN or a masked value. Its result is then NaN.
    backend
        "auto", "cuda", "cuda:1", "cpu" or "numpy".
    seed
        Of the random directions: a whole number, a NumPy generator, or None for a fresh one.
    progress
        Whether to show a progress bar on standard error.
    details
        Whether to return a `DepthDetails`. Its direction u has the depth's share of the data on the side
        u . x >= u . point.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> halfspace_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [0, 0], [3, 3]])
    array([0.5 , 0.25, 0.  ])

    References
    ----------
    Tukey (1975), Mathematics and the picturing of data.
    """
    return HALFSPACE.run(
        data,
        points,
        method=method,
        directions=directions,
        weights=weights,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    weights = whole_weights(request.options["weights"], problem.n, weight_bits(1))
    if request.method == "exact":
        return Evaluation(_exact_depths(problem, weights, report))
    given = request.options["directions"]
    search = shared_directions(problem, request.method, given, request.seed, is_projection=False, weights=weights)
    weights = whole_weights(request.options["weights"], problem.n, weight_bits(len(search.working)))
    if problem.d == 1:  # a line has one direction, whichever were given
        counts = halfspace_1d(problem.backend, problem.checked, weights, report)
        line = Directions(np.ones((1, 1)), np.ones((1, 1)))
        return Evaluation(counts.depth, direction=line.facing(counts.sides) if request.details else None)

    share_of_search = 0.0
    if deepest_searched(request.method, problem.n, problem.d):
        share_of_search = 0.9 if request.method == "refined" else 0.4
    shared_report = part_of(report, 1 - share_of_search)
    counts = count_over_directions(
        problem.backend, problem.checked, problem.coordinates, search.working, weights, shared_report
    )
    shared = Evaluation(counts.depth, direction=search.facing(counts.sides) if request.details else None)
    own_search = partial(HalfspaceSearch.of, problem, weights)
    return refined_further(problem, request.method, shared, own_search, part_of(report, share_of_search), weights)


def _exact_depths(problem: Problem, weights: Integers | None, report: Report) -> Array:
    backend, checked = problem.backend, problem.checked
    if problem.d == 1:
        return halfspace_1d(backend, checked, weights, report).depth
    if problem.d == 2:
        if weights is None and (depths := halfspace_among_few(backend, checked)) is not None:
            return depths
        return halfspace_2d(backend, checked, problem.coordinates, weights, report).depth
    if not problem.m:
        return np.empty(0)
    return stack_halfspace_nd(backend, sheared(checked, problem.coordinates), weights, report)[0]


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues | None:
    weights = whole_weights(request.options["weights"], stack.shape[1], weight_bits(1))
    if request.method == "random" and weights is None:
        directions = stack_directions(request.options["directions"], request.seed, stack)
        return PointwiseValues(stack_count_over_directions(backend, stack, directions, report))
    if request.method != "exact":
        return None
    if stack.shape[3] == 2:
        return PointwiseValues(stack_halfspace_2d(backend, stack, report, weights))
    if weights is not None and stack.missing[stack.counts > 0].any():
        return None
    return PointwiseValues(stack_halfspace_nd(backend, stack, weights, report))


def exact_halfspace_seconds(n: int, d: int, m: int) -> float:
    if d == 2:  # many queries share their work
        return float(min(1.5e-9 * m, 1e-8 * m**0.62) * (n + 30))
    return recursive_projection_seconds(planes_of_rising_pivots(n, d), n, d, m, 6e-9)


DEPTH = HALFSPACE = Depth(
    name="halfspace",
    evaluate=_evaluate,
    options={"directions": None, "weights": None},
    methods={
        "exact": MethodRule(
            is_automatic=up_to_rows(400_000, 1000, 200, 80, 40, 28, 22, 16),
            is_automatic_on_grid=up_to_rows(10_000, 100, 30, 18, 12),
            seconds=exact_halfspace_seconds,
        ),
        "refined": MethodRule(is_automatic=is_quick_to_search, is_automatic_on_grid=never, seconds=search_seconds),
        "adaptive": MethodRule(is_automatic=is_searchable, is_automatic_on_grid=never),
        "random": MethodRule(),
    },
    instead_of_exact="method='refined' or 'random' gives an upper bound",
    is_count=True,
    takes_member_weights=True,
    on_flat=OnFlat.FEWER_COLUMNS,
    depth_on_hull=lambda n, d: 1 / n,
    diagnose=warn_if_on_the_hull,
    evaluate_stack=_evaluate_stack,
    univariate_formula="halfspace",
    by_direction=Reduction.LEAST_COUNT,
    least=least_halfspace_depths,
    fit=fit_counts,
    score=score_counts,
)
