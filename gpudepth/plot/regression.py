"""Fits over their data, and the depth of every line."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gpudepth import palette
from gpudepth.errors import InputError
from gpudepth.inputs.grids import Axis
from gpudepth.inputs.options import finite_floats
from gpudepth.plot.axes import DEPTH_COLOURS, axes_or_current, draw_points, label_axes, legend_above
from gpudepth.plot.grid_axis import GridAxis
from gpudepth.regression.deepest import deepest_regression
from gpudepth.regression.depth import regression_depth as depth_of_fits
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.trends import theil_sen
from gpudepth.typing import ArrayLike

_COLOURS = (palette.OUTLIER, palette.EDGE, palette.MEDIAN, (0.15, 0.55, 0.35), palette.BAG)
_DASHES = ("-", "--", "-.", ":", (0, (7, 2)))


def fits(fits: Fit | Sequence[Fit], *, ax: Axes | None = None, names: Sequence[str] | None = None) -> Axes:
    """Lines over the data of the first. A fit to several regressors shows the response against the fitted value.

    Parameters
    ----------
    fits
        A `Fit`, or several.
    ax
        The axes to draw on; by default the current ones.
    names
        Of x and of y.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = fits(theil_sen([1, 2, 3], [2, 4, 7]), ax=Figure().subplots())
    """
    fits, ax = [fits] if isinstance(fits, Fit) else list(fits), axes_or_current(ax)
    data = fits[0]._data
    if data.p > 1 and len(fits) > 1:
        raise InputError(f"fits to {data.p} regressors are drawn one at a time")
    x, y = (
        data.values[:, 0]
        if data.p == 1
        else data.values[:, -1] - fits[0].residuals[... if data.kept is None else data.kept],
        data.values[:, -1],
    )
    draw_points(ax, np.column_stack([x, y]))
    limits, ends = ax.get_ylim(), np.array([x.min(), x.max()])
    for k, fit in enumerate(fits):
        line = fit.predict(ends) if data.p == 1 else ends
        ax.plot(ends, line, color=_COLOURS[k % 5], linestyle=_DASHES[k % 5], linewidth=1.6, label=fit.method)
    ax.set_ylim(limits)
    names = names or (str((data.sample.data.columns or "x")[0]), data.response)
    if data.time_kinds == ("M",):  # Matplotlib too counts the days since 1970
        GridAxis.of(Axis("", np.array([0, 1], "M8[D]")), 2).label(ax)
    label_axes(ax, names if data.p == 1 else (f"fitted {names[-1]}", names[-1]))
    legend_above(ax)
    return ax


def regression_depth(
    x: ArrayLike,
    y: ArrayLike,
    *,
    ax: Axes | None = None,
    shape: tuple[int, int] = (300, 300),
    extent: ArrayLike | None = None,
    colorbar: bool = True,
    backend: str = "auto",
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

    Returns
    -------
    The axes.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> ax = regression_depth([1, 2, 3, 4], [2, 4, 7, 7], shape=(20, 20), ax=Figure().subplots())
    """
    data, ax = Observations.of(x, y, backend, "plot.regression_depth"), axes_or_current(ax)
    deepest = deepest_regression(x, y, backend=backend)
    if extent is None:
        residuals, xs = np.abs(theil_sen(x, y, backend=backend).residuals), data.values[:, 0]
        reach = 2 * (np.quantile(residuals, 0.75) or residuals.max() or 1)
        tilt = reach / (np.subtract(*np.quantile(xs, [0.9, 0.1])) or np.ptp(xs)) * 2
        rise = reach + tilt * abs(np.median(xs))
        extent = (deepest.slope - tilt, deepest.slope + tilt, deepest.intercept - rise, deepest.intercept + rise)
    left, right, bottom, top = finite_floats("extent", extent).tolist()
    slopes, intercepts = np.meshgrid(
        *(
            low + (high - low) * (np.arange(k) + 0.5) / k
            for low, high, k in [(left, right, shape[1]), (bottom, top, shape[0])]
        )
    )
    depths = depth_of_fits(
        data.values[:, 0], data.values[:, 1], np.column_stack([intercepts.ravel(), slopes.ravel()]), backend=backend
    )
    colours, values = DEPTH_COLOURS.with_extremes(bad=palette.PAPER), np.ma.masked_equal(depths.reshape(shape), 0)
    image = ax.imshow(values, colours, vmin=0, extent=(left, right, bottom, top), origin="lower", aspect="auto")
    ax.plot(
        deepest.slope, deepest.intercept, "D", color=palette.MEDIAN, markeredgecolor=palette.INK, label="deepest line"
    )
    label_axes(ax, ("slope", "intercept"))
    legend_above(ax)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label="regression depth")
    return ax
