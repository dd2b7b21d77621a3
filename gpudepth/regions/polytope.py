"""Convex sets in any dimension, in floats, from SciPy's Qhull and HiGHS. Coordinates must be of a size near 1."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.location.qhull import by_qhull
from gpudepth.pickles import Stored
from gpudepth.progress import interruptible
from gpudepth.regions.simple_polytope import volume_and_centroid

TOLERANCE = 1e-9  # a set that is thinner is flat
_MOST_VERTICES_FOR_A_HULL = 200
_ROWS_A_COLUMN = 50  # that a large linear program takes on at a time
_SHIFTS = (0, 1e-8, 1e-7, 1e-6)


@dataclass(frozen=True, eq=False)
class Polytope(Stored):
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
            polytope_region = cls._round_origin(normals, limits - normals @ centre)
            return cls(polytope_region.vertices + centre, r, polytope_region.volume, polytope_region.centroid + centre)
        # The halfspaces that hem the ball in hold with equality all over the set.
        _, gains, axes = np.linalg.svd(normals[pressing])
        axes = axes[np.count_nonzero(gains > 100 * TOLERANCE) :]
        flat = cls.within(normals @ axes.T, limits - normals @ centre - min(radius, 0))
        return cls(centre + flat.vertices @ axes, flat.dimension, flat.volume, centre + flat.centroid @ axes)

    @classmethod
    def _round_origin(cls, normals: Floats, gaps: Floats) -> "Polytope":
        """Of a set with the origin well inside."""
        r = normals.shape[1]
        if r == 1:
            return cls.hull(np.array([[-gaps[normals[:, 0] < 0].min()], [gaps[normals[:, 0] > 0].min()]]))
        corners, facets = _corners(normals, gaps)
        vertices = _distinct(corners[np.isfinite(corners).all(axis=1)])
        if r > 3 and len(vertices) > _MOST_VERTICES_FOR_A_HULL:
            for shift in _SHIFTS:  # moving each halfspace a little leaves exactly r of them at each vertex
                moved = gaps * (1 + shift * np.random.default_rng(0).uniform(-1, 1, len(gaps)))
                corners, facets = _corners(normals, moved) if shift else (corners, facets)
                if _is_simple(normals, facets):
                    return cls(vertices, r, *volume_and_centroid(normals, moved, corners, np.array(facets)))
        return cls.hull(vertices)

    @classmethod
    def hull(cls, points: Floats) -> "Polytope":
        """Of points that span their space."""
        r = points.shape[1]
        if r == 1:
            ends = np.array([points.min(axis=0), points.max(axis=0)])
            return cls(ends, 1, float(np.ptp(ends)), ends.mean(axis=0))
        from scipy.spatial import ConvexHull

        points = _distinct(points)
        middle = points.mean(axis=0)
        hull = by_qhull(ConvexHull, points - middle)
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
        """Which of the halfspaces it came from are needed; and, unless it is flat, the vertices on each of those."""
        by_vertices: dict[bytes, tuple[int, Integers]] = {}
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
                    by_vertices.setdefault(
                        on.tobytes() if is_solid else normals[first + k].round(9).tobytes(), (first + k, on)
                    )
        return np.array([k for k, _ in by_vertices.values()], np.int64), [
            on for _, on in by_vertices.values() if is_solid
        ]


def largest_ball(normals: Floats, limits: Floats, paces: Floats | None = None) -> tuple[Floats, float, Integers]:
    """The x with the greatest t for which normals . x + paces t <= limits; that t; and the rows that hold it back."""
    matrix = np.column_stack([normals, np.ones(len(normals)) if paces is None else paces])
    limits, few = np.clip(limits, -1e15, 1e15), _ROWS_A_COLUMN * matrix.shape[1]
    # Few rows hold it back. So it is found for some, and those that it breaks the most are added.
    rows = np.arange(len(matrix)) if len(matrix) <= 4 * few else np.arange(few) * len(matrix) // few
    while True:
        try:
            point, pressing = _highest(matrix[rows], limits[rows])
        except ArithmeticError:
            if len(rows) == len(matrix):
                raise
            rows = np.arange(len(matrix))  # those few did not bound it
            continue
        excesses = matrix @ point - limits
        excesses[rows] = -np.inf
        if not excesses.max() > TOLERANCE / 100:
            return point[:-1], float(point[-1]), rows[pressing]
        rows = np.union1d(rows, np.argpartition(excesses, -few)[-few:])


def _highest(matrix: Floats, limits: Floats) -> tuple[Floats, Integers]:
    """Returns the x of greatest last coordinate with matrix . x <= limits, and the rows that hold it back."""
    from scipy.optimize import linprog

    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False}
    goal = -np.eye(matrix.shape[1])[-1]
    solve = partial(linprog, goal, matrix, limits, bounds=(None, None), method="highs-ds", options=options)
    solution = interruptible(solve, is_long=matrix.size > 10_000)
    if solution.x is None:
        raise ArithmeticError(f"a linear program failed: {solution.message}")
    return solution.x, np.flatnonzero(solution.ineqlin.marginals < -TOLERANCE)


def _corners(normals: Floats, gaps: Floats) -> tuple[Floats, list[list[int]]]:
    """Of a set with the origin well inside, and the halfspaces that meet in each."""
    from scipy.spatial import HalfspaceIntersection

    intersection = by_qhull(HalfspaceIntersection, np.column_stack([normals, -gaps]), np.zeros(normals.shape[1]))
    return intersection.intersections, intersection.dual_facets


def _is_simple(normals: Floats, facets: list[list[int]]) -> bool:
    """Whether each corner is where as many facets meet as there are dimensions, and those are clearly independent."""
    if set(map(len, facets)) != {normals.shape[1]}:
        return False
    return bool(np.abs(np.linalg.det(normals[np.array(facets)])).min() > 1e-14)


def _distinct(points: Floats) -> Floats:
    from scipy.spatial import KDTree

    return np.delete(points, KDTree(points).query_pairs(TOLERANCE / 10, output_type="ndarray")[:, 1], axis=0)
