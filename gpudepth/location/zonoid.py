"""Zonoid depth."""

from __future__ import annotations

import numpy as np

from gpudepth.algorithms.curves.sorted_segments import ranks_in_sorted
from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.algorithms.sums.hinges import least_hinges
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Request
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_on_the_hull, warn_if_wild
from gpudepth.location.methods import MethodRule
from gpudepth.location.path import along_a_path
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_ROWS_FOR_A_CENTRE = 15


@depth_function(DepthDetails)
def zonoid_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The greatest share of the data, in fractions of rows, whose mean is the point.

    It is 1 at the mean, at least 1 / n on the convex hull, and 0 outside. Beyond one column, each point takes a linear
    programme.

    Parameters
    ----------
    data, points, by, nan_policy, backend, progress, details
        As for `halfspace_depth`.
    method, seed
        There is one method, so these have no effect.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> zonoid_depth([0, 1, 2, 3], [1.5, 0.5, 0, -1])
    array([1.  , 0.5 , 0.25, 0.  ])

    References
    ----------
    Koshevoy and Mosler (1997), Zonoid trimming for multivariate distributions.
    """
    return ZONOID.run(
        data,
        points,
        method=method,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    """Returns the depths.

    By duality, each is the least mean over the rows x of max(0, a + b . x), given that a + b . point = 1.
    """
    if problem.d == 1:
        return Evaluation(_on_a_line(problem.stack, problem.backend)[0])
    hull = AffineHull.of(problem)
    queries, is_on = hull.placed(problem.coordinates.rows(problem.checked.queries))
    is_on &= (np.abs(queries) <= 1 + 2 * np.abs(hull.rows).max(axis=0)).all(axis=1)
    order, is_new = along_a_path(queries[is_on])
    order = np.flatnonzero(is_on)[order]
    distinct = np.column_stack([np.ones(problem.m), queries])[order[is_new]]
    row_order, is_first = along_a_path(hull.rows)
    copies = np.diff(np.flatnonzero(is_first), append=problem.n)  # equal rows make one term, that many times as large
    rows = np.column_stack([np.ones(problem.n), hull.rows])[row_order[is_first]] * copies[:, None]
    try:
        least = least_hinges(problem.backend, rows, np.zeros(1 + hull.rank), distinct, report)
    except np.linalg.LinAlgError:
        refuse_if_wild(problem, "zonoid depth", "use halfspace depth")
        raise
    depths = np.zeros(problem.m)
    depths[order] = _as_depths(least, problem.n)[is_new.cumsum() - 1]
    return Evaluation(depths)


def _as_depths(amounts: Floats, n: int | Integers) -> Floats:
    """Returns amounts of rows as shares of n. Nothing lies between 0 and one row.

    A whole number of rows is common, and rounding must not split its ties.
    """
    amounts = np.where(np.abs(amounts - np.rint(amounts)) < 1e-9, np.rint(amounts), amounts)
    return np.where(amounts < 0.5, 0, amounts.clip(1, n)) / n


def _evaluate_stack(stack: Stack, backend: Backend, request: Request, report: Report) -> PointwiseValues | None:
    if stack.shape[3] > 1:
        return None
    report(1)
    return PointwiseValues(_on_a_line(stack, backend))


def _on_a_line(stack: Stack, backend: Backend) -> Floats:
    """Returns the (g, m) depths in samples of one column: the lesser amount of rows that either end gives."""
    coordinates = stack.fitted or Coordinates.fit(stack.checked, samples=len(stack), most_rows=_ROWS_FOR_A_CENTRE)
    rows = coordinates.rows(stack.checked.data).T
    queries = rows if stack.checked.points is None else coordinates.rows(stack.checked.queries).T
    if not queries.size:
        return np.empty(queries.shape)
    rows = np.ascontiguousarray(np.where(stack.missing, np.nan, rows) if stack.has_gaps else rows)
    amounts = [_from_below(backend, sign * rows, np.ascontiguousarray(sign * queries)) for sign in (1, -1)]
    return stack.where_known(_as_depths(np.minimum(*amounts), stack.counts.clip(1)[:, None]))


def _from_below(backend: Backend, rows: Floats, queries: Floats) -> Floats:
    """Returns the greatest amount of the lowest rows whose mean is at most each query. A missing row is NaN."""
    g, n = rows.shape
    ordered = np.sort(rows, axis=1)
    heights, ordered = queries - ordered[:, :1], ordered - ordered[:, :1]  # the lowest rows then sum to exactly 0
    sums = ordered.cumsum(axis=1)
    whole = ranks_in_sorted(backend, np.maximum.accumulate(sums / np.arange(1, n + 1), axis=1), heights)[1]
    starts = np.arange(0, g * n, n)[:, None]
    spare = whole * heights - sums.take(starts + np.maximum(whole - 1, 0))
    excess = ordered.take(starts + np.minimum(whole, n - 1)) - heights  # of the next row, of which a part is taken
    part = np.divide(spare, excess, out=np.zeros(spare.shape), where=(excess > 0) & (whole > 0))
    return np.asarray(whole + part.clip(0, 1))


def _diagnose(problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    if not warn_if_wild(problem, "zonoid depth"):
        warn_if_on_the_hull(problem, n, request, evaluation)


DEPTH = ZONOID = Depth(
    name="zonoid",
    evaluate=_evaluate,
    methods={
        "exact": MethodRule(
            seconds=lambda n, d, m: 0.0 if d == 1 else 1e-9 * (n + 30 * d + d**3 / 4) * m * (d + 1) ** 2
        )
    },
    on_flat=OnFlat.FEWER_COLUMNS,
    depth_on_hull=lambda n, d: 1 / n,
    diagnose=_diagnose,
    evaluate_stack=_evaluate_stack,
)
