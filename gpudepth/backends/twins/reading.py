"""Twins of kernels/reading.cu. They also serve the other back ends, for tables with unusual numbers."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.decimals import (
    LONG,
    MOST_PLACES,
    POWERS_OF_TEN,
    UNUSUAL,
    as_decimals,
    as_pair,
    exact_column,
    exact_product,
    meanings,
    printed_decimal,
)
from gpudepth.inputs.sample import Numbers, Survey
from gpudepth.inputs.table import Table

_TILE_CELLS = 2**18
_MOST_QUERY_PLACES = 40
_EXACT, _ROUNDED, _LOST = 0.0, 1.0, 2.0  # as in kernels/plane_point.cuh


def survey(table: Table, are_queries: bool) -> Survey:
    first_bad = np.full(table.width, len(table))
    places = np.where(table.digits > 0, 0, -1)
    largest = np.zeros(table.width)
    unusual = np.zeros(table.width, bool)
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
            unusual[columns] |= odd
    return Survey(first_bad, places, largest, bool((unusual & (places >= 0)).any()))


def _most_places(values: Floats, digits: int, are_queries: bool) -> tuple[Integers, NDArray[np.bool_]]:
    """Of each column, or -1 if it is binary; and whether it has an unusual number."""
    _, places = as_decimals(values, digits)
    most = places.max(axis=0, initial=0, where=places < UNUSUAL)
    most[(places == LONG).any(axis=0) & (not are_queries)] = -1
    odd = np.asarray((places == UNUSUAL).any(axis=0))
    for column in np.flatnonzero(odd & (most >= 0)):
        for value in np.unique(values[places[:, column] == UNUSUAL, column]):
            if (printed := printed_decimal(value, digits)) is not None:
                own = -int(printed.as_tuple().exponent)
                # Scaling everything for the sake of one minute query would leave the data inexact.
                most[column] = max(most[column], 0 if are_queries and own > _MOST_QUERY_PLACES else own)
            elif not are_queries:
                most[column] = -1
                break
    return most, odd


def line_ranks(numbers: Numbers) -> tuple[Floats, Floats]:
    """Columns for the data and the queries that are in the order of the numbers meant."""
    pairs = [nearest + 1j * rest for nearest, rest in map(meanings, (numbers.data, numbers.queries))]
    ranks = np.unique(np.concatenate(pairs).ravel(), return_inverse=True)[1].astype(np.float64)[:, None]
    return ranks[: len(numbers.data)], ranks[len(numbers.data) :]


def exact_points(table: Table, d: int, places: Integers, exponents: Integers) -> Floats:
    """meaning * 10^places * 2^exponents. Each d columns become d pairs and a state, as in kernels/plane_point.cuh."""
    points = np.zeros((len(table), table.width // d, 2 * d + 1))
    values = table.host_floats()
    for column, (most, exponent) in enumerate(zip(places.tolist(), exponents.tolist(), strict=True)):
        mantissas, own = as_decimals(values[:, column], int(table.digits[column]))
        shifts, scaled = np.where(own == LONG, most, most - own), np.ldexp(mantissas, exponent)
        rests = np.zeros(len(table)) if table.residuals is None else np.ldexp(table.residuals[:, column], exponent)
        high, low = exact_product(scaled, POWERS_OF_TEN[np.clip(shifts, 0, MOST_PLACES)])
        parts = np.column_stack([high, low + rests, np.full(len(table), _EXACT)])
        is_minute = (mantissas != 0) & (np.abs(scaled) < 2.0**-800)
        is_odd = (own == UNUSUAL) | (shifts < 0) | (shifts > MOST_PLACES) | is_minute | (rests != 0) & (shifts > 0)
        if is_odd.any():
            exact, inverse = exact_column(table.rows(np.flatnonzero(is_odd)), column)
            factor = 10**most * Fraction(2) ** exponent
            parts[is_odd] = np.array([_coordinate(value * factor) for value in exact])[inverse]
        own_points, k = points[:, column // d], column % d
        own_points[:, 2 * k : 2 * k + 2], own_points[:, -1] = parts[:, :2], np.maximum(own_points[:, -1], parts[:, 2])
    return points.reshape(len(table), points.shape[1] * points.shape[2])


def _coordinate(value: Fraction) -> tuple[float, float, float]:
    high, low = as_pair(value)
    if value and abs(high) < 2.0**-900:
        return high, low, _LOST
    return high, low, _EXACT if Fraction(high) + Fraction(low) == value else _ROUNDED
