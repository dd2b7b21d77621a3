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

from gpudepth import find_outliers, halfspace_depth
from gpudepth.regions.extent import view_extent
from gpudepth.render.explorer import Explorer
from gpudepth.render.picture import COARSE_ROWS, Choice
from gpudepth.render.screen import plot_box
from gpudepth.render.viewport import Viewport
from gpudepth.render.window import SIZE
from gpudepth.scene import palette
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
    screen = [tool("Xvfb"), "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-screen", "0", "2700x1600x24"]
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
    pixels = Viewport(view_extent(DATA[:, :2]), plot_box(*SIZE)).to_pixels(DATA[:, :2])
    y = next(y for y in range(300, 600) if all(np.abs(pixels - [x, y]).max(axis=1).min() > 9 for x in (450, 550, 630)))
    viewer.shows("a matrix of 3 of the 3 columns, 300 points, halfspace, bagplot, exact")
    assert has_colour(viewer.pixels()[370:650, 510:890], palette.MEDIAN)
    viewer.move(300, 200)
    viewer.send("click 1 key b")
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
    viewer.shows("c against a, 300 points, halfspace, bagplot, exact")
    assert viewer.reading()[2] == pytest.approx(100, abs=3)
    assert has_colour(viewer.pixels(), palette.MEDIAN)

    viewer.send("key b")
    viewer.shows("17 levels")
    corner = np.s_[80:85, 835:840]
    assert viewer.pixels()[corner].min() == 255
    viewer.move(110, 640)
    viewer.send(f"mousedown 3 mousemove --window {viewer.window} 890 42")
    until(lambda: viewer.pixels()[corner].min() < 255, lambda: "the contours do not follow the point")
    viewer.send("mouseup 3")
    viewer.shows("301 points.*exact")
    viewer.send("key u b")
    viewer.shows("300 points.*exact")

    viewer.send(f"windowsize {viewer.window} 1500 850")
    until(lambda: viewer.pixels()[700, 1100:1130].min() < 100, lambda: "the frame did not move")
    viewer.send("key s")
    until((tmp_path / "gpudepth-1.png").exists, viewer.title)
    assert has_colour(np.asarray(Image.open(tmp_path / "gpudepth-1.png"), int)[..., :3], palette.MEDIAN)
    viewer.send("key q")
    assert viewer.process.wait(60) == 0
    assert viewer.process.stderr.read() == ""


@pytest.mark.slow
@pytest.mark.parametrize("viewer", [("--by side", 192)], indirect=True)
def test_rows_are_named_selected_and_exported_by_group_on_a_dense_screen(viewer, tmp_path):
    viewer.shows("a matrix")
    viewer.send("key x b")
    viewer.shows("b against a.*4 levels, exact")
    assert "2560x1520" in viewer.send(f"getwindowgeometry {viewer.window}")
    viewport, row = Viewport(view_extent(DATA[:, :2]), plot_box(*SIZE)), DATA[:, 0].argmax()
    side = np.where(DATA[:, 2] < 100, "low", "high")
    viewer.move(*(2 * viewport.to_pixels(DATA[row, :2])).astype(int))
    viewer.shows(f"p{row}: depth [0-9.]+ in {side[row]}")
    assert all(has_colour(viewer.pixels(), colour) for colour in palette.group_colours(2))

    viewer.move(800, 400)
    corners = " ".join(f"mousemove --window {viewer.window} {x} {y}" for x, y in [(1400, 400), (1400, 900), (800, 900)])
    viewer.send(f"keydown shift mousedown 1 {corners} mouseup 1 keyup shift")
    pixels = 2 * viewport.to_pixels(DATA[:, :2])
    inside = np.flatnonzero(((pixels > [800, 400]) & (pixels < [1400, 900])).all(axis=1))
    viewer.shows(f" {len(inside)} selected")
    assert has_colour(viewer.pixels()[:1300, :1780], palette.SELECTED)
    viewer.send("key e")
    until((tmp_path / "gpudepth-1.csv").exists, viewer.title)
    saved = pd.read_csv(tmp_path / "gpudepth-1.csv")
    assert saved.row.tolist() == (inside + 1).tolist()
    assert saved.name.tolist() == [f"p{k}" for k in inside]
    assert saved[["a", "b", "c"]].to_numpy().tolist() == DATA[inside].tolist()
    np.testing.assert_allclose(saved.score, find_outliers(DATA, by=side).score[inside])
    viewer.send("key ctrl+z")
    until(lambda: "selected" not in viewer.title(), viewer.title)

    viewer.move(1900, 2 * (38 + 19) + 15)  # the second group of the legend
    viewer.send("click 1")
    viewer.shows(f" {np.sum(side == 'low')} selected")
    viewer.send("key c t")
    viewer.shows(" (6|7|8)[0-9] selected")
    viewer.send("key slash q Escape l")  # a letter that is searched for is no key
    viewer.shows("4 levels")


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


