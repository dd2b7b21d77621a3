"""Convex hull peeling depth."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.workspace import spans
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.depth import Depth, Evaluation, OnFlat, Request
from gpudepth.location.diagnostics import refuse_if_wild, warn_if_on_the_hull
from gpudepth.location.methods import MethodRule, bounded
from gpudepth.location.problem import Problem
from gpudepth.location.qhull import by_qhull
from gpudepth.location.results import DepthDetails
from gpudepth.location.signature import depth_function
from gpudepth.progress import Report
from gpudepth.typing import ArrayLike, GroupKeys, Method, NanPolicy, Result, Seed

_FARTHEST = 1e10  # in working coordinates. Beyond it the other rows are within the tolerance of a hull.
_ROUNDING = 1e-11
_CLEARLY_SOLID = 1e-6  # the least variance of such points, over their greatest
_FEWEST_CANDIDATES = 256
_CELLS_A_TILE = 2**20


@depth_function(DepthDetails)
def peeling_depth(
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
    """The number of the data's convex layers that hold the point, over n.

    The first layer is the convex hull. Every row on its boundary is taken away, and the next is the hull of the rest.
    A point within 1e-11 of the data's spread from a boundary is on it.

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
    >>> peeling_depth([[0, 0], [4, 0], [4, 4], [0, 4], [2, 1]], [[2, 1], [2, 2], [9, 9]])
    array([0.4, 0.2, 0. ])

    References
    ----------
    Barnett (1976), The ordering of multivariate data.
    """
    return PEELING.run(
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
    if problem.d > 1:
        refuse_if_wild(problem, "peeling depth", "use halfspace depth", _FARTHEST)
    hull = AffineHull.of(problem)
    queries, is_on = hull.placed(problem.coordinates.rows(problem.checked.queries))
    if hull.rank <= 1:
        return Evaluation(np.where(is_on, _on_a_line(hull.rows.sum(axis=1), queries.sum(axis=1)), 0) / problem.n)
    centre = np.median(hull.rows, axis=0)
    rest = _Outwards.of(hull.rows - centre, np.arange(problem.n))
    asked = None if problem.checked.points is None else _Outwards.of(queries[is_on] - centre, np.flatnonzero(is_on))
    layers = np.zeros(problem.m)
    layer = 0
    candidates = _FEWEST_CANDIDATES
    while len(rest.rows) and (asked is None or len(asked.rows)):
        faces, candidates = _hull_of(rest, candidates)
        layer += 1
        on_boundary = rest.take_beyond(faces, -_ROUNDING)
        if asked is None:
            layers[on_boundary] = layer
        else:
            layers[asked.take_beyond(faces, _ROUNDING)] = layer - 1
        report(len(on_boundary) / problem.n)
    if asked is not None:
        layers[asked.rows] = layer
    return Evaluation(layers / problem.n)


def _on_a_line(data: Floats, queries: Floats) -> Floats:
    values, slack = np.unique(data), _ROUNDING * np.abs(queries).clip(1)
    up_to, below = np.searchsorted(values, queries + slack, "right"), np.searchsorted(values, queries - slack)
    return np.asarray(np.minimum(up_to, len(values) - below).clip(0, (len(values) + 1) // 2), np.float64)


@dataclass
class _Outwards:
    """Points in order of their distance from the origin. A layer only ever touches the last ones."""

    points: Floats
    lengths: Floats
    rows: Integers

    @classmethod
    def of(cls, points: Floats, rows: Integers) -> _Outwards:
        lengths = np.linalg.norm(points, axis=1)
        order = np.argsort(lengths)
        return cls(points[order], lengths[order], rows[order])

    def take_beyond(self, faces: Floats, margin: float) -> Integers:
        """Removes those that are more than `margin` outside the faces, and returns their rows."""
        first = int(np.searchsorted(self.lengths, -faces[:, -1].max() * (1 - 1e-9) - 1e-9))
        points = self.points[first:]
        is_beyond = np.zeros(len(points), bool)
        for span in spans(len(points), max(1, _CELLS_A_TILE // len(faces))):
            heights = (faces[:, :-1] @ points[span].T + faces[:, -1:]).max(axis=0)
            is_beyond[span] = heights > margin * self.lengths[first:][span].clip(1)
        if margin < 0 and not is_beyond.any():  # the farthest is a corner, whatever rounding says
            is_beyond[-1] = True
        taken = self.rows[first:][is_beyond]
        end = len(self.rows) - len(taken)
        for values in (self.points, self.lengths, self.rows):
            values[first:end] = values[first:][~is_beyond]
        self.points, self.lengths, self.rows = self.points[:end], self.lengths[:end], self.rows[:end]
        return taken


def _hull_of(rest: _Outwards, count: int) -> tuple[Floats, int]:
    """Returns the faces of the points' hull, and the `count` to try for the next layer.

    The hull of the `count` farthest points is that of all, if it holds the ball that the others lie in.
    """
    while True:
        faces = _faces(rest.points[-count:])
        needed = len(rest.rows) - int(np.searchsorted(rest.lengths, -faces[:, -1].max()))
        if needed <= count:
            return faces, max(_FEWEST_CANDIDATES, needed + needed // 4)
        count = min(needed, 4 * count)


def _faces(points: Floats) -> Floats:
    """Returns rows (a, b), with a . x + b <= 0 in the hull. A flat hull has two for each direction across it."""
    from scipy.spatial import ConvexHull

    origin = points[0]
    offsets = points - origin
    squares = np.linalg.eigvalsh(offsets.T @ offsets)
    if squares[0] > _CLEARLY_SOLID * squares[-1] > _ROUNDING:
        return np.asarray(by_qhull(ConvexHull, points).equations)
    offsets /= np.linalg.norm(offsets, axis=1, keepdims=True).clip(1)
    _, spreads, axes = np.linalg.svd(np.linalg.qr(offsets, mode="r"))
    rank = int(np.count_nonzero(spreads > _ROUNDING))
    along = (points - origin) @ axes[:rank].T
    if rank > 1:
        within = by_qhull(ConvexHull, along).equations
    else:
        within = np.array([[1, -along.max()], [-1, along.min()]]) if rank else np.empty((0, 1))
    normals = np.vstack([within[:, :-1] @ axes[:rank], axes[rank:], -axes[rank:]])
    return np.column_stack([normals, np.pad(within[:, -1], (0, len(normals) - len(within))) - normals @ origin])


def _seconds(n: int, d: int, m: int) -> float:
    rank = min(d, n - 1, 100)
    return 0.0 if d == 1 else bounded(min(4.0**rank * n, math.comb(n, max(0, rank)))) * 1e-7 * (10 + (n + m) / 1000)


DEPTH = PEELING = Depth(
    name="peeling",
    evaluate=_evaluate,
    methods={"exact": MethodRule(seconds=_seconds, has_costly_setup=True)},
    instead_of_exact="use fewer columns, or another depth",
    on_flat=OnFlat.FEWER_COLUMNS,
    depth_on_hull=lambda n, d: 1 / n,
    diagnose=warn_if_on_the_hull,
)
