"""The exploration of points. Python answers each zoom and each lasso from all the rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.notebook import point_figure as figure
from gpudepth.notebook.exploration import Exploration
from gpudepth.notebook.point_page import point_page
from gpudepth.notebook.traces import Json, marks_at_edge
from gpudepth.regions.contour_set import MOST_LEVELS
from gpudepth.regions.extent import Extent, is_in_view
from gpudepth.regions.grid import CONTOUR_DEPTHS, plain_contour_depth
from gpudepth.scene.groups import Groups
from gpudepth.scene.plane import Choice, shuffled, usual_levels
from gpudepth.scene.points import Points
from gpudepth.typing import Display

_LEVELS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32)
_EDGE, _USUAL, _OUTLYING = -3, -2, -1  # the places of the traces that follow the view


class PointExploration(Exploration):
    def __init__(self, original: object, points: Points, choice: Choice) -> None:
        super().__init__(original)
        self._points, self._choice, self._plane = points, choice, points.plane(choice.pair)
        self._extent = self._plane.extent
        self._drawn: tuple[Integers, ...] = ()
        self._hidden = 0

    @classmethod
    def of(
        cls,
        original: object,
        values: object,
        groups: Groups | None,
        labels: object,
        depth: str | None,
        *,
        columns: Sequence[int | str] | None,
        levels: int | None,
        display: str | None,
        backend: str = "auto",
    ) -> "PointExploration":
        points = Points.of(values, groups, None, labels, backend)
        if columns is not None and (isinstance(columns, str) or len(columns) != 2):
            raise InputError(f"columns must name two columns, not {columns!r}")
        x, y = (0, 1) if columns is None else map(points.place_of, columns)
        choice = Choice(
            (x, y),
            plain_contour_depth(depth or "halfspace"),
            usual_levels(groups) if levels is None else whole_number("levels", levels, 1, MOST_LEVELS),
            one_of("display", display or "contours", get_args(Display)),
        )
        return cls(original, points, choice)

    @cached_property
    def _order(self) -> Integers:
        return shuffled(len(self._plane.data))

    def _places(self) -> Floats:
        return self._plane.data

    def _summary(self) -> str:
        drawn = [f"{sum(map(len, self._drawn)):,} drawn"] * bool(self._drawn)
        return "; ".join(
            [
                figure.summary(self._plane, self._choice),
                *drawn,
                *[f"{self._hidden:,} beyond the view"] * bool(self._hidden),
            ]
        )

    def _page(self) -> Json:
        return point_page(self._points, self._plane, self._choice)

    def _controls(self) -> list[Any]:
        choice, names = self._choice, self._points.names

        def menu(field: str, options: Sequence[Any]) -> Any:
            def choose(k: int) -> None:
                self._choose(replace(self._choice, **{field: options[k]}))

            return self._menu(field, options, options.index(getattr(choice, field)), choose)

        return [
            self._menu(
                "x",
                names,
                choice.pair[0],
                lambda k: self._choose(replace(self._choice, pair=(k, self._choice.pair[1]))),
            ),
            self._menu(
                "y",
                names,
                choice.pair[1],
                lambda k: self._choose(replace(self._choice, pair=(self._choice.pair[0], k))),
            ),
            menu("display", get_args(Display)),
            menu("depth", list(CONTOUR_DEPTHS)),
            menu("levels", sorted({*_LEVELS, choice.levels})),
        ]

    def _choose(self, choice: Choice) -> None:
        if choice.pair != self._choice.pair:
            self._plane = self._points.plane(choice.pair)
            self._extent = self._plane.extent
        self._choice = choice
        self._draw()

    def _draw(self) -> None:
        named, *styles = figure.mark_styles(self._plane)
        edge, *changes = self._in_view()
        marks = [
            style | own | {"marker": style["marker"] | own["marker"]}
            for style, own in zip(styles, changes, strict=True)
        ]
        traces = [*figure.shapes(self._plane, self._choice, self._extent), named, edge, *marks]
        self._replace(traces, figure.plane_layout(self._points, self._choice, self._extent), _USUAL)
        self._listen()
        self._show_selection()

    def _in_view(self) -> list[Json]:
        plane, extent = self._plane, self._extent
        self._drawn, beyond = (
            figure.rows_in_view(plane, self._order, extent),
            plane.data[~is_in_view(plane.data, extent)],
        )
        self._hidden = len(beyond)
        edge = marks_at_edge(beyond if extent == plane.extent else beyond[:0], extent)
        return [edge, *(figure.marks(self._points, plane, self._choice, rows) for rows in self._drawn)]

    def _listen(self) -> None:
        self._figure.layout.on_change(
            self._guarded(lambda _, x, y: self._look((*sorted(x), *sorted(y)))), "xaxis.range", "yaxis.range"
        )

    def _look(self, extent: Extent) -> None:
        if extent == self._extent:
            return
        self._extent = extent
        with self._figure.batch_update():
            for place, changes in zip((_EDGE, _USUAL, _OUTLYING), self._in_view(), strict=True):
                self._figure.data[place].update({name: value for name, value in changes.items() if name != "type"})
            if self._choice.display == "heatmap":
                pixels = figure.shapes(self._plane, self._choice, extent)[0]
                self._figure.data[0].update({name: pixels[name] for name in ("x", "y", "z", "colorbar")})
            self._show_selection()
        self._say()

    def _show_selection(self) -> None:
        for place, rows in zip((_USUAL, _OUTLYING), self._drawn, strict=True):
            chosen = np.flatnonzero(np.isin(rows, self.selected_rows)).tolist()
            self._figure.data[place].selectedpoints = chosen if len(self.selected_rows) else None
