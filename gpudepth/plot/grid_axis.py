"""The grid of curves as the axis of a figure, thinned to what a picture can show."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num

from gpudepth.arrays import Floats
from gpudepth.inputs.grids import Axis

_MOST_TICKS = 12
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


@dataclass(frozen=True)
class GridAxis:
    axis: Axis
    positions: Floats
    step: int
    """The grid points that are drawn as one."""

    @classmethod
    def of(cls, axis: Axis, most: int) -> "GridAxis":
        if axis.points.dtype.kind == "m":
            seconds = axis.points / np.timedelta64(1, "s")
            unit = next(
                (unit for unit, length in _SECONDS_IN.items() if np.abs(seconds).max() >= 3 * length), "seconds"
            )
            axis = Axis(f"{axis.name} ({unit})".strip(), seconds / _SECONDS_IN[unit])
        positions = axis.points if axis.points.dtype.kind in "iuf" else np.arange(len(axis.points))
        if axis.points.dtype.kind == "M":
            positions = date2num(axis.points)  # type: ignore[no-untyped-call]
        steps = np.diff(positions.astype(float))
        if not ((steps > 0).all() or (steps < 0).all()):  # labels, not places
            return cls.of(Axis(axis.name, axis.points.astype(str)), most)
        return cls(axis, positions.astype(float), -(-len(positions) // most))

    @property
    def starts(self) -> Any:
        return np.arange(0, len(self.positions), self.step)

    @property
    def centres(self) -> Floats:
        return np.asarray((self.positions[self.starts] + self.positions[np.append(self.starts[1:], 0) - 1]) / 2)

    def thinned(self, values: Floats, bound: np.ufunc, axis: int = -1) -> Floats:
        return np.asarray(bound.reduceat(values, self.starts, axis=axis))

    def band(self, bounds: Floats) -> tuple[Floats, Floats, Floats]:
        return self.centres, self.thinned(bounds[0], np.fmin), self.thinned(bounds[1], np.fmax)

    def lines(self, curves: Floats) -> Floats:
        """(k, points, 2). A thinned line still reaches every extreme."""
        x = self.centres
        if self.step > 1:
            ends = [self.thinned(curves, np.fmin), self.thinned(curves, np.fmax)]
            x, curves = np.repeat(x, 2), np.stack(ends, axis=2).reshape(len(curves), 2 * len(x))
        return np.stack([np.broadcast_to(x, curves.shape), curves], axis=2)

    def label(self, ax: Axes, which: str = "x") -> None:
        axis, points = ax.xaxis if which == "x" else ax.yaxis, self.axis.points
        axis.set_label_text(self.axis.name, parse_math=False)
        if points.dtype.kind == "M":
            axis.set_major_locator(locator := AutoDateLocator())  # type: ignore[no-untyped-call]
            axis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        elif points.dtype.kind not in "iuf":
            names = [str(point) for point in points]
            most = max(2, min(_MOST_TICKS, 64 // max(1, *map(len, names))))
            step = -(-len(points) // most)
            axis.set_ticks(self.positions[::step], names[::step], parse_math=False)
