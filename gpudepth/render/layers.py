"""What is drawn in the data's coordinates. No layer's cost grows with n."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import moderngl
import numpy as np

from gpudepth.arrays import Floats
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import edge_marks, is_in_view
from gpudepth.render.context import each_pixel_once
from gpudepth.render.painter import Colour, Painter
from gpudepth.render.viewport import Viewport
from gpudepth.scene import palette
from gpudepth.scene.density import Image, densities, standing_for
from gpudepth.scene.shapes import Bag

MOST_DOTS = 10_000
_CELL_PIXELS = 2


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


def draw_group_bands(
    painter: Painter, viewport: Viewport, bands: ContourSet, colour: Colour, width: float = 1.3
) -> None:
    """See-through, as the groups may overlap."""
    for outline in map(viewport.outline, bands.outlines):
        painter.fill(outline, (*colour, 0.55 / (len(bands.outlines) + 1)))
        (_draw_flat if _is_flat(outline) else Painter.stroke)(
            painter, outline, colour, 8 if _is_flat(outline) else width
        )


def draw_outlines(painter: Painter, viewport: Viewport, bands: ContourSet) -> None:
    """Over a density, which hides the bands where it is dark."""
    for outline, colour in zip(bands.outlines, palette.band_shades(len(bands.depths)), strict=True):
        painter.stroke(viewport.outline(outline), palette.tint(colour, 0.7))


def draw_edge_marks(painter: Painter, viewport: Viewport, beyond: Floats) -> None:
    """Draws a triangle at the edge for each point beyond it, which points its way."""
    places, sides = edge_marks(beyond, viewport.extent)
    outward = np.array([[-1, 0], [1, 0], [0, 1], [0, -1]])[sides]
    tips, aside = viewport.to_pixels(places), 4 * outward[:, ::-1]
    corners = np.stack([tips, tips - 8 * outward + aside, tips - 8 * outward - aside], axis=1)
    painter.triangles(corners.reshape(-1, 2), palette.MUTED)


def draw_bag(painter: Painter, viewport: Viewport, shapes: Bag, colour: Colour, opacity: float) -> None:
    for vertices, share, width in ((shapes.loop, 0.25, 1), (shapes.bag, 1, 1.8)):
        painter.fill(outline := viewport.outline(vertices), (*colour, share * opacity))
        if _is_flat(outline):
            _draw_flat(painter, outline, colour, 4 * width)
        else:
            painter.stroke(outline, 0.75 * np.array(colour), width)


@dataclass(frozen=True, eq=False)
class PointCloud:
    """The data as one viewport shows them."""

    viewport: Viewport
    images: list[Image | None]
    """For each group, its density; or None if it has so few points in sight that they are dots."""
    dots: list[Floats]
    beyond: Floats
    """Points out of sight, enough to mark the edge."""
    hidden: int

    @classmethod
    def of(cls, parts: Sequence[Floats], viewport: Viewport) -> "PointCloud":
        (left, top, right, bottom), extent = viewport.box, viewport.extent
        shape = max(1, int(bottom - top) // _CELL_PIXELS), max(1, int(right - left) // _CELL_PIXELS)
        images, masks = densities(parts, extent, shape, MOST_DOTS), [is_in_view(part, extent) for part in parts]
        dots = [
            part[:0] if image is not None else part if len(part) <= MOST_DOTS else part[is_seen]
            for part, image, is_seen in zip(parts, images, masks, strict=True)
        ]
        beyond = np.vstack([part[~is_seen] for part, is_seen in zip(parts, masks, strict=True)])
        return cls(viewport, images, dots, beyond[standing_for(beyond, extent)], len(beyond))

    @property
    def is_density(self) -> bool:
        return any(image is not None for image in self.images)


class CloudLayer:
    """Keeps a cloud's images on the GPU from one frame to the next."""

    def __init__(self, painter: Painter) -> None:
        self._painter = painter
        self._cloud: PointCloud | None = None
        self._textures: dict[int, moderngl.Texture] = {}

    def draw(self, viewport: Viewport, cloud: PointCloud, colours: Mapping[int, Colour], opacity: float = 1) -> None:
        """Draws the groups that have a colour."""
        if cloud is not self._cloud:
            for texture in self._textures.values():
                texture.release()
            images = {k: image[::-1] for k, image in enumerate(cloud.images) if image is not None}
            self._cloud, self._textures = cloud, {k: self._painter.mask(image) for k, image in images.items()}
        left, right, bottom, top = cloud.viewport.extent
        (x0, y0), (x1, y1) = viewport.to_pixels(np.array([[left, top], [right, bottom]])).clip(-1e7, 1e7).tolist()
        for k in sorted(self._textures.keys() & colours.keys()):
            self._textures[k].filter = moderngl.NEAREST, moderngl.NEAREST
            self._painter.shade(self._textures[k], (x0, y0, x1, y1), (*colours[k], opacity))
        n, room = 1 + sum(map(len, cloud.dots)), min(1, (viewport.box[2] - viewport.box[0]) / 600) ** 0.5
        size, alpha = float(np.clip(14 * room * n**-0.22, 1.8, 5)), float(np.clip(20 * n**-0.45, 0.3, 0.9))
        for k, colour in colours.items():
            self._painter.dots(viewport.to_pixels(cloud.dots[k]).clip(-1e6, 1e6), (*colour, alpha * opacity), size)


def _is_flat(outline: Floats) -> bool:
    """Whether it is too thin to cover a pixel."""
    if len(outline) < 3:
        return True
    x, y = (outline - outline[0]).T
    return bool(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) < 1e-3 * np.hypot(x, y).max())


def _draw_flat(painter: Painter, outline: Floats, colour: Colour, width: float) -> None:
    painter.stroke(outline, colour, width)
    painter.dots(outline, colour, width)
