"""Figures of planar data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap, PowerNorm

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.labels import row_labels
from gpudepth.location.problem import Problem
from gpudepth.plot.axes import (
    DEPTH_COLOURS,
    axes_or_current,
    draw_convex,
    draw_outliers,
    draw_points,
    label_axes,
    outlier_count,
    tied_points,
)
from gpudepth.plot.lettering import as_entry, name_points
from gpudepth.plot.limits import finish, set_view
from gpudepth.plot.style import Style, given_or_computed, warn_if_unused
from gpudepth.regions import bag
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourSet
from gpudepth.regions.extent import view_extent, with_margin
from gpudepth.regions.grid import DepthGrid, depth_grid
from gpudepth.scene import palette
from gpudepth.scene.groups import points_by_group
from gpudepth.scene.plane import GROUP_LEVELS, contours_by_group, even_shares
from gpudepth.scene.points import checked_labels
from gpudepth.scene.ticks import depth_ticks
from gpudepth.typing import (
    ArrayLike,
    BagplotOptions,
    Colormap,
    Colours,
    ContourOptions,
    GroupKeys,
    PixelOptions,
)

_MOST_POINTS_ON_TOP = 20_000


def contours(
    data: ArrayLike | ContourSet,
    levels: ArrayLike = DEFAULT_LEVELS,
    *,
    ax: Axes | None = None,
    points: bool | None = None,
    colorbar: bool = True,
    shares: ArrayLike | bool | None = None,
    by: GroupKeys | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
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
    shares
        In place of `levels`, the shares of the data that the contours are to hold, such as [0.5, 0.9]. Each contour is
        labelled with the share that it does hold. True keeps `levels`, and labels them so.
    by
        The name of a column, or a value for each row. Each group is drawn in its own colour, with one legend. Unless
        levels or shares are given, its contours hold 20%, 40%, 60% and 80% of it.
    color, cmap
        One colour, whose tints are used, or a colormap. With `by`, `color` is a list or a dictionary by group.
    alpha
        The opacity, from 0 to 1.
    label
        For the legend, so that several figures can share the axes. With `by`, it is the legend's title.
    fill
        If False, areas are only outlined.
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
    is_usual = isinstance(levels, int) and levels == DEFAULT_LEVELS
    if not (is_usual or shares is None or isinstance(shares, bool)):
        raise InputError("give levels or shares, not both")
    style, is_labelled = Style.of(color, cmap, alpha, label, fill), shares is not None and shares is not False
    if by is not None and is_usual and (shares is None or isinstance(shares, bool)):
        shares = even_shares(GROUP_LEVELS)
    sets = given_or_computed(
        data, ContourSet, by, options, lambda: contours_by_group(data, by, levels, shares, **options)
    )
    ax, every = axes_or_current(ax), np.vstack([bands.data for bands in sets.parts])
    is_dotted = points or (points is None and len(every) <= _MOST_POINTS_ON_TOP)
    most_tied = _most_tied([bands.data for bands in sets.parts]) if is_dotted else 1
    for bands, own in zip(sets.parts, style.for_groups(sets.groups), strict=True):
        colours = _draw_bands(ax, bands, own, is_one=sets.groups is None)
        if is_dotted:
            draw_points(ax, bands.data, own.shade(palette.INK, 1.3), own.alpha, most_tied)
    is_own_view = sets.groups is None or options.get("extent") is not None
    set_view(ax, bands.extent if is_own_view else view_extent(every), every)
    label_axes(ax, bands.columns)
    if is_labelled:
        for number, part in enumerate(sets.parts):
            _label_shares(ax, part, number)
    if colorbar and len(bands.depths) and sets.groups is None:
        _add_colorbar(ax, bands, colours, style.alpha)
    return finish(ax, True, style.legend_title(sets.groups))


def _most_tied(parts: list[Floats]) -> int:
    return max(int(tied_points(part)[1].max()) for part in parts)


def _draw_bands(ax: Axes, bands: ContourSet, style: Style, *, is_one: bool) -> Floats:
    """Gives their colours. The bands of one group among several are see-through."""
    count, ramp = len(bands.depths), style.ramp(DEPTH_COLOURS)
    steps = np.linspace(0 if style.fill else 0.4, 1, count) if count > 1 else np.full(count, 0.6)
    colours = ramp(steps)[:, :3] if is_one else np.tile(style.main(None), (count, 1))
    for outline, colour in zip(bands.outlines, colours, strict=True):
        area = style.area(
            colour, 0.72 * colour if is_one and style.fill else colour, 1 if is_one else 0.55 / (count + 1)
        )
        draw_convex(ax, outline, area, 0.6 if is_one and style.fill else 1, flat_width=10)
    if style.label is not None and count:
        ax.fill([], [], label=as_entry(style.label), **style.area(colours[-1], colours[-1], 1 if is_one else 0.4))
    return np.asarray(colours)


def _label_shares(ax: Axes, bands: ContourSet, turn: int) -> None:
    """On each contour, at the place in view that is farthest from the labels before it."""
    assert bands.shares is not None
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    taken = [np.array([0.5, 0.5]) + 9 * (-1) ** turn]
    for outline, share in zip(bands.outlines[::-1], bands.shares[::-1], strict=True):
        ends = np.roll(outline, 1, axis=0)
        along = np.vstack([outline + step * (ends - outline) for step in (0, 0.25, 0.5, 0.75)])
        places = ax.transLimits.transform(along)
        room = np.min([np.hypot(*(places - other).T) for other in taken], axis=0).clip(max=0.15)
        preference = room + 1e-3 * places @ [1, 1] * (-1) ** turn - (np.abs(places - 0.5) > 0.46).any(axis=1)
        if preference[best := int(preference.argmax())] > 0.055:
            taken.append(places[best])
            text = f"{100 * share:.{0 if 0.01 <= share <= 0.99 or share == 1 else 1}f}%"
            x, y = along[best]
            ax.text(x, y, text, size="x-small", ha="center", va="center", bbox=plate, clip_on=True)


def _add_colorbar(ax: Axes, bands: ContourSet, colours: Floats, alpha: float) -> None:
    """Its length is even in the square root of the depth, as the usual levels are."""
    depths = bands.depths
    edges = np.append(depths, 2 * depths[-1] - depths[-2] if len(depths) > 1 else 1.2 * depths[-1])
    steps = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
    title = f"{bands.depth} depth" + " (approximate)" * (not bands.exact)
    bar = ax.figure.colorbar(steps, ax=ax, label=title, spacing="proportional", alpha=alpha)
    bar.ax.set_yscale("function", functions=(lambda depth: np.sqrt(np.abs(depth)), np.square))
    marks = depth_ticks(edges[0], edges[-1])
    bar.set_ticks(marks, labels=[f"{mark:g}" for mark in marks])
    bar.minorticks_off()


def heatmap(
    data: ArrayLike | DepthGrid,
    *,
    ax: Axes | None = None,
    colorbar: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[PixelOptions],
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
    color, cmap, alpha
        As for `contours`.
    label
        Of the colour bar.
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
    style = Style.of(color, cmap, alpha, label)
    if isinstance(data, DepthGrid):
        warn_if_unused(DepthGrid, options)
        grid, (rows, total) = data, data._beyond or (np.empty((0, 2)), 0)
    else:
        rows = Problem.planar(data, options.get("backend", "auto"), "a heat map").checked.data.host_floats()
        extent, total = view_extent(rows) if options.get("extent") is None else options["extent"], len(rows)
        grid = depth_grid(data, **(options | PixelOptions(extent=extent)))
    ax, values = axes_or_current(ax), to_host(grid.values)
    colours = style.ramp(DEPTH_COLOURS).with_extremes(bad=(0, 0, 0, 0))
    norm = PowerNorm(0.5, 0, values.max() or 1)  # most of the area is shallow
    outside = np.ma.masked_equal(values, 0)
    image = ax.imshow(outside, colours, norm, alpha=alpha, extent=grid.extent, origin="lower", aspect="auto")
    set_view(ax, grid.extent, rows, total)
    label_axes(ax, grid.columns)
    if colorbar:
        title = label or grid.depth.removesuffix("_depth") + " depth"
        ax.figure.colorbar(image, ax=ax, label=title, ticks=depth_ticks(0.005, max(values.max(), 0.01)), format="%g")
    elif label is not None:
        ax.fill([], [], color=colours(0.75), label=as_entry(label))
    return finish(ax, True)


def bagplot(
    data: ArrayLike | bag.Bagplot,
    *,
    ax: Axes | None = None,
    fence: bool = False,
    labels: Sequence[object] | None = None,
    legend: bool = True,
    by: GroupKeys | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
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
    by, color, cmap, alpha, label, fill
        As for `contours`.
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
    style = Style.of(color, cmap, alpha, label, fill)
    bags = given_or_computed(
        data, bag.Bagplot, by, options, lambda: points_by_group(data, by, lambda part: bag.bagplot(part, **options))
    )
    ax, every = axes_or_current(ax), np.vstack([shapes.data for shapes in bags.parts])
    most_tied = _most_tied([shapes.data for shapes in bags.parts]) if len(every) <= _MOST_POINTS_ON_TOP else 0
    for shapes, own in zip(bags.parts, style.for_groups(bags.groups), strict=True):
        _draw_bag(ax, shapes, own, fence, 1 if bags.groups is None else 0.5)
    for shapes, own in zip(bags.parts, style.for_groups(bags.groups), strict=True):
        if most_tied:
            draw_points(ax, shapes.data, own.shade(palette.INK, 1.5), own.alpha, most_tied)
        draw_outliers(
            ax, shapes.data[shapes.outliers], own.shade(palette.OUTLIER, 1), None if own.label is None else "_"
        )
    outliers = np.vstack([shapes.data[shapes.outliers] for shapes in bags.parts])
    if bags.groups is not None and len(outliers):
        ax.plot([], [], "*", color=palette.INK, ms=8, mew=0, label=outlier_count(len(outliers)))
    left, right, bottom, top = view_extent(every)
    if fence:
        corners = np.vstack([shapes.fence for shapes in bags.parts])
        (x0, x1), (y0, y1) = with_margin(corners.min(axis=0), corners.max(axis=0)).tolist()
        left, right, bottom, top = min(left, x0), max(right, x1), min(bottom, y0), max(top, y1)
    set_view(ax, (left, right, bottom, top), every)
    rows = np.concatenate([bags.rows(k, shapes.outliers) for k, shapes in enumerate(bags.parts)])
    name_points(ax, outliers, rows, checked_labels(labels, row_labels(data), len(every)))
    label_axes(ax, shapes.columns)
    return finish(ax, legend, style.legend_title(bags.groups))


def _draw_bag(ax: Axes, shapes: bag.Bagplot, style: Style, has_fence: bool, opacity: float) -> None:
    edge, inner = style.shade(palette.EDGE, 1.25), style.shade(palette.BAG, 0.7)
    loop, inside = style.area(style.shade(palette.LOOP, 0.22), inner, opacity), style.area(inner, edge, opacity)
    draw_convex(ax, shapes.loop, loop, 0.8, flat_width=9)
    draw_convex(ax, shapes.bag, inside, 1.1 if style.fill else 1.8, flat_width=14)
    ax.fill([], [], label="bag" if style.label is None else as_entry(style.label), **inside)
    ax.fill([], [], label=style.entry("loop"), **loop)
    if has_fence:
        ax.plot(*np.vstack([shapes.fence, shapes.fence[:1]]).T, "--", color=edge, lw=0.8, label=style.entry("fence"))
    colour, label = style.shade(palette.MEDIAN, 1), style.entry("Tukey median")
    ax.plot(*shapes.median, "D", color=colour, markeredgecolor=palette.INK, markersize=7, zorder=3.5, label=label)
