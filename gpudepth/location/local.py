"""Local depth."""

from __future__ import annotations

import math

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.detection.nearest import mean_nearest
from gpudepth.arrays import Floats
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.options import whole_number
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.methods import MethodRule
from gpudepth.location.path import along_a_path
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.location.scatter import Scatter
from gpudepth.location.signature import depth_function
from gpudepth.location.spatial import one_unit
from gpudepth.progress import Report
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_MOST_NEIGHBOURS = 1000
_MOST_COLUMNS_FOR_A_TREE = 12
_ROWS_A_CORNER = 256  # of the 2^d that a tree's first cuts make
_QUERIES_FOR_A_TREE = 500
_CELLS_A_TILE = 2**18


@depth_function(DepthDetails)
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
        The depth is always exact, so these have no effect. Many rows of few columns go into a k-d tree on the host.
    neighbours
        How many rows, up to 1,000, or all if there are fewer. By default the square root of n, rounded up.
    whiten
        Whether to make the sample covariance the identity first. Otherwise distances are in the data's own units,
        so the depth changes with them.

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
    whitens = request.options["whiten"]
    coordinates = problem.coordinates if whitens else one_unit(problem.coordinates)
    parts = [coordinates.rows(table) for table in (problem.checked.data, problem.checked.points) if table is not None]
    if whitens:
        matrix = Scatter.of(problem.stack, problem.backend).whitening[0].T
        parts = [part @ matrix for part in parts]
    rows, queries = parts[0], parts[-1]
    unit = 1 if whitens else coordinates.scale[0]
    if _suits_a_tree(problem.n, problem.d, problem.m):
        return Evaluation(unit / (unit + _mean_nearest_by_tree(rows, queries, k, report)))
    return Evaluation(unit / (unit + mean_nearest(problem.backend, rows, queries, k, False, report)))


def _suits_a_tree(n: int, d: int, m: int) -> bool:
    """Returns whether a k-d tree is quicker than all the pairs. Each column halves its gain."""
    return d <= _MOST_COLUMNS_FOR_A_TREE and n >= _ROWS_A_CORNER * 2 ** max(d, 3) and m >= _QUERIES_FOR_A_TREE


def _mean_nearest_by_tree(rows: Floats, queries: Floats, k: int, report: Report) -> Floats:
    """Returns each query's mean distance to its k nearest rows, on the host."""
    from scipy.spatial import KDTree

    # A tree cannot part equal rows, and more than k of them change nothing.
    order, is_new = along_a_path(rows)
    places = np.arange(len(rows))
    tree = KDTree(rows[order[places - np.maximum.accumulate(places * is_new) < k]], balanced_tree=False)
    if queries is not rows:
        order, is_new = along_a_path(queries)
    distinct = queries[order[is_new]]
    found = np.empty(len(distinct))
    for span in spans(len(distinct), max(1, _CELLS_A_TILE // k)):
        distances = tree.query(distinct[span], k, workers=settings.thread_count())[0]
        found[span] = distances.reshape(size(span), k).mean(axis=1)
        report(size(span) / len(distinct))
    means = np.empty(len(queries))
    means[order] = found[is_new.cumsum() - 1]
    return means


def _seconds(n: int, d: int, m: int) -> float:
    if _suits_a_tree(n, d, m):
        return 5e-8 * m * (min(_MOST_NEIGHBOURS, math.isqrt(n)) + 10) * 1.4**d
    return 5e-11 * n * m * (d + 20)


DEPTH = LOCAL = Depth(
    name="local",
    evaluate=_evaluate,
    options={"neighbours": None, "whiten": False},
    methods={"exact": MethodRule(seconds=_seconds)},
    needs_scaling=True,
)
