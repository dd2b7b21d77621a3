"""Spatial quantiles, of which the spatial median is one."""

from __future__ import annotations

import math

import numpy as np

from gpudepth.algorithms.sums.numpy_form import unit_vectors
from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.weights import MemberWeights
from gpudepth.location.problem import Problem
from gpudepth.location.spatial import one_unit
from gpudepth.regions.deepest import Median
from gpudepth.typing import ArrayLike, NanPolicy

_MOST_ROUNDS = 1000
_MOST_NEWTON_COLUMNS = 500
_LEAST_WIDE_COLUMNS = 16  # from which NumPy is as quick along a row as down a column
_LEAST_DISTANCE = 1e-150
_ROWS_TO_START = 129
_LEAST_KEPT = 1 / 16  # of the squares from which a squared distance is taken, or it has lost too many digits


def spatial_quantile(
    data: ArrayLike,
    u: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
) -> Floats:
    """The point q at which the mean unit vector from the rows to q is u. Its spatial depth is `1 - |u|`.

    It has the least sum of `|x - q| + u . (x - q)` over the rows x. For one column it is the (1 + u) / 2 quantile.

    Parameters
    ----------
    data, weights, nan_policy, backend
        As for `halfspace_depth`.
    u
        (d,), or (k, d) for several. Each is shorter than 1, and 0 gives the spatial median.

    Returns
    -------
    The points, in the shape of `u`.

    Examples
    --------
    >>> spatial_quantile([[1, 0], [0, 1], [-1, 0], [0, -1]], [[0, 0], [0.25, 0]]).round(3)
    array([[0.   , 0.   ],
           [0.577, 0.   ]])

    References
    ----------
    Chaudhuri (1996), On a geometric notion of quantiles for multivariate data.
    """
    problem = Problem.of(data, backend, None, nan_policy)
    given = finite_floats("u", problem.sample.by_columns(u, "u"))
    if given.ndim > 2 or (given.shape[-1:] != (problem.d,) and (problem.d > 1 or given.ndim > 1)):
        raise InputError(f"u must have shape ({problem.d},) or (k, {problem.d}), not {given.shape}")
    leans, shares = given.reshape(-1, problem.d), _shares(problem, weights)
    if (is_long := np.linalg.norm(leans, axis=1) >= 1).any():
        raise InputError(f"u must be shorter than 1, and row {int(is_long.argmax())} is not")
    found = [_quantile(problem, shares, lean) for lean in leans]
    if not all(quantile.exact for quantile in found):
        raise InputError("a spatial quantile cannot be found, as the data are nearly on a line or u is nearly 1")
    return np.array([quantile.point for quantile in found]).reshape(given.shape)


def weighted_median(problem: Problem, weights: object) -> Median:
    """Returns the spatial median of rows that have weights, with its weighted spatial depth."""
    return _quantile(problem, _shares(problem, weights), np.zeros(problem.d))


def _shares(problem: Problem, weights: object) -> Floats:
    own = MemberWeights.of(problem.sample.by_rows(weights, "weights"), problem.n)
    return own.shares if own else np.full(problem.n, 1 / problem.n)


def _quantile(problem: Problem, shares: Floats, lean: Floats) -> Median:
    """Returns what `spatial_median` does. On a line the point is the middle of the interval of minima."""
    if problem.d > 1:
        return spatial_median(problem, shares, lean)
    values = problem.values()[0][shares > 0, 0]
    order = np.argsort(values)
    places = np.searchsorted(shares[shares > 0][order].cumsum(), (1 + lean[0]) / 2 + np.array([-1e-13, 1e-13]))
    point = (values[order[places.clip(0, len(values) - 1)]] / 2).sum(keepdims=True)
    return Median(point, max(0.0, 1 - abs(float(np.sign(values / 2 - point / 2) @ shares[shares > 0]))), exact=True)


def spatial_median(problem: Problem, masses: Floats | None = None, lean: Floats | float = 0) -> Median:
    """Returns the spatial median, or with a `lean` u the quantile of u. It is `exact` if the search has converged.

    Each round takes Weiszfeld's step, as mended by Vardi and Zhang (2000), or Newton's if that is worth its cost. Both
    only creep up on a median that is a data point, so the nearest of those is tried as well.
    """
    n, d, data = problem.n, problem.d, problem.checked.data
    coordinates = one_unit(Coordinates.fit(problem.checked, most_rows=_ROWS_TO_START))
    if data.residuals is None:  # the result is a float, so the digits beyond one are of no use
        columns = (nearest_floats(data) * coordinates.scale).T
        columns -= (coordinates.centre * coordinates.scale)[:, None]
    else:
        columns = coordinates.rows(data).T
    columns = np.ascontiguousarray(columns) if d < _LEAST_WIDE_COLUMNS else columns
    masses = np.ones(n) if masses is None else masses / masses.mean()
    offsets = np.empty_like(columns)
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

    point = np.zeros(d)  # that origin is the median of a sample
    left_before = math.inf
    for _ in range(_MOST_ROUNDS):
        distances, pull, left = look(point)
        nearest = int(np.where(masses > 0, distances, np.inf).argmin())
        has_converged = left <= 1e-13 * n
        is_slow = not has_converged and left > left_before / max(2, 200 / d)
        if (is_slow or distances[nearest] == 0) and (at_row := look(columns[:, nearest]))[2] <= 1e-13 * n:
            return Median(nearest_floats(data.rows(np.array([nearest])))[0], depth(at_row[1]), exact=True)
        if has_converged:
            break
        weights = np.divide(masses, distances, out=np.zeros(n), where=distances > 0)
        step = pull * left / (np.linalg.norm(pull) * weights.sum())
        left_before = left
        if is_slow and d <= _MOST_NEWTON_COLUMNS and distances[nearest] > 0:
            units = (columns - point[:, None]) / np.maximum(distances, 1e-300)
            newton = np.linalg.lstsq(weights.sum() * np.eye(d) - (units * weights) @ units.T, pull)[0]
            for _ in range(20):  # a step that does not pass the lowest point on its line goes downhill
                if newton @ newton < step @ step or look(point + newton)[1] @ newton >= -0.1 * pull @ newton:
                    break
                newton /= 2
            step = newton if newton @ newton > step @ step else step
            left_before = 0  # Newton's steps go on
        if (point + step == point).all():
            has_converged = True  # as nearly as floats allow
            break
        point = point + step
    return Median(point / coordinates.scale + coordinates.centre, depth(pull), has_converged)


def _distances_by_product(columns: Floats, row_squares: Floats, point: Floats) -> Floats | None:
    """Returns the rows' distances from the point, unless one is too short or too long to be found in this way."""
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = row_squares + point @ point
        squares = sizes - 2 * (point @ columns)
    return np.sqrt(squares) if (squares > _LEAST_KEPT * sizes + _LEAST_DISTANCE**2).all() else None
