"""A real window under Xvfb, worked by xdotool. The window's title tells what it shows."""

import os
import re
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageGrab

from gpudepth import halfspace_depth
from gpudepth.regions.extent import view_extent
from gpudepth.render.explorer import COARSE_ROWS, Explorer
from gpudepth.render.screen import plot_box
from gpudepth.render.viewport import Viewport
from gpudepth.scene import palette
from gpudepth.scene.plane import Choice
from gpudepth.scene.points import Points
from tests.samples import shaped
from tests.tools import tool

DATA = np.round(shaped("normal", 300, 3) + np.array([0, 10, 100]), 2)


def until(look, what):
    deadline = time.monotonic() + 120  # only so that a failure ends
    while not (found := look()):
        assert time.monotonic() < deadline, what()
        time.sleep(0.05)
    return found


class Viewer:
    def __init__(self, display, process):
        self.display, self.process = display, process
        self.window = until(
            lambda: self.process.poll() or self.send("search --name points").strip(), lambda: "no window"
        )
        self.send(f"windowfocus {self.window}")

    def send(self, line):
        variables = os.environ | {"DISPLAY": self.display}
        return subprocess.run([tool("xdotool"), *line.split()], env=variables, capture_output=True, text=True).stdout

    def move(self, x, y):
        self.send(f"mousemove --window {self.window} {x} {y}")

    def title(self):
        assert self.process.poll() is None, self.process.stderr.read()
        return self.send(f"getwindowname {self.window}")

    def shows(self, pattern):
        return until(lambda: "working" not in (title := self.title()) and re.search(pattern, title), self.title)

    def reading(self, other_than=None):
        """The depth under the cursor, and where that is."""

        def look():
            found = [float(value) for value in self.shows(r"depth (\S+) at \((\S+), (\S+)\)").groups()]
            return found if other_than is None or not np.allclose(found[1:], other_than[1:], atol=1e-3) else None

        return until(look, self.title)

    def pixels(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.display).convert("RGB"), int)


