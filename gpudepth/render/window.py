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
from gpudepth.render.screen import Screen, plot_box, readout, status
from gpudepth.scene.plane import GROUP_LEVELS, Choice
from gpudepth.scene.points import Points
from gpudepth.typing import ArrayLike, ContourDepth, GroupKeys

_SIZE = (1000, 760)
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
) -> None:
    """Opens a window on the depth contours of (n, d) data, two columns at a time, and returns when it is closed.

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
    """
    points = Points.of(data, by, names, labels, backend)
    levels = GROUP_LEVELS if points.groups and levels == DEFAULT_LEVELS else levels
    choice = Choice(depth=plain_contour_depth(depth), levels=levels)
    with _opened(title) as (glfw, handle, wake), window_context(glfw.get_proc_address) as context:
        _Window(glfw, handle, context, Explorer(points, choice, plot_box(*_SIZE), wake), title).run()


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
        hints = {
            "CONTEXT_VERSION_MAJOR": 3,
            "CONTEXT_VERSION_MINOR": 3,
            "OPENGL_FORWARD_COMPAT": True,
            "STENCIL_BITS": 8,
            "SCALE_TO_MONITOR": True,
        }
        for name, value in {**hints, "OPENGL_PROFILE": glfw.OPENGL_CORE_PROFILE}.items():
            glfw.window_hint(getattr(glfw, name), value)
        handle = glfw.create_window(*_SIZE, title, None, None)
    lock, is_open = threading.Lock(), True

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
        self._screen, self._cursor, self._is_panning, self._scale = Screen(context), np.zeros(2), False, 1.0
        self._cursor_scale = 1.0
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
            "s": self._save,
            "e": self._export,
            "u": explorer.undo,
            "q": lambda: glfw.set_window_should_close(handle, True),
        }
        glfw.set_char_callback(handle, lambda _, code: self._actions.get(chr(code).lower(), lambda: None)())
        glfw.set_key_callback(handle, self._on_key)
        glfw.set_cursor_pos_callback(handle, self._on_move)
        glfw.set_mouse_button_callback(handle, self._on_button)
        glfw.set_scroll_callback(handle, lambda _, across, up: explorer.zoom(_ZOOM_STEP**up, self._cursor))

    def run(self) -> None:
        glfw, handle, explorer = self._glfw, self._handle, self._explorer
        while not glfw.window_should_close(handle):
            (width, height), size = glfw.get_window_size(handle), glfw.get_framebuffer_size(handle)
            if width and height and all(size):  # not while it is minimised
                # A dense screen has more pixels in a window on macOS and Wayland, and a larger window elsewhere.
                self._scale = glfw.get_window_content_scale(handle)[0] or size[0] / width
                self._cursor_scale = size[0] / width / self._scale
                explorer.resize(plot_box(size[0] / self._scale, size[1] / self._scale))
                caption = [self._title, status(explorer), readout(explorer), *["working"] * explorer.is_busy]
                with canvas(self._context, *size) as target:
                    self._screen.draw(target, explorer, self._scale)
                    self._show(target)
                glfw.set_window_title(handle, " | ".join(filter(None, caption)))
            glfw.wait_events_timeout(1.0)  # the time limit lets Ctrl-C through

    def _show(self, target: moderngl.Framebuffer) -> None:
        """moderngl does not see the window change its size, so the frame is copied there by hand."""
        gl = raw_gl()
        gl.glBindFramebuffer(gl.GL_READ_FRAMEBUFFER, target.glo)
        gl.glBindFramebuffer(gl.GL_DRAW_FRAMEBUFFER, 0)
        gl.glBlitFramebuffer(0, 0, *target.size, 0, 0, *target.size, gl.GL_COLOR_BUFFER_BIT, gl.GL_NEAREST)
        self._glfw.swap_buffers(self._handle)

    def _middle(self) -> Floats:
        return np.asarray(np.array(self._explorer.viewport.box).reshape(2, 2).mean(axis=0))

    def _on_key(self, _: Any, key: int, code: int, action: int, modifiers: int) -> None:
        glfw = self._glfw
        arrows = {glfw.KEY_LEFT: (1, 0), glfw.KEY_RIGHT: (-1, 0), glfw.KEY_UP: (0, 1), glfw.KEY_DOWN: (0, -1)}
        if action != glfw.RELEASE and key in arrows:
            self._explorer.pan(_PAN_PIXELS * np.array(arrows[key]))
        elif action != glfw.RELEASE and key == glfw.KEY_Z and modifiers & (glfw.MOD_CONTROL | glfw.MOD_SUPER):
            self._explorer.undo()
        elif key == glfw.KEY_ESCAPE:
            self._actions["q"]()

    def _on_move(self, _: Any, x: float, y: float) -> None:
        before, self._cursor = self._cursor, np.array([x, y]) * self._cursor_scale
        if self._is_panning:
            self._explorer.pan(self._cursor - before)
        self._explorer.point_at(self._cursor)

    def _on_button(self, _: Any, button: int, action: int, modifiers: int) -> None:
        is_down = action == self._glfw.PRESS
        if button == self._glfw.MOUSE_BUTTON_LEFT and is_down and modifiers & self._glfw.MOD_SHIFT:
            self._explorer.start_lasso(self._cursor)
        elif button == self._glfw.MOUSE_BUTTON_LEFT:
            self._is_panning = is_down
            self._explorer.end_lasso()
        elif button == self._glfw.MOUSE_BUTTON_RIGHT and is_down:
            self._explorer.grab(self._cursor)
        elif button == self._glfw.MOUSE_BUTTON_RIGHT:
            self._explorer.let_go()

    def _save(self) -> None:
        """Writes the plot, less the keys."""
        width, height = self._glfw.get_framebuffer_size(self._handle)
        with canvas(self._context, width, height) as target:
            self._screen.draw(target, self._explorer, self._scale, interactive=False)
            image = Image.fromarray(pixels_of(target)[: round((self._explorer.viewport.box[3] + 56) * self._scale)])

        def write(path: str) -> None:
            with atomic_path(path) as draft:
                image.save(draft, "PNG")

        self._write("png", write)

    def _export(self) -> None:
        """Writes the selected rows, or else all, as they stand."""
        explorer = self._explorer
        points, (plane, choice) = explorer.points, (explorer.request.plane, explorer.request.choice)
        rows = explorer.selection if len(explorer.selection) else np.arange(len(points.table))
        columns: list[tuple[str, Any]] = [("name", [points.name_of(row) for row in rows.tolist()])]
        if groups := points.groups:
            columns.append((groups.title or "group", [groups.names[k] for k in groups.numbers[rows]]))
        columns += [
            *zip(points.names, points.table[rows].T, strict=True),
            ("depth", plane.depths_of(rows, choice.depth)),
        ]
        self._write("csv", lambda path: write_columns(path, columns))

    def _write(self, suffix: str, write: Callable[[str], None]) -> None:
        """Under the first free name in the working folder."""
        path = next(path for number in count(1) if not (path := Path(f"gpudepth-{number}.{suffix}")).exists())
        try:
            write(str(path))
            self._explorer.message = f"saved {path}"
        except InputError as error:
            self._explorer.message = str(error)
