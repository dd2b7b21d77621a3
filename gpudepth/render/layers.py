"""What is drawn in the data's coordinates. No layer's cost grows with n."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.regions.contour_set import ContourSet
from gpudepth.regions.extent import is_in_view
from gpudepth.render.painter import Colour, Painter
from gpudepth.render.viewport import Viewport
from gpudepth.scene import palette
from gpudepth.scene.density import Image, densities, marks_at_edge
from gpudepth.scene.shapes import Bag

MOST_DOTS = 10_000
_CELL_PIXELS = 2


def draw_bands(painter: Painter, viewport: Viewport, bands: ContourSet, *, outlined: bool) -> None:
    layers = [*zip(map(viewport.outline, bands.outlines), palette.band_shades(len(bands.depths)), strict=True)]
    for outline, colour in layers:
        painter.fill(outline, colour)
    for outline, colour in layers:
        if _is_flat(outline):
            _draw_flat(painter, outline, colour, 8)
        elif outlined:
            painter.stroke(outline, 0.75 * colour)


def draw_group_bands(
    painter: Painter, viewport: Viewport, bands: ContourSet, colour: Colour, width: float = 1.3
) -> None:
    """Draws contours that are see-through, as the groups may overlap."""
    for outline in map(viewport.outline, bands.outlines):
        painter.fill(outline, (*colour, 0.55 / (len(bands.outlines) + 1)))
        if _is_flat(outline):
            _draw_flat(painter, outline, colour, 8)
        else:
            painter.stroke(outline, colour, width)


def draw_outlines(painter: Painter, viewport: Viewport, bands: ContourSet) -> None:
    """Draws the edges of the bands over a density, which hides them where it is dark."""
    for outline, colour in zip(bands.outlines, palette.band_shades(len(bands.depths)), strict=True):
        painter.stroke(viewport.outline(outline), palette.tint(colour, 0.7))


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
    dots: dict[int, Floats]
    """The points of each group that has no density, by its number."""
    marks: tuple[Floats, Integers]
    """The places on the edge that stand for the points out of sight, and their sides."""
    hidden: int

    @classmethod
    def of(cls, parts: Sequence[Floats], viewport: Viewport) -> "PointCloud":
        left, top, right, bottom = viewport.box
        shape = max(1, int(bottom - top) // _CELL_PIXELS), max(1, int(right - left) // _CELL_PIXELS)
        images = densities(parts, viewport.extent, shape, MOST_DOTS)
        masks = [is_in_view(part, viewport.extent) for part in parts]
        dots = {}
        for k, part in enumerate(parts):
            if images[k] is None:
                dots[k] = part if len(part) <= MOST_DOTS else part[masks[k]]
        beyond = np.vstack([part[~is_seen] for part, is_seen in zip(parts, masks, strict=True)])
        return cls(viewport, images, dots, marks_at_edge(beyond, viewport.extent), len(beyond))

    @property
    def is_density(self) -> bool:
        return any(image is not None for image in self.images)

    def draw(self, painter: Painter, viewport: Viewport, colours: Mapping[int, Colour], opacity: float = 1) -> None:
        """Draws the groups that have a colour. The viewport may have moved since the cloud was made."""
        left, right, bottom, top = self.viewport.extent
        (x0, y0), (x1, y1) = viewport.to_pixels(np.array([[left, top], [right, bottom]])).clip(-1e7, 1e7).tolist()
        for k, image in enumerate(self.images):
            if image is not None and k in colours:
                painter.shade(image[::-1], (x0, y0, x1, y1), (*colours[k], opacity))
        n = 1 + sum(map(len, self.dots.values()))
        room = min(1, (viewport.box[2] - viewport.box[0]) / 600) ** 0.5
        size = float(np.clip(14 * room * n**-0.22, 1.8, 5))
        alpha = float(np.clip(20 * n**-0.45, 0.3, 0.9))
        for k, places in self.dots.items():
            if k in colours:
                painter.dots(viewport.to_pixels(places).clip(-1e6, 1e6), (*colours[k], alpha * opacity), size)

    def draw_marks(self, painter: Painter) -> None:
        """Draws triangles at the edge, which point to what lies beyond it."""
        places, sides = self.marks
        outward = np.array([[-1, 0], [1, 0], [0, 1], [0, -1]])[sides]
        tips = self.viewport.to_pixels(places)
        aside = 4 * outward[:, ::-1]
        corners = np.stack([tips, tips - 8 * outward + aside, tips - 8 * outward - aside], axis=1)
        painter.triangles(corners.reshape(-1, 2), palette.MUTED)


def _is_flat(outline: Floats) -> bool:
    """Returns whether an outline is too thin to cover a pixel."""
    if len(outline) < 3:
        return True
    x, y = (outline - outline[0]).T
    return bool(abs(x[:-1] @ y[1:] - x[1:] @ y[:-1]) < 1e-3 * np.hypot(x, y).max())


def _draw_flat(painter: Painter, outline: Floats, colour: Colour, width: float) -> None:
    painter.stroke(outline, colour, width)
    painter.dots(outline, colour, width)
