"""Depth at every pixel of a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Unpack

import numpy as np

from gpudepth.algorithms.halfspace.pixel_plan import GridPlan
from gpudepth.algorithms.halfspace.pixels import halfspace_pixels
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.arrays import Array, Floats, as_doubles, device_of, library_of, to_host, where_it_is
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.containers import device_wrapper
from gpudepth.inputs.options import finite_floats, whole_number
from gpudepth.inputs.table import Table
from gpudepth.location.depth import Depth, Reduction
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored
from gpudepth.progress import Report, progress_bar
from gpudepth.regions.extent import Extent, is_in_view, most_left_out, some_rows, view_limits, with_margin
from gpudepth.regions.pixel_checks import mend_steps, zero_outside_hull
from gpudepth.typing import ArrayLike, Axes, DepthOfPoints, HeatmapStyle, Result

CONTOUR_DEPTHS = {name: depth for name, depth in DEPTHS.items() if depth.by_direction}
"""The depths whose regions are intersections of halfspaces, and whose pixels cost the same for any n."""
GRID_DIRECTIONS = 256
MOST_SIDE = 2**14
_MOST_SPREADS = 50
_MOST_ROWS_JUDGED = 20_000


@summarised
@dataclass(frozen=True, eq=False)
class DepthGrid(Stored):
    """The depth at the centre of every pixel.

    Attributes
    ----------
    values
        values[row, column] is the depth at (x[column], y[row]). It is on the GPU if the data were.
    x
        The centres of the columns of pixels, rising.
    y
        The centres of the rows of pixels, rising.
    extent
        The grid's outer edges: left, right, bottom, top.
    depth
        The name of the depth.
    columns
        The names of the data's two columns, if they have any.
    """

    values: Result
    x: Floats
    y: Floats
    extent: Extent
    depth: str
    columns: tuple[str, ...] | None
    _beyond: tuple[Floats, int] | None = field(default=None, repr=False)
    """The rows that the default extent leaves out, and the number of all the rows. A figure marks them."""

    def plot(self, ax: Axes | None = None, **options: Unpack[HeatmapStyle]) -> Axes:
        """Draws it with `gpudepth.plot.heatmap`, and returns the axes."""
        return figure("heatmap", self, ax, options)


def depth_grid(
    data: ArrayLike,
    shape: tuple[int, int] = (512, 512),
    *,
    extent: ArrayLike | None = None,
    depth: DepthOfPoints | Callable[[Any, Floats], ArrayLike] = "halfspace",
    directions: int = GRID_DIRECTIONS,
    backend: str = "auto",
    progress: bool = False,
) -> DepthGrid:
    """The depth of (n, 2) data at the centre of every pixel. The cost of a pixel does not grow with n.

    Parameters
    ----------
    data
        (n, 2).
    shape
        Rows and columns.
    extent
        Left, right, bottom, top. By default the data's range with a margin, but no farther from the median than
        50 MADs, unless more than a twentieth of the rows lie beyond that.
    depth
        "halfspace" or "projection", whose values are never below the exact ones. Or "simplicial", "oja", "spatial",
        a depth with options, or any function of (data, points). Those are evaluated at each pixel, and so do take
        longer for a larger n.
    directions
        How many, evenly spaced over a half-turn once the data are made round. More lower the error.
    backend, progress
        As for `halfspace_depth`.

    Returns
    -------
    A `DepthGrid`.

    Examples
    --------
    >>> depth_grid([[0, 0], [3, 0], [0, 3]], (2, 2), extent=(0, 4, 0, 4)).values.round(2)
    array([[0.33, 0.  ],
           [0.  , 0.  ]])

    References
    ----------
    Krishnan, Mustafa and Venkatasubramanian (2002), Hardware-assisted computation of depth contours.
    """
    name = getattr(depth, "__name__", "depth") if callable(depth) else depth_named(depth).name
    shape = checked_shape("shape", shape)
    problem = Problem.planar(data, backend, "depth_grid")
    bounds = _bounds(problem.checked.data) if extent is None else None
    left, right, bottom, top = edges = checked_extent(extent, problem, bounds)
    rows, columns = shape
    x = left + (np.arange(columns) + 0.5) * (right / columns - left / columns)
    y = bottom + (np.arange(rows) + 0.5) * (top / rows - bottom / rows)
    count = whole_number("directions", directions, 4, 2**16)
    with progress_bar(progress, "depth grid") as report:
        if callable(depth):
            values: Array = depth(data, _pixels(x, y))
        else:
            values = _pixel_depths(depth_named(depth).matched_to(problem.sample), problem, edges, count, x, y, report)
    values = (values if hasattr(values, "reshape") else np.asarray(values)).reshape(shape)
    device = problem.sample.device
    values = to_host(values) if device is None else device_wrapper(data, device)(values, name)
    leaves_some_out = bounds is not None and device is None and not is_in_view(bounds.T, edges).all()
    points = problem.checked.data.host_floats() if leaves_some_out else np.empty((0, 2))
    return DepthGrid(values, x, y, edges, name, problem.columns, (points[~is_in_view(points, edges)], problem.n))


def _pixels(x: Floats, y: Floats) -> Floats:
    return np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])


def _pixel_depths(
    depth: Depth, problem: Problem, extent: Extent, direction_count: int, x: Floats, y: Floats, report: Report
) -> Array:
    """Returns the depth at each pixel."""
    if depth.by_direction is None or depth.bound:
        asked = replace(problem.with_user_queries(_pixels(x, y)), known_coordinates=None)
        return depth.request(problem.n, 2, on_grid=True).evaluate(asked, report).depth
    # With the extent's corners as the queries, the working coordinates hold the whole grid.
    checked = problem.checked.at(np.reshape(extent, (2, 2)).T.copy())
    whole = replace(problem, checked=checked, known_coordinates=None)
    backend, coordinates = whole.backend, whole.coordinates
    axes = coordinates.even_directions(direction_count)
    if depth.by_direction is Reduction.GREATEST_RATIO:
        warn_if_scale_is_zero(whole, problem.n)
        estimators = Estimators.of(axes, coordinates)
        return max_over_directions(backend, checked.at(_pixels(x, y)), coordinates, axes, estimators, report).depth
    plan = GridPlan.of(coordinates, axes, x, y)
    values = halfspace_pixels(backend, replace(checked, points=None), coordinates, plan, report).depth
    values = values.reshape(len(y), len(x))
    zero_outside_hull(values, problem, x, y)
    mend_steps(values, problem, x, y)
    return values


def checked_shape(name: str, shape: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise InputError(f"{name} must be (rows, columns), not {shape!r}")
    rows = whole_number(f"the rows of {name}", shape[0], 1, MOST_SIDE)
    return rows, whole_number(f"the columns of {name}", shape[1], 1, MOST_SIDE)


def checked_extent(extent: Any, problem: Problem, bounds: Floats | None = None) -> Extent:
    """Returns the given extent, or the default one. The data's (2, 2) bounds spare a pass if they are known."""
    if extent is None:
        extent = _default_extent(problem, _bounds(problem.checked.data) if bounds is None else bounds)
    edges = finite_floats("extent", extent).ravel().tolist()
    if len(edges) != 4 or not (edges[0] < edges[1] and edges[2] < edges[3]):
        raise InputError(f"extent must be (left, right, bottom, top), each pair rising, not {tuple(edges)}")
    return edges[0], edges[1], edges[2], edges[3]


