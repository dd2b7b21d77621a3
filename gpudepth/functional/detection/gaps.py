"""Fills the gaps of curves from donors, which are central curves of the same sample."""

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.location.detection.donors import central_rows, nearest_donors

_LEAST_SPREAD = 0.01
_MOST_CORRELATION = 0.9999


def fit_donors(departures: Floats) -> Arrays:
    """Returns the donors among (n, cells, tables) departures from the pointwise median, and where they had gaps."""
    donors = departures[central_rows(departures.reshape(len(departures), -1))]
    gaps = np.isnan(donors)
    spreads = np.sqrt(np.nansum(donors**2, axis=0) / np.count_nonzero(~gaps, axis=0).clip(1)) + _LEAST_SPREAD
    return {"donors": spreads * _bridged(donors / spreads), "donor_gaps": gaps, "donor_spreads": spreads}


def filled(model: Arrays, departures: Floats) -> Floats:
    """Returns the departures with each gap taken from the nearest donor, and bent to meet the curve at its ends.

    A curve with a gap is then as rough and as far out as a whole one.
    """
    has_gaps = np.isnan(departures).any(axis=(1, 2))
    if not has_gaps.any():
        return departures
    own, departures = departures[has_gaps], departures.copy()
    items, candidates, lacks = (table.reshape(len(table), -1) for table in (own, model["donors"], model["donor_gaps"]))
    donors = model["donors"][nearest_donors(items, candidates, lacks.astype(bool))]
    bends = model["donor_spreads"] * _bridged((own - donors) / model["donor_spreads"])
    departures[has_gaps] = np.where(np.isnan(own), donors + bends, own)
    return departures


def _bridged(values: Floats) -> Floats:
    """Returns the values with each gap at its expectation, were they an autoregression of order 1 round 0.

    Smooth values are joined by a line, and noise falls to 0 at once.
    """
    gaps, length = np.isnan(values), values.shape[1]
    if not gaps.any():
        return values
    earlier, later = values[:, :-1], values[:, 1:]
    products, squares = (np.nansum(table, axis=1) for table in (2 * earlier * later, earlier**2 + later**2))
    correlation = (products / np.where(squares > 0, squares, 1)).clip(0, _MOST_CORRELATION)
    places = np.arange(length)[:, None]
    before = np.maximum.accumulate(np.where(gaps, -1, places), axis=1)[gaps]
    after = np.minimum.accumulate(np.where(gaps, length, places)[:, ::-1], axis=1)[:, ::-1][gaps]
    rows, cells, tables = np.nonzero(gaps)
    known = np.where(gaps, 0, values)
    left = np.where(before >= 0, correlation[rows, tables] ** (cells - before), 0)
    right = np.where(after < length, correlation[rows, tables] ** (after - cells), 0)
    from_left = left * (1 - right**2) * known[rows, before, tables]
    from_right = right * (1 - left**2) * known[rows, after % length, tables]
    known[gaps] = (from_left + from_right) / (1 - (left * right) ** 2)
    return known
