"""The one rule for what a picture shows.

The bulk is all but the farthest twentieth of the rows. A picture shows every row, unless the bulk would then fill less
than a fifth of an axis. In that case the rows that are far from the bulk are left out, and marked at the edge.
"""

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask

Extent = tuple[float, float, float, float]
"""The left, right, bottom and top edges of a view."""

_MOST_SHARE_LEFT_OUT = 0.05
_LEAST_ROWS_TO_LEAVE_ONE = 5
_MOST_WIDTHS = 5
_REACH = 1.5  # beyond the bulk, in its widths
_MOST_ROWS_JUDGED = 20_000


def most_left_out(n: int) -> int:
    return max(int(_MOST_SHARE_LEFT_OUT * n), int(n >= _LEAST_ROWS_TO_LEAVE_ONE))


def some_rows(n: int, most: int) -> Integers:
    """Returns all the rows, or a repeatable random choice of at most that many, in rising order."""
    return np.arange(n) if n <= most else np.sort(np.random.default_rng(0).choice(n, most, replace=False))


def view_limits(lows: Floats, highs: Floats | None = None) -> Floats:
    """Returns the (k, 2) limits of k axes, with a margin, for (n, k) finite values or ranges from low to high."""
    highs = lows if highs is None else highs
    least, most = _bounds(lows, highs)
    rows = some_rows(len(lows), _MOST_ROWS_JUDGED)
    with np.errstate(over="ignore", invalid="ignore"):
        start, end = _bulk(lows[rows], highs[rows])
        is_cut = (most - least > _MOST_WIDTHS * (end - start)) & (end > start)
        if is_cut.any():
            reach = np.where(is_cut, _REACH * (end - start), np.inf)
            is_near = np.ones(len(lows), bool)
            for k in np.flatnonzero(is_cut):
                is_near &= (lows[:, k] >= start[k] - reach[k]) & (highs[:, k] <= end[k] + reach[k])
            least, most = np.where(is_cut, _bounds(lows, highs, is_near), (least, most))
    return with_margin(least, most)


def with_margin(least: Floats, most: Floats) -> Floats:
    with np.errstate(over="ignore"):
        margin = np.where(most > least, most / 20 - least / 20, np.where(most == 0, 0.5, np.abs(most) / 2))
        return np.array(np.nan_to_num(np.column_stack([least - margin, most + margin])))


def view_extent(points: Floats) -> Extent:
    left, right, bottom, top = view_limits(points).ravel().tolist()
    return left, right, bottom, top


def is_in_view(points: Floats, extent: Extent) -> Mask:
    x, y = points.T
    return np.asarray((x >= extent[0]) & (x <= extent[1]) & (y >= extent[2]) & (y <= extent[3]))


def edge_marks(points: Floats, extent: Extent) -> tuple[Floats, Integers]:
    """Returns, for points beyond the view, the nearest place on its edge and that side's number in `extent`."""
    x, y = points.T
    left, right, bottom, top = extent
    with np.errstate(over="ignore"):
        width, height = right - left, top - bottom
        beyond = np.array([(left - x) / width, (x - right) / width, (bottom - y) / height, (y - top) / height])
    return points.clip((left, bottom), (right, top)), beyond.argmax(axis=0)


def left_out_text(count: int, total: int, things: str = "points") -> str:
    return f"{count:,} of {total:,} {things} beyond the view"


def _bounds(lows: Floats, highs: Floats, chosen: Mask | slice = slice(None)) -> Floats:
    """Returns the (2, k) least lows and greatest highs. NumPy reduces a column at a time far faster than a table."""
    return np.array([(low[chosen].min(), high[chosen].max()) for low, high in zip(lows.T, highs.T, strict=True)]).T


def _bulk(lows: Floats, highs: Floats) -> Floats:
    """Returns the bounds of all but the rows that are farthest from the middle, on any axis."""
    n, kept = len(lows), len(lows) - most_left_out(len(lows))
    middle = np.median(lows / 2 + highs / 2, axis=0)
    distances = np.maximum(middle / 2 - lows / 2, highs / 2 - middle / 2)
    usual = np.partition(distances, kept - 1, axis=0)[kept - 1]
    farness = (distances / np.where(usual > 0, usual, np.inf)).max(axis=1)
    return _bounds(lows, highs, farness <= np.partition(farness, kept - 1)[kept - 1] if kept < n else slice(None))
