"""What a region in the plane keeps, to give its halfspaces and to test points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.sample import Sample
from gpudepth.pickles import Stored
from gpudepth.regions.cell_sieve import IN_DOUBT, INSIDE, sifted
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon

_FEW_POINTS = 4000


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
        lattice, polygon = self.lattice, self.polygon
        sample = Sample(lattice.model, None).with_points(points)
        asked = sample.points
        assert asked is not None
        is_worth_sifting = len(asked) > _FEW_POINTS and len(polygon.corners) > 2 and lattice.flat is None
        if not is_worth_sifting or (places := sifted(lattice.floats(polygon.corners), asked)) is None:
            return sample.like_input(lattice.placed(sample).inside(polygon), "contains")
        is_inside = places == INSIDE
        if len(doubtful := np.flatnonzero(places == IN_DOUBT)):
            is_inside[doubtful] = lattice.placed(Sample(lattice.model, asked.rows(doubtful))).inside(polygon)
        return sample.like_input(is_inside, "contains")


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
