"""Boxplots of an ensemble of fields, which are drawn as maps."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.functional.contour_boxplot import ContourBoxplot
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.channels import channel_units
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.statement import units_of
from gpudepth.plot.axes import outlier_count
from gpudepth.plot.caption import finish
from gpudepth.plot.lettering import name_points
from gpudepth.plot.map_axes import MapAxes, plane_of
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.scene.curves import bounds_of, channel_names, chosen_channels
from gpudepth.scene.records import checked_labels
from gpudepth.typing import ArrayLike, Colormap, Colours

_SPREAD_COLOURS = ListedColormap(palette.shades(np.linspace(0, 0.85, 256)), "spread")  # darker would hide the lines
_MOST_LEVELS = 9
_MOST_NAMED = 5


def contour_boxplot(
    box: ContourBoxplot,
    *,
    ax: Axes | None = None,
    layer: int | None = None,
    transform: Any = None,
    labels: Sequence[object] | None = None,
    axes: Sequence[tuple[str, ArrayLike | None]] | None = None,
    legend: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
) -> Axes:
    """The median contour, the central band, the band of all but the outliers, and the 30 least deep outliers.

    Parameters
    ----------
    box
        What `gpudepth.contour_boxplot` gave. The grid's last axis runs across, or its longitudes do. Coordinates of
        two dimensions, such as those of an ocean grid, are used if the fields have them.
    ax
        The axes to draw on; by default the current ones.
    layer
        In three dimensions: the place along the first axis that is drawn. By default that with most of the median.
    transform
        Of the coordinates, such as cartopy's `PlateCarree()`. On cartopy's axes that is the default for longitudes.
    labels
        One a member. They name the outliers if there are at most 20.
    axes
        A name and the points for each axis of the grid, in place of the fields' own.
    legend
        Whether to draw one.
    color, cmap, alpha, label, fill
        As for `contours`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import gpudepth
    >>> from matplotlib.figure import Figure
    >>> fields = np.hypot(*np.mgrid[-9:10, -9:10]) + np.arange(8)[:, None, None] / 4
    >>> ax = contour_boxplot(gpudepth.contour_boxplot(fields, level=6), ax=Figure().subplots())
    """
    inside = (box.fields[0] >= box.level).reshape(len(box.fields[0]), -1)
    problem = box._layout.blank
    plane = plane_of(box.fields.shape[1:], layer, int(inside.sum(axis=1).argmax()))
    named = [
        Axis(name, own.points if points is None else np.asarray(points))
        for (name, points), own in zip(axes or (), problem.axes, strict=False)
    ]
    frame = MapAxes(ax, box._layout, transform, named)
    ax = frame.ax
    median, *edges = (field[plane] - box.level for field in box.fields)
    style = Style.of(color, cmap, alpha, label, fill)
    bands = [
        (style.entry("all but outliers"), style.shade(palette.LOOP if fill else palette.BAG, 0.25), edges[2:]),
        (style.main_entry("central half"), style.shade(palette.BAG if fill else palette.EDGE, 0.7), edges[:2]),
    ]
    for entry, colour, (least, most) in bands:
        if fill:
            _fill_between(frame, least, most, (*colour, style.alpha))
        else:
            for field in (least, most):
                _outline(frame, field, colors=[colour], linewidths=0.9, alpha=alpha, linestyles="solid")
        ax.fill([], [], label=entry, **style.area(colour, colour))
    tops = {}
    for row, whole in box._outlying_fields.items():
        field = whole[plane] - box.level
        if len(vertices := _outline(frame, field, colors=[palette.OUTLIER], linewidths=1, linestyles="dashed")):
            tops[row] = vertices[vertices[:, 1].argmax()]
    if count := len(box.outliers):
        entry = outlier_count(count, len(box._outlying_fields))
        ax.plot([], [], "--", color=palette.OUTLIER, lw=1, label=entry)
    _outline(frame, median, colors=[style.shade(palette.INK, 1.4)], linewidths=1.6)
    ax.plot([], [], color=palette.INK, lw=1.6, label=style.entry("median"))
    frame.label()
    names = checked_labels(labels, problem.data.member_names, problem.n)
    if tops:
        name_points(ax, np.array(list(tops.values())), np.array(list(tops)), names)
    return finish(ax, legend)


def _fill_between(frame: MapAxes, least: Floats, most: Floats, colour: Any) -> None:
    """Fills where the greatest field is at least 0 and the least is not, and so their product is negative."""
    inside = -least * most if len(np.unique(most)) > 3 else np.where((least < 0) & (most >= 0), 1.0, -1.0)
    if (inside > 0).any():
        frame.areas(inside, [0, np.nanmax(inside)], colors=[colour])


def _outline(frame: MapAxes, field: Floats, **style: Any) -> Floats:
    """Draws the contour at 0, and returns its vertices."""
    if not ((field < 0).any() and (field >= 0).any()):
        return np.empty((0, 2))
    return frame.vertices(frame.lines(field, [-1e-300], **style))


def field_boxplot(
    box: FunctionalBoxplot,
    ax: Axes | None,
    style: Style,
    channel: object,
    layer: int | None,
    transform: Any,
    labels: Sequence[object] | None,
    names: Sequence[str] | None,
) -> Axes:
    """Draws the median's isolines over the width of the central band. The legend names the median and the outliers."""
    layout = box._curves.layout
    problem, domain = layout.blank, layout.shape[1:-1]
    plane = plane_of(domain, layer)
    shown, *more = chosen_channels(problem, channel)
    if more:
        raise InputError("fields are drawn one channel at a time")
    frame = MapAxes(ax, layout, transform)
    low, high = bounds_of(box, box.central)[:, :, shown].reshape(2, *domain)
    spread = (high - low)[plane]
    median = box.ranking.median()[:, shown].reshape(domain)[plane]
    if np.isnan(median).all():
        raise InputError("the median has no value in this layer")
    widths = MaxNLocator(_MOST_LEVELS).tick_values(0, np.nanmax(spread) or 1)
    draw = frame.areas if style.fill else frame.lines
    shades = draw(spread, widths, cmap=style.ramp(_SPREAD_COLOURS), alpha=style.alpha)
    name = channel_names(problem)[shown]
    units = channel_units(problem.data.original).get(name) or units_of(problem.data.original)
    title = "width of the central band" + (f"\nof {name}" if name else "") + (f" ({units})" if units else "")
    frame.ax.figure.colorbar(shades, ax=frame.ax).set_label(title, parse_math=False)
    least, most = np.nanmin(median), np.nanmax(median)
    if levels := [own for own in MaxNLocator(_MOST_LEVELS).tick_values(least, most) if least < own < most]:
        frame.lines(median, levels, colors=[palette.INK], linewidths=0.8).clabel(fontsize="x-small", inline=False)
    frame.label(names)
    given = checked_labels(labels, problem.data.member_names, problem.n)
    members = range(problem.n) if given is None else given
    entry = style.main_entry(f"median (member {members[box.median_row]})")
    frame.ax.plot([], [], color=palette.INK, linewidth=0.8, label=entry)
    if count := len(box.outliers):
        named = f" ({', '.join(str(members[row]) for row in box.outliers.tolist())})" if count <= _MOST_NAMED else ""
        frame.ax.plot([], [], linestyle="none", label=style.entry(outlier_count(count) + named))
    return frame.ax
