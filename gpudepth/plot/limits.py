"""Sets the limits of a figure by the rule for the view, and shows what they leave out."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from gpudepth.arrays import Floats
from gpudepth.plot.caption import avoid, say
from gpudepth.plot.lettering import legend_above
from gpudepth.regions.extent import Extent, is_in_view, left_out_text
from gpudepth.scene import palette
from gpudepth.scene.density import marks_at_edge
from gpudepth.scene.scales import NOTHING_LEFT_OUT, LeftOut

_MARKS = "marks at the edge"


@dataclass
class _Shown:
    """What the figures on one pair of axes have left out so far."""

    extent: Extent
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Some of the points, which a caption keeps clear of."""
    beyond: Floats = field(default_factory=lambda: np.empty((0, 2)))
    total: int = 0
    left_out: LeftOut = NOTHING_LEFT_OUT


_SHOWN = WeakKeyDictionary[Axes, _Shown]()


def set_view(
    ax: Axes,
    extent: Extent,
    points: Floats,
    total: int | None = None,
    things: str = "points",
    left_out: LeftOut = NOTHING_LEFT_OUT,
) -> None:
    """Of `total` rows, `points` are at least those beyond the extent. A later figure on the axes widens the view."""
    is_later = ax in _SHOWN and any(line.get_gid() == _MARKS for line in ax.lines)  # unless they were cleared
    shown = _SHOWN[ax] = _SHOWN[ax] if is_later else _Shown(extent)
    old = shown.extent
    extent = min(old[0], extent[0]), max(old[1], extent[1]), min(old[2], extent[2]), max(old[3], extent[3])
    shown.beyond = np.vstack([own[~is_in_view(own, extent)] for own in (shown.beyond, points)])
    shown.points = np.vstack([shown.points, points[:: 1 + len(points) // 2000]])
    shown.extent, shown.total = extent, shown.total + (len(points) if total is None else total)
    shown.left_out += left_out
    say(ax, "left out", str(shown.left_out))
    ax.set(xlim=extent[:2], ylim=extent[2:])
    for line in [line for line in ax.lines if line.get_gid() == _MARKS]:
        line.remove()
    say(ax, "beyond", left_out_text(len(shown.beyond), shown.total, things) if len(shown.beyond) else "")
    mark_edge(ax, shown.beyond, extent)


def mark_edge(ax: Axes, beyond: Floats, extent: Extent, size: float = 5) -> None:
    """Draws a few triangles on the edge of the view, which point to what lies beyond it."""
    places, sides = marks_at_edge(beyond, extent)
    style: dict[str, Any] = {"color": palette.PAPER, "mec": palette.MUTED, "mew": size / 6, "ms": size, "zorder": 2.4}
    for side in np.unique(sides) if len(sides) else [0]:
        x, y = places[sides == side].T
        ax.plot(x, y, "<>v^"[side], clip_on=not len(x), gid=_MARKS, **style)


def finish(ax: Axes, legend: bool, title: str | None = None) -> Axes:
    """Adds the legend, and moves the caption clear of the points."""
    if legend:
        legend_above(ax, title)
    if shown := _SHOWN.get(ax):
        avoid(ax, shown.points)
    return ax


def allow_log_scale(ax: Axes, points: Floats) -> None:
    """Lets Matplotlib find new limits for positive data whose margin reaches below 0, should the scale turn to log.

    It is told that the data reach as far as gives the present limits on a linear scale.
    """
    for k, (axis, interval) in enumerate(((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim()))):
        low, high = interval
        if len(points) and low <= 0 < points[:, k].min():
            margin = (high - low) * ax.margins()[k] / (1 + 2 * ax.margins()[k])  # type: ignore[index]
            axis.set_data_interval(low + margin, high - margin, ignore=True)
            (ax.set_autoscalex_on, ax.set_autoscaley_on)[k](True)
