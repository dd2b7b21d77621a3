"""What a figure leaves out: marks on the edge of its view, and small print in a corner of its axes."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.lines import Line2D
from matplotlib.offsetbox import AnchoredText

from gpudepth.arrays import Floats
from gpudepth.plot.lettering import legend_above
from gpudepth.regions.extent import Extent, is_in_view, left_out_text
from gpudepth.scene import palette
from gpudepth.scene.density import marks_at_edge
from gpudepth.scene.scales import NOTHING_LEFT_OUT, LeftOut

_CORNERS = {"upper left": (0, 1), "lower right": (1, 0), "upper right": (1, 1), "lower left": (0, 0)}
_REACH = (0.6, 0.12)  # of a caption, in the axes' width and height
_LETTER_WIDTH = 0.56  # in the font's size
_MOST_POINTS_AVOIDED = 2000  # of one figure


class _Caption(AnchoredText):
    """The small print, and all that the figures on its axes have left out so far. Clearing the axes drops it."""

    def __init__(self, ax: Axes) -> None:
        style = {"size": "x-small", "color": "0.3", "parse_math": False}
        super().__init__("", "upper left", pad=0.15, borderpad=0.5, prop=style, zorder=1.9)
        self.patch.set(edgecolor="none", alpha=0.75)
        self.set(in_layout=False, visible=False)
        self.lines: dict[str, str] = {}
        self.extent: Extent = (np.inf, -np.inf, np.inf, -np.inf)
        self.points = np.empty((0, 2))
        """Some of the points, which it keeps clear of."""
        self.beyond = np.empty((0, 2))
        self.marks: list[Line2D] = []
        self.total = 0
        self.left_out = NOTHING_LEFT_OUT
        self._ax = ax
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        """Wraps the lines first, as only now is the width of the axes known."""
        letters = 72 * self._ax.bbox.width / self._ax.figure.dpi / (_LETTER_WIDTH * self.prop.get_size_in_points())
        self.txt.set_text("\n".join(textwrap.fill(line, max(10, int(letters))) for line in self.lines.values()))
        super().draw(renderer)


def _caption_of(ax: Axes) -> _Caption:
    return next((artist for artist in ax.artists if isinstance(artist, _Caption)), None) or _Caption(ax)


def say(ax: Axes, topic: str, text: str) -> None:
    """Adds a line to the caption, in place of any earlier one on that topic."""
    caption = _caption_of(ax)
    caption.lines = {name: line for name, line in (caption.lines | {topic: text}).items() if line}
    caption.set_visible(bool(caption.lines))
    caption.txt.set_text("\n".join(caption.lines.values()))


def set_view(
    ax: Axes, extent: Extent, points: Floats, total: int, things: str = "points", left_out: LeftOut = NOTHING_LEFT_OUT
) -> None:
    """Sets the limits, or widens those of an earlier figure, and shows what they leave out.

    Of the `total` rows, `points` are at least those beyond the extent.
    """
    caption = _caption_of(ax)
    old = caption.extent
    extent = min(old[0], extent[0]), max(old[1], extent[1]), min(old[2], extent[2]), max(old[3], extent[3])
    beyond = np.vstack([own[~is_in_view(own, extent)] for own in (caption.beyond, points)])
    caption.extent, caption.beyond = extent, beyond
    caption.points = np.vstack([caption.points, points[:: 1 + len(points) // _MOST_POINTS_AVOIDED]])
    caption.total += total
    caption.left_out += left_out
    ax.set(xlim=extent[:2], ylim=extent[2:])
    say(ax, "left out", str(caption.left_out))
    say(ax, "beyond", left_out_text(len(beyond), caption.total, things) if len(beyond) else "")
    for line in set(caption.marks).intersection(ax.lines):
        line.remove()
    caption.marks = mark_edge(ax, beyond, extent)


def mark_edge(ax: Axes, beyond: Floats, extent: Extent, size: float = 5) -> list[Line2D]:
    """Draws a few triangles on the edge of the view, which point to what lies beyond it, and returns them."""
    places, sides = marks_at_edge(beyond, extent)
    style: dict[str, Any] = {"color": palette.PAPER, "mec": palette.MUTED, "mew": size / 6, "ms": size, "zorder": 2.4}
    return [ax.plot(*places[sides == side].T, "<>v^"[side], clip_on=False, **style)[0] for side in np.unique(sides)]


def finish(ax: Axes, legend: bool = True, title: str | None = None) -> Axes:
    """Adds the legend, moves the caption to the corner that has the fewest points, and returns the axes."""
    if legend:
        legend_above(ax, title)
    caption = _caption_of(ax)
    if len(caption.points):
        places = (ax.transScale + ax.transLimits).transform(caption.points)
        covered = {name: (np.abs(places - corner) < _REACH).all(axis=1).sum() for name, corner in _CORNERS.items()}
        caption.loc = caption.codes[min(covered, key=covered.__getitem__)]
    return ax
