"""The points of greatest Oja and projection depth. Each minimises a convex function."""

import math
from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.arrays import Floats
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import all_sets, determinant_forms, drawn_sets
from gpudepth.progress import silent
from gpudepth.regions.polytope import largest_ball

MOST_OJA_SETS = 300_000
_OJA_SAMPLES = 20_000


def oja_median(problem: Problem, exact: bool, seed: int) -> Floats:
    """Returns the Oja median. Above two dimensions, unless it is `exact`, that of a sample of the simplices."""
    n, d = problem.n, problem.d
    rows = problem.coordinates.rows(problem.checked.data)

    def in_the_plane(point: Floats) -> tuple[float, Floats]:
        offsets = rows - point
        signs = np.where(offsets[:, 0] < 0, -1.0, 1.0)
        order = np.argsort(np.arctan2(signs * offsets[:, 1], np.abs(offsets[:, 0])))
        folded = offsets[order] * signs[order, None]
        before = folded.cumsum(axis=0) - folded
        x, y = signs[order] @ (folded.sum(axis=0) - folded - 2 * before)
        return float(before[:, 0] @ folded[:, 1] - before[:, 1] @ folded[:, 0]), np.array([-y, x])

    def by_forms(point: Floats) -> tuple[float, Floats]:
        values = forms[:, :-1] @ point + forms[:, -1]
        return float(np.abs(values).sum()), np.sign(values) @ forms[:, :-1]

    if d > 2:
        batches = all_sets(n, d, 2**14) if exact else drawn_sets(n, d, _OJA_SAMPLES, seed)
        forms = np.concatenate([determinant_forms(rows[sets]) for sets in batches])
    start = rows.mean(axis=0)
    axes = 2 * math.sqrt(d) * np.transpose(np.linalg.qr(rows - start, mode="r"))  # an ellipsoid that holds all the data
    return problem.from_working(_lowest(by_forms if d > 2 else in_the_plane, start, axes))


def _lowest(convex: Callable[[Floats], tuple[float, Floats]], point: Floats, axes: Floats) -> Floats:
    """Returns the minimum of a convex function that gives its value and slope, by the ellipsoid method."""
    d = len(point)
    best, least = point, math.inf
    for _ in range(400 * d * (d + 1)):
        value, slope = convex(point)
        if value <= least:
            best, least = point, value
        slope = axes.T @ slope
        if (reach := math.hypot(*slope)) <= 1e-14 * abs(least):  # the most that is left to gain
            break
        step = axes @ (slope / reach)
        point = point - step / (d + 1)
        axes = d / math.sqrt(d * d - 1) * (axes - (1 - math.sqrt((d - 1) / (d + 1))) * np.outer(step, slope / reach))
    return best


def projection_median(problem: Problem, directions: Floats) -> Floats:
    """Returns the point of least outlyingness over the directions, by a linear program."""
    hull, coordinates = AffineHull.of(problem), problem.coordinates
    if hull.rank == 0:
        return problem.from_working(hull.origin)
    estimators = Estimators.of(directions, coordinates)
    medians, mads = fit_location_scale(problem.backend, problem.checked, coordinates, directions, estimators, silent)
    normals = directions @ hull.back.T
    lengths = np.linalg.norm(normals, axis=1)
    kept = lengths > 1e-9 * lengths.max()
    table = np.column_stack([normals, medians - directions @ hull.origin, mads])[kept] / lengths[kept, None]
    is_fixed = (mads <= estimators.tolerances)[kept]
    # Along a direction whose scale is 0, any point off the median is infinitely outlying.
    start, free = np.zeros(hull.rank), np.eye(hull.rank)
    if is_fixed.any():
        left, singular_values, axes = np.linalg.svd(table[is_fixed, :-2], full_matrices=int(is_fixed.sum()) < hull.rank)
        rank = np.count_nonzero(singular_values > 1e-9 * singular_values[0])
        start, free = table[is_fixed, -2] @ left[:, :rank] / singular_values[:rank] @ axes[:rank], axes[rank:]
    normals, (offsets, scales) = table[~is_fixed, :-2], table[~is_fixed, -2:].T
    if len(free) and len(normals):
        normals, offsets = normals @ free.T, offsets - normals @ start
        paces = np.tile(np.maximum(scales, 1e-8), 2)
        start = start + largest_ball(np.vstack([normals, -normals]), np.append(offsets, -offsets), paces)[0] @ free
    return problem.from_working(hull.working(start))
