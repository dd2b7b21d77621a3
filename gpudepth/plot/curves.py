"""Figures of curves."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize

from gpudepth import palette
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.functional import summaries
from gpudepth.functional.envelope import GlobalEnvelope
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.ranking import Ranking
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import match_rows
from gpudepth.inputs.options import whole_number
from gpudepth.plot.axes import axes_or_current, legend_above, name_points, outlier_count
from gpudepth.plot.grid_axis import GridAxis
from gpudepth.typing import ArrayLike, BoxplotOptions, RankingOptions

_MOST_POINTS = 1000
_MOST_LINES = 300
_MOST_VERTICES = 150_000
_LINE_COLOURS = ListedColormap(palette.shades(np.linspace(0.22, 1, 256)), "depth")  # the palest would vanish


def functional_boxplot(
    curves: ArrayLike | FunctionalBoxplot,
    *,
    ax: Axes | None = None,
    channel: int = 0,
    fence: bool = False,
    legend: bool = True,
    labels: Sequence[object] | None = None,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    **options: Unpack[BoxplotOptions],
) -> Axes:
    """A functional boxplot. Of more than 300 outliers, an even choice by depth is drawn.

    Parameters
    ----------
    curves
        A `FunctionalBoxplot`, or curves.
    ax
        The axes to draw on; by default the current ones.
    channel
        Which one to draw.
    x
        It takes the place of the grid.
    names
        Of the two axes.
    fence, legend
        Whether to draw them.
    labels
        One a curve. They name the outliers if there are at most 20.
    options
        Those of `gpudepth.functional_boxplot`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(20, 30)).cumsum(axis=1)
    >>> ax = functional_boxplot(walks, ax=Figure().subplots())
    """
    box = curves if isinstance(curves, FunctionalBoxplot) else summaries.functional_boxplot(curves, **options)
    ranking = box.ranking
    ax, grid = _prepared(ax, ranking.problem, channel, x, names)

    def edges(band: Any) -> Floats:
        return to_host(as_array(band, "band")).reshape(2, -1, ranking.problem.d)[:, :, channel]

    ax.fill_between(
        *grid.band(edges(box.whiskers)), facecolor=palette.LOOP, edgecolor=palette.BAG, lw=0.8, label="whiskers"
    )
    ax.fill_between(
        *grid.band(edges(box.central)), facecolor=palette.BAG, edgecolor=palette.EDGE, lw=0.9, label="central half"
    )
    if fence:
        centres, *sides = grid.band(edges(box.fence))
        ax.plot(centres, np.transpose(sides), "--", color=palette.EDGE, linewidth=0.8, label=["fence", "_"])
    if count := len(box.outliers):
        rows = _some(ranking.order[np.isin(ranking.order, box.outliers)][::-1], grid)
        lines = _lines(ranking, rows, grid, channel)
        label = outlier_count(count) + f" ({len(rows)} drawn)" * (len(rows) < count)
        style = {"lw": 1 if count < 30 else 0.5, "alpha": float(np.clip(5 * len(rows) ** -0.5, 0.25, 1))}
        ax.add_collection(LineCollection(list(lines), colors=[palette.OUTLIER], label=label, **style))
        low, high = grid.lines(edges(box.whiskers))[:, :, 1]
        peaks = np.nan_to_num(np.maximum(lines[:, :, 1] - high, low - lines[:, :, 1]), nan=-np.inf).argmax(axis=1)
        members = ranking.problem.data.member_names
        labels = members if labels is None else match_rows(labels, members, ("labels", "curves"))
        name_points(ax, lines[np.arange(len(rows)), peaks], rows, labels)
    ax.plot(
        *_lines(ranking, np.array([box.median_row]), grid, channel)[0].T,
        color=palette.INK,
        linewidth=1.6,
        label="median",
    )
    if legend:
        legend_above(ax)
    return ax


def curves(
    curves: ArrayLike,
    *,
    ax: Axes | None = None,
    channel: int = 0,
    colorbar: bool = True,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    **options: Unpack[RankingOptions],
) -> Axes:
    """The curves coloured by depth, the deepest on top. Of more than 300, an even choice by depth is drawn, over the
    band of them all.

    Parameters
    ----------
    curves
        As for `functional_depth`.
    ax
        The axes to draw on; by default the current ones.
    channel
        Which one to draw.
    x
        It takes the place of the grid.
    names
        Of the two axes.
    colorbar
        Whether to add one.
    options
        Those of `gpudepth.deepest_curve`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(20, 30)).cumsum(axis=1)
    >>> ax = curves(walks, ax=Figure().subplots())
    """
    ranking = Ranking.of(curves, **options)
    ax, grid = _prepared(ax, ranking.problem, channel, x, names)
    rows = _some(ranking.order[::-1], grid)
    colours = ScalarMappable(Normalize(ranking.depths.min(), ranking.depths.max()), _LINE_COLOURS)
    if len(rows) < ranking.problem.n:
        bounds = ranking.envelopes([ranking.deepest(Fraction(1))])[0, :, :, channel]
        ax.fill_between(
            *grid.band(bounds), color=palette.shades(0), label=f"all {ranking.problem.n:,} curves ({len(rows)} drawn)"
        )
        legend_above(ax)
    lines, width = list(_lines(ranking, rows, grid, channel)), 1.2 if len(rows) <= 100 else 0.7
    ax.add_collection(LineCollection(lines, colors=colours.to_rgba(ranking.depths[rows]), linewidths=width))
    ax.autoscale_view()
    if colorbar:
        ax.figure.colorbar(colours, ax=ax, label=f"{ranking.depth_name} depth")
    return ax


def global_envelope(
    envelope: GlobalEnvelope,
    *,
    ax: Axes | None = None,
    channel: int = 0,
    legend: bool = True,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
) -> Axes:
    """A global envelope and the observed curve, which is marked where it is outside.

    Parameters
    ----------
    envelope
        What `gpudepth.global_envelope` gave.
    ax, channel, legend, x, names
        As for `functional_boxplot`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import gpudepth
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(40, 30)).cumsum(axis=1)
    >>> ax = global_envelope(gpudepth.global_envelope(walks), ax=Figure().subplots())
    """
    ax, grid = _prepared(ax, envelope._problem, channel, x, names)
    low, high, observed = table = envelope._curves[:, :, channel]
    least, most = table[np.isfinite(table)].min(), table[np.isfinite(table)].max()
    limits = (least - (most - least) / 20, most + (most - least) / 20) if most > least else (least - 1, most + 1)
    label = f"{100 * (1 - envelope.alpha):g}% envelope"
    ax.fill_between(
        *grid.band(table[:2].clip(*limits)), facecolor=palette.LOOP, edgecolor=palette.BAG, lw=0.8, label=label
    )
    ax.plot(*grid.lines(observed[None])[0].T, color=palette.INK, lw=1.4, label=f"observed, p = {envelope.p_value:.3g}")
    if (outside := (observed < low) | (observed > high)).any():
        ax.plot(grid.positions[outside], observed[outside], ".", color=palette.OUTLIER, label="outside")
    ax.set_ylim(*limits)
    if legend:
        legend_above(ax)
    return ax


def _prepared(
    ax: Axes | None, problem: CurveProblem, channel: int, x: Any, names: Sequence[str] | None
) -> tuple[Axes, GridAxis]:
    axis, *more = problem.axes
    if more:
        raise InputError("this figure draws curves, not surfaces; gpudepth.plot.local_outlyingness draws images")
    whole_number("channel", channel, 0, problem.d - 1)
    if x is not None and np.shape(x) != axis.points.shape:
        raise InputError(f"x must have one value for each of the {len(axis.points)} grid points")
    ax = axes_or_current(ax)
    grid = GridAxis.of(
        Axis(names[0] if names else axis.name, axis.points if x is None else np.asarray(x)), _MOST_POINTS
    )
    grid.label(ax)
    ax.set_ylabel(names[1] if names else problem.data.value_name, parse_math=False)
    ax.margins(x=0)
    return ax, grid


def _some(rows: Integers, grid: GridAxis) -> Integers:
    most = min(_MOST_LINES, _MOST_VERTICES // (len(grid.starts) * (1 if grid.step == 1 else 8)))
    return np.take(rows, np.linspace(0, len(rows) - 1, min(len(rows), max(most, 20))).round().astype(np.int64))


def _lines(ranking: Ranking, rows: Integers, grid: GridAxis, channel: int) -> Floats:
    return np.concatenate([grid.lines(ranking.curves(rows[i : i + 1])[:, :, channel]) for i in range(len(rows))])
