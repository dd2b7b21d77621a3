"""Figures of data in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from gpudepth.arrays import to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.table import as_table
from gpudepth.location.depths import depth_named
from gpudepth.plot.axes import DEPTH_COLOURS, MOST_VECTOR_MARKS, axes_or_current
from gpudepth.plot.lettering import as_entry, legend_above
from gpudepth.plot.limits import finish
from gpudepth.plot.style import Style, given_or_computed
from gpudepth.regions import scale_curve as scale
from gpudepth.regions.region import depth_regions
from gpudepth.scene import palette
from gpudepth.scene.groups import points_by_group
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
        (n, 3).
    levels
        As for `depth_regions`.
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
    table = as_table(data, "data")
    if table.width != 3:
        raise InputError(f"regions_3d takes data with 3 columns, not {table.width}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gcf().add_subplot(projection="3d")
    if ax.name != "3d":
        raise InputError("regions_3d needs axes that were made with projection='3d'")
    regions = sorted(depth_regions(data, levels, **options), key=lambda region: region.level)
    regions, rows = [region for region in regions if len(region.vertices)], table.host_floats()
    ax.computed_zorder = False  # the deeper is drawn over the shallower
    given = Style.of(color, cmap, alpha, label, fill)
    colours = given.ramp(DEPTH_COLOURS)(np.linspace(1, 0.4, len(regions))[::-1])[:, :3]
    for k, (region, colour) in enumerate(zip(regions, colours, strict=True)):
        style = {"label": f"depth {region.level / len(rows):.3g}", "zorder": k}
        if faces := [region.vertices[facet] for facet in region.facets]:
            opacity = given.alpha * fill * (0.13 + 0.33 * (k + 1) / len(regions))
            face, edges = (*colour, opacity), (*0.6 * colour, 0.35 * given.alpha)
            solid = Poly3DCollection(faces, facecolors=[face], edgecolors=[edges], lw=0.3, **style)
            ax.add_collection3d(solid, autolim=False)  # Matplotlib would take limits from the padding of ragged faces
            ax.auto_scale_xyz(*region.vertices.T, had_data=k > 0)
        else:
            ax.plot(*region.vertices.T, "o-", color=colour, linewidth=4, **style)
    shown = rows[:: len(rows) // MOST_VECTOR_MARKS + 1]
    ax.plot(*shown.T, "o", color=palette.INK, ms=2, alpha=0.5 * points, mew=0, zorder=len(regions))
    for axis, name in zip((ax.xaxis, ax.yaxis, ax.zaxis), table.columns or (), strict=False):
        axis.set_label_text(str(name), parse_math=False)
    if regions:
        legend_above(ax, label)
    return ax


def dd_plot(
    first: ArrayLike,
    second: ArrayLike,
    *,
    ax: Axes | None = None,
    depth: DepthOfPoints = "halfspace",
    names: Sequence[str] = ("first", "second"),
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
        (n, d) and (m, d).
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
    ax, top = axes_or_current(ax), 0.0
    style = Style.of(color, cmap, alpha, label)
    colours = style.colours(list(names)) if style.is_coloured else [palette.EDGE, palette.OUTLIER]
    for points, name, colour, marker in zip((first, second), names, colours, "o^", strict=True):
        x, y = (
            to_host(as_array(depth_named(depth).run(sample, points, **options), "depths")) for sample in (first, second)
        )
        size, opacity = float(np.clip(12 * len(x) ** -0.22, 1, 5)), float(np.clip(15 * len(x) ** -0.5, 0.05, 0.8))
        ax.plot(
            x,
            y,
            marker,
            color=colour,
            ms=size,
            alpha=opacity * style.alpha,
            mew=0,
            rasterized=len(x) > MOST_VECTOR_MARKS,
        )
        ax.plot([], [], marker, color=colour, ms=5, label=name)
        top = max(top, x.max(), y.max())
    ax.plot([0, top], [0, top], color="0.6", linewidth=0.8, zorder=0)
    ax.set_xlabel(f"{depth} depth in {names[0]}", parse_math=False)
    ax.set_ylabel(f"{depth} depth in {names[1]}", parse_math=False)
    ax.set_aspect("equal")
    legend_above(ax, label)
    return ax


def scale_curve(
    data: ArrayLike | scale.ScaleCurve,
    *,
    ax: Axes | None = None,
    by: GroupKeys | None = None,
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
    by, color, cmap, alpha, label
        As for `contours`.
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
    curves = given_or_computed(
        data,
        scale.ScaleCurve,
        by,
        options,
        lambda: points_by_group(data, by, lambda part: scale.scale_curve(part, **options)),
    )
    ax, style = axes_or_current(ax), Style.of(color, cmap, alpha, label)
    for curve, own in zip(curves.parts, style.for_groups(curves.groups), strict=True):
        colour = own.main(None) if own.is_coloured else None
        ax.plot(
            curve.shares, curve.volumes, marker=".", color=colour, alpha=alpha, label=own.label and as_entry(own.label)
        )
    ax.set(xlabel="share of the data, deepest first", ylabel="volume of their hull")
    return finish(ax, True, style.legend_title(curves.groups))
