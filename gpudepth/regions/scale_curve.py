"""The scale curve (Liu, Parelius and Singh, 1999)."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.options import finite_floats
from gpudepth.location.depths import named_depth
from gpudepth.location.diagnostics import warn_if_wild
from gpudepth.location.problem import Problem
from gpudepth.regions.polytope import Polytope

_MOST_COLUMNS = 8  # a hull's facets grow beyond reach


@dataclass(frozen=True, eq=False)
class ScaleCurve:
    shares: Floats
    volumes: Floats


def scale_curve(data: Any, shares: Any = None, *, depth: str = "halfspace", **options: Any) -> ScaleCurve:
    """For each share (0.05, 0.1, ... 1), the volume of the convex hull of that share of the data, deepest first.

    Rows as deep as the last one are taken too. The options go to the depth's function.

    Examples
    --------
    >>> scale_curve([[0, 0], [2, 0], [2, 2], [0, 2], [1, 1]], [0.2, 1]).volumes.round(9)
    array([0., 4.])
    """
    shares = np.atleast_1d(np.arange(1, 21) / 20 if shares is None else finite_floats("shares", shares))
    if shares.ndim != 1 or not ((shares > 0) & (shares <= 1)).all():
        raise InputError("shares must be a list of numbers above 0 and at most 1")
    if options.get("details"):
        raise InputError("scale_curve has no option 'details'; the depth's own function takes it")
    problem = Problem.of(data, options.get("backend", "auto"))
    if problem.d > _MOST_COLUMNS:
        raise InputError(f"scale_curve takes at most {_MOST_COLUMNS} columns, not {problem.d}")
    depths, rows = (
        to_host(as_array(named_depth(depth, data, **options), "depths")),
        problem.frame.rows(problem.numbers.data),
    )
    warn_if_wild(problem, "the volume of a hull that holds it")
    levels = np.sort(depths)[[-math.ceil(Fraction(str(share)) * problem.n) for share in shares.tolist()]]
    volumes = [_volume(rows[depths >= level]) for level in levels]
    return ScaleCurve(shares, np.asarray(np.array(volumes) / problem.frame.scale.prod()))


def _volume(rows: Floats) -> float:
    sizes = np.ptp(rows, axis=0)
    left, gains, _ = np.linalg.svd((rows - rows.mean(axis=0)) / np.where(sizes > 0, sizes, 1), full_matrices=False)
    is_flat = len(rows) <= rows.shape[1] or gains[-1] <= 1e-13 * gains[0] or not sizes.all()
    return 0.0 if is_flat else Polytope.hull(left).volume * float((gains * sizes).prod())
