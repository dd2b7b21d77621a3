"""Axes on which points in the plane are drawn. Places come on the figure's scale, and are drawn in the data's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.image import AxesImage
from matplotlib.ticker import Locator, NullFormatter

from gpudepth.arrays import Floats
from gpudepth.plot.axes import axes_or_current, draw_convex, draw_points, tied_points
from gpudepth.plot.limits import allow_log_scale, finish, set_view
from gpudepth.plot.style import Style
from gpudepth.regions.extent import Extent
from gpudepth.scene import palette
from gpudepth.scene.density import densities
from gpudepth.scene.scales import LeftOut, Logged, extent_in_units, to_units
from gpudepth.scene.ticks import log_ticks

MOST_DOTS = 20_000
_CELLS_AN_INCH = 60


class PlaneAxes:
    def __init__(self, ax: Axes | None, extent: Extent, logged: Logged = ()) -> None:
        self.ax, self.extent, self.logged = axes_or_current(ax), extent, logged
        if any(logged):
            for name, is_logged in zip("xy", logged, strict=True):
                if is_logged:
                    set_log_scale(self.ax, name)

    def in_units(self, points: Floats) -> Floats:
        return to_units(points, self.logged)

    def convex(self, vertices: Floats, area: dict[str, Any], width: float, *, flat_width: float) -> None:
        draw_convex(self.ax, self.in_units(vertices), area, width, flat_width=flat_width)

    def image(self, values: Any, extent: Extent, **style: Any) -> AxesImage:
        """Draws pixels that are even on the figure's scale, the first row at the bottom."""
        ax = self.ax
        image = AxesImage(ax, origin="lower", extent=extent, transform=ax.transLimits + ax.transAxes, **style)
        image.set_data(values)
        image.set_clip_path(ax.patch)
        return ax.add_image(image)

    def cloud(
        self, parts: Sequence[Floats], styles: Sequence[Style], most_dots: int = MOST_DOTS, *, is_small: bool = False
    ) -> bool:
        """Draws each group's points, and returns whether they are so many that some became a density.

        A small panel has smaller dots, which do not show ties.
        """
        width, height = (np.array(self.ax.bbox.size) / self.ax.figure.dpi * _CELLS_AN_INCH).clip(20, 1000).astype(int)
        images = densities(parts, self.extent, (height, width), most_dots)
        dotted = [(points, style) for points, style, image in zip(parts, styles, images, strict=True) if image is None]
        most_tied = max((int(tied_points(points)[1].max(initial=1)) for points, _ in dotted), default=1)
        for image, style in zip(images, styles, strict=True):
            if image is not None:
                pixels = np.empty((*image.shape, 4))
                pixels[..., :3], pixels[..., 3] = style.shade(palette.DENSITY, 1.3), style.alpha * image / 255
                self.image(pixels, self.extent, zorder=1.5, interpolation="nearest")
        for points, style in dotted:
            places, colour = self.in_units(points), style.shade(palette.INK, 1.3)
            if is_small:
                size = float(np.clip(8 * sum(map(len, parts)) ** -0.22, 1.3, 3)) if len(dotted) == len(parts) else 2
                self.ax.plot(
                    *places.T, "o", color=colour, ms=size, alpha=0.6 * style.alpha, mew=0, rasterized=len(points) > 1000
                )
            else:
                draw_points(self.ax, places, colour, style.alpha, most_tied)
        return len(dotted) < len(parts)

    def set_view(self, points: Floats, left_out: LeftOut, total: int | None = None) -> None:
        self._points = self.in_units(points)
        set_view(self.ax, extent_in_units(self.extent, self.logged), self._points, total, left_out=left_out)

    def finish(self, legend: bool, title: str | None = None) -> Axes:
        finish(self.ax, legend, title)
        allow_log_scale(self.ax, self._points)
        return self.ax


def set_log_scale(ax: Axes, name: str) -> None:
    """Makes the axis "x" or "y" logarithmic, with ticks that read as plain numbers."""
    ax.set(**{f"{name}scale": "log"})
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_major_locator(LogTicks())
    axis.set_major_formatter("{x:.10g}")
    axis.set_minor_formatter(NullFormatter())


class LogTicks(Locator):
    """Round numbers on a logarithmic axis, whether it spans many powers of ten or a part of one."""

    def __call__(self) -> list[float]:
        assert isinstance(self.axis, Axis)
        low, high = np.log10(sorted(self.axis.get_view_interval())).tolist()
        return [float(label) for _, label in log_ticks(low, high, max(3, min(9, self.axis.get_tick_space())))]

    def nonsingular(self, v0: float, v1: float) -> tuple[float, float]:
        return (v0, v1) if 0 < v0 < v1 < np.inf else (1, 10)
