"""The names of points and the legend, placed so that they cover neither each other nor the title."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.text import Annotation
from matplotlib.textpath import TextToPath
from matplotlib.transforms import ScaledTranslation

from gpudepth.arrays import Floats, Integers

_MOST_NAMED = 20
_MOST_LETTERS = 40
_GAP = 5.0  # this and the other lengths are in points
_TURNS = np.radians([30, 150, -30, -150, 90, -90, 0, 180, 60, 120, -60, -120, 15, 165, -15, -165, 75, 105, -75, -105])
_DISTANCES = _GAP + 6 * np.arange(50)
_NEAR = _GAP + 18  # as far as a name moves to keep clear of a curve
_MOST_PLACES_A_CURVE = 2000
_SPACE_FOR_LEGEND = "space for the legend"


def name_points(
    ax: Axes, points: Floats, rows: Integers, labels: Sequence[object] | None, curves: Sequence[Floats] = ()
) -> None:
    """Names the points of some rows, once the limits are set. `labels` has a name for every row of the data.

    The names keep clear of the `curves`, which are (k, 2) vertices, if there is room near their points.
    """
    if labels is None or len(rows) > _MOST_NAMED or not len(rows):
        return
    ax.autoscale_view()
    placer = next((artist for artist in ax.artists if isinstance(artist, _Placer)), None) or _Placer(ax)
    placer.curves.extend(curves)
    left, right = sorted(ax.get_xlim())
    bottom, top = sorted(ax.get_ylim())
    for row, point in zip(rows.tolist(), points.clip((left, bottom), (right, top)), strict=True):
        text = str(labels[row])
        text = text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 3] + "..."
        style: dict[str, Any] = {"fontsize": "x-small", "ha": "center", "va": "center", "parse_math": False}
        name = ax.annotate(text, point, (0, 0), textcoords="offset points", annotation_clip=False, zorder=6, **style)
        name.set_in_layout(False)
        placer.names.append(name)
    placer.place()


class _Placer(Artist):
    """Places the names anew each time that the axes are drawn, as only then is their size known."""

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self._ax = ax
        self.names: list[Annotation] = []
        self.curves: list[Floats] = []
        self.set(zorder=5, in_layout=False)
        ax.add_artist(self)

    def draw(self, renderer: RendererBase) -> None:
        leaders = LineCollection(self.place(), colors="0.5", linewidths=0.4)
        leaders.set_figure(self._ax.figure)
        leaders.draw(renderer)

    def place(self) -> list[Floats]:
        """Puts each name in the nearest free place round its point. Returns a line, in pixels, to each that is far."""
        pixel = 72 / self._ax.figure.dpi
        spots = self._ax.transData.transform([name.xy for name in self.names]) * pixel
        frame = self._ax.bbox.get_points() * pixel
        centres, halves = spots, np.full_like(spots, 3.5)  # of what is covered already
        leaders = []
        on_curves = np.empty((0, 2))
        for curve in self.curves:
            on_curves = np.vstack([on_curves, _along(self._ax.transData.transform(curve) * pixel, frame)])
        distances = np.repeat(_DISTANCES, len(_TURNS))[:, None]
        ways = np.tile(np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]), (len(_DISTANCES), 1))
        is_near = distances[:, 0] <= _NEAR
        for name, spot in zip(self.names, spots, strict=True):
            half = _size(name.get_text(), name.get_fontproperties()) / 2
            near_ends = spot + distances * ways
            places = near_ends + half * np.sign(ways.round(1))
            overlaps = (np.abs(places[:, None] - centres) < half + halves).all(axis=2).sum(axis=1)
            is_outside = ((places - half < frame[0]) | (places + half > frame[1])).any(axis=1)
            nearby = on_curves[(np.abs(on_curves - spot) < _NEAR + 2 * half).all(axis=1)]
            is_clear = is_near.copy()
            is_clear[is_near] = ~(np.abs(places[is_near, None] - nearby) < half).all(axis=2).any(axis=1)
            best = int(np.argmin(10 * is_outside + overlaps + np.where(is_clear, 0, 0.5)))
            name.xyann = tuple(places[best] - spot)
            centres, halves = np.vstack([centres, places[best]]), np.vstack([halves, half])
            if distances[best, 0] > _GAP:
                leaders.append(np.array([spot + 3 * ways[best], near_ends[best]]) / pixel)
        return leaders


def _along(vertices: Floats, frame: Floats) -> Floats:
    """Returns evenly spaced places on a line, which is first pressed into the frame."""
    vertices = vertices[np.isfinite(vertices).all(axis=1)].clip(*frame)
    if not len(vertices):
        return vertices
    lengths = np.append(0, np.hypot(*np.diff(vertices, axis=0).T).cumsum())
    steps = np.linspace(0, lengths[-1], min(1 + int(lengths[-1]), _MOST_PLACES_A_CURVE))
    return np.column_stack([np.interp(steps, lengths, coordinates) for coordinates in vertices.T])


def _size(text: str, font: FontProperties) -> Floats:
    lines = text.split("\n")
    width = max(TextToPath().get_text_width_height_descent(line, font, False)[0] for line in lines)
    return np.array([1.06 * width + 2, 1.25 * font.get_size_in_points() * len(lines)])


def legend_entries(ax: Axes) -> dict[str, Any]:
    """Returns one artist for each label on the axes."""
    listed = zip(*ax.get_legend_handles_labels(), strict=True)
    return {label.removeprefix("\N{ZERO WIDTH SPACE}"): handle for handle, label in listed}


def legend_above(ax: Axes, title: str | None = None) -> None:
    """Adds a legend with an entry for each label, in as many columns as fit. A title of the axes goes above it."""
    if not (entries := legend_entries(ax)):
        return
    if title is None and (earlier := ax.get_legend()):
        title = earlier.get_title().get_text() or None
    spacing: dict[str, Any] = {"handlelength": 1.4, "handletextpad": 0.5, "columnspacing": 1.3, "borderaxespad": 0.2}
    for columns in range(min(len(entries), 6), 0, -1):
        legend = ax.legend(
            entries.values(),
            entries,
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=columns,
            frameon=False,
            fontsize="small",
            title=title,
            title_fontsize="small",
            **spacing,
        )
        for text in (*legend.get_texts(), legend.get_title()):
            text.set_parse_math(False)
        if (box := legend.get_window_extent()).width <= 1.1 * ax.bbox.width:
            break
    if ax.name != "3d":  # Matplotlib lifts a title above inset axes, though not above a legend
        for spacer in [child for child in ax.child_axes if child.get_label() == _SPACE_FOR_LEGEND]:
            spacer.remove()
        above = ax.figure.dpi_scale_trans + ScaledTranslation(0.5, 1, ax.transAxes)  # type: ignore[arg-type]
        spacer = ax.inset_axes((0, 0, 0.01, box.height / ax.figure.dpi), transform=above, label=_SPACE_FOR_LEGEND)
        spacer.set(navigate=False, xticks=[], yticks=[])
        spacer.set_axis_off()


def as_entry(label: str) -> str:
    """Returns a label in a form that a legend shows even if it starts with an underscore."""
    return "\N{ZERO WIDTH SPACE}" + label if label.startswith("_") else label
