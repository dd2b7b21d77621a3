"""Spatial depth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.curves.univariate import depths_on_a_line
from gpudepth.algorithms.sums.spatial import stack_unit_vectors
from gpudepth.backends.operation import Backend
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.methods import MethodRule
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.scatter import Scatter
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_FEW_COLUMNS = 16
_ROWS_FOR_A_CENTRE = 64  # the usual number grows with the columns, for the sake of a whitening


@depth_function(DepthDetails)
def spatial_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    whiten: bool = False,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """One minus the length of the mean unit vector from each point to the data. A row equal to the point adds nothing.

    Parameters
    ----------
    data, points, by, nan_policy, backend, progress, details
        As for `halfspace_depth`.
    method, seed
        The depth is always exact, in O(n d) a point, so these have no effect.
    whiten
        Whether to make the sample covariance the identity first. The depth is then affine invariant.
        Otherwise it changes with a column's units, and the columns with the greatest spread count most.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> spatial_depth([[0, 0], [2, 0], [2, 2], [0, 2]], [[1, 1], [1, 0]]).round(3)
    array([1.   , 0.553])

    References
    ----------
    Serfling (2002), A depth function and a scale curve based on spatial quantiles.
    """
    return SPATIAL.run(
        data,
        points,
        method=method,
        whiten=whiten,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    if not request.options["whiten"] and problem.known_coordinates is None and problem.d > _FEW_COLUMNS:
        problem = replace(problem, known_coordinates=Coordinates.fit(problem.checked, most_rows=_ROWS_FOR_A_CENTRE))
    if problem.d > 1:
        return Evaluation(_evaluate_stack(problem.stack, problem.backend, request, report).values[0])
    return Evaluation(depths_on_a_line(problem.backend, problem.checked, "extremal"))


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues:
    if not stack.shape[2]:
        return PointwiseValues(np.empty((len(stack), 0)))
    if request.options["whiten"]:
        lengths = stack_unit_vectors(backend, stack, stack.working, Scatter.of(stack, backend).whitening, report)
    else:
        lengths = stack_unit_vectors(backend, stack, one_unit(stack.working), None, report)
    return PointwiseValues(np.maximum(0, 1 - lengths / np.maximum(stack.counts, 1)[:, None]))


def one_unit(coordinates: Coordinates) -> Coordinates:
    """Returns the coordinates with the same scale for every column, so that angles are kept."""
    least = coordinates.scale.min(axis=-1, keepdims=True)
    subsample = coordinates.subsample * (least / coordinates.scale)[..., None, :]
    return Coordinates(coordinates.centre, least.repeat(coordinates.scale.shape[-1], axis=-1), subsample)


DEPTH = SPATIAL = Depth(
    name="spatial",
    evaluate=_evaluate,
    options={"whiten": False},
    methods={"exact": MethodRule(seconds=lambda n, d, m: 0.0 if d == 1 else 1e-10 * n * m * (d + 10))},
    needs_scaling=True,
    short_cut_options=("whiten",),
    evaluate_stack=_evaluate_stack,
    univariate_formula="extremal",
)
