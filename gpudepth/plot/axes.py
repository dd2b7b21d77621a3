"""What the figures have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpudepth.arrays import Floats, Integers
from gpudepth.plot.caption import say
from gpudepth.scene import palette
from gpudepth.scene.grid_axis import GridAxis

DEPTH_COLOURS = ListedColormap(palette.shades(np.linspace(0, 1, 256)), "depth")
MOST_VECTOR_MARKS = 5000
_MOST_NUMBERS = 64
_LETTERS_AN_INCH = 11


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


def label_grid(ax: Axes, grid: GridAxis, which: str = "x") -> None:
    """Gives the axis "x" or "y" the name and the ticks of a grid of numbers, dates or names."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    points, zone = grid.axis.points, grid.axis.zone
    axis.set_label_text(f"{grid.axis.name} ({zone})".strip() if zone else grid.axis.name, parse_math=False)
    letters = int(_LETTERS_AN_INCH * ax.bbox.width / ax.figure.dpi) if which == "x" else 200
    if points.dtype.kind == "M":
        locator = AutoDateLocator(zone, minticks=3, maxticks=max(5, min(9, letters // 7)))  # type: ignore[no-untyped-call]
        axis.set_major_locator(locator)
        axis.set_major_formatter(ConciseDateFormatter(locator, zone))  # type: ignore[no-untyped-call]
    elif named := grid.named_ticks(letters):
        axis.set_ticks(*named, parse_math=False)
    else:
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=bool((points % 1 == 0).all())))


def draw_points(
    ax: Axes, points: Floats, colour: Any = palette.INK, opacity: float = 1, most_tied: int = 0, transform: Any = None
) -> None:
    """Draws dots, which are smaller and fainter the more there are, so that what lies under them still shows.

    A mark that stands for several equal points has more area, and their number in it if that fits. Groups share one
    scale, through the `most_tied` of them all.
    """
    places, counts = tied_points(points)
    n = max(len(places), 1)
    most = max(most_tied, counts.max(initial=1))
    size = float(np.clip(9 * n**-0.22, 0.6, 4))
    alpha = opacity * float(np.clip(25 * n**-0.55, 0.02, 0.8))
    look: dict[str, Any] = {"color": colour, "alpha": alpha, "rasterized": n > MOST_VECTOR_MARKS}
    look["transform"] = transform or ax.transData
    if most == 1:
        ax.plot(*places.T, "o", ms=size, mew=0, **look)
        return
    widest = float(np.clip(170 * n**-0.5, 2 * size, 18))
    area_a_point = min(size**2, (widest**2 - size**2) / (most - 1))
    widths = np.sqrt(size**2 + (counts - 1) * area_a_point)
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


def outlier_count(count: int, drawn: int | None = None) -> str:
    text = "1 outlier" if count == 1 else f"{count:,} outliers"
    return text if drawn in (None, count) else f"{text} ({drawn} drawn)"


def draw_outliers(
    ax: Axes, points: Floats, colour: Any = palette.OUTLIER, label: str | None = None, size: float = 8, **more: Any
) -> None:
    if not (count := len(points)):
        return
    look: dict[str, Any] = {"color": colour, "mew": 0, "zorder": 2.5, "rasterized": count > MOST_VECTOR_MARKS}
    marker, size = ("*", size) if count <= 200 else (".", 2.5)
    ax.plot(*points.T, marker, ms=size, label=label or outlier_count(count), **look, **more)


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
