"""Simplicial depth."""

from __future__ import annotations

import math

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.curves.univariate import depths_on_a_line
from gpudepth.algorithms.exact.simplicial import stack_simplicial
from gpudepth.algorithms.sums.numpy_form import homogeneous
from gpudepth.algorithms.sums.sampled_simplices import count_holding, homogeneous_queries
from gpudepth.arrays import Floats
from gpudepth.backends.operation import Backend
from gpudepth.inputs.stack import Stack
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Request
from gpudepth.location.diagnostics import warn_if_on_the_hull
from gpudepth.location.methods import MethodRule, recursive_projection_seconds, up_to_rows
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.sampling import drawn_sets, holding_forms, sample_count
from gpudepth.location.shear import sheared
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report, part_of
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed


@depth_function(DepthDetails)
def simplicial_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    samples: int | None = None,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The share of the closed simplices of d + 1 data points that hold each point. Flat ones count too.

    Parameters
    ----------
    data, points, by, nan_policy, backend, seed, progress
        As for `halfspace_depth`.
    method
        "exact", in O(n^(d-1) log n) a point; or "random", which samples the simplices. The guide has the table
        for "auto".
    samples
        How many simplices to draw (10,000). Giving it turns "auto" into "random".
    details
        Whether to return a `DepthDetails`, which for "random" has the standard errors.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> simplicial_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [0, 0], [1, 0]])
    array([1.  , 0.75, 0.5 ])

    References
    ----------
    Liu (1990), On a notion of data depth based on random simplices.
    """
    return SIMPLICIAL.run(
        data,
        points,
        method=method,
        samples=samples,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    checked = problem.checked
    if request.method == "random":
        count = sample_count(request.options["samples"])
        depths = _sampled(problem, count, request.seed, report) if problem.m else np.empty(0)
        return Evaluation(depths, standard_error=np.sqrt(depths * (1 - depths) / (count - 1)))
    if not problem.m:
        return Evaluation(np.empty(0))
    if problem.d > 1:
        return Evaluation(stack_simplicial(problem.backend, sheared(checked, problem.coordinates), report)[0])
    return Evaluation(depths_on_a_line(problem.backend, checked, "modified-band"))


def _sampled(problem: Problem, count: int, seed: int, report: Report) -> Floats:
    coordinates, checked = problem.coordinates, problem.checked
    queries = homogeneous_queries(problem.backend, checked, coordinates, True)
    held = np.zeros(problem.m, np.int64)
    for sets in drawn_sets(problem.n, problem.d + 1, count, seed):
        corners = homogeneous(coordinates.rows(checked.data.rows(sets.ravel())), as_rays=True).reshape(*sets.shape, -1)
        held += count_holding(problem.backend, *holding_forms(corners), queries, part_of(report, len(sets) / count))
    return held / count


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues | None:
    if request.method != "exact":
        return None
    has_simplex = stack.counts[:, None] > stack.shape[3]
    return PointwiseValues(np.where(has_simplex, stack_simplicial(backend, stack, report), np.nan))


def _diagnose(problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    scatter = 0.0
    if request.method == "random" and problem.checked.points is None:  # a corner's share of the samples varies
        on_hull = (problem.d + 1) / n
        scatter = min(on_hull / 2, 6 * math.sqrt(on_hull / sample_count(request.options["samples"])))
    warn_if_on_the_hull(problem, n, request, evaluation, scatter)


def _exact_seconds(n: int, d: int, m: int) -> float:
    planes = sum(math.perm(n, k) >> k for k in range(min(d - 1, 40)))
    return recursive_projection_seconds(planes, n, d, m, 1e-8)


DEPTH = SIMPLICIAL = Depth(
    name="simplicial",
    evaluate=_evaluate,
    options={"samples": None},
    methods={
        "exact": MethodRule(
            is_automatic=up_to_rows(25_000, 1000, 200, 64, 35, 19, 0),
            is_automatic_on_grid=up_to_rows(2000, 60, 24, 0),
            seconds=_exact_seconds,
        ),
        "random": MethodRule(has_costly_setup=True),
    },
    instead_of_exact="method='random' samples the simplices",
    least_rows=lambda d: d + 1,
    depth_on_hull=lambda n, d: 1.25 * (d + 1) / n,  # sampled simplices scatter the corners' depths about (d + 1) / n
    on_flat=OnFlat.SAME_COLUMNS,
    diagnose=_diagnose,
    evaluate_stack=_evaluate_stack,
    univariate_formula="modified-band",
)
