"""One long series, cut into curves: its days, weeks or years."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, TypeAlias, Unpack

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Integers, Mask, device_of, to_device, to_host
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.dates import as_times
from gpudepth.inputs.labels import is_instance, is_pandas_frame, is_pandas_series, is_xarray
from gpudepth.pickles import Stored
from gpudepth.series.periods import places_of
from gpudepth.typing import ArrayLike, Axes, CurvesStyle

Duration: TypeAlias = "str | timedelta | np.timedelta64"

_MOST_CONFLICTS = 0.2  # the share of readings that may contradict another at the same time
_MOST_CELLS_A_READING = 100
_FEW_CELLS = 2**24


@summarised
@dataclass(frozen=True, eq=False)
class CutSeries(Stored):
    """The outcome of `cut_series`.

    Attributes
    ----------
    values
        (n, T), or (n, T, d): a curve for each period that has a reading. NaN where there is none.
    grid
        (T,): the time since the start of the period. It depends on the period and the step alone.
    starts
        (n,): when each period starts, by the local clock.
    channels
        The names of a frame's columns.
    merged
        How many readings fell on a grid point that had one already, as in the hour that a clock repeats. The point
        holds their mean.
    dropped
        How many readings have no time.
    """

    values: Array
    grid: NDArray[Any]
    starts: NDArray[Any]
    channels: tuple[Hashable, ...] | None = None
    merged: int = 0
    dropped: int = 0

    @property
    def data_matrix(self) -> Array:
        """The (n, T, d) values. Every function of curves reads this and `grid_points`, which are scikit-fda's names."""
        return self.values if self.values.ndim > 2 else self.values[:, :, None]

    @property
    def grid_points(self) -> tuple[NDArray[Any], ...]:
        return self.grid, *map(np.arange, self.values.shape[2:-1])

    def __len__(self) -> int:
        return len(self.values)

    def plot(self, ax: Axes | None = None, **options: Unpack[CurvesStyle]) -> Axes:
        """Draws them with `gpudepth.plot.curves`, and returns the axes."""
        return figure("curves", self.values, ax, {"grid": self.grid, "nan_policy": "omit", **options})


def like_series(new: Any, history: Any) -> Any:
    """Returns a cut series with its channels in the order of another's. Other periods, steps or channels are refused.

    Unless both are cut series, `new` is returned as it is.
    """
    if not isinstance(new, CutSeries) or not isinstance(history, CutSeries):
        return new
    are_durations = [part.grid.dtype.kind == "m" for part in (new, history)]
    if are_durations[0] != are_durations[1] or not np.array_equal(new.grid, history.grid):
        own, known = (f"{len(part.grid):,} steps up to {part.grid[-1]}" for part in (new, history))
        raise InputError(f"a period of the new series has {own}, and one of the history {known}; cut both alike")
    if not new.channels or not history.channels:
        return new
    names, wanted = (list(map(str, part.channels or ())) for part in (new, history))
    if sorted(names) != sorted(wanted):
        raise InputError(f"the new series has the channels {', '.join(names)}, and the history {', '.join(wanted)}")
    if names == wanted:
        return new
    return replace(new, values=new.values[..., [names.index(name) for name in wanted]], channels=history.channels)


def cut_series(series: ArrayLike, period: Duration | int, *, step: Duration | float | None = None) -> CutSeries:
    """Cuts one long series into a curve for each day, week or year. Nothing is interpolated.

    Periods go by the local clock and the calendar. Noon is one grid point on days of 23, 24 and 25 hours, and a year
    has room for 29 February. Weeks start on Monday. A reading goes to the grid point at or just before its time.

    Parameters
    ----------
    series
        A pandas Series or DataFrame with times as its index or as one column, a DataArray with a dimension of times, or
        an array with a row for each step. Columns are channels. The times may be in any order.
    period
        A length such as "6h", "1D", "2W", "1M" or "1Y"; or a number of steps. Without dates, the first period starts
        at the first row.
    step
        The length between grid points. By default it is the usual one between readings.

    Returns
    -------
    A `CutSeries`, which every function of curves takes as it is. If it has gaps, give `nan_policy="omit"`.

    Examples
    --------
    >>> cut_series([1, 2, 3, 4, 5], 3).values
    array([[ 1.,  2.,  3.],
           [ 4.,  5., nan]])
    """
    times, series = _times_and_readings(series)
    values = as_array(series, "series", keep_mask=True)
    if values.ndim == 0:
        raise InputError("series must have a row for each reading, and is one number")
    device = device_of(values)
    values = np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMaskedArray(values) else to_host(values)
    if times is None:
        times, step = np.arange(len(values)), step or 1
    curves = cut_readings(times, values, period, step)
    channels = tuple(series.columns) if is_pandas_frame(series) else None
    return replace(curves, values=to_device(curves.values, device), channels=channels)


