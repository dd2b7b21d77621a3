"""The NumPy forms of kernels/prepare/convert.cu. They serve every back end for numbers that only the host can read."""

from fractions import Fraction

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.sources import real_constant
from gpudepth.inputs.decimals import (
    MOST_PLACES,
    NEEDS_HOST,
    NOT_DECIMAL,
    POWERS_OF_TEN,
    as_decimals,
    as_pair,
    decimal_values,
    exact_column,
    exact_product,
    printed_decimal,
)
from gpudepth.inputs.sample import CheckedSample, ColumnSummary
from gpudepth.inputs.table import Table

_TILE_CELLS = 2**18
_MOST_QUERY_PLACES = 40
_EXACT, _ROUNDED, _LOST = map(real_constant, ("kExact", "kRounded", "kLost"))


def summarize_columns(table: Table, are_queries: bool) -> ColumnSummary:
    first_bad = np.full(table.width, len(table))
    places = np.where(table.digits > 0, 0, -1)
    largest = np.zeros(table.width)
    needs_host = np.zeros(table.width, bool)
    for span in table.spans(_TILE_CELLS):
        values = table.rows(span).host_floats()
        finite = np.isfinite(values)
        first_bad = np.where(finite.all(axis=0), first_bad, np.minimum(first_bad, span.start + finite.argmin(axis=0)))
        values = np.where(finite, values, 0.0)
        largest = np.maximum(largest, np.abs(values).max(axis=0))
        for digits in set(table.digits[places >= 0].tolist()):
            columns = np.flatnonzero((places >= 0) & (table.digits == digits))
            most, odd = _most_places(values[:, columns], digits, are_queries)
            places[columns] = np.where(most >= 0, np.maximum(most, places[columns]), -1)
            needs_host[columns] |= odd
    return ColumnSummary(first_bad, places, largest, bool((needs_host & (places >= 0)).any()))


def _most_places(values: Floats, digits: int, are_queries: bool) -> tuple[Integers, Mask]:
    """Returns each column's most decimal places, or -1 if it is binary; and whether only the host can read it."""
    _, places = as_decimals(values, digits)
    most = places.max(axis=0, initial=0, where=places < NEEDS_HOST)
    most[(places == NOT_DECIMAL).any(axis=0) & (not are_queries)] = -1
    needs_host = np.asarray((places == NEEDS_HOST).any(axis=0))
    for column in np.flatnonzero(needs_host & (most >= 0)):
        for value in np.unique(values[places[:, column] == NEEDS_HOST, column]):
            if (printed := printed_decimal(value, digits)) is not None:
                value_places = -int(printed.as_tuple().exponent)
                # Scaling everything for the sake of one minute query would leave the data inexact.
                if not are_queries or value_places <= _MOST_QUERY_PLACES:
                    most[column] = max(most[column], value_places)
            elif not are_queries:
                most[column] = -1
                break
    return most, needs_host


def line_ranks(checked: CheckedSample) -> tuple[Floats, Floats]:
    """Returns columns for the data and the queries that are in the order of the numbers meant."""
    pairs = [nearest + 1j * rest for nearest, rest in map(decimal_values, (checked.data, checked.queries))]
    ranks = np.unique(np.concatenate(pairs).ravel(), return_inverse=True)[1].astype(np.float64)[:, None]
    return ranks[: len(checked.data)], ranks[len(checked.data) :]


def exact_points(table: Table, d: int, places: Integers, exponents: Integers) -> Floats:
    """Returns the decimal values times 10^places times 2^exponents. Each d columns become d pairs and a state."""
    points = np.zeros((len(table), table.width // d, 2 * d + 1))
    values = table.host_floats()
    for column, (most, exponent) in enumerate(zip(places.tolist(), exponents.tolist(), strict=True)):
        mantissas, value_places = as_decimals(values[:, column], int(table.digits[column]))
        shifts = np.where(value_places == NOT_DECIMAL, most, most - value_places)
        scaled = np.ldexp(mantissas, exponent)
        rests = np.zeros(len(table)) if table.residuals is None else np.ldexp(table.residuals[:, column], exponent)
        high, low = exact_product(scaled, POWERS_OF_TEN[np.clip(shifts, 0, MOST_PLACES)])
        parts = np.column_stack([high, low + rests, np.full(len(table), _EXACT)])
        is_minute = (mantissas != 0) & (np.abs(scaled) < 2.0**-800)
        is_out_of_range = (value_places == NEEDS_HOST) | (shifts < 0) | (shifts > MOST_PLACES)
        needs_fractions = is_out_of_range | is_minute | ((rests != 0) & (shifts > 0))
        if needs_fractions.any():
            exact, inverse = exact_column(table.rows(np.flatnonzero(needs_fractions)), column)
            factor = 10**most * Fraction(2) ** exponent
            parts[needs_fractions] = np.array([_coordinate(value * factor) for value in exact])[inverse]
        sample_points = points[:, column // d]
        k = column % d
        sample_points[:, 2 * k : 2 * k + 2] = parts[:, :2]
        sample_points[:, -1] = np.maximum(sample_points[:, -1], parts[:, 2])
    return points.reshape(len(table), points.shape[1] * points.shape[2])


def _coordinate(value: Fraction) -> tuple[float, float, float]:
    high, low = as_pair(value)
    if value and abs(high) < 2.0**-900:
        return high, low, _LOST
    return high, low, _EXACT if Fraction(high) + Fraction(low) == value else _ROUNDED
