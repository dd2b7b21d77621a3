"""What a picture of a large sample costs, beside the depths that it shows."""

import numpy as np
import pytest

from benchmarks.samples import sample
from gpudepth import depth_grid, explore
from gpudepth.location.problem import Problem
from gpudepth.regions.contour_set import ContourFinder


@pytest.mark.parametrize("kind", ["normal", "lognormal", "tied", "3 clusters"])
def test_rendered_contours_beside_the_grid(race, backend, kind):
    from gpudepth import render

    data = sample(kind, 1_000_000, 2)
    image, ours = race.ours(lambda: render.contours(data, size=(1024, 1024), backend=backend), rounds=5)
    _, grid = race.other(lambda: depth_grid(data, (1024, 1024), backend=backend), rounds=5)
    finder = ContourFinder(Problem.of(data, backend))
    finder.contours(16)
    bands, change = race.other(lambda: finder.contours(17), rounds=5)
    assert len(np.unique(image[::8, ::8].reshape(-1, image.shape[2]), axis=0)) > 1
    assert len(bands.outlines) > 4
    race.note(f"render.contours over depth_grid, {kind}", f"{ours:.3f} s; {grid:.3f} s", ours / grid, at_most=2)
    race.note(f"Other levels over render.contours, {kind}", f"{change:.3f} s", change / ours, at_most=0.1)


@pytest.mark.parametrize("shape", [(1_000_000, 2), (100_000, 200)])
def test_exploring_a_large_sample(race, backend, shape, tmp_path):
    data = np.random.default_rng(0).normal(size=shape)
    _, seconds = race.ours(lambda: explore(data, backend=backend).to_html(tmp_path / "page.html"), rounds=2)
    _, widget = race.other(lambda: explore(data, backend=backend).widget)
    megabytes = (tmp_path / "page.html").stat().st_size / 1e6
    assert megabytes < 10
    race.remark(
        f"explore, {shape[0]:,} x {shape[1]}", f"widget {widget:.1f} s; page {seconds:.1f} s, {megabytes:.1f} MB"
    )
