"""The exploration of curves: their boxplot beside their scores. A brush in either selects them in both."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.functional.summaries import FunctionalBoxplot
from gpudepth.inputs.options import whole_number
from gpudepth.notebook.blocks import Json, about, block, coded, numbers
from gpudepth.notebook.exploration import Exploration
from gpudepth.outliers.find import find_outliers
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.regions.extent import left_out_text, some_rows, with_margin
from gpudepth.scene.curve_set import CurveSet
from gpudepth.scene.curves import bounds_of, curve_limits, in_runs, rows_beyond, value_ranges
from gpudepth.scene.grid_axis import GridAxis
from gpudepth.scene.polygons import is_inside, lines_touching
from gpudepth.typing import ArrayLike

_MOST_POINTS = 250
_MOST_LINES = 120
_MOST_MARKS = 2000
_MOST_LOCAL = 6  # in robust standard deviations from the median at a grid point
_FARTHEST_SCORE = 8  # times the cutoff; a mark beyond it is drawn on the edge


class CurveExploration(Exploration):
    def __init__(self, original: object, curves: CurveSet, options: Mapping[str, Any] | None = None) -> None:
        """The `options` are those by which `find_outliers` would read the original."""
        self._curves = curves
        self._options = options or {}
        super().__init__(original, curves, {"channel": 0}, self._options.get("dim"))
        self._grid = GridAxis.of(curves.axis, _MOST_POINTS)
        self._scenes: dict[int, Json] = {}

    @cached_property
    def verdicts(self) -> Verdicts:
        return find_outliers(self._original, curves=True, **self._options)  # type: ignore[arg-type]

    @property
    def shown_row(self) -> int:
        """The curve that is picked out: the one last clicked on, or else the oddest outlier, or else the deepest."""
        if self._state["shown"] is not None:
            return int(self._state["shown"])
        return int(self._curves.outliers[0] if len(self._curves.outliers) else np.nanargmax(self._curves.depths))

    @property
    def selected_rows(self) -> Integers:
        """The places of the brushed curves, in rising order; or else that of the one last clicked on."""
        is_clicked = self._brushed is None and self._state["shown"] is not None
        return np.array([self.shown_row]) if is_clicked else super().selected_rows

    def show(self, row: int) -> None:
        """Shows and selects the curve at that place, and no other."""
        self._change(shown=whole_number("row", row, 0, len(self._curves) - 1), lasso=None, group=None)

    def select(self, outline: ArrayLike) -> None:
        """Selects the curves whose scores lie within a lasso through these (k, 2) vertices."""
        self._lasso("scores", outline)

    def select_curves(self, outline: ArrayLike) -> None:
        """Selects the curves that pass through a lasso with these (k, 2) vertices: places on the grid, and values.

        Dates count in days since 1970, and the points of a grid of names from 0.
        """
        self._lasso("curves", outline)

    def _lasso(self, key: str, outline: ArrayLike) -> None:
        outlines = [own.tolist() for own in self._outlines(outline)]
        self._change(lasso={"key": key, "channel": self._state["channel"], "outlines": outlines} if outlines else None)

    def _brushed_rows(self) -> Integers | None:
        lasso, group = self._state["lasso"], self._state["group"]
        if lasso is None and group is None:
            return None
        is_selected = self._curves.is_shown(self._state["hidden"], group)
        return np.flatnonzero(is_selected if lasso is None else is_selected & self._is_lassoed(lasso))

    def _is_lassoed(self, lasso: Json) -> Mask:
        outlines = [np.array(own, float) for own in lasso["outlines"]]
        if lasso["key"] == "scores":
            return is_inside(self._score_places, outlines)
        order = np.argsort(self._grid.positions)
        is_touching = np.zeros(len(self._curves), bool)
        for rows in self._runs(np.arange(len(self._curves))):
            lines = self._curves.curves(rows)[:, order, lasso["channel"]]
            for outline in outlines:
                is_touching[rows] |= lines_touching(self._grid.positions[order], lines, outline)
        return is_touching

    def _runs(self, rows: Integers) -> list[Integers]:
        return in_runs(rows, len(self._grid.positions) * len(self._curves.channels))

    @property
    def _cutoff(self) -> float:
        return float(min(found.cutoff for _, found in self._curves.studies.parts))

    @cached_property
    def _score_places(self) -> Floats:
        return self._curves.places.clip(max=_FARTHEST_SCORE * self._cutoff)

    @cached_property
    def _ranges(self) -> Floats:
        """The (2, n, d) least and greatest values of each curve, group after group."""
        channels = list(range(len(self._curves.channels)))
        return np.concatenate([value_ranges(own.problem, channels) for own in self._curves.rankings], axis=1)

    @cached_property
    def _limits(self) -> Floats:
        return np.vstack([curve_limits(self._ranges[:, :, [k]]) for k in range(len(self._curves.channels))])

    def _about(self) -> Json:
        grid, places, curves = self._grid, self._score_places, self._curves
        x = grid.at_vertices(grid.centres)
        points = grid.at_vertices(grid.axis.points[grid.starts])
        labels = None
        if points.dtype.kind == "M":
            labels = [text.replace("T", " ") for text in np.datetime_as_string(points, "auto").tolist()]
        elif points.dtype.kind not in "iuf":
            labels = points.astype(str).tolist()
        start, end = float(x.min()), float(x.max())
        score_limits = with_margin(places.min(axis=0).clip(max=0), places.max(axis=0).clip(1.2 * self._cutoff))
        return about(curves) | {
            "kind": "curves",
            "grid": {
                "name": f"{grid.axis.name} (UTC)".strip() if grid.axis.zone else grid.axis.name,
                "x": x.tolist(),
                "labels": labels,
                "limits": [start, end if end > start else start + 1],
            },
            "channels": [
                {"name": name, "limits": own} for name, own in zip(curves.channels, self._limits.tolist(), strict=True)
            ],
            "cutoff": self._cutoff,
            "scoreLimits": score_limits.tolist(),
            "firstShown": self.shown_row,
            "mostLocal": _MOST_LOCAL,
            "mostLines": _MOST_LINES,
            "hasValues": curves.are_values_exported,
        }

    def _boxplots(self, channel: int) -> Json:
        """Returns each group's bands and median in one channel, and what the view leaves out."""
        limits = self._limits[channel]

        def edges(box: FunctionalBoxplot, band: object) -> list[Any]:
            _, low, high = self._grid.band(bounds_of(box, band)[:, :, channel])
            return coded(self._grid.at_vertices(np.array([low, high])), limits)

        boxes = []
        for k, box in enumerate(self._curves.boxes):
            [median] = self._lines(self._curves.studies.rows(k, np.array([box.median_row])), [channel])[str(channel)]
            boxes.append({"whiskers": edges(box, box.whiskers), "central": edges(box, box.central), "median": median})
        beyond = len(rows_beyond(self._ranges[:, :, [channel]], limits[None]))
        return {"boxes": boxes, "note": left_out_text(beyond, len(self._curves), "curves") if beyond else ""}

    def _lines(self, rows: Integers, channels: list[int]) -> Json:
        """Returns the curves as they are drawn, by channel."""
        lines: Json = {str(k): [] for k in channels}
        for values in map(self._curves.curves, self._runs(rows)):
            for k in channels:
                lines[str(k)] += coded(self._grid.lines(values[:, :, k])[:, :, 1], self._limits[k])
        return lines

    def _local(self, rows: Integers) -> list[Any]:
        """Returns ten times the outlyingness at each point that is drawn."""
        tiles = (np.nan_to_num(self._curves.local(own)).clip(0, _MOST_LOCAL) for own in self._runs(rows))
        scores = np.vstack([self._grid.thinned(own, np.fmax) for own in tiles])
        return list(self._grid.at_vertices(np.rint(10 * scores).astype(int)).tolist())

    def _places(self, rows: Integers) -> Json:
        return {str(k): numbers(own) for k, own in enumerate(self._score_places[rows].T)}

    def _drawn_block(self, rows: Integers) -> Json:
        return super()._drawn_block(rows) | {"lines": self._lines(rows, [self._state["channel"]])}

    @cached_property
    def _marked(self) -> Integers:
        """The curves whose scores are drawn: the oddest outliers, and some of the others."""
        usual = np.flatnonzero(~self._curves.is_outlier)
        return np.concatenate([self._curves.outliers[:_MOST_MARKS], usual[some_rows(len(usual), _MOST_MARKS)]])

    def _scene(self) -> Json:
        curves, channel = self._curves, self._state["channel"]
        if channel not in self._scenes:
            lined = self._marked if len(curves) <= _MOST_LINES else curves.outliers[:_MOST_LINES]
            dots = super()._drawn_block(self._marked)
            self._scenes[channel] = self._boxplots(channel) | {"lined": self._drawn_block(lined), "dots": dots}
        return self._scenes[channel]

    def _drawn_selection(self) -> Json:
        shown = np.array([self.shown_row])
        drawn = {"shown": self._drawn_block(shown) | {"local": self._local(shown)}}
        if (rows := self._brushed) is None:
            return drawn
        return drawn | {"marks": self._marks(rows[some_rows(len(rows), _MOST_MARKS)])}

    def _page(self) -> Json:
        return {"scenes": [self._boxplots(channel) for channel in range(len(self._curves.channels))]}

    def _page_block(self, rows: Integers, is_trial: bool) -> Json:
        lines = self._lines(rows, list(range(len(self._curves.channels))))
        drawn = {"places": self._places(rows), "lines": lines, "local": self._local(rows)}
        return block(self._curves, rows, is_whole=True) | drawn
