"""Fits over their data, and the depth of every line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gpudepth.errors import InputError
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.options import finite_floats
from gpudepth.plot.axes import DEPTH_COLOURS, axes_or_current, draw_points, label_axes, label_grid
from gpudepth.plot.caption import finish, set_view
from gpudepth.plot.style import Style
from gpudepth.regions.extent import view_extent
from gpudepth.regions.grid import checked_shape
from gpudepth.regression.deepest import deepest_regression
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.line_grid import line_grid_depths
from gpudepth.regression.trends import theil_sen
from gpudepth.scene import palette
from gpudepth.scene.grid_axis import GridAxis
from gpudepth.typing import ArrayLike, Colormap, Colours

_COLOURS = (palette.OUTLIER, palette.EDGE, palette.MEDIAN, (0.15, 0.55, 0.35), palette.BAG)
_DASHES = ("-", "--", "-.", ":", (0, (7, 2)))


def fits(
    fits: Fit | Sequence[Fit],
    *,
    ax: Axes | None = None,
    names: Sequence[str] | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
) -> Axes:
    """Lines over the data of the first. A fit to several regressors shows the response against the fitted value.

    Parameters
    ----------
    fits
        A `Fit`, or several.
    ax
        The axes to draw on; by default the current ones.
    names
        Of x and of y.
    color, cmap, alpha
        Of the lines. `color` has one for each fit.
    label
        For the legend, in place of the name of the method; with several fits, its title.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = fits(theil_sen([1, 2, 3], [2, 4, 7]), ax=Figure().subplots())
    """
    ax = axes_or_current(ax)
    fits = [fits] if isinstance(fits, Fit) else list(fits)
    data = fits[0]._data
    if data.p > 1 and len(fits) > 1:
        raise InputError(f"fits to {data.p} regressors are drawn one at a time")
    y = data.values[:, -1]
    x = data.values[:, 0] if data.p == 1 else y - fits[0].residuals[... if data.kept is None else data.kept]
    points = np.column_stack([x, y])
    style = Style.of(color, cmap, alpha, label)
    colours = style.colours([fit.method for fit in fits]) if style.is_coloured else _COLOURS * len(fits)
    draw_points(ax, points)
    ends = np.array([x.min(), x.max()])
    for k, fit in enumerate(fits):
        line = fit.predict(ends) if data.p == 1 else ends
        entry = fit.method if len(fits) > 1 else style.main_entry(fit.method)
        ax.plot(ends, line, color=colours[k], linestyle=_DASHES[k % 5], linewidth=1.6, alpha=alpha, label=entry)
    set_view(ax, view_extent(points), points, len(points))
    names = names or (str((data.sample.data.columns or "x")[0]), data.response)
    if data.time_kinds == ("M",):  # Matplotlib too counts the days since 1970
        label_grid(ax, GridAxis.of(Axis("", np.array([0, 1], "M8[D]")), 2))
    label_axes(ax, names if data.p == 1 else (f"fitted {names[-1]}", names[-1]))
    return finish(ax, True, label if len(fits) > 1 else None)


def regression_depth(
    x: ArrayLike,
    y: ArrayLike,
    *,
    ax: Axes | None = None,
    shape: tuple[int, int] = (300, 300),
    extent: ArrayLike | None = None,
    colorbar: bool = True,
    backend: str = "auto",
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
) -> Axes:
    """The depth of each line, over the plane of slopes and intercepts.

    Parameters
    ----------
    x, y
        Both (n,).
    ax
        The axes to draw on; by default the current ones.
    shape
        The rows and the columns of pixels.
    extent
        Left, right, bottom, top.
    colorbar
        Whether to add one.
    backend
        As for `halfspace_depth`.
    color, cmap, alpha
        As for `contours`.
    label
        For the legend, of the deepest line.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = regression_depth([1, 2, 3, 4], [2, 4, 7, 7], shape=(20, 20), ax=Figure().subplots())
    """
    data = Observations.of(x, y, backend, "plot.regression_depth")
    height, width = checked_shape("shape", shape)
    deepest = deepest_regression(x, y, backend=backend)
    if extent is None:
        residuals = np.abs(theil_sen(x, y, backend=backend).residuals)
        xs = data.values[:, 0]
        reach = 2 * (np.quantile(residuals, 0.75) or residuals.max() or 1)
        tilt = reach / (np.subtract(*np.quantile(xs, [0.9, 0.1])) or np.ptp(xs)) * 2
        rise = reach + tilt * abs(np.median(xs))
        extent = (deepest.slope - tilt, deepest.slope + tilt, deepest.intercept - rise, deepest.intercept + rise)
    left, right, bottom, top = finite_floats("extent", extent).tolist()
    slopes = left + (right - left) * (np.arange(width) + 0.5) / width
    intercepts = bottom + (top - bottom) * (np.arange(height) + 0.5) / height
    depths = np.ma.masked_equal(line_grid_depths(data, slopes, intercepts), 0)
    colours = Style.of(color, cmap, alpha, label).ramp(DEPTH_COLOURS).with_extremes(bad=palette.PAPER)
    ax = axes_or_current(ax)
    image = ax.imshow(
        depths, colours, vmin=0, alpha=alpha, extent=(left, right, bottom, top), origin="lower", aspect="auto"
    )
    ax.plot(deepest.slope, deepest.intercept, "D", color=palette.MEDIAN, mec=palette.INK, label=label or "deepest line")
    label_axes(ax, ("slope", "intercept"))
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label="regression depth")
    return finish(ax)
