"""Warnings for depths of curves that follow their definitions, and still tell little."""

from gpudepth.arrays import Floats
from gpudepth.errors import warn_about_data
from gpudepth.functional.depths import FunctionalDepth
from gpudepth.functional.local import share_with_zero_mad
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Depth
from gpudepth.location.diagnostics import are_mostly_tied, some_of

_LEAST_SHARE_OF_GRID = 0.1


def warn_about_depths(problem: CurveProblem, depth: Depth, depths: Floats) -> None:
    """Warns if most curves tie for the least depth, or if a scale of 0 hides how far out they are."""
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
