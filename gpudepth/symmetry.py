"""The test of angular symmetry (Rousseeuw and Struyf, 2002)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.data_warnings import no_data_warnings
from gpudepth.errors import InputError
from gpudepth.functional.depth import functional_depth
from gpudepth.inputs.options import checked_seed, finite_floats, whole_number
from gpudepth.location.halfspace import HALFSPACE, exact_halfspace_seconds
from gpudepth.location.problem import Problem
from gpudepth.regions.medians import median
from gpudepth.typing import ArrayLike, Method, Seed

_MOST_SECONDS = 10


@dataclass(frozen=True, eq=False)
class SymmetryTest:
    """The outcome of `symmetry_test`.

    Attributes
    ----------
    centre
        (d,): the point that was tested.
    depth
        Of the centre. Symmetry makes it nearly 1/2.
    p_value
        The chance of a depth as low under symmetry.
    """

    centre: Floats
    depth: float
    p_value: float


def symmetry_test(
    data: ArrayLike, centre: ArrayLike | None = None, *, flips: int = 999, backend: str = "auto", seed: Seed = 0
) -> SymmetryTest:
    """Whether the directions from a centre to the data are as likely as their opposites.

    Parameters
    ----------
    data, backend, seed
        As for `halfspace_depth`.
    centre
        Left out, it is the Tukey median, and the test is of symmetry about any point. It is then conservative, as no
        true centre is deeper.
    flips
        In one and two dimensions the p-value has a formula. Above, this many copies of the data are ranked, each with
        its points reflected through the centre at random.

    Returns
    -------
    A `SymmetryTest`.

    Examples
    --------
    >>> skewed = np.random.default_rng(0).exponential(size=(2000, 2))
    >>> symmetry_test(skewed).p_value < 0.05
    True

    References
    ----------
    Rousseeuw and Struyf (2002), A depth test for symmetry.
    """
    problem, seed = Problem.of(data, backend), checked_seed(seed)
    n, d, deepest = problem.n, problem.d, median(data, backend=backend, seed=seed) if centre is None else None
    centre = np.atleast_1d(
        deepest.point if deepest else finite_floats("centre", problem.sample.by_columns(centre, "centre"))
    )
    if centre.shape != (d,):
        raise InputError(f"centre must have shape ({d},), not {centre.shape}")
    asked = problem.asking(centre)
    if (flat := problem.flat) and (deepest or not flat.is_off(asked.checked)[0]):
        asked = problem = problem.instead(flat.reduced(asked.checked))
        d = problem.d
    offsets = problem.coordinates.rows(problem.checked.data) - problem.coordinates.rows(asked.checked.queries)
    at_centre = int(np.count_nonzero(~offsets.any(axis=1)))
    if d <= 2:
        depth = deepest.depth if deepest else float(HALFSPACE.depths(asked, "exact")[0])
        return SymmetryTest(centre, depth, _chance(n - at_centre, round(depth * n) - at_centre, d))
    random, flips = np.random.default_rng(seed), whole_number("flips", flips, 1)
    signs = random.choice(np.array([-1, 1], np.int8), (flips, n))
    method: Method = "exact" if exact_halfspace_seconds(n, d, flips) <= _MOST_SECONDS else "random"
    depths = []
    for part in np.array_split(np.vstack([np.ones(n, np.int8), signs]), 1 + signs.size * d // 2**22):
        copies = part.T[:, :, None] * offsets[:, None]
        with no_data_warnings():
            ranked = functional_depth(copies, 0 * copies[0], method=method, backend=backend, seed=seed, pointwise=True)
        depths += ranked.pointwise[0].tolist()
    depth = max(depths[0], deepest.depth) if deepest and deepest.exact else depths[0]
    return SymmetryTest(centre, depth, (1 + sum(other <= depth + 0.1 / n for other in depths[1:])) / len(depths))


def _chance(n: int, count: int, d: int) -> float:
    """That the centre has a count no higher, among n points in general position. In the plane it is Daniels' (1954)."""
    if 2 * count >= n - 1:
        return 1.0
    tails = range(count + 1) if d == 1 else range(count, -1, 2 * count - n)
    logs = (math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) - (n - 1) * math.log(2) for k in tails)
    return min(1.0, (1 if d == 1 else n - 2 * count) * math.fsum(map(math.exp, logs)))
