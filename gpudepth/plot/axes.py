"""What the figures have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gpudepth import palette
from gpudepth.arrays import Floats

DEPTH_COLOURS = ListedColormap(palette.shades(np.linspace(0, 1, 256)), "depth")
MOST_VECTOR_MARKS = 5000


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def new_axes() -> Axes:
    """Axes in a figure of their own, which needs no display."""
    return Figure(figsize=(7, 5.25), layout="constrained").add_subplot()


def save(ax: Axes, path: Path, kind: str) -> None:
    figure = ax.get_figure(root=True)
    assert figure is not None
    figure.savefig(path, format=kind, dpi=160)


def label_axes(ax: Axes, names: Sequence[str] | None) -> None:
    if names:  # a dollar sign in a name is not mathematics
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)


def draw_points(ax: Axes, points: Floats) -> None:
    """Smaller and fainter the more there are, so that what lies under them still shows."""
    n = max(len(points), 1)
    size, alpha = float(np.clip(9 * n**-0.22, 0.6, 4)), float(np.clip(25 * n**-0.55, 0.02, 0.8))
    ax.plot(*points.T, "o", color=palette.INK, ms=size, alpha=alpha, mew=0, rasterized=n > MOST_VECTOR_MARKS)


def draw_convex(ax: Axes, vertices: Floats, fill: Any, edge: Any, width: float, *, flat_width: float) -> None:
    """A polygon. A segment or a point has no area, so it is drawn as a thick stroke of the fill's colour."""
    if len(vertices) > 2:
        ax.fill(*vertices.T, facecolor=fill, edgecolor=edge, linewidth=width, joinstyle="round")
    elif len(vertices):
        ends: dict[str, Any] = {
            "marker": "o",
            "markersize": flat_width,
            "markeredgewidth": 0,
            "solid_capstyle": "round",
        }
        ax.plot(*vertices.T, color=fill, linewidth=flat_width, zorder=1, **ends)