def cut_readings(
    times: NDArray[Any], values: NDArray[Any], period: Duration | int, step: Duration | float | None = None
) -> CutSeries:
    """Returns the curves of m readings, given their (m,) times and their (m,) or (m, d) values.

    The times are datetime64 by the local clock, timedelta64 or numbers. NaN is a missing value.
    """
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    table = values.reshape(len(values), int(np.prod(values.shape[1:])))
    is_timed, is_read = np.isfinite(times), ~np.isnan(table).all(axis=1)
    if not (is_timed & is_read).any():
        raise InputError("the series has no reading with a time and a value")
    dropped = int(np.count_nonzero(is_read & ~is_timed))
    if not is_timed.all():
        times, table, is_read = times[is_timed], table[is_timed], is_read[is_timed]
    places = places_of(times, period, step)
    periods, points, size = places.periods, places.points, len(places.grid)
    if not is_read.all():
        times, table, periods, points = times[is_read], table[is_read], periods[is_read], points[is_read]
    cells = periods * size + points
    if not (cells[1:] > cells[:-1]).all():
        order = np.lexsort((times, cells))
        times, table, periods, cells = times[order], table[order], periods[order], cells[order]
        is_first = _differs_from_previous(cells)
        _refuse_several_series(times, table)
        table, periods, cells = _means(table, is_first), periods[is_first], cells[is_first]
    firsts = np.flatnonzero(_differs_from_previous(periods))
    if len(firsts) * size > max(_FEW_CELLS, _MOST_CELLS_A_READING * len(cells)):
        raise InputError(
            f"{len(cells):,} readings would hardly fill {len(firsts):,} periods of {size:,} steps; give a longer step"
        )
    # A period with no reading gets no curve, so each reading moves up by the number of those before its own.
    empty_before = np.repeat(periods[firsts] - np.arange(len(firsts)), np.diff(firsts, append=len(cells)))
    curves = np.full((len(firsts) * size, table.shape[1]), np.nan, table.dtype)
    curves[cells - empty_before * size] = table
    curves, starts = curves.reshape(len(firsts), size, *values.shape[1:]), places.starts_of(periods[firsts])
    return CutSeries(curves, places.grid, starts, merged=len(times) - len(cells), dropped=dropped)


def _differs_from_previous(numbers: Integers) -> Mask:
    return np.append(True, numbers[1:] != numbers[:-1])


def _refuse_several_series(times: NDArray[Any], table: NDArray[Any]) -> None:
    """Raises if different values often share a time, as those of several stations would, but for one repeated hour."""
    repeats = np.flatnonzero(times[1:] == times[:-1])
    conflicts = repeats[(np.abs(table[repeats + 1] - table[repeats]) > 0).any(axis=1)]
    if len(conflicts) <= _MOST_CONFLICTS * len(times):
        return
    hour = np.timedelta64(1, "h")
    if times.dtype.kind == "M" and times[conflicts[-1]] - times[conflicts[0]] < hour <= np.ptp(times):
        return
    raise InputError(
        f"{len(conflicts):,} readings differ from another at the same time, as at {times[conflicts[0]]}; "
        "if these are several series, cut each by itself or give each a column"
    )


def _means(table: NDArray[Any], is_first: Mask) -> NDArray[Any]:
    """Returns each channel's mean over each run of rows, without NaN. Equal values keep their exact value."""
    if is_first.all():
        return table
    firsts = np.flatnonzero(is_first)
    least = np.fmin.reduceat(table, firsts)
    with np.errstate(invalid="ignore"):
        excess = np.nan_to_num(table - np.repeat(least, np.diff(firsts, append=len(table)), axis=0), posinf=np.inf)
    counts = np.add.reduceat(~np.isnan(table), firsts, dtype=np.int64)
    return np.asarray(least + np.add.reduceat(excess, firsts) / counts.clip(1), table.dtype)


def _times_and_readings(series: Any) -> tuple[NDArray[Any] | None, Any]:
    """Returns the times, if the series has any, and the series with a row for each of them."""
    if is_xarray(series):
        found = {dim: _local_times(series.indexes[dim]) for dim in series.dims if dim in series.indexes}
        dated = [dim for dim, times in found.items() if times is not None and times.dtype.kind in "Mm"]
        dims = dated or [dim for dim in series.dims if dim == "time" or series.ndim == 1]
        if len(dims) != 1:
            raise InputError(f"series must have one dimension of times, and has {len(dims)} among {series.dims}")
        return found.get(dims[0]), series.transpose(dims[0], ...)
    if not (is_pandas_frame(series) or is_pandas_series(series)):
        return None, series
    times = _local_times(series.index)
    if is_pandas_frame(series) and (times is None or times.dtype.kind not in "Mm"):
        dated = [name for name, dtype in series.dtypes.items() if dtype.kind in "Mm"]
        if len(dated) == 1:
            return _times_and_readings(series.set_index(dated[0]))
    if times is None:
        raise InputError(f"the index of series must hold times or numbers, not {series.index[0]!r}")
    return times, series


def _local_times(index: Any) -> NDArray[Any] | None:
    """Returns a pandas index as numbers, durations, or dates by the local clock. None if it holds other labels."""
    index = index.to_timestamp() if is_instance(index, "pandas", "PeriodIndex") else index
    if index.dtype.kind in "iuf" or not len(index):
        return np.asarray(as_array(index.to_series(), "the index of series"))
    if index.dtype.kind in "Mm":
        return np.asarray((index.tz_localize(None) if getattr(index, "tz", None) else index).to_numpy())
    return as_times([_without_zone(label) for label in index], "the index of series")


def _without_zone(label: Any) -> Any:
    """Returns a date as its clock shows it, and any other label as it is."""
    is_model_date = is_instance(label, "cftime", "datetime")
    try:
        label = label.isoformat() if is_model_date else label
        label = datetime.fromisoformat(label) if isinstance(label, str) and "-" in label else label
    except ValueError:
        if is_model_date:
            raise InputError(
                f"series has the date {label}, of another calendar; cut its values by a number of steps"
            ) from None
    return label.replace(tzinfo=None) if isinstance(label, datetime) else label
