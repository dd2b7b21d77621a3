"""One frame of the viewer: the panels, their axes, the sidebar, a status line and the keys."""

from collections.abc import Sequence

import moderngl
import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.render import sidebar
from gpudepth.render.explorer import Explorer
from gpudepth.render.layers import draw_bag, draw_bands, draw_group_bands, draw_outlines
from gpudepth.render.painter import Colour, Painter, corners_of
from gpudepth.render.picture import Panel
from gpudepth.render.viewport import Box, Viewport
from gpudepth.scene import palette
from gpudepth.scene.density import most_marked, outlier_marks
from gpudepth.scene.plane import Pair
from gpudepth.scene.scales import to_scale
from gpudepth.scene.ticks import log_ticks, share_text, short_ticks

KEY_HELP = (
    "drag: pan    wheel, i, o: zoom    r: reset    click: enlarge    m: matrix    x, y: columns    l: log scale    "
    "+, -: levels    d: depth    b: bagplot    s: save PNG    q: quit",
    "shift and drag: select    t: range on a time or a column    [ ]: slide it    { }: its width    c: clear    "
    "/: search    e: export    right button: add or drag a point    u: undo",
)
_MOST_OUTLIERS_DRAWN = 2000
_PIXELS_A_TICK = (100, 55)  # across and up


def plot_box(width: float, height: float) -> Box:
    return 96, 38, max(round(width) - sidebar.WIDTH, 97), max(round(height) - 102, 39)


def status(explorer: Explorer) -> str:
    points, choice, picture, selector = explorer.points, explorer.request.choice, explorer.picture, explorer.selector
    if choice.pair is None:
        shown = f"a matrix of {len(explorer.request.matrix)} of the {len(points.names)} columns"
    else:
        shown = f"{points.names[choice.pair[1]]} against {points.names[choice.pair[0]]}"
    parts = [shown, f"{len(points):,} points", choice.depth]
    parts.append("bagplot" if choice.display == "bagplot" else f"{choice.levels} levels")
    is_exact = all(bands.exact for panel in picture.panels.values() for bands in panel.bands if bands)
    parts.append(("exact" if is_exact else "approximate") if explorer.is_sharp else "sharpening")
    if picture.outliers is not None:
        parts.append(f"{len(picture.outliers):,} flagged")
    if choice.pair is not None and (cloud := explorer.clouds.get(choice.pair)) and cloud.hidden:
        parts.append(f"{cloud.hidden:,} beyond the view")
    if selector.selected.brush.is_active:
        parts.append(f"{len(selector.selected.rows):,} selected")
    return ", ".join(parts)


def readout(explorer: Explorer) -> str:
    reading, points = explorer.reading, explorer.points
    if reading is None or (reading.row or 0) >= len(points):  # an added point may have been taken back
        return ""
    name = "" if reading.row is None else points.records.name_of(reading.row)
    if reading.depth is None or (pair := explorer.request.choice.pair) is None:
        return name
    sizes = np.diff(np.reshape(explorer.viewports[pair].extent, (2, 2))).ravel()
    digits = 6 + np.log10(np.maximum(np.abs(reading.place) / sizes / 100, 1)).astype(int).clip(max=11)
    x, y = (f"{value:.{own}g}" for value, own in zip(reading.place, digits, strict=True))
    group = f" in {points.groups.names[reading.group]}" if points.groups else ""
    share = "" if reading.share is None else f", within the contour that holds {share_text(reading.share)}"
    return f"{name}{': ' if name else ''}depth {reading.depth:.4g}{group} at ({x}, {y}){share}"


