"""The figure of a bagplot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.labels import row_labels
from gpudepth.plot.axes import axes_or_current, draw_outliers, outlier_count
from gpudepth.plot.caption import say
from gpudepth.plot.lettering import name_points
from gpudepth.plot.plane_axes import PlaneAxes
from gpudepth.plot.style import Style, given_result
from gpudepth.regions import bag
from gpudepth.regions.extent import Extent, is_in_view, view_extent, with_margin
from gpudepth.scene import palette
from gpudepth.scene.chosen import Chosen, are_two_columns
from gpudepth.scene.density import most_marked, outlier_marks
from gpudepth.scene.records import checked_labels
from gpudepth.scene.shapes import Bag, note_on_ties
from gpudepth.typing import ArrayLike, BagplotOptions, Colormap, Colours, GroupKeys


def bagplot(
    data: ArrayLike | bag.Bagplot | None = None,
    y: GroupKeys | None = None,
    *,
    x: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Axes | None = None,
    transform: Any = None,
    fence: bool = False,
    labels: Sequence[object] | None = None,
    legend: bool | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
    **options: Unpack[BagplotOptions],
) -> Axes:
    """A bagplot. More than 20,000 points are drawn as a density, and only the 40 farthest outliers are then marked.

    Parameters
    ----------
    data
        A `Bagplot`, or as for `contours`.
    x, y, by, log, ax, transform
        As for `contours`.
    fence, legend
        Whether to draw them. By default there is a legend, but for a panel of seaborn's.
    labels
        One a row. They name the outliers if there are at most 20.
    color, cmap, alpha, label, fill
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
    if is_in_grid := x is None and are_two_columns(data, y):
        if not len(data):  # type: ignore[arg-type]
            return axes_or_current(ax)
        data, x = None, data
    style = Style.of(color, cmap, alpha, label, fill)
    bags = given_result(data, bag.Bagplot, options, by, x, y, log)
    if bags is None:
        bags = Chosen.in_plane(data, x, y, by, log).each(lambda part: bag.bagplot(part, **options))
    styles = style.for_groups(bags.groups)
    parts = [shapes.data for shapes in bags.parts]
    every = np.vstack(parts)
    plane = PlaneAxes(ax, _extent(every, [shapes.fence for shapes in bags.parts if fence]), bags.logged, transform)
    is_dense = plane.cloud(parts, styles)
    marked = [_farthest(shapes, most_marked() // len(parts)) if is_dense else shapes.outliers for shapes in bags.parts]
    opacity = 1 if bags.groups is None and not is_in_grid else 0.5
    for shapes, own in zip(bags.parts, styles, strict=True):
        draw_bag(plane, Bag(shapes.median, shapes.bag, shapes.loop), own, opacity, is_dense)
        if fence:
            closed = np.vstack([shapes.fence, shapes.fence[:1]])
            plane.plot(closed, "--", color=own.shade(palette.EDGE, 1.25), lw=0.8, label=own.entry("fence"))
        say(plane.ax, "crowd", note_on_ties(shapes.data, shapes.bag, own.label))
    for points, rows, own in zip(parts, marked, styles, strict=True):
        mark_outliers(plane, points[rows], own.shade(palette.OUTLIER, 1))
    if (count := sum(len(shapes.outliers) for shapes in bags.parts)) and (bags.groups or label is None):
        add_outlier_entry(plane.ax, count, style, is_grouped=bags.groups is not None, is_dense=is_dense)
    if (shown := sum(map(len, marked))) < count:
        say(plane.ax, "worst", f"only the {shown} farthest outliers are marked")
    plane.set_view(every, len(every), bags.left_out, bags.parts[0].columns)
    own_labels = None if is_in_grid else row_labels(x if data is None else data)
    names = checked_labels(labels, own_labels, bags.left_out.total or len(every))
    outliers = np.vstack([shapes.data[shapes.outliers] for shapes in bags.parts])
    rows = np.concatenate([bags.rows(k, shapes.outliers) for k, shapes in enumerate(bags.parts)])
    name_points(plane.ax, plane.on_axes(outliers), rows, names)
    return plane.finish(not is_in_grid if legend is None else legend, style.legend_title(bags.groups))


def _extent(points: Floats, fences: list[Floats]) -> Extent:
    """Returns the usual view of the points, widened to hold the fences."""
    left, right, bottom, top = view_extent(points)
    for corners in fences:
        (x0, x1), (y0, y1) = with_margin(corners.min(axis=0), corners.max(axis=0)).tolist()
        left, right, bottom, top = min(left, x0), max(right, x1), min(bottom, y0), max(top, y1)
    return left, right, bottom, top


def _farthest(shapes: bag.Bagplot, most: int) -> Integers:
    """Returns the farthest outliers, with the distance from the median to the fence in their direction as the unit."""
    size = np.ptp(shapes.fence, axis=0)

    def from_median(places: Floats) -> Any:
        return (places - shapes.median) / np.where(size > 0, size, 1) @ [1, 1j]

    points, fence = from_median(shapes.data[shapes.outliers]), from_median(shapes.fence)
    reaches = np.interp(np.angle(points), np.angle(fence), np.abs(fence), period=2 * np.pi)
    return shapes.outliers[np.argsort(reaches.clip(1e-3) / np.abs(points), kind="stable")[:most]]


def draw_bag(plane: PlaneAxes, shapes: Bag, style: Style, opacity: float, is_dense: bool, size: float = 7) -> None:
    """Draws the loop, the bag and, over everything else, a median of that size."""
    loop = style.outer_area(opacity / 2.5 if is_dense else opacity)
    inside = style.inner_area(opacity)
    plane.convex(shapes.loop, loop, 0.8, flat_width=9)
    plane.convex(shapes.bag, inside, 1.1 if style.fill else 1.8, flat_width=14)
    if is_dense:
        plane.convex(shapes.bag, {"facecolor": "none", "edgecolor": palette.PAPER, "zorder": 1.6}, 1, flat_width=0)
    plane.ax.fill([], [], label=style.main_entry("bag"), **inside)
    plane.ax.fill([], [], label=style.entry("loop"), **loop)
    colour = style.shade(palette.MEDIAN, 1)
    label = style.entry("Tukey median")
    plane.plot(shapes.median, "D", color=colour, mec=palette.INK, ms=size, zorder=7, label=label)


def mark_outliers(plane: PlaneAxes, points: Floats, colour: object, size: float = 8) -> None:
    """Draws stars. In a view that we chose, those for the outliers beyond it lie on its edge, and are shown whole."""
    is_on_edge = plane.has_own_view and not is_in_view(points, plane.extent).all()
    places = plane.in_units(outlier_marks(points, plane.extent) if is_on_edge else points)
    draw_outliers(
        plane.ax, places, colour, "_", size, transform=plane.transform, in_layout=False, clip_on=not is_on_edge
    )


def add_outlier_entry(ax: Axes, count: int, style: Style, *, is_grouped: bool, is_dense: bool) -> None:
    colour = palette.INK if is_grouped else style.shade(palette.OUTLIER, 1)
    ax.plot([], [], "*" if is_dense or count <= 200 else ".", color=colour, ms=8, mew=0, label=outlier_count(count))
