"""Shapes and text in pixel coordinates, on whichever framebuffer is in use."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import moderngl
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from gpudepth.arrays import Floats
from gpudepth.render.viewport import Box

Colour = Sequence[float] | Floats

_VERTEX_SHADER = """#version 330
uniform vec2 size;
uniform float point_size;
in vec2 pixel;
out vec2 place;
void main() {
  place = pixel;
  gl_PointSize = point_size;
  gl_Position = vec4(2.0 * pixel.x / size.x - 1.0, 1.0 - 2.0 * pixel.y / size.y, 0.0, 1.0);
}"""
_COVERAGE = {
    "flat": "1.0",
    "dot": "clamp((1.0 - 2.0 * length(gl_PointCoord - 0.5)) * point_size / 2.0, 0.0, 1.0)",
    "mask": "texture(mask, (place - box.xy) / (box.zw - box.xy)).r",
}
_FRAGMENT_SHADER = """#version 330
uniform vec4 colour, box;
uniform float point_size;
uniform sampler2D mask;
in vec2 place;
out vec4 result;
void main() { result = vec4(colour.rgb, colour.a * %s); }"""

_KEEPING_OPAQUE: Any = (moderngl.SRC_ALPHA, moderngl.ONE_MINUS_SRC_ALPHA, moderngl.ZERO, moderngl.ONE)
_FONT_PIXELS = 14
_MOST_TEXTS = 400


class Painter:
    def __init__(self, context: moderngl.Context) -> None:
        self._context = context
        self._buffer = context.buffer(reserve=8, dynamic=True)
        self._texts: dict[tuple[str, int, float], moderngl.Texture] = {}
        self._arrays: dict[str, Any] = {}
        for name, coverage in _COVERAGE.items():
            program = context.program(vertex_shader=_VERTEX_SHADER, fragment_shader=_FRAGMENT_SHADER % coverage)
            self._arrays[name] = context.vertex_array(program, [(self._buffer, "2f", "pixel")])

    def begin(self, target: moderngl.Framebuffer, background: Colour, scale: float = 1) -> None:
        """Starts a frame. `scale` is how many of the target's pixels make one of ours, as on a dense screen."""
        self._target, self._scale = target, scale
        target.use()
        target.viewport = target.scissor = (0, 0, *target.size)
        target.clear(background[0], background[1], background[2], 1.0)
        self._context.blend_func = _KEEPING_OPAQUE

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        left, top, right, bottom = (round(edge * self._scale) for edge in box)
        self._target.scissor = (left, self._target.height - bottom, right - left, bottom - top)
        try:
            yield
        finally:
            self._target.scissor = (0, 0, *self._target.size)

    def fill(self, outline: Floats, colour: Colour) -> None:
        self._draw("flat", moderngl.TRIANGLE_FAN, outline, colour)

    def stroke(self, outline: Floats, colour: Colour, width: float = 1) -> None:
        """Draws a closed line. It is made of triangles, as wide lines are optional in OpenGL."""
        starts, ends = outline, np.roll(outline, -1, axis=0)
        along = ends - starts
        aside = along[:, ::-1] * [width / 2, -width / 2] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
        corners = [starts - aside, starts + aside, ends + aside, starts - aside, ends + aside, ends - aside]
        self.triangles(np.stack(corners, axis=1).reshape(-1, 2), colour)

    def triangles(self, corners: Floats, colour: Colour) -> None:
        self._draw("flat", moderngl.TRIANGLES, corners, colour)

    def dots(self, pixels: Floats, colour: Colour, size: float) -> None:
        self._draw("dot", moderngl.POINTS, pixels, colour, point_size=(size + 1) * self._scale)

    def shade(self, coverage: NDArray[np.uint8], box: Box, colour: Colour) -> None:
        """Stretches an image over a box, as the opacity of one colour."""
        texture = self._context.texture(coverage.shape[::-1], 1, coverage.tobytes())
        texture.filter = moderngl.NEAREST, moderngl.NEAREST
        texture.use()
        self._draw("mask", moderngl.TRIANGLE_FAN, corners_of(box), colour, box=box)
        texture.release()

    def text(
        self, text: str, x: float, y: float, colour: Colour, anchor: tuple[float, float] = (0, 0.5), turns: int = 0
    ) -> None:
        """Writes a line, after some quarter turns. Its `anchor`, in shares from its top left, goes at (x, y)."""
        if text:
            texture = self._lettering(text, turns)
            width, height = texture.width / self._scale, texture.height / self._scale
            left, top = round(x - anchor[0] * width), round(y - anchor[1] * height)
            box = (left, top, left + width, top + height)
            texture.use()
            self._draw("mask", moderngl.TRIANGLE_FAN, corners_of(box), colour, box=box)

    def _lettering(self, text: str, turns: int) -> moderngl.Texture:
        """Returns how much of each pixel the letters cover. The latest texts stay on the GPU."""
        key = (text, turns, self._scale)
        if key not in self._texts:
            if len(self._texts) >= _MOST_TEXTS:
                self._texts.pop(next(iter(self._texts))).release()
            font = _font(round(_FONT_PIXELS * self._scale), text.isascii())
            line = " ".join(text[:200].splitlines())
            image = Image.new("L", (int(font.getlength(line)) + 2, round(1.3 * _FONT_PIXELS * self._scale)))
            ImageDraw.Draw(image).text((1, 0), line, 255, font)
            image = image.rotate(90 * turns, expand=True)
            self._texts[key] = self._context.texture(image.size, 1, image.tobytes())
        return self._texts[key]

    def _draw(self, kind: str, mode: int, pixels: Floats, colour: Colour, **uniforms: Any) -> None:
        if not len(pixels):
            return
        array = self._arrays[kind]
        rgba = (*colour, 1.0)[:4]
        size = self._target.width / self._scale, self._target.height / self._scale
        for name, value in {"size": size, "colour": rgba, **uniforms}.items():
            array.program[name].value = value
        is_opaque = kind == "flat" and rgba[3] == 1
        self._context.enable_only(moderngl.PROGRAM_POINT_SIZE | (0 if is_opaque else moderngl.BLEND))
        self._buffer.orphan(8 * len(pixels))
        self._buffer.write(np.ascontiguousarray(pixels, np.float32))
        array.render(mode, len(pixels))


def corners_of(box: Box) -> Floats:
    left, top, right, bottom = box
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)


def _font(pixels: int, is_ascii: bool) -> Any:
    """Returns Pillow's own font. As that has few letters, other text gets one of the system's if it can."""
    for name in () if is_ascii else ("DejaVuSans.ttf", "Arial.ttf", "arial.ttf"):
        try:
            return ImageFont.truetype(name, pixels - 1)
        except OSError:
            continue
    return ImageFont.load_default(pixels)
