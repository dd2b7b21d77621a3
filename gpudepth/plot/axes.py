"""What the figures have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpudepth.arrays import Floats, Integers
from gpudepth.plot.caption import say
from gpudepth.scene import palette

DEPTH_COLOURS = ListedColormap(palette.shades(np.linspace(0, 1, 256)), "depth")
MOST_VECTOR_MARKS = 5000
_MOST_NUMBERS = 64


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def new_axes() -> Axes:
    return new_panels(1)[0]


def new_panels(count: int) -> list[Axes]:
    """Returns axes one above another, in a figure of their own, which needs no display."""
    figure = Figure(figsize=(7, max(5.25, 2.8 * count)), layout="constrained")
    return list(figure.subplots(count, squeeze=False)[:, 0])


def save(ax: Axes, path: Path, kind: str) -> None:
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(path, format=kind, dpi=160)


def label_axes(ax: Axes, names: Sequence[str] | None) -> None:
    if names:  # a dollar sign in a name is not mathematics
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)


def draw_points(
    ax: Axes, points: Floats, colour: Any = palette.INK, opacity: float = 1, most_tied: int = 0, transform: Any = None
) -> None:
    """Draws dots, which are smaller and fainter the more there are, so that what lies under them still shows.

    A mark that stands for several equal points has more area, and their number in it if that fits. Groups share one
    scale, through the `most_tied` of them all.
    """
    places, counts = tied_points(points)
    n, most = max(len(places), 1), max(most_tied, counts.max(initial=1))
    size, alpha = float(np.clip(9 * n**-0.22, 0.6, 4)), opacity * float(np.clip(25 * n**-0.55, 0.02, 0.8))
    look: dict[str, Any] = {"color": colour, "alpha": alpha, "rasterized": n > MOST_VECTOR_MARKS}
    look["transform"] = transform or ax.transData
    if most == 1:
        ax.plot(*places.T, "o", ms=size, mew=0, **look)
        return
    widest = float(np.clip(170 * n**-0.5, 2 * size, 18))

    def width(count: Any) -> Any:
        return np.sqrt(size**2 + (count - 1) * min(size**2, (widest**2 - size**2) / (most - 1)))

    widths = width(counts)
    x, y = places.T
    ax.scatter(x, y, widths**2, lw=0, zorder=2, **look)
    fits = widths >= 4.5 + 3 * np.floor(np.log10(counts) + 1)
    is_numbered = (counts > 1) & (fits | (n <= _MOST_NUMBERS and most > 5))
    for k in np.flatnonzero(is_numbered)[: 4 * _MOST_NUMBERS]:
        shift, ink, side = (0, "white", "center") if fits[k] else (widths[k] / 2 + 1, palette.INK, "left")
        style: dict[str, Any] = {"color": ink, "size": 5.5, "ha": side, "va": "center_baseline", "in_layout": False}
        ax.annotate(str(counts[k]), (x[k], y[k]), (shift, 0), transform or "data", "offset points", **style)
    if (counts[~is_numbered] > 4).any():
        say(ax, "ties", f"larger marks: up to {most:,} equal points")


def tied_points(points: Floats) -> tuple[Floats, Integers]:
    """Returns the distinct points, and the number of each."""
    pairs, counts = np.unique(np.ascontiguousarray(points, float).view(complex), return_counts=True)
    return (points, counts) if len(pairs) == len(points) else (np.column_stack([pairs.real, pairs.imag]), counts)


def outlier_count(count: int) -> str:
    return "1 outlier" if count == 1 else f"{count:,} outliers"


def draw_outliers(
    ax: Axes, points: Floats, colour: Any = palette.OUTLIER, label: str | None = None, size: float = 8, **more: Any
) -> list[Line2D]:
    if not (count := len(points)):
        return []
    look: dict[str, Any] = {"color": colour, "mew": 0, "zorder": 2.5, "rasterized": count > MOST_VECTOR_MARKS}
    marker, size = ("*", size) if count <= 200 else (".", 2.5)
    return ax.plot(*points.T, marker, ms=size, label=label or outlier_count(count), **look, **more)


def draw_convex(
    ax: Axes, vertices: Floats, area: dict[str, Any], width: float, *, flat_width: float, **more: Any
) -> None:
    """Draws a polygon. A segment or a point has no area, so it is drawn as a thick stroke of the fill's colour."""
    if len(vertices) > 2:
        ax.fill(*vertices.T, linewidth=width, joinstyle="round", **area, **more)
    elif len(vertices):
        colour, thickness = (area["edgecolor"], 3) if area["facecolor"] == "none" else (area["facecolor"], flat_width)
        ends: dict[str, Any] = {"marker": "o", "ms": thickness, "mew": 0, "solid_capstyle": "round"}
        ax.plot(*vertices.T, color=colour, linewidth=thickness, zorder=1, **ends, **more)
