"""Sets the limits of a figure by the rule for the view, and shows what they leave out."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes

from gpudepth.arrays import Floats
from gpudepth.plot.lettering import legend_above
from gpudepth.regions.extent import Extent, edge_marks, is_in_view, left_out_text
from gpudepth.scene import palette
from gpudepth.scene.plane import one_for_each_cell

_MARKS = "marks at the edge"


@dataclass
class _Shown:
    """What the figures on one pair of axes have left out so far."""

    extent: Extent
    beyond: Floats = field(default_factory=lambda: np.empty((0, 2)))
    total: int = 0
    text: str = ""


_SHOWN = WeakKeyDictionary[Axes, _Shown]()


def set_view(ax: Axes, extent: Extent, points: Floats, total: int | None = None, things: str = "points") -> None:
    """Of `total` rows, `points` are at least those beyond the extent. A later figure on the axes widens the view."""
    is_later = ax in _SHOWN and any(line.get_gid() == _MARKS for line in ax.lines)  # unless they were cleared
    shown = _SHOWN[ax] = _SHOWN[ax] if is_later else _Shown(extent)
    old = shown.extent
    extent = min(old[0], extent[0]), max(old[1], extent[1]), min(old[2], extent[2]), max(old[3], extent[3])
    shown.beyond = np.vstack([own[~is_in_view(own, extent)] for own in (shown.beyond, points)])
    shown.extent, shown.total = extent, shown.total + (len(points) if total is None else total)
    shown.text = left_out_text(len(shown.beyond), shown.total, things) if len(shown.beyond) else ""
    ax.set(xlim=extent[:2], ylim=extent[2:])
    for line in [line for line in ax.lines if line.get_gid() == _MARKS]:
        line.remove()
    places, sides = edge_marks(shown.beyond, extent)
    apart = one_for_each_cell(places, extent)
    for side in np.unique(sides[apart]) if len(apart) else [0]:
        x, y = places[apart][sides[apart] == side].T
        style: dict[str, Any] = {
            "color": palette.PAPER,
            "markeredgecolor": palette.OUTLIER,
            "markersize": 6,
            "zorder": 4,
        }
        ax.plot(x, y, "<>v^"[side], clip_on=not len(x), gid=_MARKS, label=shown.text or "_", **style)


def finish(ax: Axes, legend: bool, title: str | None = None) -> Axes:
    """Adds the legend. Without one, what is left out is said above the axes."""
    if legend:
        legend_above(ax, title)
    elif ax in _SHOWN and _SHOWN[ax].text:
        ax.set_title(_SHOWN[ax].text, loc="right", fontsize="small", color=palette.OUTLIER)
    return ax
