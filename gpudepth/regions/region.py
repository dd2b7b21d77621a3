"""Halfspace depth regions."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from fractions import Fraction
from numbers import Real
from typing import Any, Protocol, Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.display import Regions, figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.options import real_number
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.diagnostics import refuse_if_wild, wild_row_count
from gpudepth.location.methods import is_exact
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored
from gpudepth.progress import Report, part_of, progress_bar
from gpudepth.regions import polytope_regions
from gpudepth.regions.contours import Contours
from gpudepth.regions.halfspaces import envelope_halfspaces, exact_halfspaces
from gpudepth.regions.lattice import Lattice
from gpudepth.regions.plane_shape import Envelope, PlaneShape
from gpudepth.regions.polygon import Polygon
from gpudepth.regions.polytope_regions import PolytopeRegion
from gpudepth.regions.slabs import nested_outlines
from gpudepth.typing import ArrayLike, Axes, Method, NanPolicy, RegionStyle, Result

AUTO_EXACT_WORK = 2_000_000  # rows times levels


@summarised
@dataclass(frozen=True, eq=False)
class Region(Stored):
    """The points whose halfspace depth is at least level / n.

    Attributes
    ----------
    level
        A count of rows.
    vertices
        (k, d); in the plane, anticlockwise. There are two for a segment, one for a point and none if it is empty.
    volume
        In the plane, its area.
    exact
        Whether it is the exact region. If not, it holds the exact region.
    """

    level: int
    vertices: Floats
    volume: float
    exact: bool
    _shape: PlaneShape | Envelope | PolytopeRegion = field(repr=False)
    _coordinates: Coordinates = field(repr=False)

    @classmethod
    def of(cls, polygon: Polygon, lattice: Lattice, level: int, exact: bool = True) -> Region:
        shape = PlaneShape(polygon, lattice)
        coordinates = (lattice.flat or lattice).coordinates
        return cls(level, lattice.floats(polygon.corners), lattice.area(polygon), exact, shape, coordinates)

    @property
    def halfspaces(self) -> Floats:
        """Its (k, d + 1) halfspaces. The region is where a . x <= b for each row (a, b)."""
        normals, limits = self._shape.working_halfspaces()
        normals = normals * self._coordinates.scale
        table = np.column_stack([normals, limits + normals @ self._coordinates.centre])
        sizes = np.abs(normals).max(axis=1, keepdims=True)
        return np.asarray(table / np.where(sizes > 0, sizes, 1))

    @property
    def facets(self) -> list[Integers]:
        """The vertices' numbers in each face of dimension d - 1. Up to three dimensions, they go round it in order."""
        if isinstance(self._shape, PolytopeRegion):
            return self._shape.facets
        corners = len(self.vertices)
        return [np.array([i, (i + 1) % corners]) for i in range(corners if corners > 2 else corners // 2)]

    def contains(self, points: ArrayLike) -> Result:
        """Returns whether each of the (m, d) points lies in the region, boundary included.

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

    def plot(self, ax: Axes | None = None, **options: Unpack[RegionStyle]) -> Axes:
        """Draws it with `gpudepth.plot.regions`, and returns the axes."""
        return figure("regions", self, ax, options)


def depth_regions(
    data: ArrayLike,
    levels: ArrayLike | None = None,
    *,
    method: Method = "auto",
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    progress: bool = False,
) -> Regions[Region]:
    """The halfspace depth regions of a sample.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    levels
        One or several. An integer is a count k; a float below 1 means k = ceil(level x n). Left out, every level
        from 1 to the deepest.
    method
        "exact", or "approximate" for the envelope of quantiles in 256 directions, or 2,000 in three dimensions or more.
        The guide has the table for "auto".
    nan_policy, backend, progress
        As for `halfspace_depth`.

    Returns
    -------
    A list with a `Region` for each level, in the order given. Its `plot` draws them all.

    Examples
    --------
    >>> [(region.level, region.volume) for region in depth_regions([[0, 0], [2, 0], [2, 2], [0, 2]])]
    [(1, 4.0), (2, 0.0)]

    References
    ----------
    Ruts and Rousseeuw (1996), Computing depth contours of bivariate point clouds. Liu, Mosler and Mozharovskyi (2019),
    Fast computation of Tukey trimmed regions and median in dimension p > 2.
    """
    problem = Problem.of(data, backend, None, nan_policy)
    counts = None if levels is None else level_counts(levels, problem.n)
    if problem.d != 2:
        with progress_bar(progress, "depth regions") as report:
            return Regions(_polytope_regions(problem.detached(), counts, method, report) if counts != [] else [])
    work = problem.n * (problem.n // 2 if counts is None else len(set(counts)))
    exact = is_exact(method, work <= AUTO_EXACT_WORK)
    contours = Contours(problem)
    rising = list(range(1, contours.deepest_level + 1)) if counts is None else sorted(set(counts))
    with progress_bar(progress, "depth regions") as report:
        if exact:
            polygons = zip(rising, contours.exact(rising, report), strict=True)
            regions = {level: Region.of(polygon, contours.lattice, level) for level, polygon in polygons}
        else:
            regions = _envelopes(contours, rising, report)
    return Regions(regions[level] for level in counts or rising)


def _envelopes(contours: Contours, levels: list[int], report: Report) -> dict[int, Region]:
    lattice, coordinates = contours.lattice, contours.lattice.coordinates
    directions, lows, highs = contours.slabs(levels, report)
    regions = {level: Region.of(Polygon(), lattice, level, exact=False) for level in levels[len(lows) :]}
    outlines = nested_outlines(lattice, directions, lows, highs)
    for level, outline, low, high in zip(levels, outlines, lows, highs, strict=False):
        if isinstance(outline, Polygon):
            regions[level] = Region.of(outline, lattice, level, exact=False)
            continue
        x, y = (outline - outline[0]).T
        area = float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 / float(coordinates.scale[0]) / float(coordinates.scale[1])
        shape = Envelope(directions, low, high, lattice)
        regions[level] = Region(level, contours.problem.from_working(outline), area, False, shape, coordinates)
    return regions


def _polytope_regions(problem: Problem, counts: list[int] | None, method: str, report: Report) -> list[Region]:
    hull = AffineHull.of(problem)
    exact = is_exact(method, polytope_regions.is_quick(problem.n, hull.rank))
    polytope_regions.check_vertex_count(hull)
    levels = list(range(1, problem.n + 1)) if counts is None else sorted(set(counts))
    polytope_regions.check_level_count(hull, levels)
    wild_rows = wild_row_count(problem) if problem.d > 1 else 0
    if levels[0] <= wild_rows:
        refuse_if_wild(problem, "a region that reaches it", f"ask for levels above {wild_rows}")
    if wild_rows and method == "exact":
        refuse_if_wild(problem, "an exact region", "leave out method")
    if exact:
        halfspaces = exact_halfspaces(problem.backend, hull, range(levels[0], levels[-1] + 1), part_of(report, 0.5))
    else:
        halfspaces = envelope_halfspaces(problem, hull, levels, part_of(report, 0.5))
    exact = exact and not wild_rows
    if counts is None:
        levels = levels[: polytope_regions.deepest_level(hull, halfspaces)]
    regions = {}
    for level in levels:
        shape = PolytopeRegion(problem, hull, level, exact, *halfspaces(level))
        regions[level] = Region(level, shape.vertices, shape.volume, exact, shape, problem.coordinates)
        report(0.5 / len(levels))
    return [regions[level] for level in counts or levels]


def central_region(
    data: ArrayLike, share: float = 0.5, *, nan_policy: NanPolicy = "raise", backend: str = "auto"
) -> Region:
    """The smallest exact depth region that holds at least `share` of the (n, 2) data.

    Parameters
    ----------
    data
        (n, 2).
    share
        Above 0 and at most 1.
    nan_policy, backend
        As for `halfspace_depth`.

    Returns
    -------
    A `Region`.

    Examples
    --------
    >>> central_region([[0, 0], [2, 0], [2, 2], [0, 2], [1, 1]], 0.2).vertices
    array([[1., 1.]])

    References
    ----------
    Liu, Parelius and Singh (1999), Multivariate analysis by data depth.
    """
    real_number("share", share, "above 0 and at most 1", lambda value: 0 < value <= 1)
    contours = Contours(Problem.planar(data, backend, "central_region", nan_policy))
    level = contours.level_holding(_share_of(share, contours.problem.n))
    return Region.of(contours.exact([level])[0], contours.lattice, level)


def level_counts(levels: Any, n: int) -> list[int]:
    """Returns one level or several as counts of rows, among n."""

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
    """Returns a convex set as a GeoJSON feature."""
    points = vertices.tolist()
    geometry = None
    if len(points) > 2:
        geometry = {"type": "Polygon", "coordinates": [points + points[:1]]}
    elif len(points) == 2:
        geometry = {"type": "LineString", "coordinates": points}
    elif len(points) == 1:
        geometry = {"type": "Point", "coordinates": points[0]}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


class Shape(Protocol):
    @property
    def __geo_interface__(self) -> dict[str, Any]: ...


def geojson(shapes: Shape | Iterable[Shape]) -> dict[str, Any]:
    """Regions, or a bagplot, as a GeoJSON feature collection for `json.dump`. Coordinates are the data's own.

    Parameters
    ----------
    shapes
        A planar `Region` or a `Bagplot`, or several.

    Returns
    -------
    A dictionary, with one feature for each shape or part.

    Examples
    --------
    >>> [region] = depth_regions([[0, 0], [2, 0], [0, 2]], 1)
    >>> geojson(region)["features"][0]["geometry"]["type"]
    'Polygon'

    References
    ----------
    Butler and others (2016), The GeoJSON format, RFC 7946.
    """
    parts = [shape.__geo_interface__ for shape in (shapes if isinstance(shapes, Iterable) else [shapes])]
    return {"type": "FeatureCollection", "features": [f for part in parts for f in part.get("features", [part])]}
