"""Convex sets in any dimension, in floats, from SciPy's Qhull and HiGHS. Coordinates must be of a size near 1."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.location.qhull import by_qhull
from gpudepth.pickles import Stored
from gpudepth.progress import interruptible

TOLERANCE = 1e-9  # a set that is thinner is flat
_MOST_VERTICES_FOR_A_HULL = 200
_ROWS_A_COLUMN = 50  # that a large linear program takes on at a time
_SHIFTS = (0, 1e-8, 1e-7, 1e-6)


@dataclass(frozen=True, eq=False)
class Polytope(Stored):
    vertices: Floats
    """Its (k, r) corners. It has none if it is empty."""
    dimension: int
    volume: float
    """The volume in its own dimension."""
    centroid: Floats

    @classmethod
    def within(cls, normals: Floats, limits: Floats) -> "Polytope":
        """Returns the bounded set in which normals . x <= limits, the normals being of length 1 or less."""
        r = normals.shape[1]
        empty = cls(np.empty((0, r)), -1, 0.0, np.full(r, np.nan))
        lengths = np.linalg.norm(normals, axis=1)
        is_wall = lengths > TOLERANCE
        if (limits[~is_wall] < -10 * TOLERANCE).any():
            return empty
        if r == 0:
            return cls(np.zeros((1, 0)), 0, 1.0, np.zeros(0))
        normals, limits = normals[is_wall] / lengths[is_wall, None], limits[is_wall] / lengths[is_wall]
        centre, radius, pressing = largest_ball(normals, limits)
        if radius < -TOLERANCE:
            return empty
        if radius > TOLERANCE:
            solid = cls._round_origin(normals, limits - normals @ centre)
            return cls(solid.vertices + centre, r, solid.volume, solid.centroid + centre)
        # The halfspaces that hem the ball in hold with equality all over the set.
        _, gains, axes = np.linalg.svd(normals[pressing])
        axes = axes[np.count_nonzero(gains > 100 * TOLERANCE) :]
        flat = cls.within(normals @ axes.T, limits - normals @ centre - min(radius, 0))
        return cls(centre + flat.vertices @ axes, flat.dimension, flat.volume, centre + flat.centroid @ axes)

    @classmethod
    def _round_origin(cls, normals: Floats, gaps: Floats) -> "Polytope":
        """Returns the set in which normals . x <= gaps, which must have the origin well inside."""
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
                    return cls(vertices, r, *_volume_and_centroid(normals, moved, corners, np.array(facets)))
        return cls.hull(vertices)

    @classmethod
    def hull(cls, points: Floats) -> "Polytope":
        """Returns the convex hull of points that span their space."""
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
        volume = float(hull.volume) if r > 3 else float(volumes.sum()) / math.factorial(r)
        return cls(points[hull.vertices], r, volume, centroid)

    def faces(self, normals: Floats, limits: Floats) -> tuple[Integers, list[Integers]]:
        """Returns which of the halfspaces that it came from are needed, and the vertices on each of those."""
        is_solid = self.dimension == normals.shape[1]
        sizes = 10 * TOLERANCE * (1 + np.abs(self.vertices).max(axis=1, initial=0))
        faces: dict[bytes, tuple[int, Integers]] = {}
        for first in range(0, len(normals), 1024):
            is_on = limits[first : first + 1024, None] - normals[first : first + 1024] @ self.vertices.T < sizes
            for k in np.flatnonzero(is_on.sum(axis=1) >= (self.dimension if is_solid else 1)).tolist():
                on = np.flatnonzero(is_on[k])
                if not is_solid:
                    faces.setdefault(normals[first + k].round(9).tobytes(), (first + k, on))
                elif np.linalg.matrix_rank(self.vertices[on] - self.vertices[on[0]], TOLERANCE) >= self.dimension - 1:
                    faces.setdefault(on.tobytes(), (first + k, on))
        return np.array([k for k, _ in faces.values()], np.int64), [on for _, on in faces.values()]


def largest_ball(normals: Floats, limits: Floats, paces: Floats | None = None) -> tuple[Floats, float, Integers]:
    """Returns the x with the greatest t for which normals . x + paces t <= limits, that t, and the binding rows."""
    matrix = np.column_stack([normals, np.ones(len(normals)) if paces is None else paces])
    limits = np.clip(limits, -1e15, 1e15)
    few = _ROWS_A_COLUMN * matrix.shape[1]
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
    """Returns the corners of a set with the origin well inside, and the halfspaces that meet in each."""
    from scipy.spatial import HalfspaceIntersection

    intersection = by_qhull(HalfspaceIntersection, np.column_stack([normals, -gaps]), np.zeros(normals.shape[1]))
    return intersection.intersections, intersection.dual_facets


def _is_simple(normals: Floats, facets: list[list[int]]) -> bool:
    """Returns whether as many facets meet at each corner as there are dimensions, and are clearly independent."""
    if set(map(len, facets)) != {normals.shape[1]}:
        return False
    return bool(np.abs(np.linalg.det(normals[np.array(facets)])).min() > 1e-14)


def _distinct(points: Floats) -> Floats:
    from scipy.spatial import KDTree

    return np.delete(points, KDTree(points).query_pairs(TOLERANCE / 10, output_type="ndarray")[:, 1], axis=0)


def _volume_and_centroid(normals: Floats, limits: Floats, vertices: Floats, facets: Integers) -> tuple[float, Floats]:
    """Returns the volume and the centroid of a polytope in r dimensions with exactly r facets at each vertex.

    `facets` holds their (k, r) numbers. Each face is a subset of some vertex's facets, so the faces need no convex
    hull, which is slow above three dimensions.

    A face is the union of the cones from one of its vertices over its own facets (Lasserre, 1983). Its volume is
    carried divided by the volume that its facets' normals span, and a cone's height is then the apex's slack.
    """
    r = normals.shape[1]
    # A face is known by the sum of a random number for each of its facets.
    codes = np.random.default_rng(0).integers(0, 2**64, len(normals), np.uint64)
    volumes = 1 / np.abs(np.linalg.det(normals[facets]))
    centroids, apexes = vertices, np.arange(len(vertices))
    for dimension in range(1, r + 1):
        # Leaving one facet out of a face gives a face of one more dimension, of which it is the base of a cone.
        left_out, bases = facets.ravel(), np.arange(len(facets)).repeat(facets.shape[1])
        keys = codes[facets].sum(axis=1)[bases] - codes[left_out]
        _, firsts, faces = np.unique(keys, return_index=True, return_inverse=True)
        apexes = apexes[bases[firsts]]
        tips = vertices[apexes[faces]]
        slacks = np.maximum(0, limits[left_out] - np.einsum("ij,ij->i", normals[left_out], tips))
        cones = slacks * volumes[bases] / dimension
        middles = (tips + dimension * centroids[bases]) / (dimension + 1)
        volumes = np.bincount(faces, cones)
        moments = np.column_stack([np.bincount(faces, cones * column) for column in middles.T])
        centroids = moments / np.where(volumes > 0, volumes, 1)[:, None]
        facets = facets[bases[firsts]]
        facets = facets[facets != left_out[firsts, None]].reshape(len(firsts), r - dimension)
    return float(volumes[0]), centroids[0]
