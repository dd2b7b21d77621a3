"""The test of angular symmetry (Rousseeuw and Struyf, 2002)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.workspace import size, spans
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.depth import functional_depth
from gpudepth.inputs.options import checked_seed, finite_floats, whole_number
from gpudepth.location.halfspace import HALFSPACE, exact_halfspace_seconds
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import deviations, fallback_scales
from gpudepth.pickles import Stored
from gpudepth.regions.medians import median
from gpudepth.simulation import p_value
from gpudepth.typing import ArrayLike, Method, Seed

_MOST_SECONDS = 10
_CELLS_A_BATCH = 2**20
_MOST_CELLS = 2**24
_FEWEST_FLIPS = 99
_STEPS = 25
_FARTHEST = 1e50
_NOISE_IN_MADS = 5  # times the chance of a tie, this is one step of rounded normal values


@summarised
@dataclass(frozen=True, eq=False)
class SymmetryTest(Stored):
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
    """Tests whether the directions from a centre to the data are as likely as their opposites.

    Parameters
    ----------
    data, backend, seed
        As for `halfspace_depth`.
    centre
        Left out, it is the Tukey median, and the test is of symmetry about any point. Its p-value then comes from
        the depth of the spatial median, which is found afresh for each copy. Tied values are first spread
        evenly over their step, which keeps a mirror symmetry.
    flips
        For a given centre in one or two dimensions the p-value has a formula. Otherwise up to this many copies of the
        data are ranked, each with its points reflected through the centre at random.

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
    problem = Problem.of(data, backend)
    seed = checked_seed(seed)
    flips = whole_number("flips", flips, 1)
    deepest = median(data, backend=backend, seed=seed) if centre is None else None
    centre = deepest.point if deepest else finite_floats("centre", problem.sample.by_columns(centre, "centre"))
    centre = np.atleast_1d(centre)
    if centre.shape != (problem.d,):
        raise InputError(f"centre must have shape ({problem.d},), not {centre.shape}")
    problem = problem.with_user_queries(centre)
    if (flat := problem.flat) and (deepest or not flat.is_off(problem.checked)[0]):
        problem = problem.with_sample(flat.reduced(problem.checked))
    n, d = problem.n, problem.d
    offsets = problem.coordinates.rows(problem.checked.data) - problem.coordinates.rows(problem.checked.queries)
    at_centre = int(np.count_nonzero(~offsets.any(axis=1)))
    copies = _Copies(n, d, flips, backend, seed)
    if deepest and d > 1:
        untied = copies.without_ties(np.clip(offsets, -_FARTHEST, _FARTHEST))
        whitened = untied @ problem.coordinates.whiten(np.eye(d)).T
        return SymmetryTest(centre, deepest.depth, copies.about_any_point(whitened))
    if deepest:  # the centre may be the median, or lie just beside it
        below, above = int(np.count_nonzero(offsets < 0)), int(np.count_nonzero(offsets > 0))
        splits = [(below, above), (below + at_centre, above), (below, above + at_centre)]
        return SymmetryTest(centre, deepest.depth, max(_chance(sum(split), min(split), 1) for split in splits))
    if d <= 2:
        depth = float(HALFSPACE.depths(problem, "exact")[0])
        return SymmetryTest(centre, depth, _chance(n - at_centre, round(depth * n) - at_centre, d))
    return SymmetryTest(centre, *copies.about_origin(offsets))


class _Copies:
    """Copies of a sample, each with its points reflected through the origin at random."""

    def __init__(self, n: int, d: int, flips: int, backend: str, seed: int) -> None:
        self._n, self._flips, self._backend, self._seed = n, flips, backend, seed
        self._random = np.random.default_rng(seed)
        self._batch = max(1, _CELLS_A_BATCH // (n * d))
        self._method: Method = "exact" if exact_halfspace_seconds(n, d, flips) <= _MOST_SECONDS else "random"

    def _reflected(self, offsets: Floats, count: int) -> Floats:
        return np.asarray(self._random.choice(np.array([-1, 1], np.int8), (count, self._n, 1)) * offsets)

    def without_ties(self, offsets: Floats) -> Floats:
        """Returns the rows with symmetric noise in each column that has ties, about as wide as its rounding.

        A line through the true centre can hold many tied rows, and a fitted centre then has them all on one side.
        """
        counts = [np.unique(column, return_counts=True)[1] for column in offsets.T]
        chances_of_a_tie = np.array([own @ (own - 1.0) for own in counts]) / self._n**2
        if not chances_of_a_tie.any():
            return offsets
        widths = _NOISE_IN_MADS * chances_of_a_tie * fallback_scales(deviations(offsets.T))
        return np.asarray(offsets + widths * self._random.uniform(-0.5, 0.5, offsets.shape))

    def _depths(self, copies: Floats) -> Floats:
        """Returns the depth of the origin in each of the (count, n, d) copies."""
        options = {"method": self._method, "backend": self._backend, "seed": self._seed}
        with no_data_warnings():
            ranked = functional_depth(copies.swapaxes(0, 1), 0 * copies[:, 0], pointwise=True, **options)  # type: ignore[call-overload]
        return np.asarray(ranked.pointwise[0])

    def about_origin(self, offsets: Floats) -> tuple[float, float]:
        """Returns the depth of the origin, and the p-value."""
        depth = float(self._depths(offsets[None])[0])
        parts = [self._depths(self._reflected(offsets, size(span))) for span in spans(self._flips, self._batch)]
        return depth, (1 + np.count_nonzero(np.concatenate(parts) <= depth + 0.1 / self._n)) / (1 + self._flips)

    def about_any_point(self, offsets: Floats) -> float:
        """Returns the p-value.

        Any centre of angular symmetry is the spatial median. That is nearer the middle of a sample than the true centre
        is, so it must be fitted to each copy too.
        """
        centred = _less_spatial_medians(offsets[None])
        limit = self._depths(centred)[0] + 0.1 / self._n
        most = min(self._flips, max(_FEWEST_FLIPS, _MOST_CELLS // offsets.size))
        return p_value(
            lambda count: self._depths(_less_spatial_medians(self._reflected(centred[0], count))) <= limit,
            most,
            self._batch,
        )


def _less_spatial_medians(samples: Floats) -> Floats:
    """Returns (count, n, d) samples less their medians, by Weiszfeld's steps. One that is nearly a row is that row."""
    columns = samples.mT.copy()  # NumPy is slow along short rows
    columns -= np.clip(columns, -1, 1).mean(axis=2, keepdims=True) / 8
    for _ in range(_STEPS):
        weights = 1 / np.sqrt(np.einsum("ckn,ckn->cn", columns, columns)).clip(1e-100)
        columns -= columns @ weights[:, :, None] / weights.sum(axis=1)[:, None, None]
    offsets = columns.mT
    nearest = np.take_along_axis(offsets, weights.argmax(axis=1)[:, None, None], axis=1)
    is_a_row = weights.max(axis=1) > 1e3 * np.quantile(weights, 0.1, axis=1)
    return np.asarray(offsets - np.where(is_a_row[:, None, None], nearest, 0))


def _chance(n: int, count: int, d: int) -> float:
    """Returns the chance of a count no higher among n points in general position; in the plane, by Daniels (1954)."""
    if 2 * count >= n - 1:
        return 1.0
    tails = range(count + 1) if d == 1 else range(count, -1, 2 * count - n)
    logs = (math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1) - (n - 1) * math.log(2) for k in tails)
    return min(1.0, (1 if d == 1 else n - 2 * count) * math.fsum(map(math.exp, logs)))
