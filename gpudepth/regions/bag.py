"""The bagplot (Rousseeuw, Ruts and Tukey, 1999) and the bagdistance (Hubert, Rousseeuw and Segaert, 2015)."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from importlib import import_module
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.data_warnings import warn_about_data
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import meanings
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import real_number
from gpudepth.inputs.table import Table
from gpudepth.location.directions import Directions
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.contours import Contours
from gpudepth.regions.lattice import Placed, divide
from gpudepth.regions.polygon import Line, Point, Polygon, excess, is_same, lowest_terms, towards
from gpudepth.regions.region import feature

_TILE_CELLS = 2**20
_FLAT_BAG = "so many rows share a value or a line that the bag is flat, or has the median on its edge, and "
_ADVICE = "learn.DepthOutlierDetector falls back on another scale"


@dataclass(frozen=True, eq=False)
class Bagplot:
    """The shapes are (k, 2), anticlockwise; on flat data they are segments or points."""

    median: Floats
    bag: Floats
    fence: Floats
    loop: Floats
    outliers: Integers
    """The rows strictly outside the fence, in rising order."""
    data: Floats = field(repr=False)
    columns: tuple[str, ...] | None = field(repr=False)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draws it with `gpudepth.plot.bagplot`, and returns the axes."""
        return import_module("gpudepth.plot").bagplot(self, ax=ax, **options)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        parts = {"fence": self.fence, "loop": self.loop, "bag": self.bag, "median": self.median[None]}
        features = [feature(vertices, part=name) for name, vertices in parts.items()]
        features += [feature(self.data[[row]], part="outlier", row=row) for row in self.outliers.tolist()]
        return {"type": "FeatureCollection", "features": features}


def bagplot(data: Any, *, factor: float = 3, backend: str = "auto") -> Bagplot:
    """The boxplot of (n, 2) data, from all of it and in exact arithmetic.

    The bag lies between the two depth regions that hold just under and just over half of the data. The fence is the
    bag stretched by `factor` from the Tukey median, and the loop is the hull of the points inside the fence.

    Examples
    --------
    >>> bagplot([[2, 2], [2, -2], [-2, 2], [-2, -2], [1, 0], [-1, 0], [0, 1], [0, -1]]).outliers
    array([0, 1, 2, 3])
    """
    stretch = real_number("factor", factor, "a finite number of at least 1", lambda value: value >= 1)
    problem = Problem.planar(data, backend, "bagplot")
    contours = Contours(problem)
    centre, bag = _bag(contours)
    fence = bag.stretched(centre, stretch)
    is_inside = contours.placed.inside(fence)
    loop = contours.hull_of(is_inside)
    floats = contours.lattice.floats
    shapes = floats(bag.corners), floats(fence.corners), floats(loop.corners)
    values = meanings(problem.numbers.data)[0]
    if not all(excess(line, centre) for line in bag.lines) and np.isinf(_gauge(contours.placed, centre, bag)).any():
        warn_about_data(_FLAT_BAG + "every row beyond it is an outlier; " + _ADVICE)
    return Bagplot(floats([centre])[0], *shapes, np.flatnonzero(~is_inside), values, problem.columns)


def bagdistance(data: Any, points: Any = None, *, directions: Any = None, backend: str = "auto", seed: int = 0) -> Any:
    """How many times as far from the Tukey median as the bag's edge each point lies, along the ray through it.

    It is infinite where the ray leaves a flat bag at once. In one and two dimensions the bag is that of `bagplot`.
    Above, the median and the regions are approximated over `directions`, as in `halfspace_depth`.

    Returns
    -------
    (m,) float64, in the kind of container that the queries came in.

    Examples
    --------
    >>> bagdistance([[1, 0], [-1, 0], [0, 1], [0, -1], [2, 2], [2, -2], [-2, 2], [-2, -2]], [[0, 0], [3, 0]])
    array([0., 3.])
    """
    problem = Problem.of(data, backend, points)
    distances = bag_distances(problem, problem.sample.by_columns(directions, "directions"), seed)
    if points is None and np.isinf(distances).any():
        warn_about_data(_FLAT_BAG + "the rows beyond it are infinitely far; " + _ADVICE)
    return problem.sample.like_input(distances, "bagdistance")


def bag_distances(problem: Problem, directions: object, seed: int) -> Floats:
    if problem.d > 2:
        return _distances_along_rays(problem, Directions.of(directions, seed, problem.frame).working)
    if directions is not None:
        raise InputError("directions has no use in one or two dimensions, where the bag is exact")
    planar = _in_the_plane(problem)
    contours = Contours(replace(planar, numbers=replace(planar.numbers, points=None)))
    placed = contours.placed if planar.numbers.points is None else Placed.of(contours.lattice, planar.numbers.queries)
    return _gauge(placed, *_bag(contours))


def _bag(contours: Contours) -> tuple[Point, Polygon]:
    half = contours.problem.n // 2
    level = contours.level_holding(half + 1)
    contours.exact(sorted({level, level + 1, *contours.likely_deepest}))  # in one search
    (outer, inner), deepest = contours.exact([level, level + 1]), contours.exact([contours.deepest_level])[0]
    centre = deepest.centroid()
    if not inner.corners:
        return centre, outer
    within, without = (int(np.count_nonzero(contours.members(k))) for k in (level + 1, level))
    share = Fraction(half - within, without - within)
    inward, outward = (_reaches(centre, source, target) for source, target in ((outer, inner), (inner, outer)))
    points = [towards(centre, corner, (1 - share) * reach + share) for corner, reach in inward]
    points += [towards(centre, corner, 1 - share + share * reach) for corner, reach in outward]
    on_edge = not all(excess(line, centre) < 0 for line in inner.lines)
    return centre, Polygon.hull(map(lowest_terms, points + [centre] * on_edge))


