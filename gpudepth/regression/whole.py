"""Columns as whole numbers, for exact signs, with floats beside them that settle most signs first."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.decimals import as_decimals, exact_column
from gpudepth.inputs.table import Table
from gpudepth.regions.lattice import divide

_MOST_BITS = 61


@dataclass(frozen=True)
class Column:
    """A column in which each value is its whole number times `unit`."""

    stored: NDArray[Any]
    """The whole numbers, as int64 or as Python's; or binary floats, which are made whole when they are asked for."""
    unit: Fraction

    @classmethod
    def of(cls, table: Table, column: int) -> "Column":
        values, digits = table.host_floats()[:, column], int(table.digits[column])
        if not table.needs_host and not digits:
            return cls(values, Fraction(2) ** (int(np.frexp(values[values != 0])[1].min(initial=53)) - 53))
        if not table.needs_host:
            mantissas, places = as_decimals(values, digits)
            most = int(places.max())
            if most <= 18 and (np.abs(mantissas) * 10.0 ** (most - places)).max() < 2.0**_MOST_BITS:
                return cls(mantissas.astype(np.int64) * 10 ** (most - places), Fraction(1, 10**most))
        distinct, which = exact_column(table, column)
        factor = math.lcm(*{value.denominator for value in distinct})
        return cls(np.array([int(value * factor) for value in distinct], object)[which], Fraction(1, factor))

    def whole(self, rows: Any) -> NDArray[Any]:
        """Returns the whole numbers of those rows, as Python's integers."""
        values = self.stored[rows]
        if values.dtype != np.float64:
            return np.asarray(values.astype(object))
        mantissas, exponents = np.frexp(values)
        shifts = np.maximum(0, exponents - 53 + self.unit.denominator.bit_length() - self.unit.numerator.bit_length())
        return np.asarray(np.ldexp(mantissas, 53).astype(np.int64).astype(object) << shifts.astype(object))


@dataclass(frozen=True)
class Axis:
    """A column less its middle value. Its floats are its whole numbers over 2^shift, to a rounding, and about 1."""

    column: Column
    origin: int
    shift: int
    floats: Floats
    ranks: Integers
    """The values' ranks, which are equal for equal values."""

    @classmethod
    def of(cls, column: Column) -> "Axis":
        distinct, ranks = np.unique(column.stored, return_inverse=True)
        middle, quartiles = len(distinct) // 2, [len(distinct) // 4, len(distinct) * 3 // 4, 0, -1]
        low, high, least, most, origin = Column(distinct, column.unit).whole([*quartiles, middle])
        shift = max((high - low).bit_length(), (most - least).bit_length() - 900)
        axis = cls(column, origin, shift, np.empty(0), ranks)
        return cls(column, origin, shift, axis.differences(slice(None), int((ranks == middle).argmax())), ranks)

    def differences(self, first: Any, second: Any) -> Floats:
        """Returns the differences of the floats at those rows, rounded once."""
        stored = self.column.stored
        if stored.dtype == object:
            return np.asarray((stored[first] - stored[second]) / (1 << self.shift), np.float64)
        if stored.dtype != np.float64:
            return _times_power_of_two(stored[first] - stored[second], -self.shift)
        power = self.column.unit.denominator.bit_length() - self.column.unit.numerator.bit_length() - self.shift
        return _times_power_of_two(stored[first], power) - _times_power_of_two(stored[second], power)

    def whole(self, rows: Any) -> NDArray[Any]:
        return np.asarray(self.column.whole(rows) - self.origin)

    def value(self, whole: Fraction) -> Fraction:
        return (whole + self.origin) * self.column.unit


def signs_of(values: NDArray[Any]) -> Integers:
    return np.asarray((values > 0).astype(np.int64) - (values < 0))


def _times_power_of_two(values: NDArray[np.int64 | np.float64], power: int) -> Floats:
    """Returns what `ldexp` does. A product rounds alike, and without AVX-512 it is several times as fast."""
    return np.asarray(values * 2.0**power if abs(power) < 1022 else np.ldexp(values, power))


def to_float(value: Fraction) -> float:
    """Returns the nearest float, which is infinite if the value is too large."""
    return divide(value.numerator, value.denominator)
