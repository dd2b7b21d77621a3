"""The deepest regression, and the test of linearity that its depth gives."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from gpudepth.errors import InputError
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.table import as_table
from gpudepth.location.problem import is_exact
from gpudepth.progress import silent
from gpudepth.regression.deepest_line import deepest_line
from gpudepth.regression.depth import Arrangement
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.medsweep import through_points
from gpudepth.regression.plane import Plane
from gpudepth.regression.whole import to_float

_ENOUGH_AS_LOW = 20


def deepest_regression(x: Any, y: Any, *, method: str = "auto", backend: str = "auto", seed: int = 0) -> Fit:
    """A fit of greatest regression depth. It withstands a third of the data being wrong, in x or in y.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    method
        "exact" is for one regressor, and takes about n log n. "approximate", the only one for more, sweeps out medians
        and then turns the fit through p + 1 points; its `.depth` is that of `regression_depth`, and so may be a bound.
    backend, seed
        As for `halfspace_depth`.

    Examples
    --------
    >>> fit = deepest_regression([1, 2, 3, 4, 5], [2, 4, 6, 8, 100])
    >>> fit.intercept, fit.slope, fit.depth
    (0.0, 2.0, 0.8)

    References
    ----------
    Van Aelst, Rousseeuw, Hubert and Struyf (2002), The deepest regression method.
    """
    data = Observations.of(x, y, backend)
    if data.p == 1:
        data.require_spread()
    exact = is_exact(method, data.p == 1)
    if exact and data.p > 1:
        raise InputError(f"the exact deepest regression takes one regressor, not {data.p}; use method='approximate'")
    count, fractions = _deepest(data, exact, seed)
    return Fit("deepest", np.array([*map(to_float, fractions)]), exact, data, depth=count / data.n, fractions=fractions)


def _deepest(data: Observations, exact: bool, seed: int) -> tuple[int, tuple[Fraction, ...]]:
    if exact and (found := deepest_line(Plane.of(data))):
        return found
    arrangement, fits = Arrangement.of_fits(data), through_points(data)
    points = as_table([[*map(to_float, fit)] for fit in fits], "fits")
    points = replace(points, digits=0 * points.digits)
    counts = arrangement.counts(points, dict(enumerate(fits)), arrangement.method("auto", None), None, seed, silent)
    return int(counts.max()), fits[int(counts.argmax())]


@dataclass(frozen=True, eq=False)
class LinearityTest:
    depth: float
    """The greatest of any fit. It is near 1/2 if the median of y is linear in x."""
    p_value: float


def linearity_test(x: Any, y: Any, *, simulations: int = 199, backend: str = "auto", seed: int = 0) -> LinearityTest:
    """Whether the median of y is linear in x, from how low the greatest regression depth is.

    The p-value is the share of simulations, with the same x and independent errors, whose depth is as low. They stop
    once 20 are (Besag and Clifford, 1991).

    Examples
    --------
    >>> linearity_test(np.arange(40), (np.arange(40) - 20) ** 2).p_value < 0.05
    True
    """
    fit, as_low = deepest_regression(x, y, backend=backend, seed=seed), 0
    assert fit.depth is not None
    random, count = np.random.default_rng(seed), round(fit.depth * fit._data.n)
    for done in range(1, whole_number("simulations", simulations, 1) + 1):
        data = Observations.of(fit._data.values[:, :-1], random.standard_normal(fit._data.n), backend)
        as_low += deepest_line(Plane.of(data), count) is None if fit.exact else _deepest(data, False, seed)[0] <= count
        if as_low == _ENOUGH_AS_LOW:
            return LinearityTest(fit.depth, as_low / done)
    return LinearityTest(fit.depth, (as_low + 1) / (simulations + 1))
