"""Figures of planar data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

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
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourSet, contour_set
from gpudepth.regions.grid import DepthGrid, depth_grid
from gpudepth.typing import ArrayLike, BagplotOptions, ContourOptions, PixelOptions

_MOST_POINTS_ON_TOP = 20_000


def contours(
    data: ArrayLike | ContourSet,
    levels: ArrayLike = DEFAULT_LEVELS,
    *,
    ax: Axes | None = None,
    points: bool | None = None,
    colorbar: bool = True,
    **options: Unpack[ContourOptions],
) -> Axes:
    """Filled depth contours.

    Parameters
    ----------
    data
        (n, 2).
    levels
        How many, or a list as for `depth_regions`.
    ax
        The axes to draw on; by default the current ones.
    points
        Whether to draw the data. By default they are drawn up to 20,000, as more would hide the contours.
    colorbar
        Whether to add one.
    options
        `depth` ("halfspace" or "projection"), `method`, `extent` and `backend`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = contours(data, 5, ax=Figure().subplots())
    """
    bands = data if isinstance(data, ContourSet) else contour_set(data, levels, **options)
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


def heatmap(
    data: ArrayLike | DepthGrid, *, ax: Axes | None = None, colorbar: bool = True, **options: Unpack[PixelOptions]
) -> Axes:
    """The depth at every pixel.

    Parameters
    ----------
    data
        A `DepthGrid`, or (n, 2) data.
    ax
        The axes to draw on; by default the current ones.
    colorbar
        Whether to add one.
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
    data: ArrayLike | bag.Bagplot,
    *,
    ax: Axes | None = None,
    fence: bool = False,
    labels: Sequence[object] | None = None,
    legend: bool = True,
    **options: Unpack[BagplotOptions],
) -> Axes:
    """A bagplot.

    Parameters
    ----------
    data
        A `Bagplot`, or (n, 2) data.
    ax
        The axes to draw on; by default the current ones.
    fence, legend
        Whether to draw them.
    labels
        One a row. They name the outliers if there are at most 20.
    options
        Those of `gpudepth.bagplot`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = bagplot(data, fence=True, ax=Figure().subplots())
    """
    shapes = data if isinstance(data, bag.Bagplot) else bag.bagplot(data, **options)
    ax, outliers = axes_or_current(ax), shapes.data[shapes.outliers]
    draw_convex(ax, shapes.loop, palette.LOOP, palette.BAG, 0.8, flat_width=9)
    draw_convex(ax, shapes.bag, palette.BAG, palette.EDGE, 1.1, flat_width=14)
    ax.fill([], [], facecolor=palette.BAG, edgecolor=palette.EDGE, label="bag")
    ax.fill([], [], facecolor=palette.LOOP, edgecolor=palette.BAG, label="loop")
    if fence:
        ax.plot(*np.vstack([shapes.fence, shapes.fence[:1]]).T, "--", color=palette.EDGE, linewidth=0.8, label="fence")
    if len(shapes.data) <= _MOST_POINTS_ON_TOP:
        draw_points(ax, np.delete(shapes.data, shapes.outliers, axis=0))
    ax.plot(*shapes.median, "D", color=palette.MEDIAN, markeredgecolor=palette.INK, markersize=7, label="Tukey median")
    draw_outliers(ax, outliers, shapes.outliers, match_rows(labels, row_labels(data), ("labels", "data")))
    label_axes(ax, shapes.columns)
    if legend:
        legend_above(ax)
    return ax
