"""Observation weights, as whole numbers whose sums do not depend on the order of adding."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats


def whole_weights(weights: object, n: int, bits: int) -> Integers | None:
    """Returns the weights, scaled by a power of two to add up to nearly 2^bits, and rounded.

    Whole numbers that fit keep their ratios exactly. A weight above zero stays above zero.
    """
    if weights is None:
        return None
    values = finite_floats("weights", weights)
    if values.shape != (n,):
        raise InputError(f"weights must have one value for each of the {n} rows, not shape {values.shape}")
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(f"weights has the negative value {values[row]} at row {row}")
    if not values.any():
        raise InputError("weights are all zero")
    scaled = np.ldexp(values, -math.frexp(values.max())[1])
    scaled = np.rint(np.ldexp(scaled, bits - 1 - math.frexp(math.fsum(scaled))[1]))
    return np.maximum(scaled, values > 0).astype(np.int64)


@dataclass(frozen=True, eq=False)
class MemberWeights:
    """The weights of curves. Whole numbers count copies of a curve, and any others are relative."""

    table: Integers
    """(2, n): each weight; and the weight of the pair that the curve makes with itself, over the sum of the first."""

    @classmethod
    def of(cls, weights: object, n: int) -> "MemberWeights | None":
        if (whole := whole_weights(weights, n, 60)) is None:
            return None
        given = finite_floats("weights", weights)
        are_counts = np.array_equal(given, np.rint(given)) and given.max() < 2**53
        one_copy = 1 / given.sum() if are_counts else whole / whole.sum()
        return cls(np.array([whole, np.rint(whole * one_copy).astype(np.int64)]))

    def of_rows(self, rows: Integers) -> "MemberWeights | None":
        """Returns the weights of some of the curves, as a sample of their own."""
        copies = self.copies
        return MemberWeights.of((self.shares if copies is None else copies)[rows], len(rows))

    @cached_property
    def shares(self) -> Floats:
        return np.asarray(self.table[0] / self.table[0].sum())

    @property
    def one_curve(self) -> float:
        """What 1 / n is without weights."""
        return float(self.table[1].sum() / self.table[0].sum())

    @cached_property
    def copies(self) -> Integers | None:
        """How many copies of each curve the weights stand for, or None if they are relative."""
        counts = self.shares / max(self.one_curve, 2.0**-60)
        return np.rint(counts).astype(np.int64) if np.allclose(counts, np.rint(counts), rtol=1e-9) else None

    def quantiles(self, values: Floats, levels: list[float]) -> Floats:
        """Returns the quantiles of one value for each curve, as NumPy's would be among the copies. NaN is left out."""
        rows = np.flatnonzero(~np.isnan(values) & (self.table[0] > 0))
        rows = rows[np.argsort(values[rows])]
        ends = self.shares[rows].cumsum() / max(self.one_curve, 2.0**-60)
        places = np.round(np.multiply(levels, max(0, ends[-1] - 1)), 6)
        low, high = (values[rows[ends.searchsorted(np.floor(places) + k).clip(0, len(rows) - 1)]] for k in (0.5, 1.5))
        return np.asarray(low + places % 1 * (high - low))
