"""One frame of the viewer: the plot, its axes, the legend, a status line and the keys."""

import moderngl
import numpy as np

from gpudepth import palette
from gpudepth.regions.contour_set import ContourSet
from gpudepth.render.explorer import Explorer
from gpudepth.render.layers import CloudLayer, draw_bagplot, draw_bands
from gpudepth.render.painter import Painter, corners_of
from gpudepth.render.viewport import Box, Viewport, ticks

KEY_HELP = (
    "drag, arrows: pan      wheel, i, o: zoom      r: reset      right button: add or drag a point      s: save PNG",
    "+, -: levels      d: halfspace or projection      b: bagplot      x, y: next column      q: quit",
)
_MUTED = (0.42, 0.44, 0.48)


def plot_box(width: float, height: float) -> Box:
    return 96, 38, max(round(width) - 116, 97), max(round(height) - 102, 39)


def status(explorer: Explorer) -> str:
    request = explorer.request
    x, y = (explorer.names[k] for k in request.pair)
    quality = ("exact" if explorer.picture.bands.exact else "approximate") if explorer.is_sharp else "sharpening"
    parts = [f"{y} against {x}", f"{len(request.data):,} points", request.depth, f"{request.levels} levels"]
    return ", ".join([*parts, *["bagplot"] * request.shows_bag, quality])


def readout(explorer: Explorer) -> str:
    cursor, depth = explorer.cursor, explorer.cursor_depth
    return "" if cursor is None or depth is None else f"depth {depth:.4g} at ({cursor[0]:.6g}, {cursor[1]:.6g})"


class Screen:
    def __init__(self, context: moderngl.Context) -> None:
        self._painter = Painter(context)
        self._cloud = CloudLayer(self._painter)

    def draw(
        self, target: moderngl.Framebuffer, explorer: Explorer, scale: float = 1, *, interactive: bool = True
    ) -> None:
        painter, viewport, picture = self._painter, explorer.viewport, explorer.picture
        painter.begin(target, palette.PAPER, scale)
        is_current = picture.request.pair == explorer.request.pair
        with painter.clipped(viewport.box):
            if is_current:
                draw_bands(painter, viewport, picture.bands, outlined=True)
            self._cloud.draw(viewport, explorer.cloud)
            if is_current and picture.bagplot is not None:
                draw_bagplot(painter, viewport, picture.bagplot)
            if explorer.grabbed is not None:
                painter.dots(viewport.to_pixels(explorer.request.data[[explorer.grabbed]]), palette.OUTLIER, 10)
        self._axes(viewport, *(explorer.names[k] for k in explorer.request.pair))
        self._legend(viewport.box, picture.bands)
        left, top, right, bottom = viewport.box
        painter.text(
            explorer.message if interactive and explorer.message else status(explorer), left, top - 17, palette.INK
        )
        if interactive:
            painter.text(readout(explorer), right + 100, bottom + 38, palette.EDGE, (1, 0.5))
            for line, text in enumerate(KEY_HELP):
                painter.text(text, left, bottom + 66 + 19 * line, _MUTED)

    def _axes(self, viewport: Viewport, x_name: str, y_name: str) -> None:
        painter, (left, top, right, bottom), extent = self._painter, viewport.box, viewport.extent
        painter.stroke(corners_of((left - 0.5, top - 0.5, right + 0.5, bottom + 0.5)), palette.INK)
        for value, label in ticks(*extent[:2], int(right - left) // 100):
            x = round(viewport.to_pixels(np.array([value, 0]))[0])
            painter.fill(corners_of((x, bottom, x + 1, bottom + 5)), palette.INK)
            painter.text(label, x, bottom + 7, palette.INK, (0.5, 0))
        for value, label in ticks(*extent[2:], int(bottom - top) // 55):
            y = round(viewport.to_pixels(np.array([0, value]))[1])
            painter.fill(corners_of((left - 5, y, left, y + 1)), palette.INK)
            painter.text(label, left - 8, y, palette.INK, (1, 0.5))
        painter.text(x_name, (left + right) / 2, bottom + 38, palette.INK, (0.5, 0.5))
        painter.text(y_name, 16, (top + bottom) / 2, palette.INK, (0.5, 0.5), upright=True)

    def _legend(self, box: Box, bands: ContourSet) -> None:
        painter, (_, top, right, bottom), count = self._painter, box, len(bands.depths)
        edges = np.rint(np.linspace(bottom, top, count + 1))
        every = 1 + int(18 * count / (bottom - top))
        for i, colour in enumerate(palette.band_shades(count)):
            painter.fill(corners_of((right + 16, edges[i + 1], right + 36, edges[i])), colour)
            if i % every == 0:
                painter.text(f"{bands.depths[i]:.3g}", right + 41, edges[i], palette.INK)
        painter.stroke(corners_of((right + 15.5, top - 0.5, right + 36.5, bottom + 0.5)), palette.INK)
        painter.text("depth", right + 14, top - 17, palette.INK)
