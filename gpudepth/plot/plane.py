"""Figures of planar data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, PowerNorm

from gpudepth import palette
from gpudepth.arrays import to_host
from gpudepth.inputs.labels import match_rows, row_labels
from gpudepth.plot.axes import (
    DEPTH_COLOURS,
    axes_or_current,
    draw_convex,
    draw_outliers,
    draw_points,
    label_axes,
    legend_above,
)
from gpudepth.regions import bag
from gpudepth.regions.bands import DEFAULT_BANDS, Bands, depth_bands
from gpudepth.regions.grid import DepthGrid, depth_grid

_MOST_POINTS_ON_TOP = 20_000


def contours(
    data: Any,
    levels: Any = DEFAULT_BANDS,
    *,
    ax: Axes | None = None,
    points: bool | None = None,
    colorbar: bool = True,
    **options: Any,
) -> Axes:
    """Filled depth contours of (n, 2) data.

    `levels` is how many, or a list as for `depth_regions`. The options are `depth` ("halfspace" or "projection"),
    `method`, `extent` and `backend`. By default the points are drawn up to 20,000: more would hide the contours.
    """
    bands = data if isinstance(data, Bands) else depth_bands(data, levels, **options)
    ax, count = axes_or_current(ax), len(bands.depths)
    colours = palette.band_shades(count)
    for outline, colour in zip(bands.outlines, colours, strict=True):
        draw_convex(ax, outline, colour, 0.72 * colour, 0.6, flat_width=10)
    if points or (points is None and len(bands.data) <= _MOST_POINTS_ON_TOP):
        draw_points(ax, bands.data)
    ax.set(xlim=bands.extent[:2], ylim=bands.extent[2:])
    label_axes(ax, bands.columns)
    if colorbar and count:
        steps = ScalarMappable(Normalize(0, count), ListedColormap(colours))
        bar = ax.figure.colorbar(steps, ax=ax, label=f"{bands.depth} depth" + " (approximate)" * (not bands.exact))
        shown = range(0, count, -(-count // 8))
        bar.set_ticks(list(shown), labels=[f"{bands.depths[i]:.3g}" for i in shown])
    return ax


def heatmap(data: Any, *, ax: Axes | None = None, colorbar: bool = True, **options: Any) -> Axes:
    """The depth at every pixel. `data` is a `DepthGrid`, or (n, 2) data for `depth_grid` with the options."""
    grid = data if isinstance(data, DepthGrid) else depth_grid(data, **options)
    ax, values = axes_or_current(ax), to_host(grid.values)
    colours = DEPTH_COLOURS.with_extremes(bad=palette.PAPER)
    norm = PowerNorm(0.5, 0, values.max() or 1)  # most of the area is shallow
    outside = np.ma.masked_equal(values, 0)
    image = ax.imshow(outside, colours, norm, extent=grid.extent, origin="lower", aspect="auto")
    label_axes(ax, grid.columns)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label=grid.depth.removesuffix("_depth") + " depth")
    return ax


def bagplot(
    data: Any,
    *,
    ax: Axes | None = None,
    fence: bool = False,
    labels: Sequence[str] | None = None,
    legend: bool = True,
    **options: Any,
) -> Axes:
    """A bagplot. `data` is a `Bagplot`, or (n, 2) data for `gpudepth.bagplot` with the options.

    `labels`, one a row, name the outliers if there are at most 20.
    """
    found = data if isinstance(data, bag.Bagplot) else bag.bagplot(data, **options)
    ax, outliers = axes_or_current(ax), found.data[found.outliers]
    draw_convex(ax, found.loop, palette.LOOP, palette.BAG, 0.8, flat_width=9)
    draw_convex(ax, found.bag, palette.BAG, palette.EDGE, 1.1, flat_width=14)
    ax.fill([], [], facecolor=palette.BAG, edgecolor=palette.EDGE, label="bag")
    ax.fill([], [], facecolor=palette.LOOP, edgecolor=palette.BAG, label="loop")
    if fence:
        ax.plot(*np.vstack([found.fence, found.fence[:1]]).T, "--", color=palette.EDGE, linewidth=0.8, label="fence")
    if len(found.data) <= _MOST_POINTS_ON_TOP:
        draw_points(ax, np.delete(found.data, found.outliers, axis=0))
    ax.plot(*found.median, "D", color=palette.MEDIAN, markeredgecolor=palette.INK, markersize=7, label="Tukey median")
    draw_outliers(ax, outliers, found.outliers, match_rows(labels, row_labels(data), ("labels", "data")))
    label_axes(ax, found.columns)
    if legend:
        legend_above(ax)
    return ax