def _bounds(data: Table) -> Floats:
    """Returns the data's bounds, from their copy on a GPU if there is one."""
    if not data.held or data.held[0][0] is not data.values or device_of(copy := data.held[0][1]) is None:
        return data.bounds()
    with where_it_is(copy):
        x, y = (as_doubles(copy[:, k]) for k in range(2))
        return np.asarray(to_host(library_of(copy).stack([x.min(), x.max(), y.min(), y.max()])).reshape(2, 2))


def _default_extent(problem: Problem, bounds: Floats) -> Floats:
    coordinates = problem.coordinates
    least, most = bounds.T
    with np.errstate(over="ignore"):
        reach = _MOST_SPREADS * coordinates.spread / coordinates.scale
        start, end = np.maximum(least, coordinates.centre - reach), np.minimum(most, coordinates.centre + reach)
    limits = with_margin(start, end)
    if (start > least).any() or (end < most).any():
        rows = problem.checked.data.rows(some_rows(problem.n, _MOST_ROWS_JUDGED)).host_floats()
        if np.count_nonzero(((rows < limits[:, 0]) | (rows > limits[:, 1])).any(axis=1)) > most_left_out(len(rows)):
            return view_limits(rows)
    return limits


def plain_contour_depth(depth: object) -> str:
    """Returns the name of a depth for an explorer, whose menu has the depths with their default options."""
    if (named := depth_named(depth, CONTOUR_DEPTHS)).bound:
        raise InputError("an explorer of points takes a depth with no options; plot.contours takes one with them")
    return named.name
