"""The levels of an arrangement of lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.regions.region import level_counts
from gpudepth.regression.depth import Arrangement
from gpudepth.typing import ArrayLike

_ROUNDING = 2.0**-44


def arrangement_levels(
    lines: ArrayLike, levels: ArrayLike | None = None, *, extent: ArrayLike | None = None, backend: str = "auto"
) -> list[Floats]:
    """The k-th level follows the k-th lowest line at each x. All of them together take O(n^2 log n).

    Parameters
    ----------
    lines
        (n, 3). A row (a, b, c) is the line a x + b y = c, and none may be upright.
    levels
        Counts from 1, or shares, as for `depth_regions`. Left out, all n.
    extent
        The x at which the levels start and end. By default a little outside the first and the last crossing.
    backend
        As for `halfspace_depth`.

    Returns
    -------
    For each level, its (k, 2) vertices from left to right, in float64.

    Examples
    --------
    >>> arrangement_levels([[1, 1, 0], [1, -1, 0]], 1, extent=(-1, 1))[0].tolist()
    [[-1.0, -1.0], [0.0, 0.0], [1.0, -1.0]]

    References
    ----------
    Rousseeuw and Hubert (1999), Depth in an arrangement of hyperplanes.
    """
    rows = Arrangement.of(lines, backend).rows
    if len(rows) != 3:
        raise InputError(f"lines have {len(rows)} columns, not 3")
    if not rows[1].all():
        raise InputError(f"lines have an upright one at row {int((rows[1] == 0).argmax())}")
    n = rows.shape[1]
    slopes, heights = -rows[0] / rows[1], rows[2] / rows[1]
    wanted = list(range(1, n + 1)) if levels is None else level_counts(levels, n)
    if max(wanted, default=0) > n:
        raise InputError(f"there is no level {max(wanted)} among {n} lines")
    slopes = _made_parallel(slopes)
    order = np.lexsort((heights, -slopes))  # from the lowest, far to the left
    slopes, heights = slopes[order], heights[order]
    is_wanted = np.isin(np.arange(n + 1), wanted)
    pieces = []
    for line in range(n):
        others = np.flatnonzero(slopes != slopes[line])
        crossings = (heights[others] - heights[line]) / (slopes[line] - slopes[others])
        turns = np.argsort(crossings)
        own_levels = 1 + line + np.append(0, np.sign(others[turns] - line).cumsum())
        starts, stops = np.append(-np.inf, crossings[turns]), np.append(crossings[turns], np.inf)
        kept = is_wanted[own_levels] & (stops - starts > _ROUNDING * np.minimum(np.abs(starts), 1e300))
        pieces.append(np.array([own_levels[kept], starts[kept], np.full(kept.sum(), line)]))
    own_levels, starts, owners = np.hstack(pieces)
    left, right = _extent(extent, starts[np.isfinite(starts)])
    order = np.lexsort((starts, own_levels))
    paths = []
    for level in wanted:
        at_level = order[slice(*own_levels[order].searchsorted([level, level + 1]))]
        x = np.unique(np.clip(np.append(starts[at_level], right), left, right))
        line = owners[at_level][starts[at_level].searchsorted(x, "right") - 1].astype(int)
        paths.append(np.column_stack([x, heights[line] + slopes[line] * x]) + 0.0)
    return paths


def _extent(extent: Any, crossings: Floats) -> tuple[float, float]:
    if extent is None:
        low, high = (crossings.min(), crossings.max()) if len(crossings) else (0, 0)
        margin = (high - low) / 20 or max(1, abs(low))
        return low - margin, high + margin
    ends = finite_floats("extent", extent)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise InputError(f"extent must be a left and a right end, not {extent!r}")
    return ends[0], ends[1]


def _made_parallel(slopes: Floats) -> Floats:
    """Returns the slopes, with each run of those that are equal but for rounding set to the least of the run."""
    distinct, which = np.unique(slopes, return_inverse=True)
    starts_a_run = np.append(True, np.diff(distinct) > _ROUNDING * np.abs(distinct[1:]))
    runs = starts_a_run.cumsum() - 1
    return np.asarray(distinct[starts_a_run][runs[which]])
