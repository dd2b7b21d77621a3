"""Nested contours for a picture."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.options import finite_floats, whole_number
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.methods import is_exact
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.contours import Contours
from gpudepth.regions.grid import CONTOUR_DEPTHS, GRID_DIRECTIONS, Extent, checked_extent
from gpudepth.regions.region import AUTO_EXACT_WORK, feature, level_counts

DEFAULT_LEVELS = 16
MOST_LEVELS = 200
_MOST_ROWS_TO_CLIMB = 5000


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
    depth_at: Callable[[Floats], float]
    """Of one point."""

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        features = []
        for depth, outline in zip(self.depths.tolist(), self.outlines, strict=True):
            level = {"level": round(depth * len(self.data))} if CONTOUR_DEPTHS[self.depth].is_count else {}
            features.append(feature(outline, depth=depth, **level, exact=self.exact))
        return {"type": "FeatureCollection", "features": features}


def contour_set(
    data: Any,
    levels: Any = DEFAULT_LEVELS,
    *,
    depth: str = "halfspace",
    method: str = "auto",
    extent: Any = None,
    backend: str = "auto",
) -> ContourSet:
    """`levels` is how many to draw, or a list as for `depth_regions`. Projection contours are always approximate."""
    named = depth_named(depth, CONTOUR_DEPTHS)
    problem = Problem.planar(data, backend, "a contour plot")
    extent, contours = checked_extent(extent, problem), Contours(problem)
    if isinstance(levels, Integral):
        levels = np.linspace(0, 1, whole_number("levels", levels, 1, MOST_LEVELS), endpoint=False)
        levels = _halfspace_levels(problem, levels) if named.is_count else 1 / (1 + 8 * (1 - levels) ** 1.4)
    if named.is_count:
        counts = sorted(set(level_counts(levels, problem.n)))
        exact = is_exact(method, problem.n * len(counts) <= AUTO_EXACT_WORK)
        depths, polygons = np.array(counts) / problem.n, (contours.exact if exact else contours.envelopes)(counts)

        def depth_at(point: Floats) -> float:
            return float(problem.counts(problem.checked.at(point[None]))[0] / problem.n)

    else:
        depths, exact = np.unique(finite_floats("levels", levels)), is_exact(method, False)
        if exact or not ((depths > 0) & (depths <= 1)).all():
            raise InputError("projection contours are approximate, and their levels are depths above 0 and at most 1")
        warn_if_scale_is_zero(problem, problem.n)
        drawn, flat = contours.problem, contours.lattice.flat
        directions = drawn.coordinates.even_directions(GRID_DIRECTIONS)
        estimators = Estimators.of(directions, drawn.coordinates)
        locations, scales = fit_location_scale(
            drawn.backend, drawn.checked, drawn.coordinates, directions, estimators, silent
        )
        reaches = [(1 / level - 1) * (scales + 2 * estimators.tolerances) + estimators.tolerances for level in depths]
        polygons = [contours.between(directions, locations - reach, locations + reach) for reach in reaches]

        def depth_at(point: Floats) -> float:
            checked = problem.checked.at(point[None])
            offsets = np.abs(
                directions @ drawn.coordinates.rows((flat.snapped(checked) if flat else checked).queries)[0] - locations
            )
            return float(1 / (1 + (offsets / np.maximum(scales + 2 * estimators.tolerances, 1e-150)).max()))

    kept = [i for i, polygon in enumerate(polygons) if polygon.corners]
    outlines = [contours.lattice.floats(polygons[i].corners) for i in kept]
    return ContourSet(
        named.name,
        depths[kept],
        outlines,
        exact,
        decimal_values(problem.checked.data)[0],
        extent,
        problem.columns,
        depth_at,
    )


def _halfspace_levels(problem: Problem, steps: Floats) -> list[int]:
    """From the hull to near the median. They grow as squares, which spaces the contours about evenly."""
    few = (
        Problem.of(problem.coordinates.subsample, problem.backend.name) if problem.n > _MOST_ROWS_TO_CLIMB else problem
    )
    deepest, levels = max(deep_point(few)[1] * problem.n // few.n, -(-problem.n // 3)), [0]
    for step in steps.tolist():
        levels.append(min(deepest, max(levels[-1] + 1, round(deepest * step**2))))
    return levels[1:]
