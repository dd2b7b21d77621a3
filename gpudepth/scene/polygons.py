"""Polygons for pictures, in floating point: what lies in one that was drawn, and what is enough to draw one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Mask
from gpudepth.regions.extent import Extent, is_in_view, some_rows

_STRIPS = 256
_ROWS_FOR_A_BOX = 4000


def is_inside(points: Floats, outlines: Sequence[Floats]) -> Mask:
    """Returns which points are inside any outline, by the even-odd rule. An edge visits only those level with it."""
    is_held = np.zeros(len(points), bool)
    for outline in (own for own in outlines if len(own) > 2):
        (left, bottom), (right, top) = outline.min(axis=0), outline.max(axis=0)
        rows = np.flatnonzero(is_in_view(points, (left, right, bottom, top)))
        rows = rows[np.argsort(points[rows, 1])]
        x, y = points[rows, 0], points[rows, 1]
        is_odd = np.zeros(len(rows), bool)
        for (x0, y0), (x1, y1) in zip(outline.tolist(), np.roll(outline, -1, axis=0).tolist(), strict=True):
            if y0 != y1:
                level = slice(*np.searchsorted(y, sorted((y0, y1))))
                is_odd[level] ^= x[level] < x0 + (y[level] - y0) / (y1 - y0) * (x1 - x0)
        is_held[rows[is_odd]] = True
    return is_held


def hull_of(points: Floats) -> Floats:
    """Returns the corners of the hull, anticlockwise. That of flat data is a segment or a point."""
    if len(points := _outer_points(points)) < 3:
        return points
    size = np.ptp(points / 2, axis=0)
    places = (points / 2 - points[0] / 2) / np.where(size > 0, size, 1) @ [1, 1j]
    chains = []
    for chain in (np.arange(len(points)), np.arange(len(points))[::-1]):  # under the points, and back over them
        while not (is_corner := _turns(places[chain]) > 0).all():
            chain = chain[np.concatenate([[True], is_corner, [True]])]
        chains.append(chain[:-1])
    return points[np.concatenate(chains)]


def _turns(places: Any) -> Floats:
    """Returns how far a line through complex places turns left at each but its ends."""
    steps = np.diff(places)
    return np.asarray((steps[:-1].conj() * steps[1:]).imag)


def _outer_points(points: Floats) -> Floats:
    """Returns distinct points, sorted from the left, among which are all the corners of the hull.

    Those in a box that is inside the hull go first. The rest are cut into strips.
    One that has a higher point in some strip on each side is no upper corner.
    """
    x, y = points.T
    if len(points) > _ROWS_FOR_A_BOX:
        left, right, bottom, top = _inner_box(points[some_rows(len(points), _ROWS_FOR_A_BOX)])
        is_outer = (x <= left) | (x >= right) | (y <= bottom) | (y >= top)
        x, y = x.compress(is_outer), y.compress(is_outer)
    if len(x) > _STRIPS and (width := x.max() / 2 - x.min() / 2) > 0:
        strips = ((x / 2 - x.min() / 2) / width * (_STRIPS - 1)).astype(np.intp)
        is_outer = np.zeros(len(x), bool)
        for heights in (y, -y):
            tops = np.full(_STRIPS + 2, -np.inf)
            np.maximum.at(tops[1:], strips, heights)
            on_left, on_right = np.maximum.accumulate(tops)[:-2], np.maximum.accumulate(tops[::-1])[::-1][2:]
            is_outer |= heights > np.minimum(on_left, on_right)[strips]
        x, y = x[is_outer], y[is_outer]
    return np.unique(np.column_stack([x, y]).view(complex)).view(float).reshape(-1, 2)


def _inner_box(points: Floats) -> Extent:
    """Returns a box that has one of the points beyond each of its corners."""
    x, y = points.argsort(axis=0).argsort(axis=0).T - len(points) / 2
    low_left, low_right, top_left, top_right = (
        points[np.minimum(a * x, b * y).argmax()] for b in (-1, 1) for a in (-1, 1)
    )
    left, bottom = np.maximum(low_left, [top_left[0], low_right[1]])
    right, top = np.minimum(top_right, [low_right[0], top_left[1]])
    return left, right, bottom, top


def area_of(outline: Floats) -> float:
    """Returns the area of a polygon as a share of the box round it."""
    if len(outline) < 3 or not (size := np.ptp(outline, axis=0)).all():
        return 0
    x, y = ((outline - outline[0]) / size).T
    return float(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2)


def thinned(outline: Floats, most: int) -> Floats:
    """Returns an outline with at most that many vertices. The sharpest corners stay."""
    while len(outline) > most:
        before, after = outline - np.roll(outline, 1, axis=0), np.roll(outline, -1, axis=0) - outline
        areas = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        odd = np.arange(1, len(outline), 2)
        outline = np.delete(outline, odd[np.argsort(areas[odd])[: 1 + len(odd) // 2]], axis=0)
    return outline


def lines_touching(x: Floats, lines: Floats, outline: Floats) -> Mask:
    """Returns which of (n, T) lines over a rising `x` cross the outline, or have a point inside it."""
    if len(outline) < 3:
        return np.zeros(len(lines), bool)
    firsts = np.isfinite(lines).argmax(axis=1)
    is_touching = is_inside(np.column_stack([x[firsts], lines[np.arange(len(lines)), firsts]]), [outline])
    for start, end in zip(outline.tolist(), np.roll(outline, -1, axis=0).tolist(), strict=True):
        (x0, y0), (x1, y1) = sorted((start, end))
        if len(x) > 1 and x0 <= x[-1] and x1 >= x[0]:
            ends = np.array([max(x0, x[0]), min(x1, x[-1])])
            between = slice(np.searchsorted(x, x0, "right"), np.searchsorted(x, x1))
            first, last = (_values_at(x, lines, place) for place in ends)
            edge = np.interp([ends[0], *x[between], ends[1]], [x0, x1], [y0, y1]) if x1 > x0 else [y0, y1]
            sides = np.sign(np.column_stack([first, lines[:, between], last]) - edge)
            is_touching |= (sides[:, 1:] * sides[:, :-1] <= 0).any(axis=1)
    return is_touching


def _values_at(x: Floats, lines: Floats, place: float) -> Floats:
    """Returns the height of each line at one place."""
    k = min(int(np.searchsorted(x, place, "right")), len(x) - 1)
    share = (place - x[k - 1]) / (x[k] - x[k - 1])
    return np.asarray(lines[:, k - 1] * (1 - share) + lines[:, k] * share)
