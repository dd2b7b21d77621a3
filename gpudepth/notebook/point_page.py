"""The scenes of a page of points. With no Python behind it, each is computed beforehand, as far as a budget goes."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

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
_SIDES = (40, 320)  # the fewest and the most pixels across a density
_FEW_SHARES = (0.25, 0.5, 0.75, 0.9, 0.99)


class _Tier(NamedTuple):
    """Pairs that get the same care. Those that a wide table does not open on get less."""

    pairs: list[Pair]
    panels: int
    """How many panels share the tier's pixels."""
    shares: Sequence[float]


def page_scenes(points: Points, first: Sequence[Pair], state: Json) -> Json:
    """Returns the panels by scale and depth. The `first` pairs are those that the page opens on."""
    layers = 1 if points.groups is None else points.group_count + 1
    is_taken = {frozenset(pair) for pair in first}
    rest = (pair for pair in pairs_of(range(len(points.names))) if frozenset(pair) not in is_taken)
    others = list(islice(rest, max(0, _MOST_LAYERS // layers - len(first))))
    count = len(first) + len(others)
    scales, depths = _choices(points, count, layers, state)
    if count * layers <= _MOST_LAYERS_WITH_CHOICES:
        tiers = [_Tier([*first, *others], count * len(scales), USUAL_SHARES)]
    else:
        tiers = [_Tier(list(first), len(first), USUAL_SHARES), _Tier(others, count, _FEW_SHARES)]
    scenes: dict[str, Json] = {_scene_key(is_log, depth): {} for is_log in scales for depth in depths}
    for tier in tiers:
        pixels = _MOST_PIXELS / len(tiers) / tier.panels / max(1, layers - 1)
        side = int(np.clip(math.sqrt(pixels), *_SIDES))
        shares = [*tier.shares, *state["shares"]]
        best = Effort.of(len(points), max(1, len(tier.pairs)), layers)
        lesser = best if len(tier.pairs) == 1 else Effort(min(best.most_rows, _ROWS_FOR_A_CHOICE), is_rough=True)
        for is_log in scales:
            efforts = dict.fromkeys(depths, lesser)
            if is_log == state["isLog"]:
                efforts[state["depth"]] = best
            made = for_each_pair(partial(_panel_by_depth, points, is_log, efforts, shares, side), tier.pairs)
            for depth in depths:
                scenes[_scene_key(is_log, depth)] |= {key_of(pair): own[depth] for pair, own in made.items()}
    return {"scenes": scenes, "scales": scales, "depths": depths}


def _scene_key(is_log: bool, depth: str) -> str:
    return f"{is_log:d} {depth}"


def _choices(points: Points, pairs: int, layers: int, state: Json) -> tuple[list[bool], list[str]]:
    """Returns the scales and the depths that the page has room for, the present ones first."""
    scales, depths = [state["isLog"]], [state["depth"]]
    if any(points.loggable) and pairs * layers <= _MOST_LAYERS_WITH_CHOICES:
        scales.append(not state["isLog"])
    is_small = pairs * len(points) <= _MOST_CELLS_WITH_A_CHOICE_OF_DEPTH
    if is_small and pairs * layers * len(scales) <= _MOST_LAYERS_WITH_CHOICES / 2:
        depths += [name for name in CONTOUR_DEPTHS if name != state["depth"]]
    return scales, depths


def _panel_by_depth(
    points: Points, is_log: bool, efforts: dict[str, Effort], shares: list[float], side: int, pair: Pair
) -> dict[str, Json]:
    """Returns a pair's panel for each depth. All have the bags and the densities of the first."""
    planes = {effort: Plane(points, pair, is_log, effort) for effort in efforts.values()}
    first = next(iter(planes.values()))
    cloud, _ = cloud_of(first, first.extent, (side, side))
    return {
        depth: shapes_of(planes[effort], first.bags, shares, depth) | {"cloud": cloud}
        for depth, effort in efforts.items()
    }
