"""The directions at which outlyingness by the median and the MAD can peak (Liu and Zuo, 2014).

Directions fall into cones, within each of which the same points give the median and the MAD. Outlyingness is a ratio of
linear functions there, so it peaks on an edge of a cone, whatever the query. The search steps from each cone to its
neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.problem import Problem
from gpudepth.location.qhull import by_qhull

_STEP = 1e-11  # across a facet
_SEEDS = 128
_CELLS_A_BATCH = 2**16
_MOST_SIDES = 24
_SAME = 1e-10  # the relative distance within which two points are one
_STRAIGHT = 1e-12  # an angle


def critical_directions(problem: Problem) -> Floats:
    """Returns the edges of all the cones, as (k, d) directions in working coordinates."""
    hull = AffineHull.of(problem)
    edges = np.eye(hull.rank) if hull.rank < 2 else np.vstack(list(_edges(hull.rows)))
    edges *= np.where(edges @ np.cos(np.arange(hull.rank)) < 0, -1, 1)[:, None]
    edges = edges[np.sort(np.unique(edges.round(12) + 0.0, axis=0, return_index=True)[1])]
    directions = np.vstack([edges @ hull.forward.T, hull.normals])
    return np.ascontiguousarray(directions / np.abs(directions).max(axis=1, keepdims=True))


def _edges(rows: Floats) -> Iterator[Floats]:
    """Yields the cones' edges, breadth first. Each cone is entered at a direction, with a way further into it."""
    seen: set[bytes] = set()
    sizes = np.abs(rows).max(axis=1)
    pending = np.random.default_rng(0).normal(size=(_SEEDS, 2, rows.shape[1]))
    while len(pending):
        batch, pending = np.split(pending, [max(1, _CELLS_A_BATCH // len(rows))])
        cones = _Cones.at(rows, batch[:, 0])
        firsts = {name: k for k, name in reversed(list(enumerate(cones.names()))) if name not in seen}
        if not firsts:
            continue
        seen.update(firsts)
        new = np.sort(list(firsts.values()))
        walls = cones[new].walls(rows, sizes)
        directions, onward = batch[new].swapaxes(0, 1)
        slack = np.maximum(_heights(walls, directions), 1e-17)
        closing = -_heights(walls, onward)
        room = np.divide(slack, closing, out=np.ones_like(slack), where=closing > 0).min(axis=1, keepdims=True)
        cone, touching = _meeting_walls(walls, directions + onward * np.minimum(0.5, room / 2))
        edges = _null_vectors(walls[cone[:, None], touching])
        edges *= np.sign((edges * walls.sum(axis=1)[cone]).sum(axis=1, keepdims=True))
        yield edges
        facets, which, counts = np.unique(
            cone[:, None] * walls.shape[1] + touching, return_inverse=True, return_counts=True
        )
        middles, normals = np.zeros((len(facets), rows.shape[1])), walls.reshape(-1, rows.shape[1])[facets]
        np.add.at(middles, which.reshape(touching.shape), edges[:, None])
        pending = np.vstack([pending, np.stack([middles / counts[:, None] - _STEP * normals, -normals], axis=1)])


def _heights(walls: Floats, directions: Floats) -> Floats:
    return (walls @ directions[:, :, None])[:, :, 0]


@dataclass(frozen=True)
class _Cones:
    """Some cones, each of which has a row in each array."""

    sides: NDArray[np.int8]
    """The side of the median that each row is on."""
    is_inner: Mask
    """Whether a row is within the MAD."""
    middles: Integers
    """The two rows that give the median."""
    spreads: Integers
    """The two that give the MAD."""

    @classmethod
    def at(cls, rows: Floats, directions: Floats) -> "_Cones":
        n = len(rows)
        middle = [(n - 1) // 2, n // 2]
        each = np.arange(len(directions))[:, None]
        heights = directions @ rows.T
        order = np.argsort(heights, axis=1, kind="stable")
        sides, is_inner = np.empty(heights.shape, np.int8), np.zeros(heights.shape, bool)
        sides[each, order] = np.sign(2 * np.arange(n) - (n - 1))
        medians = heights[each, order[:, middle]].mean(axis=1, keepdims=True)
        nearest = np.argsort(np.abs(heights - medians), axis=1, kind="stable")
        is_inner[each, nearest[:, : middle[0] + 1]] = True
        return cls(sides, is_inner, order[:, middle], nearest[:, middle])

    def __getitem__(self, which: Integers) -> "_Cones":
        return _Cones(self.sides[which], self.is_inner[which], self.middles[which], self.spreads[which])

    def names(self) -> list[bytes]:
        """Returns a name for each cone, which its opposite shares."""
        facing = self.sides * np.where(self.sides[:, :1], self.sides[:, :1], self.sides[:, -1:]) > 0
        numbers = np.ascontiguousarray(np.hstack([np.sort(self.middles, axis=1), self.spreads]), np.int32)
        names = np.hstack([np.packbits(np.hstack([facing, self.is_inner]), axis=1), numbers.view(np.uint8)])
        return list(map(bytes, names))

    def walls(self, rows: Floats, sizes: Floats) -> Floats:
        """Returns (cones, 2 n + 2, d) inward normals of length 1, or zeros where two forms are equal."""
        sides, each = self.sides[:, :, None], np.arange(len(self.sides))[:, None]
        low, high = rows[self.middles[:, :1]], rows[self.middles[:, 1:]]
        away = sides * (rows - (low + high) / 2)
        inner, outer = away[each, self.spreads[:, :1]], away[each, self.spreads[:, 1:]]
        of_median = np.where(sides < 0, low - rows, rows - high)
        of_mad = np.where(self.is_inner[:, :, None], inner - away, away - outer)
        walls = np.hstack([of_median, high - low, of_mad, outer - inner])
        lengths = np.sqrt(np.einsum("cwd,cwd->cw", walls, walls))
        own_sizes = sizes[np.hstack([self.middles, self.spreads])].sum(axis=1, keepdims=True)
        is_wall = lengths > 1e-13 * (np.tile(np.append(sizes, 0), 2) + own_sizes)
        return np.asarray(walls / np.where(is_wall, lengths, np.inf)[:, :, None])


def _meeting_walls(walls: Floats, inside: Floats) -> tuple[Integers, Integers]:
    """Returns for each edge its cone, and the d - 1 walls that meet there.

    A cut across a cone is a polytope, whose dual is the convex hull of one point for each wall.
    """
    count, _, d = walls.shape
    across = np.linalg.qr(walls.sum(axis=1)[:, :, None], mode="complete")[0][:, :, 1:]
    duals = walls @ across / np.maximum(_heights(walls, inside), 1e-17)[:, :, None]
    if d == 2:
        return np.repeat(np.arange(count), 2), np.hstack([duals.argmin(axis=1), duals.argmax(axis=1)]).reshape(-1, 1)
    cones, touching, left = _polygon_sides(duals) if d == 3 else ([], [], np.arange(count))
    for cone in left.tolist():
        touching.append(_hull_facets(duals[cone]))
        cones.append(np.full(len(touching[-1]), cone))
    return np.concatenate(cones), np.concatenate(touching)


def _polygon_sides(duals: Floats) -> tuple[list[Integers], list[Integers], Integers]:
    """Wraps each set of points in the plane (Jarvis, 1973). Returns the sides, and the cones left open."""
    points = duals[:, :, 0] + 1j * duals[:, :, 1]
    active, corners = np.arange(len(points)), np.abs(points).argmax(axis=1)
    starts = points[active, corners]
    headings, cones, sides = 1j * starts, [], []
    for _ in range(_MOST_SIDES):
        own, each = points[active], np.arange(len(active))
        offsets = own - own[each, corners, None]
        lengths = np.abs(offsets)
        turns = np.abs(np.angle(offsets * headings[:, None].conj()))
        turns[(lengths <= _SAME * np.abs(own)) | (own == 0)] = np.inf
        following = (lengths * (turns <= turns.min(axis=1, keepdims=True) + _STRAIGHT)).argmax(axis=1)
        cones.append(active)
        sides.append(np.column_stack([corners, following]))
        is_open = np.abs(own[each, following] - starts[active]) > _SAME * np.abs(starts[active])
        active, corners, headings = active[is_open], following[is_open], offsets[each, following][is_open]
        if not len(active):
            break
    is_closed = ~np.isin(np.concatenate(cones), active)
    return [np.concatenate(cones)[is_closed]], [np.concatenate(sides)[is_closed]], active


def _hull_facets(points: Floats) -> Integers:
    from scipy.spatial import ConvexHull

    walls = np.flatnonzero(points.any(axis=1))
    return np.asarray(walls[by_qhull(ConvexHull, points[walls]).simplices])


def _null_vectors(walls: Floats) -> Floats:
    """Returns the edge at which each set of walls meets. Found so, it is accurate however thin its cone is."""
    return np.asarray(np.linalg.qr(walls.mT, mode="complete")[0][:, :, -1])
