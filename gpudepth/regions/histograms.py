"""Histograms of a planar sample's projections. Once counted, they give any contour or depth without the data."""

import numpy as np

from gpudepth.algorithms.halfspace.pixel_plan import GRID_BUCKETS, GridPlan, bucket_at, place_of, projection_at
from gpudepth.algorithms.halfspace.pixels import side_counts
from gpudepth.arrays import Floats, Integers
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.extent import Extent, some_rows

_POINTS_A_TILE = 1024
_ROWS_FOR_QUARTILES = 2000
_SPECK = 1 / 30


class Histograms:
    """Gives bounds on the quantiles and the depths that a sort would give.

    Where most of the data fill only a speck of the extent, they get histograms of their own as well.
    """

    def __init__(self, problem: Problem, data: Floats, extent: Extent, directions: Floats) -> None:
        self.directions = directions
        limits = np.reshape(extent, (2, 2))
        lower, upper = np.quantile(data[some_rows(len(data), _ROWS_FOR_QUARTILES)], [0.25, 0.75], axis=0)
        middle = np.column_stack([lower - 3 * (upper - lower), upper + 3 * (upper - lower)])
        is_speck = (upper > lower) & (np.diff(middle).ravel() < _SPECK * np.diff(limits).ravel())
        views = [limits, np.where(is_speck[:, None], middle, limits)] if is_speck.any() else [limits]
        self._scales = [_AtOneScale(problem, self.directions, view) for view in views]

    def quantiles(self, levels: Integers) -> tuple[Floats, Floats]:
        """Returns the (levels, k) lows and highs, as `directional_quantiles` does."""
        found = np.array([scale.quantiles(levels) for scale in self._scales])
        return found[:, 0].max(axis=0), found[:, 1].min(axis=0)

    def counts(self, points: Floats) -> Integers:
        """Returns upper bounds on the halfspace depths of (m, 2) points, as counts."""
        return np.asarray(np.min([scale.counts(points) for scale in self._scales], axis=0))


class _AtOneScale:
    """Histograms whose buckets, within some (2, 2) limits, are under a thousandth of their width."""

    def __init__(self, problem: Problem, directions: Floats, limits: Floats) -> None:
        self._coordinates = coordinates = problem.coordinates
        self._plan = GridPlan.of(coordinates, directions, limits[0], limits[1], resolves_tails=True)
        self._sides = side_counts(problem.backend, problem.checked, coordinates, self._plan, silent)
        self._margins = self._plan.forms[:, 6].astype(np.float64)
        largest = (problem.checked.largest + np.abs(coordinates.centre)) * coordinates.scale
        self._reach = 2 * np.abs(directions) @ largest

    def quantiles(self, levels: Integers) -> Floats:
        firsts = np.transpose([np.searchsorted(under, levels) for under in self._sides[:, 0]])
        ends = GRID_BUCKETS - np.transpose([np.searchsorted(over[::-1], levels) for over in self._sides[:, 1]])
        standardised = projection_at(np.array([firsts - self._margins, ends + self._margins]))
        return np.clip((standardised - self._plan.exact_forms[:, 2]) / self._plan.gains, -self._reach, self._reach)

    def counts(self, points: Floats) -> Integers:
        forms = self._plan.exact_forms
        each = np.arange(len(self._reach))
        rows = points * self._coordinates.scale - self._coordinates.centre * self._coordinates.scale
        counts = np.empty(len(rows), np.int64)
        for start in range(0, len(rows), _POINTS_A_TILE):
            tile = slice(start, start + _POINTS_A_TILE)
            places = place_of(rows[tile, :1] * forms[:, 0] + rows[tile, 1:] * forms[:, 1] + forms[:, 2])
            under = self._sides[each, 0, bucket_at(places + self._margins)]
            counts[tile] = np.minimum(under, self._sides[each, 1, bucket_at(places - self._margins)]).min(axis=1)
        return counts
