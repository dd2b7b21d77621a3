"""Halfspace depth regions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import real_number
from gpudepth.location.chart import Chart
from gpudepth.location.diagnostics import warn_if_wild
from gpudepth.location.problem import Problem, is_exact
from gpudepth.progress import Report, part_of, progress_bar
from gpudepth.regions import solids
from gpudepth.regions.contours import Contours
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.polygon import Polygon
from gpudepth.regions.solids import Solid

AUTO_EXACT_WORK = 2_000_000  # rows times levels


@dataclass(frozen=True, eq=False)
class _PlaneShape:
    polygon: Polygon
    lattice: Lattice

    @property
    def facets(self) -> list[Integers]:
        k = len(self.polygon.corners)
        return [np.array([i, (i + 1) % k]) for i in range(k if k > 2 else k // 2)]

    def working_walls(self) -> tuple[Floats, Floats]:
        forms = np.array([self.lattice.form(line) for line in self.polygon.lines] or [(0.0, 0.0, -1.0)])
        return forms[:, :2], forms[:, 2]

    def contains(self, points: Any) -> Any:
        placed, like_input = self.lattice.read(points)
        return like_input(placed.inside(self.polygon), "contains")


@dataclass(frozen=True, eq=False)
class Region:
    """The points whose halfspace depth is at least level / n."""

    level: int
    vertices: Floats
    """(k, d); in the plane, anticlockwise. There are two for a segment, one for a point and none if it is empty."""
    volume: float
    exact: bool
    """If not, it holds the exact region."""
    _shape: _PlaneShape | Solid = field(repr=False)
    _frame: Frame = field(repr=False)

    @classmethod
    def of(cls, polygon: Polygon, lattice: Lattice, level: int, exact: bool = True) -> "Region":
        shape = _PlaneShape(polygon, lattice)
        return cls(level, lattice.floats(polygon.corners), lattice.area(polygon), exact, shape, lattice.frame)

    @property
    def halfspaces(self) -> Floats:
        """(k, d + 1). The region is where a . x <= b for each row (a, b)."""
        normals, limits = self._shape.working_walls()
        normals = normals * self._frame.scale
        table = np.column_stack([normals, limits + normals @ self._frame.centre])
        sizes = np.abs(normals).max(axis=1, keepdims=True)
        return np.asarray(table / np.where(sizes > 0, sizes, 1))

    @property
    def facets(self) -> list[Integers]:
        """For each face of dimension d - 1, its vertices' numbers; up to three dimensions, in order round it."""
        return self._shape.facets

    def contains(self, points: Any) -> Any:
        """Whether each of the (m, d) points lies in the region, boundary included.

        The test is exact, so a vertex that had to be rounded may fall just outside.
        """
        return self._shape.contains(points)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        if self.vertices.shape[1] != 2:
            raise InputError(
                f"GeoJSON is for regions in the plane, and this one has {self.vertices.shape[1]} coordinates"
            )
        return feature(self.vertices, level=self.level, exact=self.exact)


def depth_regions(
    data: Any, levels: Any = None, *, method: str = "auto", backend: str = "auto", progress: bool = False
) -> list[Region]:
    """The halfspace depth regions of a sample.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    levels
        One or several. An integer is a count k; a float below 1 means k = ceil(level x n). Left out, every level
        from 1 to the deepest.
    method
        "exact", or "approximate" for the envelope of quantiles in 256 directions, or 2,000 above the plane.
        The guide has the table for "auto".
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
    problem = Problem.of(data, backend)
    counts = None if levels is None else level_counts(levels, problem.n)
    if problem.d != 2:
        with progress_bar(progress, "depth regions") as report:
            return _solid_regions(problem, counts, method, report) if counts != [] else []
    work = problem.n * (problem.n // 2 if counts is None else len(set(counts)))
    exact = is_exact(method, work <= AUTO_EXACT_WORK)
    contours = Contours(problem)
    rising = list(range(1, contours.deepest_level + 1)) if counts is None else sorted(set(counts))
    with progress_bar(progress, "depth regions") as report:
        polygons = (contours.exact if exact else contours.envelopes)(rising, report) if rising else []
    regions = {k: Region.of(polygon, contours.lattice, k, exact) for k, polygon in zip(rising, polygons, strict=True)}
    return [regions[level] for level in counts or rising]


def _solid_regions(problem: Problem, counts: list[int] | None, method: str, report: Report) -> list[Region]:
    exact = is_exact(method, solids.exact_seconds(problem.n, problem.d) <= solids.AUTO_EXACT_SECONDS)
    chart = Chart.of(problem)
    solids.check_vertex_count(chart)
    levels = list(range(1, problem.n + 1)) if counts is None else sorted(set(counts))
    if exact:
        walls = solids.exact_walls(chart, range(levels[0], levels[-1] + 1), part_of(report, 0.5))
    else:
        walls = solids.envelope_walls(problem, chart, levels, part_of(report, 0.5))
    if problem.d > 1 and warn_if_wild(problem, "a region"):
        exact = False
    levels, regions = levels if counts else levels[: solids.deepest_level(chart, walls)], {}
    for level in levels:
        solid = Solid(problem, chart, level, exact, *walls(level))
        regions[level] = Region(level, solid.vertices, solid.volume, exact, solid, problem.frame)
        report(0.5 / len(levels))
    return [regions[level] for level in counts or levels]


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
