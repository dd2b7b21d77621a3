"""Figures of curves."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, Unpack

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.functional import summaries
from gpudepth.functional.envelope import GlobalEnvelope
from gpudepth.functional.ranking import Ranking, ranked
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.labels import row_labels
from gpudepth.plot.axes import outlier_count
from gpudepth.plot.caption import finish
from gpudepth.plot.curve_axes import CurveAxes
from gpudepth.plot.fields import field_boxplot
from gpudepth.plot.lettering import name_points
from gpudepth.plot.style import Style, given_result
from gpudepth.regions.extent import with_margin
from gpudepth.scene import palette
from gpudepth.scene.curves import bounds_of, farthest_points
from gpudepth.scene.groups import curves_by_group, members_first
from gpudepth.scene.records import checked_labels
from gpudepth.typing import ArrayLike, BoxplotOptions, Channel, Colormap, Colours, FigureRankingOptions, GroupKeys

_LINE_COLOURS = ListedColormap(palette.shades(np.linspace(0.22, 1, 256)), "depth")  # the palest would vanish


def functional_boxplot(
    curves: ArrayLike | FunctionalBoxplot,
    *,
    ax: Axes | None = None,
    channel: Channel = 0,
    layer: int | None = None,
    transform: Any = None,
    fence: bool = False,
    legend: bool = True,
    labels: Sequence[object] | None = None,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    by: GroupKeys | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
    **options: Unpack[BoxplotOptions],
) -> Axes:
    """A functional boxplot. Of more than 300 outliers, an even choice by depth is drawn.

    Of fields it is a map: the median's isolines, over the width of the central band.

    Parameters
    ----------
    curves
        A `FunctionalBoxplot`, or curves.
    ax
        The axes to draw on; by default the current ones.
    channel
        Which one to draw, by its number or its name. Two are drawn against each other, as tracks.
    x
        It takes the place of the grid.
    names
        Of the two axes.
    layer, transform
        For fields, as for `contour_boxplot`. The first layer is the default.
    fence, legend
        Whether to draw them.
    labels
        One a curve. They name the outliers if there are at most 20.
    by, color, cmap, alpha, label, fill
        As for `contours`.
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
    style = Style.of(color, cmap, alpha, label, fill)
    boxes = given_result(curves, FunctionalBoxplot, options, by)
    if boxes is None:
        boxes = curves_by_group(curves, by, summaries.functional_boxplot, options)
    rankings = [box.ranking for box in boxes.parts]
    if len(rankings[0].problem.axes) > 1:
        if boxes.groups is not None or fence or x is not None:
            raise InputError("by, fence and x have no use with fields, which are drawn as one map")
        return finish(field_boxplot(boxes.parts[0], ax, style, channel, layer, transform, labels, names), legend)
    if layer is not None or transform is not None:
        raise InputError("layer and transform are for fields, and these are curves")
    frame = CurveAxes(ax, rankings[0].problem, channel, x, names)
    if frame.are_tracks and fence:
        raise InputError("fence has no use with tracks; draw one channel")
    is_one = boxes.groups is None
    opacity = 1 if is_one else 0.5
    fences: list[Floats] = []
    rows: list[Integers] = []  # of the outliers that are drawn, as are the lines and the peaks
    lines: list[Floats] = []
    peaks: list[Floats] = []
    for number, own in enumerate(style.for_groups(boxes.groups)):
        box, ranking = boxes.parts[number], rankings[number]
        if frame.are_tracks:
            _draw_tracks(frame, box, ranking, own, opacity)
        else:
            frame.band(bounds_of(box, box.whiskers), lw=0.8, label=own.entry("whiskers"), **own.outer_area(opacity))
            entry = own.main_entry("central half")
            frame.band(bounds_of(box, box.central), lw=0.9, label=entry, zorder=1.1, **own.inner_area(opacity))
        if fence:
            centres, *sides = frame.grid.band(bounds_of(box, box.fence)[:, :, frame.channels[0]])
            colour = own.shade(palette.EDGE, 1.25)
            frame.ax.plot(centres, np.transpose(sides), "--", color=colour, lw=0.8, label=[own.entry("fence"), "_"])
            fences += sides
        if len(box.outliers):
            drawn, vertices, places = _draw_outliers(frame, box, ranking, own, 1 / len(boxes.parts))
            rows.append(boxes.rows(number, drawn))
            lines.extend(vertices)
            peaks.append(places)
        [median] = frame.lines(ranking.problem, np.array([box.median_row]))
        frame.ax.plot(*median.T, color=own.shade(palette.INK, 1.4), lw=1.6, zorder=3, label=own.entry("median"))
    problems = [ranking.problem for ranking in rankings]
    frame.set_view(problems, np.array(fences) if fence else None)
    if peaks:
        members = problems[0].data.member_names if is_one else row_labels(members_first(curves, options.get("dim")))
        members = checked_labels(labels, members, sum(problem.n for problem in problems))
        name_points(frame.ax, np.vstack(peaks), np.concatenate(rows), members, lines)
        if not is_one:
            count = sum(len(box.outliers) for box in boxes.parts)
            frame.ax.plot([], [], "--", color=palette.INK, lw=1, label=outlier_count(count))
    return finish(frame.ax, legend, style.legend_title(boxes.groups))


