"""The functional boxplot of fields, as a map."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from gpudepth.errors import InputError
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.channels import channel_units
from gpudepth.inputs.statement import units_of
from gpudepth.plot.axes import outlier_count
from gpudepth.plot.lettering import as_entry, legend_above
from gpudepth.plot.map_axes import MapAxes, plane_of
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.scene.curves import bounds_of, channel_names, chosen_channels
from gpudepth.scene.points import checked_labels

_SPREAD_COLOURS = ListedColormap(
    palette.shades(np.linspace(0, 0.85, 256)), "spread"
)  # the darkest would hide the lines
_MOST_LEVELS = 9
_MOST_NAMED = 5


def field_boxplot(
    box: FunctionalBoxplot,
    ax: Axes | None,
    style: Style,
    *,
    channel: object,
    layer: int | None,
    transform: Any,
    labels: Sequence[object] | None,
    names: Sequence[str] | None,
    legend: bool,
) -> Axes:
    """Draws the median's isolines over the width of the central band. The legend names the median and the outliers."""
    layout = box._curves.layout
    problem, domain = layout.blank, layout.shape[1:-1]
    plane, (shown, *more) = plane_of(domain, layer), chosen_channels(problem, channel)
    if more:
        raise InputError("fields are drawn one channel at a time")
    frame, name = MapAxes(ax, layout, transform), channel_names(problem)[shown]
    low, high = bounds_of(box, box.central)[:, :, shown].reshape(2, *domain)
    spread, median = (high - low)[plane], box.ranking.median()[:, shown].reshape(domain)[plane]
    if np.isnan(median).all():
        raise InputError("the median has no value in this layer")
    widths = MaxNLocator(_MOST_LEVELS).tick_values(0, np.nanmax(spread) or 1)
    shades = (frame.areas if style.fill else frame.lines)(
        spread, widths, cmap=style.ramp(_SPREAD_COLOURS), alpha=style.alpha
    )
    units = channel_units(problem.data.original).get(name) or units_of(problem.data.original)
    title = "width of the central band" + (f"\nof {name}" if name else "") + (f" ({units})" if units else "")
    frame.ax.figure.colorbar(shades, ax=frame.ax).set_label(title, parse_math=False)
    least, most = np.nanmin(median), np.nanmax(median)
    if levels := [own for own in MaxNLocator(_MOST_LEVELS).tick_values(least, most) if least < own < most]:
        frame.lines(median, levels, colors=[palette.INK], linewidths=0.8).clabel(fontsize="x-small", inline=False)
    frame.label(names)
    given = checked_labels(labels, problem.data.member_names, problem.n)
    members = range(problem.n) if given is None else given
    entry = f"median (member {members[box.median_row]})" if style.label is None else as_entry(style.label)
    frame.ax.plot([], [], color=palette.INK, linewidth=0.8, label=entry)
    if count := len(box.outliers):
        named = f" ({', '.join(str(members[row]) for row in box.outliers.tolist())})" if count <= _MOST_NAMED else ""
        frame.ax.plot([], [], linestyle="none", label=style.entry(outlier_count(count) + named))
    if legend:
        legend_above(frame.ax)
    return frame.ax
