"""Short random filters, whose responses describe a curve wherever on the grid its features lie."""

import numpy as np

from gpudepth.algorithms.detection.filters import pooled_responses
from gpudepth.algorithms.detection.numpy_form import LEVELS, TAPS, Filters, mirrored
from gpudepth.arrays import Arrays, Floats
from gpudepth.backends.operation import Backend

_FILTERS = 96
_MOST_WEIGHT = 256
_OFF_A_TIE = 1e-4  # a level is a response, and rounding must not decide which side of it equal responses are on


def fit_filters(curves: Floats, seed: int) -> Arrays:
    """Returns filters for (n, cells, d) standardised curves. Their levels are responses of those, drawn at random.

    A filter's taps sum to 0, and their spacing is drawn so that every scale up to the whole grid is as likely.
    """
    random, (n, length, d) = np.random.default_rng(seed), curves.shape
    taps = random.normal(size=(_FILTERS, TAPS))
    taps -= taps.mean(axis=1, keepdims=True)
    steps = (max(1, (length - 1) / (TAPS - 1)) ** random.random(_FILTERS)).astype(np.int32)
    channels = np.resize(random.permutation(d), _FILTERS).astype(np.int32)
    rows, middles = ((random.random((_FILTERS, LEVELS, 1)) * count).astype(np.int64) for count in (n, length))
    cells = mirrored(middles + (np.arange(TAPS) - TAPS // 2) * steps[:, None, None], length - 1)
    levels = (curves[rows, cells, channels[:, None, None]] * taps[:, None]).sum(axis=2) + _OFF_A_TIE
    return Filters(taps.astype(np.float32), steps, channels, levels.astype(np.float32))._asdict()


def shares_and_peaks(model: Arrays, curves: Floats, weights: Floats, backend: Backend) -> tuple[Floats, Floats]:
    """Returns the shares of the grid on which each curve's responses are above their levels, and their extremes."""
    whole_weights = np.rint(_MOST_WEIGHT * weights / weights.max()).astype(np.float32)
    filters = Filters(*(model[name] for name in Filters._fields))
    pooled = pooled_responses(backend, curves.astype(np.float32), whole_weights, filters)
    features = pooled.reshape(-1, len(curves)).T.astype(np.float64, order="C")
    return features[:, : LEVELS * _FILTERS] / whole_weights.sum(), features[:, LEVELS * _FILTERS :]
