"""Lengths of time, the usual step between readings, and the place of each reading within its period."""

import re
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import whole_number

_SECOND = 10**9  # lengths are in nanoseconds
_DAY = 86_400 * _SECOND
_MEAN_MONTH = 2_629_746 * _SECOND
_FIRST_MONDAY = np.datetime64("1970-01-05")
_DAYS_IN_MONTHS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_ROUND_STEPS = np.array(
    [count * 10**power for power in range(9) for count in (1, 2, 5)]
    + [count * unit for unit in (_SECOND, 60 * _SECOND) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [count * 3600 * _SECOND for count in (1, 2, 3, 4, 6, 8, 12)]
    + [count * _DAY for count in range(1, 28)]
)
_CLOCK_ERROR = 0.03  # of a step: how far a steady clock may be from a round step, and still be taken to mean it
_EARLY = 0.11  # of a step: readings that are usually this little before a grid point belong to it
_MOST_SAMPLED = 2**13
_MOST_POINTS = 2**27


@dataclass(frozen=True)
class Length:
    """A number of calendar months, or else of nanoseconds."""

    months: int = 0
    nanoseconds: int = 0

    @classmethod
    def of(cls, name: str, value: object) -> "Length":
        length = cls()
        if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] in ("M", "Y"):
            length = cls(months=int(value.astype("m8[M]").astype(np.int64)))
        elif isinstance(value, timedelta | np.timedelta64):
            length = cls(nanoseconds=int(np.timedelta64(value).astype("m8[us]").astype(np.int64)) * 1000)
        elif isinstance(value, str) and (parts := re.fullmatch(r"\s*(\d{0,9})\s*([A-Za-z]+)\s*", value)):
            for names, unit in _UNITS.items():
                if re.fullmatch(names, parts[2]):
                    length = unit.times(int(parts[1] or 1))
        if length.roughly <= 0:
            raise InputError(
                f"{name} must be a length of time, such as '15min', '1D', '1W', '1M' or '1Y', not {value!r}"
            )
        return length

    def times(self, count: int) -> "Length":
        return Length(self.months * count, self.nanoseconds * count)

    @property
    def roughly(self) -> int:
        """The length in nanoseconds, with months of the mean length."""
        return self.months * _MEAN_MONTH + self.nanoseconds


_UNITS = {
    "ms|milliseconds?": Length(nanoseconds=10**6),
    "[sS]|secs?|seconds?": Length(nanoseconds=_SECOND),
    "mins?|minutes?": Length(nanoseconds=60 * _SECOND),
    "[hH]|hours?": Length(nanoseconds=3600 * _SECOND),
    "[dD]|days?": Length(nanoseconds=_DAY),
    "[wW]|weeks?": Length(nanoseconds=7 * _DAY),
    "M[SE]?|mo|months?": Length(months=1),
    "Q[SE]?|quarters?": Length(months=3),
    "y|Y[SE]?|years?": Length(months=12),
}


@dataclass(frozen=True)
class Places:
    """Where each reading belongs."""

    periods: Integers
    """The number of its period, from a fixed origin."""
    points: Integers
    """The number of its grid point."""
    grid: NDArray[Any]
    origin: Any
    """When period 0 starts."""
    period: Any

    def starts_of(self, periods: Integers) -> NDArray[Any]:
        starts = np.asarray(self.origin + periods * self.period)
        return starts.astype(np.promote_types(starts.dtype, "M8[s]")) if starts.dtype.kind == "M" else starts


def places_of(times: NDArray[Any], period: object, step: object) -> Places:
    """Returns the period and the grid point of each time, which is a date, a duration or a number."""
    if times.dtype.kind not in "Mm":
        return _by_numbers(times, period, step)
    unit = "ns" if np.datetime_data(times.dtype)[0] == "ns" else "us"
    tick = 1 if unit == "ns" else 1000  # in nanoseconds
    times = times.astype(f"{times.dtype.kind}8[{unit}]", copy=False)
    spacing = _round_step(_usual_gaps(times.view(np.int64)) * float(tick)) if step is None else Length.of("step", step)
    length = spacing.times(whole_number("period", period, 2)) if _is_count(period) else Length.of("period", period)
    _check_points(length.roughly / spacing.roughly, period)
    if not length.months and not spacing.months:
        return _by_clock(times, length.nanoseconds // tick, max(1, spacing.nanoseconds // tick), unit)
    if times.dtype.kind == "m":
        raise InputError("these times are durations, which have no months or years; give a period such as '30D'")
    if not length.months:
        raise InputError(f"the readings are months apart, so period must be in months or years, not {period!r}")
    return _by_calendar(times, length.months, spacing.months, spacing.nanoseconds // tick, unit)


def _is_count(period: object) -> bool:
    """Returns whether a period is a number of steps. NumPy's durations pass for integers, and are none."""
    return isinstance(period, Integral) and not isinstance(period, np.timedelta64)


def _check_points(count: float, period: object) -> None:
    """Refuses a period that has too few grid points, or too many."""
    if count < 1.5:
        raise InputError(f"a period of {period!r} holds one reading at most; give a longer period")
    if count > _MOST_POINTS:
        raise InputError(f"a period of {period!r} has {count:,.0f} steps; the limit is {_MOST_POINTS:,}")


def _usual_gaps(times: NDArray[Any]) -> NDArray[Any]:
    """Returns a sample of the gaps between neighbouring times that are one step long, so without the outages."""
    gaps = np.diff(times)
    if (gaps < 0).any():
        gaps = np.diff(np.sort(times))
    if not len(gaps := _sampled(gaps[gaps > 0])):
        raise InputError("the series has readings at one time only; give step, such as step='1h'")
    short = np.quantile(gaps, 0.25, method="lower")
    return np.asarray(gaps[(gaps > 0.5 * short) & (gaps < 1.6 * short)])


def _sampled(values: NDArray[Any]) -> NDArray[Any]:
    """Returns some of the values. They are drawn at random, as every kth could keep time with the readings."""
    if len(values) <= _MOST_SAMPLED:
        return values
    return values[np.random.default_rng(0).integers(len(values), size=_MOST_SAMPLED)]


def _round_step(gaps: NDArray[Any]) -> Length:
    """Returns the round step that these gaps, in nanoseconds, are near enough to; or else their median."""
    usual = float(np.median(gaps))
    months = round(usual / _MEAN_MONTH)
    if months and abs(usual - months * _MEAN_MONTH) < 2.5 * _DAY and not (len(gaps) > 2 and np.ptp(gaps) == 0):
        return Length(months=months)
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / usual)).argmin()])
    is_near = abs(nearest - usual) <= _CLOCK_ERROR * usual + 2 * gaps.std()
    return Length(nanoseconds=nearest if is_near else round(usual))


