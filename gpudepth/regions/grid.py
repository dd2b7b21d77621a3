"""Depth at every pixel of a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.algorithms.halfspace.pixel_plan import GridPlan
from gpudepth.algorithms.halfspace.pixels import halfspace_pixels
from gpudepth.algorithms.outlyingness.directions import max_over_directions
from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.containers import device_wrapper
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.options import finite_floats, whole_number
from gpudepth.location.depth import Depth, Reduction
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.problem import Problem
from gpudepth.progress import Report, progress_bar
from gpudepth.typing import ArrayLike, DepthName, Result

Extent = tuple[float, float, float, float]

CONTOUR_DEPTHS = {name: depth for name, depth in DEPTHS.items() if depth.by_direction}
"""Those whose regions are intersections of halfspaces, and whose pixels cost the same for any n."""
GRID_DIRECTIONS = 256
MOST_SIDE = 2**14
_MOST_SPREADS = 50


@dataclass(frozen=True, eq=False)
class DepthGrid:
    """The depth at the centre of every pixel.

    Attributes
    ----------
    values
        values[row, column] is the depth at (x[column], y[row]). It is on the GPU if the data were.
    x
        The centres of the columns of pixels, rising.
    y
        Those of the rows, rising.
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


def depth_grid(
    data: ArrayLike,
    shape: tuple[int, int] = (512, 512),
    *,
    extent: ArrayLike | None = None,
    depth: DepthName | Callable[[Any, Floats], ArrayLike] = "halfspace",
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
        50 MADs.
    depth
        "halfspace" or "projection", whose values are never below the exact ones. Or "simplicial", "oja", "spatial" or
        any function of (data, points), which are evaluated at each pixel and so do take longer for a larger n.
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
    left, right, bottom, top = extent = checked_extent(extent, problem)
    x, y = (
        a + (np.arange(n) + 0.5) * (b / n - a / n) for a, b, n in ((left, right, shape[1]), (bottom, top, shape[0]))
    )
    checked = problem.checked.at(np.array([[left, bottom], [right, top]]))
    for_pixels = replace(problem, checked=checked, coordinates=Coordinates.fit(checked))
    axes = for_pixels.coordinates.even_directions(whole_number("directions", directions, 4, 2**16))
    values: Array
    with progress_bar(progress, "depth grid") as report:
        values = (
            depth(data, _pixels(x, y))
            if callable(depth)
            else _pixel_depths(DEPTHS[name], problem, for_pixels, axes, x, y, report)
        )
    values = (values if hasattr(values, "reshape") else np.asarray(values)).reshape(shape)
    device = problem.sample.device
    values = to_host(values) if device is None else device_wrapper(data, device)(values, name)
    return DepthGrid(values, x, y, extent, name, problem.columns)


def _pixels(x: Floats, y: Floats) -> Floats:
    return np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])


def _pixel_depths(
    depth: Depth, problem: Problem, for_pixels: Problem, axes: Floats, x: Floats, y: Floats, report: Report
) -> Array:
    """The coordinates of `for_pixels` hold the whole grid."""
    backend, checked, coordinates = for_pixels.backend, for_pixels.checked, for_pixels.coordinates
    if depth.by_direction is Reduction.LEAST_COUNT:
        plan = GridPlan.of(coordinates, axes, x, y)
        return halfspace_pixels(backend, replace(checked, points=None), coordinates, plan, report).depth
    if depth.by_direction is Reduction.GREATEST_RATIO:
        warn_if_scale_is_zero(for_pixels, problem.n)
        estimators = Estimators.of(axes, coordinates)
        return max_over_directions(backend, checked.at(_pixels(x, y)), coordinates, axes, estimators, report).depth
    asked = problem.asking(_pixels(x, y))
    asked = replace(asked, coordinates=Coordinates.fit(asked.checked))
    return depth.request(problem.n, 2, on_grid=True).evaluate(asked, report).depth


def checked_shape(name: str, shape: Any) -> tuple[int, int]:
    if np.shape(shape) != (2,):
        raise InputError(f"{name} must be (rows, columns), not {shape!r}")
    return whole_number(f"the rows of {name}", shape[0], 1, MOST_SIDE), whole_number(
        f"the columns of {name}", shape[1], 1, MOST_SIDE
    )


def checked_extent(extent: Any, problem: Problem) -> Extent:
    if extent is None:
        extent = _default_extent(problem)
    edges = finite_floats("extent", extent).ravel().tolist()
    if len(edges) != 4 or not (edges[0] < edges[1] and edges[2] < edges[3]):
        raise InputError(f"extent must be (left, right, bottom, top), each pair rising, not {tuple(edges)}")
    return edges[0], edges[1], edges[2], edges[3]


def _default_extent(problem: Problem) -> Floats:
    coordinates, (least, most) = problem.coordinates, problem.checked.data.bounds().T
    with np.errstate(over="ignore"):
        reach = _MOST_SPREADS * coordinates.spread / coordinates.scale
        least, most = np.maximum(least, coordinates.centre - reach), np.minimum(most, coordinates.centre + reach)
        margin = np.where(most > least, most / 20 - least / 20, np.where(most == 0, 0.5, np.abs(most) / 2))
        return np.array(np.nan_to_num(np.column_stack([least - margin, most + margin])))
