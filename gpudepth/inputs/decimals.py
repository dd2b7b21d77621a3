"""Reads floats as the decimals that were typed, as kernels/prepare/decimals.cuh does, but at any magnitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant

if TYPE_CHECKING:
    from gpudepth.inputs.table import Table

MOST_PLACES = constant("kMostPlaces")
NEEDS_HOST = constant("kNeedsHost")
NOT_DECIMAL = constant("kNotDecimal")
SINGLE_DIGITS = constant("kSingleDigits")
POWERS_OF_TEN = np.array([float(10**power) for power in range(MOST_PLACES + 1)])


def as_decimals(values: Floats, digits: int) -> tuple[Floats, Integers]:
    """Each finite value as mantissa / 10^places with its fewest places, or with places NOT_DECIMAL or NEEDS_HOST."""
    if digits == 0:
        return values, np.full(values.shape, NOT_DECIMAL)
    is_huge = np.abs(values) >= POWERS_OF_TEN[digits]
    usual = np.where(is_huge, 0.0, values)
    places = digits - 1 - (((np.frexp(usual)[1].astype(np.int64) - 1) * 78913) >> 18)
    is_tiny = places > MOST_PLACES
    places = np.minimum(places, MOST_PLACES)
    places -= ~is_tiny & (np.abs(usual) * POWERS_OF_TEN[places] >= POWERS_OF_TEN[digits])
    mantissas = np.rint(usual * POWERS_OF_TEN[places])
    back = mantissas / POWERS_OF_TEN[places]
    is_short = (back.astype(np.float32) if digits == SINGLE_DIGITS else back) == values

    whole = mantissas.astype(np.int64)
    for step in (16, 8, 4, 2, 1) if is_short.any() else ():
        strip = (places >= step) & (whole % 10**step == 0)
        whole = np.where(strip, whole // 10**step, whole)
        places -= step * strip
    failure = np.where(is_huge | is_tiny, NEEDS_HOST, NOT_DECIMAL)
    return np.where(is_short, whole, values), np.where(is_short, places, failure)


def printed_decimal(value: float, digits: int) -> Decimal | None:
    """The shortest decimal that rounds to `value`, if it has at most `digits` digits."""
    printed = Decimal(str(np.float32(value)) if digits == SINGLE_DIGITS else repr(float(value)))
    significant = "".join(map(str, printed.as_tuple().digits)).rstrip("0")
    return printed if digits and len(significant) <= digits else None


def exact_value(value: float, digits: int) -> Fraction:
    return Fraction(printed_decimal(value, digits) or value)


def decimal_values(table: Table) -> tuple[Floats, Floats]:
    """What each value of a table means, as the nearest float64 and the rest."""
    values = table.host_floats()
    nearest = values.copy()
    rest = np.zeros_like(values) if table.residuals is None else table.residuals.copy()
    for digits in set(table.digits.tolist()) - {0}:
        columns = table.digits == digits
        nearest[:, columns], rest[:, columns] = _values_of_decimals(values[:, columns], digits)
    return nearest, rest


def in_one_type(parts: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Returns arrays that can be joined. Beside doubles, a float32 that is a typed decimal becomes that decimal."""
    types = {part.dtype for part in parts}
    if not {np.dtype(np.float32), np.dtype(np.float64)} <= types:
        return list(parts)
    return [_widened(part) if part.dtype == np.float32 else part for part in parts]


def _widened(singles: NDArray[Any]) -> Floats:
    doubles: Floats = singles.astype(np.float64)
    values = np.asarray(doubles)  # it shares their memory, and has no mask
    is_finite = np.isfinite(values)
    values[is_finite] = _values_of_decimals(values[is_finite], SINGLE_DIGITS)[0]
    return doubles


def _values_of_decimals(values: Floats, digits: int) -> tuple[Floats, Floats]:
    mantissas, places = as_decimals(values, digits)
    is_short = places <= MOST_PLACES
    power = POWERS_OF_TEN[places * is_short]
    mantissas = np.where(is_short, mantissas, 0.0)
    nearest = mantissas / power
    high, low = exact_product(nearest, power)
    nearest, rest = np.where(is_short, nearest, values), ((mantissas - high) - low) / power

    if (needs_host := places == NEEDS_HOST).any():
        distinct, inverse = np.unique(values[needs_host], return_inverse=True)
        pairs = np.array([as_pair(exact_value(value, digits)) for value in distinct.tolist()])
        nearest[needs_host], rest[needs_host] = pairs[inverse].T
    return nearest, rest


def as_pair(value: Fraction) -> tuple[float, float]:
    high = float(value)
    return high, float(value - Fraction(high))


def exact_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a * b as a rounded product and its error (Dekker)."""

    def halves(value: Floats) -> tuple[Floats, Floats]:
        spread = value * 134217729.0
        high = spread - (spread - value)
        return high, value - high

    (a_high, a_low), (b_high, b_low) = halves(a), halves(b)
    return a * b, ((a_high * b_high - a * b) + a_high * b_low + a_low * b_high) + a_low * b_low


def exact_column(table: Table, column: int) -> tuple[list[Fraction], Integers]:
    """The distinct numbers that a column means, and which of them each row has."""
    values = table.host_floats()[:, column]
    rests = 0.0 if table.residuals is None else table.residuals[:, column]
    distinct, inverse = np.unique(values + 1j * rests, return_inverse=True)
    digits = int(table.digits[column])
    return [exact_value(pair.real, digits) + Fraction(pair.imag) for pair in distinct.tolist()], inverse


def whole_columns(tables: list[Table], column: int) -> list[NDArray[Any]]:
    """One column of each table, scaled by a common factor to Python integers."""
    exact = [exact_column(table, column) for table in tables]
    factor = math.lcm(*{value.denominator for values, _ in exact for value in values})
    return [
        np.array([value.numerator * (factor // value.denominator) for value in values], dtype=object)[inverse]
        for values, inverse in exact
    ]
