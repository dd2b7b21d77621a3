"""The window's selection, and what each action does to it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.render.background import Latest
from gpudepth.render.picture import Request, Selected
from gpudepth.scene.brush import Brush, Ruler, rulers_of

_STEPS_A_RANGE = 20  # that a key moves it by, from end to end


class Selector:
    """The contours of a selection and the table each follow on a thread of their own, as the table needs verdicts."""

    def __init__(self, request: Request, done: Callable[[Exception | None], None]) -> None:
        self.brush = Brush()
        self.search = ""
        self.selected = Selected(request, self.brush, np.empty(0, np.int64))
        self.listed: list[tuple[Any, ...]] = []
        self.workers = self._selecting, self._listing = Latest(done), Latest(done)
        self._request = request
        self._list()

    def follow(self, request: Request) -> None:
        """Takes another request. If its table has changed, a range is taken on the new table."""
        if request.points is not self._request.points:
            vars(self).pop("_rulers", None)
        self._request = request
        if span := self.brush.span:
            ruler = next(ruler for ruler in self._rulers if ruler.name == span[0].name)
            self.brush = replace(self.brush, span=(ruler, *span[1:]))
        self.use(self.brush)

    def use(self, brush: Brush) -> None:
        self.brush = brush
        request = self._request

        def job() -> None:
            self.selected = Selected.of(request, brush)
            self._list()

        self._selecting.submit(job)

    def look_for(self, text: str) -> None:
        self.search = text
        self._list()

    def _list(self) -> None:
        def job() -> None:
            self.listed = self.selected.listed(self.search)

        self._listing.submit(job)

    def switch_group(self, number: int) -> None:
        hidden = [own for own in self.brush.hidden if own != number]
        self.use(replace(self.brush, group=None if self.brush.group == number else number, hidden=hidden))

    def switch_hidden(self, number: int) -> None:
        group = None if self.brush.group == number else self.brush.group
        self.use(replace(self.brush, group=group, hidden=sorted({*self.brush.hidden} ^ {number})))

    @cached_property
    def _rulers(self) -> list[Ruler]:
        return sorted(rulers_of(self._request.points), key=lambda ruler: not ruler.is_time)

    def next_ruler(self) -> None:
        """Selects the first quarter of the next time or column. After the last it selects no range."""
        names = [ruler.name for ruler in self._rulers]
        number = 0 if self.brush.span is None else names.index(self.brush.span[0].name) + 1
        if number == len(names):
            return self.use(replace(self.brush, span=None))
        stops = self._rulers[number].stops
        return self.use(replace(self.brush, span=(self._rulers[number], stops[0], stops[(len(stops) - 1) // 4])))

    @property
    def span_shares(self) -> tuple[float, float]:
        """The places of the range's two ends among its ruler's stops, from 0 to 1."""
        if self.brush.span is None:
            return 0, 0
        ruler, low, high = self.brush.span
        first, last = np.searchsorted(ruler.stops, [low, high]) / max(1, len(ruler.stops) - 1)
        return first, last

    def move_range(self, steps: int = 0, widening: int = 0, middle: float | None = None) -> None:
        """Slides the range by some steps, or to a middle, and makes it some steps wider."""
        if self.brush.span is not None:
            stops = self.brush.span[0].stops
            first, last = self.span_shares
            most = len(stops) - 1
            step = max(1, most // _STEPS_A_RANGE)
            width = int(np.clip(round((last - first) * most) + widening * step, 0, most))
            start = round(first * most) + steps * step if middle is None else round(middle * most - width / 2)
            start = int(np.clip(start, 0, most - width))
            self.use(replace(self.brush, span=(self.brush.span[0], stops[start], stops[start + width])))
