"""The test of angular symmetry (Rousseeuw and Struyf, 2002)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, to_host
from gpudepth.data_warnings import no_data_warnings
from gpudepth.errors import InputError
from gpudepth.functional.depth import functional_depth
from gpudepth.inputs.options import finite_floats, whole_number
from gpudepth.location.halfspace import halfspace_depths
from gpudepth.location.methods import exact_seconds
from gpudepth.location.problem import Problem
from gpudepth.progress import silent
from gpudepth.regions.medians import median

_MOST_SECONDS = 10


@dataclass(frozen=True, eq=False)
class SymmetryTest:
    centre: Floats
    depth: float
    """Of the centre. Symmetry makes it nearly 1/2."""
    p_value: float
    """The chance of a depth as low under symmetry."""


def symmetry_test(
    data: Any, centre: Any = None, *, flips: int = 999, backend: str = "auto", seed: int = 0
) -> SymmetryTest:
    """Whether the directions from a centre to the data are as likely as their opposites.

    Parameters
    ----------
    centre
        Left out, it is the Tukey median, and the test is of symmetry about any point. It is then conservative, as no
        true centre is deeper.
    flips
        In one and two dimensions the p-value has a formula. Above, this many copies of the data are ranked, each with
        its points reflected through the centre at random.

    Examples
    --------
    >>> skewed = np.random.default_rng(0).exponential(size=(2000, 2))
    >>> symmetry_test(skewed).p_value < 0.05
    True
    """
    problem = Problem.of(data, backend)
    n, d, found = problem.n, problem.d, median(data, backend=backend, seed=seed) if centre is None else None
    centre = np.atleast_1d(
        found.point if found else finite_floats("centre", problem.sample.by_columns(centre, "centre"))
    )
    if centre.shape != (d,):
        raise InputError(f"centre must have shape ({d},), not {centre.shape}")
    own = problem.asking(centre)
    offsets = problem.frame.rows(problem.numbers.data) - problem.frame.rows(own.numbers.queries)
    at_centre = int(np.count_nonzero(~offsets.any(axis=1)))
    if d <= 2:
        depth = found.depth if found else float(to_host(halfspace_depths(own, "exact", None, seed, silent)[0])[0])
        return SymmetryTest(centre, depth, _chance(n - at_centre, round(depth * n) - at_centre, d))
    random, flips = np.random.default_rng(whole_number("seed", seed, 0)), whole_number("flips", flips, 1)
    signs = random.choice(np.array([-1, 1], np.int8), (flips, n))
    method, depths = "exact" if exact_seconds("halfspace", n, d, flips) <= _MOST_SECONDS else "random", []
    for part in np.array_split(np.vstack([np.ones(n, np.int8), signs]), 1 + signs.size * d // 2**22):
        copies = part.T[:, :, None] * offsets[:, None]
        with no_data_warnings():
            ranked = functional_depth(copies, 0 * copies[0], method=method, backend=backend, seed=seed, pointwise=True)
        depths += ranked.pointwise[0].tolist()
    depth = max(depths[0], found.depth) if found and found.exact else depths[0]
    return SymmetryTest(centre, depth, (1 + sum(other <= depth + 0.1 / n for other in depths[1:])) / len(depths))


def _chance(n: int, count: int, d: int) -> float:
    """That the centre has a count no higher, among n points in general position. In the plane it is Daniels' (1954)."""
    if 2 * count >= n - 1:
        return 1.0
    tails = range(count + 1) if d == 1 else range(count, -1, 2 * count - n)
    logs = (math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) - (n - 1) * math.log(2) for k in tails)
    return min(1.0, (1 if d == 1 else n - 2 * count) * math.fsum(map(math.exp, logs)))
