"""Axes on which curves are drawn: one channel along the grid, or two against each other as tracks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.grids import Axis, zone_of
from gpudepth.plot.axes import axes_or_current, label_axes, label_grid
from gpudepth.plot.caption import set_view
from gpudepth.scene.curves import (
    channel_names,
    chosen_channels,
    curve_limits,
    farthest_points,
    rows_beyond,
    value_ranges,
)
from gpudepth.scene.grid_axis import GridAxis

_MOST_POINTS = 1000
_MOST_LINES = 300
_MOST_VERTICES = 150_000


class CurveAxes:
    """Labelled axes, with the channels that they show and the grid, which is thinned if it is long."""

    def __init__(
        self, ax: Axes | None, problem: CurveProblem, channel: object, x: Any, names: Sequence[str] | None
    ) -> None:
        axis, *more = problem.axes
        if more:
            raise InputError("this figure draws curves, not surfaces; gpudepth.plot.local_outlyingness draws images")
        self.channels = chosen_channels(problem, channel)
        self.are_tracks = len(self.channels) == 2
        if x is not None and self.are_tracks:
            raise InputError("x has no use with tracks, which do not show the grid")
        if x is not None and np.shape(x) != axis.points.shape:
            raise InputError(f"x must have one value for each of the {len(axis.points)} grid points")
        self.ax = axes_or_current(ax)
        titles = [channel_names(problem)[k] for k in self.channels]
        points, zone = (axis.points, axis.zone) if x is None else (np.asarray(x), zone_of(x))
        self.grid = GridAxis.of(Axis(names[0] if names else axis.name, points, zone), _MOST_POINTS)
        if self.are_tracks:
            label_axes(self.ax, names or titles)
        else:
            label_grid(self.ax, self.grid)
            self.ax.set_ylabel(names[1] if names else titles[0], parse_math=False)

    def some(self, rows: Integers, share: float = 1) -> Integers:
        """Returns an even choice of the rows, which fills that share of the room for lines."""
        cost_a_point = 1 if self.grid.step == 1 else 8  # in vertices; a thinned line zigzags between its extremes
        most = min(_MOST_LINES, _MOST_VERTICES // (len(self.grid.starts) * cost_a_point))
        count = min(len(rows), max(int(share * most), 20))
        return rows[np.linspace(0, len(rows) - 1, count).round().astype(np.int64)]

    def lines(self, problem: CurveProblem, rows: Integers) -> Floats:
        """Returns (rows, points, 2) vertices."""
        curves = (problem.some_curves(rows[i : i + 1])[:, :, self.channels] for i in range(len(rows)))
        step = self.grid.step
        return np.concatenate([own[:, ::step] if self.are_tracks else self.grid.lines(own[:, :, 0]) for own in curves])

    def draw(self, problem: CurveProblem, rows: Integers, **style: Any) -> Floats:
        lines = self.lines(problem, rows)
        self.ax.add_collection(LineCollection(list(lines), **style))
        return lines

    def band(self, bounds: Floats, **style: Any) -> None:
        """Fills between (2, T, d) bounds."""
        self.ax.fill_between(*self.grid.band(bounds[:, :, self.channels[0]]), **style)

    def set_view(self, problems: list[CurveProblem], fences: Floats | None = None) -> None:
        """Sets the limits, which fences widen somewhat. A curve that leaves them is marked where it is farthest out."""
        parts = [(problem, value_ranges(problem, self.channels)) for problem in problems]
        ranges = np.concatenate([own for _, own in parts], axis=1)
        limits = curve_limits(ranges)
        if fences is not None:
            low, high = limits[0]
            reach = high - low
            limits[0] = np.clip(np.nanmin(fences), low - reach, low), np.clip(np.nanmax(fences), high, high + reach)
        marks = [np.empty((0, 2))]
        for problem, own in parts:
            if len(far := rows_beyond(own, limits)):
                marks.append(farthest_points(self.lines(problem, far), limits))
        start, end = self.grid.positions.min(), self.grid.positions.max()
        if not self.are_tracks:
            limits = np.vstack([(start, end) if start < end else (start - 0.5, end + 0.5), limits])
        (left, right), (bottom, top) = limits
        set_view(self.ax, (left, right, bottom, top), np.vstack(marks), ranges.shape[1], "curves")
