"""Curves that have their own times, put on one grid."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Unpack, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, device_of, to_device, to_host
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.labels import column_names, match_columns
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.inputs.statement import Statement, units_of
from gpudepth.inputs.units import check_same_units
from gpudepth.inputs.unwrapping import angles_of_curves, turned
from gpudepth.pickles import Stored
from gpudepth.series.interpolation import Channel, curves_of
from gpudepth.series.usual_grid import even_grid, most_points, usual_grid
from gpudepth.typing import Align, ArrayLike, Axes, Axis, CurvesStyle

_STRAY_GAP = 50  # times the usual span of a curve


@summarised
@dataclass(frozen=True, eq=False)
class ResampledCurves(Stored):
    """The outcome of `resample_curves`.

    Attributes
    ----------
    values
        (n, T), or (n, T, d). NaN before a channel's first reading, after its last, and in an outage.
    grid
        (T,): times; with `align="start"`, the time since the start; with "span", shares from 0 to 1.
    dropped
        How many readings had no part in any value, as the grid is too coarse there or does not reach them.
    interpolated
        How many values were made up, between two readings.
    """

    values: Array
    grid: NDArray[Any]
    dropped: int | None = None
    interpolated: int | None = None

    def plot(self, ax: Axes | None = None, **options: Unpack[CurvesStyle]) -> Axes:
        """Draws them with `gpudepth.plot.curves`, and returns the axes."""
        return figure("curves", self.values, ax, {"grid": self.grid, "nan_policy": "omit", **options})


def resample_curves(
    times: Iterable[Axis], values: Iterable[ArrayLike], *, grid: Axis | int | None = None, align: Align = "none"
) -> ResampledCurves:
    """Interpolates each channel of each curve linearly onto one grid, never beyond its ends or over an outage.

    An outage is a gap over 3.5 times as long as those around it and as most of the curve's; more, if times are erratic.

    Parameters
    ----------
    times
        For each curve, its numbers or dates, in any order.
    values
        For each curve, a value or a row of channels for each of its times. NaN is left out. Named channels are
        matched by name.
    grid
        Its points, or how many evenly spaced ones. By default they are the times themselves, if the curves share
        most of those; or else as far apart as the readings usually are, with further points where those crowd
        together and at peaks that would be cut off.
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
    given = list(values)
    stated = Statement.of(given).of_one_item()
    channel_names = next((column_names(entry) for entry in given if getattr(entry, "ndim", 2) == 2), None)
    arrays = [_readings(entry, k, stated.units, channel_names) for k, entry in enumerate(given)]
    if len(own_times) != len(arrays) or not own_times:
        raise InputError(f"times and values need an entry for each curve, and have {len(own_times)} and {len(arrays)}")
    filled = [k for k, entry in enumerate(own_times) if entry.size] or [0]
    kind, channels = own_times[filled[0]].dtype.kind, arrays[filled[0]].shape[1:]
    for k, (when, what) in enumerate(zip(own_times, arrays, strict=True)):
        is_a_row_a_time = what.ndim in (1, 2) and when.shape == what.shape[:1]
        if not is_a_row_a_time or (len(when) and what.shape[1:] != channels):
            raise InputError(f"times[{k}] has shape {when.shape} and values[{k}] has {what.shape}, which do not match")
        if len(when) and when.dtype.kind != kind and {kind, when.dtype.kind} & {"M", "m"}:
            raise InputError(f"times[{k}] holds {when.dtype}, unlike times[{filled[0]}]")
    starts = np.array([0, *map(len, own_times)]).cumsum()
    all_times = np.concatenate([own_times[k] for k in filled])
    all_values = np.concatenate([to_host(arrays[k]) for k in filled])
    readings = all_values if channels else all_values[:, None]
    readings = turned(readings, angles_of_curves(readings, stated, bool(channels))).reshape(all_values.shape)
    found = _resampled(starts, all_times, readings, grid, align, str)
    return replace(found, values=to_device(found.values, device_of(arrays[filled[0]])))


