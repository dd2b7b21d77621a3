"""The exploration of points. Python answers each zoom and each selection from all the rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, get_args

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats, one_of, whole_number
from gpudepth.notebook.blocks import Json, about, block, numbers
from gpudepth.notebook.exploration import Exploration
from gpudepth.notebook.panels import MOST_DOTS, USUAL_SHARES, cloud_of, key_of, rungs, shapes_of
from gpudepth.notebook.point_page import page_scenes
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.regions.contour_set import MOST_LEVELS
from gpudepth.regions.extent import is_in_view, some_rows
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.scene.brush import Brush, Lasso, Ruler, contours_of_selection, live_rows, rulers_of
from gpudepth.scene.density import most_marked
from gpudepth.scene.plane import Pair, Plane, for_each_pair, pairs_of
from gpudepth.scene.points import Points
from gpudepth.scene.scales import to_scale
from gpudepth.scene.shapes import Effort, usual_shares
from gpudepth.typing import ArrayLike, Display

_CELLS = (300, 400)
_CELLS_IN_A_MATRIX = (130, 130)


class PointExploration(Exploration):
    def __init__(
        self,
        original: object,
        points: Points,
        *,
        columns: Sequence[int | str] | None = None,
        levels: int | None = None,
        shares: ArrayLike | None = None,
        display: str | None = None,
    ) -> None:
        shown = points.places_of(columns)
        self._points = points
        self._matrix = shown if len(shown) > 2 else points.places_of(None)
        self._first_pair = shown[:2] if columns is not None else [0, 1]
        opens_as_bagplots = levels is None and shares is None and len(shown) > 2
        display = display or ("bagplot" if opens_as_bagplots else "contours")
        state = {
            "pair": shown if len(shown) == 2 else None,
            "isLog": any(points.logged),
            "depth": points.depth,
            "display": one_of("display", display, get_args(Display)),
            "shares": _shares(levels, shares, points.groups is not None or opens_as_bagplots),
            "share": None,
            "span": None,
        }
        super().__init__(original, points, state)
        self._last_made: dict[str, tuple[object, Any]] = {}

    @property
    def verdicts(self) -> Verdicts:
        return self._points.verdicts

    def select(self, outline: ArrayLike, columns: Sequence[int | str] | None = None) -> None:
        """Selects among all the rows, drawn or not, as a lasso through these (k, 2) vertices does.

        They are in the units of two `columns`: by default those that are shown, or in a matrix the first two.
        """
        x, y, *more = (self._state["pair"] or self._first_pair) if columns is None else self._points.places_of(columns)
        if more:
            raise InputError(f"columns must name two columns, not {columns!r}")
        logged = Plane(self._points, (x, y), self._state["isLog"]).logged
        outlines = [to_scale(vertices, logged) for vertices in self._outlines(outline)]
        if outlines and np.isnan(outlines[0]).any():
            raise InputError("on a logarithmic axis the outline must be above 0")
        lasso = {"key": key_of((x, y)), "isLog": self._state["isLog"], "outlines": [own.tolist() for own in outlines]}
        self._change(lasso=lasso if outlines else None)

    def select_range(self, column: int | str | None, low: Any = None, high: Any = None) -> None:
        """Selects the rows from `low` to `high`, both included, on a column or on a time, as the slider does.

        An end that is None is open, and a column of None lets go of the range.
        """
        if column is None:
            return self._change(span=None)
        names = [ruler.name for ruler in self._rulers]
        number = names.index(column) if column in names else self._points.place_of(column)
        ruler = self._rulers[number]
        low, high = (ruler.stops[k] if end is None else ruler.value(end) for k, end in ((0, low), (-1, high)))
        texts = [ruler.text(low), ruler.text(high)]
        return self._change(span={"ruler": number, "low": float(low), "high": float(high), "texts": texts})

    @cached_property
    def _rulers(self) -> list[Ruler]:
        return rulers_of(self._points)

    @property
    def _pairs(self) -> list[Pair]:
        pair = self._state["pair"]
        return pairs_of(self._matrix) if pair is None else [(pair[0], pair[1])]

    def _about(self) -> Json:
        points = self._points
        axes = [
            {
                "name": name,
                "isLoggable": is_loggable,
                "limits": [points.limits(k, own).tolist() for own in (False, True)],
            }
            for k, (name, is_loggable) in enumerate(zip(points.names, points.loggable, strict=True))
        ]
        rulers = [
            {
                "name": own.name,
                "isTime": own.is_time,
                "stops": own.stops.tolist(),
                "texts": list(map(own.text, own.stops)),
            }
            for own in self._rulers
        ]
        return about(points) | {
            "kind": "points",
            "axes": axes,
            "rulers": rulers,
            "matrix": self._matrix,
            "scales": [False, True] if any(points.loggable) else [False],
            "depths": list(CONTOUR_DEPTHS),
            "mostDots": MOST_DOTS,
            "mostMarked": {"pair": most_marked(), "matrix": most_marked(len(pairs_of(self._matrix)))},
            "isJudgedInLogs": any(points.logged),
        }

    def _brushed_rows(self) -> Integers | None:
        lasso, span = self._state["lasso"], self._state["span"]
        if lasso is not None:
            x, y = map(int, lasso["key"].split(","))
            lasso = Lasso((x, y), lasso["isLog"], [np.array(own, float) for own in lasso["outlines"]])
        span = span and (self._rulers[span["ruler"]], span["low"], span["high"])
        brush = Brush(lasso, span, self._state["group"], self._state["hidden"])
        return brush.rows(self._points) if brush.is_active else None

    def _remembered(self, name: str, key: object, make: Any) -> Any:
        """Returns what was last made under that name, if it was made for the same key."""
        if name not in self._last_made or self._last_made[name][0] != key:
            self._last_made[name] = key, make()
        return self._last_made[name][1]

    def _scene(self) -> Json:
        state = self._state
        key = state["pair"], state["isLog"], state["depth"], state["zoom"]
        scene: Json = self._remembered("pair" if state["pair"] else "matrix", key, self._new_scene)
        return scene

    def _new_scene(self) -> Json:
        points, state, pairs = self._points, self._state, self._pairs
        effort = Effort.of(len(points), len(pairs), points.group_count)
        shares = [*USUAL_SHARES, *state["shares"]]
        cells = _CELLS_IN_A_MATRIX if state["pair"] is None else _CELLS
        marked = [points.outliers[: most_marked()]]

        def shaped(pair: Pair) -> tuple[Plane, Json]:
            plane = Plane(points, pair, state["isLog"], effort)
            return plane, shapes_of(plane, plane.bags, shares, state["depth"])

        def panel(pair: Pair) -> Json:
            if state["pair"] is None:
                plane, shapes = shaped(pair)
            else:  # a zoom needs no new shapes
                plane, shapes = self._remembered("plane", (pair, state["isLog"], state["depth"]), lambda: shaped(pair))
            extent = tuple(state["zoom"].get(key_of(pair), plane.extent))
            cloud, dots = cloud_of(plane, extent, cells)
            marked.extend([dots, points.outliers[is_in_view(plane.places(points.outliers), extent)][: most_marked()]])
            return shapes | {"cloud": cloud}

        panels = {key_of(pair): own for pair, own in for_each_pair(panel, pairs).items()}
        rows = np.unique(np.concatenate(marked))
        return {"panels": panels, "dots": self._drawn_block(points.oddest(rows, len(rows)))}

    def _places(self, rows: Integers) -> Json:
        return {str(k): numbers(self._points.table[rows, k]) for k in self._state["pair"] or self._matrix}

    def _drawn_selection(self) -> Json:
        points, state, pairs = self._points, self._state, self._pairs
        drawn = {"shown": self._drawn_block(np.array([] if state["shown"] is None else [state["shown"]], np.int64))}
        if (rows := self._brushed) is None:
            return drawn
        shares = [*state["shares"], *([state["share"]] if state["share"] else [])]
        found = self._remembered(
            "contours",
            [state[name] for name in ("lasso", "span", "group", "hidden", "pair", "isLog", "depth")] + shares,
            lambda: contours_of_selection(points, rows, pairs, state["isLog"], shares, state["depth"]),
        )
        contours = {key_of(pair): rungs(found[pair], Plane(points, pair, state["isLog"]).extent) for pair in pairs}
        sample = live_rows(len(pairs)) if len(pairs) > 1 and len(rows) > live_rows(len(pairs)) else None
        marks = rows[some_rows(len(rows), MOST_DOTS if len(points) <= MOST_DOTS else MOST_DOTS // (2 + len(pairs)))]
        return drawn | {"contours": contours, "sample": sample, "marks": self._marks(marks)}

    def _page(self) -> Json:
        first = {frozenset(pair): pair for pair in (*self._pairs, *pairs_of(self._matrix))}
        return page_scenes(self._points, list(first.values()), self._state)

    def _page_block(self, rows: Integers, is_trial: bool) -> Json:
        """Returns the block with its places. Those that repeat a column of cells are that column's number."""
        found = block(self._points, rows, is_whole=not is_trial)
        places: Json = {}
        for k, ruler in enumerate(self._rulers):
            values = numbers(ruler.values[rows])
            places[str(k)] = found["cells"].index(values) if values in found["cells"] else values
        return found | {"places": places}


def _shares(levels: int | None, shares: ArrayLike | None, is_crowded: bool) -> list[float]:
    """Returns the shares that the contours hold to start with."""
    if shares is None:
        return usual_shares(None if levels is None else whole_number("levels", levels, 1, MOST_LEVELS), is_crowded)
    if levels is not None:
        raise InputError("give levels or shares, not both")
    wanted = np.unique(finite_floats("shares", shares))
    if not len(wanted) or wanted[0] <= 0 or wanted[-1] > 1:
        raise InputError(f"shares must be above 0 and at most 1, not {wanted.tolist()}")
    return list(wanted.tolist())
