"""Grid points as people write them: numbers, dates, times of day, durations, or months."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.files.numbers import decimal_mark, is_number, parse_number

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {name[:cut]: k for k, name in enumerate(_MONTHS.split(), 1) for cut in (3, None)} | {"sept": 9}
_MONTH = "|".join(_MONTH_OF)
_CLOCK = re.compile(
    r"(?:^|[\s,T_]+)(\d+)(?=:|\s*[ap]\.?m)(?::([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?)?"
    r"\s*(?:([ap])\.?m\.?)?(?: ?(?:UTC|GMT|Z))?$",
    re.IGNORECASE,
)
_DURATION = re.compile(r"-?\d+ days?\b.*|P\d*[DT]\d*T?\d+[HMS].*")
_PERIOD = re.compile(r"(\d{4})[ -]?(?:M(\d\d?)|Q([1-4]))")
_DATE = re.compile(
    rf"(\d{{1,4}}|{_MONTH})[-/., ]+(\d\d?|{_MONTH})[-/., ]+\d{{1,4}}([\sT_,].*)?|\d{{4}}[-/]\d\d?"
    rf"|(\d\d?/|({_MONTH})[- ])\d{{4}}|({_MONTH})-\d\d|\d{{4}}-W\d\d|\d\d?[- ]({_MONTH})",
    re.IGNORECASE,
)
_COMPACT_FORMS = {"%Y%m": 6, "%G%V": 6, "%Y%j": 7, "%Y%m%d": 8, "%Y%m%d%H": 10, "%Y%m%d%H%M": 12, "%Y%m%d%H%M%S": 14}
"""The forms of dates that are written as one number, and their digits."""
_PLAIN_FORMS = ["%Y %m %d", "%Y %m", "%m %Y", "%G W%V"]
_NAMED_FORMS = ["%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d", "%b %Y", "%b %y", "%d %b"]
_CYCLES = (7, 12, 24, 52, 53, 60, 360, 365, 366)
_DAY = np.timedelta64(86400, "s")
_UNITS = {"week": 7 * 86400, "day": 86400, "hour": 3600, "minute": 60, "second": 1}


class PointError(ValueError):
    def __init__(self, texts: Sequence[str], place: int, fault: str) -> None:
        super().__init__(f"{texts[place][:40]!r} {fault}")
        self.place = place


def names_a_period(text: str) -> bool:
    """Returns whether it is a month or a quarter. Under a header of those, the columns weigh the same."""
    return text.strip(" .").lower() in _MONTH_OF or bool(_PERIOD.fullmatch(text))


def is_point(text: str) -> bool:
    return is_number(text) or names_a_period(text) or any(form.fullmatch(text) for form in (_DATE, _CLOCK, _DURATION))


def is_in_order(values: NDArray[Any]) -> bool:
    """Returns whether three or more rise all the way, or fall."""
    return len(values) > 2 and bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def is_mostly_in_order(values: NDArray[Any]) -> bool:
    """Returns whether nine in ten steps go one way, as those of an axis with a repeated or a misplaced point do."""
    values = onward(values[np.isfinite(values)])
    return len(values) > 2 and bool(max(np.mean(values[1:] > values[:-1]), np.mean(values[1:] < values[:-1])) >= 0.9)


def parse_points(texts: Sequence[str], mark: str | None, day_first: bool | None = None) -> NDArray[Any]:
    """Returns the points of texts that are all numbers, names of months, durations, or dates in one form."""
    import pandas as pd

    if is_number(texts[0]):
        if (dates := compact_dates(texts)) is not None:
            return dates
        mark = mark or decimal_mark(texts[:1000], "", ";") or "."  # a doubtful comma marks decimals here
        return _whole(np.array([parse_number(text, mark) for text in texts], float), texts, "is not a number")
    if texts[0].strip(" .").lower() in _MONTH_OF:
        months = np.array([_MONTH_OF.get(text.strip(" .").lower()) for text in texts], float)
        return _whole(months, texts, "is not the name of a month")
    if _DURATION.fullmatch(texts[0]) or _DURATION.fullmatch(texts[-1]):
        durations = pd.to_timedelta([text.replace(",", "") for text in texts], errors="coerce")
        return _whole(durations.to_numpy(), texts, "is not a duration")
    if re.match(r"\d{4}-\d\d", texts[0]):
        dates = pd.to_datetime(list(texts), format="ISO8601", utc=True, errors="coerce").tz_localize(None).to_numpy()
        if not np.isnat(dates).any():
            return np.asarray(dates)
    clocks = [_CLOCK.search(text) for text in texts]
    times = np.array([round(1e6 * _seconds(clock)) if clock else 0 for clock in clocks], "m8[us]")
    days = [text[: clock.start()] if clock else text for text, clock in zip(texts, clocks, strict=True)]
    return times if all(clocks) and not any(days) else _dates(days, texts, day_first) + times


def _whole(points: NDArray[Any], texts: Sequence[str], fault: str) -> NDArray[Any]:
    """Returns the points if each text has given one."""
    if not np.isfinite(points).all():
        raise PointError(texts, int(np.isfinite(points).argmin()), fault)
    return points


def _seconds(clock: re.Match[str]) -> float:
    """Returns the seconds since midnight. The hours may be 24 or more."""
    hour = int(clock[1]) % 12 + (12 if clock[4] in "pP" else 0) if clock[4] else int(clock[1])
    return 3600 * hour + 60 * int(clock[2] or 0) + float((clock[3] or "0").replace(",", "."))


def _in_form(texts: Sequence[str], form: str) -> NDArray[Any]:
    """Returns the dates, with NaT for a text that is not in that form. A week stands for its Monday."""
    import pandas as pd

    if "%V" in form:
        texts, form = [f"{text} 1" for text in texts], f"{form} %u"
    elif "%y" not in form.lower():  # Python 3.15 refuses a day with no year
        texts, form = [f"{text} 1900" for text in texts], f"{form} %Y"
    return np.asarray(pd.to_datetime(list(texts), format=form, errors="coerce").to_numpy("M8[us]"))


def compact_dates(texts: Sequence[str]) -> NDArray[Any] | None:
    """Returns the dates that numbers such as 202301 or 20221231 stand for, if all of them do."""
    if not all(len(text) == len(texts[0]) and re.fullmatch(r"(18|19|20|21)\d{4,12}", text) for text in texts):
        return None
    readings = (_in_form(texts, form) for form, digits in _COMPACT_FORMS.items() if digits == len(texts[0]))
    return next((dates for dates in readings if not np.isnat(dates).any()), None)


def _spaced(day: str) -> str:
    """Returns a date with spaces between its parts, a quarter as its first month, and a month's name cut short."""
    day = _PERIOD.sub(lambda found: f"{found[1]} {found[2] or 3 * int(found[3]) - 2}", day)
    return re.sub(r"[-/., ]+", " ", re.sub(f"(?i)({_MONTH})[a-z]*", lambda name: name[0][:3], day)).strip()


