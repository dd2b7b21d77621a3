"""One pair of columns as the scripts draw it: each group's contours, bag and density."""

from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.notebook.blocks import Json, coded
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import Extent, is_in_view
from gpudepth.scene.density import densities, marks_at_edge
from gpudepth.scene.plane import Pair, Plane
from gpudepth.scene.polygons import thinned
from gpudepth.scene.shapes import Bag
from gpudepth.scene.ticks import share_text

MOST_DOTS = 5000
USUAL_SHARES = (*(k / 20 for k in range(1, 20)), 0.99)
"""A panel has these contours, so that the slider and the heat map need no others."""
_MOST_VERTICES = 120


def key_of(pair: Pair) -> str:
    return f"{pair[0]},{pair[1]}"


def shapes_of(plane: Plane, bags: Sequence[Bag | None], shares: Sequence[float], depth: str) -> Json:
    """Returns the contours and the bag of each group, the contours of all the rows, and what is to be said of them."""
    extent = plane.extent
    contours = plane.contours(shares, depth)
    layers = [_layer(bands, bag, extent) if bag else None for bands, bag in zip(contours, bags, strict=True)]
    pooled = None if plane.points.groups is None else plane.pooled_contours(shares, depth)
    return {
        "pair": plane.pair,
        "layers": layers,
        "pooled": pooled and rungs(pooled, extent),
        "isExact": all(bands.exact for bands in contours if bands),
        "sample": plane.effort.most_rows if plane.is_sampled else None,
        "leftOut": str(plane.left_out),
        "notes": plane.notes([bag.bag if bag else None for bag in bags]),
    }


def _layer(bands: ContourSet | None, bag: Bag, extent: Extent) -> Json:
    """Returns the shapes of one group."""
    return {
        "rungs": rungs(bands, extent),
        "median": _outline(bag.median, extent),
        "bag": _outline(bag.bag, extent),
        "loop": _outline(bag.loop, extent),
    }


def rungs(bands: ContourSet | None, extent: Extent) -> list[Json]:
    """Returns the contours from the innermost out, each with the share that it holds."""
    if bands is None or bands.shares is None:
        return []
    found = zip(bands.shares[::-1].tolist(), bands.outlines[::-1], strict=True)
    return [
        {"share": round(share, 5), "holds": share_text(share), "outline": _outline(own, extent)} for share, own in found
    ]


def _outline(vertices: Floats, extent: Extent) -> list[Any]:
    return coded(thinned(vertices.reshape(-1, 2), _MOST_VERTICES), np.reshape(extent, (2, 2)))


def cloud_of(plane: Plane, extent: Extent, shape: tuple[int, int]) -> tuple[Json, Integers]:
    """Returns each group's density in a view, and what lies beyond it; and the rows of the groups that are dots."""
    images = densities(plane.parts, extent, shape, MOST_DOTS)
    beyond = plane.beyond(extent)
    places, sides = marks_at_edge(beyond, extent)
    dots = [
        rows if len(plane.points) <= MOST_DOTS else rows[is_in_view(part, extent)]
        for rows, part, image in zip(plane.members, plane.parts, images, strict=True)
        if image is None
    ]
    cloud = {
        "extent": extent,
        "shape": shape,
        "images": [None if image is None else b64encode(image.tobytes()).decode() for image in images],
        "beyond": len(beyond),
        "edge": list(zip(coded(places, np.reshape(plane.extent, (2, 2))), sides.tolist(), strict=True)),
    }
    return cloud, np.concatenate([np.empty(0, np.int64), *dots])
