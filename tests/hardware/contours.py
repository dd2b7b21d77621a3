"""Compares the contours that OpenGL draws with the pixel grid."""

from importlib import import_module

import numpy as np

from gpudepth import depth_grid, halfspace_depth
from gpudepth.errors import MissingExtraError
from gpudepth.location.problem import Problem
from gpudepth.regions.contour_set import ContourFinder
from gpudepth.scene import palette
from tests.hardware.checks import SkippedError, checking, is_simulated


def assert_levels_are_those_of_the_grid(image, data, backend="auto", **options):
    """Pixels next to the edge of a band are left out."""
    size = image.shape[:2]
    depths = ContourFinder(Problem.of(data, "cpu")).contours(depth=options.get("depth", "halfspace")).depths
    grid = depth_grid(data, size, directions=2048, backend=backend, **options)
    levels = np.searchsorted(depths, grid.values[::-1], side="right")
    colours = np.rint(255 * np.vstack([palette.PAPER, palette.band_shades(len(depths))]))
    windows = np.lib.stride_tricks.sliding_window_view(levels, (5, 5))
    is_calm = np.pad(windows.min(axis=(2, 3)) == windows.max(axis=(2, 3)), 2)
    assert is_calm.mean() > 0.7, "too few pixels are away from the edges"
    assert len(np.unique(levels[is_calm])) > 1, "those pixels have only one level"

    # The grid is an upper bound. In the few slivers where it is a level too high, exact depth sides with the picture.
    rows, columns = np.nonzero(is_calm & (np.abs(image[..., :3] - colours[levels]).max(axis=2) > 1))
    assert len(rows) <= (0.002 * is_calm.size if grid.depth == "halfspace" else 0), f"{len(rows)} pixels differ"
    exact = halfspace_depth(data, np.column_stack([grid.x[columns], grid.y[::-1][rows]]), backend="cpu")
    errors = np.abs(image[rows, columns, :3] - colours[np.searchsorted(depths, exact, side="right")])
    assert (errors <= 1).all(), "some pixels have the colour of another depth than their exact one"


def compare():
    with checking("contours") as tell:
        try:
            render = import_module("gpudepth.render")
        except MissingExtraError as error:
            raise SkippedError(str(error)) from error
        with render.context.headless_context() as context:
            tell(renderer=context.info["GL_RENDERER"])  # EGL may have found only Mesa's software
        data = np.random.default_rng(0).normal(size=(800, 2))
        size, backend = ((400, 520), "cpu") if is_simulated() else ((1024, 1024), "cuda")
        assert_levels_are_those_of_the_grid(render.contours(data, size=size, backend=backend), data, backend)
