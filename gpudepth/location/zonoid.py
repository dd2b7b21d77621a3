"""Zonoid depth."""

from __future__ import annotations

from typing import Literal, Unpack, overload

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Request
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_on_the_hull, warn_if_wild
from gpudepth.location.hinges import least_hinges
from gpudepth.location.methods import MethodRule
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.progress import Report
from gpudepth.typing import (
    ArrayLike,
    DataArray,
    GroupKeys,
    Method,
    NanPolicy,
    PandasData,
    Result,
    RunOptions,
    Seed,
    Series,
    XarrayData,
)


@overload
def zonoid_depth(
    data: ArrayLike, points: ArrayLike | None = None, *, details: Literal[True], **options: Unpack[RunOptions]
) -> DepthDetails: ...
@overload
def zonoid_depth(data: XarrayData, points: None = None, **options: Unpack[RunOptions]) -> DataArray: ...
@overload
def zonoid_depth(data: ArrayLike, points: XarrayData, **options: Unpack[RunOptions]) -> DataArray: ...
@overload
def zonoid_depth(data: PandasData, points: None = None, **options: Unpack[RunOptions]) -> Series: ...
@overload
def zonoid_depth(data: ArrayLike, points: PandasData, **options: Unpack[RunOptions]) -> Series: ...
@overload
def zonoid_depth(data: ArrayLike, points: ArrayLike | None = None, **options: Unpack[RunOptions]) -> Floats: ...
@overload
def zonoid_depth(
    data: ArrayLike, points: ArrayLike | None = None, *, details: bool, **options: Unpack[RunOptions]
) -> Result: ...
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

    It is 1 at the mean, at least 1 / n on the convex hull, and 0 outside. Each point takes a linear programme.

    Parameters
    ----------
    data, points, by, nan_policy, backend, progress, details
        As for `halfspace_depth`.
    method, seed
        There is one method, which runs on the host, so these have no effect.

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
    """By duality it is the least mean, over the rows x, of max(0, a + b . x), given that a + b . point = 1."""
    hull, depths = AffineHull.of(problem), np.zeros(problem.m)
    queries, is_on = hull.placed(problem.coordinates.rows(problem.checked.queries))
    is_on &= (np.abs(queries) <= 1 + 2 * np.abs(hull.rows).max(axis=0)).all(axis=1)
    distinct, which = np.unique(np.column_stack([np.ones(problem.m), queries])[is_on], axis=0, return_inverse=True)
    rows = np.column_stack([np.ones(problem.n), hull.rows])
    try:
        least = least_hinges(rows, np.zeros(1 + hull.rank), distinct, report)[0]
    except np.linalg.LinAlgError:
        refuse_if_wild(problem, "zonoid depth", "use halfspace depth")
        raise
    # Nothing lies between 0 and one row. A whole number of rows is common, and rounding must not split its ties.
    least = np.where(np.abs(least - np.rint(least)) < 1e-9, np.rint(least), least)
    depths[is_on] = np.where(least < 0.5, 0, least.clip(1, problem.n))[which.ravel()] / problem.n
    return Evaluation(depths)


def _diagnose(problem: Problem, n: int, request: Request, evaluation: Evaluation) -> None:
    if not warn_if_wild(problem, "zonoid depth"):
        warn_if_on_the_hull(problem, "zonoid", evaluation.depth)


DEPTH = ZONOID = Depth(
    name="zonoid",
    evaluate=_evaluate,
    methods={"exact": MethodRule(seconds=lambda n, d, m: 1e-7 * (n + d**3 / 50) * m * (d + 1))},
    on_flat=OnFlat.FEWER_COLUMNS,
    depth_on_hull=lambda n, d: 1 / n,
    diagnose=_diagnose,
)
