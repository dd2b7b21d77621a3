"""The figure of the depth at every pixel."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm

from gpudepth.arrays import to_host
from gpudepth.plot.axes import DEPTH_COLOURS, axes_or_current
from gpudepth.plot.plane_axes import PlaneAxes
from gpudepth.plot.style import Style, given_result
from gpudepth.regions.extent import view_extent
from gpudepth.regions.grid import DepthGrid, depth_grid
from gpudepth.scene.chosen import Chosen, are_two_columns
from gpudepth.scene.ticks import depth_ticks
from gpudepth.typing import ArrayLike, Colormap, Colours, GroupKeys, PixelOptions


def heatmap(
    data: ArrayLike | DepthGrid | None = None,
    y: GroupKeys | None = None,
    *,
    x: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Axes | None = None,
    transform: Any = None,
    colorbar: bool | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[PixelOptions],
) -> Axes:
    """The depth at every pixel. With groups, each group's own depth is the opacity of its colour.

    Parameters
    ----------
    data
        A `DepthGrid`, or as for `contours`.
    x, y, by, log, ax, transform, colorbar, color, cmap, alpha
        As for `contours`.
    label
        Of the colour bar, or else for the legend.
    options
        Those of `depth_grid`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = heatmap(data, shape=(40, 40), ax=Figure().subplots())
    """
    if is_in_grid := x is None and are_two_columns(data, y):
        if not len(data):  # type: ignore[arg-type]
            return axes_or_current(ax)
        data, x = None, data
    style = Style.of(color, cmap, alpha, label)
    grids = given_result(data, DepthGrid, options, by, x, y, log)
    if grids is not None:
        rows, total = getattr(data, "_beyond", None) or (np.empty((0, 2)), 0)  # it keeps only the rows beyond it
    else:
        chosen = Chosen.in_plane(data, x, y, by, log)
        rows, total = chosen.table.host_floats(), len(chosen.table)
        extent = chosen.extent(options.get("extent"))
        options["extent"] = view_extent(rows) if extent is None else extent
        grids = chosen.each(lambda part: depth_grid(part, **options))
    first = grids.parts[0]
    is_one = grids.groups is None and not (is_in_grid and label is not None)
    has_bar = (not is_in_grid if colorbar is None else colorbar) and grids.groups is None
    plane = PlaneAxes(ax, first.extent, grids.logged, transform)
    top = max(to_host(grid.values).max() for grid in grids.parts)
    for grid, own in zip(grids.parts, style.for_groups(grids.groups), strict=True):
        colours = (own.ramp(DEPTH_COLOURS) if is_one else _fading(own)).with_extremes(bad=(0, 0, 0, 0))
        inside = np.ma.masked_equal(to_host(grid.values), 0)
        norm = PowerNorm(0.5, 0, top or 1)  # most of the area is shallow
        image = plane.image(inside, grid.extent, cmap=colours, norm=norm, alpha=alpha)
        if own.label is not None and not has_bar:
            plane.ax.fill([], [], color=colours(0.75), label=own.main_entry())
    plane.set_view(rows, total, grids.left_out, first.columns)
    if has_bar:
        title = label or first.depth.removesuffix("_depth") + " depth"
        plane.ax.figure.colorbar(image, ax=plane.ax, label=title, ticks=depth_ticks(0.005, max(top, 0.01)), format="%g")
    return plane.finish(not is_in_grid, style.legend_title(grids.groups))


def _fading(style: Style) -> Any:
    """Returns a colormap from nearly clear to the style's colour."""
    colour = style.main(DEPTH_COLOURS(1.0))
    return LinearSegmentedColormap.from_list("fading", [(*colour, 0), (*colour, 0.9)])
