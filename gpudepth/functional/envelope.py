"""The global envelope of simulated curves, and its test."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Unpack, get_args

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError
from gpudepth.functional.bands import band_of
from gpudepth.functional.depths import rank_formula
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.kept import CurveLayout
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.options import one_of, real_number
from gpudepth.pickles import Stored
from gpudepth.progress import progress_bar
from gpudepth.typing import Alternative, ArrayLike, Axes, EnvelopeStyle, GridOptions, Result

_FORMULAS = {"two-sided": "extremal", "less": "from-below", "greater": "from-above"}


@summarised
@dataclass(frozen=True, eq=False)
class GlobalEnvelope(Stored):
    """The outcome of `global_envelope`.

    Attributes
    ----------
    p_value
        The share of the curves, the observed one too, that are at least as extreme as the observed one.
    lower, upper
        The envelope. One of them is infinite for a one-sided alternative.
    observed
        The first curve.
    outside
        True where it is strictly outside the envelope.
    depth
        (n,): for each curve, the share that are at least as extreme.
    alpha
        As it was given.
    """

    p_value: float
    lower: Result
    upper: Result
    observed: Result
    outside: Result
    depth: Result
    alpha: float
    _layout: CurveLayout = field(repr=False)
    _curves: Floats = field(repr=False)
    """(3, T, d): the lower bound, the upper bound and the observed curve."""

    def plot(self, ax: Axes | None = None, **options: Unpack[EnvelopeStyle]) -> Axes:
        """Draws it with `gpudepth.plot.global_envelope`, and returns the axes."""
        return figure("global_envelope", self, ax, options)


def global_envelope(
    curves: ArrayLike,
    *,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    progress: bool = False,
    **options: Unpack[GridOptions],
) -> GlobalEnvelope:
    """A band that holds a share 1 - alpha of the curves everywhere at once, and a test of the first curve.

    Parameters
    ----------
    curves
        The observed curve, and then those that were simulated under the null hypothesis. For draws from a posterior,
        use the envelope and ignore the test.
    alpha
        At least 1 / n.
    alternative
        "two-sided"; or "less" or "greater", if only that side counts as extreme.
    progress, options
        As for `functional_depth`. Every grid point that has any weight counts the same.

    Returns
    -------
    A `GlobalEnvelope`.

    Examples
    --------
    >>> curves = np.random.default_rng(0).normal(size=(100, 10))
    >>> curves[0, 3:6] += 5
    >>> test = global_envelope(curves)
    >>> test.p_value, test.outside.nonzero()
    (0.01, (array([3, 4, 5]),))

    References
    ----------
    Myllymaki, Mrkvicka, Grabarnik, Seijo and Hahn (2017), Global envelope tests for spatial processes.
    """
    share = real_number("alpha", alpha, "above 0 and below 1", lambda value: 0 < value < 1)
    formula = _FORMULAS[one_of("alternative", alternative, get_args(Alternative))]
    problem = CurveProblem.of(curves, None, CurveOptions.of(options))
    if problem.n * share < 1 or problem.n * (1 - share) < 1:
        least = math.ceil(1 / min(share, 1 - share))
        raise InputError(f"alpha={alpha} needs at least {least:,} curves, and there are {problem.n:,}")
    ranked = problem.weighted(np.sign(problem.sample.weights)).with_channels_as_grid()
    with progress_bar(progress, "global envelope") as report, problem.backend.active():
        depths = extremal_depths(ranked, pointwise_request(ranked, rank_formula(formula)), report)
    low, high = band_of(problem, np.flatnonzero(depths >= np.sort(depths)[-math.floor((1 - share) * problem.n)]))
    low[:] = -np.inf if alternative == "greater" else low
    high[:] = np.inf if alternative == "less" else high
    observed, label = problem.some_curves(np.array([0]))[0], problem.data.per_point
    return GlobalEnvelope(
        float(depths[0]),
        label(low, "lower"),
        label(high, "upper"),
        label(observed, "observed"),
        label((observed < low) | (observed > high), "outside"),
        problem.data.per_member(depths, "depth"),
        alpha,
        CurveLayout.of(problem),
        np.array([low, high, observed]),
    )