class Screen:
    def __init__(self, context: moderngl.Context) -> None:
        self._painter = Painter(context)

    def draw(
        self,
        target: moderngl.Framebuffer,
        explorer: Explorer,
        scale: float = 1,
        *,
        interactive: bool = True,
        is_searching: bool = False,
    ) -> None:
        painter, picture = self._painter, explorer.picture
        left, top, right, bottom = explorer.box
        painter.begin(target, palette.PAPER, scale)
        panels = picture.panels if picture.request.axes == explorer.request.axes else {}
        for pair, viewport in explorer.viewports.items():
            with painter.clipped(viewport.box):
                self._plot(explorer, pair, panels.get(pair))
            self._axes(explorer, pair, viewport)
        sidebar.draw_sidebar(painter, explorer, is_searching)
        line = explorer.message if interactive and explorer.message else status(explorer)
        painter.text(line, left, top - 17, palette.INK)
        notes = list(dict.fromkeys(note for panel in panels.values() for note in panel.notes if note))
        for k, note in enumerate(notes[:3]):
            text = note if len(panels) == 1 else f"in some panels: {note}"
            painter.text(text, right - 8, top + 34 + 18 * k, palette.MUTED, (1, 0.5))
        if interactive:
            painter.text(readout(explorer), right - 8, top + 14, palette.INK, (1, 0.5))
            for k, text in enumerate(KEY_HELP):
                painter.text(text, 16, bottom + 66 + 19 * k, palette.MUTED)

    def _plot(self, explorer: Explorer, pair: Pair, panel: Panel | None) -> None:
        painter, viewport, cloud = self._painter, explorer.viewports[pair], explorer.clouds.get(pair)
        groups, selected = explorer.points.groups, explorer.selector.selected
        colours = palette.group_colours(len(groups.names)).tolist() if groups else [palette.DENSITY]
        shown = {k: colour for k, colour in enumerate(colours) if k not in explorer.selector.brush.hidden}
        selection = selected.contours.get(pair) if selected.request.axes == explorer.request.axes else None
        bags = []
        if panel and selection and panel.pooled:
            draw_group_bands(painter, viewport, panel.pooled, palette.MUTED)
        elif panel and panel.bags:
            bags = [(bag, shown[k]) for k, bag in enumerate(panel.bags) if bag and k in shown]
        elif panel:
            for bands, colour in ((panel.bands[k], colour) for k, colour in shown.items()):
                if bands and groups:
                    draw_group_bands(painter, viewport, bands, colour)
                elif bands:
                    draw_bands(painter, viewport, bands, outlined=True)
        for bag, colour in bags:
            draw_bag(painter, viewport, bag, colour if groups else palette.BAG, 0.4 if groups else 0.85)
        if cloud is not None:
            cloud.draw(painter, viewport, shown, 0.4 if selection else 1)
            if cloud.is_density and panel and panel.bands[0] and not (groups or selection or bags):
                draw_outlines(painter, viewport, panel.bands[0])
            if cloud.viewport is viewport:
                cloud.draw_marks(painter)
        if selection:
            colour = palette.SELECTED if selected.brush.group is None else colours[selected.brush.group]
            self._dots(viewport, selected.dots[pair], [((*colour, 0.7), 4 if len(selected.rows) < 500 else 2)])
            draw_group_bands(painter, viewport, selection, colour, 2.2)
        self._outliers(explorer, pair, list(shown), cloud is None or cloud.is_density)
        for bag, colour in bags:
            self._dots(viewport, bag.median[None], [(palette.INK, 10), (colour if groups else palette.MEDIAN, 7)])
        if explorer.lasso and explorer.lasso[0] == pair:
            painter.stroke(viewport.to_pixels(np.array(explorer.lasso[1])), palette.INK, 1.5)
        row = explorer.reading.row if explorer.grabbed is None and explorer.reading else explorer.grabbed
        if row is not None and row < len(explorer.points):
            self._dots(viewport, _places(explorer, pair, np.array([row])), [(palette.INK, 11), (palette.PAPER, 6)])

    def _outliers(self, explorer: Explorer, pair: Pair, groups: list[int], is_dense: bool) -> None:
        """Marks the outliers of those groups. Over a density they are the worst few, on the edge if need be."""
        picture, viewport = explorer.picture, explorer.viewports[pair]
        if picture.outliers is not None and picture.request.points is explorer.points:
            rows = picture.outliers[np.isin(explorer.points.group_numbers[picture.outliers], groups)]
            most = most_marked(len(explorer.viewports)) if is_dense else _MOST_OUTLIERS_DRAWN
            places = _places(explorer, pair, rows[:most])
            size = 7 if len(explorer.viewports) == 1 else 4.5
            places = outlier_marks(places, viewport.extent) if is_dense else places
            self._dots(viewport, places, [(palette.PAPER, size + 2), (palette.OUTLIER, size)])

    def _dots(self, viewport: Viewport, places: Floats, inks: Sequence[tuple[Colour, float]]) -> None:
        """Draws the places once in each colour and size."""
        pixels = viewport.to_pixels(places[~np.isnan(places).any(axis=1)]).clip(-1e6, 1e6)
        for colour, size in inks:
            self._painter.dots(pixels, colour, size)

    def _axes(self, explorer: Explorer, pair: Pair, viewport: Viewport) -> None:
        """Draws a panel's frame, and its ticks and names where it is at the left or the bottom of the plot."""
        painter = self._painter
        left, top, right, bottom = viewport.box
        painter.stroke(corners_of((left - 0.5, top - 0.5, right + 0.5, bottom + 0.5)), palette.INK)
        if bottom == explorer.box[3]:
            marks, name = _ticks(explorer, pair, 0, right - left)
            for x, label in marks:
                painter.fill(corners_of((x, bottom, x + 1, bottom + 5)), palette.INK)
                painter.text(label, x, bottom + 7, palette.INK, (0.5, 0))
            painter.text(name, (left + right) / 2, bottom + 38, palette.INK, (0.5, 0.5))
        if left == explorer.box[0]:
            marks, name = _ticks(explorer, pair, 1, bottom - top)
            for y, label in marks:
                painter.fill(corners_of((left - 5, y, left, y + 1)), palette.INK)
                painter.text(label, left - 8, y, palette.INK, (1, 0.5))
            painter.text(name, 16, (top + bottom) / 2, palette.INK, (0.5, 0.5), turns=1)


def _places(explorer: Explorer, pair: Pair, rows: Integers) -> Floats:
    """Returns where some rows lie, from the table itself, so that a frame never waits for a whole column."""
    return to_scale(explorer.points.table[rows][:, list(pair)], explorer.request.plane(pair).logged)


def _ticks(explorer: Explorer, pair: Pair, axis: int, length: float) -> tuple[list[tuple[int, str]], str]:
    """Returns the pixel and the label of each tick along one axis of a panel, and the title of that axis."""
    viewport = explorer.viewports[pair]
    low, high = viewport.extent[2 * axis : 2 * axis + 2]
    most = max(4, int(length) // _PIXELS_A_TICK[axis])
    if explorer.request.plane(pair).logged[axis]:
        marks, offset = log_ticks(low, high, most), ""
    else:
        marks, offset = short_ticks(low, high, most)
    name = explorer.points.names[pair[axis]][: int(length) // 7]
    placed = [(round(viewport.to_pixels(np.full(2, value))[axis]), label) for value, label in marks]
    return placed, f"{name} (tick {offset})" if offset else name
