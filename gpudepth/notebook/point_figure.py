"""The plotly figure of two columns: contours, a heat map or a bagplot, and marks for the points in view."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.notebook.traces import Json, axis, colour_scale, colours_of, css, entry, layout, plain, polygon, scatter
from gpudepth.regions.extent import Extent, is_in_view
from gpudepth.regions.grid import depth_grid
from gpudepth.scene import palette
from gpudepth.scene.plane import Choice, Plane, one_for_each_cell
from gpudepth.scene.points import Points
from gpudepth.scene.ticks import depth_ticks

MOST_MARKS = 3000
_PIXELS = (120, 160)
_MOST_VERTICES = 400


def shapes(plane: Plane, choice: Choice, extent: Extent) -> list[Json]:
    """All that lies under the points."""
    groups, traces = plane.groups, list[Json]()
    colours = colours_of(groups, palette.BAG)
    if choice.display == "heatmap":
        traces = [_heat_map(plane, choice, extent)]
    elif choice.display == "bagplot":
        for bag, colour in zip(plane.bagplots, colours, strict=True):
            named: list[Json] = [{} if groups else {"name": name} for name in ("loop", "bag", "Tukey median")]
            median = {
                "symbol": "diamond",
                "size": 12,
                "color": css(colour if groups else palette.MEDIAN),
                "line": {"width": 1},
            }
            traces += [
                polygon(_thinned(bag.loop), css(colour, 0.2), css(colour), **named[0]),
                polygon(_thinned(bag.bag), css(colour, 0.45 if groups else 0.9), css(0.6 * colour), 1.3, **named[1]),
                scatter(bag.median, "markers", marker=median, zorder=2, **named[2]),
            ]
    elif groups:
        for bands, colour in zip(plane.contours(choice), colours, strict=True):
            fill = css(colour, 0.55 / (len(bands.outlines) + 1))
            traces += [polygon(_thinned(outline), fill, css(colour), 1.2) for outline in bands.outlines]
    else:
        bands = plane.contours(choice)[0]
        shades = palette.band_shades(len(bands.depths))
        traces = [
            polygon(_thinned(own), css(shade), css(0.72 * shade))
            for own, shade in zip(bands.outlines, shades, strict=True)
        ]
        traces += [_colour_bar(bands.depths, shades, choice.depth)] if len(shades) > 1 else []
    return traces + [
        entry(plain(name), css(colour)) for name, colour in zip(groups.names if groups else [], colours, strict=False)
    ]


def _thinned(outline: Floats) -> Floats:
    """An exact contour of many rows has more vertices than a screen can show. The sharpest corners stay."""
    while len(outline) > _MOST_VERTICES:
        before, after = outline - np.roll(outline, 1, axis=0), np.roll(outline, -1, axis=0) - outline
        areas = np.abs(before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0])
        odd = np.arange(1, len(outline), 2)
        outline = np.delete(outline, odd[np.argsort(areas[odd])[: len(odd) // 2]], axis=0)
    return outline


def _bar(title: str, places: Floats, depths: list[float]) -> Json:
    ticks = {"tickvals": places.tolist(), "ticktext": [f"{depth:g}" for depth in depths], "ticks": "outside"}
    return {"title": {"text": f"{title} depth", "side": "right"}, "thickness": 16, **ticks}


def _colour_bar(depths: Floats, shades: Floats, name: str) -> Json:
    count, marks = len(depths), depth_ticks(depths[0], depths[-1])
    steps = [((k + side) / count, css(shade)) for k, shade in enumerate(shades) for side in (0, 1)]
    bar = _bar(name, np.interp(marks, depths, np.arange(count)), marks)
    marker = {"color": [0], "cmin": 0, "cmax": count, "colorscale": steps, "showscale": True, "colorbar": bar}
    return scatter(np.full(2, np.nan), "markers", marker=marker)


def _heat_map(plane: Plane, choice: Choice, extent: Extent) -> Json:
    """Of all the rows together. The colour follows the square root of the depth, as most of the area is shallow."""
    grid = depth_grid(plane.data, _PIXELS, extent=extent, depth=choice.depth, backend=plane.backend)  # type: ignore[arg-type]
    top = float(grid.values.max()) or 1
    marks = depth_ticks(0, top)
    scale = [
        (0.0, css(palette.PAPER)),
        *((max(share, 1e-3), colour) for share, colour in colour_scale(palette.shades(np.linspace(0, 1, 5)))),
    ]
    return {
        "type": "heatmap",
        "x": grid.x,
        "y": grid.y,
        "z": np.ceil(255 * np.sqrt(grid.values / top)).astype(np.uint8),
        "zmin": 0,
        "zmax": 255,
        "zsmooth": "fast",
        "colorscale": scale,
        "colorbar": _bar(choice.depth, 255 * np.sqrt(np.array(marks) / top), marks),
        "hoverinfo": "skip",
    }


def rows_in_view(plane: Plane, order: Integers, extent: Extent) -> tuple[Integers, Integers]:
    """The first rows of `order` that are in view and no outliers; and outliers, so that each is at or under a mark."""
    is_seen = is_in_view(plane.data, extent)
    outliers = plane.outliers[is_seen[plane.outliers]]
    is_seen[outliers] = False
    if len(outliers) > MOST_MARKS:
        outliers = outliers[one_for_each_cell(plane.data[outliers], extent)]
    return order[is_seen[order]][:MOST_MARKS], outliers


def mark_styles(plane: Plane) -> list[Json]:
    """Of the usual points and of the outliers. Their `color` is to be each mark's group."""
    count, few = len(plane.outliers), len(plane.data) <= 300

    def style(usual: tuple[float, ...], **marker: object) -> Json:
        colours = colours_of(plane.groups, usual)
        scale = colour_scale(colours if len(colours) > 1 else np.vstack([colours, colours]))
        marker |= {"colorscale": scale, "cmin": 0, "cmax": len(scale) - 1, "line": {"width": 0}}
        return scatter(
            np.empty((0, 2)), "markers", marker=marker, hoverinfo="text", selected={"marker": {"opacity": 1}}
        )

    usual = style(palette.INK, size=6 if few else 4, opacity=0.75 if few else 0.4)
    outlying = style(
        palette.OUTLIER, size=9 if count <= 200 else 4.5, symbol="star" if count <= 200 else "circle", opacity=0.9
    )
    label = f"{count:,} outlier{'s' * (count != 1)}" + " (approximate)" * (not plane.has_exact_bagplots)
    named = entry(label, css(palette.INK if plane.groups else palette.OUTLIER), outlying["marker"]["symbol"])
    return [named | {"showlegend": bool(count)}, usual, outlying]


