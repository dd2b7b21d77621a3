"""The figure of an ensemble of contours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpudepth.arrays import Floats
from gpudepth.functional.contour_boxplot import ContourBoxplot
from gpudepth.inputs.grids import Axis
from gpudepth.plot.axes import outlier_count
from gpudepth.plot.lettering import as_entry, legend_above, name_points
from gpudepth.plot.map_axes import MapAxes, plane_of
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.scene.points import checked_labels
from gpudepth.typing import ArrayLike, Colormap, Colours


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
    problem, plane = box._layout.blank, plane_of(box.fields.shape[1:], layer, int(inside.sum(axis=1).argmax()))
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
        (
            "central half" if label is None else as_entry(label),
            style.shade(palette.BAG if fill else palette.EDGE, 0.7),
            edges[:2],
        ),
    ]
    for entry, colour, (least, most) in bands:
        if fill:
            _fill_between(frame, least, most, (*colour, style.alpha))
        else:
            for field in (least, most):
                _outline(frame, field, colors=[colour], linewidths=0.9, alpha=alpha, linestyles="solid")
        ax.fill([], [], label=entry, **style.area(colour, colour))
    rows, tops = box._outlying_fields, {}
    for row, whole in rows.items():
        field = whole[plane] - box.level
        if len(vertices := _outline(frame, field, colors=[palette.OUTLIER], linewidths=1, linestyles="dashed")):
            tops[row] = vertices[vertices[:, 1].argmax()]
    if count := len(box.outliers):
        entry = outlier_count(count) + f" ({len(rows)} drawn)" * (len(rows) < count)
        ax.plot([], [], "--", color=palette.OUTLIER, lw=1, label=entry)
    _outline(frame, median, colors=[style.shade(palette.INK, 1.4)], linewidths=1.6)
    ax.plot([], [], color=palette.INK, lw=1.6, label=style.entry("median"))
    frame.label()
    names = checked_labels(labels, problem.data.member_names, problem.n)
    if tops:
        name_points(ax, np.array(list(tops.values())), np.array(list(tops)), names)
    if legend:
        legend_above(ax)
    return ax


def _fill_between(frame: MapAxes, least: Floats, most: Floats, colour: Any) -> None:
    """Fills where the greatest field is at least 0 and the least is not, and so their product is negative."""
    inside = -least * most if len(np.unique(most)) > 3 else np.where((least < 0) & (most >= 0), 1.0, -1.0)
    if (inside > 0).any():
        frame.areas(inside, [0, np.nanmax(inside)], colors=[colour])


def _outline(frame: MapAxes, field: Floats, **style: Any) -> Floats:
    """Draws the contour at 0, and gives its vertices."""
    if not ((field < 0).any() and (field >= 0).any()):
        return np.empty((0, 2))
    return frame.vertices(frame.lines(field, [-1e-300], **style))
