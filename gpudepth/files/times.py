"""Grid points as people write them: numbers, dates, times of day, or months."""

import re
from calendar import monthrange
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudepth.files.numbers import decimal_marks, is_number, parse_number, parse_plain

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:cut]: k for k, name in enumerate(_MONTHS.split(), 1) for cut in (3, None)} | {"sept": 9}
_CLOCK = re.compile(
    r"(?:^|[\s,T_:-]+?)(?P<hour>\d{1,2})(?=:|\s*[ap]\.?m)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?)?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?(?: ?(?:UTC|GMT|Z))?$",
    re.IGNORECASE,
)
_PERIOD = re.compile(r"(\d{4})[ -]?(?:M(\d\d?)|Q([1-4]))")

Order = Literal["year first", "day first", "month first", "short year first"]


class PointError(ValueError):
    def __init__(self, texts: Sequence[str], place: int, fault: str) -> None:
        super().__init__(f"{texts[place][:40]!r} {fault}")
        self.place = place


class _Date(NamedTuple):
    year: int
    """Below 100 if it has two digits."""
    month: int
    day: int
    time: timedelta


def month_of(text: str) -> int | None:
    return _MONTH_OF.get(text.strip(" .").lower())


def is_point(text: str) -> bool:
    """Whether it is a number or a date. Months and quarters are not: a header of those gives equal weights."""
    return is_number(text) or (text[-1:].isalnum() and not _PERIOD.fullmatch(text) and bool(_readings(text)))


def parse_points(texts: Sequence[str], mark: str | None, day_first: bool | None = None) -> NDArray[Any]:
    """All numbers, all names of months, or all dates in one form."""
    if is_number(texts[0]):
        return _numbers(texts, mark)
    if month_of(texts[0]):
        return _months(texts)
    readings = [_readings(text) for text in texts]
    orders = [order for order in readings[0] if all(order in own for own in readings)]
    if not orders:
        place = max((next(k for k, own in enumerate(readings) if order not in own) for order in readings[0]), default=0)
        raise PointError(texts, place, "is not a number or a date such as 2020-01-31")
    orders = [order for order in orders if order != "short year first"] or orders
    if len(orders) > 1 and day_first is not None:
        orders = ["day first" if day_first else "month first"]
    if doubts := [k for k, own in enumerate(readings) if own[orders[0]] != own[orders[-1]]]:
        raise PointError(texts, doubts[0], "may have the day or the month first; give --day-first or --month-first")
    return _moments([own[orders[0]] for own in readings], texts)


def _numbers(texts: Sequence[str], mark: str | None) -> NDArray[Any]:
    if mark != "," and not any("," in text for text in texts) and (plain := parse_plain(texts, ".")) is not None:
        return plain
    points, commas, doubtful = decimal_marks(texts)
    mark = mark or ".,"[commas > points or (not points and doubtful is not None)]
    numbers = np.array([parse_number(text, mark) for text in texts], float)
    if not np.isfinite(numbers).all():
        raise PointError(texts, int(np.isfinite(numbers).argmin()), "is not a number")
    return numbers


def _months(texts: Sequence[str]) -> NDArray[Any]:
    """A year that runs from October to September stays in that order."""
    months = np.array([month_of(text) or 0 for text in texts])
    if not months.all():
        raise PointError(texts, int(months.argmin()), "is not the name of a month")
    onward = months[0] + (months - months[0]) % 12
    return np.asarray(onward if (np.diff(onward) > 0).all() else months, float)


def _moments(dates: list[_Date], texts: Sequence[str]) -> NDArray[Any]:
    """Years of two digits go in the centuries that keep them closest together, and end before 2069."""
    short = sorted({date.year for date in dates if date.year < 100}) or [0]
    gap, first = max(
        ((year - before) % 100 or 100, year) for before, year in zip(short[-1:] + short, short, strict=False)
    )
    start, moments = first + (1900 if first + 100 - gap > 68 else 2000), []
    for place, (year, month, day, time) in enumerate(dates):
        try:
            moments.append(datetime(start + (year - first) % 100 if year < 100 else year, month, day) + time)
        except ValueError:
            raise PointError(texts, place, "is not a date") from None
    return np.array(moments, "datetime64[us]")


def _readings(text: str) -> dict[Order, _Date]:
    """The date that it is in each order that makes one."""
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(text)
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        midnight = datetime(moment.year, moment.month, moment.day)
        return {"year first": _Date(moment.year, moment.month, moment.day, moment - midnight)}
    if period := _PERIOD.fullmatch(text):
        text = f"{period[1]}-{period[2] or 3 * int(period[3]) - 2}"
    clock = _CLOCK.search(text)
    if (time := _time_of_day(clock) if clock else timedelta()) is None:
        return {}
    calendar = text[: clock.start()] if clock else text
    if clock and not calendar:
        return {"year first": _Date(1900, 1, 1, time)}
    found = {order: _date(*parts, time) for order, parts in _orders(calendar).items()}
    return {order: date for order, date in found.items() if date}


def _time_of_day(clock: re.Match[str]) -> timedelta | None:
    """24:00 is the end of the day."""
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), float(clock["second"] or 0)
    if minute > 59 or second >= 61 or hour > (12 if clock["half"] else 24):
        return None
    hour = hour % 12 + 12 * (clock["half"].lower() == "p") if clock["half"] else hour
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _orders(calendar: str) -> dict[Order, tuple[str, str, str]]:
    """The year, the month and the day in each. Only a year of four digits, or a month's name, settles the order."""
    parts = re.split(r"[-/., ]+", calendar.strip())
    if len(parts) == 2:
        a, b = parts
        is_month_of_year = len(b) == 4 or (month_of(a) is not None and "-" in calendar)
        return (
            {"year first": (a, b, "1")}
            if len(a) == 4 and a.isdecimal()
            else {"month first": (b, a, "1")}
            if is_month_of_year
            else {}
        )
    if len(parts) != 3:
        return {}
    a, b, c = parts
    if len(a) == 4 and a.isdecimal():
        return {"year first": (a, b, c)}
    orders: dict[Order, tuple[str, str, str]] = {
        "day first": (c, b, a),
        "month first": (c, a, b),
        "short year first": (a, b, c),
    }
    if "." in calendar and a.isdecimal():  # nobody puts the month first then
        del orders["month first"]
    return orders


def _date(year: str, month: str, day: str, time: timedelta) -> _Date | None:
    if not re.fullmatch(r"\d\d(\d\d)?", year) or not re.fullmatch(r"\d\d?", day):
        return None
    number = int(month) if re.fullmatch(r"\d\d?", month) else month_of(month) or 0
    is_day = 1 <= number <= 12 and 1 <= int(day) <= monthrange(2000, number)[1]
    return _Date(int(year), number, int(day), time) if is_day else None
