"""The scale curve (Liu, Parelius and Singh, 1999)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Unpack

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.options import finite_floats
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import refuse_if_wild
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored
from gpudepth.regions.polytope import Polytope
from gpudepth.typing import ArrayLike, Axes, DepthOfPoints, DepthOptions, LineStyle

_MOST_COLUMNS = 8  # a hull's facets grow beyond reach


@summarised
@dataclass(frozen=True, eq=False)
class ScaleCurve(Stored):
    """How the volume of the deepest rows grows with their share.

    Attributes
    ----------
    shares
        (k,), as they were given.
    volumes
        (k,): the volume of the convex hull of each share.
    """

    shares: Floats
    volumes: Floats

    def plot(self, ax: Axes | None = None, **options: Unpack[LineStyle]) -> Axes:
        """Draws it with `gpudepth.plot.scale_curve`, and returns the axes."""
        return figure("scale_curve", self, ax, options)


def scale_curve(
    data: ArrayLike,
    shares: ArrayLike | None = None,
    *,
    depth: DepthOfPoints = "halfspace",
    **options: Unpack[DepthOptions],
) -> ScaleCurve:
    """For each share of the data, deepest first, the volume of its convex hull. Rows as deep as the last count too.

    Parameters
    ----------
    data
        (n, d), with d at most 8.
    shares
        By default 0.05, 0.1 and so on, to 1.
    depth
        Any depth of points.
    options
        They go to that depth's function.

    Returns
    -------
    A `ScaleCurve`.

    Examples
    --------
    >>> scale_curve([[0, 0], [2, 0], [2, 2], [0, 2], [1, 1]], [0.2, 1]).volumes.round(9)
    array([0., 4.])

    References
    ----------
    Liu, Parelius and Singh (1999), Multivariate analysis by data depth.
    """
    shares = np.atleast_1d(np.arange(1, 21) / 20 if shares is None else finite_floats("shares", shares))
    if shares.ndim != 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError("shares must be a list of numbers above 0 and at most 1")
    if options.get("details"):
        raise InputError("scale_curve has no option 'details'; the depth's own function takes it")
    problem = Problem.of(data, options.get("backend", "auto"), None, options.get("nan_policy", "raise"))
    if problem.d > _MOST_COLUMNS:
        raise InputError(f"scale_curve takes at most {_MOST_COLUMNS} columns, not {problem.d}")
    depths = to_host(as_array(depth_named(depth).run(data, **options), "depths"))
    depths = depths if problem.sample.kept is None else depths[problem.sample.kept]
    rows = problem.coordinates.rows(problem.checked.data)
    levels = np.sort(depths)[[-math.ceil(Fraction(str(share)) * problem.n) for share in shares.tolist()]]
    if problem.d > 1 and len(levels):
        widest = replace(problem.checked, data=problem.checked.data.rows(np.flatnonzero(depths >= levels.min())))
        within = Problem(problem.sample, problem.backend, widest, problem.coordinates)
        refuse_if_wild(within, "the volume of a hull that holds it", "ask for smaller shares")
    volumes = [_volume(rows[depths >= level]) for level in levels]
    return ScaleCurve(shares, np.asarray(np.array(volumes) / problem.coordinates.scale.prod()))


def _volume(rows: Floats) -> float:
    sizes = np.ptp(rows, axis=0)
    standardised = (rows - rows.mean(axis=0)) / np.where(sizes > 0, sizes, 1)
    left, singular_values, _ = np.linalg.svd(standardised, full_matrices=False)
    is_flat = len(rows) <= rows.shape[1] or singular_values[-1] <= 1e-13 * singular_values[0] or not sizes.all()
    return 0.0 if is_flat else Polytope.hull(left).volume * float((singular_values * sizes).prod())
