"""OpenGL contexts, their framebuffers, and the driver's debug output, which moderngl does not wrap."""

import ctypes
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import moderngl
import numpy as np
from numpy.typing import NDArray

from gpudepth.errors import GraphicsError, InputError

DRIVER_HELP = "install a graphics driver, or Mesa's software one (Debian, Ubuntu: libegl1 libgl1 libgl1-mesa-dri)"


def raw_gl() -> Any:
    if sys.platform == "linux":  # EGL's look-up serves contexts of either kind, and needs no display
        os.environ.setdefault("PYOPENGL_PLATFORM", "egl")
    from OpenGL import GL

    return GL


@contextmanager
def headless_context() -> Iterator[moderngl.Context]:
    """Yields a context that takes the place of the thread's current one, and leaves the thread with none."""
    options: dict[str, Any] = {"backend": "egl"} if sys.platform == "linux" else {}
    try:
        context = moderngl.create_context(330, standalone=True, **options)
    except Exception as error:  # moderngl raises no narrower kind
        raise GraphicsError(f"OpenGL 3.3 is not available ({error}); {DRIVER_HELP}") from error
    try:
        with debug_output(context):
            yield context
    finally:
        context.release()
        if sys.platform == "linux":  # a released context stays current, and GLX would then end the process
            ctypes.CDLL("libEGL.so.1").eglReleaseThread()


@contextmanager
def window_context(find_function: Callable[[str], int | None]) -> Iterator[moderngl.Context]:
    """Wraps a window's current context. Left to itself, moderngl would reuse an earlier one, or look only for GLX."""
    moderngl.init_context(SimpleNamespace(load=lambda name: find_function(name) or 0, release=lambda: None))
    context = moderngl.get_context()
    try:
        with debug_output(context):
            yield context
    finally:
        context.release()


@contextmanager
def debug_output(context: moderngl.Context) -> Iterator[None]:
    """Turns the errors that the driver reports into warnings, if GPUDEPTH_GL_DEBUG is set."""
    if not os.environ.get("GPUDEPTH_GL_DEBUG") or "GL_KHR_debug" not in context.extensions:
        yield
        return
    gl = raw_gl()
    messages = []

    def listen(source: int, kind: int, number: int, severity: int, length: int, text: Any, user: Any) -> None:
        if kind == gl.GL_DEBUG_TYPE_ERROR:
            messages.append(ctypes.string_at(text, length).decode())

    callback = gl.GLDEBUGPROC(listen)
    gl.glEnable(gl.GL_DEBUG_OUTPUT)
    gl.glEnable(gl.GL_DEBUG_OUTPUT_SYNCHRONOUS)
    gl.glDebugMessageCallback(callback, None)
    try:
        yield
    finally:
        _ = context.error  # which clears it, or PyOpenGL would blame its own next call
        gl.glDisable(gl.GL_DEBUG_OUTPUT)
    for message in messages:
        warnings.warn(f"OpenGL: {message}", RuntimeWarning, stacklevel=2)


@contextmanager
def canvas(context: moderngl.Context, width: int, height: int) -> Iterator[moderngl.Framebuffer]:
    """Yields a new framebuffer, which is in use."""
    if max(width, height) > (most := context.info["GL_MAX_RENDERBUFFER_SIZE"]):
        raise InputError(f"this OpenGL draws at most {most} pixels a side, not {max(width, height)}")
    previous = context.fbo
    colour = context.renderbuffer((width, height))
    target = context.framebuffer(colour)
    target.use()
    try:
        yield target
    finally:
        if previous is not None:  # or moderngl would go back to the released one
            previous.use()
        target.release()
        colour.release()


def pixels_of(target: moderngl.Framebuffer) -> NDArray[np.uint8]:
    """Returns (rows, columns, 4) pixels, the top row first."""
    width, height = target.size
    return np.frombuffer(target.read(components=4), np.uint8).reshape(height, width, 4)[::-1].copy()
