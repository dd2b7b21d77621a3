"""What a user has selected in a table of points: by a lasso, by a group, and by a range on a column or on time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import some_rows
from gpudepth.scene.plane import Pair, Plane, for_each_pair
from gpudepth.scene.points import Points
from gpudepth.scene.polygons import is_inside
from gpudepth.scene.shapes import Effort

_STOPS = 200
_ROWS_FOR_STOPS = 20_000
_LIVE_ROWS = 20_000  # in all the panels of a matrix together
_FINE_LIVE_ROWS = 2500


@dataclass(frozen=True, eq=False)
class Ruler:
    """A column or a time on which a range can be chosen."""

    name: str
    values: Floats
    """A time counts in milliseconds since 1970."""
    is_time: bool = False
    zone: Any = None

    @cached_property
    def stops(self) -> Floats:
        """The values that a slider can stop at, from the least to the greatest, about equally many rows apart."""
        if not len(known := self.values[~np.isnan(self.values)]):
            return np.zeros(1)
        sample = np.sort(known[some_rows(len(known), _ROWS_FOR_STOPS)])
        inner = sample[np.linspace(0, len(sample) - 1, _STOPS).round().astype(int)]
        return np.unique([known.min(), *inner, known.max()])

    def value(self, end: Any) -> float:
        """Returns an end of a range that a caller gave. A time with no zone is on the clock of the data's own."""
        import pandas as pd

        try:
            if not self.is_time:
                return float(finite_floats("an end of the range", end).item())
            moment = pd.Timestamp(end)
            if moment.tz and self.zone:
                moment = moment.tz_convert(self.zone)
            return float(_milliseconds(moment.tz_localize(None).to_datetime64()))
        except ValueError as error:
            raise InputError(f"{end!r} is no end for a range of {self.name!r}") from error

    def text(self, value: float) -> str:
        if not self.is_time:
            return f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.5g}"
        return str(np.datetime_as_string(np.datetime64(round(value), "ms"), "auto")).replace("T", " ")


def rulers_of(points: Points) -> list[Ruler]:
    """Returns one for each column, and then one for each label that holds times."""
    columns = [Ruler(name, points.table[:, k]) for k, name in enumerate(points.names)]
    zones = {name: getattr(column.dtype, "tz", None) for name, column in points.records.labels}
    return columns + [Ruler(name, _milliseconds(own), True, zones[name]) for name, own in points.records.times.items()]


def _milliseconds(times: Any) -> Any:
    return (times - np.datetime64(0, "ms")) / np.timedelta64(1, "ms")


@dataclass(frozen=True, eq=False)
class Lasso:
    pair: Pair
    is_log: bool
    outlines: Sequence[Floats]
    """On the scale of the panel that they were drawn in."""


@dataclass(frozen=True, eq=False)
class Brush:
    """A row is selected if each part that is given holds it, and its group is not hidden."""

    lasso: Lasso | None = None
    span: tuple[Ruler, float, float] | None = None
    group: int | None = None
    hidden: Sequence[int] = ()

    @property
    def is_active(self) -> bool:
        return self.lasso is not None or self.span is not None or self.group is not None

    def rows(self, points: Points) -> Integers:
        """Returns the selected rows, drawn or not, in rising order."""
        if not self.is_active:
            return np.empty(0, np.int64)
        is_selected = points.is_shown(self.hidden, self.group)
        if self.span is not None:
            ruler, low, high = self.span
            is_selected &= (ruler.values >= low) & (ruler.values <= high)
        if self.lasso is not None:
            is_selected &= is_inside(Plane(points, self.lasso.pair, self.lasso.is_log).places(), self.lasso.outlines)
        return np.flatnonzero(is_selected)


def contours_of_selection(
    points: Points, rows: Integers, pairs: Sequence[Pair], is_log: bool, shares: Sequence[float], depth: str
) -> dict[Pair, ContourSet | None]:
    """Returns the contours of some rows in each panel. One panel takes them all, and a matrix a sample of them."""
    effort = Effort(is_rough=len(pairs) > 1 and len(rows) * len(pairs) > _FINE_LIVE_ROWS)
    if len(pairs) > 1:
        rows = rows[some_rows(len(rows), live_rows(len(pairs)))]
    return for_each_pair(lambda pair: Plane(points, pair, is_log, effort, rows).pooled_contours(shares, depth), pairs)


def live_rows(panels: int) -> int:
    """Returns how many selected rows the contours in a matrix of that many panels are of."""
    return max(2000, _LIVE_ROWS // panels)
