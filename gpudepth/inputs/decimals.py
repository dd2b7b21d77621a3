"""Reads floats as the decimals that were typed, as kernels/prepare/decimals.cuh does, but at any magnitude."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.sources import constant

if TYPE_CHECKING:
    from gpudepth.inputs.table import Table

MOST_PLACES = constant("kMostPlaces")
NEEDS_HOST = constant("kNeedsHost")
NOT_DECIMAL = constant("kNotDecimal")
SINGLE_DIGITS = constant("kSingleDigits")
_VALUES_FOR_A_GUESS = 64
_CELLS_IN_CACHE = 2**15
POWERS_OF_TEN = np.array([float(10**power) for power in range(MOST_PLACES + 1)])


def as_decimals(values: Floats, digits: int) -> tuple[Floats, Integers]:
    """Returns each finite value's mantissa and fewest places. The places may be NOT_DECIMAL or NEEDS_HOST instead."""
    if digits == 0:
        return values, np.full(values.shape, NOT_DECIMAL)
    is_huge = np.abs(values) >= POWERS_OF_TEN[digits]
    usual = np.where(is_huge, 0.0, values)
    places = digits - 1 - (((np.frexp(usual)[1].astype(np.int64) - 1) * 78913) >> 18)  # 78913 / 2^18 is log10(2)
    is_tiny = places > MOST_PLACES
    places = np.minimum(places, MOST_PLACES)
    places -= ~is_tiny & (np.abs(usual) * POWERS_OF_TEN[places] >= POWERS_OF_TEN[digits])
    mantissas = np.rint(usual * POWERS_OF_TEN[places])
    is_short = _rounds_to(mantissas / POWERS_OF_TEN[places], values, digits)

    whole = mantissas.astype(np.int64)
    for step in (16, 8, 4, 2, 1) if is_short.any() else ():
        strip = (places >= step) & (whole % 10**step == 0)
        whole = np.where(strip, whole // 10**step, whole)
        places -= step * strip
    failure = np.where(is_huge | is_tiny, NEEDS_HOST, NOT_DECIMAL)
    return np.where(is_short, whole, values), np.where(is_short, places, failure)


def printed_decimal(value: float, digits: int) -> Decimal | None:
    """Returns the shortest decimal that rounds to `value`, if it has at most `digits` digits."""
    printed = Decimal(str(np.float32(value)) if digits == SINGLE_DIGITS else repr(float(value)))
    significant = "".join(map(str, printed.as_tuple().digits)).rstrip("0")
    return printed if digits and len(significant) <= digits else None


def exact_value(value: float, digits: int) -> Fraction:
    return Fraction(printed_decimal(value, digits) or value)


def nearest_floats(table: Table) -> Floats:
    """Returns the float64 that is nearest to what each value of a table means. It may be the table's own array.

    A float64 is that already, so only the typed decimals of narrower types take any work.
    """
    values, are_single = table.host_floats(), table.digits == SINGLE_DIGITS
    if not are_single.any():
        return values
    nearest = values.copy()
    for span in table.spans(_CELLS_IN_CACHE):
        nearest[span, are_single] = _values_of_decimals(values[span, are_single], SINGLE_DIGITS)[0]
    return nearest


def decimal_values(table: Table) -> tuple[Floats, Floats]:
    """Returns what each value of a table means, as the nearest float64 and the rest."""
    values = table.host_floats()
    nearest = values.copy()
    rest = np.zeros(values.shape) if table.residuals is None else table.residuals.copy()
    for digits in set(table.digits.tolist()) - {0}:
        are_chosen = table.digits == digits
        columns = slice(None) if are_chosen.all() else are_chosen
        for span in table.spans(_CELLS_IN_CACHE):
            nearest[span, columns], rest[span, columns] = _values_of_decimals(values[span, columns], digits)
    return nearest, rest


def in_one_type(parts: Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    """Returns arrays that can be joined. Beside doubles, a float32 that is a typed decimal becomes that decimal."""
    types = {part.dtype for part in parts}
    if not {np.dtype(np.float32), np.dtype(np.float64)} <= types:
        return list(parts)
    return [_widened(part) if part.dtype == np.float32 else part for part in parts]


def _widened(singles: NDArray[Any]) -> Floats:
    """Returns the doubles that are nearest to what the singles mean, under the same mask."""
    doubles: Floats = singles.astype(np.float64)
    values = np.asarray(doubles)  # it shares their memory, and has no mask
    is_finite = np.isfinite(values)
    values[is_finite] = _values_of_decimals(values[is_finite], SINGLE_DIGITS)[0]
    return doubles


def _values_of_decimals(values: Floats, digits: int) -> tuple[Floats, Floats]:
    """Returns the nearest float64 and the rest. It first tries the places of the first few values on all."""
    _, is_short_by_places = _mantissas(values.flat[:_VALUES_FOR_A_GUESS], POWERS_OF_TEN[:, None], digits)
    fewest_places = is_short_by_places.argmax(axis=0)  # 0 for a value that is no short decimal
    power = POWERS_OF_TEN[fewest_places.max(initial=0)]
    mantissas, is_short = _mantissas(values, power, digits)
    nearest, rest = _quotient(mantissas, power)
    is_other = ~is_short
    if is_other.any():
        nearest[is_other], rest[is_other] = _values_one_by_one(values[is_other], digits)
    return nearest, rest


def _mantissas(values: Floats, power: Floats, digits: int) -> tuple[Floats, Mask]:
    """Returns the values times a power of ten, rounded; and whether each is that decimal, in at most `digits`."""
    limit = POWERS_OF_TEN[digits]
    mantissas = np.rint(np.minimum(np.maximum(values, -limit), limit) * power) + 0.0
    return mantissas, _rounds_to(mantissas / power, values, digits) & (np.abs(mantissas) < limit)


def _rounds_to(decimals: Floats, values: Floats, digits: int) -> Mask:
    is_same: Mask = (decimals.astype(np.float32) if digits == SINGLE_DIGITS else decimals) == values
    return is_same


def _values_one_by_one(values: Floats, digits: int) -> tuple[Floats, Floats]:
    """Returns the nearest float64 and the rest, from each value's own number of places."""
    mantissas, places = as_decimals(values, digits)
    is_short = places <= MOST_PLACES
    nearest, rest = _quotient(np.where(is_short, mantissas, 0.0), POWERS_OF_TEN[np.where(is_short, places, 0)])
    nearest = np.where(is_short, nearest, values)

    if (needs_host := places == NEEDS_HOST).any():
        distinct, inverse = np.unique(values[needs_host], return_inverse=True)
        pairs = np.array([as_pair(exact_value(value, digits)) for value in distinct.tolist()])
        nearest[needs_host], rest[needs_host] = pairs[inverse].T
    return nearest, rest


def _quotient(mantissas: Floats, power: Floats) -> tuple[Floats, Floats]:
    """Returns the rounded quotient and the rest. The remainder is exact, so further zeros in both change neither."""
    nearest = mantissas / power
    high, low = exact_product(nearest, power)
    return nearest, ((mantissas - high) - low) / power


def as_pair(value: Fraction) -> tuple[float, float]:
    high = float(value)
    return high, float(value - Fraction(high))


def exact_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """Returns a * b as a rounded product and its error (Dekker)."""

    def halves(value: Floats) -> tuple[Floats, Floats]:
        spread = value * 134217729.0
        high = spread - (spread - value)
        return high, value - high

    (a_high, a_low), (b_high, b_low) = halves(a), halves(b)
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


def exact_column(table: Table, column: int) -> tuple[list[Fraction], Integers]:
    """Returns the distinct numbers that a column means, and which of them each row has."""
    values = table.host_floats()[:, column]
    rests = 0.0 if table.residuals is None else table.residuals[:, column]
    distinct, inverse = np.unique(values + 1j * rests, return_inverse=True)
    digits = int(table.digits[column])
    return [exact_value(pair.real, digits) + Fraction(pair.imag) for pair in distinct.tolist()], inverse


def whole_columns(tables: list[Table], column: int) -> list[NDArray[Any]]:
    """Returns one column of each table, scaled by a common factor to Python integers."""
    exact = [exact_column(table, column) for table in tables]
    factor = math.lcm(*{value.denominator for values, _ in exact for value in values})
    return [
        np.array([value.numerator * (factor // value.denominator) for value in values], dtype=object)[inverse]
        for values, inverse in exact
    ]
