"""What is drawn in the data's coordinates. No layer's cost grows with n."""

from collections.abc import Sequence
from dataclasses import dataclass

import moderngl
import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.regions.bag import Bagplot
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import edge_marks, is_in_view
from gpudepth.render.context import each_pixel_once
from gpudepth.render.painter import Colour, Painter
from gpudepth.render.viewport import Viewport
from gpudepth.scene import palette
from gpudepth.scene.plane import Plane, one_for_each_cell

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


def draw_group_bands(painter: Painter, viewport: Viewport, bands: ContourSet, colour: Colour) -> None:
    """See-through, as the groups may overlap."""
    for outline in map(viewport.outline, bands.outlines):
        painter.fill(outline, (*colour, 0.55 / (len(bands.outlines) + 1)))
        (_draw_flat if _is_flat(outline) else Painter.stroke)(painter, outline, colour, 8 if _is_flat(outline) else 1.3)


def draw_outlines(painter: Painter, viewport: Viewport, bands: ContourSet) -> None:
    """Over a density, which hides the bands where it is dark."""
    for outline, colour in zip(bands.outlines, palette.band_shades(len(bands.depths)), strict=True):
        painter.stroke(viewport.outline(outline), palette.tint(colour, 0.7))


def draw_edge_marks(painter: Painter, viewport: Viewport, beyond: Floats) -> None:
    """A triangle at the edge for points beyond it, which points their way."""
    places, sides = edge_marks(beyond, viewport.extent)
    apart = one_for_each_cell(places, viewport.extent)
    outward = np.array([[-1, 0], [1, 0], [0, 1], [0, -1]])[sides[apart]]
    tips, aside = viewport.to_pixels(places[apart]), 4 * outward[:, ::-1]
    corners = np.stack([tips, tips - 8 * outward + aside, tips - 8 * outward - aside], axis=1)
    painter.triangles(corners.reshape(-1, 2), palette.OUTLIER)


def draw_bagplot(painter: Painter, viewport: Viewport, bagplot: Bagplot, colour: Colour = palette.OUTLIER) -> None:
    bag, loop = viewport.outline(bagplot.bag), viewport.outline(bagplot.loop)
    with each_pixel_once():  # the two tints do not add up
        painter.fill(bag, (*palette.PAPER, 0.3))
        painter.fill(loop, (*colour, 0.06))
    painter.stroke(loop, colour, 1.2)
    painter.stroke(bag, colour, 2.2)
    outliers = bagplot.data[bagplot.outliers]
    if len(outliers) > MOST_DOTS:
        outliers = outliers[one_for_each_cell(outliers, viewport.extent)]
    painter.dots(viewport.to_pixels(outliers).clip(-1e6, 1e6), colour, 7 if len(outliers) < 500 else 3)
    for ink, size in ((palette.INK, 12), (palette.MEDIAN, 9)):
        painter.dots(viewport.to_pixels(bagplot.median[None]), ink, size)


@dataclass(frozen=True, eq=False)
class PointCloud:
    """The data as one viewport shows them."""

    viewport: Viewport
    layers: list[Floats | NDArray[np.uint8]]
    """For each group: its points if few are in sight, and otherwise an image of their density."""
    beyond: Floats
    """Points out of sight, enough to mark the edge."""
    hidden: int

    @classmethod
    def of(cls, plane: Plane, viewport: Viewport) -> "PointCloud":
        is_seen = is_in_view(plane.data, viewport.extent)
        beyond = plane.data[~is_seen]
        layers: list[Floats | NDArray[np.uint8]] = (
            [plane.data[rows] for rows in plane.members] if len(plane.data) <= MOST_DOTS else []
        )
        if not layers:
            parts = [plane.data[rows[is_seen[rows]]] for rows in plane.members]
            layers = [*parts] if sum(map(len, parts)) <= MOST_DOTS else [_density(part, viewport) for part in parts]
        return cls(viewport, layers, beyond[one_for_each_cell(beyond, viewport.extent)], len(beyond))

    @property
    def is_density(self) -> bool:
        return bool(self.layers) and self.layers[0].dtype == np.uint8


def _density(points: Floats, viewport: Viewport) -> NDArray[np.uint8]:
    """The opacity of each pixel. A point covers four, and the opacity rises with the logarithm of their number."""
    left, top, right, bottom = viewport.box
    width, height = int(np.ceil(right - left)), int(np.ceil(bottom - top))
    x, y = np.clip(viewport.to_pixels(points) - [left - 0.5, top - 0.5], 0, [width, height]).astype(np.int64).T
    corners = np.bincount(y * (width + 1) + x, minlength=(width + 1) * (height + 1)).reshape(height + 1, width + 1)
    counts = corners[:-1, :-1] + corners[:-1, 1:] + corners[1:, :-1] + corners[1:, 1:]
    crowding = np.log(np.maximum(counts, 1)) / np.log(max(counts.max(), 16))
    return np.where(counts > 0, 80 + 140 * crowding, 0).astype(np.uint8)


class CloudLayer:
    """Keeps a cloud's images on the GPU from one frame to the next."""

    def __init__(self, painter: Painter) -> None:
        self._painter = painter
        self._cloud: PointCloud | None = None
        self._textures: list[moderngl.Texture] = []

    def draw(self, viewport: Viewport, cloud: PointCloud, colours: Sequence[Colour] = (palette.INK,)) -> None:
        if not cloud.is_density:
            n = 1 + sum(map(len, cloud.layers))
            size, alpha = float(np.clip(14 * n**-0.22, 1.8, 5)), float(np.clip(20 * n**-0.45, 0.3, 0.9))
            for dots, colour in zip(cloud.layers, colours, strict=False):
                self._painter.dots(viewport.to_pixels(np.asarray(dots, float)).clip(-1e6, 1e6), (*colour, alpha), size)
            return
        if cloud is not self._cloud:
            for texture in self._textures:
                texture.release()
            self._cloud, self._textures = cloud, [self._painter.mask(np.asarray(own, np.uint8)) for own in cloud.layers]
        left, right, bottom, top = cloud.viewport.extent
        (x0, y0), (x1, y1) = viewport.to_pixels(np.array([[left, top], [right, bottom]])).clip(-1e7, 1e7).tolist()
        for texture, colour in zip(self._textures, colours, strict=True):
            self._painter.shade(texture, (x0, y0, x1, y1), colour)


def _is_flat(outline: Floats) -> bool:
    """Whether it is too thin to cover a pixel."""
    if len(outline) < 3:
        return True
    x, y = (outline - outline[0]).T
    return bool(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) < 1e-3 * np.hypot(x, y).max())


def _draw_flat(painter: Painter, outline: Floats, colour: Colour, width: float) -> None:
    painter.stroke(outline, colour, width)
    painter.dots(outline, colour, width)
