"""The exploration of curves. A click on a curve, or on its scores, shows that curve."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.inputs.options import whole_number
from gpudepth.notebook.curve_figure import LOCAL_CUTOFF, CurveFigure
from gpudepth.notebook.exploration import Exploration
from gpudepth.notebook.page import BUDGET, packed, size_of
from gpudepth.notebook.traces import Json, plain, shortened
from gpudepth.scene.curve_set import CurveSet
from gpudepth.scene.groups import Groups

_SCORES = -5  # the place of their trace
_LOCAL_SCALE = 40  # a page holds local outlyingness in bytes


class CurveExploration(Exploration):
    def __init__(self, original: object, curves: CurveSet, dim: Any = None) -> None:
        super().__init__(original, dim)
        self._curves, self._parts, self._channel, self._note = curves, CurveFigure(curves), 0, ""
        self.shown_row = int(curves.outliers[0] if len(curves.outliers) else np.nanargmax(curves.depths))

    @classmethod
    def of(
        cls,
        original: object,
        values: object,
        groups: Groups | None,
        labels: object,
        depth: str | None,
        options: Mapping[str, Any],
    ) -> "CurveExploration":
        return cls(original, CurveSet.of(values, groups, labels, depth, options), options.get("dim"))

    def show(self, row: int) -> None:
        """Shows and selects the curve at that place, as a click on it does."""
        self.shown_row = whole_number("row", row, 0, len(self._curves.depths) - 1)
        self.selected_rows = np.array([self.shown_row])
        if self._figure is not None:
            self._show_chosen()
            self._say()

    def _places(self) -> Floats:
        return self._curves.places

    def _summary(self) -> str:
        curves, within = self._curves, " within each group" * bool(self._curves.groups)
        parts = [f"{len(curves.depths):,} curves", f"{curves.rankings[0].depth_name} depth{within}"]
        return "; ".join([*parts, f"outliers: {len(curves.outliers):,}", *[self._note] * bool(self._note)])

    def _controls(self) -> list[Any]:
        def choose(channel: int) -> None:
            self._channel = channel
            self._draw()

        return [self._menu("channel", self._parts.channels, 0, choose)] if len(self._parts.channels) > 1 else []

    def _draw(self) -> None:
        traces, layout, self._note = self._parts.traces(self._channel)
        self._replace(traces, layout, _SCORES)
        self._show_chosen()
        for trace in self._figure.data:
            if isinstance(trace.meta, dict) or trace.customdata is not None:
                trace.on_click(self._guarded(self._on_click))

    def _on_click(self, trace: Any, points: Any, state: object) -> None:
        if points.point_inds:
            self.show(int(trace.meta["row"] if trace.meta else trace.customdata[points.point_inds[0]]))

    def _show_chosen(self) -> None:
        row, figure = self.shown_row, self._figure
        with figure.batch_update():
            for trace, changes in zip(figure.data[-4:], self._parts.changes(row, self._channel), strict=True):
                trace.update(changes)
            figure.layout.annotations[
                0
            ].text = f"{plain(self._curves.name_of(row))}: {plain(self._curves.note_on(row))}"

    def _show_selection(self) -> None:
        scores = self._figure.data[_SCORES]
        chosen = np.flatnonzero(np.isin(scores.customdata, self.selected_rows)).tolist()
        scores.selectedpoints = chosen if len(self.selected_rows) else None

    def _page(self) -> Json:
        """It holds the values of as many of the marked curves as fit, the most outlying first."""
        curves, parts, views = self._curves, self._parts, list[Json]()
        rows = np.array(list(dict.fromkeys([self.shown_row, *parts.lined.tolist(), *parts.marked.tolist()])))
        for channel in range(len(parts.channels)):
            view = dict(zip(("traces", "layout", "note"), parts.traces(channel), strict=True))
            if views and size_of([*views, view]) > BUDGET / 2:
                break
            views.append(view)
        content = {
            "kind": "curves",
            "total": len(curves.depths),
            "summary": self._summary().removesuffix(f"; {self._note}"),
            "channels": parts.channels[: len(views)],
            "views": views,
            "rows": rows.tolist(),
            "names": [shortened(curves.name_of(row)) for row in rows.tolist()],
            "notes": [curves.note_on(row) for row in rows.tolist()],
            "levels": packed(curves.places[rows, 0]),
            "shapes": packed(curves.places[rows, 1]),
            "flagged": packed(curves.is_outlier[rows].astype(np.uint8)),
        }
        length = parts.values(rows[:0], 0).shape[1]
        held = rows[: max(20, int((BUDGET - size_of(content)) * 0.75 / (length * (1 + 8 * len(views)))))]
        for channel, view in enumerate(views):
            view["curves"] = packed(parts.values(held, channel))
        local = packed(np.rint(_LOCAL_SCALE * parts.local(held)).astype(np.uint8))
        return content | {
            "held": len(held),
            "length": length,
            "local": local,
            "localScale": _LOCAL_SCALE,
            "localCutoff": LOCAL_CUTOFF,
        }
