"""Halfspace depth regions in the plane."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.options import real_number
from gpudepth.progress import progress_bar
from gpudepth.regions.contours import Contours
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon
from gpudepth.regions.problem import Problem, is_exact

AUTO_EXACT_WORK = 2_000_000  # rows times levels


@dataclass(frozen=True, eq=False)
class Region:
    """The points whose halfspace depth is at least level / n."""

    level: int
    vertices: Floats
    """(k, 2), anticlockwise. There are two for a segment, one for a point and none if the region is empty."""
    volume: float
    exact: bool
    """If not, it holds the exact region."""
    _polygon: Polygon = field(repr=False)
    _lattice: Lattice = field(repr=False)

    @classmethod
    def of(cls, polygon: Polygon, lattice: Lattice, level: int, exact: bool = True) -> "Region":
        return cls(level, lattice.floats(polygon.corners), lattice.area(polygon), exact, polygon, lattice)

    def contains(self, points: Any) -> Any:
        """Whether each of the (m, 2) points lies in the region, boundary included.

        The test is exact, so a vertex that had to be rounded may fall just outside.
        """
        placed, like_input = self._lattice.read(points)
        return like_input(placed.inside(self._polygon), "contains")

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return feature(self.vertices, level=self.level, exact=self.exact)


def depth_regions(
    data: Any, levels: Any = None, *, method: str = "auto", backend: str = "auto", progress: bool = False
) -> list[Region]:
    """The halfspace depth regions of planar data.

    Parameters
    ----------
    data
        (n, 2).
    levels
        One or several. An integer is a count k; a float below 1 means k = ceil(level x n). Left out, every level
        from 1 to the deepest.
    method
        "exact", or "approximate" for the envelope of quantiles in 256 directions. "auto" is exact while n times the
        number of levels is at most 2,000,000, all levels counting as n / 2.
    backend, progress
        As for `halfspace_depth`.

    Returns
    -------
    A `Region` for each level, in the order given.

    Examples
    --------
    >>> [(region.level, region.volume) for region in depth_regions([[0, 0], [2, 0], [2, 2], [0, 2]])]
    [(1, 4.0), (2, 0.0)]
    """
    problem = Problem.planar(data, backend, "depth_regions")
    counts = None if levels is None else level_counts(levels, problem.n)
    work = problem.n * (problem.n // 2 if counts is None else len(set(counts)))
    exact = is_exact(method, work <= AUTO_EXACT_WORK)
    contours = Contours(problem)
    rising = list(range(1, contours.deepest_level + 1)) if counts is None else sorted(set(counts))
    with progress_bar(progress, "depth regions") as report:
        polygons = (contours.exact if exact else contours.envelopes)(rising, report) if rising else []
    regions = {k: Region.of(polygon, contours.lattice, k, exact) for k, polygon in zip(rising, polygons, strict=True)}
    return [regions[level] for level in counts or rising]


def central_region(data: Any, share: float = 0.5, *, backend: str = "auto") -> Region:
    """The smallest exact depth region that holds at least `share` of the (n, 2) data.

    Examples
    --------
    >>> central_region([[0, 0], [2, 0], [2, 2], [0, 2], [1, 1]], 0.2).vertices
    array([[1., 1.]])
    """
    real_number("share", share, "above 0 and at most 1", lambda value: 0 < value <= 1)
    contours = Contours(Problem.planar(data, backend, "central_region"))
    level = contours.level_holding(_share_of(share, contours.problem.n))
    return Region.of(contours.exact([level])[0], contours.lattice, level)


def level_counts(levels: Any, n: int) -> list[int]:
    def count(level: Any) -> int:
        if isinstance(level, Real) and not isinstance(level, bool):
            if 0 < float(level) < 1:
                return _share_of(level, n)
            if float(level) >= 1 and float(level).is_integer():
                return int(float(level))
        raise InputError(f"a level must be a count of 1 or more, or a share between 0 and 1, not {level!r}")

    is_one = isinstance(levels, str) or not isinstance(levels, Iterable) or getattr(levels, "ndim", 1) == 0
    return [count(level) for level in ([np.asarray(levels)[()]] if is_one else levels)]


def _share_of(share: object, n: int) -> int:
    return math.ceil(Fraction(str(share)) * n)


def feature(vertices: Floats, **properties: Any) -> dict[str, Any]:
    """A convex set as a GeoJSON feature."""
    points = vertices.tolist()
    shapes = {1: ("Point", points[0]), 2: ("LineString", points)} if points else {}
    kind, coordinates = shapes.get(len(points), ("Polygon", [points + points[:1]]))
    geometry = {"type": kind, "coordinates": coordinates} if points else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def geojson(shapes: Any) -> dict[str, Any]:
    """Regions, or a bagplot, as a GeoJSON feature collection for `json.dump`. Coordinates are the data's own."""
    parts = [shape.__geo_interface__ for shape in (shapes if isinstance(shapes, Iterable) else [shapes])]
    return {"type": "FeatureCollection", "features": [f for part in parts for f in part.get("features", [part])]}
