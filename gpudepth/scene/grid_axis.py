"""The grid of curves as the axis of a figure, thinned to what a picture can show."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.grids import Axis

_MOST_TICKS = 12
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60, "seconds": 1}


@dataclass(frozen=True)
class GridAxis:
    axis: Axis
    positions: Floats
    """Dates count in days since 1970, and names from 0."""
    step: int
    """The grid points that are drawn as one."""

    @classmethod
    def of(cls, axis: Axis, most: int) -> "GridAxis":
        axis = _typed(axis)
        if axis.points.dtype.kind == "m":
            seconds = axis.points / np.timedelta64(1, "s")
            longest = np.abs(seconds).max()
            unit = next((unit for unit, length in _SECONDS_IN.items() if longest >= 3 * length), "seconds")
            axis = Axis(f"{axis.name} ({unit})" if axis.name else unit, seconds / _SECONDS_IN[unit])
        positions = axis.points if axis.points.dtype.kind in "iuf" else np.arange(len(axis.points))
        if axis.points.dtype.kind == "M":
            positions = (axis.points.astype("M8[us]") - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        if not _is_monotonic(positions.astype(float)):  # labels, not places
            axis = Axis(axis.name, axis.points.astype(str))
            positions = np.arange(len(positions))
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

    def at_vertices(self, values: Any) -> Any:
        """Returns values along the thinned grid, with one for each vertex of a line."""
        return values if self.step == 1 else values.repeat(2, axis=-1)

    def lines(self, curves: Floats) -> Floats:
        """Returns (k, points, 2) vertices. A thinned line has two for each step, and so still reaches every extreme."""
        x = self.at_vertices(self.centres)
        if self.step > 1:
            ends = [self.thinned(curves, np.fmin), self.thinned(curves, np.fmax)]
            curves = np.stack(ends, axis=2).reshape(len(curves), len(x))
        return np.stack([np.broadcast_to(x, curves.shape), curves], axis=2)

    def named_ticks(self, letters: int) -> tuple[Floats, list[str]] | None:
        """Returns the places and the names of as many points as fit in that many letters, if the points have names."""
        if self.axis.points.dtype.kind in "iufM":
            return None
        names = [str(point) for point in self.axis.points]
        step = -(-len(names) // max(2, min(_MOST_TICKS, letters // (1 + max(map(len, names))))))
        return self.positions[::step], names[::step]


def _typed(axis: Axis) -> Axis:
    """Returns the axis with the numbers or dates that came as text or as objects converted."""
    if axis.points.dtype.kind not in "OU" or axis.holds_names:
        return axis
    with suppress(InputError):
        if (times := as_times(axis.points, "the grid")) is not None:
            return Axis(axis.name, times, axis.zone or getattr(axis.points[0], "tzinfo", None))
    with suppress(TypeError, ValueError):
        numbers = axis.points.astype(float)
        if len(numbers) > 1 and _is_monotonic(numbers):
            return Axis(axis.name, numbers)
    return axis


def _is_monotonic(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())
