"""Warnings for depths of curves that follow their definitions, and still tell little."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import warn_about_data
from gpudepth.functional.depths import FunctionalDepth
from gpudepth.functional.local import share_with_zero_mad
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Depth
from gpudepth.location.diagnostics import are_mostly_tied, some_of

_LEAST_SHARE_OF_GRID = 0.1


def warn_about_depths(problem: CurveProblem, depth: Depth, depths: Floats) -> None:
    if isinstance(depth, FunctionalDepth):
        depth.diagnose_curves(problem, depths)
    if problem.d > 1 and depth.depth_on_hull and problem.sample.others is None and are_mostly_tied(some_of(depths)):
        cause = f"most curves are corners of the convex hull at every grid point, and share the least {depth.title}"
        warn_about_data(f"{cause}; projection depth or spatial depth can rank them")
    has_mad = depth.outlyingness and depth.chosen("scale") == "mad"
    if has_mad and (share := share_with_zero_mad(problem)) > _LEAST_SHARE_OF_GRID:
        warn_about_data(
            f"at {share:.0%} of the grid points over half of the curves have one value, so the scale is 0 and every "
            "other value has a projection depth of 0, whatever its size; use halfspace depth, or functional_outliers"
        )
    if problem.sample.omit and problem.n > 2:
        _warn_of_pairs(problem)


def _warn_of_pairs(problem: CurveProblem) -> None:
    """Two curves that are observed with no third are equally deep there, however far they are from the others."""
    is_observed = np.asarray(~np.isnan(problem.sampled_values()).any(axis=2))
    counts = is_observed.sum(axis=0)
    in_pairs, in_company = (is_observed[:, which].sum(axis=1) for which in (counts == 2, counts > 2))
    if len(is_observed) == problem.n and (in_pairs > in_company).any():
        warn_about_data(
            f"curve {int((in_pairs > in_company).argmax())} is mostly observed with only one other curve, which makes "
            "both look deep; leave out the grid points with few curves by mask"
        )
