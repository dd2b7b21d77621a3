"""Observation weights, as whole numbers whose sums do not depend on the order of adding."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats


def checked_weights(weights: object, n: int) -> Floats:
    """Returns a copy of n weights, and refuses any that cannot be used."""
    values = finite_floats("weights", weights)
    if values.shape != (n,):
        raise InputError(f"weights must have one value for each of the {n} rows, not shape {values.shape}")
    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise InputError(f"weights has the negative value {values[row]} at row {row}")
    if not values.any():
        raise InputError("weights are all zero")
    return values


def joined_weights(own: Floats | None, n: int, added: object, m: int) -> Floats:
    """Returns the weights of n items and of m more. An item that was given none weighs 1."""
    first = np.ones(n) if own is None else own
    second = np.ones(m) if added is None or m == 0 else checked_weights(added, m)
    return np.append(first, second)


def whole_weights(weights: object, n: int, bits: int) -> Integers | None:
    """Returns the weights, scaled by a power of two to add up to nearly 2^bits, and rounded.

    Whole numbers that fit keep their ratios exactly. A weight above zero stays above zero.
    """
    if weights is None:
        return None
    values = checked_weights(weights, n)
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
