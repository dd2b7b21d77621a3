"""Short random filters, whose responses describe a curve wherever on the grid its features lie."""

import numpy as np

from gpudepth.algorithms.detection.filters import pooled_responses
from gpudepth.algorithms.detection.numpy_form import LEVELS, TAPS, Filters, Singles, mirrored
from gpudepth.arrays import Arrays, Floats
from gpudepth.backends.operation import Backend

_FILTERS = 96
_MOST_WEIGHT = 256
_OFF_A_TIE = 1e-4  # a level is a response, and rounding must not decide which side of it equal responses are on


def fit_filters(curves: Floats, seed: int) -> Arrays:
    """Returns filters for (n, cells, d) standardised curves. Their levels are responses of those, drawn at random.

    A filter's taps sum to 0, and their spacing is drawn so that every scale up to the whole grid is as likely. The
    samples of a stack have the same filters, but for their levels.
    """
    random, n, (length, d) = np.random.default_rng(seed), len(curves), curves.shape[-2:]
    taps = random.normal(size=(_FILTERS, TAPS))
    taps -= taps.mean(axis=1, keepdims=True)
    steps = (max(1, (length - 1) / (TAPS - 1)) ** random.random(_FILTERS)).astype(np.int32)
    channels = np.resize(random.permutation(d), _FILTERS).astype(np.int32)
    rows, middles = ((random.random((_FILTERS, LEVELS, 1)) * count).astype(np.int64) for count in (n, length))
    cells = mirrored(middles + (np.arange(TAPS) - TAPS // 2) * steps[:, None, None], length - 1)
    read = np.moveaxis(curves, 0, -3)[..., rows, cells, channels[:, None, None]]
    levels = (read * taps[:, None]).sum(axis=-1) + _OFF_A_TIE
    return Filters(taps.astype(np.float32), steps, channels, levels.astype(np.float32))._asdict()


def whole_weights(weights: Floats) -> Singles:
    """Returns the weights of the cells as small whole numbers, whose sums are exact."""
    return np.asarray(np.rint(_MOST_WEIGHT * weights / weights.max()), np.float32)


def shares_and_peaks(model: Arrays, curves: Floats, weights: Floats, backend: Backend) -> tuple[Floats, Floats]:
    """Returns the shares of the grid on which each curve's responses are above their levels, and their extremes."""
    weighed = whole_weights(weights)
    m, (cells, d) = len(curves), curves.shape[-2:]
    channels = np.moveaxis(curves.reshape(m, -1, cells, d), 1, 2).reshape(m, cells, -1)  # a stack's, side by side
    samples = channels.shape[2] // d
    filters = Filters(
        np.tile(model["taps"], (samples, 1)),
        np.tile(model["steps"], samples),
        np.add.outer(d * np.arange(samples, dtype=np.int32), model["channels"]).ravel(),
        model["levels"].reshape(-1, LEVELS),
    )
    pooled = pooled_responses(backend, channels.astype(np.float32), weighed, filters)
    by_curve = pooled.reshape(-1, samples, _FILTERS, m).transpose(3, 1, 0, 2).astype(np.float64, order="C")
    features = by_curve.reshape(*curves.shape[:-2], -1)
    return features[..., : LEVELS * _FILTERS] / weighed.sum(), features[..., LEVELS * _FILTERS :]
