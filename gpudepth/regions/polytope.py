"""Convex sets in any dimension, in floats, from SciPy's Qhull and HiGHS. Coordinates must be of a size near 1."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers

TOLERANCE = 1e-9  # a set that is thinner is flat


@dataclass(frozen=True, eq=False)
class Polytope:
    vertices: Floats
    """(k, r); none if it is empty."""
    dimension: int
    volume: float
    """In its own dimension."""
    centroid: Floats

    @classmethod
    def within(cls, normals: Floats, limits: Floats) -> "Polytope":
        """The bounded set in which normals . x <= limits, the normals being of length 1 or less."""
        r, lengths = normals.shape[1], np.linalg.norm(normals, axis=1)
        is_wall = lengths > TOLERANCE
        if (limits[~is_wall] < -10 * TOLERANCE).any():
            return cls(np.empty((0, r)), -1, 0.0, np.full(r, np.nan))
        if r == 0:
            return cls(np.zeros((1, 0)), 0, 1.0, np.zeros(0))
        normals, limits = normals[is_wall] / lengths[is_wall, None], limits[is_wall] / lengths[is_wall]
        centre, radius, pressing = largest_ball(normals, limits)
        if radius < -TOLERANCE:
            return cls(np.empty((0, r)), -1, 0.0, np.full(r, np.nan))
        if radius > TOLERANCE:
            return cls.hull(_corners(normals, limits - normals @ centre) + centre)
        # The walls that hem the ball in hold with equality all over the set.
        _, gains, axes = np.linalg.svd(normals[pressing])
        axes = axes[np.count_nonzero(gains > 100 * TOLERANCE) :]
        flat = cls.within(normals @ axes.T, limits - normals @ centre - min(radius, 0))
        return cls(centre + flat.vertices @ axes, flat.dimension, flat.volume, centre + flat.centroid @ axes)

    @classmethod
    def hull(cls, points: Floats) -> "Polytope":
        """Of points that span their space."""
        r = points.shape[1]
        if r == 1:
            ends = np.array([points.min(axis=0), points.max(axis=0)])
            return cls(ends, 1, float(np.ptp(ends)), ends.mean(axis=0))
        from scipy.spatial import ConvexHull, KDTree

        pairs = KDTree(points).query_pairs(TOLERANCE / 10, output_type="ndarray")
        points = np.delete(points, pairs[:, 1], axis=0)
        middle = points.mean(axis=0)
        hull = _by_qhull(ConvexHull, points - middle)
        cones = hull.points[hull.simplices]
        volumes = np.abs(np.linalg.det(cones))
        centroid = middle + volumes @ cones.sum(axis=1) / ((r + 1) * volumes.sum())
        return cls(
            points[hull.vertices],
            r,
            float(hull.volume) if r > 3 else float(volumes.sum()) / math.factorial(r),
            centroid,
        )

    def faces(self, normals: Floats, limits: Floats) -> tuple[Integers, list[Integers]]:
        """Which of the halfspaces it came from are needed; and if it is solid, the vertices on each of those."""
        found: dict[bytes, tuple[int, Integers]] = {}
        is_solid, sizes = (
            self.dimension == normals.shape[1],
            10 * TOLERANCE * (1 + np.abs(self.vertices).max(axis=1, initial=0)),
        )
        for first in range(0, len(normals), 1024):
            is_on = limits[first : first + 1024, None] - normals[first : first + 1024] @ self.vertices.T < sizes
            for k in np.flatnonzero(is_on.sum(axis=1) >= (self.dimension if is_solid else 1)).tolist():
                on = np.flatnonzero(is_on[k])
                spread = np.linalg.matrix_rank(self.vertices[on] - self.vertices[on[0]], TOLERANCE) if is_solid else 0
                if not is_solid or spread >= self.dimension - 1:
                    found.setdefault(
                        on.tobytes() if is_solid else normals[first + k].round(9).tobytes(), (first + k, on)
                    )
        return np.array([k for k, _ in found.values()], np.int64), [on for _, on in found.values() if is_solid]


def largest_ball(normals: Floats, limits: Floats, paces: Floats | None = None) -> tuple[Floats, float, Integers]:
    """The x with the greatest t for which normals . x + paces t <= limits; that t; and the walls that press on it."""
    from scipy.optimize import linprog

    matrix = np.column_stack([normals, np.ones(len(normals)) if paces is None else paces])
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    goal = -np.eye(matrix.shape[1])[-1]
    found = linprog(goal, matrix, np.clip(limits, -1e15, 1e15), bounds=(None, None), method="highs-ds", options=options)
    if found.x is None:
        raise ArithmeticError(f"a linear program failed: {found.message}")
    return found.x[:-1], float(found.x[-1]), np.flatnonzero(found.ineqlin.marginals < -TOLERANCE)


def _corners(normals: Floats, gaps: Floats) -> Floats:
    """Of a set with the origin well inside."""
    if normals.shape[1] == 1:
        return np.array([[-gaps[normals[:, 0] < 0].min()], [gaps[normals[:, 0] > 0].min()]])
    from scipy.spatial import HalfspaceIntersection

    walls = np.column_stack([normals, -gaps])
    corners: Floats = _by_qhull(HalfspaceIntersection, walls, np.zeros(normals.shape[1])).intersections
    return corners[np.isfinite(corners).all(axis=1)]


def _by_qhull(kind: Any, *arguments: Any) -> Any:
    from scipy.spatial import QhullError

    try:
        return kind(*arguments)
    except QhullError:  # too many nearly equal facets to merge: shake the input by about 1e-11
        return kind(*arguments, qhull_options="QJ")
