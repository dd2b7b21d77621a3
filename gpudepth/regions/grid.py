"""Depth at every pixel of a grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_device
from gpudepth.backends.base import KINDS
from gpudepth.backends.grid_plan import GridPlan
from gpudepth.errors import InputError
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.options import finite_floats, one_of, whole_number
from gpudepth.location import depths
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.methods import choose_method
from gpudepth.location.problem import Problem
from gpudepth.location.projection import standardisation
from gpudepth.progress import progress_bar

Extent = tuple[float, float, float, float]

DEPTHS = ("halfspace", "projection")  # whose regions are convex, and whose pixels cost the same for any n
GRID_DIRECTIONS = 256
MOST_SIDE = 2**14
_MOST_SPREADS = 50


@dataclass(frozen=True, eq=False)
class DepthGrid:
    values: Any
    """values[row, column] is the depth at (x[column], y[row]). It is on the GPU if the data were."""
    x: Floats
    y: Floats
    """The pixels' centres, rising."""
    extent: Extent
    """The grid's outer edges: left, right, bottom, top."""
    depth: str
    columns: tuple[str, ...] | None


def depth_grid(
    data: Any,
    shape: tuple[int, int] = (512, 512),
    *,
    extent: Any = None,
    depth: str | Callable[[Any, Floats], Any] = "halfspace",
    directions: int = GRID_DIRECTIONS,
    backend: str = "auto",
    progress: bool = False,
) -> DepthGrid:
    """The depth of (n, 2) data at the centre of every pixel. The cost of a pixel does not grow with n.

    Parameters
    ----------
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

    Examples
    --------
    >>> depth_grid([[0, 0], [3, 0], [0, 3]], (2, 2), extent=(0, 4, 0, 4)).values.round(2)
    array([[0.33, 0.  ],
           [0.  , 0.  ]])
    """
    name = getattr(depth, "__name__", "depth") if callable(depth) else one_of("depth", depth, depths.DEPTHS)
    shape = checked_shape("shape", shape)
    problem = Problem.planar(data, backend, "depth_grid")
    left, right, bottom, top = extent = checked_extent(extent, problem)
    x, y = (
        a + (np.arange(n) + 0.5) * (b / n - a / n) for a, b, n in ((left, right, shape[1]), (bottom, top, shape[0]))
    )
    numbers = problem.numbers.at(np.array([[left, bottom], [right, top]]))
    frame, engine = Frame.fit(numbers), problem.engine
    axes = frame.even_directions(whole_number("directions", directions, 4, 2**16))

    with progress_bar(progress, "depth grid") as report:
        if depth == "halfspace":
            values = engine.halfspace_grid(
                replace(numbers, points=None), frame, GridPlan.of(frame, axes, x, y), report
            ).depth
        else:
            pixels = np.column_stack([np.tile(x, len(y)), np.repeat(y, len(x))])
            if callable(depth):
                values = depth(data, pixels)
            elif depth not in DEPTHS:
                method = choose_method(depth, problem.n, 2, "auto", for_grid=True)
                values = depths.named_depth(depth, data, pixels, method=method, backend=backend)
                report(1)
            else:
                values = engine.outlyingness(
                    numbers.at(pixels), frame, axes, standardisation(axes, frame), report
                ).depth
    if depth == "projection":
        warn_if_scale_is_zero(numbers, frame, problem.n, KINDS[0], np.empty(0))
    values = values if hasattr(values, "reshape") else np.asarray(values)
    return DepthGrid(to_device(values.reshape(shape), problem.sample.device), x, y, extent, name, problem.columns)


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
    frame, (least, most) = problem.frame, problem.numbers.data.bounds().T
    with np.errstate(over="ignore"):
        reach = _MOST_SPREADS * frame.spread / frame.scale
        least, most = np.maximum(least, frame.centre - reach), np.minimum(most, frame.centre + reach)
        margin = np.where(most > least, most / 20 - least / 20, np.where(most == 0, 0.5, np.abs(most) / 2))
        return np.array(np.nan_to_num(np.column_stack([least - margin, most + margin])))
