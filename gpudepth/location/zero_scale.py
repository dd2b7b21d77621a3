"""Data that have a robust scale of 0, because most of their values are equal: rain, counts, switches and masks.

The depths keep their definitions there. Whatever exists to find outliers or classes takes the scale and the cutoff of
this module instead. docs/conventions.md states the rule.
"""

from statistics import NormalDist

import numpy as np

from gpudepth.algorithms.segments.numpy_form import segment_scales
from gpudepth.arrays import Floats, Mask

FEWEST_FOR_A_SCALE = 3
"""Fewer values off the median say nothing of how far such values usually lie, as they may be the outliers."""

MADS_IN_A_SCALE = {"stahel-donoho": 1.0, "adjusted": 4.0, "directional": 1.4826, "bagdistance": 1.0}
"""Each kind of outlyingness has a scale of about this many MADs on normal data."""

_REACH = 1.4826 * NormalDist().inv_cdf(0.995)  # in MADs
_ROUNDING = 1e-9


def row_medians(samples: Floats) -> Floats:
    """Returns the median of each row, as a column. NaN is a missing value."""
    ordered, counts = np.sort(samples, axis=1), np.count_nonzero(~np.isnan(samples), axis=1, keepdims=True)
    low, high = (np.take_along_axis(ordered, place.clip(0), axis=1) for place in ((counts - 1) // 2, counts // 2))
    return np.where(low == high, low, low / 2 + high / 2)


def deviations(samples: Floats) -> Floats:
    """Returns each row's values less that row's median. NaN is a missing value, and stays."""
    return np.asarray(samples - row_medians(samples))


def fallback_scales(offsets: Floats) -> Floats:
    """Returns the MAD of each row of deviations, or a scale from those that are not 0. It is 0 only if all are.

    If a share p is off the median, that scale is their median distance times sqrt(2 p), which is the MAD at p = 1/2.
    If too few are off for a scale, the factor is p, which makes them stand out.
    """
    distances, rows = np.sort(np.abs(offsets), axis=1), np.arange(len(offsets))
    counts, off = np.count_nonzero(~np.isnan(offsets), axis=1), np.count_nonzero(distances > 0, axis=1)
    mads = distances[rows, ((counts - 1) // 2).clip(0)] / 2 + distances[rows, counts // 2] / 2
    share = off / counts.clip(1)
    typical = distances[rows, (counts - off + (off - 1) // 2).clip(0)]
    scales = typical * np.where(off < FEWEST_FOR_A_SCALE, share, np.sqrt(2 * share))
    return np.asarray(np.nan_to_num(np.where(mads > 0, mads, scales)))


def has_zero_scale(offsets: Floats, kind: str) -> Mask:
    """Returns whether that kind of outlyingness finds a scale of 0, on either side, in each row of deviations."""
    counts, ties = (np.count_nonzero(which, axis=1) for which in (~np.isnan(offsets), offsets == 0))
    if kind == "stahel-donoho":
        return np.asarray(2 * ties > counts)
    is_zero = 4 * ties >= counts  # with fewer ties no kind's scale is 0
    is_zero[is_zero] = (segment_scales(offsets[is_zero], kind, np.zeros(is_zero.sum()))[:, 1:3] <= 0).any(axis=1)
    return np.asarray(is_zero)


def outlier_cutoff(scores: Floats, widening: float = 1.0) -> float:
    """Returns the outlyingness above which an item is flagged. `widening` multiplies its distance from the median.

    If over a quarter of the scores are equal, their spread says little of the others. The cutoff is then at least that
    of the scores above the tie, and at least what it is for the distances of a normal sample from its median, in MADs.
    """
    values, counts = np.unique(scores, return_counts=True)
    if counts.max() < max(FEWEST_FOR_A_SCALE, len(scores) // 4 + 1):
        return _lognormal_cutoff(scores, widening)
    above = scores[scores > values[counts.argmax()]]
    is_a_population = len(above) >= max(FEWEST_FOR_A_SCALE, len(scores) / 10)
    cutoff_above = _lognormal_cutoff(above, widening) if is_a_population else 0
    return max(_lognormal_cutoff(scores, widening), cutoff_above, _REACH)


def _lognormal_cutoff(scores: Floats, widening: float) -> float:
    logs = np.log(0.1 + np.minimum(scores, 1e300))
    middle = np.median(logs)
    return float(np.exp(min(700, middle + widening * _REACH * np.median(np.abs(logs - middle)) + _ROUNDING)) - 0.1)
