"""The bagplot (Rousseeuw, Ruts and Tukey, 1999)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.display import figure, summarised
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.options import real_number
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import outlier_cutoff
from gpudepth.pickles import Stored
from gpudepth.regions.contours import Contours
from gpudepth.regions.lattice import Placed, divide
from gpudepth.regions.polygon import Line, Point, Polygon, excess, is_same, lowest_terms, towards
from gpudepth.regions.region import feature
from gpudepth.typing import ArrayLike, Axes, BagplotStyle

_TILE_CELLS = 2**20
_USUAL_FACTOR = 3


@summarised
@dataclass(frozen=True, eq=False)
class Bagplot(Stored):
    """The parts of a bagplot. Each shape is (k, 2), anticlockwise; on flat data it is a segment or a point.

    Attributes
    ----------
    median
        (2,): the Tukey median.
    bag
        It holds about half of the data.
    fence
        The bag, stretched from the median.
    loop
        The hull of the rows inside the fence.
    outliers
        The rows strictly outside the fence, in rising order.
    data
        (n, 2), for drawing.
    columns
        The names of the two columns, if they have any.
    """

    median: Floats
    bag: Floats
    fence: Floats
    loop: Floats
    outliers: Integers
    data: Floats = field(repr=False)
    columns: tuple[str, ...] | None = field(repr=False)

    def plot(self, ax: Axes | None = None, **options: Unpack[BagplotStyle]) -> Axes:
        """Draws it with `gpudepth.plot.bagplot`, and returns the axes."""
        return figure("bagplot", self, ax, options)

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        parts = {"fence": self.fence, "loop": self.loop, "bag": self.bag, "median": self.median[None]}
        features = [feature(vertices, part=name) for name, vertices in parts.items()]
        features += [feature(self.data[[row]], part="outlier", row=row) for row in self.outliers.tolist()]
        return {"type": "FeatureCollection", "features": features}


def bagplot(data: ArrayLike, *, factor: float = 3, backend: str = "auto") -> Bagplot:
    """The boxplot of (n, 2) data, from all of it and in exact arithmetic.

    The bag lies between the two depth regions that hold just under and just over half of the data. The fence is the
    bag stretched by `factor` from the Tukey median, and the loop is the hull of the points inside the fence.

    Ties can make the bag flat, or put the median on its edge, so that no stretch reaches some rows. The fence is then
    widened to hold the rows whose Stahel-Donoho outlyingness is ordinary.

    Parameters
    ----------
    data
        (n, 2).
    factor
        At least 1.
    backend
        As for `halfspace_depth`.

    Returns
    -------
    A `Bagplot`.

    Examples
    --------
    >>> bagplot([[2, 2], [2, -2], [-2, 2], [-2, -2], [1, 0], [-1, 0], [0, 1], [0, -1]]).outliers
    array([0, 1, 2, 3])

    References
    ----------
    Rousseeuw, Ruts and Tukey (1999), The bagplot: a bivariate boxplot.
    """
    stretch = real_number("factor", factor, "a finite number of at least 1", lambda value: value >= 1)
    problem = Problem.planar(data, backend, "bagplot")
    contours = Contours(problem)
    centre, bag = median_and_bag(contours)
    fence = bag.stretched(centre, stretch)
    values = nearest_floats(problem.checked.data if contours.lattice.flat else contours.data).copy()
    is_inside = contours.placed.inside(fence)
    is_on_edge = any(excess(line, centre) == 0 for line in bag.lines)
    if is_on_edge and np.isinf(stretch_factors(contours.placed, centre, bag)).any():
        ordinary = contours.hull_of(is_inside | _is_ordinary(problem, values, float(stretch)))
        fence = Polygon.hull(map(lowest_terms, [*fence.corners, *ordinary.corners]))
        is_inside = contours.placed.inside(fence)
    loop = contours.hull_of(is_inside)
    floats = contours.lattice.floats
    shapes = floats(bag.corners), floats(fence.corners), floats(loop.corners)
    return Bagplot(floats([centre])[0], *shapes, np.flatnonzero(~is_inside), values, problem.columns)


def _is_ordinary(problem: Problem, values: Floats, factor: float) -> Mask:
    """Returns which rows are within the cutoff of outlyingness, which has a scale to fall back on among ties."""
    scores = FittedOutlyingness.of(problem, "stahel-donoho", None, 0).outlyingness(values, problem.backend.name)
    return scores <= outlier_cutoff(scores) * factor / _USUAL_FACTOR


def median_and_bag(contours: Contours) -> tuple[Point, Polygon]:
    """Returns the Tukey median and the bag, on the sample's lattice."""
    half = contours.problem.n // 2
    level = contours.level_holding(half + 1)
    contours.exact(sorted({level, level + 1, *contours.likely_deepest}))  # in one search
    outer, inner = contours.exact([level, level + 1])
    centre = contours.median()
    if not inner.corners:
        return centre, outer
    within, without = (int(np.count_nonzero(contours.members(k))) for k in (level + 1, level))
    share = Fraction(half - within, without - within)
    points = [towards(centre, corner, (1 - share) * reach + share) for corner, reach in _reaches(centre, outer, inner)]
    points += [towards(centre, corner, 1 - share + share * reach) for corner, reach in _reaches(centre, inner, outer)]
    if any(excess(line, centre) >= 0 for line in inner.lines):  # the median is on the edge
        points.append(centre)
    return centre, Polygon.hull(map(lowest_terms, points))


def _reaches(centre: Point, source: Polygon, target: Polygon) -> list[tuple[Point, Fraction]]:
    """Returns each corner of `source`, and the multiple of the ray to it at which that ray leaves `target`."""
    halfspaces = [(a, b, -excess((a, b, c), centre)) for a, b, c in target.lines]
    corners = [corner for corner in source.corners if not is_same(corner, centre)]
    rays = [(x * centre[2] - centre[0] * w, y * centre[2] - centre[1] * w) for x, y, w in corners]
    reaches = []
    for corner, (dx, dy), nearest in zip(corners, rays, _maybe_nearest(halfspaces, rays), strict=True):
        slack, speed = 1, 0
        for a, b, own_slack in (halfspaces[i] for i in nearest):
            if (own_speed := a * dx + b * dy) * slack > speed * own_slack:
                slack, speed = own_slack, own_speed
        reaches.append((corner, Fraction(slack * corner[2], speed)))
    return reaches


def _maybe_nearest(halfspaces: list[Line], rays: list[tuple[int, int]]) -> Iterator[list[int]]:
    """Yields, for each ray, the edges that floats cannot rule out as the first that it meets."""
    forms = np.array(
        [(divide(a, slack), divide(b, slack)) if slack else (np.nan, np.nan) for a, b, slack in halfspaces]
    )
    errors = 2.0**-48 * np.abs(forms).sum(axis=1) + 2.0**-1000
    units = np.array([(dx / (abs(dx) + abs(dy)), dy / (abs(dx) + abs(dy))) for dx, dy in rays]).reshape(-1, 2)
    for tile in np.array_split(units, 1 + len(rays) * len(halfspaces) // _TILE_CELLS):
        with np.errstate(over="ignore", invalid="ignore"):
            speeds = forms[:, 0] * tile[:, :1] + forms[:, 1] * tile[:, 1:]
            may_be_first = ~(speeds + errors < np.fmax.reduce(speeds - errors, axis=1, keepdims=True))
        yield from (of_ray.nonzero()[0].tolist() for of_ray in may_be_first)


def stretch_factors(placed: Placed, centre: Point, bag: Polygon) -> Floats:
    """Returns the factor by which the bag must be stretched from the centre to reach each point, or infinity."""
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