def _draw_tracks(frame: CurveAxes, box: FunctionalBoxplot, ranking: Ranking, style: Style, opacity: float) -> None:
    """Draws the deepest half and the other usual curves in two shades, as tracks have no band."""
    central = np.setdiff1d(ranking.deepest(Fraction(1, 2)), box.outliers)
    others = np.setdiff1d(ranking.all_but(box.outliers), central)
    for rows, colour, label in (
        (others, style.shade(palette.tint(palette.BAG, 0.45), 0.3), style.entry("other curves")),
        (central, style.shade(palette.BAG, 0.8), style.main_entry("central half")),
    ):
        if len(rows):
            drawn = frame.some(rows, opacity / 2)
            if len(drawn) < len(rows) and style.label is None:
                label += f" ({len(drawn)} drawn)"
            frame.draw(ranking.problem, drawn, colors=[colour], lw=0.9, alpha=style.alpha, label=label)


def _draw_outliers(
    frame: CurveAxes, box: FunctionalBoxplot, ranking: Ranking, style: Style, share: float
) -> tuple[Integers, Floats, Floats]:
    """Draws some outliers. Returns their rows, their vertices, and where each is farthest from the other curves."""
    count = len(box.outliers)
    colour = style.shade(palette.OUTLIER, 1)
    rows = frame.some(ranking.order[np.isin(ranking.order, box.outliers)][::-1], share)
    lines = frame.draw(
        ranking.problem,
        rows,
        colors=[colour],
        linestyles="dashed" if style.is_coloured else "solid",
        label=style.entry(outlier_count(count, len(rows))),
        lw=1 if count < 30 else 0.5,
        alpha=style.alpha * float(np.clip(5 * len(rows) ** -0.5, 0.25, 1)),
    )
    bounds = bounds_of(box, box.whiskers)[:, :, frame.channels]
    if frame.are_tracks:
        limits = with_margin(np.nanmin(bounds[0], axis=0), np.nanmax(bounds[1], axis=0))
        return rows, lines, farthest_points(lines, limits)
    low, high = frame.grid.lines(bounds[:, :, 0])[:, :, 1]
    excess = np.nan_to_num(np.maximum(lines[:, :, 1] - high, low - lines[:, :, 1]), nan=-np.inf)
    peaks = lines[np.arange(len(rows)), excess.argmax(axis=1)]
    if len(crossings := peaks[excess.max(axis=1) > 0]):
        x, y = crossings.T
        entry = style.entry("farthest out")
        frame.ax.scatter(x, y, 14, color=[colour], edgecolors="white", linewidths=0.5, zorder=2.5, label=entry)
    return rows, lines, peaks


