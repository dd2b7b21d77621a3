"""Projection depth."""

from __future__ import annotations

from dataclasses import replace

from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.results import OutlyingnessDetails
from gpudepth.location.signature import depth_function
from gpudepth.typing import ArrayLike, Estimator, GroupKeys, Location, Method, NanPolicy, Result, Scale, Seed


@depth_function(OutlyingnessDetails)
def projection_depth(
    data: ArrayLike,
    points: ArrayLike | None = None,
    *,
    method: Method = "auto",
    directions: int | ArrayLike | None = None,
    location: Location | Estimator = "median",
    scale: Scale | Estimator = "mad",
    by: GroupKeys | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """1 / (1 + outlyingness) of each point.

    Parameters
    ----------
    data, points, directions, by, nan_policy, backend, seed, progress
        As for `halfspace_depth`.
    method
        As for `halfspace_depth`. Above one dimension, "exact" and "refined" are for the median and the MAD, and "exact"
        is for small samples.
    location
        "median" or "mean"; or your own function of a direction's projections. It must follow a shift, a change of
        units and a change of sign. If it has a parameter `axis`, it gets many directions at once.
    scale
        "mad", the median distance from the median, with no 1.4826 factor; "std", the standard deviation
        with n - 1; "iqr", the interquartile range; "aad", the mean distance from the median; or likewise your own.
    details
        Whether to return an `OutlyingnessDetails`. Its direction points from the location towards the query.

    Returns
    -------
    (m,) float64 in [0, 1], in the kind of container that the queries came in.

    Examples
    --------
    >>> projection_depth([7, 0, 1, 3], [2, 5])
    array([1.        , 0.33333333])

    References
    ----------
    Zuo (2003), Projection-based depth functions and associated medians.
    """
    return PROJECTION.run(
        data,
        points,
        method=method,
        directions=directions,
        location=location,
        scale=scale,
        by=by,
        nan_policy=nan_policy,
        backend=backend,
        seed=seed,
        progress=progress,
        details=details,
    )


DEPTH = PROJECTION = replace(
    STAHEL_DONOHO, name="projection", value_name="depth", outlyingness=STAHEL_DONOHO, univariate_formula="projection"
)