def marks(points: Points, plane: Plane, choice: Choice, rows: Integers) -> Json:
    """What changes in a trace of marks as the view moves."""
    numbers, (x, y) = plane.group_numbers(rows), np.ascontiguousarray(plane.data[rows].T)
    _, places, counts = np.unique(x + 1j * y, return_inverse=True, return_counts=True)
    texts = [
        f"{plain(points.name_of(row))}{f' and {count - 1:,} more drawn here' * (count > 1)}<br>depth {depth:.3g}"
        + (f" in {plain(plane.groups.names[number])}" if plane.groups else "")
        + f"<br>{a:.12g}, {b:.12g}"
        for row, count, depth, number, a, b in zip(
            rows.tolist(), counts[places].tolist(), plane.depths_of(rows, choice.depth), numbers, x, y, strict=True
        )
    ]
    return {"x": x, "y": y, "hovertext": texts, "marker": {"color": numbers.astype(np.uint8)}}


def plane_layout(points: Points, choice: Choice, extent: Extent) -> Json:
    x, y = (points.names[k] for k in choice.pair)
    return layout(xaxis=axis(x, extent[:2]), yaxis=axis(y, extent[2:]), dragmode="zoom", showlegend=True)


def summary(plane: Plane, choice: Choice) -> str:
    is_exact = choice.depth == "halfspace" and all(finder.has_exact_depths for finder in plane.finders)
    within = " within each group" * bool(plane.groups)
    return f"{len(plane.data):,} points; {'exact' if is_exact else 'approximate'} {choice.depth} depth{within}"