@pytest.fixture
def display():
    screen = [tool("Xvfb"), "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "2100x1600x24"]
    with subprocess.Popen(screen, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        yield ":" + server.stdout.readline().strip()
        server.terminate()


@pytest.fixture
def viewer(tmp_path, request, display):
    options, dots_an_inch = getattr(request, "param", ("", 96))
    table = pd.DataFrame(DATA, [f"p{k}" for k in range(300)], list("abc"))
    table.assign(side=np.where(table.c < 100, "low", "high")).to_csv(tmp_path / "a.csv", index_label="name")
    variables = os.environ | {"DISPLAY": display, "GPUDEPTH_GL_DEBUG": "1"}
    subprocess.run([tool("xrdb"), "-nocpp"], input=f"Xft.dpi: {dots_an_inch}\n", env=variables, text=True, check=True)
    command = [sys.executable, "-m", "gpudepth", "view", "a.csv", "-q", *options.split()]
    with subprocess.Popen(command, cwd=tmp_path, env=variables, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield Viewer(display, process)
        finally:
            process.kill()


def has_colour(pixels, colour):
    return (np.abs(pixels - np.rint(255 * np.array(colour))).max(axis=-1) <= 1).any()


@pytest.mark.slow
def test_a_tour_of_the_viewer(viewer, tmp_path):
    # A reading moves to a point that is near the cursor, so the tour keeps to a line of pixels that is clear of them.
    pixels = Viewport(view_extent(DATA[:, :2]), plot_box(1000, 760)).to_pixels(DATA[:, :2])
    y = next(y for y in range(300, 600) if all(np.abs(pixels - [x, y]).max(axis=1).min() > 9 for x in (450, 550, 630)))
    viewer.shows("16 levels")
    viewer.move(450, y)
    viewer.send("key plus")  # once a key has had its effect, so has the move before it
    viewer.shows("17 levels")
    viewer.send("key minus")
    viewer.shows("b against a, 300 points, halfspace, 16 levels, exact")
    start = viewer.reading()
    assert start[0] == pytest.approx(halfspace_depth(DATA[:, :2], start[1:])[0], abs=0.004)
    assert has_colour(viewer.pixels()[50:650, 100:880], palette.shades(1))

    viewer.move(550, y)
    beside = viewer.reading(other_than=start)
    viewer.send(f"mousedown 1 mousemove --window {viewer.window} 450 {y} mouseup 1 key minus")  # pans by 100 pixels
    viewer.shows("15 levels")
    assert viewer.reading() == pytest.approx(beside, abs=1e-3)
    viewer.send("click 4")  # zooms about the cursor
    viewer.move(550, y)
    assert viewer.reading(other_than=beside)[1] - beside[1] == pytest.approx((beside[1] - start[1]) / 1.25, abs=1e-3)

    viewer.send("key r plus plus d")
    viewer.shows("projection, 17 levels, approximate")
    viewer.send("key d b y")
    viewer.shows("c against a, 300 points, halfspace, 17 levels, bagplot, exact")
    assert viewer.reading()[2] == pytest.approx(100, abs=3)
    assert has_colour(viewer.pixels(), palette.MEDIAN)

    corner = np.s_[70:75, 840:845]
    assert viewer.pixels()[corner].min() == 255
    viewer.move(110, 640)
    viewer.send(f"mousedown 3 mousemove --window {viewer.window} 870 45")
    until(lambda: viewer.pixels()[corner].min() < 255, lambda: "the contours do not follow the point")
    viewer.send("mouseup 3")
    viewer.shows("301 points.*exact")
    viewer.send("key u")
    viewer.shows("300 points.*exact")

    viewer.send(f"windowsize {viewer.window} 1150 850")
    until(lambda: has_colour(viewer.pixels()[40:70, 1052:1068], palette.shades(1)), lambda: "the legend did not move")
    viewer.send("key s")
    until((tmp_path / "gpudepth-1.png").exists, viewer.title)
    assert has_colour(np.asarray(Image.open(tmp_path / "gpudepth-1.png"), int)[..., :3], palette.MEDIAN)
    viewer.send("key q")
    assert (viewer.process.wait(60), viewer.process.stderr.read()) == (0, "")


@pytest.mark.slow
@pytest.mark.parametrize("viewer", [("--by side", 192)], indirect=True)
def test_rows_are_named_selected_and_exported_by_group_on_a_dense_screen(viewer, tmp_path):
    viewer.shows("4 levels, exact")
    assert "2000x1520" in viewer.send(f"getwindowgeometry {viewer.window}")
    viewport, row = Viewport(view_extent(DATA[:, :2]), plot_box(1000, 760)), DATA[:, 0].argmax()
    viewer.move(*(2 * viewport.to_pixels(DATA[row, :2])).astype(int))
    viewer.shows(f"p{row}: depth [0-9.]+ in {'low' if DATA[row, 2] < 100 else 'high'}")
    assert all(has_colour(viewer.pixels(), colour) for colour in palette.group_colours(2))

    viewer.move(800, 400)
    corners = " ".join(f"mousemove --window {viewer.window} {x} {y}" for x, y in [(1400, 400), (1400, 900), (800, 900)])
    viewer.send(f"keydown shift mousedown 1 {corners} mouseup 1 keyup shift")
    pixels = 2 * viewport.to_pixels(DATA[:, :2])
    inside = np.flatnonzero(((pixels > [800, 400]) & (pixels < [1400, 900])).all(axis=1))
    viewer.shows(f" {len(inside)} selected")
    viewer.send("key e")
    until((tmp_path / "gpudepth-1.csv").exists, viewer.title)
    saved = pd.read_csv(tmp_path / "gpudepth-1.csv")
    assert (saved.name.tolist(), saved.c.tolist()) == ([f"p{k}" for k in inside], DATA[inside, 2].tolist())
    low = saved[saved.side == "low"]
    np.testing.assert_allclose(low.depth, halfspace_depth(DATA[DATA[:, 2] < 100, :2], low[["a", "b"]].to_numpy()))
    viewer.send("key ctrl+z")
    until(lambda: "selected" not in viewer.title(), viewer.title)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["NATIVE", "EGL"])
def test_windows_and_offscreen_pictures_follow_each_other(display, interface):
    """Wayland's windows have EGL's contexts. Each window here is closed after its first frame."""
    script = f"""if True:
        import glfw
        from gpudepth import render
        create = glfw.create_window
        def create_window(*arguments):
            glfw.window_hint(glfw.CONTEXT_CREATION_API, glfw.{interface}_CONTEXT_API)
            return create(*arguments)
        glfw.create_window = create_window
        glfw.wait_events_timeout = lambda seconds: glfw.set_window_should_close(glfw.get_current_context(), True)
        for call in (render.view, render.view, render.contours, render.view):
            call([[0, 0], [1, 0], [0, 1]])"""
    variables = os.environ | {"DISPLAY": display, "GPUDEPTH_GL_DEBUG": "1"}
    done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    assert done.returncode == 0


def settled(explorer):
    until(lambda: explorer.is_sharp and not explorer.is_busy, lambda: explorer.message)
    return explorer


def test_a_coarse_picture_comes_first_and_the_last_request_wins():
    explorer = Explorer(
        Points(shaped("normal", 30_000, 2), ["a", "b"]), Choice(levels=2), (0, 0, 200, 200), lambda: None
    )
    first = explorer.picture
    explorer.add_levels(1)
    explorer.switch_depth()
    [bands] = settled(explorer).picture.bands
    assert len(first.bands[0].data) == COARSE_ROWS
    assert (len(bands.data), bands.depth, len(bands.depths)) == (30_000, "projection", 3)
    assert explorer.cloud.layers[0].shape == (200, 200)


def test_undo_takes_back_each_move_and_each_added_point():
    explorer = Explorer(Points(DATA, list("abc")), Choice(), (0, 0, 900, 900), lambda: None)
    for start in (explorer.viewport.to_pixels(DATA[5, :2]), np.array([3.0, 3.0]), np.array([50.0, 50.0])):
        explorer.grab(start)
        explorer.point_at(np.array([50.0, 50.0]) + start / 100)
        explorer.let_go()
    assert (len(explorer.points.table), (explorer.points.table[5] == DATA[5]).tolist()) == (301, [False, False, True])
    for _ in range(4):
        explorer.undo()
    assert explorer.message == "there is nothing to undo"
    assert settled(explorer).picture.bands[0].data.tolist() == DATA[:, :2].tolist()
