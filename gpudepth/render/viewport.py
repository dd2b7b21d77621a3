"""Which part of the data's plane a rectangle of pixels shows. Pixels count from the top left."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.regions.extent import Extent

Box = tuple[float, float, float, float]
"""Left, top, right, bottom, in pixels."""

_FARTHEST_PIXEL = 2.0**14  # float32 still places a vertex this far out to a small part of a pixel
_GAP = 8  # between the panels of a matrix


def matrix_boxes(box: Box, columns: int) -> list[Box]:
    """Returns the panels under the diagonal of a matrix that fills a box, in the order of `pairs_of`."""
    xs, ys = (np.rint(np.linspace(box[k], box[k + 2] + _GAP, columns)).tolist() for k in (0, 1))
    return [
        (xs[j], ys[i - 1], max(xs[j + 1] - _GAP, xs[j] + 1), max(ys[i] - _GAP, ys[i - 1] + 1))
        for j, i in combinations(range(columns), 2)
    ]


@dataclass(frozen=True)
class Viewport:
    extent: Extent
    box: Box

    @property
    def _corner(self) -> Floats:
        return np.array([self.extent[0], self.extent[3]])

    @property
    def _step(self) -> Floats:
        left, right, bottom, top = self.extent
        box = self.box
        return np.array([(right - left) / (box[2] - box[0]), (bottom - top) / (box[3] - box[1])])

    def to_pixels(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.clip((points - self._corner) / self._step + self.box[:2], -1e150, 1e150)

    def to_data(self, pixels: Floats) -> Floats:
        return self._corner + (pixels - self.box[:2]) * self._step

    def shows(self, pixels: Floats) -> NDArray[np.bool_]:
        x, y = pixels.T
        return np.asarray((x >= self.box[0]) & (x < self.box[2]) & (y >= self.box[1]) & (y < self.box[3]))

    def panned(self, pixels: Floats) -> "Viewport":
        return self._showing(np.array(self.box).reshape(2, 2) - pixels)

    def zoomed(self, factor: float, about: Floats) -> "Viewport":
        return self._showing(about + (np.array(self.box).reshape(2, 2) - about) / factor)

    def _showing(self, corners: Floats) -> "Viewport":
        with np.errstate(over="ignore", invalid="ignore"):
            (left, top), (right, bottom) = self.to_data(corners).tolist()
        if not all(1e300 > b - a > 1e-11 * (abs(a) + abs(b)) + 1e-290 for a, b in ((left, right), (bottom, top))):
            return self  # floats could not tell the pixels apart
        return replace(self, extent=(left, right, bottom, top))

    def outline(self, vertices: Floats) -> Floats:
        """Returns a convex outline in pixels, cut off far outside the window."""
        pixels = self.to_pixels(vertices)
        for axis, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
            excess = sign * pixels[:, axis] - _FARTHEST_PIXEL
            if not (excess > 0).any():
                continue
            kept = []
            for i in range(len(pixels)):
                inner, outer = sorted((i - 1, i), key=excess.__getitem__)
                if excess[inner] <= 0 < excess[outer]:
                    share = excess[inner] / (excess[inner] - excess[outer])
                    kept.append(pixels[inner] + share * (pixels[outer] - pixels[inner]))
                    kept[-1][axis] = sign * _FARTHEST_PIXEL  # which rounding can miss by far
                if excess[i] <= 0:
                    kept.append(pixels[i])
            pixels = np.array(kept).reshape(-1, 2)
        return pixels
