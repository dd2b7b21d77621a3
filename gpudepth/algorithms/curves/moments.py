"""Weighted means and variances over the grid."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.sources import real_constant

MOST_OUTLYINGNESS = real_constant("kMostOutlyingness")


@dataclass(frozen=True)
class Moments:
    """Of the columns of a table that has a row for each grid point."""

    table: Floats
    """(4, columns): how many values there are, their weight, their mean, and the sum of their squared deviations."""

    @classmethod
    def empty(cls, columns: int) -> "Moments":
        return cls(np.zeros((4, columns)))

    @classmethod
    def merged(cls, tables: Floats) -> "Moments":
        """From (parts, 4, columns), as Chan, Golub and LeVeque (1979) do."""
        seen, weights, means, squares = tables.swapaxes(0, 1)
        total = weights.sum(axis=0)
        mean = (weights / np.where(total > 0, total, 1) * means).sum(axis=0)
        return cls(np.array([seen.sum(axis=0), total, mean, (squares + weights * (means - mean) ** 2).sum(axis=0)]))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments.merged(np.array([self.table, other.table]))

    @property
    def mean(self) -> Floats:
        return np.asarray(self.table[2])

    @property
    def variance(self) -> Floats:
        return np.asarray(self.table[3] / np.where(self.table[1] > 0, self.table[1], 1))
