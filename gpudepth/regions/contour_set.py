"""Nested contours for a picture."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES, Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.options import finite_floats, one_of, whole_number
from gpudepth.inputs.sample import CheckedSample
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.methods import is_exact
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.contours import ENVELOPE_DIRECTIONS, Contours, centred_on_crowd
from gpudepth.regions.extent import Extent, is_in_view, some_rows, view_extent
from gpudepth.regions.grid import CONTOUR_DEPTHS, GRID_DIRECTIONS, checked_extent
from gpudepth.regions.histograms import Histograms
from gpudepth.regions.region import AUTO_EXACT_WORK, feature, level_counts
from gpudepth.regions.slabs import missing_directions, rising_order

DEFAULT_LEVELS = 16
MOST_LEVELS = 200
_MOST_ROWS_TO_CLIMB = 5000
_MOST_ROWS_TO_SORT = 10_000
_POINTS_A_TILE = 1024
_MOST_WORK_TO_DRAW_EXACTLY = 32_000  # rows times levels. Beyond it, histograms of any number of rows are quicker.
_PIXELS = 1000  # along each side of the extent
_MOST_REFINEMENTS = 2

_Estimators = tuple[str, str]
"""The names of a projection depth's location and scale. None in its place stands for halfspace depth."""


@dataclass(frozen=True, eq=False)
class ContourSet:
    """The regions of some rising depths, with the sample that they came from."""

    depth: str
    depths: Floats
    outlines: list[Floats]
    """The (k, 2) vertices of the region of each depth."""
    exact: bool
    data: Floats
    extent: Extent
    columns: tuple[str, ...] | None
    depths_at: Callable[[Floats], Floats]
    """It returns the depths of (m, 2) points."""
    shares: Floats | None = None
    """The share of the data that each region holds, if that was asked for."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        features = []
        for k, (depth, outline) in enumerate(zip(self.depths.tolist(), self.outlines, strict=True)):
            level = {"level": round(depth * len(self.data))} if CONTOUR_DEPTHS[self.depth].is_count else {}
            share = {} if self.shares is None else {"share": float(self.shares[k])}
            features.append(feature(outline, depth=depth, **level, **share, exact=self.exact))
        return {"type": "FeatureCollection", "features": features}


class ContourFinder:
    """Keeps what it has learnt of one sample, so that other levels cost little.

    Approximate halfspace contours come from histograms that are finer than the pixels of the extent, on as many
    directions as their long edges need. `is_sorted` asks for those of `depth_regions`, to be written out.
    """

    def __init__(
        self, problem: Problem, extent: Any = None, *, is_sorted: bool = False, share_rows: int = 50_000
    ) -> None:
        self.problem = centred_on_crowd(problem)
        table = problem.checked.data
        self.data = nearest_floats(table).copy() if problem.n <= _MOST_ROWS_TO_SORT else table.host_floats()
        self.extent = view_extent(self.data) if extent is None else checked_extent(extent, problem)
        self._contours = Contours(self.problem)
        self._is_sorted = is_sorted
        self._share_rows = share_rows
        self._for_long_edges: list[Histograms] = []
        self._ranked: dict[_Estimators | None, Floats] = {}
        self._fitted: dict[_Estimators, _Projections] = {}

    def contours(
        self, levels: Any = DEFAULT_LEVELS, *, depth: object = "halfspace", method: str = "auto", shares: Any = None
    ) -> ContourSet:
        """Returns the contours of that many `levels`, or of a list as for `depth_regions`.

        `shares` take their place, as the shares of the data to hold; True only finds the shares that the levels hold.
        """
        named = depth_named(depth, CONTOUR_DEPTHS).with_options(method=method)
        if unused := named.bound.keys() - {"method", "location", "scale"}:
            raise InputError(f"{min(unused)} has no use with contours; depth_grid takes it")
        n = self.problem.n
        estimators = _estimators_of(named)
        if shares is not None and not isinstance(shares, bool):
            levels = self._levels_holding(shares, estimators)
        elif isinstance(levels, Integral):
            steps = np.linspace(0, 1, whole_number("levels", levels, 1, MOST_LEVELS), endpoint=False)
            levels = self._halfspace_levels(steps) if estimators is None else _projection_levels(steps)
        if estimators:
            depths = np.unique(finite_floats("levels", levels))
            exact = is_exact(named.chosen("method"), False)
            if exact or not ((depths > 0) & (depths <= 1)).all():
                raise InputError(
                    "projection contours are approximate, and their levels are depths above 0 and at most 1"
                )
            outlines = self._projections(estimators).outlines(depths)
        else:
            counts = sorted(set(level_counts(levels, n)))
            most_work = AUTO_EXACT_WORK if self._is_sorted else _MOST_WORK_TO_DRAW_EXACTLY
            depths = np.array(counts) / n
            exact = is_exact(named.chosen("method"), n * len(counts) <= most_work)
            outlines = self._exact_outlines(counts) if exact else self._envelopes(counts)
        kept = [i for i, outline in enumerate(outlines) if len(outline)]
        held = None
        if shares is not None and shares is not False:
            ranked = self._sorted_depths(estimators)
            held = 1 - np.searchsorted(ranked, depths[kept]) / len(ranked)
        return ContourSet(
            named.name,
            depths[kept],
            [outlines[i] for i in kept],
            exact,
            self.data,
            self.extent,
            self.problem.columns,
            lambda points: self.depths_at(points, depth, exactly=True),
            held,
        )

    def depths_at(self, points: Floats, depth: object, *, exactly: bool = False) -> Floats:
        """Returns the depths of (m, 2) points. Halfspace depths among many rows are upper bounds, unless `exactly`."""
        if estimators := _estimators_of(depth_named(depth)):
            return self._projections(estimators).depths(self.problem.checked.at(points))
        if exactly or self._has_exact_depths:
            return self.problem.counts(self.problem.checked.at(points)) / self.problem.n
        return self._histograms.counts(points) / self.problem.n

    def depths_of(self, rows: Any, depth: object) -> Floats:
        """Returns the depths of some of the data's rows, as `depths_at` does."""
        return self._depths_of(rows, _estimators_of(depth_named(depth))) if len(rows) else np.empty(0)

    def _depths_of(self, rows: Any, estimators: _Estimators | None) -> Floats:
        problem = self.problem
        if estimators:
            return self._projections(estimators).depths(problem.checked.at(self.data[rows]))
        if self._has_exact_depths:
            return problem.counts(problem.checked.among_data(rows)) / problem.n
        return self._histograms.counts(self.data[rows]) / problem.n

    @property
    def _has_exact_depths(self) -> bool:
        return self.problem.n <= _MOST_ROWS_TO_SORT or self._contours.lattice.flat is not None

    def _sorted_depths(self, estimators: _Estimators | None) -> Floats:
        """Returns the sorted depths of at most `share_rows` rows. 50,000 give a share to within half a percent."""
        if estimators not in self._ranked:
            self._ranked[estimators] = np.sort(self._depths_of(some_rows(self.problem.n, self._share_rows), estimators))
        return self._ranked[estimators]

    def _levels_holding(self, shares: Any, estimators: _Estimators | None) -> Any:
        """Returns the levels of the smallest regions that hold at least these shares."""
        wanted = finite_floats("shares", shares).ravel()
        if not len(wanted) or not ((wanted > 0) & (wanted <= 1)).all():
            raise InputError(f"shares must be above 0 and at most 1, not {wanted.tolist()}")
        ranked = self._sorted_depths(estimators)
        depths = ranked[[-math.ceil(round(share * len(ranked), 6)) for share in wanted]]
        if estimators is None:
            return np.where(wanted == 1, 1, np.rint(depths * self.problem.n).clip(1))
        return depths.clip(1e-100)

    def _halfspace_levels(self, steps: Floats) -> list[int]:
        """Returns levels from the hull to near the median. They grow as squares, which spaces them about evenly."""
        levels = [0]
        for step in steps.tolist():
            levels.append(min(self._deep_level, max(levels[-1] + 1, round(self._deep_level * step**2))))
        return levels[1:]

    @cached_property
    def _deep_level(self) -> int:
        problem = few = self.problem
        if problem.n > _MOST_ROWS_TO_CLIMB:
            few = Problem.of(problem.coordinates.subsample, problem.backend.name)
        return max(deep_point(few)[1] * problem.n // few.n, -(-problem.n // 3))

    @cached_property
    def _histograms(self) -> Histograms:
        directions = self.problem.coordinates.even_directions(ENVELOPE_DIRECTIONS)
        return Histograms(self.problem, self.data, self.extent, directions)

    def _exact_outlines(self, counts: list[int]) -> list[Floats]:
        return [self._contours.lattice.floats(polygon.corners) for polygon in self._contours.exact(counts)]

    def _envelopes(self, counts: list[int]) -> list[Floats]:
        if self._is_sorted or self._contours.lattice.flat is not None:
            return self._contours.outlines(*self._contours.slabs(counts))
        possible = np.array([count for count in counts if count <= self.problem.n], np.int64)
        centre, scale = self.problem.coordinates.centre, self.problem.coordinates.scale
        pixel = np.diff(np.reshape(self.extent, (2, 2)) / _PIXELS).ravel() * scale
        while True:
            known = [self._histograms, *self._for_long_edges]
            directions = np.vstack([histograms.directions for histograms in known])
            lows, highs = np.concatenate([histograms.quantiles(possible) for histograms in known], axis=2)
            order = rising_order(directions)
            slabs = directions[order], lows[:, order], highs[:, order]
            outlines = self._contours.outlines(*slabs)
            shown = [outline[is_in_view(outline, self.extent)] * scale - centre * scale for outline in outlines]
            if len(known) > _MOST_REFINEMENTS or not len(missing := missing_directions(shown, *slabs, pixel)):
                return outlines
            self._for_long_edges.append(Histograms(self.problem, self.data, self.extent, missing))

    def _projections(self, estimators: _Estimators) -> "_Projections":
        if estimators not in self._fitted:
            if estimators[1] in ("mad", "iqr"):
                warn_if_scale_is_zero(self.problem, self.problem.n)
            self._fitted[estimators] = _Projections(self._contours, estimators)
        return self._fitted[estimators]


def _projection_levels(steps: Floats) -> Floats:
    """Returns depths whose outlyingness falls from 8 towards 0, as the steps rise from 0 towards 1."""
    return 1 / (1 + 8 * (1 - steps) ** 1.4)


def _estimators_of(depth: Depth) -> _Estimators | None:
    """Returns the names of a projection depth's location and scale, or None for halfspace depth."""
    if depth.is_count:
        return None
    return one_of("location", depth.chosen("location"), LOCATIONS), one_of("scale", depth.chosen("scale"), SCALES)


class _Projections:
    """A sample's location and scale on evenly spaced directions, which give projection depths and their contours."""

    def __init__(self, contours: Contours, names: _Estimators) -> None:
        problem = contours.problem
        self._contours = contours
        self._directions = problem.coordinates.even_directions(GRID_DIRECTIONS)
        estimators = Estimators.of(self._directions, problem.coordinates, *names)
        self._locations, scales = fit_location_scale(
            problem.backend, problem.checked, problem.coordinates, self._directions, estimators, silent
        )
        self._tolerances = estimators.tolerances
        self._scales = scales + 2 * estimators.tolerances

    def outlines(self, depths: Floats) -> list[Floats]:
        reaches = (1 / depths[:, None] - 1) * self._scales + self._tolerances
        return self._contours.outlines(self._directions, self._locations - reaches, self._locations + reaches)

    def depths(self, checked: CheckedSample) -> Floats:
        flat = self._contours.lattice.flat
        rows = self._contours.problem.coordinates.rows((flat.snapped(checked) if flat else checked).queries)
        with np.errstate(over="ignore"):
            worst = [
                (np.abs(tile @ self._directions.T - self._locations) / np.maximum(self._scales, 1e-150)).max(axis=1)
                for tile in np.array_split(rows, 1 + len(rows) // _POINTS_A_TILE)
            ]
        return np.asarray(1 / (1 + np.concatenate(worst)))
