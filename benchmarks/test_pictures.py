"""What a picture of a large sample costs, beside the depths that it shows."""

import subprocess
import sys
from itertools import count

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


@pytest.mark.parametrize(
    ("shape", "kind"), [((1_000_000, 8), "points"), ((5000, 45), "points"), ((100_000, 200), "curves")]
)
def test_a_page_from_the_command_to_the_browser(race, backend, shape, kind, tmp_path):
    """The command runs in a process of its own, so its time has the imports and the reading of the file."""
    from tests.pictures.browser import browser_tab

    np.save(tmp_path / "rows.npy", np.random.default_rng(0).lognormal(size=shape))
    command = [sys.executable, "-m", "gpudepth", *f"view rows.npy --{kind} --backend {backend} -o page.html -q".split()]
    _, written = race.other(lambda: subprocess.run(command, cwd=tmp_path, check=True), rounds=1)
    (tmp_path / "empty.html").touch()
    with browser_tab((tmp_path / "empty.html").as_uri()) as tab:
        _, opened = race.other(
            lambda: (tab.page.goto((tmp_path / "page.html").as_uri()), tab.shows(f"{shape[0]:,} {kind}")), 1
        )
    job, megabytes = f"A page of {shape[0]:,} x {shape[1]}", (tmp_path / "page.html").stat().st_size / 1e6
    limit = 1 if shape == (1_000_000, 8) else None
    race.note(
        f"{job}, over 10 s",
        f"written in {written:.1f} s, opened in {opened:.1f} s",
        (written + opened) / 10,
        at_most=limit,
    )
    race.note(f"{job}, over 15 MB", f"{megabytes:.1f} MB", megabytes / 15, at_most=1)


@pytest.mark.parametrize(("n", "most_seconds"), [(100_000, 0.3), (1_000_000, 1)])
@pytest.mark.parametrize("columns", [[0, 1], None], ids=["pair", "matrix"])
def test_the_contours_of_a_selection(race, backend, n, most_seconds, columns):
    """From a new lasso round most of the rows to the widget's whole answer, with its table."""
    view, sizes = explore(np.random.default_rng(0).lognormal(size=(n, 8)), columns=columns, backend=backend), count(500)
    _, first = race.other(lambda: view.widget, rounds=1)
    turns = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    _, seconds = race.ours(
        lambda: view.select(next(sizes) / 100 * np.column_stack([np.cos(turns), np.sin(turns)])), rounds=5
    )
    assert len(view.selected_rows) > 0.8 * n
    assert all(view.widget.answer["contours"].values())
    job = f"A lasso in {n:,} x 8, {'one pair' if columns else 'the matrix'}, over {most_seconds} s"
    race.note(job, f"{seconds:.2f} s; the first view {first:.1f} s", seconds / most_seconds, at_most=1)
