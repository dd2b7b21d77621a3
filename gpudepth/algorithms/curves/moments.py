"""Weighted means and variances over the grid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Floats, Mask
from gpudepth.backends.sources import real_constant

MOST_OUTLYINGNESS = real_constant("kMostOutlyingness")


@dataclass(frozen=True)
class Moments:
    """The moments of the columns of a table that has a row for each grid point."""

    table: Array
    """(6, columns): how many values there are, their weight, their mean, the sum of their squared deviations, and the
    least and the greatest of them. It is on the device while it is being added to."""

    @classmethod
    def empty(cls, columns: int) -> "Moments":
        return cls(cls.cleared(np.empty((6, columns))))

    @staticmethod
    def cleared(tables: Array) -> Array:
        """Returns (..., 6, columns) tables, on any device, once they hold the moments of no value."""
        tables.fill(0)
        tables[..., 4, :], tables[..., 5, :] = np.inf, -np.inf
        return tables

    @classmethod
    def of_parts(cls, parts: Sequence[Floats]) -> Floats:
        """Returns the (tables, 6, columns) moments of the whole, given those of each part."""
        if len(parts) == 1:
            return parts[0]
        return np.array([cls.merged(np.array(tables)).table for tables in zip(*parts, strict=True)])

    @classmethod
    def merged(cls, tables: Floats) -> "Moments":
        """Returns the moments of the whole from (parts, 6, columns) tables, as Chan, Golub and LeVeque (1979) do."""
        seen, weights, means, squares, least, most = tables.swapaxes(0, 1)
        total = weights.sum(axis=0)
        mean = (weights / np.where(total > 0, total, 1) * means).sum(axis=0)
        spread = (squares + weights * (means - mean) ** 2).sum(axis=0)
        return cls(np.array([seen.sum(axis=0), total, mean, spread, least.min(axis=0), most.max(axis=0)]))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments.merged(np.array([self.table, other.table]))

    @property
    def weight(self) -> Floats:
        return np.asarray(self.table[1])

    @property
    def mean(self) -> Floats:
        return np.asarray(self.table[2])

    @property
    def variance(self) -> Floats:
        return np.asarray(self.table[3] / np.where(self.table[1] > 0, self.table[1], 1))

    @property
    def is_observed(self) -> Mask:
        return np.asarray(self.table[0] > 0)

    def reach_from(self, centres: Floats | float) -> Floats:
        """Returns how far the farthest value lies from each column's centre, or 0 if no value has weight."""
        return np.asarray(np.maximum(self.table[5] - centres, centres - self.table[4]).clip(0))
