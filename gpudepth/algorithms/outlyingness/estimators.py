"""Which location and scale outlyingness is measured by, and what it comes to."""

from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.projection.numpy_form import relative_tolerance
from gpudepth.arrays import Array, Floats
from gpudepth.backends.sources import enumeration
from gpudepth.inputs.coordinates import Coordinates

LOCATIONS = enumeration("Location")
SCALES = enumeration("Scale")


@dataclass(frozen=True)
class Estimators:
    location: str
    scale: str
    tolerances: Floats
    """For each direction, how far rounding can have moved its location."""
    fitted: Floats | None = None
    """(2, k): the locations and the scales, if they are known."""

    @classmethod
    def of(
        cls, directions: Floats, coordinates: Coordinates, location: str = "median", scale: str = "mad"
    ) -> "Estimators":
        return cls(location, scale, location_tolerances(directions, coordinates, location))


def location_tolerances(directions: Floats, coordinates: Coordinates, location: str = "median") -> Floats:
    """Returns how far rounding can move each direction's location. The median of a line has no rounding."""
    d = directions.shape[-1]
    tolerance = relative_tolerance(d if location == "median" else max(d, 2))
    return np.asarray(4 * tolerance * (np.abs(directions) * coordinates.typical_size[..., None, :]).sum(axis=-1))


@dataclass(frozen=True)
class Ratios:
    """Each query's greatest ratio, in arrays of the back end's own kind."""

    outlyingness: Array
    depth: Array
    """1 / (1 + outlyingness)."""
    sides: Array
    """2j if the query is above the location of its best direction j, and 2j + 1 if it is below."""
