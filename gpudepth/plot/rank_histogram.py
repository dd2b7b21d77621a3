"""The figure of a rank histogram."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpudepth.functional.rank_histogram import RankHistogram
from gpudepth.plot.axes import axes_or_current
from gpudepth.plot.caption import finish
from gpudepth.plot.style import Style
from gpudepth.scene import palette
from gpudepth.typing import Colormap, Colours


def rank_histogram(
    histogram: RankHistogram,
    *,
    ax: Axes | None = None,
    color: Colours | None = None,
    cmap: Colormap | None = None,
    alpha: float | None = None,
    label: str | None = None,
    fill: bool = True,
) -> Axes:
    """The count of each rank, and the level at which those of a reliable ensemble lie.

    Parameters
    ----------
    histogram
        What `gpudepth.rank_histogram` gave.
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
    >>> pools = np.random.default_rng(0).normal(size=(200, 10, 24))
    >>> ax = rank_histogram(gpudepth.rank_histogram(pools[:, 1:], pools[:, 0]), ax=Figure().subplots())
    """
    ax = axes_or_current(ax)
    style = Style.of(color, cmap, alpha, label, fill)
    counts = histogram.counts
    ax.bar(np.arange(len(counts)), counts, 1, lw=0.8, label=style.main_entry("observations"), **style.inner_area())
    ax.axhline(counts.mean(), color=palette.INK, linestyle="dashed", linewidth=1, label=style.entry("if reliable"))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="rank of the observation, from outermost to deepest", ylabel="cases", xlim=(-0.5, len(counts) - 0.5))
    return finish(ax)
