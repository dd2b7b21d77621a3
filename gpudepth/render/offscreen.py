"""Contours as an array of pixels, with no display."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gpudepth import palette
from gpudepth.regions.contour_set import DEFAULT_LEVELS, contour_set
from gpudepth.regions.grid import checked_shape
from gpudepth.render.context import canvas, headless_context, pixels_of
from gpudepth.render.layers import CloudLayer, PointCloud, draw_bands
from gpudepth.render.painter import Painter
from gpudepth.render.viewport import Viewport
from gpudepth.typing import ArrayLike, ContourDepth, Method


def contours(
    data: ArrayLike,
    *,
    size: tuple[int, int] = (1024, 1024),
    levels: ArrayLike = DEFAULT_LEVELS,
    depth: ContourDepth = "halfspace",
    method: Method = "auto",
    extent: ArrayLike | None = None,
    points: bool = False,
    backend: str = "auto",
) -> NDArray[np.uint8]:
    """Filled depth contours of (n, 2) data, darker where deeper, on white.

    Parameters
    ----------
    data
        (n, 2).
    size
        Rows and columns.
    levels
        How many, or a list as for `depth_regions`.
    depth, extent
        As for `depth_grid`, whose pixels these are.
    method, backend
        As for `depth_regions`.
    points
        Whether to draw the data too.

    Returns
    -------
    (rows, columns, 4) uint8 RGBA. As in any image the first row is the top one, which is the last of `depth_grid`.
    """
    height, width = checked_shape("size", size)
    with headless_context() as context, canvas(context, width, height) as target:
        bands = contour_set(data, levels, depth=depth, method=method, extent=extent, backend=backend)
        painter, viewport = Painter(context), Viewport(bands.extent, (0, 0, width, height))
        painter.begin(target, palette.PAPER)
        draw_bands(painter, viewport, bands, outlined=False)
        if points:
            CloudLayer(painter).draw(viewport, PointCloud.of(bands.data, viewport))
        return pixels_of(target)
