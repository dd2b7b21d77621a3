"""Shortens the long tail of a column, such as income or rain, so that it is no heavier than its neighbours'.

The rule fits one tail to the rows' distances. Among normal columns, a single skewed one adds little to the usual
distance and rules the greatest ones, so its ordinary values would be flagged. Each side of each column is therefore
judged by its own median and 80% quantile. If those lie further apart than in normal data, the values beyond that
quantile are raised to a power below 1. They keep their order, so a wild value is still far out.
"""

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.location.detection.standards import NEGLIGIBLE, order_statistic

_START = 0.8
_NORMAL_LENGTH = np.log(1.2816 / 0.6745)
"""The logarithm of that quantile over the median, on one side of normal data."""
_DOUBT = 1.5  # standard errors, of about 1 / sqrt(count) each, are taken off a side's own length
_LEAST_POWER = 0.3
_FEWEST_ON_A_SIDE = 10
_USUAL_GAP = 0.1  # between the logarithms of neighbouring values
_TELLING_GAP = 3  # a gap's excess over that, times the number of values beyond it
_LEAST_GROUP = 0.05  # as a share of a side; fewer outliers hardly move its quantiles


def fitted_shortening(rows: Floats) -> Arrays:
    """Returns the start and the power of each column's upper and lower tail, as (..., 2, d) arrays.

    The rows are standardised, and have NaN for a gap.
    """
    columns = np.moveaxis(rows, 0, -1)
    sides = np.stack([columns, -columns], axis=-3)
    ordered = np.sort(np.where(sides > NEGLIGIBLE, sides, np.nan))
    counts = np.count_nonzero(~np.isnan(ordered), axis=-1)
    starts = order_statistic(ordered, _START)
    lengths = np.log(starts / order_statistic(ordered, 0.5)) - _DOUBT / np.sqrt(counts.clip(1))
    is_long = (lengths > _NORMAL_LENGTH) & (counts >= _FEWEST_ON_A_SIDE) & ~_has_a_group(ordered, counts)
    powers = (_NORMAL_LENGTH / np.where(is_long, lengths, _NORMAL_LENGTH)) ** 2
    return {"tail_starts": np.where(is_long, starts, np.inf), "tail_powers": powers.clip(_LEAST_POWER)}


def _has_a_group(ordered: Floats, counts: Integers) -> Mask:
    """Returns whether a gap sets apart enough of a side's outer half to make it look long. Those are outliers.

    A few wild values are no such group, so a tail that is long without them is still shortened.
    """
    counts = counts[..., None]
    beyond = counts - np.arange(1, ordered.shape[-1])  # how many values lie beyond each gap
    is_telling = beyond * (np.diff(np.log(ordered)) - _USUAL_GAP) > _TELLING_GAP
    is_group = (beyond > _LEAST_GROUP * counts) & (beyond < counts / 2)
    return np.asarray((is_telling & is_group).any(axis=-1))


def shorten(model: Arrays, rows: Floats) -> None:
    """Shortens the tails of standardised rows, in place.

    A value x beyond a tail's start s becomes s (x / s) ** power. A tail that is not long starts at infinity.
    """
    for side, sign in enumerate((1, -1)):
        starts = sign * model["tail_starts"][..., side, :]
        powers = np.broadcast_to(model["tail_powers"][..., side, :], rows.shape)
        if np.isfinite(starts).any():
            ratios = rows / starts
            is_beyond = ratios > 1
            rows[is_beyond] *= ratios[is_beyond] ** (powers[is_beyond] - 1)
