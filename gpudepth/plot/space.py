"""Figures of data in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from gpudepth.errors import InputError
from gpudepth.inputs.labels import match_columns
from gpudepth.location.depths import depth_named
from gpudepth.plot.axes import DEPTH_COLOURS, MOST_VECTOR_MARKS, axes_or_current
from gpudepth.plot.caption import finish, say
from gpudepth.plot.lettering import as_entry
from gpudepth.plot.style import Style, given_result
from gpudepth.regions import scale_curve as scale
from gpudepth.regions.region import Region, depth_regions
from gpudepth.scene import palette
from gpudepth.scene.chosen import Chosen, floats_with_gaps
from gpudepth.scene.curves import on_host
from gpudepth.scene.scales import LeftOut
from gpudepth.scene.ticks import log_ticks
from gpudepth.typing import (
    ArrayLike,
    Colormap,
    Colours,
    DepthOfPoints,
    DepthOptions,
    GroupKeys,
    RegionOptions,
    ScaleCurveOptions,
)


def regions_3d(
    data: ArrayLike,
    levels: ArrayLike = (0.02, 0.1, 0.25),
    *,
    x: GroupKeys | None = None,
    y: GroupKeys | None = None,
    z: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Any = None,
    points: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
    **options: Unpack[RegionOptions],
) -> Any:
    """Nested depth regions in space.

    Parameters
    ----------
    data
        (n, 3), or a table with `x`, `y` and `z`.
    levels
        As for `depth_regions`.
    x, y, z, by, log
        As for `contours`.
    ax
        Axes that were made with `projection="3d"`; by default new ones.
    points
        Whether to draw the data.
    color, cmap, alpha, fill
        As for `contours`.
    label
        The legend's title.
    options
        Those of `depth_regions`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(20, 3))
    >>> ax = regions_3d(data, [1, 3], ax=Figure().add_subplot(projection="3d"))
    """
    chosen = Chosen.of(data, {"x": x, "y": y, "z": z}, by, log, 3)
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gcf().add_subplot(projection="3d")
    if ax.name != "3d":
        raise InputError("regions_3d needs axes that were made with projection='3d'")
    found = chosen.each(lambda part: (part.host_floats(), depth_regions(part, levels, **options)))
    ax.computed_zorder = False  # the deeper is drawn over the shallower
    style = Style.of(color, cmap, alpha, label, fill)
    opacity = 0.5 if points else 0  # unseen, the points still set the limits
    for (rows, regions), own in zip(found.parts, style.for_groups(found.groups), strict=True):
        _draw_solids(ax, regions, len(rows), own, is_one=found.groups is None)
        shown = rows[:: len(rows) // MOST_VECTOR_MARKS + 1]
        ax.plot(*shown.T, "o", color=own.shade(palette.INK, 1.3), ms=2, alpha=opacity, mew=0, zorder=len(regions))
    for k, axis in enumerate((ax.xaxis, ax.yaxis, ax.zaxis)):
        axis.set_label_text(str(chosen.table.columns[k]) if chosen.table.columns else "", parse_math=False)
        if chosen.logged[k]:  # Matplotlib has no logarithmic axes in space, so these only read like them
            low, high = axis.get_view_interval()
            axis.set_ticks(*zip(*log_ticks(low, high, 6), strict=True))
    say(ax, "left out", str(chosen.left_out))
    return finish(ax, True, style.legend_title(found.groups) or label)


def _draw_solids(ax: Any, regions: Sequence[Region], n: int, style: Style, *, is_one: bool) -> None:
    """Draws the regions of n rows. Of one group among several, only the deepest is in the legend, by its name."""
    regions = sorted((region for region in regions if len(region.vertices)), key=lambda region: region.level)
    colours = style.ramp(DEPTH_COLOURS)(np.linspace(1, 0.4, len(regions))[::-1])[:, :3]
    for k, (region, colour) in enumerate(zip(regions, colours, strict=True)):
        label = f"depth {region.level / n:.3g}" if is_one else style.main_entry()
        if faces := [region.vertices[facet] for facet in region.facets]:
            opacity = style.alpha * (0.13 + 0.33 * (k + 1) / len(regions)) if style.fill else 0
            face, edges = (*colour, opacity), (*0.6 * colour, 0.35 * style.alpha)
            had_data = ax.has_data()
            solid = Poly3DCollection(faces, facecolors=[face], edgecolors=[edges], lw=0.3, label=label, zorder=k)
            ax.add_collection3d(solid, autolim=False)  # Matplotlib would take limits from the padding of ragged faces
            ax.auto_scale_xyz(*region.vertices.T, had_data=had_data)
        else:
            ax.plot(*region.vertices.T, "o-", color=colour, linewidth=4, label=label, zorder=k)


def dd_plot(
    first: ArrayLike,
    second: ArrayLike | None = None,
    *,
    x: GroupKeys | None = None,
    y: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Axes | None = None,
    depth: DepthOfPoints = "halfspace",
    names: Sequence[str] | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[DepthOptions],
) -> Axes:
    """Each point's depth in one sample against its depth in the other. Like samples lie along the diagonal.

    Parameters
    ----------
    first, second
        (n, d) and (m, d); or one table, which `by` parts into two groups.
    x, y, by, log
        As for `contours`. Without `x` and `y`, the depths are those of all the columns.
    ax
        The axes to draw on; by default the current ones.
    depth
        Any depth of points.
    names
        Of the two samples.
    color, cmap, alpha, label
        As for `contours` with two groups.
    options
        They go to that depth's function.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = dd_plot(data, data + 1, ax=Figure().subplots())

    References
    ----------
    Liu, Parelius and Singh (1999), Multivariate analysis by data depth.
    """
    ax = axes_or_current(ax)
    style = Style.of(color, cmap, alpha, label)
    samples, own_names, left_out = _two_samples(first, second, {"x": x, "y": y}, by, log)
    names = names or own_names
    colours = style.colours(list(names)) if style.is_coloured else [palette.EDGE, palette.OUTLIER]
    top = 0.0
    for points, name, colour, marker in zip(map(floats_with_gaps, samples), names, colours, "o^", strict=True):
        across, up = (on_host(depth_named(depth).run(own, points, **options)) for own in samples)
        size = float(np.clip(12 * len(up) ** -0.22, 1, 5))
        opacity = style.alpha * float(np.clip(15 * len(up) ** -0.5, 0.05, 0.8))
        ax.plot(across, up, marker, color=colour, ms=size, alpha=opacity, mew=0, rasterized=len(up) > MOST_VECTOR_MARKS)
        ax.plot([], [], marker, color=colour, ms=5, label=as_entry(name))
        top = max(top, across.max(), up.max())
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=0)
    ax.set_xlabel(f"{depth} depth in {names[0]}", parse_math=False)
    ax.set_ylabel(f"{depth} depth in {names[1]}", parse_math=False)
    ax.set_aspect("equal")
    say(ax, "left out", str(left_out))
    return finish(ax, True, label)


def _two_samples(
    first: Any, second: Any, axes: dict[str, Any], by: Any, log: Any
) -> tuple[list[Any], list[str], LeftOut]:
    """Returns the two samples with their columns in one order, their names, and the rows that they have lost."""
    if (second is None) == (by is None):
        raise InputError("give a second sample, or by")
    one = Chosen.of(first, axes, by, log)
    if one.groups is None:
        columns = one.table.columns if axes["x"] is None else None
        other = Chosen.of(match_columns(second, columns, ("second", "first")), axes, None, log)
        return [one.table, other.table], ["first", "second"], one.left_out + other.left_out
    if len(one.groups.names) != 2:
        raise InputError(f"a DD-plot compares two groups, and by has {len(one.groups.names)}")
    return [one.table.rows(rows) for rows in one.groups.rows], one.groups.names, one.left_out


def scale_curve(
    data: ArrayLike | scale.ScaleCurve,
    *,
    x: GroupKeys | None = None,
    y: GroupKeys | None = None,
    by: GroupKeys | None = None,
    log: bool | GroupKeys = False,
    ax: Axes | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[ScaleCurveOptions],
) -> Axes:
    """A scale curve, or one for each group.

    Parameters
    ----------
    data
        A `ScaleCurve`, or (n, d) data.
    ax
        The axes to draw on; by default the current ones.
    x, y, by, log, color, cmap, alpha, label
        As for `contours`. Without `x` and `y`, the volumes are those of all the columns.
    options
        Those of `gpudepth.scale_curve`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = scale_curve(data, ax=Figure().subplots())
    """
    curves = given_result(data, scale.ScaleCurve, options, by, x, y, log)
    if curves is None:
        curves = Chosen.of(data, {"x": x, "y": y}, by, log).each(lambda part: scale.scale_curve(part, **options))
    ax = axes_or_current(ax)
    style = Style.of(color, cmap, alpha, label)
    for curve, own in zip(curves.parts, style.for_groups(curves.groups), strict=True):
        colour = own.main(None) if own.is_coloured else None
        ax.plot(curve.shares, curve.volumes, marker=".", color=colour, alpha=alpha, label=own.main_entry())
    ax.set(xlabel="share of the data, deepest first", ylabel="volume of their hull")
    if any(curves.logged):
        ax.set_ylabel("volume of their hull, in logarithms to base 10")
    say(ax, "left out", str(curves.left_out))
    return finish(ax, True, style.legend_title(curves.groups))