def _usual_lag(offsets: NDArray[Any], step: float) -> float:
    """Returns how long after its grid point a reading usually is: half a step, if the readings keep no such time."""
    direction = np.exp(2j * np.pi * (_sampled(offsets) % step / step)).mean()
    if abs(direction) < 0.5:
        return step / 2
    return float(((np.angle(direction) / (2 * np.pi) + _EARLY) % 1 - _EARLY) * step)


def _centred(ticks: Integers, offsets: Integers, step: int) -> Integers:
    """Returns the ticks, so moved that the usual reading is in the middle of its step, where jitter does no harm."""
    return ticks + (step // 2 - round(_usual_lag(offsets, step)))


def _by_numbers(times: NDArray[Any], period: object, step: object) -> Places:
    """Returns places for times that are plain numbers. The first period starts at the earliest."""
    if not _is_count(period):
        raise InputError(f"the series has no dates, so period must be a number of steps, not {period!r}")
    count, elapsed = whole_number("period", period, 2, _MOST_POINTS), times - times.min()
    if step is None:
        usual = _usual_gaps(elapsed).mean()
        rounded = float(f"{usual:.2g}")
        is_round = np.abs(_sampled(elapsed) / rounded - np.rint(_sampled(elapsed) / rounded)).mean() < 0.2
        step = rounded if is_round else float(f"{usual:.12g}")
    if isinstance(step, np.timedelta64) or not isinstance(step, Real) or not 0 < float(step) < np.inf:
        raise InputError(f"the series has no dates, so step must be a positive number, not {step!r}")
    spacing = int(float(step)) if float(step).is_integer() else float(step)
    steps = np.floor((elapsed - _usual_lag(elapsed, spacing)) / spacing + 0.5).astype(np.int64)
    periods = steps // count
    return Places(periods, steps - periods * count, np.arange(count) * spacing, times.min(), count * spacing)


def _by_clock(times: NDArray[Any], period: int, step: int, unit: str) -> Places:
    """Returns places in periods of a fixed length. That and the step are in ticks of the unit."""
    origin = _FIRST_MONDAY if times.dtype.kind == "M" else np.timedelta64(0, "s")
    ticks = (times - origin).view(np.int64)
    ticks = _centred(ticks, _sampled(ticks) % period, step)
    periods = ticks // period
    grid = _durations(np.arange(0, period, step), unit)
    return Places(periods, (ticks - periods * period) // step, grid, origin, _durations(np.array(period), unit))


def _by_calendar(times: NDArray[Any], months: int, step_months: int, step: int, unit: str) -> Places:
    """Returns places in periods of whole months. Each month has room for the most days that it can have there."""
    day = int(np.timedelta64(1, "D") / np.timedelta64(1, unit))  # type: ignore[call-overload]
    days = np.resize(_DAYS_IN_MONTHS, months) if months % 12 == 0 else np.full(months, 31)
    month_starts = np.append(0, days.cumsum()) * day
    origin, length = np.datetime64("1970-01"), np.timedelta64(months, "M")
    if 0 < step <= day:
        ticks = times.view(np.int64)
        times = _centred(ticks, _sampled(ticks) % day, step).view(times.dtype)
    own_months = times.astype("M8[M]")
    periods, month_numbers = np.divmod(own_months.view(np.int64), months)
    if step_months:
        grid = _durations(month_starts[:-1:step_months], unit)
        return Places(periods, month_numbers // step_months, grid, origin, length)
    if step <= day:
        offsets = month_starts[month_numbers] + (times - own_months).view(np.int64)
    else:  # weeks run on over the ends of months
        offsets = (times - (origin + periods * length)).view(np.int64)
    return Places(periods, offsets // step, _durations(np.arange(0, month_starts[-1], step), unit), origin, length)


def _durations(ticks: Integers, unit: str) -> NDArray[Any]:
    """Returns ticks as durations, in seconds if that is exact, so that a grid does not depend on the stamps' unit."""
    durations = ticks.astype(f"m8[{unit}]")
    seconds = durations.astype("m8[s]")
    return seconds if (seconds == durations).all() else durations
