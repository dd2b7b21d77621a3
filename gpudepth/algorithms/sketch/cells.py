"""The cells into which a long grid is cut, and the table of what curves add up to in them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Box, size

MOST_DEPARTURE = 1e290
LEAST_SHARE_OF_PAIRS = 0.65
"""The mean of fewer steps than this share of what a curve has elsewhere is too erratic."""
TOTALS = enumeration("CellTotal")
"""A table of totals is (m + 1, *cells, len(TOTALS), d). Its last row is the pointwise median, as a departure."""
DEPARTURE, HIGHEST, LOWEST, STEPS, OBSERVED, PAIRS, MOVES = range(len(TOTALS))
_, GAP, INFINITY = range(len(enumeration("Fault")))
"""The worst that a curve has among its values that have weight, unless they are all finite."""


@dataclass(frozen=True)
class CellGrid:
    domain: tuple[int, ...]
    sides: tuple[int, ...]
    """The sides of a cell, in grid points."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(-(-length // side) for length, side in zip(self.domain, self.sides, strict=True))

    @property
    def are_points(self) -> bool:
        return max(self.sides) == 1

    @property
    def margins(self) -> tuple[int, ...]:
        """How far a step goes along each axis. Steps go along the longest."""
        longest = max(reversed(range(len(self.domain))), key=self.domain.__getitem__)
        return tuple(int(axis == longest) for axis in range(len(self.domain)))

    def touched(self, box: Box) -> Box:
        """Returns the cells that hold a box of grid points."""
        return tuple(slice(s.start // side, -(-s.stop // side)) for s, side in zip(box, self.sides, strict=True))

    def starts(self, box: Box, axis: int) -> Integers:
        """Returns the places in a box, along one axis, at which its cells start."""
        return np.arange(-(box[axis].start % self.sides[axis]), size(box[axis]), self.sides[axis]).clip(0)

    def reduced(self, how: np.ufunc, values: NDArray[Any], box: Box) -> Floats:
        """Returns the sums or the extremes in each cell of (rows, *box, ...) values."""
        for axis in reversed(range(len(box))):
            values = how.reduceat(values, self.starts(box, axis), axis=1 + axis)
        return values


@dataclass(frozen=True)
class Placement:
    """Where a part of the grid lies among the cells."""

    cells: CellGrid
    corner: tuple[int, ...]
    own_shape: tuple[int, ...]
    """The shape of the part without its margin."""

    @property
    def touched(self) -> Box:
        return self.cells.touched(self.in_grid(tuple(slice(0, length) for length in self.own_shape)))

    def in_grid(self, box: Box) -> Box:
        """Returns where a box of the part lies in the whole grid."""
        return _moved(box, self.corner)

    def in_totals(self, box: Box) -> Box:
        """Returns which of the cells that the part touches hold a box of it."""
        return _moved(self.cells.touched(self.in_grid(box)), tuple(-span.start for span in self.touched))


@dataclass(frozen=True)
class Pool:
    """The curves that make the pointwise medians."""

    rows: Integers
    """Their numbers among the data."""
    has_query: Mask
    """Whether each query is one of them."""


def _moved(box: Box, offsets: tuple[int, ...]) -> Box:
    return tuple(slice(span.start + offset, span.stop + offset) for span, offset in zip(box, offsets, strict=True))


def clear(totals: Floats) -> None:
    """Makes a table of totals that of no grid point."""
    totals.fill(0)
    totals[..., HIGHEST, :], totals[..., LOWEST, :] = -np.inf, np.inf


def add(totals: Floats, more: Floats) -> None:
    """Adds one table of totals to another."""
    for kind in range(len(TOTALS)):
        how = {HIGHEST: np.fmax, LOWEST: np.fmin}.get(kind, np.add)
        how(totals[..., kind, :], more[..., kind, :], out=totals[..., kind, :])


def finish(totals: Floats, median: Floats) -> Floats:
    """Turns some curves' (m, cells, len(TOTALS), d) totals into their tables, in place, and returns their coverage.

    The mean of the values takes the place of DEPARTURE, and the mean size of the steps that of STEPS. A cell of which
    a curve has far less than of its others is a gap.
    """
    observed, pairs, steps = totals[:, :, OBSERVED], totals[:, :, PAIRS], totals[:, :, STEPS]
    with np.errstate(invalid="ignore", divide="ignore"):
        totals[:, :, DEPARTURE] = totals[:, :, DEPARTURE] / observed + median[:, DEPARTURE] / median[:, OBSERVED]
        steps[...] = np.where(totals[:, :, MOVES] > 0, steps, 0) / pairs
        shares = np.nan_to_num(observed / median[:, OBSERVED])
    steps[pairs < LEAST_SHARE_OF_PAIRS * pairs.max(axis=1, keepdims=True)] = np.nan
    is_held = shares > shares.max(axis=1, keepdims=True) / 2
    np.copyto(totals, np.nan, where=~is_held[:, :, None])
    return np.asarray(np.sum(shares, axis=(1, 2), where=is_held) / is_held.sum(axis=(1, 2)).clip(1))
