"""Regions of data in which many rows are equal or nearly so, and contours that are drawn to a pixel."""

import numpy as np
import pytest

import gpudepth
from gpudepth.algorithms.regions.sectors import level_leaves
from gpudepth.algorithms.selection import select_backend
from gpudepth.location.problem import Problem
from gpudepth.regions.contour_set import ContourFinder

CROWDS = {
    "zeros": lambda rows, rng: 0 * rows,
    "a point inside": lambda rows, rng: 0 * rows + 0.7,
    "noise at zero": lambda rows, rng: 1e-17 * rows,
    "many scales": lambda rows, rng: rows * 10 ** (-25 * rng.random((len(rows), 1))),
    "roundings": lambda rows, rng: 0.3 + rng.integers(-1, 2, rows.shape) * 2.0**-54,
}


@pytest.mark.parametrize("crowd", CROWDS)
def test_regions_round_a_crowd_hold_the_points_that_are_deep_enough(crowd, backend):
    rng = np.random.default_rng(1)
    data = rng.lognormal(size=(400, 2))
    data[:160] = CROWDS[crowd](data[:160], rng)
    points = np.vstack([data, data / 2 + data[rng.permutation(400)] / 2])
    counts = np.rint(400 * gpudepth.halfspace_depth(data, points, method="exact"))
    for region in gpudepth.depth_regions(data, [3, 60, 159, 160, 161, 175], backend=backend):
        np.testing.assert_array_equal(region.contains(points), counts >= region.level)


def test_rows_that_pass_a_heavy_row_are_not_left_to_exact_arithmetic(backend):
    rows = np.random.default_rng(0).normal(size=(3000, 2))
    weights = np.append(3000, np.ones(2999, np.int64))
    leaves = level_leaves(select_backend(backend), rows, weights, np.arange(4), np.full(4, 2900))
    assert sum(len(leaf.rows) for face in leaves for leaf in face) < 100


@pytest.mark.parametrize("spread", [0.002, 0.05, 1])
def test_drawn_contours_are_within_three_pixels_of_the_exact_ones(spread):
    rng = np.random.default_rng(2)
    data = spread * rng.normal(size=(4000, 2)) + rng.normal(size=(5, 2))[rng.integers(5, size=4000)]
    finder = ContourFinder(Problem.of(data, "auto"))
    drawn, exact = (finder.contours([1, 30, 200, 400, 600, 700, 900, 1100, 1300], method=m) for m in ("auto", "exact"))
    assert not drawn.exact
    pixel = np.diff(np.reshape(finder.extent, (2, 2))).ravel() / 1000
    for outline, inner in zip(drawn.outlines, exact.outlines, strict=True):
        sides = (np.roll(inner, -1, axis=0) - inner) / pixel
        normals = sides[:, ::-1] * [1, -1] / np.hypot(*sides.T)[:, None]
        beyond = (outline / pixel @ normals.T).max(axis=0) - (inner / pixel * normals).sum(axis=1)
        assert -1e-6 < beyond.min() <= beyond.max() < 3
