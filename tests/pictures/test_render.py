import os
import subprocess
import sys

import moderngl
import numpy as np
import pytest

from gpudepth import GraphicsError, render
from gpudepth.render.context import canvas, headless_context, pixels_of
from gpudepth.scene.ticks import short_ticks, ticks
from tests.hardware.contours import assert_levels_are_those_of_the_grid
from tests.samples import shaped


@pytest.fixture(autouse=True)
def _opengl(monkeypatch):
    monkeypatch.setenv("GPUDEPTH_GL_DEBUG", "1")
    monkeypatch.delenv("DISPLAY", raising=False)
    try:
        with headless_context():
            pass
    except GraphicsError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("normal", {}),
        ("sorted", {}),
        ("rounded", {}),
        ("cauchy", {"depth": "projection", "extent": (-9, 9, -9, 9)}),
        ("wild", {"extent": (-2, 2, -2, 3)}),
        ("normal", {"extent": (1, 1.4, 0, 0.3)}),
    ],
)
def test_rendered_levels_are_those_of_the_grid_away_from_edges(kind, options):
    data, size = shaped(kind, 800, 2), (400, 520)
    image = render.contours(data, size=size, **options)
    assert image.shape == (*size, 4)
    assert image.dtype == np.uint8
    assert image[..., 3].min() == 255
    assert_levels_are_those_of_the_grid(image, data, **options)


@pytest.mark.parametrize("data", [shaped("flat", 50, 2), [[1, 1]], shaped("normal", 20_000, 2)])
def test_flat_data_and_points_are_drawn(data):
    plain, dotted = (render.contours(data, size=(99, 99), levels=3, points=points) for points in (False, True))
    assert plain.min() < 255
    assert dotted.sum() < plain.sum()


def test_the_callers_own_context_stays_current():
    with headless_context() as context, canvas(context, 2, 2) as target:
        target.clear(1, 0, 0, 1)
        render.contours([[0, 0]], size=(8, 8))
        assert pixels_of(target)[0, 0].tolist() == [255, 0, 0, 255]


def test_a_driver_error_becomes_a_warning():
    with pytest.warns(RuntimeWarning, match="GL_INVALID"), headless_context() as context:
        context.enable_direct(0xDEAD)


def test_with_no_opengl_the_error_says_what_to_install(monkeypatch):
    def fail(*arguments, **options):
        raise Exception("libEGL.so.1 not loaded")

    monkeypatch.setattr(moderngl, "create_context", fail)
    with pytest.raises(GraphicsError, match="libegl1"):
        render.contours([[0, 0]])


def test_with_no_display_the_viewer_says_so_in_one_line(tmp_path):
    (tmp_path / "a.csv").write_text("x,y\n1,2\n")
    done = subprocess.run(
        [sys.executable, "-m", "gpudepth", "view", "a.csv", "-q"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == 1
    assert done.stderr.count("\n") == 1
    assert "no display" in done.stderr
    assert "-o page.html" in done.stderr


def test_ticks_are_round_and_distinct_at_any_zoom():
    assert [label for _, label in ticks(-0.05, 0.65, 4)] == ["0", "0.2", "0.4", "0.6"]
    assert [label for _, label in ticks(1e9, 1e9 + 0.25, 3)] == ["1000000000", "1000000000.1", "1000000000.2"]


@pytest.mark.parametrize(
    ("low", "width"), [(1.7e9, 0.25), (1.7e9 + 123, 4000), (-1.7e9, 7), (1.7e18, 1e7), (1e-30, 1e-33)]
)
def test_ticks_far_from_zero_stay_short_and_true(low, width):
    marks, offset = short_ticks(low, low + width, 8)
    assert 3 <= len({label for _, label in marks}) == len(marks)
    for value, label in marks:
        assert len(label.lstrip("-")) <= 8
        assert float(label) + float(offset.replace(" ", "") or 0) == pytest.approx(value, abs=width / 1000, rel=0)


def test_a_dense_cluster_is_darker_than_a_lone_point():
    data = np.vstack([shaped("normal", 30_000, 2) * 0.05 + [2, 2], [[8.02, 8.02]]])
    image = render.contours(data, size=(200, 200), levels=[0.99], extent=(0, 10, 0, 10), points=True)[::-1, :, 0]
    assert image[38:43, 38:43].max() < image[155:165, 155:165].min() < 200
