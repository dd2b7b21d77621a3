"""The NumPy forms of the kernels in kernels/detection/."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import size, spans
from gpudepth.progress import Report

TAPS = constant("kFilterTaps")
LEVELS = constant("kFilterLevels")
_TILE_CELLS = 2**18

Singles = NDArray[np.float32]


class Filters(NamedTuple):
    taps: Singles
    """(filters, TAPS)."""
    steps: NDArray[np.int32]
    """How many points apart each filter's taps are."""
    channels: NDArray[np.int32]
    levels: Singles
    """(filters, LEVELS)."""


def mean_nearest(rows: Floats, queries: Floats, k: int, skips_self: bool, report: Report) -> Floats:
    means = np.empty(queries.shape[:-1])
    for span in spans(len(queries), max(1, _TILE_CELLS // rows.size)):
        with np.errstate(over="ignore"):
            offsets = queries[span, None] - rows
            distances = np.sqrt(np.sort(np.einsum("...c,...c->...", offsets, offsets), axis=1)[:, : k + 1])
        means[span] = distances[:, :k].mean(axis=1)
        if skips_self:
            means[span] = np.where(distances[:, 0] == 0, distances[:, 1:].mean(axis=1), means[span])
        report(size(span) / len(queries))
    return means


def mirrored(points: Integers, last: int) -> Integers:
    """Returns the numbers of the grid points that a filter reads, when some of those given lie beyond an end."""
    return np.where(points < 0, -points, np.minimum(points, 2 * last - points)).clip(0, last)


def pooled_responses(curves: Singles, weights: Singles, filters: Filters) -> Singles:
    m, points, _ = curves.shape
    features = np.empty((LEVELS + 2, len(filters.taps), m), np.float32)
    for number, (taps, step, channel, levels) in enumerate(zip(*filters, strict=True)):
        padded = curves[:, mirrored(np.arange(-(TAPS // 2) * step, points + TAPS // 2 * step), points - 1), channel]
        response = taps[0] * padded[:, :points]
        for tap in range(1, TAPS):
            response += taps[tap] * padded[:, tap * step : tap * step + points]
        features[:LEVELS, number] = (response > levels[:, None, None]) @ weights
        features[LEVELS:, number] = response.min(axis=1), response.max(axis=1)
    return features
