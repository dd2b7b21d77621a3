"""What stands beside and under the window's plot: the legend, the table of rows, and the bar of a range."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.regions.contour_set import ContourSet
from gpudepth.render.explorer import Explorer
from gpudepth.render.painter import Painter, corners_of
from gpudepth.render.viewport import Box, Viewport
from gpudepth.scene import palette
from gpudepth.scene.groups import Groups
from gpudepth.scene.shapes import usual_shares
from gpudepth.scene.ticks import share_text

WIDTH = 380
_LINE = 19
_LETTERS = 50


def group_at(explorer: Explorer, pixel: Floats) -> int | None:
    """Returns the group whose entry in the legend is at a pixel."""
    _, top, right, _ = explorer.box
    groups = explorer.points.groups
    number = int((pixel[1] - top) // _LINE)
    return number if groups and pixel[0] > right + 10 and 0 <= number < len(groups.names) else None


def range_bar(explorer: Explorer) -> Viewport:
    """Returns the bar as a viewport, whose x goes from 0 to 1."""
    _, _, right, bottom = explorer.box
    return Viewport((0, 1, 0, 1), (right + 20, bottom + 28, right + WIDTH - 20, bottom + 46))


def draw_sidebar(painter: Painter, explorer: Explorer, is_searching: bool) -> None:
    box, picture, groups = explorer.box, explorer.picture, explorer.points.groups
    left, top = box[2] + 20, box[1]
    if groups:
        _draw_groups(painter, explorer, groups)
        top += _LINE * len(groups.names)
    bands = next(iter(picture.panels.values())).bands[0]
    if explorer.selector.selected.contours:
        painter.text("contours: 50% and 90% of the selection, over all", left, top + _LINE / 2, palette.SELECTED)
        top += _LINE
    elif bands and groups is None and picture.request.choice.display == "contours":
        _draw_shares(painter, (left, top, left + WIDTH - 50, top + 14), bands)
        top += 2 * _LINE
    else:
        painter.text(_short(_meaning(explorer)), left, top + _LINE / 2, palette.MUTED)
        top += _LINE
    _draw_table(painter, explorer, (left, top + _LINE, left + WIDTH, box[3]), is_searching)
    if span := explorer.selector.brush.span:
        ruler, low, high = span
        x0, y0, x1, y1 = range_bar(explorer).box
        first, last = (x0 + share * (x1 - x0) for share in explorer.selector.span_shares)
        painter.fill(corners_of((x0, y0 + 7, x1, y1 - 7)), palette.tint(palette.MUTED, 0.3))
        painter.fill(corners_of((first - 2, y0, last + 2, y1)), palette.tint(palette.SELECTED, 0.6))
        painter.text(_short(f"{ruler.name}: {ruler.text(low)} to {ruler.text(high)}"), x0, y0 - 12, palette.INK)


def _meaning(explorer: Explorer) -> str:
    """Returns what the shapes hold, where their colours do not tell."""
    if (choice := explorer.picture.request.choice).display == "bagplot":
        return "a bag holds half, and a loop all but the outliers"
    shares = list(map(share_text, usual_shares(choice.levels, True)))
    return f"contours hold {', '.join(shares) if len(shares) < 6 else f'{shares[0]} to {shares[-1]}'}"


def _draw_groups(painter: Painter, explorer: Explorer, groups: Groups) -> None:
    _, top, right, _ = explorer.box
    brush = explorer.selector.brush
    title = f"{groups.title or 'groups'} (click: select; right button: hide)"
    painter.text(_short(title), right + 20, top - 17, palette.MUTED)
    for k, (name, colour) in enumerate(zip(groups.names, palette.group_colours(len(groups.names)), strict=True)):
        y = top + _LINE * (k + 0.5)
        strength = 0.25 if k in brush.hidden else 1
        painter.dots(np.array([[right + 26, y]]), palette.tint(colour, strength), 10)
        text = f"{name} (selected)" if k == brush.group else name
        painter.text(_short(text), right + 38, y, palette.tint(palette.INK, strength))


def _draw_shares(painter: Painter, box: Box, bands: ContourSet) -> None:
    """Draws the bands' colours from the outermost in, with the share that some of their contours hold."""
    left, top, right, bottom = box
    free = left  # where the latest label ends
    edges = np.rint(np.linspace(left, right, len(bands.depths) + 1))
    painter.text("share of the rows that a contour holds", left, top - 17, palette.MUTED)
    for k, colour in enumerate(palette.band_shades(len(bands.depths))):
        painter.fill(corners_of((edges[k], top, edges[k + 1], bottom)), colour)
        if edges[k] >= free and bands.shares is not None:
            painter.fill(corners_of((edges[k], top, edges[k] + 1, bottom + 4)), palette.INK)
            painter.text(share_text(bands.shares[k]), edges[k] - 2, bottom + 13, palette.INK)
            free = edges[k] + 55


def _draw_table(painter: Painter, explorer: Explorer, box: Box, is_searching: bool) -> None:
    left, y, _, bottom = box
    selector = explorer.selector
    title = "the selected rows, the oddest first" if selector.brush.is_active else "the oddest rows"
    if is_searching or selector.search:
        title = f"search: {selector.search}{'_' if is_searching else ''}"
    painter.text(_short(title), left, y, palette.MUTED)
    for row, name, reason in selector.listed:
        y += _LINE + 2
        if y > bottom - 2 * _LINE:
            break
        if reason:
            painter.text(_short(name), left, y, palette.OUTLIER)
            y += _LINE - 3
            painter.text(_short(reason), left + 12, y, palette.MUTED)
        else:
            is_pointed_at = explorer.reading is not None and explorer.reading.row == row
            painter.text(_short(name), left, y, palette.EDGE if is_pointed_at else palette.INK)


def _short(text: str) -> str:
    return text if len(text) <= _LETTERS else text[: _LETTERS - 3] + "..."
