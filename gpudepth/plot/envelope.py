"""The figure of a global envelope."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gpudepth.errors import InputError
from gpudepth.functional.envelope import GlobalEnvelope
from gpudepth.plot.curve_axes import CurveAxes
from gpudepth.plot.lettering import as_entry, legend_above
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.typing import ArrayLike, Channel, Colormap, Colours


def global_envelope(
    envelope: GlobalEnvelope,
    *,
    ax: Axes | None = None,
    channel: Channel = 0,
    legend: bool = True,
    x: ArrayLike | Sequence[object] | None = None,
    names: Sequence[str] | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
) -> Axes:
    """A global envelope and the observed curve, which is marked where it is outside.

    Parameters
    ----------
    envelope
        What `gpudepth.global_envelope` gave.
    ax, channel, legend, x, names
        As for `functional_boxplot`.
    color, cmap, alpha, label, fill
        As for `contours`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import gpudepth
    >>> from matplotlib.figure import Figure
    >>> walks = np.random.default_rng(0).normal(size=(40, 30)).cumsum(axis=1)
    >>> ax = global_envelope(gpudepth.global_envelope(walks), ax=Figure().subplots())
    """
    style, frame = Style.of(color, cmap, alpha, label, fill), CurveAxes(ax, envelope._layout.blank, channel, x, names)
    if frame.are_tracks:
        raise InputError("an envelope is drawn one channel at a time")
    ax, grid = frame.ax, frame.grid
    low, high, observed = table = envelope._curves[:, :, frame.channels[0]]
    least, most = table[np.isfinite(table)].min(), table[np.isfinite(table)].max()
    limits = (least - (most - least) / 20, most + (most - least) / 20) if most > least else (least - 1, most + 1)
    entry = f"{100 * (1 - envelope.alpha):g}% envelope" if label is None else as_entry(label)
    area = style.area(style.shade(palette.LOOP, 0.22), style.shade(palette.BAG, 0.7))
    ax.fill_between(*grid.band(table[:2].clip(*limits)), lw=0.8, label=entry, **area)
    colour = style.shade(palette.INK, 1.4)
    ax.plot(*grid.lines(observed[None])[0].T, color=colour, lw=1.4, label=f"observed, p = {envelope.p_value:.3g}")
    ax.margins(x=0)
    if (outside := (observed < low) | (observed > high)).any():
        ax.plot(grid.positions[outside], observed[outside], ".", color=palette.OUTLIER, label="outside")
    ax.set_ylim(*limits)
    if legend:
        legend_above(ax)
    return ax