def _dates(days: list[str], texts: Sequence[str], day_first: bool | None) -> NDArray[Any]:
    """Returns the dates in the one form that fits them all. Two forms that fit and differ are refused."""
    spaced, forms = list(map(_spaced, days)), [*_PLAIN_FORMS, *_NAMED_FORMS]
    if day_first is not False:
        forms += ["%d %m %Y", "%d %m %y"]
    if not day_first and "." not in days[0]:  # nobody puts the month first before a point
        forms += ["%m %d %Y", "%m %d %y"]
    readings = [_in_form(spaced, form) for form in forms if not np.isnat(_in_form(spaced[:1], form)[0])]
    readings = sorted(readings or [_in_form(spaced, "%y %m %d")], key=lambda dates: np.isnat(dates).sum())
    best = _whole(readings[0], texts, "is not a number or a date such as 2020-01-31")
    if len(readings) > 1 and not np.isnat(readings[1]).any() and (differs := readings[1] != best).any():
        fault = "may have the day or the month first; give --day-first or --month-first"
        raise PointError(texts, int(differs.argmax()), fault)
    return best


def onward(points: NDArray[Any], curves: Integers | None = None) -> NDArray[Any]:
    """Returns the points, counted on where they pass midnight or the end of a year once, as 23:00, 00:00 or 52, 1 do.

    `curves` has the number of each point's curve, if they are of several.
    """
    if len(points) < 3 or points.dtype.kind not in "fm" or not np.isfinite(points).all():
        return points
    curves = np.zeros(len(points), int) if curves is None else curves
    if points.dtype.kind == "m":
        cycle: Any = _DAY if points.max() <= _DAY else None
    else:
        span = np.ptp(points) + np.median(np.abs(np.diff(points[curves == curves[0]][:100], append=points[0])))
        cycle = next((cycle for cycle in _CYCLES if np.isclose(span, cycle)), None)
    if cycle is None:
        return points
    order = np.argsort(curves, kind="stable")
    own, is_first = points[order], np.diff(curves[order], prepend=-1) > 0
    falls = np.append(False, own[1:] < own[:-1]) & ~is_first
    run = np.cumsum(is_first) - 1
    passes = np.cumsum(falls) - np.cumsum(falls)[is_first][run]
    if passes.max() != 1 or (own > own[is_first][run])[passes == 1].any():
        return points
    lasts = np.append(is_first[1:], True)
    is_late = (passes == 1) | ((passes[lasts] == 0) & (own[lasts] <= own[passes == 1].max()))[run]
    return np.asarray(points + cycle * is_late[np.argsort(order)])


def combined(names: Sequence[str], parts: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Returns the times that several columns give together: a date and an hour, or a year, a month and a day."""
    import pandas as pd

    own = {name.lower().removesuffix("s").replace("yr", "year"): part for name, part in zip(names, parts, strict=True)}
    if {"year", "month"} <= own.keys() <= {"year", "month", *_UNITS} - {"week"}:
        return np.asarray(pd.to_datetime(pd.DataFrame({"day": 1} | own), errors="coerce").to_numpy("M8[us]"))
    if sum(part.dtype.kind == "M" for part in parts) > 1:
        raise InputError(f"the columns {', '.join(names)} hold several dates, and so make no one time")
    if all(part.dtype.kind in "Mm" or name in _UNITS for name, part in own.items()):
        times = [
            part if part.dtype.kind in "Mm" else (1e6 * _UNITS[name] * part).astype("m8[us]")
            for name, part in own.items()
        ]
        return np.asarray(sum(times[1:], times[0]))
    total: Floats = parts[0]
    for part in parts[1:]:  # each counts within the one before
        distinct = np.unique(part := part.astype(np.float64))
        cycle = np.ptp(distinct) + np.diff(distinct).min(initial=np.ptp(distinct) or 1)
        total = total.astype(np.float64) * cycle + part
    return total
