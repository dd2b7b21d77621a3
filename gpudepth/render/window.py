"""The viewer's window: turns the mouse and the keys into the explorer's actions."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import moderngl
import numpy as np
from PIL import Image

from gpudepth.arrays import Floats
from gpudepth.errors import GraphicsError, InputError
from gpudepth.files import atomic_path
from gpudepth.files.output.writing import write_columns
from gpudepth.regions.contour_set import DEFAULT_LEVELS
from gpudepth.regions.grid import plain_contour_depth
from gpudepth.render.context import DRIVER_HELP, canvas, pixels_of, raw_gl, window_context
from gpudepth.render.explorer import Explorer
from gpudepth.render.picture import Choice
from gpudepth.render.screen import Screen, plot_box, readout, status
from gpudepth.render.sidebar import group_at, range_bar
from gpudepth.scene.brush import Brush
from gpudepth.scene.points import Points
from gpudepth.scene.records import writable
from gpudepth.scene.shapes import GROUP_LEVELS
from gpudepth.typing import ArrayLike, ContourDepth, GroupKeys

SIZE = (1280, 760)
_MOST_CLICK_PIXELS = 4
_ZOOM_STEP = 1.25
_PAN_PIXELS = 50.0


def view(
    data: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    depth: ContourDepth = "halfspace",
    levels: int = DEFAULT_LEVELS,
    title: str = "gpudepth",
    backend: str = "auto",
    by: GroupKeys | None = None,
    labels: Sequence[object] | None = None,
    columns: Sequence[int | str] | None = None,
    log: bool | GroupKeys = False,
) -> None:
    """Opens a window on (n, d) data, as a matrix or a pair of columns, and returns when it is closed.

    The keys are shown in the window. Points that are added or moved there leave `data` as it is.

    Parameters
    ----------
    data
        (n, d), with d at least 2.
    names
        Of the columns.
    depth
        "halfspace" or "projection".
    levels
        How many contours to start with.
    title
        Of the window.
    backend
        As for `halfspace_depth`.
    by
        The name of a column, or a value for each row. Each group has its own colour and its own contours.
    labels
        A name for each row; by default the data's own.
    columns, log
        As for `explore`.
    """
    points = Points.of(data, by, names=names, labels=labels, log=log, depth=plain_contour_depth(depth), backend=backend)
    show(points, columns, None if levels == DEFAULT_LEVELS else levels, title)


def show(points: Points, columns: Sequence[int | str] | None, levels: int | None, title: str) -> None:
    """Runs the window. A matrix starts with bagplots, unless levels are asked for."""
    shown = points.places_of(columns)
    pair = (shown[0], shown[1]) if len(shown) == 2 else None
    display = "contours" if pair or levels else "bagplot"
    usual_levels = GROUP_LEVELS if points.groups else DEFAULT_LEVELS
    choice = Choice(pair, points.depth, levels or usual_levels, display, any(points.logged))
    with _opened(title) as (glfw, handle, wake), window_context(glfw.get_proc_address) as context:
        explorer = Explorer(points, choice, plot_box(*SIZE), wake, () if pair else shown)
        _Window(glfw, handle, context, explorer, title).run()


@contextmanager
def _opened(title: str) -> Iterator[tuple[Any, Any, Callable[[], None]]]:
    try:
        import glfw
    except ImportError as error:
        raise GraphicsError(f"GLFW does not load ({error}); install it (Debian, Ubuntu: libglfw3)") from error
    with warnings.catch_warnings(record=True) as caught:  # GLFW reports through warnings
        warnings.simplefilter("always")
        if not glfw.init():
            reason = caught[-1].message if caught else "GLFW did not start"
            raise GraphicsError(
                f"there is no display ({reason}); `gpudepth view FILE -o page.html` writes a page for a browser, "
                "and `gpudepth.explore` works in a notebook"
            )
        glfw.window_hint(glfw.CONTEXT_VERSION_MAJOR, 3)
        glfw.window_hint(glfw.CONTEXT_VERSION_MINOR, 3)
        glfw.window_hint(glfw.OPENGL_PROFILE, glfw.OPENGL_CORE_PROFILE)
        glfw.window_hint(glfw.OPENGL_FORWARD_COMPAT, True)
        glfw.window_hint(glfw.SCALE_TO_MONITOR, True)
        handle = glfw.create_window(*SIZE, title, None, None)
    lock = threading.Lock()
    is_open = True

    def wake() -> None:
        with lock:
            if is_open:
                glfw.post_empty_event()

    try:
        if not handle:
            raise GraphicsError(f"OpenGL 3.3 is not available ({caught[-1].message if caught else ''}); {DRIVER_HELP}")
        glfw.make_context_current(handle)
        glfw.swap_interval(1)
        yield glfw, handle, wake
    finally:
        with lock:
            is_open = False
        glfw.terminate()


class _Window:
    def __init__(self, glfw: Any, handle: Any, context: moderngl.Context, explorer: Explorer, title: str) -> None:
        self._glfw, self._handle, self._context, self._explorer, self._title = glfw, handle, context, explorer, title
        self._screen = Screen(context)
        self._cursor = np.zeros(2)
        self._scale = self._cursor_scale = 1.0
        self._pressed_at: Floats | None = None
        """Where the left button went down, while it is held."""
        self._is_searching = False
        selector = explorer.selector
        self._actions: dict[str, Callable[[], None]] = {
            "+": lambda: explorer.add_levels(1),
            "=": lambda: explorer.add_levels(1),
            "-": lambda: explorer.add_levels(-1),
            "i": lambda: explorer.zoom(_ZOOM_STEP, self._middle()),
            "o": lambda: explorer.zoom(1 / _ZOOM_STEP, self._middle()),
            "x": lambda: explorer.next_column(0),
            "y": lambda: explorer.next_column(1),
            "r": explorer.go_home,
            "d": explorer.switch_depth,
            "b": explorer.switch_bag,
            "l": explorer.switch_log,
            "m": lambda: explorer.show(None),
            "t": selector.next_ruler,
            "[": lambda: selector.move_range(-1),
            "]": lambda: selector.move_range(1),
            "{": lambda: selector.move_range(widening=-1),
            "}": lambda: selector.move_range(widening=1),
            "c": lambda: explorer.select(Brush(hidden=selector.brush.hidden)),
            "/": lambda: setattr(self, "_is_searching", True),
            "s": self._save,
            "e": self._export,
            "u": explorer.undo,
            "q": lambda: glfw.set_window_should_close(handle, True),
        }
        glfw.set_char_callback(handle, self._on_letter)
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_cursor_pos_callback(handle, self._on_move)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_scroll_callback(handle, lambda _, across, up: explorer.zoom(_ZOOM_STEP**up, self._cursor))

    def run(self) -> None:
        glfw, handle, explorer = self._glfw, self._handle, self._explorer
        while not glfw.window_should_close(handle):
            width, height = glfw.get_window_size(handle)
            size = glfw.get_framebuffer_size(handle)
            if width and height and all(size):  # not while it is minimised
                # A dense screen has more pixels in a window on macOS and Wayland, and a larger window elsewhere.
                self._scale = glfw.get_window_content_scale(handle)[0] or size[0] / width
                self._cursor_scale = size[0] / width / self._scale
                explorer.resize(plot_box(size[0] / self._scale, size[1] / self._scale))
                caption = [self._title, status(explorer), readout(explorer), "working" if explorer.is_busy else ""]
                with canvas(self._context, *size) as target:
                    self._screen.draw(target, explorer, self._scale, is_searching=self._is_searching)
                    self._show(target)
                glfw.set_window_title(handle, " | ".join(filter(None, caption)))
            glfw.wait_events_timeout(1.0)  # the time limit lets Ctrl-C through

    def _show(self, target: moderngl.Framebuffer) -> None:
        """Copies the frame to the window by hand, as moderngl does not see a window change its size."""
        gl = raw_gl()
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, target.glo)
        gl.glBindFramebuffer(gl.GL_DRAW_FRAMEBUFFER, 0)
        gl.glBlitFramebuffer(0, 0, *target.size, 0, 0, *target.size, gl.GL_COLOR_BUFFER_BIT, gl.GL_NEAREST)
        self._glfw.swap_buffers(self._handle)

    def _middle(self) -> Floats:
        return np.asarray(np.array(self._explorer.box).reshape(2, 2).mean(axis=0))

    def _on_letter(self, _: Any, code: int) -> None:
        if self._is_searching:
            self._explorer.selector.look_for(self._explorer.selector.search + chr(code))
        elif action := self._actions.get(chr(code).lower()):
            action()

    def _on_key(self, _: Any, key: int, code: int, action: int, modifiers: int) -> None:
        glfw = self._glfw
        arrows = {glfw.KEY_LEFT: (1, 0), glfw.KEY_RIGHT: (-1, 0), glfw.KEY_UP: (0, 1), glfw.KEY_DOWN: (0, -1)}
        if action == glfw.RELEASE:
            return
        if self._is_searching:
            text = self._explorer.selector.search
            self._explorer.selector.look_for({glfw.KEY_BACKSPACE: text[:-1], glfw.KEY_ESCAPE: ""}.get(key, text))
            self._is_searching = key not in (glfw.KEY_ENTER, glfw.KEY_ESCAPE)
        elif key in arrows:
            self._explorer.pan(_PAN_PIXELS * np.array(arrows[key]))
        elif key == glfw.KEY_Z and modifiers & (glfw.MOD_CONTROL | glfw.MOD_SUPER):
            self._explorer.undo()
        elif key == glfw.KEY_ESCAPE:
            self._actions["q"]()

    def _on_move(self, _: Any, x: float, y: float) -> None:
        before, self._cursor = self._cursor, np.array([x, y]) * self._cursor_scale
        bar = range_bar(self._explorer)
        if self._pressed_at is not None and bar.shows(self._pressed_at):
            self._explorer.selector.move_range(middle=bar.to_data(self._cursor)[0])
        elif self._pressed_at is not None:
            self._explorer.pan(self._cursor - before)
        self._explorer.point_at(self._cursor)

    def _on_button(self, _: Any, button: int, action: int, modifiers: int) -> None:
        glfw, explorer = self._glfw, self._explorer
        group = group_at(explorer, self._cursor)
        is_down = action == glfw.PRESS
        is_left, is_right = button == glfw.MOUSE_BUTTON_LEFT, button == glfw.MOUSE_BUTTON_RIGHT
        if is_down and is_left and group is not None:
            explorer.selector.switch_group(group)
        elif is_down and group is not None:
            explorer.selector.switch_hidden(group)
        elif is_left and is_down and modifiers & glfw.MOD_SHIFT:
            explorer.start_lasso(self._cursor)
        elif is_left and is_down:
            self._pressed_at = self._cursor
        elif is_left:
            start, self._pressed_at = self._pressed_at, None
            is_click = start is not None and np.abs(self._cursor - start).max() < _MOST_CLICK_PIXELS
            explorer.end_lasso()
            if is_click and explorer.request.choice.pair is None:
                explorer.show(explorer.panel_at(self._cursor))
        elif is_right and is_down:
            explorer.grab(self._cursor)
        elif is_right:
            explorer.let_go()

    def _save(self) -> None:
        """Writes the plot, less the keys."""
        width, height = self._glfw.get_framebuffer_size(self._handle)
        with canvas(self._context, width, height) as target:
            self._screen.draw(target, self._explorer, self._scale, interactive=False)
            image = Image.fromarray(pixels_of(target)[: round((self._explorer.box[3] + 56) * self._scale)])

        def write(path: str) -> None:
            with atomic_path(path) as draft:
                image.save(draft, "PNG")

        self._write("png", write)

    def _export(self) -> None:
        """Writes the selected rows, or else all, as they stand."""
        points, brush = self._explorer.points, self._explorer.selector.brush
        if len(rows := brush.rows(points) if brush.is_active else np.arange(len(points))):
            self._write("csv", lambda path: write_columns(path, writable(points.exported(rows))))
        else:
            self._explorer.message = "no row is selected"

    def _write(self, suffix: str, write: Callable[[str], None]) -> None:
        """Writes a file under the first free name in the working folder, and says so."""
        path = next(path for number in count(1) if not (path := Path(f"gpudepth-{number}.{suffix}")).exists())
        try:
            write(str(path))
            self._explorer.message = f"saved {path}"
        except InputError as error:
            self._explorer.message = str(error)
