"""One frame of the viewer: the plot, its axes, the legend, a status line and the keys."""

import moderngl
import numpy as np

from gpudepth.regions.contour_set import ContourSet
from gpudepth.render.explorer import Explorer
from gpudepth.render.layers import (
    MOST_DOTS,
    CloudLayer,
    draw_bagplot,
    draw_bands,
    draw_edge_marks,
    draw_group_bands,
    draw_outlines,
)
from gpudepth.render.painter import Painter, corners_of
from gpudepth.render.viewport import Box, Viewport
from gpudepth.scene import palette
from gpudepth.scene.groups import Groups
from gpudepth.scene.ticks import depth_ticks, short_ticks

KEY_HELP = (
    "drag: pan     wheel, i, o: zoom     r: reset     shift and drag: select     right button: add or drag a point",
    "+, -: levels     d: depth     b: bagplot     x, y: columns     e: export     u: undo     s: save PNG     q: quit",
)
_MUTED = (0.42, 0.44, 0.48)


def plot_box(width: float, height: float) -> Box:
    return 96, 38, max(round(width) - 116, 97), max(round(height) - 102, 39)


def status(explorer: Explorer) -> str:
    plane, choice, picture = explorer.request.plane, explorer.request.choice, explorer.picture
    x, y = (explorer.points.names[k] for k in choice.pair)
    is_exact = all(bands.exact for bands in picture.bands) and (not picture.bagplots or plane.has_exact_bagplots)
    parts = [f"{y} against {x}", f"{len(plane.data):,} points", choice.depth, f"{choice.levels} levels"]
    parts += ["bagplot"] * (choice.display == "bagplot")
    parts += [("exact" if is_exact else "approximate") if explorer.is_sharp else "sharpening"]
    parts += [f"{explorer.cloud.hidden:,} beyond the view"] * bool(explorer.cloud.hidden)
    return ", ".join([*parts, *[f"{len(explorer.selection):,} selected"] * bool(len(explorer.selection))])


def readout(explorer: Explorer) -> str:
    if (reading := explorer.reading) is None:
        return ""
    points, sizes = explorer.points, np.diff(np.reshape(explorer.viewport.extent, (2, 2))).ravel()
    digits = 6 + np.log10(np.maximum(np.abs(reading.place) / sizes / 100, 1)).astype(int)
    x, y = (f"{value:.{own}g}" for value, own in zip(reading.place, digits, strict=True))
    name = "" if reading.row is None else f"{points.name_of(reading.row)}: "
    group = f" in {points.groups.names[reading.group]}" if points.groups else ""
    return f"{name}depth {reading.depth:.4g}{group} at ({x}, {y})"


