"""Figures of outlying curves and images."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.transforms import ScaledTranslation, blended_transform_factory

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.errors import InputError
from gpudepth.functional.depths import DISTANCES
from gpudepth.functional.outliergram import parabola
from gpudepth.functional.outliers import FunctionalOutliers, functional_outliers
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.options import whole_number
from gpudepth.plot.axes import axes_or_current, draw_outliers, draw_points, label_grid
from gpudepth.plot.caption import finish
from gpudepth.plot.lettering import name_points
from gpudepth.plot.style import Style, warn_if_unused
from gpudepth.scene import palette
from gpudepth.scene.curves import on_host, score_places
from gpudepth.scene.grid_axis import GridAxis
from gpudepth.scene.records import checked_labels
from gpudepth.typing import ArrayLike, Colormap, Colours, OutlierOptions

_MOST_ROWS = 150
_MOST_COLUMNS = 700
_NAMES_AN_INCH = 8
_LEADER_POINTS = 14
_MOST_SPREAD = 30  # beyond it, an axis turns logarithmic
_CUTOFF: dict[str, Any] = {"color": palette.EDGE, "linestyle": "--", "linewidth": 0.9, "label": "cutoff"}
_AXES = {
    "auto": ("score of the level", "greatest score of the other views"),
    "magnitude-shape": ("magnitude: mean outlyingness", "shape: variance of the outlyingness"),
    "combined": ("score of the level", "greatest score of shape, spikes and roughness"),
    "outliergram": ("modified epigraph index", "modified band depth"),
    "muod": ("index of magnitude", "index of shape"),
}
_WARMTH = ListedColormap(palette.warmth(np.linspace(0, 1, 256)), "outlyingness")


def outlier_map(
    curves: ArrayLike | FunctionalOutliers,
    *,
    ax: Axes | None = None,
    labels: Sequence[object] | None = None,
    legend: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[OutlierOptions],
) -> Axes:
    """The functional outlier map, or for another method its own plot: `shape` against `magnitude`.

    Parameters
    ----------
    curves
        A `FunctionalOutliers`, or curves.
    ax
        The axes to draw on; by default the current ones.
    labels
        One a curve. They, or the rows' numbers, name up to 20 outliers.
    legend
        Whether to draw one.
    color, cmap, alpha, label
        As for `contours`.
    options
        Those of `gpudepth.functional_outliers`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(20, 30)).cumsum(axis=1)
    >>> ax = outlier_map(walks, ax=Figure().subplots())
    """
    result = _outliers_of(curves, options)
    ax = axes_or_current(ax)
    points = score_places(result)
    others = np.delete(points, result.outliers, axis=0)
    style = Style.of(color, cmap, alpha, label)
    draw_points(ax, others, style.main(palette.INK), style.alpha)
    if label is not None:
        ax.plot([], [], "o", color=style.main(palette.INK), ms=4, label=style.main_entry())
    if result.method in _AXES:
        ax.set(xlabel=_AXES[result.method][0], ylabel=_AXES[result.method][1])
        if result.method in ("auto", "combined"):
            left, bottom = np.minimum(points.min(axis=0), 0)
            ax.plot([left, result.cutoff, result.cutoff], [result.cutoff, result.cutoff, bottom], **_CUTOFF)
        elif result.method == "outliergram":
            index = np.linspace(1 / len(points), 1, 100)
            ax.plot(index, parabola(index, len(points)), color=palette.BAG, lw=0.9, label="crossing no other curve")
            ax.plot(index, (parabola(index, len(points)) - result.cutoff).clip(0), **_CUTOFF)
    else:
        ax.set(xlabel=f"mean {DISTANCES[result.method].title}", ylabel="variability")
        _draw_cutoff(ax, result.cutoff * np.median(points, axis=0))
    for k, set_scale in enumerate((ax.set_xscale, ax.set_yscale)):
        usual = np.abs(others[:, k]).max()
        if np.abs(points[:, k]).max() > _MOST_SPREAD * usual > 0:
            set_scale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
    draw_outliers(ax, points[result.outliers], style.main(palette.OUTLIER), None if label is None else "_")
    name_points(ax, points[result.outliers], result.outliers, _names(result, labels))
    return finish(ax, legend)


def _draw_cutoff(ax: Axes, reach: Floats) -> None:
    if reach.all():
        angles = np.linspace(0, np.pi / 2, 200)
        ax.plot(reach[0] * np.cos(angles), reach[1] * np.sin(angles), **_CUTOFF)
    elif reach.any():
        (ax.axvline if reach[0] else ax.axhline)(reach.max(), **_CUTOFF)


def local_outlyingness(
    curves: ArrayLike | FunctionalOutliers,
    row: int | None = None,
    *,
    ax: Axes | None = None,
    labels: Sequence[object] | None = None,
    colorbar: bool = True,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[OutlierOptions],
) -> Axes:
    """A heat map of where each curve is outlying, with the most outlying at the top.

    It shows at most 150 curves. The outliers' names are red, and grey marks what is missing or left out.

    Parameters
    ----------
    curves
        A `FunctionalOutliers`, or curves.
    row
        The one curve to show. Of surfaces or images, the most outlying is shown by default.
    ax
        The axes to draw on; by default the current ones.
    labels
        One a curve.
    colorbar
        Whether to add one.
    color, cmap, alpha
        As for `contours`.
    label
        Of the colour bar.
    options
        Those of `gpudepth.functional_outliers`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(20, 30)).cumsum(axis=1)
    >>> ax = local_outlyingness(walks, ax=Figure().subplots())
    """
    result = _outliers_of(curves, options)
    problem = result._curves.layout.blank
    axes = problem.axes
    names = _names(result, labels)
    if len(axes) > 2:
        raise InputError(f"this figure takes a grid with 1 or 2 axes, not {len(axes)}")
    rows: Integers = np.argsort(-on_host(result.scores), kind="stable")[: _MOST_ROWS if len(axes) == 1 else 1]
    rows = rows if row is None else np.array([whole_number("row", row, 0, problem.n - 1)])
    ax = axes_or_current(ax)
    values = result.local_rows(rows)
    if len(axes) == 1:
        shown = f"the {len(rows)} most outlying of {problem.n:,} curves" if len(rows) < problem.n else "curve"
        axes = [Axis(shown if row is None else "", np.array([str(names[i]) for i in rows]), holds_names=True), *axes]
    else:
        values = values.reshape(problem.sample.data.domain)
        ax.set_title(str(names[rows[0]]), parse_math=False)
    down, across = (GridAxis.of(axis, _MOST_COLUMNS) for axis in axes)
    values = down.thinned(across.thinned(values, np.fmax), np.fmax, axis=0)
    finite = values[np.isfinite(values)]
    top = max(4.0, float(np.quantile(finite, 0.999)) if finite.size else 0)
    colours = Style.of(color, cmap, alpha, label).ramp(_WARMTH).with_extremes(bad="0.85")
    cells = (_edges(across), _edges(down), values)
    mesh = ax.pcolormesh(*cells, cmap=colours, norm=Normalize(0, top), alpha=alpha, rasterized=True)
    label_grid(ax, across)
    label_grid(ax, down, "y")
    if len(problem.axes) == 1:
        _name_rows(ax, down.axis.points.tolist(), np.isin(rows, result.outliers))
    if np.array_equal(down.positions, np.arange(len(down.positions))):  # rows, which are read from the top
        ax.invert_yaxis()
    if colorbar:
        extend = "max" if (finite > top).any() else "neither"
        ax.figure.colorbar(mesh, ax=ax, label=label or "local outlyingness", extend=extend)
    elif label is not None:
        ax.set_title(label, parse_math=False)
    return ax


def _name_rows(ax: Axes, names: list[str], is_outlier: Mask) -> None:
    """Names every row if there is room. Otherwise the outliers' names fan out, and some other rows follow them."""
    count = len(names)
    rows_a_name = count / (_NAMES_AN_INCH * ax.bbox.height / ax.figure.dpi)
    heights: dict[int, float] = {}  # of the names, by row
    free = 0.0  # the height from which there is room
    for row in range(count) if rows_a_name <= 1 else np.flatnonzero(is_outlier).tolist():
        if (height := max(row, free)) <= count - 1:
            heights[row] = height
            free = height + rows_a_name
    if rows_a_name > 1:
        heights |= {row: row for row in range(math.ceil(free), count, math.ceil(2 * rows_a_name))}
    ax.set_yticks(list(heights.values()), [names[row] for row in heights], fontsize="x-small", parse_math=False)
    for row, text in zip(heights, ax.get_yticklabels(), strict=True):
        if is_outlier[row]:
            text.set_color(palette.OUTLIER)
    if any(row != height for row, height in heights.items()):
        ax.tick_params(axis="y", length=0, pad=_LEADER_POINTS + 2)
        leaders = [[(-_LEADER_POINTS / 72, height), (0, row)] for row, height in heights.items()]
        inches_from_left = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
        transform = blended_transform_factory(inches_from_left, ax.transData)
        lines = LineCollection(leaders, colors="0.3", linewidths=0.5, transform=transform, clip_on=False)
        ax.add_collection(lines, autolim=False)


def _edges(grid: GridAxis) -> Floats:
    centres = grid.centres
    if len(centres) == 1:
        return np.asarray(centres + np.array([-0.5, 0.5]))
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _outliers_of(curves: Any, options: OutlierOptions) -> FunctionalOutliers:
    if not isinstance(curves, FunctionalOutliers):
        return functional_outliers(curves, **options)
    warn_if_unused(FunctionalOutliers, options)
    return curves


def _names(result: FunctionalOutliers, labels: Sequence[object] | None) -> Sequence[object]:
    problem = result._curves.layout.blank
    names = checked_labels(labels, problem.data.member_names, problem.n)
    return range(problem.n) if names is None else list(names)
