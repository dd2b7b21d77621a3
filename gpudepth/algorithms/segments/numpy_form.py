"""The NumPy forms of kernels/segments/: ranks, medians and scales of many segments, one a row.

NaN is a missing value.
"""

import numpy as np

from gpudepth.arrays import Floats, Integers


def ranks(data: Floats, queries: Floats | None) -> tuple[Integers, Integers]:
    """Returns how many of its row's data lie below each query, and how many no higher. None stands for the data."""
    both = data if queries is None else np.hstack([data, queries])
    order = np.argsort(both, axis=1)
    values = np.take_along_axis(both, order, 1)
    is_data = order < data.shape[1]
    running = is_data.cumsum(axis=1)
    starts = np.ones(both.shape, bool)
    starts[:, 1:] = values[:, 1:] != values[:, :-1]
    below, through = np.empty((2, *both.shape), np.int64)
    np.put_along_axis(below, order, np.maximum.accumulate(np.where(starts, running - is_data, 0), axis=1), 1)
    at_ends = np.where(np.roll(starts, -1, axis=1), running, both.shape[1])
    np.put_along_axis(through, order, np.minimum.accumulate(at_ends[:, ::-1], axis=1)[:, ::-1], 1)
    first = 0 if queries is None else data.shape[1]
    return below[:, first:], through[:, first:]


def segment_scales(data: Floats, kind: str, tolerances: Floats) -> Floats:
    """Returns each row's median, lower scale, upper scale, and medcouple if that was needed."""
    result = np.zeros((len(data), 4))
    ordered = np.sort(data, axis=1)
    counts = np.count_nonzero(~np.isnan(data), axis=1)
    for n in np.unique(counts[counts > 0]):
        rows = counts == n
        median = np.median(ordered[rows, :n], axis=1)
        offsets = ordered[rows, :n] - median[:, None]
        skew = np.zeros(len(median))
        if kind == "adjusted":
            skew = np.array([_medcouple(*pair) for pair in zip(offsets, tolerances[rows], strict=True)])
            scales = _whiskers(offsets, skew, tolerances[rows])
        elif kind == "directional":
            scales = _half_scale(-offsets[:, : (n + 1) // 2]), _half_scale(offsets[:, n // 2 :])
        else:
            scales = _bag(offsets) if kind == "bagdistance" else (np.median(np.abs(offsets), axis=1),) * 2
        result[rows] = np.column_stack([median, *scales, skew])
    return result


def _medcouple(offsets: Floats, tolerance: float) -> float:
    """Bisects the floats for the middle ratio of a distance above the median to one below."""
    above, below = offsets[offsets > tolerance], -offsets[offsets < -tolerance]
    ties = len(offsets) - len(above) - len(below)
    total = (len(above) + ties) * (len(below) + ties)

    def through(ratio: float) -> int:
        with np.errstate(over="ignore"):
            clear = int(np.searchsorted(above, ratio * below, "right").sum())
        return clear + ties * (ties - 1) // 2 + ties * len(below) + ties * (ratio >= 1)

    def skew_at(place: int) -> float:
        low, high = -1, int(np.float64(np.inf).view(np.int64))
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if through(float(np.int64(middle).view(np.float64))) > place else (middle, high)
        return 1 - 2 / (float(np.int64(high).view(np.float64)) + 1)

    return float(np.mean([skew_at(place) for place in {(total - 1) // 2, total // 2}]))


def _whiskers(offsets: Floats, skew: Floats, tolerances: Floats) -> tuple[Floats, ...]:
    first, third = np.quantile(offsets, [0.25, 0.75], axis=1)
    reach = 1.5 * (third - first)
    slack = 8 * tolerances + 2.0**-40 * reach
    low = first - reach * np.exp(np.where(skew >= 0, -4, -3) * skew) - slack
    high = third + reach * np.exp(np.where(skew >= 0, 3, 4) * skew) + slack
    inside = np.where((offsets >= low[:, None]) & (offsets <= high[:, None]), offsets, 0)
    return -inside.min(axis=1), inside.max(axis=1)


def _half_scale(distances: Floats) -> Floats:
    first: Floats = 1.4826 * np.median(distances, axis=1)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        rho = 1.54**2 * np.fmin(1, (distances / (2.1 * first[:, None])) ** 2)
    return np.asarray(first * np.sqrt(2 * rho.mean(axis=1)))


def _bag(offsets: Floats) -> tuple[Floats, ...]:
    n = offsets.shape[1]
    rows = np.arange(len(offsets))
    below, through = ranks(offsets, None)
    held = (through[:, ::-1] - below)[:, : (n + 1) // 2]  # by the interval from each value to its mirror image
    outer = np.count_nonzero(held > n // 2, axis=1) - 1
    inner = np.minimum(outer + 1, held.shape[1] - 1)
    share = (n // 2 - held[rows, inner]) / np.maximum(1, held[rows, outer] - held[rows, inner]) * (inner > outer)
    return tuple((1 - share) * side[rows, inner] + share * side[rows, outer] for side in (-offsets, offsets[:, ::-1]))
