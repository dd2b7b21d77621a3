"""The scenes of a page of points. With no Python behind it, each is computed beforehand, as far as a budget goes."""

import math
from collections.abc import Sequence
from itertools import islice

from gpudepth.notebook.blocks import Json
from gpudepth.notebook.panels import USUAL_SHARES, cloud_of, key_of, shapes_of
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.scene.plane import Pair, Plane, for_each_pair, pairs_of
from gpudepth.scene.points import Points
from gpudepth.scene.shapes import Effort

_MOST_LAYERS = 1500  # each is the contours of one group, or of all the rows, in one pair
_MOST_LAYERS_WITH_CHOICES = 240
_MOST_CELLS_WITH_A_CHOICE_OF_DEPTH = 1_000_000  # rows times pairs
_ROWS_FOR_A_CHOICE = 10_000  # of a scale or a depth that the page does not open on
_MOST_PIXELS = 3_000_000
_SIDES = (40, 320)
_FEW_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)


def page_scenes(points: Points, first: Sequence[Pair], state: Json) -> Json:
    """Returns the panels by scale and depth. The `first` pairs are those that the page opens on."""
    layers = 1 if points.groups is None else len(points.groups.names) + 1
    is_taken = {frozenset(pair) for pair in first}
    rest = (pair for pair in pairs_of(range(len(points.names))) if frozenset(pair) not in is_taken)
    others = list(islice(rest, max(0, _MOST_LAYERS // layers - len(first))))
    count = len(first) + len(others)
    scales, depths = _choices(points, count, layers, state)
    tiers = [([*first, *others], count * len(scales), USUAL_SHARES)]
    if count * layers > _MOST_LAYERS_WITH_CHOICES:
        tiers = [(list(first), len(first), USUAL_SHARES), (others, count, _FEW_SHARES)]
    scenes: dict[str, Json] = {f"{scale:d} {depth}": {} for scale in scales for depth in depths}
    for pairs, panels, shares in tiers:
        side = int(min(max(math.sqrt(_MOST_PIXELS / len(tiers) / panels / max(1, layers - 1)), _SIDES[0]), _SIDES[1]))
        effort = Effort.of(len(points), max(1, len(pairs)), layers)
        for scale in scales:
            for depth in depths:
                is_opening = (scale, depth) == (scales[0], depths[0]) or len(pairs) == 1
                own = effort if is_opening else Effort(min(effort.most_rows, _ROWS_FOR_A_CHOICE), is_rough=True)
                made = _panels(points, pairs, scale, depth, [*shares, *state["shares"]], own, side)
                scenes[f"{scale:d} {depth}"] |= made
    return {"scenes": scenes, "scales": scales, "depths": depths}


def _choices(points: Points, pairs: int, layers: int, state: Json) -> tuple[list[bool], list[str]]:
    """Returns the scales and the depths that the page has room for, the present ones first."""
    scales, depths = [state["isLog"]], [state["depth"]]
    if any(points.loggable) and pairs * layers <= _MOST_LAYERS_WITH_CHOICES:
        scales.append(not state["isLog"])
    is_small = pairs * len(points) <= _MOST_CELLS_WITH_A_CHOICE_OF_DEPTH
    if is_small and pairs * layers * len(scales) <= _MOST_LAYERS_WITH_CHOICES / 2:
        depths += [name for name in CONTOUR_DEPTHS if name != state["depth"]]
    return scales, depths


def _panels(
    points: Points, pairs: list[Pair], is_log: bool, depth: str, shares: list[float], effort: Effort, side: int
) -> Json:
    def panel(pair: Pair) -> Json:
        plane = Plane(points, pair, is_log, effort)
        return shapes_of(plane, shares, depth) | {"cloud": cloud_of(plane, plane.extent, (side, side))[0]}

    return {key_of(pair): own for pair, own in for_each_pair(panel, pairs).items()}
