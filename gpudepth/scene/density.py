"""How a picture shows its points: each as a dot while they are few, and otherwise all as a density."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.extent import Extent, edge_marks, is_in_view

Image = NDArray[np.uint8]
"""The opacity of each cell. The first row is the bottom one."""

_SMALL_GROUP = 0.1  # of the most dots
_MARKS_A_SIDE = 10
_ROWS_A_TILE = 2**16


def most_marked(panels: int = 1) -> int:
    """Returns how many outliers get a mark over a density. More would outweigh the rows that they stand among."""
    return 40 if panels <= 3 else 20 if panels <= 10 else 10


def densities(parts: Sequence[Floats], extent: Extent, shape: tuple[int, int], most_dots: int) -> list[Image | None]:
    """Returns an image of each group's points in view, or None for a group that has so few that they are dots."""
    if sum(map(len, parts)) <= most_dots:
        return [None] * len(parts)
    counts = [_cell_counts(points, extent, shape) for points in parts]
    seen = [own.sum() for own in counts]
    if sum(seen) <= most_dots:
        return [None] * len(parts)
    fullest = max(16, *(own.max() for own in counts))
    return [
        _opacities(own, fullest) if total > _SMALL_GROUP * most_dots else None
        for own, total in zip(counts, seen, strict=True)
    ]


def _cell_counts(points: Floats, extent: Extent, shape: tuple[int, int]) -> Integers:
    """Returns the points in each cell. Those out of view fall in a border, which is cut off."""
    height, width = shape
    cells = np.empty(len(points), np.intp)
    for start in range(0, len(points), _ROWS_A_TILE):
        x, y = points[start : start + _ROWS_A_TILE].T
        cells[start : start + len(x)] = _bins(y, *extent[2:], height) * (width + 2) + _bins(x, *extent[:2], width)
    return np.bincount(cells, minlength=(height + 2) * (width + 2)).reshape(height + 2, width + 2)[1:-1, 1:-1]


def _bins(values: Floats, low: float, high: float, count: int) -> NDArray[np.int32]:
    """Returns each value's bin, from 1. Those below `low` get 0, and those above `high` the one after the last."""
    with np.errstate(over="ignore"):
        return ((values - low) * (count / (high - low)) + 1).clip(0, count + 1).astype(np.int32)


def _opacities(counts: Integers, fullest: int) -> Image:
    """Returns opacities that rise with the logarithm of the count. A lone point can still be seen."""
    crowding = np.log(np.maximum(counts, 1)) / np.log(fullest)
    return np.where(counts > 0, 70 + 165 * crowding**1.6, 0).astype(np.uint8)


def outlier_marks(places: Floats, extent: Extent) -> Floats:
    """Returns where outliers are marked. A few on the edge stand for those that are beyond the view."""
    places = places[~np.isnan(places).any(axis=1)]
    is_seen = is_in_view(places, extent)
    return np.vstack([places[is_seen], marks_at_edge(places[~is_seen], extent)[0]])


def marks_at_edge(beyond: Floats, extent: Extent) -> tuple[Floats, Integers]:
    """Returns a few places on the edge of the view that stand for the points beyond it, and the side of each."""
    places, sides = edge_marks(beyond, extent)
    across, up = _bins(places[:, 0], *extent[:2], _MARKS_A_SIDE), _bins(places[:, 1], *extent[2:], _MARKS_A_SIDE)
    _, firsts = np.unique(sides * (_MARKS_A_SIDE + 2) + np.where(sides < 2, up, across), return_index=True)
    return places[firsts], sides[firsts]