def _readings(entry: Any, number: int, units: str | None, channel_names: tuple[Hashable, ...] | None) -> Array:
    """Returns the values of the curve of that number, with its channels in that order. Other units are refused."""
    if type(entry) is np.ndarray and entry.dtype.kind in "iuf":
        return entry
    name = f"values[{number}]"
    check_same_units(units_of(entry), units, (name, "an earlier curve"))
    return _numbers(match_columns(entry, channel_names, (name, "the first curve")), name)


def _times(entry: Any, name: str) -> NDArray[Any]:
    """Returns one curve's times, or a grid, as an array of numbers, dates or durations."""
    if type(entry) is np.ndarray and entry.dtype.kind in "iufMm":
        return entry
    is_plain = isinstance(entry, Sequence) and len(entry) and isinstance(entry[0], int | float)
    dates = None if is_plain else as_times(entry, name)
    if dates is None:
        return to_host(_numbers(entry, name))
    first: Any = next(iter(entry), None)
    if hasattr(first, "calendar"):  # a model's dates were counted from this curve's first, and need a common origin
        origin = first.replace(year=2000, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return np.asarray(dates + np.timedelta64(first - origin))
    return dates


def _numbers(entry: Any, name: str) -> Array:
    """Returns an array of numbers, with NaN for a masked value."""
    numbers = as_array(entry, name, keep_mask=True)
    return np.ma.filled(numbers.astype(np.float64), np.nan) if np.ma.isMaskedArray(numbers) else numbers


def resampled(
    curves: Integers,
    times: NDArray[Any],
    values: NDArray[Any],
    n: int,
    grid: Axis | int | None,
    align: str,
    name_of: Callable[[int], str] = str,
) -> ResampledCurves:
    """Returns n curves on one grid, from readings that each have the number of a curve, a time and its values."""
    if (curves[1:] < curves[:-1]).any():
        order = np.argsort(curves, kind="stable")
        curves, times, values = curves[order], times[order], values[order]
    return _resampled(curves.searchsorted(np.arange(n + 1)), times, values, grid, align, name_of)


def _resampled(
    starts: Integers,
    times: NDArray[Any],
    values: NDArray[Any],
    grid: Axis | int | None,
    align: str,
    name_of: Callable[[int], str],
) -> ResampledCurves:
    """Returns the curves on one grid, from readings that come curve by curve, each from its place in `starts`."""
    one_of("align", align, get_args(Align))

    def name_at(row: int) -> str:
        return name_of(int(curves_of(starts, row)))

    n, table = len(starts) - 1, values.reshape(len(values), *values.shape[1:] or [1]).astype(np.float64, copy=False)
    if not (is_finite := np.isfinite(times)).all():
        raise InputError(f"curve {name_at(int(is_finite.argmin()))} has a time that is not finite")
    if not np.isfinite(table).all():
        if (is_infinite := np.isinf(table).any(axis=1)).any():
            raise InputError(f"curve {name_at(int(is_infinite.argmax()))} has a value that is not finite")
        is_void = np.isnan(table).all(axis=1)
        starts, times, table = starts - np.flatnonzero(is_void).searchsorted(starts), times[~is_void], table[~is_void]
    if not table.size:
        raise InputError("no curve has any value")
    times, table = _in_order(starts, times, table)
    counts = np.diff(starts)
    firsts, lasts, counts = starts[:-1][counts > 0], starts[1:][counts > 0] - 1, counts[counts > 0]
    if align == "none":
        clock = _Clock(times[firsts].min())
        elapsed = (times if clock.is_plain else times - clock.origin).astype(np.float64, copy=False)
    else:
        clock = _Clock(times[0] - times[0])  # a zero of the right type
        elapsed = (times - times[firsts].repeat(counts)).astype(np.float64, copy=False)
    chooses_grid = grid is None or isinstance(grid, Integral)
    if chooses_grid and (stray := _stray_reading(elapsed, firsts, lasts)) is not None:
        raise InputError(
            f"curve {name_at(stray)} has the time {times[stray]}, far from its other times; mend that reading, "
            "delete it, or give the grid's points"
        )
    if align == "span":
        lengths = np.where(elapsed[lasts] > 0, elapsed[lasts], 1)
        elapsed, clock = elapsed / lengths.repeat(counts), _Clock(np.float64(0))
    channels = [Channel.of(starts, elapsed, column) for column in table.T]
    for channel, column in zip(channels, table.T, strict=True):
        if (row := channel.first_repeat()) is not None:
            row = int(np.flatnonzero(~np.isnan(column))[row])
            raise InputError(f"curve {name_at(row)} has two values at the time {times[row]}")
    if grid is None:
        points = clock.rounded(usual_grid(elapsed, starts, align))
    elif chooses_grid:
        points = clock.rounded(even_grid(elapsed[np.append(firsts, lasts)], whole_number("grid", grid, 2)))
    else:
        points = clock.elapsed_of(shown := _times(grid, "grid"))
    found = [channel.on_grid(points) for channel in channels]
    if grid is None:
        most = most_points(len(points)) // len(channels)
        peaks = [channel.lost_peaks(points, own.values, most) for channel, own in zip(channels, found, strict=True)]
        if any(map(len, peaks)):
            points = np.unique(np.concatenate([points, *peaks]))
            found = [channel.on_grid(points) for channel in channels]
    return ResampledCurves(
        np.stack([own.values for own in found], axis=2).reshape(n, len(points), *values.shape[1:]),
        clock.times_of(points) if chooses_grid else shown,
        sum(own.dropped for own in found),
        sum(own.interpolated for own in found),
    )


def _in_order(starts: Integers, times: NDArray[Any], table: Floats) -> tuple[NDArray[Any], Floats]:
    """Returns each curve's readings in order of time. Dates get a unit that suits any grid."""
    if times.dtype.kind in "Mm":
        times = times.astype(np.promote_types(times.dtype, f"{times.dtype.kind}8[s]"), copy=False)
    elif times.dtype.kind == "f" or np.abs(times).max() < 2**53:
        times = times.astype(np.float64, copy=False)
    falls = np.flatnonzero(times[1:] < times[:-1]) + 1
    if (starts[starts.searchsorted(falls)] != falls).any():  # only a curve's first time may be below the one before
        order = np.lexsort((times, np.arange(len(starts) - 1).repeat(np.diff(starts))))
        times, table = times[order], table[order]
    return times, table


def _stray_reading(elapsed: Floats, firsts: Integers, lasts: Integers) -> int | None:
    """Returns a reading beyond a gap far longer than most whole curves, which would take all of the grid's weight."""
    lengths = (elapsed[lasts] - elapsed[firsts])[lasts > firsts]
    if not len(lengths) or lengths.max() <= (limit := _STRAY_GAP * np.quantile(lengths, 0.5, method="lower")):
        return None
    gaps = np.diff(elapsed, append=0)
    gaps[lasts] = 0
    if not 0 < limit < gaps.max():
        return None
    row = int(gaps.argmax())
    curve = curves_of(firsts, row)
    return row if 2 * row < firsts[curve] + lasts[curve] else row + 1


@dataclass(frozen=True)
class _Clock:
    """Turns times into floats and back. Dates and long integers count from an origin, as float64 would round them."""

    origin: Any

    @property
    def is_plain(self) -> bool:
        return bool(self.origin.dtype.kind == "f")

    @property
    def _tick(self) -> Any:
        return np.ones((), (self.origin - self.origin).dtype)

    def rounded(self, elapsed: Floats) -> Floats:
        """Returns the nearest points that this clock can show."""
        return elapsed if self.is_plain else np.unique(np.rint(elapsed))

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
