"""Local depth."""

from __future__ import annotations

import math
from typing import Literal, Unpack, overload

from gpudepth.algorithms.detection.nearest import mean_nearest
from gpudepth.arrays import Floats
from gpudepth.inputs.options import whole_number
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.methods import MethodRule
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.scatter import Scatter
from gpudepth.location.spatial import one_unit
from gpudepth.progress import Report
from gpudepth.typing import (
    ArrayLike,
    DataArray,
    GroupKeys,
    LocalOptions,
    Method,
    NanPolicy,
    PandasData,
    Result,
    Seed,
    Series,
    XarrayData,
)

_MOST_NEIGHBOURS = 1000


@overload
def local_depth(
    data: ArrayLike, points: ArrayLike | None = None, *, details: Literal[True], **options: Unpack[LocalOptions]
) -> DepthDetails: ...
@overload
def local_depth(data: XarrayData, points: None = None, **options: Unpack[LocalOptions]) -> DataArray: ...
@overload
def local_depth(data: ArrayLike, points: XarrayData, **options: Unpack[LocalOptions]) -> DataArray: ...
@overload
def local_depth(data: PandasData, points: None = None, **options: Unpack[LocalOptions]) -> Series: ...
@overload
def local_depth(data: ArrayLike, points: PandasData, **options: Unpack[LocalOptions]) -> Series: ...
@overload
def local_depth(data: ArrayLike, points: ArrayLike | None = None, **options: Unpack[LocalOptions]) -> Floats: ...
@overload
def local_depth(
    data: ArrayLike, points: ArrayLike | None = None, *, details: bool, **options: Unpack[LocalOptions]
) -> Result: ...
def local_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    neighbours: int | None = None,
    whiten: bool = False,
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """1 / (1 + the mean distance from each point to its nearest rows). A row equal to the point is one of them.

    It is low between clusters as well as outside them, where other depths are high.

    Parameters
    ----------
    data, points, by, nan_policy, backend, progress, details
        As for `halfspace_depth`.
    method, seed
        The depth is always exact, in O(n d) a point, so these have no effect.
    neighbours
        How many rows, up to 1,000, or all if there are fewer. By default the square root of n, rounded up.
    whiten
        Whether to make the sample covariance the identity first. Otherwise distances are in the data's own units.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> local_depth([0, 1, 9, 10], [0.5, 5], neighbours=2).round(3)
    array([0.667, 0.2  ])

    References
    ----------
    Zuo and Serfling (2000), General notions of statistical depth function. With all the rows, it is their L2 depth.
    """
    return LOCAL.run(
        data,
        points,
        method=method,
        neighbours=neighbours,
        whiten=whiten,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


def _evaluate(problem: Problem, request: Request, report: Report) -> Evaluation:
    if (k := request.options["neighbours"]) is None:
        k = min(_MOST_NEIGHBOURS, 1 + math.isqrt(problem.n - 1))
    k = min(problem.n, whole_number("neighbours", k, 1, _MOST_NEIGHBOURS))
    coordinates = problem.coordinates if request.options["whiten"] else one_unit(problem.coordinates)
    rows, queries = coordinates.rows(problem.checked.data), coordinates.rows(problem.checked.queries)
    unit = coordinates.scale[0]
    if request.options["whiten"]:
        matrix = Scatter.of(problem.stack, problem.backend).whitening[0].T
        rows, queries, unit = rows @ matrix, queries @ matrix, 1
    return Evaluation(unit / (unit + mean_nearest(problem.backend, rows, queries, k, False, report)))


DEPTH = LOCAL = Depth(
    name="local",
    evaluate=_evaluate,
    options={"neighbours": None, "whiten": False},
    methods={"exact": MethodRule(seconds=lambda n, d, m: 5e-11 * n * m * (d + 20))},
    needs_scaling=True,
)
