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
        self.context, self.scale = context, 1.0
        self._buffer = context.buffer(reserve=8, dynamic=True)
        self._arrays: dict[str, Any] = {}
        for name, coverage in _COVERAGE.items():
            program = context.program(vertex_shader=_VERTEX_SHADER, fragment_shader=_FRAGMENT_SHADER % coverage)
            self._arrays[name] = context.vertex_array(program, [(self._buffer, "2f", "pixel")])
        self._texts: dict[tuple[str, bool, float], moderngl.Texture] = {}
        self.size = (1.0, 1.0)

    def begin(self, target: moderngl.Framebuffer, background: Colour, scale: float = 1) -> None:
        """`scale` is how many of the target's pixels make one of ours, as on a dense screen."""
        self._target, self.scale, self.size = target, scale, (target.width / scale, target.height / scale)
        target.use()
        target.viewport = target.scissor = (0, 0, *target.size)
        target.clear(background[0], background[1], background[2], 1.0)
        self.context.enable_only(moderngl.PROGRAM_POINT_SIZE)

    @contextmanager
    def clipped(self, box: Box) -> Iterator[None]:
        left, top, right, bottom = (round(edge * self.scale) for edge in box)
        self._target.scissor = (left, self._target.height - bottom, right - left, bottom - top)
        try:
            yield
        finally:
            self._target.scissor = (0, 0, *self._target.size)

    def fill(self, outline: Floats, colour: Colour) -> None:
        self._draw("flat", moderngl.TRIANGLE_FAN, outline, colour)

    def stroke(self, outline: Floats, colour: Colour, width: float = 1) -> None:
        """A closed line, made of triangles: wide lines are optional in OpenGL."""
        starts, ends = outline, np.roll(outline, -1, axis=0)
        along = ends - starts
        aside = along[:, ::-1] * [width / 2, -width / 2] / np.maximum(np.hypot(*along.T), 1e-9)[:, None]
        corners = [starts - aside, starts + aside, ends + aside, starts - aside, ends + aside, ends - aside]
        self.triangles(np.stack(corners, axis=1).reshape(-1, 2), colour)

    def triangles(self, corners: Floats, colour: Colour) -> None:
        self._draw("flat", moderngl.TRIANGLES, corners, colour)

    def dots(self, pixels: Floats, colour: Colour, size: float) -> None:
        self._draw("dot", moderngl.POINTS, pixels, colour, point_size=(size + 1) * self.scale)

    def mask(self, coverage: NDArray[np.uint8]) -> moderngl.Texture:
        """A texture for `shade`. The caller releases it."""
        return self.context.texture(coverage.shape[::-1], 1, coverage.tobytes())

    def shade(self, mask: moderngl.Texture, box: Box, colour: Colour) -> None:
        mask.use()
        self._draw("mask", moderngl.TRIANGLE_FAN, corners_of(box), colour, box=box)

    def text(
        self,
        text: str,
        x: float,
        y: float,
        colour: Colour,
        anchor: tuple[float, float] = (0, 0.5),
        *,
        upright: bool = False,
    ) -> None:
        """`anchor` is the point of the text's box, as shares from its top left, that goes at (x, y)."""
        if not text:
            return
        texture = self._lettering(text, upright)
        width, height = texture.width / self.scale, texture.height / self.scale
        left, top = round(x - anchor[0] * width), round(y - anchor[1] * height)
        self.shade(texture, (left, top, left + width, top + height), colour)

    def _lettering(self, text: str, upright: bool) -> moderngl.Texture:
        key = (text, upright, self.scale)
        if key not in self._texts:
            if len(self._texts) >= _MOST_TEXTS:
                self._texts.pop(next(iter(self._texts))).release()
            font, text = _font(round(_FONT_PIXELS * self.scale), text.isascii()), " ".join(text[:200].splitlines())
            image = Image.new("L", (int(font.getlength(text)) + 2, round(1.3 * _FONT_PIXELS * self.scale)))
            ImageDraw.Draw(image).text((1, 0), text, 255, font)
            self._texts[key] = self.mask(np.rot90(np.asarray(image), int(upright)))
        return self._texts[key]

    def _draw(self, kind: str, mode: int, pixels: Floats, colour: Colour, **uniforms: Any) -> None:
        if not len(pixels):
            return
        array, rgba = self._arrays[kind], (*colour, 1.0)[:4]
        for name, value in {"size": self.size, "colour": rgba, **uniforms}.items():
            array.program[name].value = value
        (self.context.disable if kind == "flat" and rgba[3] == 1 else self.context.enable)(moderngl.BLEND)
        self.context.blend_func = _KEEPING_OPAQUE
        self._buffer.orphan(8 * len(pixels))
        self._buffer.write(np.ascontiguousarray(pixels, np.float32))
        array.render(mode, len(pixels))


def corners_of(box: Box) -> Floats:
    left, top, right, bottom = box
    return np.array([[left, top], [right, top], [right, bottom], [left, bottom]], float)


def _font(pixels: int, is_ascii: bool) -> Any:
    """Pillow's own font has few letters, so other text tries the system's."""
    for name in () if is_ascii else ("DejaVuSans.ttf", "Arial.ttf", "arial.ttf"):
        try:
            return ImageFont.truetype(name, pixels - 1)
        except OSError:
            continue
    return ImageFont.load_default(pixels)
