"""--sel: values and ranges of an array's coordinates. What is not selected is never read."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers, Mask
from gpudepth.errors import InputError
from gpudepth.files.dataset import Dataset, Variable, listing, split_names
from gpudepth.files.lazy import arranged, selected
from gpudepth.inputs.angles import is_longitude
from gpudepth.inputs.matching import places_of
from gpudepth.inputs.storable import Coordinate, storable_values

_DATE = re.compile(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?Z?)?)?)?")
_RANGE_OF_DATES = re.compile(r"\.\.|^:|:$|:(?=\d{4})")  # any other colon is within a time of day
_RANGE = re.compile(r"\.\.|:")
_DURATION = re.compile(r"(.*?)\s*([a-z]+)")
_SECONDS = {r"s|sec(ond)?s?": 1, r"min(ute)?s?": 60, r"h|hr|hours?": 3600, r"d|days?": 86400}
_ROUNDING = 2e-7  # of a coordinate that was once a float32


@dataclass(frozen=True)
class Selection:
    name: str
    text: str
    """Values and ranges, with commas between them."""

    @classmethod
    def all_in(cls, texts: Sequence[str]) -> list["Selection"]:
        """Returns those of the options, each of which is NAME=VALUES, or several such with commas between them."""
        found: list[Selection] = []
        for part in (part for text in texts for part in re.split(r",(?=[^,=]+=)", text)):
            name, _, values = map(str.strip, part.partition("="))
            if not name or not values:
                raise InputError(f"--sel {part}: give NAME=VALUE or NAME=FROM:TO, such as level=500 or lat=30:75")
            if name in (earlier.name for earlier in found):
                raise InputError(f"--sel has {name} twice; give its values together, with commas between them")
            found.append(cls(name, values))
        return found

    def require_in(self, parts: Sequence[Dataset]) -> None:
        """Refuses the selection unless one of the files that were read has it. An observation may have no members."""
        refusals = []
        for part in (part for part in parts if self.name in part.coordinates):
            try:
                _Finder(self, part.coordinates[self.name], part.name).places()
                return
            except InputError as refusal:
                refusals.append(refusal)
        known = listing(list(dict(parts[-1].axes) | dict(parts[-1].coordinates)))
        advice = f"there are {known}" if known else "it takes an array with named dimensions"
        unknown = InputError(f"{parts[-1].name}: {self} names no dimension and no coordinate; {advice}")
        raise refusals[0] if refusals else unknown

    def __str__(self) -> str:
        return f"--sel {self.name}={self.text}"


def with_selection(variable: Variable, selection: Selection, file: str) -> Variable:
    """Returns what a selection leaves of a variable. One value takes its axis away.

    A dimension that has no coordinate counts from 0. An array with no axis that the name lies along is left alone.
    """
    dims, coordinates, name = variable.dims, dict(variable.coordinates), selection.name
    if name in dims and name not in coordinates:
        coordinates[name] = Coordinate((name,), np.arange(variable.values.shape[dims.index(name)]))
    if name not in coordinates or not coordinates[name].dims:
        return variable
    along = coordinates[name]
    if len(along.dims) > 1:
        raise InputError(f"{file}: {selection}: that coordinate has several dimensions; select {listing(along.dims)}")
    finder = _Finder(selection, along, file)
    places = finder.places()
    dim, axis = along.dims[0], dims.index(along.dims[0])
    is_one = len(places) == 1 and list(map(len, finder.items)) == [1]  # neither a range nor a list
    for key, own in coordinates.items():
        if dim in own.dims:
            taken = np.asarray(own.values.take(places[0] if is_one else places, own.dims.index(dim)))
            left = tuple(other for other in own.dims if other != dim or not is_one)
            coordinates[key] = Coordinate(left, taken, own.attributes)
    if finder.is_longitude and not is_one:
        coordinates[name] = coordinates[name]._replace(values=_without_a_jump(coordinates[name].values))
    values = selected(variable.values, axis, places)
    if is_one:
        values, dims = arranged(values, [k for k in range(len(dims)) if k != axis]), dims[:axis] + dims[axis + 1 :]
    return replace(variable, values=values, dims=dims, coordinates=coordinates)


def _without_a_jump(longitudes: NDArray[Any]) -> NDArray[Any]:
    """Returns longitudes that run on where those of the file start again, so that 350, 0, 10 become -10, 0, 10."""
    if (np.diff(longitudes) > 0).all() or (np.diff(longitudes) < 0).all():
        return longitudes
    whole = longitudes.astype(np.promote_types(longitudes.dtype, np.int16))
    onward = np.unwrap(whole, period=360)
    return np.asarray(onward - 360 if onward.max() >= 360 else onward, whole.dtype)


class _Finder:
    """It finds a selection's values among the points of one coordinate."""

    def __init__(self, selection: Selection, coordinate: Coordinate, file: str) -> None:
        self.selection, self.file = selection, file
        self.points = storable_values(coordinate.values).ravel()
        self.units = str(coordinate.attributes.get("units", ""))
        self.has_dates = self.points.dtype.kind in "MO"
        self.is_longitude = self.points.dtype.kind in "iuf" and is_longitude(selection.name, self.units)
        self.items = self._items()

    def _items(self) -> list[list[str]]:
        """Returns each value as one text, and each range as two."""
        texts = split_names(self.selection.text)
        if self.points.dtype.kind == "U":
            return [[text] for text in texts]
        items = [[end.strip() for end in (_RANGE_OF_DATES if self.has_dates else _RANGE).split(text)] for text in texts]
        if any(len(item) > 2 for item in items):
            raise self._refusal("a range is FROM:TO, with no step")
        return items

    def places(self) -> Integers:
        """Returns the selected places, in the file's order, but from the start of a range of longitudes."""
        items, is_chosen = self.items, np.zeros(len(self.points), bool)
        for item in items:
            found = self._equal_to(item[0]) if len(item) == 1 else self._between(*item)
            if not found.any():
                fault = f"it has no {self.selection.name} " + (item[0] if len(item) == 1 else "in that range")
                raise self._refusal(f"{fault}; it has {self._listed()}")
            is_chosen |= found
        places = np.flatnonzero(is_chosen)
        if self.is_longitude and len(items) == 1 and len(items[0]) == 2 and all(items[0]):
            _, firsts = np.unique(self._east_of(self._number(items[0][0]))[places], return_index=True)
            return places[firsts if self.points[-1] >= self.points[0] else firsts[::-1]]
        return places

    def _equal_to(self, text: str) -> Mask:
        if self.has_dates:
            return self._between(text, text)
        if self.points.dtype.kind == "U":
            return np.asarray(np.char.strip(self.points) == text)
        points = self._numbers()
        place = places_of(np.array([self._number(text)]), points, "lon" if self.is_longitude else "")[0]
        return np.asarray((points == points[place]) & (place >= 0))

    def _between(self, first: str, last: str) -> Mask:
        """Returns which points lie in a closed range. Its ends may come in either order, but longitudes run east."""
        if self.has_dates:
            return self._between_dates(first, last)
        low, high = self._number(first) if first else -np.inf, self._number(last) if last else np.inf
        if self.is_longitude and first and last:
            width = 360 if high - low >= 360 else (high - low) % 360
            return np.asarray(self._east_of(low) <= width + 720 * _ROUNDING)
        points, slack = self._numbers(), _ROUNDING if self.points.dtype == np.float32 else 1e-12
        margins = slack * np.abs(points) if self.points.dtype.kind == "f" else 0
        return np.asarray((points + margins >= min(low, high)) & (points - margins <= max(low, high)))

    def _east_of(self, longitude: float) -> NDArray[Any]:
        """Returns how far east of that longitude each point is. One that is on it but for rounding is not 360."""
        return np.asarray((self._numbers() - longitude + 360 * _ROUNDING) % 360)

    def _between_dates(self, first: str, last: str) -> Mask:
        """Returns which dates lie in a range. An end such as 2017-03 stands for all of that month."""
        texts = self._date_texts()
        low, high = self._date(first) if first else "", (self._date(last) if last else "") + "~"
        if low > high:
            return self._between_dates(last, first)
        return np.asarray((texts >= low) & (texts <= high) & (texts != "NaT"))

    def _date_texts(self) -> NDArray[Any]:
        """Returns the dates as ISO text, which sorts as they do in any calendar."""
        if self.points.dtype.kind == "M":
            return np.asarray(np.datetime_as_string(self.points, "s"))
        return np.array([point.isoformat() for point in self.points])

    def _date(self, text: str) -> str:
        if not (found := _DATE.fullmatch(text)):
            raise self._refusal(f"{text!r} is no date such as 2017-03, 2017-03-01 or 2017-03-01T12:00")
        return "".join(mark + part.zfill(2) for mark, part in zip(["", *"--T::"], found.groups(), strict=True) if part)

    def _numbers(self) -> NDArray[Any]:
        """Returns the points as numbers. Durations are in seconds."""
        if self.points.dtype.kind == "m":
            return np.asarray(self.points / np.timedelta64(1, "s"))
        return self.points.astype(np.float64)

    def _number(self, text: str) -> float:
        """Returns a typed number in the units of the points. A duration may have its own, as in 12h or 2d."""
        own = 1 if self.points.dtype.kind == "m" else seconds_in(self.units)
        digits, factor = text, 1.0
        if own and (found := _DURATION.fullmatch(text.lower())) and (typed := seconds_in(found[2])):
            digits, factor = found[1], typed / own
        elif self.points.dtype.kind == "m":
            raise self._refusal(f"give a duration with its unit, such as {text}h")
        with suppress(ValueError):
            if np.isfinite(number := float(digits) * factor):
                return number
        raise self._refusal(f"{text!r} is not a number; it has {self._listed()}")

    def _listed(self) -> str:
        texts = list(map(str, self._date_texts() if self.has_dates else self.points))
        shown = listing(texts) if len(texts) <= 12 else f"{len(texts):,} values from {texts[0]} to {texts[-1]}"
        return f"{shown} ({self.units})" if self.units else shown

    def _refusal(self, fault: str) -> InputError:
        return InputError(f"{self.file}: {self.selection}: {fault}")


def seconds_in(unit: str) -> int | None:
    """Returns the length of a unit of time, or None for any other unit."""
    return next((seconds for spelt, seconds in _SECONDS.items() if re.fullmatch(spelt, unit.lower())), None)