def explorer_of(data, choice, by=None):
    return Explorer(Points.of(data, by), choice, (0, 0, 900, 900), lambda: None)


def test_a_coarse_picture_comes_first_and_the_last_request_wins():
    explorer = explorer_of(shaped("normal", 30_000, 2), Choice(levels=2))
    first = explorer.picture
    explorer.add_levels(1)
    explorer.switch_depth()
    [bands] = settled(explorer).picture.panels[0, 1].bands
    assert len(first.panels[0, 1].bands[0].data) == COARSE_ROWS
    assert len(bands.data) == 30_000
    assert bands.depth == "projection"
    assert len(bands.depths) == 3
    assert explorer.clouds[0, 1].is_density


def test_undo_takes_back_each_move_and_each_added_point():
    explorer = explorer_of(pd.DataFrame(DATA).assign(site=np.arange(300) % 2), Choice(), "site")
    for start in (explorer.viewports[0, 1].to_pixels(DATA[5, :2]), np.array([3.0, 3.0]), np.array([50.0, 50.0])):
        explorer.grab(start)
        explorer.point_at(np.array([50.0, 50.0]) + start / 100)
        explorer.let_go()
    points = settled(explorer).points
    assert (points.table[5] == DATA[5]).tolist() == [False, False, True]
    exported = pd.DataFrame(dict(points.exported(np.array([5, 300]))))
    assert exported.row.tolist() == [5, 300]
    assert exported.site.tolist() == [1, points.group_numbers[300]]
    assert exported[["0", "1", "2"]].to_numpy().tolist() == points.table[[5, 300]].tolist()
    for _ in range(4):
        explorer.undo()
    assert explorer.message == "there is nothing to undo"
    assert settled(explorer).picture.panels[0, 1].bands[1].data.tolist() == DATA[1::2, :2].tolist()


def test_a_range_on_time_slides_its_contours_through_the_matrix():
    frame = pd.DataFrame(DATA + np.arange(300)[:, None], pd.date_range("2020-01-01", periods=300))
    explorer = explorer_of(frame, Choice(None, display="bagplot"))
    explorer.selector.next_ruler()
    for steps in (0, 6):
        explorer.selector.move_range(steps)
        selected = settled(explorer).selector.selected
        assert selected.rows.tolist() == list(range(selected.rows[0], selected.rows[-1] + 1))
        assert abs(selected.rows[0] - 14 * steps) < 5
        assert selected.contours[1, 2].data.tolist() == frame.to_numpy()[selected.rows, 1:].tolist()
    explorer.selector.look_for("2020-04-1")
    assert sorted(name for _, name, _ in settled(explorer).selector.listed) == [f"2020-04-1{k}" for k in range(10)]


def test_the_window_takes_the_depth_of_logarithms_and_reads_in_the_datas_units():
    data = np.exp(shaped("normal", 200, 2))
    explorer = explorer_of(data, Choice())
    explorer.switch_log()
    settled(explorer).point_at(explorer.viewports[0, 1].to_pixels(np.log10(data[7])))
    reading = settled(explorer).reading
    assert reading.place == pytest.approx(data[7])
    assert reading.depth == halfspace_depth(np.log10(data))[7]
