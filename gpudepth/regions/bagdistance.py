"""The bagdistance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError, warn_about_data
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Request, each_sample
from gpudepth.location.directions import stack_directions
from gpudepth.location.methods import MethodRule, Options, is_searchable, never
from gpudepth.location.problem import Problem
from gpudepth.location.refined import shared_directions
from gpudepth.location.results import OutlyingnessDetails
from gpudepth.location.shear import THIN
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report, silent
from gpudepth.regions.rays import distances_along_rays, stack_distances_along_rays
from gpudepth.regions.stack_regions import planar_bag_distances, stack_bag_distances
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_MOST_ROWS_FOR_ADAPTIVE = 50_000


@depth_function(OutlyingnessDetails)
def bagdistance(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    directions: int | ArrayLike | None = None,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """How many times as far from the Tukey median as the bag's edge each point lies, along the ray through it.

    It is infinite where the ray leaves a flat bag at once. In one and two dimensions the bag is that of `bagplot`.
    Above, the median and the regions are approximated over `directions`, as in `halfspace_depth`.

    Parameters
    ----------
    data, points, directions, by, nan_policy, backend, seed, progress
        As for `halfspace_depth`.
    method
        "exact" in one or two dimensions. Above, "adaptive" up to 50,000 rows, and "random" beyond or with `directions`.
    details
        Whether to return an `OutlyingnessDetails`.

    Returns
    -------
    (m,) float64, in the kind of container that the queries came in.

    Examples
    --------
    >>> bagdistance([[1, 0], [-1, 0], [0, 1], [0, -1], [2, 2], [2, -2], [-2, 2], [-2, -2]], [[0, 0], [3, 0]])
    array([0., 3.])

    References
    ----------
    Hubert, Rousseeuw and Segaert (2015), Multivariate functional outlier detection.
    """
    return BAGDISTANCE.run(
        data,
        points,
        method=method,
        directions=directions,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    if problem.d <= 2 and request.options["directions"] is not None:
        raise InputError("directions has no use in one or two dimensions, where the bag is exact")
    return Evaluation.of_outlyingness(_distances(problem, request, report))


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues:
    """Returns the distances in every sample. A nearly flat one is taken by itself, in coordinates of its own."""

    def distances(problem: Problem, share: Report) -> Floats:
        if request.in_flat(problem):
            return np.asarray(request.evaluate(problem, share).outlyingness)
        return _distances(problem, request, share)

    is_apart = stack.is_thin(THIN) | (request.method not in ("exact", "random")) | (stack.counts <= stack.shape[3])
    values: Array = np.full(stack.queries_missing.shape, np.nan)
    if not is_apart.all():
        others = stack.without(is_apart) if is_apart.any() else stack
        if stack.shape[3] == 2:
            values = stack_bag_distances(backend, others)
        else:
            directions = stack_directions(request.options["directions"], request.seed, stack)
            values = stack_distances_along_rays(backend, others, directions)
    if is_apart.any():
        apart = each_sample(stack.without(~is_apart), backend, distances, 1, silent)
        values = np.where(is_apart[:, None], apart, to_host(values))
    report(1)
    return PointwiseValues(values, to_host(np.isinf(values).any(axis=1) | ~(values > 0).any(axis=1)))


def _distances(problem: Problem, request: Request, report: Report) -> Floats:
    if problem.d > 2:
        given = request.options["directions"]
        search = shared_directions(problem, request.method, given, request.seed, is_projection=False)
        distances = distances_along_rays(problem, search.working)
    else:
        distances = planar_bag_distances(_in_the_plane(problem))
    report(1)
    return distances


def _diagnose(problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    if problem.checked.points is None and np.isinf(evaluation.outlyingness).any():
        warn_about_data(
            "so many rows share a value or a line that the bag is flat, or has the median on its edge, and the rows "
            "beyond it are infinitely far; find_outliers takes such data"
        )


def _normal_cutoff(d: int) -> float:
    from scipy.stats import chi2

    return float(np.sqrt(chi2.ppf(0.99, d) / chi2.ppf(0.5, d)))


def _in_the_plane(problem: Problem) -> Problem:
    """Returns the problem with two columns. A sample of one is laid along the plane's first axis."""
    if problem.d == 2:
        return problem

    def widened(table: Table) -> Table:
        values = np.pad(table.host_floats(), ((0, 0), (0, 1)))
        residuals = None if table.residuals is None else np.pad(table.residuals, ((0, 0), (0, 1)))
        return replace(table, values=values, digits=np.append(table.digits, np.int32(0)), residuals=residuals)

    old = problem.checked
    points = None if old.points is None else widened(old.points)
    checked = replace(
        old, data=widened(old.data), points=points, places=np.append(old.places, 0), largest=np.append(old.largest, 0)
    )
    return replace(problem, checked=checked, known_coordinates=None)


def _is_planar(options: Options, d: int) -> str | None:
    return "in one or two dimensions the bag is always exact" if d <= 2 else None


BAGDISTANCE = Depth(
    name="bagdistance",
    evaluate=_evaluate,
    value_name="bagdistance",
    options={"directions": None},
    methods={
        "exact": MethodRule(
            seconds=lambda n, d, m: 1e-5 * (n + m),
            refusal=lambda options, d: (
                "the exact bagdistance takes at most 2 columns; use method='adaptive' or 'random'" if d > 2 else None
            ),
            has_costly_setup=True,
        ),
        "adaptive": MethodRule(
            is_automatic=lambda n, d: is_searchable(n, d) and n <= _MOST_ROWS_FOR_ADAPTIVE,
            is_automatic_on_grid=never,
            refusal=_is_planar,
            has_costly_setup=True,
        ),
        "random": MethodRule(refusal=_is_planar, has_costly_setup=True),
    },
    on_flat=OnFlat.FEWER_COLUMNS,
    cutoff=_normal_cutoff,
    diagnose=_diagnose,
    evaluate_stack=_evaluate_stack,
    univariate_formula="bagdistance",
)
