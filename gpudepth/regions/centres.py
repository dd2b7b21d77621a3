"""The points of greatest spatial, Oja and projection depth. Each minimises a convex function."""

import math
from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import Estimators
from gpudepth.algorithms.outlyingness.location_scale import fit_location_scale
from gpudepth.algorithms.sums.numpy_form import unit_vectors
from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import all_sets, determinant_forms, drawn_sets
from gpudepth.location.spatial import one_unit
from gpudepth.progress import silent
from gpudepth.regions.polytope import largest_ball

MOST_OJA_SETS = 300_000
_OJA_SAMPLES = 20_000
_MOST_ROUNDS = 1000
_MOST_NEWTON_COLUMNS = 500
_LEAST_WIDE_COLUMNS = 16  # from which NumPy is as quick along a row as down a column
_LEAST_DISTANCE = 1e-150
_ROWS_TO_START = 129
_LEAST_KEPT = 1 / 16  # of the squares from which a squared distance is taken, or it has lost too many digits


def spatial_median(
    problem: Problem, masses: Floats | None = None, lean: Floats | float = 0
) -> tuple[Floats, float, bool]:
    """Returns the point, its spatial depth, and whether it met the condition for a minimum. With a `lean` u, it is the
    spatial quantile of u.

    Each round takes Weiszfeld's step, as mended by Vardi and Zhang (2000), or Newton's if that is worth its cost. Both
    only creep up on a median that is a data point, so the nearest of those is tried as well.
    """
    coordinates, n, d = one_unit(Coordinates.fit(problem.checked, most_rows=_ROWS_TO_START)), problem.n, problem.d
    if problem.checked.data.residuals is None:  # the result is a float, so the digits beyond one are of no use
        columns = (nearest_floats(problem.checked.data) * coordinates.scale).T
        columns -= (coordinates.centre * coordinates.scale)[:, None]
    else:
        columns = coordinates.rows(problem.checked.data).T
    columns = np.ascontiguousarray(columns) if d < _LEAST_WIDE_COLUMNS else columns
    masses, offsets = np.ones(n) if masses is None else masses / masses.mean(), np.empty_like(columns)
    row_squares = np.einsum("kn,kn->n", columns, columns) if d >= _LEAST_WIDE_COLUMNS else None

    def look(point: Floats) -> tuple[Floats, Floats, float]:
        """Returns the distances to the data, their pull, and how far it outdoes the rows at the point."""
        if row_squares is not None and (distances := _distances_by_product(columns, row_squares, point)) is not None:
            gains = masses / distances
            pull = columns @ gains - point * gains.sum() + n * lean
            return distances, pull, math.sqrt(pull @ pull)
        np.subtract(columns, point[:, None], out=offsets)
        distances = np.sqrt(np.einsum("kn,kn->n", offsets, offsets))
        pull = offsets @ (masses / np.maximum(distances, _LEAST_DISTANCE)) + n * lean
        if distances.min() < _LEAST_DISTANCE or distances.max() == np.inf:  # the squares are out of range
            units = unit_vectors(offsets)
            distances, pull = np.einsum("kn,kn->n", units, offsets), units @ masses + n * lean
        return distances, pull, math.sqrt(pull @ pull) - float(masses @ (distances == 0))

    def depth(pull: Floats) -> float:
        return max(0.0, 1 - float(np.linalg.norm(pull / n - lean)))

    point, left_before = np.zeros(d), math.inf  # that origin is the median of a sample
    for _ in range(_MOST_ROUNDS):
        distances, pull, left = look(point)
        nearest, is_met = int(np.where(masses > 0, distances, np.inf).argmin()), left <= 1e-13 * n
        is_slow, left_before = left > left_before / max(2, 200 / d), left
        weights = np.divide(masses, distances, out=np.zeros(n), where=distances > 0)
        newton = None
        if is_slow and not is_met and d <= _MOST_NEWTON_COLUMNS and distances[nearest] > 0:
            units = (columns - point[:, None]) / np.maximum(distances, 1e-300)
            newton = np.linalg.lstsq(weights.sum() * np.eye(d) - (units * weights) @ units.T, pull)[0]
            left_before = 0  # Newton's steps go on
        may_be_a_row = distances[nearest] == 0 or (is_slow and not is_met)
        if may_be_a_row and (at_row := look(columns[:, nearest]))[2] <= 1e-13 * n:
            return nearest_floats(problem.checked.data.rows(np.array([nearest])))[0], depth(at_row[1]), True
        if is_met:
            break
        step = pull * left / (np.linalg.norm(pull) * weights.sum())
        if newton is not None:
            for _ in range(20):  # a step that does not pass the lowest point on its line goes downhill
                if newton @ newton < step @ step or look(point + newton)[1] @ newton >= -0.1 * pull @ newton:
                    break
                newton /= 2
            step = newton if newton @ newton > step @ step else step
        if (point + step == point).all():
            is_met = True  # as nearly as floats allow
            break
        point = point + step
    return point / coordinates.scale + coordinates.centre, depth(pull), is_met


def _distances_by_product(columns: Floats, row_squares: Floats, point: Floats) -> Floats | None:
    """Returns the rows' distances from the point, unless one is too short or too long to be found in this way."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = row_squares + point @ point
        squares = sizes - 2 * (point @ columns)
    return np.sqrt(squares) if (squares > _LEAST_KEPT * sizes + _LEAST_DISTANCE**2).all() else None


def oja_median(problem: Problem, exact: bool, seed: int) -> Floats:
    """In three dimensions or more and not `exact`, it minimises over sampled simplices."""
    rows, (n, d) = problem.coordinates.rows(problem.checked.data), (problem.n, problem.d)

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
    """The ellipsoid method, given values and slopes. It follows any affine map of the problem."""
    d, best, least = len(point), point, math.inf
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
    """The point of least outlyingness over the directions, by a linear program."""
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