def _reaches(centre: Point, source: Polygon, target: Polygon) -> list[tuple[Point, Fraction]]:
    """Each corner of `source`, and the multiple of the ray to it at which that ray leaves `target`."""
    walls = [(a, b, -excess((a, b, c), centre)) for a, b, c in target.lines]
    corners = [corner for corner in source.corners if not is_same(corner, centre)]
    rays = [(x * centre[2] - centre[0] * w, y * centre[2] - centre[1] * w) for x, y, w in corners]
    reaches = []
    for corner, (dx, dy), nearest in zip(corners, rays, _maybe_nearest(walls, rays), strict=True):
        slack, speed = 1, 0
        for a, b, own_slack in (walls[i] for i in nearest):
            if (own_speed := a * dx + b * dy) * slack > speed * own_slack:
                slack, speed = own_slack, own_speed
        reaches.append((corner, Fraction(slack * corner[2], speed)))
    return reaches


def _maybe_nearest(walls: list[Line], rays: list[tuple[int, int]]) -> Iterator[list[int]]:
    """For each ray, the walls that floats cannot rule out as the first that it meets."""
    forms = np.array([(divide(a, slack), divide(b, slack)) if slack else (np.nan, np.nan) for a, b, slack in walls])
    errors = 2.0**-48 * np.abs(forms).sum(axis=1) + 2.0**-1000
    units = np.array([(dx / (abs(dx) + abs(dy)), dy / (abs(dx) + abs(dy))) for dx, dy in rays]).reshape(-1, 2)
    for tile in np.array_split(units, 1 + len(rays) * len(walls) // _TILE_CELLS):
        with np.errstate(over="ignore", invalid="ignore"):
            speeds = forms[:, 0] * tile[:, :1] + forms[:, 1] * tile[:, 1:]
            may_be_first = ~(speeds + errors < np.fmax.reduce(speeds - errors, axis=1, keepdims=True))
        yield from (own.nonzero()[0].tolist() for own in may_be_first)


def _gauge(placed: Placed, centre: Point, bag: Polygon) -> Floats:
    density = placed.lattice.density
    offsets = placed.rows - [centre[k] / (centre[2] * density) for k in range(2)]
    distances, through_centre = np.zeros(len(offsets)), []
    for line in bag.lines:
        if slack := -excess(line, centre):
            a, b = (divide(line[k] * centre[2] * density, slack) for k in range(2))
            with np.errstate(over="ignore", invalid="ignore"):
                distances = np.fmax(distances, a * offsets[:, 0] + b * offsets[:, 1])
        else:
            through_centre.append(line)
    return np.where(placed.within(through_centre, np.arange(len(offsets))), distances, np.inf)


def _in_the_plane(problem: Problem) -> Problem:
    """A line's sample, laid along the plane's first axis."""
    if problem.d == 2:
        return problem

    def widened(table: Table) -> Table:
        values, residuals = (
            None if a is None else np.pad(a, ((0, 0), (0, 1))) for a in (table.host_floats(), table.residuals)
        )
        return replace(table, values=values, digits=np.append(table.digits, np.int32(0)), residuals=residuals)

    old = problem.numbers
    points = None if old.points is None else widened(old.points)
    numbers = replace(
        old, data=widened(old.data), points=points, places=np.append(old.places, 0), largest=np.append(old.largest, 0)
    )
    return replace(problem, numbers=numbers, frame=Frame.fit(numbers))


def _distances_along_rays(problem: Problem, directions: Floats) -> Floats:
    """Each region is an intersection of slabs, so where a ray leaves it is the nearest of their walls."""
    numbers, frame, half = replace(problem.numbers, points=None), problem.frame, problem.n // 2
    counts = problem.counts(numbers, directions)
    level = int(np.partition(counts, -half - 1)[-half - 1])
    within, without = np.count_nonzero(counts > level), np.count_nonzero(counts >= level)
    point, count = deep_point(problem, directions, counts)
    if count < counts.max():
        point, count = meanings(numbers.data.rows(np.array([counts.argmax()])))[0][0], counts.max()
    share = (half - within) / (without - within) if count > level else 1.0
    levels = np.minimum([level + 1, level], count)
    centre = frame.rows(numbers.at(point[None]).queries)[0]
    lows, highs = problem.engine.directional_quantiles(numbers, frame, directions, levels, silent) - directions @ centre
    noise = 2.0**-40 * np.abs(directions) @ (frame.typical_size + np.abs(centre))
    walls = [np.where(gap > noise, gap, 0) for gap in (highs, -lows)]

    queries, distances = problem.numbers.queries, []
    for span in queries.spans(max(1, _TILE_CELLS * queries.width // len(directions))):
        speeds = (frame.rows(queries.rows(span)) - centre) @ directions.T
        is_up, speeds = speeds > 0, np.abs(speeds)
        with np.errstate(divide="ignore", invalid="ignore"):
            inner, outer = (
                np.where(speeds > noise, np.where(is_up, up, down) / speeds, np.inf).min(axis=1)
                for up, down in zip(*walls, strict=True)
            )
            distances.append(np.where(np.isinf(outer), 0, 1 / ((1 - share) * inner + share * outer)))
    return np.concatenate([np.empty(0), *distances])
