"""Nested contours for a picture."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import KINDS
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import meanings
from gpudepth.inputs.options import finite_floats, one_of, whole_number
from gpudepth.location.diagnostics import warn_if_scale_is_zero
from gpudepth.location.problem import Problem, is_exact
from gpudepth.location.projection import standardisation
from gpudepth.progress import silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.contours import Contours
from gpudepth.regions.grid import DEPTHS, GRID_DIRECTIONS, Extent, checked_extent
from gpudepth.regions.region import AUTO_EXACT_WORK, feature, level_counts

DEFAULT_BANDS = 16
MOST_BANDS = 200
_MOST_ROWS_TO_CLIMB = 5000


@dataclass(frozen=True, eq=False)
class Bands:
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
            level = {"level": round(depth * len(self.data))} if self.depth == "halfspace" else {}
            features.append(feature(outline, depth=depth, **level, exact=self.exact))
        return {"type": "FeatureCollection", "features": features}


def depth_bands(
    data: Any,
    levels: Any = DEFAULT_BANDS,
    *,
    depth: str = "halfspace",
    method: str = "auto",
    extent: Any = None,
    backend: str = "auto",
) -> Bands:
    """`levels` is how many to draw, or a list as for `depth_regions`. Projection contours are always approximate."""
    one_of("depth", depth, DEPTHS)
    problem = Problem.planar(data, backend, "a contour plot")
    extent, contours = checked_extent(extent, problem), Contours(problem)
    if isinstance(levels, Integral):
        levels = np.linspace(0, 1, whole_number("levels", levels, 1, MOST_BANDS), endpoint=False)
        levels = _halfspace_levels(problem, levels) if depth == "halfspace" else 1 / (1 + 8 * (1 - levels) ** 1.4)
    if depth == "halfspace":
        counts = sorted(set(level_counts(levels, problem.n)))
        exact = is_exact(method, problem.n * len(counts) <= AUTO_EXACT_WORK)
        depths, polygons = np.array(counts) / problem.n, (contours.exact if exact else contours.envelopes)(counts)

        def depth_at(point: Floats) -> float:
            return float(problem.counts(problem.numbers.at(point[None]))[0] / problem.n)

    else:
        depths, exact = np.unique(finite_floats("levels", levels)), is_exact(method, False)
        if exact or not ((depths > 0) & (depths <= 1)).all():
            raise InputError("projection contours are approximate, and their levels are depths above 0 and at most 1")
        warn_if_scale_is_zero(problem.numbers, problem.frame, problem.n, KINDS[0], np.empty(0))
        directions = problem.frame.even_directions(GRID_DIRECTIONS)
        rule = standardisation(directions, problem.frame)
        locations, scales = problem.engine.standards(problem.numbers, problem.frame, directions, rule, silent)
        reaches = [(1 / level - 1) * (scales + 2 * rule.noise) + rule.noise for level in depths]
        polygons = [contours.between(directions, locations - reach, locations + reach) for reach in reaches]

        def depth_at(point: Floats) -> float:
            offsets = np.abs(directions @ ((point - problem.frame.centre) * problem.frame.scale) - locations)
            return float(1 / (1 + (offsets / np.maximum(scales + 2 * rule.noise, 1e-150)).max()))

    kept = [i for i, polygon in enumerate(polygons) if polygon.corners]
    outlines = [contours.lattice.floats(polygons[i].corners) for i in kept]
    return Bands(
        depth, depths[kept], outlines, exact, meanings(problem.numbers.data)[0], extent, problem.columns, depth_at
    )


def _halfspace_levels(problem: Problem, steps: Floats) -> list[int]:
    """From the hull to near the median. They grow as squares, which spaces the contours about evenly."""
    few = Problem.of(problem.frame.subsample, problem.engine.name) if problem.n > _MOST_ROWS_TO_CLIMB else problem
    deepest, levels = max(deep_point(few)[1] * problem.n // few.n, -(-problem.n // 3)), [0]
    for step in steps.tolist():
        levels.append(min(deepest, max(levels[-1] + 1, round(deepest * step**2))))
    return levels[1:]
