"""The directions at which outlyingness by the median and the MAD can peak (Liu and Zuo, 2014).

Directions fall into cones, within each of which the same points give the median and the MAD. Outlyingness is a ratio of
linear functions there, so it peaks on an edge of a cone, whatever the query. The search steps from each cone to its
neighbours.
"""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.problem import Problem

_STEP = 1e-11  # across a facet
_SEEDS = 32


def critical_directions(problem: Problem) -> Floats:
    """(k, d) in working coordinates."""
    hull = AffineHull.of(problem)
    edges = np.eye(hull.rank) if hull.rank < 2 else np.vstack(list(_edges(hull.rows)))
    edges *= np.where(edges @ np.cos(np.arange(hull.rank)) < 0, -1, 1)[:, None]
    edges = edges[np.sort(np.unique(edges.round(12) + 0.0, axis=0, return_index=True)[1])]
    directions = np.vstack([edges @ hull.forward.T, hull.normals])
    return np.ascontiguousarray(directions / np.abs(directions).max(axis=1, keepdims=True))


def _edges(rows: Floats) -> Iterator[Floats]:
    random, seen, sizes = np.random.default_rng(0), set(), np.abs(rows).max(axis=1)
    pending = list(random.normal(size=(_SEEDS, 2, rows.shape[1])))  # a direction, and a way further into its cone
    while pending:
        direction, onward = pending.pop()
        name, sides, middles, spreads, is_inner = _cone_at(rows, direction)
        if name in seen:
            continue
        seen.add(name)
        halfspaces = _walls(rows, sizes, sides, middles, spreads, is_inner)
        slack, closing = np.maximum(halfspaces @ direction, 1e-17), -(halfspaces @ onward)
        inside = direction + onward * min(0.5, (slack[closing > 0] / closing[closing > 0]).min(initial=1) / 2)
        edges, touching = _cone_edges(halfspaces, inside)
        yield edges
        for facet in np.unique(touching):
            middle = edges[(touching == facet).any(axis=1)].mean(axis=0)
            pending.append((middle - _STEP * halfspaces[facet], -halfspaces[facet]))


def _cone_at(rows: Floats, direction: Floats) -> tuple[int, Floats, list[int], list[int], np.ndarray]:
    """A name that the opposite cone shares; each row's side; the middle rows; those of the MAD; those within it."""
    n, heights = len(rows), rows @ direction
    middle, order = [(n - 1) // 2, n // 2], np.argsort(heights, kind="stable")
    sides = np.empty(n)
    sides[order] = np.sign(np.arange(n) - (n - 1) / 2)
    nearest = np.argsort(np.abs(heights - heights[order[middle]].mean()), kind="stable")
    is_inner = np.zeros(n, bool)
    is_inner[nearest[: middle[0] + 1]] = True
    middles, spreads = order[middle].tolist(), nearest[middle].tolist()
    facing = sides * (sides[0] or sides[-1]) > 0
    return hash((facing.tobytes(), is_inner.tobytes(), *sorted(middles), *spreads)), sides, middles, spreads, is_inner


def _walls(
    rows: Floats, sizes: Floats, sides: Floats, middles: list[int], spreads: list[int], is_inner: np.ndarray
) -> Floats:
    """The cone's inward normals, of length 1."""
    low, high = rows[middles]
    away = sides[:, None] * (rows - (low + high) / 2)
    inner, outer = away[spreads]
    halfspaces = np.vstack(
        [
            np.where(sides[:, None] < 0, low - rows, rows - high),
            high - low,
            np.where(is_inner[:, None], inner - away, away - outer),
            outer - inner,
        ]
    )
    largest = np.abs(halfspaces).max(axis=1)
    is_wall = largest > 1e-13 * (
        np.tile(np.append(sizes, 0), 2) + sizes[middles + spreads].sum()
    )  # not two equal forms
    halfspaces = halfspaces[is_wall] / largest[is_wall, None]
    return np.asarray(halfspaces / np.linalg.norm(halfspaces, axis=1, keepdims=True))


def _cone_edges(halfspaces: Floats, inside: Floats) -> tuple[Floats, np.ndarray]:
    """Its edges, and the facets that meet at each. A cut across the cone is a polytope, whose dual is a convex hull."""
    from scipy.spatial import ConvexHull, QhullError

    across = np.linalg.svd(halfspaces.sum(axis=0)[None])[2][1:]
    duals = halfspaces @ across.T / np.maximum(halfspaces @ inside, 1e-17)[:, None]
    if duals.shape[1] == 1:
        touching = np.array([[duals.argmin()], [duals.argmax()]])
    else:
        try:
            touching = ConvexHull(duals).simplices
        except QhullError:  # a sliver
            touching = ConvexHull(duals, qhull_options="QJ").simplices
    # Taken from its facets, an edge is accurate however thin the cone is.
    edges = np.linalg.svd(halfspaces[touching])[2][:, -1]
    return edges * np.sign(edges @ halfspaces.sum(axis=0))[:, None], touching
