"""The centres and scales of columns, and the choice of the items that stand for a large sample.

The rules can judge a *stack* of equally large samples at once. An array of items then has one more axis, for the
samples, after that of the items, and whatever is fitted to the items has that axis first. So the two broadcast.
"""

import math
from collections import defaultdict
from collections.abc import Container

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask

ROUNDING = 1e-14
"""Values that differ by less than this share of their size are equal."""
NEGLIGIBLE = 1e-3
"""A standardised distance below this is none."""
_DIGITS = 4
FARTHEST = 1e12  # in scales; it keeps squares and their sums finite in float32 too
_MOST_IN_A_SCALE = 2**16
_CAP_QUANTILE = 0.8
_CAP_FACTOR = 3  # a deviation is capped at this many times that quantile
_RARE_SHARE = 0.025  # if fewer of a column's values deviate, its scale shrinks in proportion
_LONE_SHARE = 0.1  # this takes its place if only one does
_SMALLEST = 1e-290


def order_statistic(ordered: Floats, share: float) -> Floats:
    """Returns the value at or just below that quantile of each sorted row, whose NaN are last. NaN if all are."""
    if ordered.size and not np.isnan(ordered[..., -1]).any():
        return ordered[..., int(share * (ordered.shape[-1] - 1))].copy()
    counts = ordered.shape[-1] - np.count_nonzero(np.isnan(ordered), axis=-1, keepdims=True)
    return np.take_along_axis(ordered, (share * (counts - 1)).clip(0).astype(np.int64), axis=-1)[..., 0]


def centres_and_scales(rows: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats, Floats]:
    """Returns each column's median, its scale, and the share of its values that tie with the median, NaN aside.

    The scale is the root mean square of the deviations beyond the tolerance, so a count or a shower of ordinary size is
    about 1 scale out, where a MAD would be 0. The deviations are capped, so that a wild value hides nothing. Where
    they are very rare the scale shrinks, until in a constant column any other value is far out.
    """
    columns = np.sort(np.ascontiguousarray(rows.reshape(len(rows), -1).T), axis=1)
    if len(rows) > _MOST_IN_A_SCALE:
        columns = columns[:, evenly_spaced(len(rows), _MOST_IN_A_SCALE)]
    centre, counts = order_statistic(columns, 0.5), np.count_nonzero(~np.isnan(columns), axis=1).clip(1)
    with np.errstate(over="ignore"):
        deviations = np.abs(columns - centre[:, None]).clip(None, 1e300)
    # Means of rounded values are off by a share of their terms' size, even where the median is 0.
    size = np.maximum(np.abs(order_statistic(columns, 0.25)), np.abs(order_statistic(columns, 0.75)))
    deviations[deviations <= tolerance + ROUNDING * size[:, None]] = np.nan
    deviations.sort(axis=1)
    cap = _CAP_FACTOR * order_statistic(deviations, _CAP_QUANTILE)
    moved = np.count_nonzero(~np.isnan(deviations), axis=1)
    capped = np.minimum(deviations, cap[:, None]) / cap[:, None]
    scale = cap * np.sqrt(np.nansum(capped**2, axis=1) / moved.clip(1))
    scale *= np.minimum(1, moved / counts / np.where(moved == 1, _LONE_SHARE, _RARE_SHARE))
    scale, tied_share = np.fmax(scale, least_scale(centre)), np.where(moved > 0, 1 - (moved + 1) / counts, 0)
    return centre.reshape(rows.shape[1:]), scale.reshape(rows.shape[1:]), tied_share.reshape(rows.shape[1:])


def has_values(rows: Floats) -> Mask:
    return np.asarray(~np.isnan(rows).all(axis=1))


def least_scale(centre: Floats) -> Floats:
    """Returns the scale of values that never move, by which their rounding is small and anything else is large."""
    return np.asarray(np.fmax(10 * ROUNDING * np.abs(centre), _SMALLEST))


def standardised(values: Floats, centre: Floats, scale: Floats) -> Floats:
    with np.errstate(over="ignore"):
        result = np.subtract(values, centre, dtype=np.float64)
        result /= scale
    return np.asarray(result.clip(-FARTHEST, FARTHEST, out=result))


def evenly_spaced(n: int, most: int) -> Integers:
    count = min(n, most)
    return (2 * np.arange(count) + 1) * n // (2 * count)


def representatives(rows: Floats, most: int) -> Integers:
    """Returns the numbers of at most that many standardised rows, whose values do not depend on the rows' order.

    They are evenly spaced along one fixed direction.
    """
    direction = np.random.default_rng(0).normal(size=rows.shape[-1])
    order = np.argsort(np.einsum("...c,c->...", np.nan_to_num(rows), direction), axis=0)
    return order[evenly_spaced(len(rows), most)]


def in_order(items: Floats, order: Integers) -> Floats:
    """Returns the items with those numbers. In a stack, each sample has its own column of numbers."""
    return items[order] if order.ndim == 1 else items[order, np.arange(order.shape[1])]


def sample_of(model: Arrays, sample: int, shared: Container[str]) -> Arrays:
    """Returns the model of one sample in a stack. The `shared` arrays serve all, and the "kept" ones hold items."""
    own = {
        name: array[:, sample] if name.startswith("kept") else array[sample]
        for name, array in model.items()
        if name not in shared
    }
    return model | own


def without_copies(rows: Floats) -> Integers:
    """Returns the numbers of the rows that are no copies of earlier ones. A held-out row must not meet its own copy.

    Counts are equal by chance, as new ones will be. Equal rows are copies if two of their values are in no other row.
    """
    equals = defaultdict(list)
    for number, row in enumerate(rows):
        equals[row.tobytes()].append(number)
    is_kept = np.ones(len(rows), bool)
    for first, *later in equals.values():
        if later and len(equals) > 2 and np.sum(np.sum(rows == rows[first], axis=0) == 1 + len(later)) >= 2:
            is_kept[later] = False
    return np.flatnonzero(is_kept)


def written(value: float, median: float, place: str | None = None) -> str:
    """Returns a value, any place that it has, and its median as text, with enough digits to show how they differ."""
    value, median = float(value), float(median)
    closeness = abs(median) / abs(value - median) if value != median else 1
    digits = min(17, _DIGITS + int(math.log10(max(1, closeness))))
    where = "" if place is None else f" at {place}"
    return f"{value:.{digits}g}{where}, median {median:.{digits}g}"
