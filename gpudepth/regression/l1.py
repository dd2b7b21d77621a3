"""Least absolute deviations.

The dual linear programme maximises y . a over the a in [-1, 1]^n for which X' a = 0. Its multipliers are the fit, and
a[i] is the sign of residual i, wherever that is not 0.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.interruption import interruptible
from gpudepth.regression.fit import Fit, Observations
from gpudepth.typing import ArrayLike

_REACHES = (1e3, 1e7, np.inf)  # in working coordinates
_MOST_ROWS_FOR_HIGHS = 2000
_MOST_STEPS = 200
_RELATIVE_GAP = 1e-11


def l1_regression(x: ArrayLike, y: ArrayLike, *, backend: str = "auto") -> Fit:
    """The fit with the least sum of absolute residuals. It withstands outliers in y, but not in x.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    backend
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`, whose `objective` is that sum.

    Examples
    --------
    >>> fit = l1_regression([1, 2, 3, 4, 5], [2, 4, 60, 8, 10])
    >>> fit.slope, fit.objective
    (2.0, 54.0)

    References
    ----------
    Portnoy and Koenker (1997), The Gaussian hare and the Laplacian tortoise.
    """
    data = Observations.of(x, y, backend)
    data.require_spread()
    design, response = data.working
    sizes = np.maximum(1, np.abs(design).max(axis=0) / _REACHES[1])
    # Pulling a far response in changes nothing, as long as the fit stays on the same side of it.
    for reach in np.multiply.outer(_REACHES, np.abs(design).max(axis=1)):
        pulled_in = np.clip(response, -reach, reach)
        if (scaled := _solve(design / sizes, pulled_in)) is None:
            continue
        coefficients = scaled / sizes
        if ((pulled_in == response) | (np.abs(design @ coefficients) < reach / 2)).all():
            with np.errstate(over="ignore"):
                objective = np.abs(response - design @ coefficients).sum() / data.coordinates.scale[-1]
            return Fit.of("l1", data.from_working(coefficients), True, data, objective=float(objective))
    raise InputError("the L1 fit was not found, as x or y spans too many magnitudes")


def _solve(design: Floats, y: Floats) -> Floats | None:
    """Many rows first get an interior-point method, which leaves only those nearest to its fit open for HiGHS."""
    if len(y) > max(_MOST_ROWS_FOR_HIGHS, 50 * design.shape[1]):
        near_fit, dual = _interior_point(design, y)
        closeness = np.abs(y - design @ near_fit) / np.abs(design).max(axis=1)
        rows = np.argsort(closeness)[: max(_MOST_ROWS_FOR_HIGHS // 2, 20 * design.shape[1])]
        for fit in (_by_highs(design[rows], y[rows], dual[rows] @ design[rows]), near_fit):
            # No fit's sum is below y . a, so one that comes this close is optimal.
            if fit is not None and _is_closed(y - design @ fit, dual, 100 * _RELATIVE_GAP):
                return fit
    return _by_highs(design, y, np.zeros(design.shape[1]))


def _is_closed(residuals: Floats, dual: Floats, gap: float) -> bool:
    """Whether the duality gap is that small, beside the sum of the residuals and the rounding of each."""
    total = np.abs(residuals).sum()
    return bool(total - residuals @ dual <= gap * (total + 1e-3 * len(residuals)))


def _by_highs(design: Floats, y: Floats, balance: Floats) -> Floats | None:
    from scipy.optimize import linprog

    solve = partial(linprog, -y, A_eq=design.T, b_eq=balance, bounds=(-1, 1), method="highs-ipm")
    solution = interruptible(solve, is_long=design.size > 10_000)
    return -solution.eqlin.marginals if solution.success else None


def _interior_point(design: Floats, y: Floats) -> tuple[Floats, Floats]:
    """A fit and a dual a that are nearly optimal, by Mehrotra's predictor and corrector. X' a = 0 holds throughout.

    `room` is how far each a is from -1 and from 1, and `slack` the negative and the positive part of each residual.
    """
    n, signs = len(y), np.array([[1.0], [-1.0]])
    fit, room = np.zeros(design.shape[1]), np.ones((2, n))
    slack = np.maximum(-signs * y, 0) + 1
    for _ in range(_MOST_STEPS):
        residuals, mean_gap = y - design @ fit, np.vdot(room, slack) / (2 * n)
        if _is_closed(residuals, room[0] - 1, _RELATIVE_GAP):
            break
        weights = 1 / (slack / room).sum(axis=0)
        weighted = design * weights[:, None]
        system, target = weighted.T @ design, np.zeros((2, n))
        lengths = np.sqrt(np.diag(system))
        for is_corrector in (False, True):
            pull = residuals + (signs * target / room).sum(axis=0)
            fit_step = np.linalg.lstsq(system / np.outer(lengths, lengths), pull @ weighted / lengths)[0] / lengths
            room_step = signs * (weights * (pull - design @ fit_step))
            slack_step = (target - slack * room_step) / room - slack
            along, across = _longest_step(room, room_step), _longest_step(slack, slack_step)
            if not is_corrector:
                reached = np.vdot(room + along * room_step, slack + across * slack_step) / (2 * n)
                target = mean_gap * (reached / mean_gap) ** 3 - room_step * slack_step
        room, slack, fit = room + along * room_step, slack + across * slack_step, fit + across * fit_step
    return fit, room[0] - 1


def _longest_step(values: Floats, step: Floats) -> float:
    """Up to 1, that keeps them all above 0."""
    return 0.9995 / max(0.9995, float((-step / values).max()))