class Screen:
    def __init__(self, context: moderngl.Context) -> None:
        self._painter = Painter(context)
        self._cloud = CloudLayer(self._painter)

    def draw(
        self, target: moderngl.Framebuffer, explorer: Explorer, scale: float = 1, *, interactive: bool = True
    ) -> None:
        painter, viewport, picture = self._painter, explorer.viewport, explorer.picture
        painter.begin(target, palette.PAPER, scale)
        with painter.clipped(viewport.box):
            self._plot(explorer)
        self._axes(viewport, *(explorer.points.names[k] for k in explorer.request.choice.pair))
        if groups := explorer.points.groups:
            self._group_legend(viewport.box, groups)
        else:
            self._legend(viewport.box, picture.bands[0])
        left, top, _, bottom = viewport.box
        painter.text(
            explorer.message if interactive and explorer.message else status(explorer), left, top - 17, palette.INK
        )
        if interactive:
            painter.text(readout(explorer), left + 8, top + 14, palette.INK)
            for line, text in enumerate(KEY_HELP):
                painter.text(text, left, bottom + 66 + 19 * line, _MUTED)

    def _plot(self, explorer: Explorer) -> None:
        painter, viewport, picture, cloud = self._painter, explorer.viewport, explorer.picture, explorer.cloud
        data, groups = explorer.request.plane.data, explorer.points.groups
        is_current = picture.request.choice.pair == explorer.request.choice.pair
        bands, bagplots = (picture.bands, picture.bagplots) if is_current else ([], [])
        colours = palette.group_colours(len(groups.names)).tolist() if groups else [palette.OUTLIER]
        for own, colour in zip(bands, colours, strict=False):
            if groups:
                draw_group_bands(painter, viewport, own, colour)
            else:
                draw_bands(painter, viewport, own, outlined=True)
        self._cloud.draw(viewport, cloud, colours if groups else [palette.INK])
        if cloud.is_density and bands and not groups:
            draw_outlines(painter, viewport, bands[0])
        for bagplot, colour in zip(bagplots, colours, strict=False):
            draw_bagplot(painter, viewport, bagplot, colour)
        selected = data[explorer.selection[:: len(explorer.selection) // MOST_DOTS + 1]]
        for colour, size in ((palette.INK, 7), (palette.MEDIAN, 5)) if len(selected) < 500 else ((palette.MEDIAN, 3),):
            painter.dots(viewport.to_pixels(selected).clip(-1e6, 1e6), colour, size)
        if explorer.lasso:
            painter.stroke(viewport.to_pixels(np.array(explorer.lasso)), palette.INK, 1.5)
        if cloud.viewport is viewport:
            draw_edge_marks(painter, viewport, cloud.beyond)
        row = explorer.reading.row if explorer.grabbed is None and explorer.reading else explorer.grabbed
        if row is not None and row < len(data):
            painter.dots(viewport.to_pixels(data[[row]]), palette.OUTLIER, 10)

    def _axes(self, viewport: Viewport, x_name: str, y_name: str) -> None:
        painter, (left, top, right, bottom), extent = self._painter, viewport.box, viewport.extent
        painter.stroke(corners_of((left - 0.5, top - 0.5, right + 0.5, bottom + 0.5)), palette.INK)
        x_ticks, x_offset = short_ticks(*extent[:2], int(right - left) // 100)
        y_ticks, y_offset = short_ticks(*extent[2:], int(bottom - top) // 55)
        x_name, y_name = (
            f"{name} (tick {own})" if own else name for name, own in ((x_name, x_offset), (y_name, y_offset))
        )
        for value, label in x_ticks:
            x = round(viewport.to_pixels(np.array([value, 0]))[0])
            painter.fill(corners_of((x, bottom, x + 1, bottom + 5)), palette.INK)
            painter.text(label, x, bottom + 7, palette.INK, (0.5, 0))
        for value, label in y_ticks:
            y = round(viewport.to_pixels(np.array([0, value]))[1])
            painter.fill(corners_of((left - 5, y, left, y + 1)), palette.INK)
            painter.text(label, left - 8, y, palette.INK, (1, 0.5))
        painter.text(x_name, (left + right) / 2, bottom + 38, palette.INK, (0.5, 0.5))
        painter.text(y_name, 16, (top + bottom) / 2, palette.INK, (0.5, 0.5), upright=True)

    def _legend(self, box: Box, bands: ContourSet) -> None:
        painter, (_, top, right, bottom), count = self._painter, box, len(bands.depths)
        edges = np.rint(np.linspace(bottom, top, count + 1))
        for i, colour in enumerate(palette.band_shades(count)):
            painter.fill(corners_of((right + 16, edges[i + 1], right + 36, edges[i])), colour)
        lowest = float(bottom + 16)
        for depth in depth_ticks(bands.depths[0], bands.depths[-1]) if count > 1 else bands.depths:
            if (y := float(np.interp(depth, bands.depths, edges[:-1]))) <= lowest - 16:
                painter.fill(corners_of((right + 36, round(y), right + 40, round(y) + 1)), palette.INK)
                painter.text(f"{depth:.3g}", right + 43, lowest := y, palette.INK)
        painter.stroke(corners_of((right + 15.5, top - 0.5, right + 36.5, bottom + 0.5)), palette.INK)
        painter.text("depth", right + 14, top - 17, palette.INK)

    def _group_legend(self, box: Box, groups: Groups) -> None:
        painter, (_, top, right, _) = self._painter, box
        painter.text(groups.title, right + 14, top - 17, palette.INK)
        for k, (name, colour) in enumerate(zip(groups.names, palette.group_colours(len(groups.names)), strict=True)):
            painter.dots(np.array([[right + 18, top + 10 + 20 * k]]), colour, 10)
            painter.text(name, right + 28, top + 10 + 20 * k, palette.INK)
