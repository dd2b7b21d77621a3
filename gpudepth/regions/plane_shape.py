"""What a region in the plane keeps, to give its halfspaces and to test points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.pickles import Stored
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon


@dataclass(frozen=True, eq=False)
class PlaneShape(Stored):
    polygon: Polygon
    lattice: Lattice

    @property
    def facets(self) -> list[Integers]:
        return _sides(len(self.polygon.corners))

    def working_halfspaces(self) -> tuple[Floats, Floats]:
        forms = np.array([self.lattice.form(line) for line in self.polygon.lines] or [(0.0, 0.0, -1.0)])
        normals, limits = forms[:, :2], forms[:, 2]
        if flat := self.lattice.flat:  # the lattice's own coordinate there is the height above the flat
            across = normals[:, flat.dropped]
            return normals + across @ (flat.normals - np.eye(2)[flat.dropped]), limits + across @ flat.limits
        return normals, limits

    def contains(self, points: Any) -> Any:
        placed, like_input = self.lattice.read(points)
        return like_input(placed.inside(self.polygon), "contains")


@dataclass(frozen=True, eq=False)
class Envelope(Stored):
    """An intersection of slabs whose corners floats have found. Its exact polygon is made when it is first needed."""

    directions: Floats
    lows: Floats
    highs: Floats
    lattice: Lattice
    corner_count: int

    @cached_property
    def polygon(self) -> Polygon:
        return self.lattice.between(self.directions, self.lows, self.highs)

    @property
    def facets(self) -> list[Integers]:
        return _sides(self.corner_count)

    def working_halfspaces(self) -> tuple[Floats, Floats]:
        return PlaneShape(self.polygon, self.lattice).working_halfspaces()

    def contains(self, points: Any) -> Any:
        return PlaneShape(self.polygon, self.lattice).contains(points)


def _sides(corners: int) -> list[Integers]:
    """Returns the numbers of the two ends of each side of a polygon, a segment or a point."""
    return [np.array([i, (i + 1) % corners]) for i in range(corners if corners > 2 else corners // 2)]
