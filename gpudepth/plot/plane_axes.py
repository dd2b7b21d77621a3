"""Axes on which points in the plane are drawn. Places come on the figure's scale, and are drawn in the data's units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.image import AxesImage
from matplotlib.ticker import Locator, NullFormatter

from gpudepth.arrays import Floats
from gpudepth.plot.axes import axes_or_current, draw_convex, draw_points, label_axes, tied_points
from gpudepth.plot.caption import finish, say, set_view
from gpudepth.plot.style import Style
from gpudepth.regions.extent import Extent, with_margin
from gpudepth.scene import palette
from gpudepth.scene.density import densities
from gpudepth.scene.scales import LeftOut, Logged, extent_in_units, to_units
from gpudepth.scene.ticks import log_ticks

MOST_DOTS = 20_000
_CELLS_AN_INCH = 60


class PlaneAxes:
    """Under a caller's `transform`, as on a map, the scales, the limits and the names of the axes are the caller's."""

    def __init__(self, ax: Axes | None, extent: Extent, logged: Logged = (), transform: Any = None) -> None:
        self.ax, self.extent, self.logged = axes_or_current(ax), extent, logged
        self.has_own_view = transform is None
        self.transform = transform or self.ax.transData
        self._points = np.empty((0, 2))
        for name, is_logged in zip("xy", logged, strict=False):
            if is_logged and self.has_own_view:
                set_log_scale(self.ax, name)

    def in_units(self, points: Floats) -> Floats:
        return to_units(points, self.logged)

    def on_axes(self, points: Floats) -> Floats:
        """Returns places in the coordinates of the axes, which are the data's units unless there is a transform."""
        if self.has_own_view:
            return self.in_units(points)
        artist = Artist()  # only an artist can turn one of cartopy's projections into a transform
        artist.axes = self.ax
        artist.set_transform(self.transform)
        return np.asarray((artist.get_transform() - self.ax.transData).transform(self.in_units(points)))

    def plot(self, points: Floats, symbol: str, **style: Any) -> None:
        self.ax.plot(*self.in_units(points).T, symbol, transform=self.transform, **style)

    def convex(self, vertices: Floats, area: dict[str, Any], width: float, *, flat_width: float) -> None:
        draw_convex(self.ax, self.in_units(vertices), area, width, flat_width=flat_width, transform=self.transform)

    def image(self, values: Any, extent: Extent, *, is_smooth: bool = True, **style: Any) -> Any:
        """Draws pixels that are even on the figure's scale, the first row at the bottom, and returns their artist."""
        ax = self.ax
        if not self.has_own_view:  # an image cannot follow a curved transform, but a mesh can
            height, width = values.shape[:2]
            left, right, bottom, top = extent
            corners = np.meshgrid(np.linspace(left, right, width + 1), np.linspace(bottom, top, height + 1))
            x, y = np.moveaxis(self.in_units(np.dstack(corners)), -1, 0)
            style = {"zorder": 0.5, **style}
            return ax.pcolormesh(x, y, values, transform=self.transform, rasterized=True, **style)
        image = AxesImage(ax, origin="lower", extent=extent, transform=ax.transLimits + ax.transAxes, **style)
        image.set(data=values, interpolation=None if is_smooth else "nearest", clip_path=ax.patch)
        return ax.add_image(image)

    def cloud(
        self, parts: Sequence[Floats], styles: Sequence[Style], most_dots: int = MOST_DOTS, *, is_small: bool = False
    ) -> bool:
        """Draws each group's points, and returns whether they are so many that some became a density.

        A small panel has smaller dots, which do not show ties.
        """
        width, height = (np.array(self.ax.bbox.size) / self.ax.figure.dpi * _CELLS_AN_INCH).clip(20, 1000).astype(int)
        extent = self.extent if self.has_own_view else _whole_extent(np.vstack(parts))
        images = densities(parts, extent, (height, width), most_dots)
        dotted = [(points, style) for points, style, image in zip(parts, styles, images, strict=True) if image is None]
        most_tied = max((int(tied_points(points)[1].max(initial=1)) for points, _ in dotted), default=1)
        for image, style in zip(images, styles, strict=True):
            if image is not None:
                pixels = np.empty((*image.shape, 4))
                pixels[..., :3] = style.shade(palette.DENSITY, 1.3)
                pixels[..., 3] = style.alpha * image / 255
                self.image(pixels, extent, is_smooth=False, zorder=1.5)
        count = max(1, sum(map(len, parts)))
        small_size = 2 if len(dotted) < len(parts) else float(np.clip(8 * count**-0.22, 1.3, 3))
        for points, style in dotted:
            colour = style.shade(palette.INK, 1.3)
            if is_small:
                alpha = 0.6 * style.alpha
                self.plot(points, "o", color=colour, ms=small_size, alpha=alpha, mew=0, rasterized=len(points) > 1000)
            else:
                draw_points(self.ax, self.in_units(points), colour, style.alpha, most_tied, self.transform)
        return len(dotted) < len(parts)

    def set_view(self, points: Floats, total: int, left_out: LeftOut, names: Sequence[str] | None) -> None:
        """Sets the limits and the names of the axes, and says which rows are not shown."""
        if self.has_own_view:
            self._points = self.in_units(points)
            set_view(self.ax, extent_in_units(self.extent, self.logged), self._points, total, left_out=left_out)
            label_axes(self.ax, names)
        else:
            say(self.ax, "left out", str(left_out))
            self.ax.autoscale_view()

    def finish(self, legend: bool, title: str | None = None) -> Axes:
        finish(self.ax, legend, title)
        if len(self._points):
            _allow_log_scale(self.ax, self._points)
        return self.ax


def _allow_log_scale(ax: Axes, points: Floats) -> None:
    """Lets Matplotlib find new limits for positive data whose margin reaches below 0, should the scale turn to log.

    It is told that the data reach as far as gives the present limits on a linear scale.
    """
    for k, (axis, (low, high)) in enumerate(((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim()))):
        if low <= 0 < points[:, k].min():
            margin = (high - low) * ax.margins()[k] / (1 + 2 * ax.margins()[k])  # type: ignore[index]
            axis.set_data_interval(low + margin, high - margin, ignore=True)
            (ax.set_autoscalex_on, ax.set_autoscaley_on)[k](True)


def _whole_extent(points: Floats) -> Extent:
    """Returns a box round all the points. Under a transform there is no edge at which to mark those left out."""
    left, right, bottom, top = with_margin(points.min(axis=0), points.max(axis=0)).ravel().tolist()
    return left, right, bottom, top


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
