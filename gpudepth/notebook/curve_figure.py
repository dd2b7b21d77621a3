"""The plotly figure of curves: the boxplot, a strip that shows where one curve is outlying, and the outlier scores."""

from functools import cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.notebook.traces import (
    Json,
    axis,
    colour_scale,
    colours_of,
    css,
    entry,
    layout,
    marks_at_edge,
    plain,
    scatter,
)
from gpudepth.regions.extent import left_out_text
from gpudepth.scene import palette
from gpudepth.scene.curve_set import CurveSet
from gpudepth.scene.curves import bounds_of, curve_limits, farthest_points, leave, value_ranges
from gpudepth.scene.grid_axis import GridAxis
from gpudepth.scene.plane import one_for_each_cell, shuffled

LOCAL_CUTOFF = 3
"""In robust standard deviations from the median at a grid point."""
_MOST_LOCAL = 6
_MOST_POINTS = 250
_MOST_LINES = 120
_MOST_MARKS = 2000
_MILLISECONDS_A_DAY = 86_400_000
_SCORES = {"xaxis": "x2", "yaxis": "y2"}


class CurveFigure:
    """The last five traces are the scores, and then the chosen curve: its line, places, strip and ring."""

    def __init__(self, curves: CurveSet) -> None:
        self.curves, self.channels = curves, curves.channels
        self._grid = grid = GridAxis.of(curves.axis, _MOST_POINTS)
        self._unit = _MILLISECONDS_A_DAY if grid.axis.points.dtype.kind == "M" else 1
        self._x = self._unit * grid.lines(np.zeros((1, len(grid.positions))))[0, :, 0]

    @cached_property
    def lined(self) -> Integers:
        """The curves that are drawn: all if they are few, and otherwise the most outlying."""
        curves = self.curves
        return (
            np.argsort(curves.is_outlier, kind="stable")
            if len(curves.depths) <= _MOST_LINES
            else curves.outliers[:_MOST_LINES]
        )

    @cached_property
    def marked(self) -> Integers:
        """The curves whose scores are drawn. Every outlier is at or under a mark."""
        curves, outliers = self.curves, self.curves.outliers
        if len(outliers) > _MOST_MARKS:
            places = np.arcsinh(curves.places[outliers])
            extent = (places[:, 0].min(), places[:, 0].max() + 1, places[:, 1].min(), places[:, 1].max() + 1)
            outliers = outliers[np.union1d(np.arange(_MOST_LINES), one_for_each_cell(places, extent))]
        order = shuffled(len(curves.depths))
        return np.concatenate([outliers, order[~curves.is_outlier[order]][:_MOST_MARKS]])

    def values(self, rows: Integers, channel: int) -> Floats:
        """(rows, points), as they are drawn."""
        parts = np.array_split(rows, 1 + len(rows) * len(self._grid.positions) // 2**21)
        lines = [self._grid.lines(self.curves.curves(own)[:, :, channel])[:, :, 1] for own in parts if len(own)]
        return np.concatenate([np.empty((0, len(self._x))), *lines])

    def local(self, rows: Integers) -> Floats:
        """(rows, points)."""
        scores = self._grid.thinned(np.nan_to_num(self.curves.local(rows)).clip(0, _MOST_LOCAL), np.fmax)
        return np.repeat(scores, len(self._x) // scores.shape[1], axis=1)

    def traces(self, channel: int) -> tuple[list[Json], Json, str]:
        """Also gives the layout, and what is left out."""
        ranges = [value_ranges(ranking.problem, [channel]) for ranking in self.curves.rankings]
        limits = curve_limits(np.concatenate(ranges, axis=1))
        far = np.concatenate([self.curves.studies.rows(k, leave(own, limits)) for k, own in enumerate(ranges)])
        lines = np.stack(np.broadcast_arrays(self._x, self.values(far[:_MOST_MARKS], channel)), axis=2)
        extent = (self._x.min(), self._x.max() + (len(self._x) == 1), limits[0, 0], limits[0, 1])
        edge = marks_at_edge(farthest_points(lines, limits), extent)
        note = left_out_text(len(far), len(self.curves.depths), "curves") if len(far) else ""
        traces = [*self._boxplots(channel), edge, *self._scores(), *self._chosen()]
        return traces, self._layout(channel, extent), note

    def changes(self, row: int, channel: int) -> list[Json]:
        """Of the last four traces, when that curve is chosen."""
        values, local = self.values(np.array([row]), channel)[0], self.local(np.array([row]))
        x, y = self.curves.places[row, :, None]
        return [{"y": values}, {"y": np.where(local[0] > LOCAL_CUTOFF, values, np.nan)}, {"z": local}, {"x": x, "y": y}]

    def _line(self, values: Floats, colour: str, width: float, **more: object) -> Json:
        return scatter(np.column_stack([self._x, values]), "lines", line={"color": colour, "width": width}, **more)

    def _boxplots(self, channel: int) -> list[Json]:
        curves, bands, medians = self.curves, list[Json](), list[Json]()
        groups, colours = curves.groups, colours_of(curves.groups, palette.BAG)
        for k, (box, colour) in enumerate(zip(curves.boxes, colours, strict=True)):
            for band, name, alpha in ((box.whiskers, "whiskers", 0.22), (box.central, "central half", 0.8)):
                x, low, high = self._grid.band(bounds_of(box, band)[:, :, channel])
                outline = np.column_stack([self._unit * np.append(x, x[::-1]), np.append(low, high[::-1])])
                style = {
                    "fill": "toself",
                    "fillcolor": css(colour, alpha / (2 if groups else 1)),
                    "line": {"color": css(colour), "width": 0.8},
                }
                bands.append(
                    scatter(outline[np.isfinite(outline[:, 1])], "lines", **style, **({} if groups else {"name": name}))
                )
            values = self.values(curves.studies.rows(k, np.array([box.median_row])), channel)[0]
            medians.append(
                self._line(
                    values,
                    css(colour if groups else palette.INK),
                    2.2,
                    name=plain(groups.names[k]) if groups else "median",
                )
            )
        lines = []
        for row, values in zip(self.lined.tolist(), self.values(self.lined, channel), strict=True):
            colour = colours[curves.group_numbers[row]] if groups else np.array(palette.OUTLIER)
            faint = 0.9 if len(curves.outliers) <= 30 else 0.4
            ink = css(colour, faint) if curves.is_outlier[row] else css(colour if groups else palette.EDGE, 0.14)
            lines.append(self._line(values, ink, 1, hoverinfo="text", hovertext=self._text(row), meta={"row": row}))
        count, drawn = len(curves.outliers), int(curves.is_outlier[self.lined].sum())
        label = f"{count:,} outlier{'s' * (count != 1)}" + f" ({drawn} drawn as curves)" * (drawn < count)
        return [
            *bands,
            *lines,
            *medians,
            *[entry(label, css(palette.INK if groups else palette.OUTLIER), "star")] * bool(count),
        ]

    def _text(self, row: int) -> str:
        return f"{plain(self.curves.name_of(row))}<br>{plain(self.curves.note_on(row))}"

    def _scores(self) -> list[Json]:
        curves, rows = self.curves, self.marked[::-1].copy()
        is_outlier, cutoff = curves.is_outlier[rows], curves.studies.parts[0][1].cutoff
        colours = colours_of(curves.groups, palette.INK) if curves.groups else np.array([palette.INK, palette.OUTLIER])
        marker = {
            "color": (curves.group_numbers[rows] if curves.groups else is_outlier).astype(np.uint8),
            "colorscale": colour_scale(colours if len(colours) > 1 else np.vstack([colours, colours])),
            "cmin": 0,
            "cmax": max(1, len(colours) - 1),
            "symbol": np.where(is_outlier, "star", "circle").tolist(),
            "size": (np.where(is_outlier, 10, 6) if len(rows) <= 300 else np.where(is_outlier, 6, 4)).astype(np.uint8),
            "opacity": 0.7,
            "line": {"width": 0},
        }
        least = np.minimum(curves.places.min(axis=0), 0)
        corner = np.array([[least[0], cutoff], [cutoff, cutoff], [cutoff, least[1]]])
        texts = [self._text(row) for row in rows.tolist()]
        return [
            scatter(
                corner,
                "lines+markers",
                line={"color": css(palette.EDGE), "dash": "dash", "width": 1},
                marker={"opacity": 0},  # plotly leaves a margin only round marks
                name="cutoff",
                **_SCORES,
            ),
            scatter(
                curves.places[rows],
                "markers",
                marker=marker,
                customdata=rows.tolist(),
                hoverinfo="text",
                hovertext=texts,
                **_SCORES,
            ),
        ]

    def _chosen(self) -> list[Json]:
        nothing, gold = np.full(len(self._x), np.nan), css(0.9 * np.array(palette.MEDIAN))
        places = {"color": css(palette.OUTLIER), "size": 7, "line": {"width": 1, "color": "white"}}
        heat = {"colorscale": colour_scale(palette.warmth(np.linspace(0, 1, 5))), "zmin": 0, "zmax": _MOST_LOCAL}
        x = self._x if self._grid.step == 1 else np.linspace(self._x[0], self._x[-1], len(self._x))
        strip = {"type": "heatmap", "x": x, "z": np.zeros((1, len(x))), "yaxis": "y3", "showscale": False, **heat}
        return [
            self._line(nothing, gold, 3),
            scatter(np.column_stack([self._x, nothing]), "markers", marker=places),
            strip | {"hovertemplate": "%{z:.1f} robust deviations from the median<extra></extra>"},
            scatter(
                np.empty((0, 2)),
                "markers",
                marker={"symbol": "circle-open", "size": 16, "color": gold, "line": {"width": 3}},
                **_SCORES,
            ),
        ]

    def _layout(self, channel: int, extent: tuple[float, ...]) -> Json:
        grid, named = self._grid, self._grid.named_ticks(70)
        across = (
            {"type": "date"}
            if self._unit > 1
            else {"tickvals": named[0].tolist(), "ticktext": list(map(plain, named[1]))}
            if named
            else {}
        )
        caption = {
            "xref": "paper",
            "yref": "paper",
            "x": 0,
            "y": 0.065,
            "xanchor": "left",
            "yanchor": "bottom",
            "showarrow": False,
        }
        title = f"{grid.axis.name} (UTC)".strip() if grid.axis.zone else grid.axis.name
        return layout(
            xaxis=axis(title, extent[:2], domain=[0, 0.62], anchor="y3", mirror=False, **across),
            yaxis=axis(self.channels[channel], extent[2:], domain=[0.13, 1], mirror=False),
            yaxis3=axis("", domain=[0, 0.055], ticks="", showticklabels=False, fixedrange=True),
            xaxis2=axis("score of the level", domain=[0.72, 1], anchor="y2"),
            yaxis2=axis("greatest score of the other views", anchor="x2"),
            annotations=[caption | {"text": ""}],
            showlegend=True,
        )
