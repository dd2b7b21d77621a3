"""Curves that have their own times, put on one grid."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.workspace import spans
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.pickles import Stored
from gpudepth.typing import Align, ArrayLike, Axes, Axis, CurvesStyle

_CELLS_A_BLOCK = 2**18
_MOST_POINTS_A_READING = 4  # of the grid, for each reading of the longest curve
_LEAST_LIMIT = 100
_ROUNDING = 1e-12


@summarised
@dataclass(frozen=True, eq=False)
class ResampledCurves(Stored):
    """The outcome of `resample_curves`.

    Attributes
    ----------
    values
        (n, T), or (n, T, d). NaN before a curve's first time and after its last.
    grid
        (T,): times; with `align="start"`, the time since the start; with "span", shares from 0 to 1.
    """

    values: Floats
    grid: NDArray[Any]

    def plot(self, ax: Axes | None = None, **options: Unpack[CurvesStyle]) -> Axes:
        """Draws them with `gpudepth.plot.curves`, and returns the axes."""
        return figure("curves", self.values, ax, {"grid": self.grid, "nan_policy": "omit", **options})


def resample_curves(
    times: Iterable[Axis], values: Iterable[ArrayLike], *, grid: Axis | int | None = None, align: Align = "none"
) -> ResampledCurves:
    """Interpolates each curve linearly onto one grid, and never beyond its own ends.

    Parameters
    ----------
    times
        For each curve, its numbers or dates, in any order.
    values
        For each curve, a value or a row of channels for each of its times. A reading with NaN in it is left out.
    grid
        Its points, or how many evenly spaced ones. By default they are the times themselves, if the curves share
        most of those; or else as far apart as the readings usually are.
    align
        "none" keeps the times, "start" counts them from each curve's first, and "span" stretches each curve from 0
        to 1.

    Returns
    -------
    A `ResampledCurves`. Rank its `values` with its `grid`, and `nan_policy="omit"`.

    Examples
    --------
    >>> curves = resample_curves([[0, 2], [5, 6]], [[0, 4], [1, 3]], align="start")
    >>> curves.grid, curves.values
    (array([0., 1., 2.]), array([[ 0.,  2.,  4.],
           [ 1.,  3., nan]]))
    """
    own_times = [_times(entry, f"times[{k}]") for k, entry in enumerate(times)]
    own_values = [_numbers(entry, f"values[{k}]") for k, entry in enumerate(values)]
    if len(own_times) != len(own_values) or not own_times:
        raise InputError(
            f"times and values need an entry for each curve, and have {len(own_times)} and {len(own_values)}"
        )
    filled = [k for k, entry in enumerate(own_times) if entry.size] or [0]
    kind, channels = own_times[filled[0]].dtype.kind, own_values[filled[0]].shape[1:]
    for k, (when, what) in enumerate(zip(own_times, own_values, strict=True)):
        if (
            when.ndim != 1
            or what.ndim not in (1, 2)
            or len(when) != len(what)
            or (len(when) and what.shape[1:] != channels)
        ):
            raise InputError(f"times[{k}] has shape {when.shape} and values[{k}] has {what.shape}, which do not match")
        if len(when) and when.dtype.kind != kind and {kind, when.dtype.kind} & {"M", "m"}:
            raise InputError(f"times[{k}] holds {when.dtype}, unlike times[{filled[0]}]")
    curves = np.repeat(np.arange(len(own_times)), [len(entry) for entry in own_times])
    flat = [np.concatenate([entries[k] for k in filled]) for entries in (own_times, own_values)]
    return resampled(curves, flat[0], flat[1], len(own_times), grid, align)


def _times(entry: Any, name: str) -> NDArray[Any]:
    if type(entry) is np.ndarray and entry.dtype.kind in "iufMm":
        return entry
    is_plain = isinstance(entry, Sequence) and len(entry) and isinstance(entry[0], int | float)
    dates = None if is_plain else as_times(entry, name)
    if dates is not None and hasattr(next(iter(entry), None), "calendar"):  # counted from this curve's own first date
        first = next(iter(entry))
        return np.asarray(
            dates
            + np.timedelta64(
                first - first.replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
            )
        )
    return _numbers(entry, name) if dates is None else dates


def _numbers(entry: Any, name: str) -> NDArray[Any]:
    if type(entry) is np.ndarray and entry.dtype.kind in "iuf":
        return entry
    numbers = as_array(entry, name, keep_mask=True)
    return np.ma.filled(numbers.astype(np.float64), np.nan) if np.ma.isMaskedArray(numbers) else to_host(numbers)


def resampled(
    curves: Integers,
    times: NDArray[Any],
    values: NDArray[Any],
    n: int,
    grid: Axis | int | None,
    align: str,
    name_of: Callable[[int], str] = str,
) -> ResampledCurves:
    """Of readings, each with the number of its curve."""
    one_of("align", align, get_args(Align))
    table = values.reshape(len(values), *values.shape[1:] or [1]).astype(np.float64, copy=False)
    for what, is_bad in (("time", ~np.isfinite(times)), ("value", np.isinf(table).any(axis=1))):
        if is_bad.any():
            raise InputError(f"curve {name_of(int(curves[is_bad.argmax()]))} has a {what} that is not finite")
    curves, times, table = _in_order(curves, times, table, name_of)
    starts = np.searchsorted(curves, np.arange(n + 1))
    origin = times.min() if align == "none" else times[starts[curves]]
    clock = _Clock(times.min() if align == "none" else (times[:1] - times[:1])[0])
    elapsed = (times if clock.is_plain and align == "none" else times - origin).astype(np.float64)
    if align == "span":
        lengths = elapsed[starts[curves + 1] - 1]
        elapsed, clock = elapsed / np.where(lengths > 0, lengths, 1), _Clock(np.float64(0))
    if grid is None or isinstance(grid, Integral):
        points = (
            _usual_grid(elapsed, curves, starts, align)
            if grid is None
            else _even(elapsed, whole_number("grid", grid, 2))
        )
        points = points if clock.is_plain else np.unique(np.rint(points))
        shown = clock.times_of(points)
    else:
        points = clock.elapsed_of(shown := _times(grid, "grid"))
    result = np.empty((n, len(points), table.shape[1]))
    for block in spans(n, max(1, _CELLS_A_BLOCK // len(points))):
        rows = slice(starts[block.start], starts[block.stop])
        result[block] = _interpolated(
            elapsed[rows], table[rows], starts[block.start : block.stop + 1] - rows.start, points
        )
    return ResampledCurves(result.reshape(n, len(points), *values.shape[1:]), shown)


def _in_order(
    curves: Integers, times: NDArray[Any], table: Floats, name_of: Callable[[int], str]
) -> tuple[Integers, NDArray[Any], Floats]:
    """The complete readings, by curve and then by time. Dates are in a unit that is fine enough for any grid."""
    if not (is_whole := ~np.isnan(table).any(axis=1)).any():
        raise InputError("no curve has any value")
    if not is_whole.all():
        curves, times, table = curves[is_whole], times[is_whole], table[is_whole]
    if times.dtype.kind in "Mm":
        times = times.astype(np.promote_types(times.dtype, f"{times.dtype.kind}8[s]"))
    elif times.dtype.kind == "f" or np.abs(times).max() < 2**53:
        times = times.astype(np.float64, copy=False)
    steps = np.diff(curves)
    if not ((steps > 0) | ((steps == 0) & (times[1:] > times[:-1]))).all():
        order = np.lexsort((times, curves))
        curves, times, table = curves[order], times[order], table[order]
        if (repeats := (np.diff(curves) == 0) & (times[1:] == times[:-1])).any():
            row = int(repeats.argmax())
            raise InputError(f"curve {name_of(int(curves[row]))} has two values at the time {times[row]}")
    return curves, times, table


@dataclass(frozen=True)
class _Clock:
    """Dates and long integers are counted from an origin, as float64 would round them."""

    origin: Any

    @property
    def is_plain(self) -> bool:
        return bool(self.origin.dtype.kind == "f")

    @property
    def _tick(self) -> Any:
        return np.ones((), (self.origin - self.origin).dtype)

    def times_of(self, elapsed: Floats) -> NDArray[Any]:
        return elapsed if self.is_plain else self.origin + elapsed.astype(np.int64) * self._tick

    def elapsed_of(self, grid: NDArray[Any]) -> Floats:
        kinds = {kind if kind in "Mm" else "f" for kind in (grid.dtype.kind, self.origin.dtype.kind)}
        if len(kinds) > 1:
            wanted = {"M": "dates", "m": "durations"}.get(self.origin.dtype.kind, "numbers")
            raise InputError(f"grid must hold {wanted} for these times and this align, not {grid.dtype}")
        if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all() or not (grid[1:] > grid[:-1]).all():
            raise InputError("grid must be a list of finite points that rise all the way")
        if self.is_plain:
            return grid.astype(np.float64)
        return np.asarray((grid - self.origin) / self._tick, np.float64)


def _even(elapsed: Floats, count: int) -> Floats:
    return np.unique(np.linspace(elapsed.min(), elapsed.max(), count))


def _usual_grid(elapsed: Floats, curves: Integers, starts: Integers, align: str) -> Floats:
    counts = np.diff(starts)
    if align == "span":
        return np.linspace(0, 1, max(2, int(np.median(counts[counts > 0]))))
    most, shared = _MOST_POINTS_A_READING * int(counts.max()), np.unique(elapsed)
    are_distinct = (np.diff(shared) > _ROUNDING * np.abs(shared).max()).all()
    if len(shared) <= 2 * counts.max() and are_distinct:
        return shared
    steps = np.diff(elapsed)[np.diff(curves) == 0]
    count = round(np.ptp(elapsed) / np.median(steps)) + 1 if len(steps) else len(shared)
    return _even(elapsed, max(2, min(count, max(most, _LEAST_LIMIT))))


def _interpolated(times: Floats, table: Floats, starts: Integers, points: Floats) -> Floats:
    """Of a block of curves, whose readings start at those places. A point within rounding of an end is on it."""
    n, counts = len(starts) - 1, np.diff(starts)
    if not len(times):
        return np.full((n, len(points), table.shape[1]), np.nan)
    cells = np.repeat(np.arange(n) * (len(points) + 1), counts) + np.searchsorted(points, times)
    up_to = np.bincount(cells, minlength=n * (len(points) + 1)).reshape(n, -1)[:, :-1].cumsum(axis=1)
    first, last = (ends.clip(0, len(times) - 1)[:, None] for ends in (starts[:-1], starts[1:] - 1))
    left, right = np.minimum(first + (up_to - 1).clip(0), last), np.minimum(first + up_to, last)
    gaps = times[right] - times[left]
    shares = np.divide(points - times[left], gaps, out=np.zeros(gaps.shape), where=gaps > 0)[:, :, None]
    values = table[left] + shares * (table[right] - table[left])
    slack = 4 * np.finfo(np.float64).eps * np.abs(points).max()
    values[(points < times[first] - slack) | (points > times[last] + slack) | (counts == 0)[:, None]] = np.nan
    return np.asarray(values)
