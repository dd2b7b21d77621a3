"""Nested contours for a picture."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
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
from gpudepth.regions.polygon import Polygon
from gpudepth.regions.region import AUTO_EXACT_WORK, feature, level_counts
from gpudepth.regions.slabs import missing_directions, nested_outlines, rising_order

DEFAULT_LEVELS = 16
MOST_LEVELS = 200
_MOST_ROWS_TO_CLIMB = 5000
_MOST_ROWS_TO_SORT = 10_000
_POINTS_A_TILE = 1024
_MOST_WORK_TO_DRAW_EXACTLY = 32_000  # rows times levels. Beyond it, histograms of any number of rows are quicker.
_PIXELS = 1000  # along each side of the extent
_MOST_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class ContourSet:
    depth: str
    depths: Floats
    """Rising."""
    outlines: list[Floats]
    """For each, the (k, 2) vertices of the region at least that deep."""
    exact: bool
    data: Floats
    extent: Extent
    columns: tuple[str, ...] | None
    depths_at: Callable[[Floats], Floats]
    """Of (m, 2) points."""
    shares: Floats | None = None
    """If they were asked for: the share of the data that each region holds."""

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
        self.problem, table = centred_on_crowd(problem), problem.checked.data
        self.data = nearest_floats(table).copy() if problem.n <= _MOST_ROWS_TO_SORT else table.host_floats()
        self.extent = view_extent(self.data) if extent is None else checked_extent(extent, problem)
        self._contours, self._is_sorted = Contours(self.problem), is_sorted
        self._share_rows = share_rows
        self._for_long_edges: list[Histograms] = []
        self._ranked: dict[str, Floats] = {}
        self._estimators = {"location": "median", "scale": "mad"}

    def contours(
        self, levels: Any = DEFAULT_LEVELS, *, depth: object = "halfspace", method: str = "auto", shares: Any = None
    ) -> ContourSet:
        """`levels` is how many to draw, or a list as for `depth_regions`. Projection contours are always approximate.

        `shares` take their place, as the shares of the data to hold; True only finds the shares that the levels hold.
        """
        named, n = depth_named(depth, CONTOUR_DEPTHS).with_options(method=method), self.problem.n
        for name in named.bound.keys() - {"method", "location", "scale"}:
            raise InputError(f"{name} has no use with contours; depth_grid takes it")
        method, estimators = named.chosen("method"), {name: named.chosen(name) for name in self._estimators}
        if not named.is_count and estimators != self._estimators:
            other = ContourFinder(self.problem, self.extent, is_sorted=self._is_sorted, share_rows=self._share_rows)
            other._estimators = {
                "location": one_of("location", estimators["location"], LOCATIONS),
                "scale": one_of("scale", estimators["scale"], SCALES),
            }
            return other.contours(levels, depth=depth, method=method, shares=shares)
        if shares is not None and not isinstance(shares, bool):
            levels = self._levels_holding(shares, named.name)
        elif isinstance(levels, Integral):
            steps = np.linspace(0, 1, whole_number("levels", levels, 1, MOST_LEVELS), endpoint=False)
            levels = _halfspace_levels(self._deepest, steps) if named.is_count else 1 / (1 + 8 * (1 - steps) ** 1.4)
        if named.is_count:
            counts = sorted(set(level_counts(levels, n)))
            most_work = AUTO_EXACT_WORK if self._is_sorted else _MOST_WORK_TO_DRAW_EXACTLY
            exact = is_exact(method, n * len(counts) <= most_work)
            depths = np.array(counts) / n
            outlines = self._floats(self._contours.exact(counts)) if exact else self._envelopes(counts)
        else:
            depths, exact = np.unique(finite_floats("levels", levels)), is_exact(method, False)
            if exact or not ((depths > 0) & (depths <= 1)).all():
                raise InputError(
                    "projection contours are approximate, and their levels are depths above 0 and at most 1"
                )
            outlines = self._projection_regions(depths)
        kept = [i for i, outline in enumerate(outlines) if len(outline)]
        found = ContourSet(
            named.name,
            depths[kept],
            [outlines[i] for i in kept],
            exact,
            self.data,
            self.extent,
            self.problem.columns,
            lambda points: self.depths_at(points, named.name, exactly=True),
        )
        if shares is None or shares is False:
            return found
        ranked = self._sorted_depths(named.name)
        return replace(found, shares=1 - np.searchsorted(ranked, found.depths) / len(ranked))

    @property
    def has_exact_depths(self) -> bool:
        """Whether `depths_at` gives exact halfspace depths without being asked."""
        return self.problem.n <= _MOST_ROWS_TO_SORT or self._contours.lattice.flat is not None

    def depths_at(self, points: Floats, depth: str, *, exactly: bool = False) -> Floats:
        """Of (m, 2) points. Halfspace depths among many rows are upper bounds, unless they are asked for `exactly`."""
        problem = self.problem
        if not CONTOUR_DEPTHS[depth].is_count:
            return self._projection_depths(points)
        if exactly or self.has_exact_depths:
            return problem.counts(problem.checked.at(points)) / problem.n
        return self._histograms.counts(points) / problem.n

    def depths_of(self, rows: Any, depth: str) -> Floats:
        """Likewise, of some of the data."""
        problem = self.problem
        if CONTOUR_DEPTHS[depth].is_count and self.has_exact_depths and len(rows):
            return problem.counts(problem.checked.among_data(rows)) / problem.n
        return self.depths_at(self.data[rows], depth) if len(rows) else np.empty(0)

    def _sorted_depths(self, depth: str) -> Floats:
        """Returns those of at most `share_rows` of the data. 50,000 give a share to within half a percent."""
        if depth not in self._ranked:
            self._ranked[depth] = np.sort(self.depths_of(some_rows(self.problem.n, self._share_rows), depth))
        return self._ranked[depth]

    def _levels_holding(self, shares: Any, depth: str) -> Any:
        """Those of the smallest regions that hold at least these shares."""
        wanted, ranked = finite_floats("shares", shares).ravel(), self._sorted_depths(depth)
        if not len(wanted) or not ((wanted > 0) & (wanted <= 1)).all():
            raise InputError(f"shares must be above 0 and at most 1, not {wanted.tolist()}")
        depths = ranked[[-math.ceil(round(share * len(ranked), 6)) for share in wanted]]
        if CONTOUR_DEPTHS[depth].is_count:
            return np.where(wanted == 1, 1, np.rint(depths * self.problem.n).clip(1))
        return depths.clip(1e-100)

    @cached_property
    def _histograms(self) -> Histograms:
        directions = self.problem.coordinates.even_directions(ENVELOPE_DIRECTIONS)
        return Histograms(self.problem, self.data, self.extent, directions)

    def _floats(self, polygons: list[Polygon]) -> list[Floats]:
        return [self._contours.lattice.floats(polygon.corners) for polygon in polygons]

    def _envelopes(self, counts: list[int]) -> list[Floats]:
        if self._is_sorted or self._contours.lattice.flat is not None:
            return self._between(*self._contours.slabs(counts))
        possible = np.array([count for count in counts if count <= self.problem.n], np.int64)
        centre, scale = self.problem.coordinates.centre, self.problem.coordinates.scale
        pixel = np.diff(np.reshape(self.extent, (2, 2)) / _PIXELS).ravel() * scale
        while True:
            known = [self._histograms, *self._for_long_edges]
            directions = np.vstack([histograms.directions for histograms in known])
            lows, highs = np.concatenate([histograms.quantiles(possible) for histograms in known], axis=2)
            order = rising_order(directions)
            slabs = directions[order], lows[:, order], highs[:, order]
            outlines = self._between(*slabs)
            shown = [outline[is_in_view(outline, self.extent)] * scale - centre * scale for outline in outlines]
            if len(known) > _MOST_REFINEMENTS or not len(missing := missing_directions(shown, *slabs, pixel)):
                return outlines
            self._for_long_edges.append(Histograms(self.problem, self.data, self.extent, missing))

    def _between(self, directions: Floats, lows: Floats, highs: Floats) -> list[Floats]:
        """Returns the outlines of nested intersections of slabs, the widest first."""
        lattice = self._contours.lattice
        return [
            lattice.floats(outline.corners) if isinstance(outline, Polygon) else self.problem.from_working(outline)
            for outline in nested_outlines(lattice, directions, lows, highs)
        ]

    @cached_property
    def _deepest(self) -> int:
        """A level near that of the median."""
        problem = few = self.problem
        if problem.n > _MOST_ROWS_TO_CLIMB:
            few = Problem.of(problem.coordinates.subsample, problem.backend.name)
        return max(deep_point(few)[1] * problem.n // few.n, -(-problem.n // 3))

    @cached_property
    def _projections(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Directions; on each the median and the MAD, widened by its rounding; and that rounding."""
        if self._estimators["scale"] in ("mad", "iqr"):
            warn_if_scale_is_zero(self.problem, self.problem.n)
        drawn = self._contours.problem
        directions = drawn.coordinates.even_directions(GRID_DIRECTIONS)
        estimators = Estimators.of(directions, drawn.coordinates, **self._estimators)
        locations, scales = fit_location_scale(
            drawn.backend, drawn.checked, drawn.coordinates, directions, estimators, silent
        )
        return directions, locations, scales + 2 * estimators.tolerances, estimators.tolerances

    def _projection_regions(self, levels: Floats) -> list[Floats]:
        directions, locations, scales, tolerances = self._projections
        reaches = (1 / levels[:, None] - 1) * scales + tolerances
        return self._between(directions, locations - reaches, locations + reaches)

    def _projection_depths(self, points: Floats) -> Floats:
        (directions, locations, scales, _), flat = self._projections, self._contours.lattice.flat
        checked = self.problem.checked.at(points)
        rows = self._contours.problem.coordinates.rows((flat.snapped(checked) if flat else checked).queries)
        with np.errstate(over="ignore"):
            worst = [
                (np.abs(tile @ directions.T - locations) / np.maximum(scales, 1e-150)).max(axis=1)
                for tile in np.array_split(rows, 1 + len(rows) // _POINTS_A_TILE)
            ]
        return np.asarray(1 / (1 + np.concatenate(worst)))


def _halfspace_levels(deepest: int, steps: Floats) -> list[int]:
    """From the hull to near the median. They grow as squares, which spaces the contours about evenly."""
    levels = [0]
    for step in steps.tolist():
        levels.append(min(deepest, max(levels[-1] + 1, round(deepest * step**2))))
    return levels[1:]
