"""Observation weights, as whole numbers whose sums do not depend on the order of adding."""

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats


def whole_weights(weights: object, n: int, bits: int) -> Integers | None:
    """The weights, scaled by a power of two to add up to nearly 2^bits, and rounded.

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

    @property
    def shares(self) -> Floats:
        return np.asarray(self.table[0] / self.table[0].sum())

    @property
    def one_curve(self) -> float:
        """What 1 / n is without weights."""
        return float(self.table[1].sum() / self.table[0].sum())
