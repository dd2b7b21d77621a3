"""Least absolute deviations, and regression quantiles.

The dual linear programme maximises y . a over the a in [-1, 1]^n for which X' a = t X' 1, where the tilt t is 1 less
twice the quantile. Its multipliers are the fit, and a[i] is the sign of residual i, wherever that is not 0. A row with
a weight is multiplied by it.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.labels import match_rows, row_labels
from gpudepth.inputs.options import real_number
from gpudepth.inputs.weights import checked_weights
from gpudepth.progress import interruptible
from gpudepth.regression.fit import Fit, Observations
from gpudepth.typing import ArrayLike, NanPolicy

_REACHES = (1e3, 1e7, np.inf)  # in working coordinates
_MOST_ROWS_FOR_HIGHS = 2000
_FEWEST_ROWS_FOR_INTERIOR = 200
_MOST_STEPS = 200
_LEAST_SAVING = 5  # the rows over those of the sample, for pooling to be worth while
_MOST_POOLINGS = 8
_RELATIVE_GAP = 1e-11


def l1_regression(
    x: ArrayLike,
    y: ArrayLike,
    *,
    quantile: float = 0.5,
    weights: ArrayLike | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
) -> Fit:
    """The fit with the least sum of absolute residuals. It withstands outliers in y, but not in x.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    quantile
        The share of the data that is to lie below the fit. Positive residuals then count 2 x quantile times, and
        negative ones 2 x (1 - quantile) times.
    weights
        One for each row. Whole numbers count as that many copies.
    nan_policy, backend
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
    tilt = float(1 - 2 * real_number("quantile", quantile, "above 0 and below 1", lambda value: 0 < value < 1))
    data = Observations.of(x, y, backend, None, nan_policy)
    data.require_spread()
    masses = _masses(match_rows(weights, row_labels(x), ("weights", "x")), data)
    design, response = data.working
    if not masses.all():
        design, response, masses = (values[masses > 0] for values in (design, response, masses))
    shares = masses if weights is None else masses / np.median(masses)
    magnitudes = np.abs(design)
    largest, lengths = magnitudes.max(axis=0), magnitudes.max(axis=1)
    is_minute = (largest > 0) & (largest < 1 / _REACHES[0])  # as numbers that float64 cannot tell apart are
    sizes = np.where(is_minute, largest, np.maximum(1, largest / _REACHES[1]))
    # Pulling a far response in changes nothing, as long as the fit stays on the same side of it.
    for reach in (factor * lengths for factor in _REACHES):
        pulled_in = np.clip(response, -reach, reach)
        if (scaled := _by_pooling(design / sizes * shares[:, None], pulled_in * shares, tilt)) is None:
            continue
        coefficients = scaled / sizes
        if ((pulled_in == response) | (np.abs(design @ coefficients) < reach / 2)).all():
            with np.errstate(over="ignore"):
                residuals = response - design @ coefficients
                objective = (masses * (np.abs(residuals) - tilt * residuals)).sum() / data.coordinates.scale[-1]
            return Fit.of("l1", data.from_working(coefficients), True, data, objective=float(objective))
    raise InputError("the L1 fit was not found, as x or y spans too many magnitudes")


def _masses(weights: object, data: Observations) -> Floats:
    if weights is None:
        return np.ones(data.n)
    given = to_host(as_array(weights, "weights"))
    given = given[data.kept] if data.kept is not None and given.shape == data.kept.shape else given
    return checked_weights(given, data.n)


