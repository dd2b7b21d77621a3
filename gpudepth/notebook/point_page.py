"""What a page of points holds. With no Python behind it, every choice is computed beforehand, within a budget."""

from dataclasses import replace
from itertools import combinations, islice, product
from typing import get_args

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.notebook import point_figure as figure
from gpudepth.notebook.page import BUDGET, packed, size_of
from gpudepth.notebook.traces import Json, marks_at_edge, shortened
from gpudepth.regions.extent import is_in_view, some_rows
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.scene.plane import Choice, Plane, one_for_each_cell, shuffled
from gpudepth.scene.points import Points
from gpudepth.typing import Display

_MOST_PAIRS = 10
_ROWS_TIMES_PAIRS = 60_000
_MOST_ROWS = 100_000


def point_page(points: Points, first: Plane, choice: Choice) -> Json:
    n = len(points.table)
    others = (pair for pair in combinations(range(len(points.names)), 2) if set(pair) != set(choice.pair))
    pairs = [choice.pair, *islice(others, max(0, min(_MOST_PAIRS, _ROWS_TIMES_PAIRS // n) - 1))]
    planes, views = list[Plane](), list[Json]()
    for pair in pairs:
        plane = first if pair == choice.pair else points.plane(pair)
        view = _view(points, plane, replace(choice, pair=pair))
        if views and size_of([*views, view]) > BUDGET / 2:
            break
        planes, views = [*planes, plane], [*views, view]
    columns = sorted({k for view in views for k in view["pair"]})
    name_bytes = np.mean([size_of(shortened(points.name_of(row))) for row in some_rows(n, 1000).tolist()])
    row_bytes = name_bytes + 3 + 4 / 3 * (8 * len(columns) + 1 + len(views) * (4 * len(CONTOUR_DEPTHS) + 1))
    rows = _kept_rows(planes, int(min(_MOST_ROWS, max(1000, (BUDGET - size_of(views)) / row_bytes))))
    for view, plane in zip(views, planes, strict=True):
        view["depths"] = {depth: packed(plane.depths_of(rows, depth).astype(np.float32)) for depth in CONTOUR_DEPTHS}
        view["outlier"] = packed(np.isin(rows, plane.outliers).astype(np.uint8))
    return {
        "kind": "points",
        "total": n,
        "mostMarks": figure.MOST_MARKS,
        "names": [shortened(points.name_of(row)) for row in rows.tolist()],
        "columnNames": list(points.names),
        "columns": {k: packed(points.table[rows, k]) for k in columns},
        "groupNames": points.groups and points.groups.names,
        "groups": packed(first.group_numbers(rows).astype(np.uint8)),
        "start": {"display": choice.display, "depth": choice.depth, "levels": choice.levels},
        "menus": {"display": get_args(Display), "depth": list(CONTOUR_DEPTHS), "levels": _levels(choice)},
        "views": views,
    }


def _levels(choice: Choice) -> list[int]:
    return sorted({max(1, choice.levels // 4), max(1, choice.levels // 2), choice.levels})


def _view(points: Points, plane: Plane, choice: Choice) -> Json:
    """Its `shapes` are keyed by as much of a choice as they depend on."""
    extent, shapes = plane.extent, {"bagplot": figure.shapes(plane, replace(choice, display="bagplot"), plane.extent)}
    for depth, levels in product(CONTOUR_DEPTHS, _levels(choice)):
        own = replace(choice, depth=depth, levels=levels, display="contours")
        shapes[f"contours {depth} {levels}"] = figure.shapes(plane, own, extent)
    for depth in CONTOUR_DEPTHS:
        shapes[f"heatmap {depth}"] = figure.shapes(plane, replace(choice, depth=depth, display="heatmap"), extent)
    beyond = plane.data[~is_in_view(plane.data, extent)]
    return {
        "pair": choice.pair,
        "layout": figure.plane_layout(points, choice, extent),
        "shapes": shapes,
        "marks": [marks_at_edge(beyond, extent), *figure.mark_styles(plane)],
        "hidden": len(beyond),
        "summary": {depth: figure.summary(plane, replace(choice, depth=depth)) for depth in CONTOUR_DEPTHS},
    }


def _kept_rows(planes: list[Plane], most: int) -> Integers:
    """In the order in which they come into view. Up to half are outliers, and those show where all the outliers are."""
    order = shuffled(len(planes[0].data))
    marked = np.concatenate([own.outliers[one_for_each_cell(own.data[own.outliers], own.extent)] for own in planes])
    is_outlier = np.isin(order, np.concatenate([plane.outliers for plane in planes]))
    is_kept = np.isin(order, marked) | (is_outlier & (is_outlier.cumsum() <= most // 2 - len(marked)))
    is_kept |= ~is_outlier & ((~is_outlier).cumsum() <= most - is_kept.sum())
    return order if len(order) <= most else order[is_kept]
