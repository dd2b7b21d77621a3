"""Axes on which fields are drawn: along the grid's own axes, or at its two-dimensional coordinates."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.functional.kept import CurveLayout
from gpudepth.inputs.angles import is_latitude, is_longitude
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.labels import is_instance
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.plot.axes import axes_or_current, label_axes, label_grid
from gpudepth.scene.grid_axis import GridAxis


def plane_of(domain: tuple[int, ...], layer: int | None, usual: int = 0) -> tuple[int, ...]:
    """Returns the index of the plane that is drawn, in a grid of two axes or of three."""
    if len(domain) not in (2, 3) or min(domain[-2:]) < 2:
        raise InputError(f"this figure takes a grid with 2 or 3 axes, not the shape {domain}")
    if len(domain) == 2:
        if layer is not None:
            raise InputError("layer has no use with a grid of 2 axes")
        return ()
    return (usual if layer is None else whole_number("layer", layer, 0, domain[0] - 1),)


class MapAxes:
    """The grid's last axis runs across, unless the one before it holds longitudes.

    `named` axes take the place of the fields' own. On cartopy's axes, longitudes and latitudes need no `transform`.
    """

    def __init__(self, ax: Axes | None, layout: CurveLayout, transform: Any, named: Sequence[Axis] = ()) -> None:
        self.ax = axes_or_current(ax)
        stated = layout.for_results
        self._grids: list[GridAxis] = []
        """The axes across and up, unless the coordinates have two dimensions."""
        self._is_turned = False
        curved = None if named else _curved_coordinates(stated)
        if curved:
            self._names, self._places = list(curved), list(curved.values())
        else:
            down, across = (GridAxis.of(axis, len(axis.points)) for axis in (named or layout.blank.axes)[-2:])
            self._is_turned = _holds_longitudes(down.axis.name, stated)
            self._grids = [down, across] if self._is_turned else [across, down]
            self._names = [own.axis.name for own in self._grids]
            self._places = [own.positions for own in self._grids]
        has_longitudes = _holds_longitudes(self._names[0], stated)
        if transform is None and has_longitudes and is_instance(self.ax, "cartopy.mpl.geoaxes", "GeoAxes"):
            transform = sys.modules["cartopy.crs"].PlateCarree()
        self._options = {} if transform is None else {"transform": transform}
        x = self._places[0]
        if has_longitudes and curved:
            self._places[0] = np.unwrap(np.unwrap(x, period=360, axis=0), period=360, axis=1)
        self._is_closed = has_longitudes and transform is not None and _goes_all_round(x)
        if self._is_closed:  # or a map round a pole would have a slit
            self._places[0] = np.append(x, x[0] + np.copysign(360, x[1] - x[0]))

    def lines(self, field: Floats, levels: Any, **style: Any) -> ContourSet:
        return self.ax.contour(*self._places, self._arranged(field), levels, **self._options, **style)

    def areas(self, field: Floats, levels: Any, **style: Any) -> ContourSet:
        return self.ax.contourf(*self._places, self._arranged(field), levels, **self._options, **style)

    def _arranged(self, field: Floats) -> Floats:
        field = field.T if self._is_turned else field
        return np.hstack([field, field[:, :1]]) if self._is_closed else field

    def vertices(self, lines: ContourSet) -> Floats:
        """Returns the vertices of a first contour, in the coordinates of the axes, as far as they are in view."""
        vertices = (lines.get_transform() - self.ax.transData).transform(lines.get_paths()[0].vertices)
        low, high = np.sort(self.ax.viewLim.get_points(), axis=0)
        return np.asarray(vertices[((low <= vertices) & (vertices <= high)).all(axis=1)])

    def label(self, names: Sequence[str] | None = None) -> None:
        """Sets the ticks, the names and the limits. Under a transform they are the caller's, but for given names."""
        if not self._options:
            ax = self.ax
            x, y = self._places
            for which, grid in zip("xy", self._grids, strict=False):
                label_grid(ax, grid, which)
            label_axes(ax, None if self._grids else self._names)
            ax.set(xlim=(np.nanmin(x), np.nanmax(x)), ylim=(np.nanmin(y), np.nanmax(y)))
            if all(np.array_equal(own, np.arange(len(own))) for own in (x, y)):  # an image, which is read from the top
                ax.set_aspect("equal")
                ax.invert_yaxis()
        label_axes(self.ax, names)


def _holds_longitudes(name: str, layout: ResultLayout) -> bool:
    stated = layout.coordinates.get(name)
    return is_longitude(name, str(stated.attributes.get("units", "")) if stated else "")


def _goes_all_round(longitudes: Floats) -> bool:
    """Returns whether one more step would bring an axis of longitudes back to its start."""
    if longitudes.ndim > 1:
        return False
    step = longitudes[1] - longitudes[0]
    return bool(abs(abs(longitudes[-1] + step - longitudes[0]) - 360) < abs(step) / 10)


def _curved_coordinates(layout: ResultLayout) -> dict[str, Floats] | None:
    """Returns the two coordinates that place each point of the grid's last two axes, if it has such, across first."""
    dims = layout.grid[-2:]
    planes = {
        name: own
        for name, own in layout.coordinates.items()
        if sorted(own.dims) == sorted(dims) and own.values.dtype.kind in "iuf"
    }
    longitudes = [name for name in planes if _holds_longitudes(name, layout)]
    latitudes = [name for name, own in planes.items() if is_latitude(name, str(own.attributes.get("units", "")))]
    across, up = (
        [name for name in planes if name.lower().startswith(starts)] for starts in (("x", "east"), ("y", "north"))
    )
    pair = longitudes[:1] + latitudes[:1] if longitudes and latitudes else across[:1] + up[:1]
    if len(pair) < 2:
        return None
    return {
        name: np.transpose(planes[name].values, list(map(planes[name].dims.index, dims))).astype(float) for name in pair
    }
