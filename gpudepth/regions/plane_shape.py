"""What a region in the plane keeps, to give its halfspaces and to test points.

Floats settle most points before they are read as decimals: a few by the side of each edge that they lie on, and many by
one look-up each, in a grid of cells over the polygon. Those that are left in doubt are tested exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.inputs.decimals import SINGLE_DIGITS
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.table import Table
from gpudepth.pickles import Stored
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon

Places = NDArray[np.uint8]
_OUTSIDE, _INSIDE, _IN_DOUBT = range(3)
_FEW_PAIRS = 2**16  # of a point and an edge
_FEW_POINTS = 4000
_CELLS = 512  # along each axis
_MARGIN = 4  # cells on each side of the polygon
_CELLS_A_TILE = 2**15


class _OnLattice(Stored):
    """A polygon on a sample's lattice, however it is stored."""

    polygon: Polygon
    lattice: Lattice

    @cached_property
    def _forms(self) -> Floats:
        return np.array([self.lattice.form(line) for line in self.polygon.lines] or [(0.0, 0.0, -1.0)])

    def working_halfspaces(self) -> tuple[Floats, Floats]:
        normals, limits = self._forms[:, :2], self._forms[:, 2]
        if flat := self.lattice.flat:  # the lattice's own coordinate there is the height above the flat
            across = normals[:, flat.dropped]
            return normals + across @ (flat.normals - np.eye(2)[flat.dropped]), limits + across @ flat.limits
        return normals, limits

    def contains(self, points: Any) -> Any:
        lattice, polygon = self.lattice, self.polygon
        sample = Sample(lattice.model, None).with_points(points)
        asked = sample.points
        assert asked is not None
        if (places := self._rough_places(asked)) is None:
            return sample.like_input(lattice.placed(sample).inside(polygon), "contains")
        is_inside = places == _INSIDE
        if len(doubtful := np.flatnonzero(places == _IN_DOUBT)):
            is_inside[doubtful] = lattice.placed(Sample(lattice.model, asked.rows(doubtful))).inside(polygon)
        return sample.like_input(is_inside, "contains")

    def _rough_places(self, points: Table) -> Places | None:
        """Returns where floats put each point, or None if they cannot serve, or would save no time."""
        if self.lattice.flat or len(self.polygon.corners) <= 2:
            return None
        # A float is within this share of its size from the number that it means.
        rounding = np.where(points.digits == SINGLE_DIGITS, 2.0**-20, 2.0**-44)
        with np.errstate(all="ignore"):
            if len(points) > _FEW_POINTS:
                return _by_cells(self.lattice.floats(self.polygon.corners), points, rounding)
            if len(points) * len(self._forms) <= _FEW_PAIRS:
                return self._by_edges(points.host_floats(), rounding)
        return None

    def _by_edges(self, points: Floats, rounding: Floats) -> Places | None:
        """Returns where each point lies, or None if some are not finite."""
        centre, scale = self.lattice.coordinates.centre, self.lattice.coordinates.scale
        normals, limits = self._forms[:, :2], self._forms[:, 2:]
        beyond = normals @ ((points - centre) * scale).T - limits
        errors = np.abs(normals) @ ((rounding * (np.abs(points) + np.abs(centre)) + 1e-37) * scale).T + 1e-300
        if not np.isfinite(errors).all():
            return None
        places = np.full(len(points), _IN_DOUBT, np.uint8)
        places[(beyond < -errors).all(axis=0)] = _INSIDE
        places[(beyond > errors).any(axis=0)] = _OUTSIDE
        return places


@dataclass(frozen=True, eq=False)
class PlaneShape(_OnLattice):
    polygon: Polygon
    lattice: Lattice


@dataclass(frozen=True, eq=False)
class Envelope(_OnLattice):
    """An intersection of slabs whose corners floats have found. Its exact polygon is made when it is first needed."""

    directions: Floats
    lows: Floats
    highs: Floats
    lattice: Lattice

    @cached_property
    def polygon(self) -> Polygon:  # type: ignore[override]
        return self.lattice.between(self.directions, self.lows, self.highs)


def _by_cells(corners: Floats, points: Table, rounding: Floats) -> Places | None:
    """Returns where each point lies, or None if some are not finite or a cell would be within rounding of the next.

    Points within a cell of the boundary are left in doubt.
    """
    step = np.ptp(corners, axis=0) / (_CELLS - 2 * _MARGIN)
    origin, gains = corners.min(axis=0) - _MARGIN * step, 1 / step
    if not (np.isfinite(origin) & (rounding * np.abs(corners).max(axis=0) + 1e-37 < step) & (step < 1e300)).all():
        return None
    table = _cells((corners - origin) * gains).ravel()
    places = np.empty(len(points), np.uint8)
    for span in points.spans(_CELLS_A_TILE):
        if not np.isfinite(values := points.rows(span).host_floats()).all():
            return None
        x, y = (((values[:, k] - origin[k]) * gains[k]).clip(0, _CELLS - 1).astype(np.int32) for k in range(2))
        places[span] = table.take(x * _CELLS + y)
    return places


def _cells(corners: Floats) -> Places:
    """Returns the grid, by x and then y, for corners in units of cells."""
    closed = np.vstack([corners, corners[:1]])
    lengths = np.concatenate([[0], np.abs(np.diff(closed, axis=0)).max(axis=1).cumsum()])
    steps = np.arange(0, lengths[-1], 0.5)
    x, y = (np.interp(steps, lengths, closed[:, k]).astype(np.int64) for k in range(2))
    lowest, highest = np.full(_CELLS, _CELLS), np.full(_CELLS, -1)
    np.minimum.at(lowest, x, y)
    np.maximum.at(highest, x, y)
    each = np.arange(_CELLS)
    cells = ((lowest[:, None] < each) & (each < highest[:, None])).astype(np.uint8)
    across, up = np.mgrid[-1:2, -1:2].reshape(2, -1, 1)
    cells[x + across, y + up] = _IN_DOUBT
    return cells
