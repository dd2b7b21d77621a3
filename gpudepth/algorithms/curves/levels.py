"""The entries of profiles: a curve's distinct pointwise depths, each with the weight of the points that have it.

A level is a pointwise depth as a whole number. Weights are whole numbers too, which float64 adds exactly.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.curves import CurveSample


def level_gain(sample: CurveSample) -> int:
    """Returns what a depth's numerator is multiplied by to give its level. With gaps, there are more shares to part."""
    return len(sample.data) if sample.omit else 1


def level_count(sample: CurveSample) -> int:
    """Returns how many levels mid-ranks need."""
    return 2 * len(sample.data) * level_gain(sample) + 1


def weight_gain(sample: CurveSample) -> float:
    """Returns what a grid point's weight is multiplied by, before it is rounded up."""
    return float(2.0 ** (51 - math.frexp(sample.total_weight)[1]))


@dataclass(frozen=True)
class WantedEntries:
    """The next `count` entries of some queries' profiles."""

    queries: Integers
    floors: Floats
    """For each of those queries, the level above which its entries start."""
    count: int


@dataclass(frozen=True)
class Entries:
    """As many entries of each of some queries' profiles."""

    levels: Floats
    """(queries, count), rising. They are infinite past the end of a profile."""
    weights: Floats
    """(queries, count)."""
    observed: Floats
    """(queries,): the weight of all the grid points at which each has a value."""

    @classmethod
    def empty(cls, wanted: WantedEntries) -> "Entries":
        shape = (len(wanted.queries), wanted.count)
        return cls(np.full(shape, np.inf), np.zeros(shape), np.zeros(shape[0]))

    def merged(self, other: "Entries") -> "Entries":
        """Returns as many of the lowest entries of both as these are. The other's may come in any order, and repeat."""
        levels, weights = np.hstack([self.levels, other.levels]), np.hstack([self.weights, other.weights])
        order = levels.argsort(axis=1)
        shape = self.levels.shape
        levels, weights = np.take_along_axis(levels, order, axis=1), np.take_along_axis(weights, order, axis=1)
        places = np.zeros(levels.shape, np.int64)
        np.cumsum(levels[:, 1:] != levels[:, :-1], axis=1, out=places[:, 1:])
        is_kept = (places < shape[1]) & (levels < np.inf)
        cells = (places + shape[1] * np.arange(shape[0])[:, None])[is_kept]
        lowest = np.full(shape, np.inf)
        sums = np.bincount(cells, weights[is_kept], self.levels.size)
        lowest.ravel()[cells] = levels[is_kept]
        return Entries(lowest, sums.reshape(shape).astype(np.float64), self.observed + other.observed)

    def including(self, wanted: WantedEntries, levels: Floats, weights: Floats) -> "Entries":
        """Returns the entries with some more (queries, k) levels. NaN stands for none, and so does a weight of 0."""
        weights = np.where(np.isnan(levels), 0.0, weights)
        levels = np.where((levels > wanted.floors[:, None]) & (weights > 0), levels, np.inf)
        return self.merged(Entries(levels, weights, weights.sum(axis=1)))

    def including_values(self, wanted: WantedEntries, sample: CurveSample, span: slice, values: Floats) -> "Entries":
        """Returns the entries with the wanted queries' (g, queries) numerators on a run of the grid."""
        weights = np.ceil(sample.weights[span] * weight_gain(sample))
        return self.including(wanted, np.rint(values.T * level_gain(sample)), weights)
