"""What is drawn in the data's coordinates. No layer's cost grows with n."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth import palette
from gpudepth.arrays import Floats
from gpudepth.regions.bag import Bagplot
from gpudepth.regions.contour_set import ContourSet
from gpudepth.render.context import each_pixel_once
from gpudepth.render.painter import Colour, Painter
from gpudepth.render.viewport import Viewport

MOST_DOTS = 10_000


def draw_bands(painter: Painter, viewport: Viewport, bands: ContourSet, *, outlined: bool) -> None:
    layers = [*zip(map(viewport.outline, bands.outlines), palette.band_shades(len(bands.depths)), strict=True)]
    with each_pixel_once():  # deepest first, so that a pixel is shaded once however many bands there are
        for outline, colour in reversed(layers):
            painter.fill(outline, colour)
    for outline, colour in layers:
        if _is_flat(outline):
            _draw_flat(painter, outline, colour, 8)
        elif outlined:
            painter.stroke(outline, 0.75 * colour)


def draw_bagplot(painter: Painter, viewport: Viewport, bagplot: Bagplot) -> None:
    bag, loop = viewport.outline(bagplot.bag), viewport.outline(bagplot.loop)
    with each_pixel_once():  # the two tints do not add up
        painter.fill(bag, (*palette.PAPER, 0.3))
        painter.fill(loop, (*palette.OUTLIER, 0.06))
    painter.stroke(loop, palette.OUTLIER, 1.2)
    painter.stroke(bag, palette.OUTLIER, 2.2)
    outliers = bagplot.data[bagplot.outliers[:: len(bagplot.outliers) // MOST_DOTS + 1]]
    painter.dots(viewport.to_pixels(outliers).clip(-1e6, 1e6), palette.OUTLIER, 7 if len(outliers) < 500 else 3)
    for colour, size in ((palette.INK, 12), (palette.MEDIAN, 9)):
        painter.dots(viewport.to_pixels(bagplot.median[None]), colour, size)


@dataclass(frozen=True, eq=False)
class PointCloud:
    """The data as one viewport shows them: dots if few are in sight, and otherwise an image of their density."""

    viewport: Viewport
    dots: Floats
    density: NDArray[np.uint8] | None

    @classmethod
    def of(cls, data: Floats, viewport: Viewport) -> "PointCloud":
        if len(data) <= MOST_DOTS:
            return cls(viewport, data, None)
        pixels = viewport.to_pixels(data)
        in_sight = viewport.shows(pixels)
        if np.count_nonzero(in_sight) <= MOST_DOTS:
            return cls(viewport, data[in_sight], None)
        left, top, right, bottom = viewport.box
        width, height = int(np.ceil(right - left)), int(np.ceil(bottom - top))
        x, y = (pixels[in_sight] - [left, top]).astype(np.int64).T
        counts = np.bincount(y * width + x, minlength=width * height)[: width * height].reshape(height, width)
        # A lone point stands out, and a crowd is only a tint, so that the bands show through it.
        return cls(viewport, data[:0], np.where(counts > 0, 45 + 150 * _loneliness(counts), 0).astype(np.uint8))


def _loneliness(counts: NDArray[np.int64], reach: int = 7) -> Floats:
    """1 where no other point is within reach, falling to 0 in a crowd."""
    side = 2 * reach + 1
    sums = np.pad(counts, ((reach + 1, reach), (reach + 1, reach))).cumsum(axis=0).cumsum(axis=1)
    near = sums[side:, side:] - sums[:-side, side:] - sums[side:, :-side] + sums[:-side, :-side]
    return np.asarray(1 / np.sqrt(np.maximum(near, 1)))


class CloudLayer:
    """Keeps a cloud's image on the GPU from one frame to the next."""

    def __init__(self, painter: Painter) -> None:
        self._painter = painter
        self._cloud: PointCloud | None = None
        self._texture = painter.mask(np.zeros((1, 1), np.uint8))

    def draw(self, viewport: Viewport, cloud: PointCloud) -> None:
        if cloud.density is None:
            size, alpha = (
                np.clip(14 * (len(cloud.dots) + 1) ** -0.22, 1.8, 5),
                np.clip(20 * (len(cloud.dots) + 1) ** -0.45, 0.3, 0.9),
            )
            self._painter.dots(
                viewport.to_pixels(cloud.dots).clip(-1e6, 1e6), (*palette.INK, float(alpha)), float(size)
            )
            return
        if cloud is not self._cloud:
            self._texture.release()
            self._cloud, self._texture = cloud, self._painter.mask(cloud.density)
        left, right, bottom, top = cloud.viewport.extent
        (x0, y0), (x1, y1) = viewport.to_pixels(np.array([[left, top], [right, bottom]])).clip(-1e7, 1e7).tolist()
        self._painter.shade(self._texture, (x0, y0, x1, y1), palette.INK)


def _is_flat(outline: Floats) -> bool:
    """Whether it is too thin to cover a pixel."""
    if len(outline) < 3:
        return True
    x, y = (outline - outline[0]).T
    return bool(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) < 1e-3 * np.hypot(x, y).max())


def _draw_flat(painter: Painter, outline: Floats, colour: Colour, width: float) -> None:
    painter.stroke(outline, colour, width)
    painter.dots(outline, colour, width)
