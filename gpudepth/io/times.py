"""Grid points as people write them: numbers, or dates."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.io.numbers import decimal_marks, is_number, parse_number

_DAYS = ("%Y-%m-%d", "%Y-%m", "%d-%m-%Y", "%m-%d-%Y", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%b-%Y", "%B-%Y")
_CLOCKS = ("", "-%H:%M", "-%H:%M:%S")
_FORMATS = ("iso", *(day + clock for day in _DAYS for clock in _CLOCKS), "%H:%M", "%H:%M:%S")


class PointError(ValueError):
    def __init__(self, texts: Sequence[str], place: int, fault: str) -> None:
        super().__init__(f"{texts[place][:40]!r} {fault}")
        self.place = place


def is_point(text: str) -> bool:
    return is_number(text) or (any(map(str.isdigit, text)) and bool(_formats_of(text)))


def parse_points(texts: Sequence[str], mark: str | None) -> NDArray[Any]:
    """All numbers, or all dates in one form. Which of day and month comes first must show in the dates themselves."""
    if is_number(texts[0]):
        points, commas, doubtful = decimal_marks(texts)
        mark = mark or ".,"[commas > points or (not points and doubtful is not None)]
        numbers = np.array([parse_number(text, mark) for text in texts], float)
        if not np.isfinite(numbers).all():
            raise PointError(texts, int(np.isfinite(numbers).argmin()), "is not a number")
        return numbers
    readings = [[_date(text, form) for text in texts] for form in _formats_of(texts[0])]
    whole = [dates for dates in readings if None not in dates]
    if not whole:
        place = max((dates.index(None) for dates in readings), default=0)
        raise PointError(texts, place, "is not a number or a date such as 2020-01-31")
    if doubts := [k for k, dates in enumerate(zip(*whole, strict=True)) if len(set(dates)) > 1]:
        raise PointError(texts, doubts[0], "may have the day or the month first; write dates as in 2020-01-31")
    return np.array(whole[0], "datetime64[us]")


def _formats_of(text: str) -> list[str]:
    forms = [form for form in _FORMATS if _date(text, form)]
    return [form for form in forms if not ("." in text and form.startswith("%m"))][: 1 if "iso" in forms else None]


def _date(text: str, form: str) -> datetime | None:
    try:
        if form != "iso":
            return datetime.strptime(re.sub(r"[-/., ]+", "-", text), form)
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    except ValueError:
        return None
