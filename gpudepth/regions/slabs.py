"""The intersection of slabs, in floats where those will do."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon

_LEAST_ROOM = 1e-5  # about the centre, beside the widest reach or the centre's own size
_MOST_NEW_DIRECTIONS = 64


def nested_outlines(lattice: Lattice, directions: Floats, lows: Floats, highs: Floats) -> list[Floats | Polygon]:
    """Returns nested intersections of slabs, the widest first.

    Each is its corners in working coordinates if it is well round a point of a narrower one, and otherwise exact.
    """
    outlines: list[Floats | Polygon] = []
    centre = None
    for low, high in zip(lows[::-1], highs[::-1], strict=True):
        if centre is not None and (corners := _corners_about(centre, directions, low, high)) is not None:
            outlines.append(corners)
            continue
        outlines.append(polygon := lattice.between(directions, low, high))
        if polygon.corners and lattice.flat is None:
            centre = lattice.working(polygon.corners).mean(axis=0)
    return outlines[::-1]


def _corners_about(centre: Floats, directions: Floats, lows: Floats, highs: Floats) -> Floats | None:
    """Returns the corners of slabs whose directions rise over a half-turn, or None unless the centre is well inside.

    Seen from the centre, a side is a point of the dual plane, and the sides that matter are the corners of their hull.
    """
    along = directions @ centre
    room = np.concatenate([highs - along, along - lows])
    if not room.min() > _LEAST_ROOM * max(room.max(), np.abs(centre).max()):
        return None
    normals = directions[:, 0] + 1j * directions[:, 1]
    dual = np.concatenate([normals, -normals]) / (room / room.max())
    while True:
        closed = np.concatenate([dual[-1:], dual, dual[:1]])
        steps = closed[1:] - closed[:-1]
        turns = steps[:-1].conj() * steps[1:]
        if (is_corner := turns.imag > 0).all():
            break
        dual = dual[is_corner]
    corners = -1j * steps[1:] / (dual.conj() * steps[1:]).imag * room.max()
    return np.asarray(centre + np.column_stack([corners.real, corners.imag]))


def rising_order(directions: Floats) -> Integers:
    """Returns the order in which the distinct ones among directions of the upper half-turn rise."""
    with np.errstate(divide="ignore"):
        return np.unique(-directions[:, 0] / np.abs(directions[:, 1]), return_index=True)[1]


def missing_directions(
    outlines: list[Floats], directions: Floats, lows: Floats, highs: Floats, pixel: Floats
) -> Floats:
    """Returns the directions whose slabs may take more than a pixel off the intersections of the given slabs.

    As a slab turns, its side rolls on some pivot, which is where two neighbouring sides cross. Where it passes from one
    pivot to a distant one between two directions, the region may have an edge on the line through both.
    """
    normals = np.vstack([directions, -directions]) * pixel @ [1, 1j]
    following = np.roll(normals, -1)
    edges, overhangs = [np.empty(0, complex)], [np.empty(0)]
    for outline, low, high in zip(outlines, lows, highs, strict=True):
        limits = np.concatenate([high, -low])
        with np.errstate(all="ignore"):
            pivots = 1j * (np.roll(limits, -1) * normals - limits * following) / (normals.conj() * following).imag
            edge = -1j * (np.roll(pivots, -1) - np.roll(pivots, 1))
            gaps = np.flatnonzero(((normals.conj() * edge).imag > 0) & ((edge.conj() * following).imag > 0))
            edges.append(edge[gaps] / np.abs(edge[gaps]))
            beyond = (edges[-1].conj() * ((outline / pixel @ [1, 1j])[:, None] - pivots[gaps - 1])).real
        overhangs.append(beyond.max(axis=0, initial=0))
    overhang = np.nan_to_num(np.concatenate(overhangs), posinf=0)
    worst = np.concatenate(edges)[np.argsort(-overhang)[: min(_MOST_NEW_DIRECTIONS, np.count_nonzero(overhang > 1))]]
    missing = np.column_stack([worst.real, worst.imag]) / pixel * np.where(worst.imag < 0, -1, 1)[:, None]
    return np.asarray(missing / np.abs(missing).max(axis=1, keepdims=True))
