"""The directions of each sample in a stack."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import location_tolerances
from gpudepth.arrays import Array, Floats, beside
from gpudepth.inputs.coordinates import Coordinates

MOST_COLUMNS_FOR_MAPS = 32


@dataclass(frozen=True)
class StackDirections:
    vectors: Floats
    """(g, k, d) in working coordinates; or with `maps`, (k, d)."""
    maps: Floats | None = None
    """(g, d, d). A direction is then a vector times its sample's map, scaled by a power of two."""
    tolerances: Floats | None = None
    """(g, k): how far rounding can have moved each direction's median, if not as `location_tolerances` says."""
    added_scales: Floats | None = None
    """(g, k): what widens each direction's scales, as the other side of a right angle."""

    def widened(self, scales: Array, which: tuple[int, slice] | slice = slice(None)) -> Array:
        """Returns the (..., 2) lower and upper scales of those directions, widened by `added_scales`."""
        if self.added_scales is None:
            return scales
        return np.hypot(scales, beside(scales, self.added_scales[which][..., None]))

    @property
    def count(self) -> int:
        return int(self.vectors.shape[-2])

    @cached_property
    def working(self) -> Floats:
        """The (g, k, d) directions in working coordinates, as the kernel prepare_stack_directions gives them."""
        if self.maps is None:
            return self.vectors
        terms = [self.vectors[:, i, None] * self.maps[:, None, i] for i in range(self.maps.shape[1])]
        directions = np.sum(terms, axis=0)
        return np.asarray(np.ldexp(directions, -np.frexp(np.abs(directions).max(axis=2, keepdims=True))[1]))

    def location_tolerances(self, coordinates: Coordinates) -> Floats:
        return location_tolerances(self.working, coordinates) if self.tolerances is None else self.tolerances
