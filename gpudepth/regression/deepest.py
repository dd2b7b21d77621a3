"""The deepest regression, and the test of linearity that its depth gives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gpudepth.arrays import Floats, Mask
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.inputs.table import as_table
from gpudepth.location.methods import is_exact
from gpudepth.pickles import Stored
from gpudepth.regression.deepest_line import deepest_line
from gpudepth.regression.depth import Arrangement
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.medsweep import through_points
from gpudepth.regression.plane import Plane
from gpudepth.regression.whole import to_float
from gpudepth.simulation import p_value
from gpudepth.typing import ArrayLike, Method, NanPolicy, Seed

_ENOUGH_AS_LOW = 20
_LINES_TRIED = 300
_REACHES = (3, 1, 0.4)  # in standard errors


def deepest_regression(
    x: ArrayLike,
    y: ArrayLike,
    *,
    method: Method = "auto",
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
) -> Fit:
    """A fit of greatest regression depth. It withstands a third of the data being wrong, in x or in y.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    method
        "exact" is for one regressor, and takes about n log n. "approximate", the only one for more, sweeps out medians
        and then turns the fit through p + 1 points; its `.depth` is that of `regression_depth`, and so may be a bound.
    nan_policy, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `Fit`, with its `depth`.

    Examples
    --------
    >>> fit = deepest_regression([1, 2, 3, 4, 5], [2, 4, 6, 8, 100])
    >>> fit.intercept, fit.slope, fit.depth
    (0.0, 2.0, 0.8)

    References
    ----------
    Van Aelst, Rousseeuw, Hubert and Struyf (2002), The deepest regression method.
    """
    data = Observations.of(x, y, backend, None, nan_policy)
    if data.p == 1:
        data.require_spread()
    exact = is_exact(method, data.p == 1)
    if exact and data.p > 1:
        raise InputError(f"the exact deepest regression takes one regressor, not {data.p}; use method='approximate'")
    count, fractions = _deepest(data, exact, checked_seed(seed))
    return Fit("deepest", np.array([*map(to_float, fractions)]), exact, data, depth=count / data.n, fractions=fractions)


def _deepest(data: Observations, exact: bool, seed: int) -> tuple[int, tuple[Fraction, ...]]:
    """Returns the greatest count that is found, and the coefficients of a fit that has it."""
    if exact and (line := deepest_line(Plane.of(data))):
        return line
    arrangement, fits = Arrangement.of_fits(data), through_points(data)
    points = as_table([[*map(to_float, fit)] for fit in fits], "fits")
    points = replace(points, digits=np.zeros_like(points.digits))
    counts = arrangement.counts(points, dict(enumerate(fits)), arrangement.method("auto", None), None, seed)
    return int(counts.max()), fits[int(counts.argmax())]


@summarised
@dataclass(frozen=True, eq=False)
class LinearityTest(Stored):
    """The outcome of `linearity_test`.

    Attributes
    ----------
    depth
        The greatest depth of any fit. It is near 1/2 if the median of y is linear in x.
    p_value
        The chance of a depth as low if it is.
    """

    depth: float
    p_value: float


def linearity_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    simulations: int = 199,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
) -> LinearityTest:
    """Whether the median of y is linear in x, from how low the greatest regression depth is.

    The p-value is the share of simulations, with the same x and independent errors, whose depth is as low. They stop
    once 20 are (Besag and Clifford, 1991).

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    simulations
        The most that are run.
    nan_policy, backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `LinearityTest`.

    Examples
    --------
    >>> linearity_test(np.arange(40), (np.arange(40) - 20) ** 2).p_value < 0.05
    True

    References
    ----------
    Van Aelst, Rousseeuw, Hubert and Struyf (2002), The deepest regression method.
    """
    seed = checked_seed(seed)
    fit = deepest_regression(x, y, nan_policy=nan_policy, backend=backend, seed=seed)
    assert fit.depth is not None
    random, data = np.random.default_rng(seed), fit._data
    count = round(fit.depth * data.n)

    def is_as_low(_: int) -> Mask:
        errors = random.standard_normal(data.n)
        if fit.exact and count_of_a_deep_line(data.working[0][:, 1], errors) > count:
            return np.array([False])
        simulated = Observations.of(data.values[:, :-1], errors, backend)
        if fit.exact:
            return np.array([deepest_line(Plane.of(simulated), count) is None])
        return np.array([_deepest(simulated, False, seed)[0] <= count])

    return LinearityTest(fit.depth, p_value(is_as_low, whole_number("simulations", simulations, 1), 1, _ENOUGH_AS_LOW))


def count_of_a_deep_line(x: Floats, errors: Floats) -> int:
    """Returns a quick lower bound on the greatest count of a line, for standard normal errors about y = 0.

    It is the greatest among some random lines, which close in on the best.
    """
    n = len(x)
    order = np.argsort(x)
    x, errors = x[order], errors[order]
    low, middle, high = np.quantile(x, [0.2, 0.5, 0.8])
    design = np.array([np.ones(n), 2 * (x - middle) / ((high - low) or np.ptp(x))])
    cuts = np.flatnonzero(np.diff(x, append=np.inf) > 1e-9 * np.abs(x))  # equal x are never split
    random = np.random.default_rng(0)
    best, most = np.zeros(2), 0
    for reach in _REACHES:
        lines = best + reach / np.sqrt(n) * random.uniform(-1, 1, (max(8, min(_LINES_TRIED, 2**22 // n)), 2))
        sums = (2 * (errors > lines @ design).view(np.int8) - 1).cumsum(axis=1, dtype=np.int32)
        counts = (n - np.abs(2 * sums[:, cuts] - sums[:, -1:]).max(axis=1)) // 2
        if counts.max() > most:
            best, most = lines[counts.argmax()], int(counts.max())
    return most
