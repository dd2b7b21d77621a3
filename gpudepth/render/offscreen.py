"""Contours as an array of pixels, with no display."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray

from gpudepth.location.problem import Problem
from gpudepth.regions.contour_set import DEFAULT_LEVELS, ContourFinder
from gpudepth.regions.grid import checked_extent, checked_shape
from gpudepth.render.context import canvas, headless_context, pixels_of
from gpudepth.render.layers import PointCloud, draw_bands, draw_outlines
from gpudepth.render.painter import Painter
from gpudepth.render.viewport import Viewport
from gpudepth.scene import palette
from gpudepth.typing import ArrayLike, DepthOfContours, Method


def contours(
    data: ArrayLike,
    *,
    size: tuple[int, int] = (1024, 1024),
    levels: ArrayLike = DEFAULT_LEVELS,
    depth: DepthOfContours = "halfspace",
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
        Whether to draw the data too. Those beyond the extent are then marked at its edge.

    Returns
    -------
    (rows, columns, 4) uint8 RGBA. As in any image the first row is the top one, which is the last of `depth_grid`.
    """
    height, width = checked_shape("size", size)
    problem = Problem.planar(data, backend, "a contour plot")
    bands = ContourFinder(problem, checked_extent(extent, problem)).contours(levels, depth=depth, method=method)
    viewport = Viewport(bands.extent, (0, 0, width, height))
    cloud = PointCloud.of([bands.data], viewport) if points else None

    def draw() -> NDArray[np.uint8]:
        with headless_context() as context, canvas(context, width, height) as target:
            painter = Painter(context)
            painter.begin(target, palette.PAPER)
            draw_bands(painter, viewport, bands, outlined=False)
            if cloud is not None:
                cloud.draw(painter, viewport, {0: palette.INK})
                if cloud.is_density:
                    draw_outlines(painter, viewport, bands)
                cloud.draw_marks(painter)
            return pixels_of(target)

    # Each thread has its own current context, so one that the caller has made stays current.
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(draw).result()
