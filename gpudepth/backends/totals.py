"""Scores at grid points, and their sums over the grid. The sums are whole numbers, so no order of adding shows."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers

# In the order of the enumeration in kernels/curves.cu.
RANK_SCORES = ("halfspace", "modified-band", "fraiman-muniz", "extremal")
_SUM_BITS = 62


def full_score(score: str, n: Any) -> Any:
    """What a score among n curves is divided by to give a depth."""
    if score not in RANK_SCORES:
        return 1.0
    return n * (n - 1.0) if score == "modified-band" else 2.0 * n if score == "fraiman-muniz" else 1.0 * n


@dataclass(frozen=True)
class Scores:
    """Of the queries at a run of grid points, on the host."""

    values: Floats
    """(g, m). NaN where a query is missing, and at a grid point that has no weight or too few curves."""
    is_flat: NDArray[np.bool_] | None = None
    """(g,), for outlyingness: where a scale is 0."""


@dataclass(frozen=True)
class Totals:
    """The twin of total_scores in kernels/curves.cu."""

    table: Integers
    """(3, m): the weighted sum of scores, the weight of the grid points with none, and the least score's bits."""
    full: float
    gain: float
    missed_gain: float

    @classmethod
    def empty(cls, m: int, total_weight: float, full: float) -> "Totals":
        """The gains are powers of two, so that whole scores with equal weights add up exactly."""
        table = np.zeros((3, m), np.int64)
        table[2].view(np.float64).fill(np.inf)
        total = total_weight + 1
        return cls(table, full, *(2.0 ** (_SUM_BITS - math.frexp(total * most)[1]) for most in (full, 1)))

    def add(self, scores: Floats, weights: Floats) -> None:
        terms = np.fmax(0, scores * (weights * self.gain)[:, None]).astype(np.int64)
        least = np.fmin.reduce(scores, axis=0, initial=np.inf)
        self.merge(np.array([terms.sum(axis=0), self._whole(weights) @ np.isnan(scores), least.view(np.int64)]))

    def merge(self, table: Integers) -> None:
        self.table[:2] += table[:2]
        np.minimum(self.table[2], table[2], out=self.table[2])

    def _whole(self, weights: Floats) -> Integers:
        return np.ceil(weights * self.missed_gain).astype(np.int64)

    @property
    def least(self) -> Floats:
        """Infinite for a query that has no score."""
        return np.asarray(self.table[2].view(np.float64) / self.full)

    def mean(self, weights: Floats) -> Floats:
        """Over the grid points at which each query has a score."""
        total = sum(int(self._whole(weights[start : start + 2**20]).sum()) for start in range(0, len(weights), 2**20))
        observed = (total - self.table[1]) * (self.gain / self.missed_gain)
        return np.asarray(np.minimum(1, self.table[0] / (observed * self.full)))
