"""Depth contours drawn by OpenGL 3.3: into an array with no display, or live in a window."""

from importlib.util import find_spec

from gpudepth.errors import MissingExtraError

for _package in ("moderngl", "OpenGL", "glfw", "PIL"):
    if find_spec(_package) is None:
        raise MissingExtraError("gl", _package)

from gpudepth.render.offscreen import contours  # noqa: E402
from gpudepth.render.window import view  # noqa: E402

__all__ = ["contours", "view"]
