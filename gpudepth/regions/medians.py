"""Deepest points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError
from gpudepth.inputs.decimals import exact_value, meanings
from gpudepth.inputs.options import one_of
from gpudepth.location.directions import Directions
from gpudepth.progress import silent
from gpudepth.regions.ascent import deep_point
from gpudepth.regions.contours import Contours
from gpudepth.regions.problem import Problem, is_exact

AUTO_EXACT_ROWS = 1_000_000


@dataclass(frozen=True, eq=False)
class Median:
    point: Floats
    """(d,)."""
    depth: float
    """Of the point before it was rounded to floats. Above two dimensions, an upper bound from random directions."""
    exact: bool


def median(
    data: Any, *, depth: str = "halfspace", method: str = "auto", backend: str = "auto", seed: int = 0
) -> Median:
    """The Tukey median: the centroid of the deepest halfspace region.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    method
        "exact" for d = 1 and 2. "approximate" is a search for a deep point. "auto" is exact for d = 1, and for
        d = 2 up to 1,000,000 rows.
    backend, seed
        As for `halfspace_depth`.

    Examples
    --------
    >>> median([[0, 0], [4, 0], [3, 3], [0, 4]])
    Median(point=array([2., 2.]), depth=0.5, exact=True)
    """
    one_of("depth", depth, ["halfspace"])
    problem = Problem.of(data, backend)
    exact = is_exact(method, problem.d == 2 and problem.n <= AUTO_EXACT_ROWS)
    if problem.d == 1:
        return _line_median(problem)
    if not exact:
        point, count = deep_point(problem, None if problem.d == 2 else Directions.of(None, seed, problem.frame).working)
        return Median(point, count / problem.n, exact=False)
    if problem.d > 2:
        raise InputError(
            f"the exact median takes at most 2 columns, and data has {problem.d}; use method='approximate'"
        )
    return _plane_median(problem)


def centerpoint(data: Any, *, backend: str = "auto") -> Median:
    """A point of halfspace depth at least 1 / (d + 1), for d = 1 or 2. It is far cheaper than the median.

    Examples
    --------
    >>> centerpoint([[0, 0], [4, 0], [3, 3], [0, 4], [1, 1]]).depth >= 1 / 3
    True
    """
    problem = Problem.of(data, backend)
    if problem.d > 2:
        raise InputError(f"centerpoint takes data with 1 or 2 columns, not {problem.d}")
    if problem.d == 1:
        return _line_median(problem)
    point, _ = deep_point(problem)
    # Its depth is taken as a caller's query would be read.
    count = int(problem.counts(problem.sample.with_points(point).read(problem.engine.survey))[0])
    return Median(point, count / problem.n, exact=True) if 3 * count >= problem.n else _plane_median(problem)


def _plane_median(problem: Problem) -> Median:
    contours = Contours(problem)
    level = contours.deepest_level
    return Median(contours.lattice.floats([contours.exact([level])[0].centroid()])[0], level / problem.n, exact=True)


def _line_median(problem: Problem) -> Median:
    data, n = problem.numbers.data, problem.n
    middle = np.partition(meanings(data)[0][:, 0], [(n - 1) // 2, n // 2])[[(n - 1) // 2, n // 2]]
    point = float(sum(exact_value(value, 15 if data.digits[0] else 0) for value in middle.tolist()) / 2)
    depths = to_host(problem.engine.halfspace_line(problem.numbers.at(np.array([[point]])), None, silent).depth)
    return Median(np.array([point]), float(depths[0]), exact=True)
