"""Chooses, for an item with gaps, a like item whose values can stand in for those that it lacks."""

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask

_MOST_DONORS = 128
_DONOR_SHARE = 0.8
_FARTHEST = 1e3  # in scales; beyond this, rounding would choose the donor
_TIE_BREAK = 1e-7


def central_rows(offsets: Floats) -> Integers:
    """Returns the numbers of the rows that may be donors. The farthest from 0 may not, as they may be outliers."""
    reach = np.nan_to_num(np.abs(offsets)).max(axis=1).astype(np.float32)
    rows = np.flatnonzero(reach <= np.quantile(reach, _DONOR_SHARE, method="higher"))
    return rows[:: -(-len(rows) // _MOST_DONORS)]


def nearest_donors(items: Floats, donors: Floats, donor_gaps: Mask) -> Integers:
    """Returns the donor that is nearest to each item where the item has values.

    Donors that lacked most of what the item lacks come last, and so the item is not its own donor.
    """
    gaps, donors = np.isnan(items), donors.clip(-_FARTHEST, _FARTHEST)
    known = np.where(gaps, 0, items).clip(-_FARTHEST, _FARTHEST)
    squares = (known**2).sum(axis=1, keepdims=True) - 2 * known @ donors.T + ~gaps @ (donors**2).T
    squares = (squares + 1) * (1 + _TIE_BREAK * np.arange(len(donors)))
    lacks_too = gaps.astype(np.float32) @ donor_gaps.T > gaps.sum(axis=1, keepdims=True) / 2
    return np.asarray((squares + lacks_too * squares.max(axis=1, keepdims=True)).argmin(axis=1))
