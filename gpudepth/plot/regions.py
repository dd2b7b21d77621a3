"""The figure of regions that have been computed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gpudepth.errors import InputError
from gpudepth.plot.axes import DEPTH_COLOURS, axes_or_current, draw_convex
from gpudepth.plot.caption import finish
from gpudepth.plot.style import Style
from gpudepth.regions.region import Region
from gpudepth.regression.arrangement_regions import ArrangementRegion
from gpudepth.typing import Colormap, Colours

_MOST_ENTRIES = 5


def regions(
    regions: Region | ArrangementRegion | Sequence[Region | ArrangementRegion],
    *,
    ax: Axes | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
) -> Axes:
    """Regions in the plane, the deeper on top and darker.

    Parameters
    ----------
    regions
        A `Region` or an `ArrangementRegion`, or several.
    ax
        The axes to draw on; by default the current ones.
    color, cmap, alpha, label, fill
        As for `contours`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import gpudepth
    >>> from matplotlib.figure import Figure
    >>> data = np.random.default_rng(0).normal(size=(50, 2))
    >>> ax = regions(gpudepth.depth_regions(data, [1, 5]), ax=Figure().subplots())
    """
    listed = sorted(regions if isinstance(regions, Sequence) else [regions], key=lambda region: region.level)
    if any(isinstance(region, Region) and region.vertices.shape[1] != 2 for region in listed):
        raise InputError("this figure draws regions in the plane; gpudepth.plot.regions_3d draws those in space")
    ax = axes_or_current(ax)
    style = Style.of(color, cmap, alpha, label, fill)
    count = len(listed)
    steps = np.linspace(0.1 if fill else 0.4, 1, count) if count > 1 else np.full(count, 1.0 if color else 0.6)
    entries = np.linspace(0, count - 1, _MOST_ENTRIES).round()
    for k, (region, colour) in enumerate(zip(listed, style.ramp(DEPTH_COLOURS)(steps)[:, :3], strict=True)):
        area = style.area(colour, 0.72 * colour if fill else colour)
        if isinstance(region, Region):
            parts = [region.vertices]
        else:
            parts = [*region.polygons, *region.segments, *region.points[:, None]]
        for vertices in parts:
            draw_convex(ax, vertices, area, 0.8 if count <= 40 else 0, flat_width=3)
        if k in entries and (label is None or k == count - 1):
            ax.fill([], [], label=style.main_entry(f"level {region.level:,}"), **area)
    return finish(ax)
