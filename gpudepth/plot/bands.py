"""The figure of depth contours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.plot.axes import DEPTH_COLOURS, axes_or_current
from gpudepth.plot.plane_axes import MOST_DOTS, PlaneAxes
from gpudepth.plot.style import Style, given_result
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourSet
from gpudepth.regions.extent import view_extent
from gpudepth.scene.chosen import Chosen, are_two_columns
from gpudepth.scene.shapes import GROUP_LEVELS, contours_by_group, even_shares
from gpudepth.scene.ticks import depth_ticks, share_text
from gpudepth.typing import ArrayLike, Colormap, Colours, ContourOptions, GroupKeys

_USUALLY_LABELLED = (0.5, 0.9)
_LABELLED_OF_A_GROUP = (0.9,)


def contours(
    data: ArrayLike | ContourSet | None = None,
    levels: ArrayLike = DEFAULT_LEVELS,
    *,
    x: GroupKeys | None = None,
    y: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Axes | None = None,
    transform: Any = None,
    points: bool | None = None,
    colorbar: bool | None = None,
    shares: ArrayLike | bool | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
    **options: Unpack[ContourOptions],
) -> Axes:
    """Filled depth contours. Rows with gaps are left out, and the figure says how many.

    Parameters
    ----------
    data
        (n, 2), or a table with `x` and `y`. `contours(x, y)` takes two columns of values, as seaborn's grids pass
        them, and then leaves the legend and the colour bar to the grid.
    levels
        How many, or a list as for `depth_regions`.
    x, y
        Each is the name or the number of a column, or has a value for each row.
    by
        The name of a column, or a value for each row. Each group is drawn in its own colour, with one legend. Unless
        levels or shares are given, its contours hold 20%, 40%, 60% and 80% of it.
    log
        True takes the depth of the logarithms, on axes in the data's units. "x", "y" or a column's name does so for
        one axis. Rows that are not above 0 there are left out too.
    ax
        The axes to draw on; by default the current ones.
    transform
        Of the data's coordinates, such as cartopy's `PlateCarree()`. The limits and names of the axes are then yours.
    points
        Whether to draw the data. By default more than 20,000 are drawn as a density, and True makes dots of them all.
    colorbar
        Whether to add one. By default there is one, unless there are groups.
    shares
        In place of `levels`, the shares of the data that the contours are to hold, such as [0.5, 0.9]. Each contour is
        labelled with the share that it does hold. By default only one or two are; True labels all that have
        room, and False none.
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
    >>> data = np.random.default_rng(0).lognormal(size=(50, 3))
    >>> ax = contours(data, 5, x=2, y=0, log=True, ax=Figure().subplots())
    """
    if is_in_grid := are_two_columns(data, levels):
        if not len(data):  # type: ignore[arg-type]
            return axes_or_current(ax)
        data, levels, x, y = None, DEFAULT_LEVELS, data, levels
    has_levels = not (isinstance(levels, int) and levels == DEFAULT_LEVELS)
    has_shares = not isinstance(shares, bool | None)
    if has_levels and has_shares:
        raise InputError("give levels or shares, not both")
    style = Style.of(color, cmap, alpha, label, fill)
    held = True if shares is None else shares
    if (by is not None or is_in_grid) and not (has_levels or has_shares):
        held = even_shares(GROUP_LEVELS)
    sets = given_result(data, ContourSet, options, by, x, y, log)
    if sets is None:
        sets = contours_by_group(Chosen.in_plane(data, x, y, by, log), levels, held, **options)
    styles = style.for_groups(sets.groups)
    first = sets.parts[0]
    parts = [bands.data for bands in sets.parts]
    every = np.vstack(parts)
    is_one = sets.groups is None and not is_in_grid
    is_own_view = sets.groups is None or options.get("extent") is not None
    plane = PlaneAxes(ax, first.extent if is_own_view else view_extent(every), sets.logged, transform)
    is_dense = points is not False and plane.cloud(parts, styles, len(every) if points else MOST_DOTS)
    for bands, own in zip(sets.parts, styles, strict=True):
        colours = _draw_bands(plane, bands, own, is_one=is_one, is_dense=is_dense)
    plane.set_view(every, len(every), sets.left_out, first.columns)
    if shares is not False:
        usual = _USUALLY_LABELLED if is_one else _LABELLED_OF_A_GROUP
        _label_shares(plane, sets.parts, styles, usual if shares is None else None)
    if (is_one if colorbar is None else colorbar) and len(first.depths) and sets.groups is None:
        _add_colorbar(plane.ax, first, colours, style.alpha)
    return plane.finish(not is_in_grid, style.legend_title(sets.groups))


def _draw_bands(plane: PlaneAxes, bands: ContourSet, style: Style, *, is_one: bool, is_dense: bool) -> Floats:
    """Draws the contours, and returns their colours. Those of one group among several are see-through."""
    count = len(bands.depths)
    ramp = style.ramp(DEPTH_COLOURS)
    steps = np.linspace(0 if style.fill else 0.4, 1, count) if count > 1 else np.full(count, 0.6)
    colours = ramp(steps)[:, :3] if is_one else np.tile(style.main(ramp(1.0)), (count, 1))
    is_solid = is_one and style.fill
    for outline, colour in zip(bands.outlines, colours, strict=True):
        area = style.area(colour, 0.72 * colour if is_solid else colour, 1 if is_one else 0.55 / (count + 1))
        plane.convex(outline, area, 0.6 if is_solid else 1, flat_width=10)
        if is_dense:  # the density lies over the bands, and would hide their edges where it is dark
            light = {"facecolor": "none", "edgecolor": (1, 1, 1, 0.6 * style.alpha), "zorder": 1.6}
            plane.convex(outline, light, 0.5, flat_width=0)
    if style.label is not None and count:
        plane.ax.fill([], [], label=style.main_entry(), **style.area(colours[-1], colours[-1], 1 if is_one else 0.4))
    return np.asarray(colours)


def _label_shares(plane: PlaneAxes, sets: list[ContourSet], styles: list[Style], near: Sequence[float] | None) -> None:
    """Writes on each contour, or on those nearest to some shares, the share that it holds, if there is room."""
    ax = plane.ax
    plate = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": "none", "alpha": 0.85}
    look: dict[str, Any] = {"size": "x-small", "ha": "center", "va": "center", "bbox": plate, "zorder": 3}
    to_axes = ax.transScale + ax.transLimits
    enough = 0.3 * ax.figure.dpi / min(ax.bbox.size)  # room round a label, as a share of the axes
    taken = [to_axes.transform(text.get_position()) for text in ax.texts]
    for bands, style in zip(sets, styles, strict=True):
        if bands.shares is None or not len(bands.shares):
            continue
        for k in np.unique(np.abs(bands.shares[:, None] - (near or bands.shares)).argmin(axis=0))[::-1].tolist():
            outline = bands.outlines[k]
            sides = np.roll(outline, 1, axis=0) - outline
            along = plane.on_axes(np.vstack([outline + step * sides for step in (0, 0.25, 0.5, 0.75)]))
            places = to_axes.transform(along)
            distances = np.linalg.norm(places[:, None] - np.reshape(taken, (-1, 2)), axis=2)
            room = distances.min(axis=1, initial=2 * enough)
            is_at_edge = (np.abs(places - 0.5) > 0.46).any(axis=1)
            preference = np.where(is_at_edge, 0, room + 1e-3 * places.sum(axis=1))  # of equals, the upper right
            if preference[best := int(preference.argmax())] > 0.7 * enough:
                taken.append(places[best])
                x, y = along[best]
                ax.text(x, y, share_text(float(bands.shares[k])), color=style.shade("black", 1.4), clip_on=True, **look)


def _add_colorbar(ax: Axes, bands: ContourSet, colours: Floats, alpha: float) -> None:
    """Adds a bar whose length is even in the square root of the depth, as the usual levels are."""
    depths = bands.depths
    edges = np.append(depths, 2 * depths[-1] - depths[-2] if len(depths) > 1 else 1.2 * depths[-1])
    steps = ScalarMappable(BoundaryNorm(edges, len(colours)), ListedColormap(colours))
    title = f"{bands.depth} depth" if bands.exact else f"{bands.depth} depth (approximate)"
    bar = ax.figure.colorbar(steps, ax=ax, label=title, spacing="proportional", alpha=alpha)
    bar.ax.set_yscale("function", functions=(lambda depth: np.sqrt(np.abs(depth)), np.square))
    marks = depth_ticks(edges[0], edges[-1])
    bar.set_ticks(marks, labels=[f"{mark:g}" for mark in marks])
    bar.minorticks_off()