def curves(
    curves: ArrayLike,
    *,
    ax: Axes | None = None,
    channel: Channel = 0,
    colorbar: bool = True,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    by: GroupKeys | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    **options: Unpack[FigureRankingOptions],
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
        Which one to draw, by its number or its name. Two are drawn against each other, as tracks.
    x
        It takes the place of the grid.
    names
        Of the two axes.
    colorbar
        Whether to add one.
    by, color, cmap, alpha, label
        As for `contours`.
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
    style = Style.of(color, cmap, alpha, label)
    rankings = curves_by_group(curves, by, _ranking, options)
    frame = CurveAxes(ax, rankings.parts[0].problem, channel, x, names)
    for ranking, own in zip(rankings.parts, style.for_groups(rankings.groups), strict=True):
        problem = ranking.problem
        ramp = own.ramp(_LINE_COLOURS)
        rows = frame.some(ranking.order[::-1], 1 / len(rankings.parts))
        colours = ScalarMappable(Normalize(*ranking.depths[ranking.order[[-1, 0]]]), ramp)
        if len(rows) < problem.n and rankings.groups is None:
            entry = f"all {problem.n:,} curves ({len(rows)} drawn)"
            if frame.are_tracks:
                frame.ax.plot([], [], color=ramp(0.5), label=entry)
            else:
                frame.band(ranking.envelopes([ranking.order])[0], color=own.shade(palette.shades(0), 0.06), label=entry)
        shades = colours.to_rgba(ranking.depths[rows], own.alpha)
        frame.draw(problem, rows, colors=shades, linewidths=1.2 if len(rows) <= 100 else 0.7)
        if own.label is not None:
            frame.ax.plot([], [], color=ramp(1.0), label=own.main_entry())
    frame.set_view([ranking.problem for ranking in rankings.parts])
    if colorbar and rankings.groups is None:
        frame.ax.figure.colorbar(colours, ax=frame.ax, label=f"{ranking.depth_name} depth")
    return finish(frame.ax, True, style.legend_title(rankings.groups))


def _ranking(curves: ArrayLike, **options: Any) -> Ranking:
    with ranked(curves, options) as ranking:
        return ranking


def global_envelope(
    envelope: GlobalEnvelope,
    *,
    ax: Axes | None = None,
    channel: Channel = 0,
    legend: bool = True,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
) -> Axes:
    """A global envelope and the observed curve, which is marked where it is outside.

    Parameters
    ----------
    envelope
        What `gpudepth.global_envelope` gave.
    ax, channel, legend, x, names
        As for `functional_boxplot`.
    color, cmap, alpha, label, fill
        As for `contours`.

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
    style = Style.of(color, cmap, alpha, label, fill)
    frame = CurveAxes(ax, envelope._layout.blank, channel, x, names)
    if frame.are_tracks:
        raise InputError("an envelope is drawn one channel at a time")
    ax, grid = frame.ax, frame.grid
    low, high, observed = table = envelope._curves[:, :, frame.channels[0]]
    least, most = table[np.isfinite(table)].min(), table[np.isfinite(table)].max()
    limits = (least - (most - least) / 20, most + (most - least) / 20) if most > least else (least - 1, most + 1)
    entry = style.main_entry(f"{100 * (1 - envelope.alpha):g}% envelope")
    ax.fill_between(*grid.band(table[:2].clip(*limits)), lw=0.8, label=entry, **style.outer_area())
    colour = style.shade(palette.INK, 1.4)
    ax.plot(*grid.lines(observed[None])[0].T, color=colour, lw=1.4, label=f"observed, p = {envelope.p_value:.3g}")
    ax.margins(x=0)
    if (outside := (observed < low) | (observed > high)).any():
        ax.plot(grid.positions[outside], observed[outside], ".", color=palette.OUTLIER, label="outside")
    ax.set_ylim(*limits)
    return finish(ax, legend)
