"""Small print in a corner of the axes, for what the reader must know and the legend has no symbol for."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.offsetbox import AnchoredText

from gpudepth.arrays import Floats

_CORNERS = {"upper left": (0, 1), "lower right": (1, 0), "upper right": (1, 1), "lower left": (0, 0)}
_REACH = (0.6, 0.12)  # of a caption, in the axes' width and height
_LETTER_WIDTH = 0.56  # in the font's size
_MOST_POINTS_AVOIDED = 5000


class _Caption(AnchoredText):
    def __init__(self, ax: Axes) -> None:
        style = {"size": "x-small", "color": "0.3", "parse_math": False}
        super().__init__("", "upper left", pad=0.15, borderpad=0.5, prop=style, zorder=1.9)
        self.patch.set(edgecolor="none", alpha=0.75)
        self.set_in_layout(False)
        self.lines: dict[str, str] = {}
        self._ax = ax
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        """Wraps the lines first, as only now is the width of the axes known."""
        letters = 72 * self._ax.bbox.width / self._ax.figure.dpi / (_LETTER_WIDTH * self.prop.get_size_in_points())
        self.txt.set_text("\n".join(textwrap.fill(line, max(10, int(letters))) for line in self.lines.values()))
        super().draw(renderer)


def say(ax: Axes, topic: str, text: str) -> None:
    """Adds a line to the caption, in place of any earlier one on that topic."""
    if caption := _caption_of(ax) or (text and _Caption(ax)):
        caption.lines = {name: line for name, line in (caption.lines | {topic: text}).items() if line}
        caption.set_visible(bool(caption.lines))
        caption.txt.set_text("\n".join(caption.lines.values()))


def avoid(ax: Axes, points: Floats) -> None:
    """Moves any caption to the corner that has the fewest of these points."""
    if caption := _caption_of(ax):
        places = (ax.transScale + ax.transLimits).transform(points[:: 1 + len(points) // _MOST_POINTS_AVOIDED])
        covered = {name: (np.abs(places - corner) < _REACH).all(axis=1).sum() for name, corner in _CORNERS.items()}
        caption.loc = caption.codes[min(covered, key=covered.__getitem__)]


def _caption_of(ax: Axes) -> _Caption | None:
    return next((artist for artist in ax.artists if isinstance(artist, _Caption)), None)