def _by_pooling(design: Floats, y: Floats, tilt: float) -> Floats | None:
    """Returns the best fit, which for many rows is found from those near the fit to a sample.

    The rows that are clearly above that are summed into one, and so are those below. If they all stay on their sides
    of the fit to what is left, it is the best for all the rows. Any that do not are given back their own places.
    """
    n, width = design.shape
    count = int((n * width) ** (2 / 3))
    if n < max(_LEAST_SAVING * count, 2 * _MOST_ROWS_FOR_HIGHS):
        return _solve(design, y, tilt)
    # A row's leverage is how far the sample's fit may be off at it. Those with much, such as the few that have a rare
    # category, are likelier to be drawn, and count for less.
    gram = design.T @ design
    units = np.sqrt(np.diag(gram).clip(1e-300))
    inverse = np.linalg.pinv(gram / np.outer(units, units), hermitian=True) / np.outer(units, units)
    leverages = np.einsum("ij,ij->j", inverse @ design.T, design.T).clip(1e-300)
    chances = np.minimum(1, count / 2 * (1 / n + leverages / width))
    drawn = np.flatnonzero(np.random.default_rng(0).random(n) < chances)
    factors = np.median(chances[drawn]) / chances[drawn]
    fit = _interior_point(design[drawn] * factors[:, None], y[drawn] * factors, tilt)[0]
    residuals = y - design @ fit
    distances = np.abs(residuals) / np.sqrt(leverages)
    near_count = 2 * count
    is_near = ~(distances > np.partition(distances, near_count)[near_count])
    for _ in range(_MOST_POOLINGS):
        sides = np.where(is_near, 0, np.sign(residuals))
        pools = np.array([sides > 0, sides < 0], np.float64)
        near = np.flatnonzero(is_near)
        found = _solve(np.vstack([design[near], pools @ design]), np.append(y[near], pools @ y), tilt)
        if found is None:
            break
        own = y - design @ found
        is_wrong = own * sides < 0
        if _is_closed(own, np.where(is_near, np.sign(own), sides), _RELATIVE_GAP):
            return found
        if np.count_nonzero(is_wrong) < near_count // 4:
            is_near |= is_wrong
        elif (near_count := 2 * near_count) < n // 2:
            is_near |= ~(distances > np.partition(distances, near_count)[near_count])
        else:
            break
    return _solve(design, y, tilt)


def _solve(design: Floats, y: Floats, tilt: float) -> Floats | None:
    """Returns the best fit, or None if HiGHS fails.

    Many rows first get an interior-point method. If that shows one best fit, the rows on it give it. Otherwise it
    leaves only the rows nearest to its fit open for HiGHS.
    """
    if len(y) <= max(_FEWEST_ROWS_FOR_INTERIOR, 10 * design.shape[1]):
        return _by_highs(design, y, tilt * design.sum(axis=0))
    near_fit, dual = _interior_point(design, y, tilt)
    if np.count_nonzero(is_on := np.abs(dual) < 1 - 1e-5) == design.shape[1]:
        corner, _, rank, _ = np.linalg.lstsq(design[is_on], y[is_on])
        if rank == design.shape[1] and _is_closed(y - design @ corner, dual, 100 * _RELATIVE_GAP):
            return np.asarray(corner)
    if len(y) > max(_MOST_ROWS_FOR_HIGHS, 50 * design.shape[1]):
        closeness = np.abs(y - design @ near_fit) / np.abs(design).max(axis=1)
        rows = np.argsort(closeness)[: max(_MOST_ROWS_FOR_HIGHS // 2, 20 * design.shape[1])]
        for fit in (_by_highs(design[rows], y[rows], dual[rows] @ design[rows]), near_fit):
            # No fit's sum is below y . a, so one that comes this close is optimal.
            if fit is not None and _is_closed(y - design @ fit, dual, 100 * _RELATIVE_GAP):
                return fit
    return _by_highs(design, y, tilt * design.sum(axis=0))


def _is_closed(residuals: Floats, dual: Floats, gap: float) -> bool:
    """Returns whether the duality gap is that small, beside the sum of the residuals and the rounding of each."""
    total = np.abs(residuals).sum()
    return bool(total - residuals @ dual <= gap * (total + 1e-3 * len(residuals)))


def _by_highs(design: Floats, y: Floats, balance: Floats) -> Floats | None:
    from scipy.optimize import linprog

    solve = partial(linprog, -y, A_eq=design.T, b_eq=balance, bounds=(-1, 1), method="highs-ipm")
    solution = interruptible(solve, is_long=design.size > 10_000)
    return -solution.eqlin.marginals if solution.success else None


def _interior_point(design: Floats, y: Floats, tilt: float) -> tuple[Floats, Floats]:
    """Returns a nearly optimal fit and a feasible dual a, by Mehrotra's predictor and corrector.

    `room` is how far each a is from -1 and from 1, and `slack` the negative and the positive part of each residual.
    """
    n = len(y)
    signs = np.array([[1.0], [-1.0]])
    design = np.asfortranarray(design)
    fit, room = np.zeros(design.shape[1]), np.ones((2, n)) + tilt * signs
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
    """Returns the longest share of the step, up to 1, that keeps all the values above 0."""
    return 0.9995 / max(0.9995, float((-step / values).max()))
