"""The figure of what `find_outliers` found."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gpudepth.errors import InputError
from gpudepth.inputs.labels import row_labels
from gpudepth.outliers.verdicts import Outline, Verdicts
from gpudepth.plot.axes import axes_or_current, draw_outliers, draw_points, label_axes, label_grid
from gpudepth.plot.caption import finish
from gpudepth.plot.lettering import as_entry, name_points
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.scene.curves import on_host
from gpudepth.scene.grid_axis import GridAxis
from gpudepth.scene.records import checked_labels
from gpudepth.typing import Colormap, Colours

_LEAST_P_VALUE = 1e-12


def verdicts(
    found: Verdicts,
    *,
    ax: Axes | None = None,
    channel: Hashable | None = None,
    labels: Sequence[object] | None = None,
    legend: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
) -> Axes:
    """For curves, the seven oddest outliers over the band of usual values. For rows and surfaces, each item's p-value.

    Parameters
    ----------
    found
        What `gpudepth.find_outliers` gave.
    ax
        The axes to draw on; by default the current ones.
    channel
        Its name or number. By default, that of the oddest curve's first episode.
    labels
        One an item. They, or the input's own labels, name the outliers.
    legend
        Whether to draw one.
    color, cmap, alpha, label
        As for `contours`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from gpudepth import find_outliers
    >>> verdicts(find_outliers([1.0, 1.2, 0.9, 1.1, 1.3, 0.8, 1.05, 50])).get_ylabel()
    'p-value'
    """
    if not isinstance(found, Verdicts):
        raise InputError(f"this figure takes what find_outliers gives, not a {type(found).__name__}")
    ax = axes_or_current(ax)
    style = Style.of(color, cmap, alpha, label)
    names = checked_labels(labels, row_labels(found.score), len(found.score))
    if names is None:
        names = range(len(found.score))
    if found._outline is None:
        _draw_p_values(ax, found, names, style)
    else:
        _draw_curves(ax, found._outline, _channel_number(found._outline, channel), names, style)
    return finish(ax, legend)


def _draw_p_values(ax: Axes, found: Verdicts, names: Sequence[object], style: Style) -> None:
    """Draws the least p-values at the top."""
    p_values = on_host(found.p_value)
    points = np.column_stack([np.arange(len(p_values)), p_values.clip(min(_LEAST_P_VALUE, found.false_alarms / 10))])
    outliers = np.flatnonzero(p_values <= found.false_alarms)
    ax.set_yscale("log")
    draw_points(ax, points[p_values > found.false_alarms], style.main(palette.INK), style.alpha)
    draw_outliers(ax, points[outliers], label=style.label)
    cutoff = style.entry(f"{100 * found.false_alarms:g}% false alarms")
    ax.axhline(found.false_alarms, color=palette.EDGE, linestyle="--", linewidth=0.9, label=cutoff)
    ax.yaxis.set_inverted(True)
    label_axes(ax, ("item", "p-value"))
    name_points(ax, points[outliers], outliers, names)


def _channel_number(outline: Outline, channel: Hashable | None) -> int:
    if channel is None:
        return outline.oddest_channel
    if channel in outline.channels:
        return outline.channels.index(channel)
    if isinstance(channel, int) and 0 <= channel < len(outline.channels):
        return channel
    raise InputError(f"channel is {channel!r}, but the channels are {', '.join(map(repr, outline.channels))}")


def _draw_curves(ax: Axes, outline: Outline, channel: int, names: Sequence[object], style: Style) -> None:
    grid = GridAxis.of(outline.axis, len(outline.axis.points))
    low, median, high = outline.band[:, :, channel]
    band: dict[str, Any] = {"color": style.shade("0.85", 0.25), "alpha": style.alpha, "linewidth": 0}
    ax.fill_between(grid.positions, low, high, label=style.label or "usual values", **band)
    ax.plot(grid.positions, median, color=style.main(palette.INK), alpha=style.alpha, label=style.entry("median"))
    for row, curve, colour in zip(outline.rows, outline.curves, palette.group_colours(len(outline.rows)), strict=True):
        entry = style.entry(as_entry(str(names[row])))
        ax.plot(grid.positions, curve[:, channel], color=colour, linewidth=1.1, alpha=style.alpha, label=entry)
    label_grid(ax, grid)
    if len(outline.channels) > 1:
        name = outline.channels[channel]
        ax.set_ylabel(name if isinstance(name, str) else f"channel {name}", parse_math=False)
