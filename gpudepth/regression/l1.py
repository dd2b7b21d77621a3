"""Least absolute deviations."""

from typing import Any

import numpy as np

from gpudepth.errors import InputError
from gpudepth.regression.fit import Fit, Observations

_FAR = 1e7  # in working coordinates


def l1_regression(x: Any, y: Any, *, backend: str = "auto") -> Fit:
    """The fit with the least sum of absolute residuals, which is its `.objective`. It withstands outliers in y, not in
    x.

    SciPy's HiGHS solves the dual linear programme.

    Examples
    --------
    >>> fit = l1_regression([1, 2, 3, 4, 5], [2, 4, 60, 8, 10])
    >>> fit.slope, fit.objective
    (2.0, 54.0)
    """
    from scipy.optimize import linprog

    data = Observations.of(x, y, backend)
    data.require_spread()
    design, response = data.working
    # Pulling a far response in changes nothing, as long as the fit stays on the same side of it.
    reach = _FAR * np.abs(design).max(axis=1)
    sizes = np.maximum(1, np.abs(design).max(axis=0) / _FAR)
    for own in (np.clip(response, -reach, reach), response):
        found = linprog(-own, A_eq=(design / sizes).T, b_eq=np.zeros(data.p + 1), bounds=(-1, 1), method="highs-ipm")
        if found.success:
            coefficients = -found.eqlin.marginals / sizes
            if ((own == response) | (np.abs(design @ coefficients) < reach)).all():
                objective = np.abs(response - design @ coefficients).sum() / data.frame.scale[-1]
                return Fit("l1", data.from_working(coefficients) + 0.0, True, data, objective=float(objective))
    raise InputError(f"the L1 fit was not found, as x or y spans too many magnitudes: {found.message}")
