"""Spatial quantiles, and the spatial median of rows that have weights."""

from __future__ import annotations

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.weights import MemberWeights
from gpudepth.location.problem import Problem
from gpudepth.regions.centres import spatial_median
from gpudepth.typing import ArrayLike, NanPolicy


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
    if not all(has_converged for _, _, has_converged in found):
        raise InputError("a spatial quantile cannot be found, as the data are nearly on a line or u is nearly 1")
    return np.array([point for point, _, _ in found]).reshape(given.shape)


def weighted_median(problem: Problem, weights: object) -> tuple[Floats, float, bool]:
    """The point, its weighted spatial depth, and whether it met the condition for a minimum."""
    return _quantile(problem, _shares(problem, weights), np.zeros(problem.d))


def _shares(problem: Problem, weights: object) -> Floats:
    own = MemberWeights.of(problem.sample.by_rows(weights, "weights"), problem.n)
    return own.shares if own else np.full(problem.n, 1 / problem.n)


def _quantile(problem: Problem, shares: Floats, lean: Floats) -> tuple[Floats, float, bool]:
    """Returns what `spatial_median` does. On a line the point is the middle of the interval of minima."""
    if problem.d > 1:
        return spatial_median(problem, shares, lean)
    values = problem.values()[0][shares > 0, 0]
    order = np.argsort(values)
    places = np.searchsorted(shares[shares > 0][order].cumsum(), (1 + lean[0]) / 2 + np.array([-1e-13, 1e-13]))
    point = (values[order[places.clip(0, len(values) - 1)]] / 2).sum(keepdims=True)
    return point, max(0.0, 1 - abs(float(np.sign(values / 2 - point / 2) @ shares[shares > 0]))), True
