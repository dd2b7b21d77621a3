"""A matrix of bagplots."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from gpudepth.plot.bags import add_outlier_entry, draw_bag, mark_outliers
from gpudepth.plot.caption import mark_edge
from gpudepth.plot.lettering import legend_entries
from gpudepth.plot.plane_axes import PlaneAxes, set_log_scale
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.scene.density import most_marked
from gpudepth.scene.plane import Plane, pairs_of
from gpudepth.scene.points import Points
from gpudepth.scene.scales import extent_in_units, placeable, to_units
from gpudepth.scene.shapes import Bag, Effort
from gpudepth.typing import ArrayLike, Colormap, Colours, GroupKeys

_MOST_DOTS = 5000
_BINS = 24
_PANEL_INCHES = 2.1
_MOST_INCHES = 13


def pairs(
    data: ArrayLike,
    *,
    by: GroupKeys | None = None,
    columns: Sequence[int | str] | None = None,
    log: bool | GroupKeys = False,
    figure: Figure | SubFigure | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
    backend: str = "auto",
) -> NDArray[Any]:
    """A matrix of bagplots of each pair of columns, with histograms on its diagonal.

    The outliers are those of `find_outliers` on all the columns, so every panel marks the same rows, and a loop holds
    all the others. A row with a gap is left out only of the panels that need that value.

    Parameters
    ----------
    data
        A table. Its columns of text, dates and ids are not drawn.
    by
        As for `contours`. Each group is judged by itself.
    columns
        Those to draw. By default all; of more than eight, six.
    log
        True, or the names of some columns, whose logarithms are then judged and drawn, on axes in the data's units.
    figure
        An empty one to draw in; by default a new one.
    color, cmap, alpha, label, fill
        As for `contours`.
    backend
        As for `halfspace_depth`.

    Returns
    -------
    The axes, as a (k, k) array. That at [i, j] has column j across and column i up.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> pairs(np.random.default_rng(0).normal(size=(50, 3)), figure=Figure()).shape
    (3, 3)
    """
    points = Points.of(data, by, log=log, backend=backend)
    style = Style.of(color, cmap, alpha, label, fill)
    styles = style.for_groups(points.groups)
    shown = points.places_of(columns)
    if figure is None:
        from matplotlib import pyplot

        side = min(_MOST_INCHES, max(5.5, _PANEL_INCHES * len(shown)))
        figure = pyplot.figure(figsize=(side, side + 0.5), layout="constrained")
    axes = figure.subplots(len(shown), len(shown), sharex="col", sharey="row", squeeze=False)
    places = pairs_of(range(len(shown)))
    effort = Effort.of(len(points), len(places), len(styles))
    most = most_marked(len(places))
    notes = _notes(points, shown)
    is_dense = False
    for j, i in places:
        plane = Plane(points, (shown[j], shown[i]), any(points.logged), effort)
        is_dense |= _draw_panel(axes[i, j], plane, plane.bags, styles, most)
        turned = [own and Bag(own.median[::-1], own.bag[:, ::-1], own.loop[:, ::-1]) for own in plane.bags]
        _draw_panel(axes[j, i], replace(plane, pair=(shown[i], shown[j])), turned, styles, most)
        if plane.is_sampled:
            notes["sample"] = f"the bags are of samples of {effort.most_rows:,} rows"
        if plane.notes([own.bag if own else None for own in plane.bags]):
            notes["ties"] = "ties pinch or flatten some bags"
    for k, column in enumerate(shown):
        _draw_histograms(axes[k, k], points, column, styles)
        axes[-1, k].set_xlabel(points.names[column], parse_math=False)
        axes[k, 0].set_ylabel(points.names[column], parse_math=False)
    if count := len(points.outliers):
        add_outlier_entry(axes[1, 0], count, style, is_grouped=points.groups is not None, is_dense=is_dense)
        if is_dense and count > most:
            notes["columns"] += f", and the worst {most} marked"
    _add_legend(figure, axes[1, 0], style.legend_title(points.groups))
    figure.supxlabel("; ".join(filter(None, notes.values())), size="small", color="0.3", wrap=True, parse_math=False)
    return np.asarray(axes)


def _notes(points: Points, shown: list[int]) -> dict[str, str]:
    """Returns the small print on what the matrix leaves out, by topic."""
    logged = tuple(points.logged[k] for k in shown)
    _, left_out = placeable([points.column(k) for k in shown], logged)
    judged = len(points.measured)
    beyond = np.zeros(len(points), bool)
    for k, is_log in zip(shown, logged, strict=True):
        values = points.column(k, is_log)
        low, high = points.limits(k, is_log)
        beyond |= (values < low) | (values > high)
    part = f"{len(shown)} of {len(points.names)} columns shown; " if len(shown) < judged else ""
    return {
        "columns": f"{part}outliers judged on all {judged} columns",
        "left out": str(left_out).replace("left out", "left out of some panels"),
        "beyond": f"{beyond.sum():,} rows beyond the view of some panels" if beyond.any() else "",
    }


def _draw_panel(ax: Axes, plane: Plane, bags: list[Bag | None], styles: list[Style], most: int) -> bool:
    """Draws one pair, and returns whether it has so many points that only the `most` worst outliers are marked."""
    points = plane.points
    panel = PlaneAxes(ax, plane.extent, plane.logged)
    is_dense = panel.cloud(plane.parts, styles, _MOST_DOTS, is_small=True)
    marked = points.outliers[:most] if is_dense else points.outliers
    for number, (bag, style) in enumerate(zip(bags, styles, strict=True)):
        if bag is not None:
            draw_bag(panel, bag, style, 1 if len(styles) == 1 else 0.5, is_dense, 5)
        places = plane.places(marked[points.group_numbers[marked] == number])
        mark_outliers(panel, places, style.shade(palette.OUTLIER, 1), 7)
    left, right, bottom, top = extent_in_units(plane.extent, plane.logged)
    ax.set(xlim=(left, right), ylim=(bottom, top))
    mark_edge(ax, panel.in_units(plane.beyond(plane.extent)), (left, right, bottom, top), size=3.5)
    ax.tick_params(labelsize="small")
    for axis, is_logged in zip((ax.xaxis, ax.yaxis), plane.logged, strict=True):
        if not is_logged:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    return is_dense


def _draw_histograms(ax: Axes, points: Points, column: int, styles: list[Style]) -> None:
    """Draws each group's share of its rows in each bin, to the height of the axes, whose y is another column's."""
    is_log = points.logged[column]
    values = points.column(column, is_log)
    low, high = points.limits(column, is_log)
    edges = np.linspace(low, high, _BINS + 1)
    shares = np.array([np.histogram(values[rows], edges)[0] / len(rows) for rows in points.group_rows])
    if is_log:
        set_log_scale(ax, "x")
    for heights, style in zip(0.9 * shares / (shares.max() or 1), styles, strict=True):
        area = style.inner_area(0.4)
        ax.stairs(heights, to_units(edges, (is_log,)), fill=True, lw=0.8, transform=ax.get_xaxis_transform(), **area)
    ax.tick_params(labelsize="small", left=ax.get_subplotspec().is_first_col())  # type: ignore[union-attr]


def _add_legend(figure: Figure | SubFigure, ax: Axes, title: str | None) -> None:
    entries = legend_entries(ax)
    look: dict[str, Any] = {"frameon": False, "fontsize": "small", "title_fontsize": "small", "title": title}
    legend = figure.legend(entries.values(), entries, loc="outside upper center", ncols=min(len(entries), 6), **look)
    for text in (*legend.get_texts(), legend.get_title()):
        text.set_parse_math(False)
