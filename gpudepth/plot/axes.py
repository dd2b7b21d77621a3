"""What the figures have in common."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from gpudepth import palette
from gpudepth.arrays import Floats, Integers

DEPTH_COLOURS = ListedColormap(palette.shades(np.linspace(0, 1, 256)), "depth")
MOST_VECTOR_MARKS = 5000
MOST_NAMED_OUTLIERS = 20


def axes_or_current(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def new_axes() -> Axes:
    return new_panels(1)[0]


def new_panels(count: int) -> list[Axes]:
    """One above another, in a figure of their own, which needs no display."""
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


def draw_points(ax: Axes, points: Floats) -> None:
    """Smaller and fainter the more there are, so that what lies under them still shows."""
    n = max(len(points), 1)
    size, alpha = float(np.clip(9 * n**-0.22, 0.6, 4)), float(np.clip(25 * n**-0.55, 0.02, 0.8))
    ax.plot(*points.T, "o", color=palette.INK, ms=size, alpha=alpha, mew=0, rasterized=n > MOST_VECTOR_MARKS)


def outlier_count(count: int) -> str:
    return f"{count:,} outlier{'s' * (count != 1)}"


def draw_outliers(ax: Axes, points: Floats, rows: Integers, labels: Sequence[object] | None) -> None:
    """`labels` has a name for every row of the data."""
    if count := len(points):
        ax.plot(
            *points.T,
            "*" if count <= 200 else ".",
            color=palette.OUTLIER,
            markersize=8 if count <= 200 else 2.5,
            markeredgewidth=0,
            label=outlier_count(count),
            rasterized=count > MOST_VECTOR_MARKS,
        )
    name_points(ax, points, rows, labels)


def name_points(ax: Axes, points: Floats, rows: Integers, labels: Sequence[object] | None) -> None:
    """A name that would lie on an earlier one moves up."""
    if labels is None or len(rows) > MOST_NAMED_OUTLIERS:
        return
    ax.autoscale_view()
    names, taken = list(labels), list[tuple[float, float, float]]()
    spots = ax.transData.transform(points) * 72 / ax.figure.dpi
    for i in np.argsort(spots[:, 1]):
        name, (x, y) = str(names[rows[i]]), spots[i]
        width, lift = 4.5 * len(name) + 2, 3.0
        while any(x < left + span and left < x + width and abs(y + lift - level) < 7 for left, span, level in taken):
            lift += 2
        taken.append((x, width, y + lift))
        ax.annotate(name, points[i], (5, lift), textcoords="offset points", fontsize="x-small", parse_math=False)


def legend_above(ax: Axes) -> None:
    legend = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False, fontsize="small")
    for text in legend.get_texts():
        text.set_parse_math(False)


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
