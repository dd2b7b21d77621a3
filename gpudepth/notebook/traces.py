"""The parts of a plotly figure, as plain dictionaries."""

from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpudepth.arrays import Floats
from gpudepth.regions.extent import Extent, edge_marks
from gpudepth.scene import palette
from gpudepth.scene.groups import Groups
from gpudepth.scene.plane import one_for_each_cell

Json = dict[str, Any]

_MOST_LETTERS = 80
CONFIG = {
    "displaylogo": False,
    "scrollZoom": True,
    "displayModeBar": True,
    "responsive": True,
    "modeBarButtons": [
        ["zoom2d", "pan2d", "lasso2d", "select2d"],
        ["zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"],
    ],
    "doubleClick": "reset",
}


def plain(text: object) -> str:
    """plotly would read tags as HTML, and what stands between dollar signs as mathematics."""
    return escape(shortened(text), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def shortened(text: object) -> str:
    whole = str(text)
    return whole if len(whole) <= _MOST_LETTERS else whole[: _MOST_LETTERS - 3] + "..."


def css(colour: ArrayLike, alpha: float = 1) -> str:
    red, green, blue = np.rint(255 * np.asarray(colour)).astype(int).tolist()
    return f"rgba({red},{green},{blue},{alpha:.3g})"


def colour_scale(colours: Floats) -> list[tuple[float, str]]:
    return [(k / (len(colours) - 1), css(colour)) for k, colour in enumerate(colours)]


def colours_of(groups: Groups | None, usual: ArrayLike) -> Floats:
    return np.array([usual]) if groups is None else palette.group_colours(len(groups.names))


def scatter(points: Floats, mode: str, **more: Any) -> Json:
    """It has no entry in the legend unless it has a name, and pointing at it shows nothing unless that is asked for."""
    x, y = np.ascontiguousarray(np.reshape(points, (-1, 2)).T)
    return {"type": "scatter", "x": x, "y": y, "mode": mode, "showlegend": "name" in more, "hoverinfo": "skip", **more}


def polygon(vertices: Floats, fill: str, edge: str, width: float = 0.8, **more: Any) -> Json:
    """A segment or a point has no area, so it is drawn as a thick stroke."""
    if len(vertices) > 2:
        closed = np.vstack([vertices, vertices[:1]])
        return scatter(closed, "lines", fill="toself", fillcolor=fill, line={"color": edge, "width": width}, **more)
    return scatter(vertices, "lines+markers", line={"color": edge, "width": 8}, marker={"size": 8}, **more)


def entry(name: str, colour: str, symbol: str = "square") -> Json:
    """For the legend alone."""
    return scatter(np.full(2, np.nan), "markers", name=name, marker={"color": colour, "symbol": symbol, "size": 10})


def marks_at_edge(beyond: Floats, extent: Extent) -> Json:
    places, sides = edge_marks(beyond, extent)
    apart = one_for_each_cell(places, extent)
    symbols = np.array(["triangle-left", "triangle-right", "triangle-down", "triangle-up"])[sides[apart]].tolist()
    marker = {"symbol": symbols, "size": 9, "color": "white", "line": {"color": css(palette.OUTLIER), "width": 1.2}}
    return scatter(places[apart], "markers", marker=marker, cliponaxis=False, meta="edge")


def axis(title: str, limits: ArrayLike | None = None, **more: Any) -> Json:
    ranged = {} if limits is None else {"range": np.asarray(limits).tolist(), "autorange": False}
    frame = {"showline": True, "mirror": True, "linecolor": css(palette.INK), "ticks": "outside", "automargin": True}
    bare = {"showgrid": False, "zeroline": False, "exponentformat": "e", "type": "linear"}
    return {"title": {"text": plain(title), "standoff": 8}, **frame, **bare, **ranged, **more}


def layout(**more: Any) -> Json:
    return {
        "template": "none",
        "height": 580,
        "autosize": True,
        "margin": {"l": 60, "r": 20, "t": 60, "b": 50},
        "font": {"family": "system-ui, sans-serif", "size": 13, "color": css(palette.INK)},
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.005,
            "yanchor": "bottom",
            "itemclick": False,
            "itemdoubleclick": False,
        },
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "namelength": -1, "font": {"color": css(palette.INK)}},
        **more,
    }
