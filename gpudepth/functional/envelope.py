"""The global envelope of simulated curves, and its test."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Unpack

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Floats
from gpudepth.display import figure, summarised
from gpudepth.errors import InputError, warn_about_data
from gpudepth.functional.bands import band_of, fence_of
from gpudepth.functional.depths import rank_formula
from gpudepth.functional.extremal import extremal_depths
from gpudepth.functional.kept import CurveLayout
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.functional.products import survey
from gpudepth.inputs.options import one_of, real_number
from gpudepth.pickles import Stored
from gpudepth.progress import progress_bar, silent
from gpudepth.typing import Alternative, ArrayLike, Axes, Dataset, EnvelopeStyle, GridOptions, Result

_FORMULAS = {
    "two-sided": rank_formula("extremal"),
    "less": rank_formula("from-below"),
    "greater": rank_formula("from-above"),
}
_FAR_IN_WIDTHS = Fraction(2)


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

    def to_dataset(self) -> Dataset:
        """Returns the test as an xarray Dataset, with the curves' coordinates and units. It can be saved as NetCDF."""
        layout = replace(self._layout.for_results, meanings={"p_value": ("group", "p-value of the observed curve")})
        variables = {name: getattr(self, name) for name in ("lower", "upper", "observed", "outside", "depth")}
        return layout.dataset(variables | {"p_value": np.array(self.p_value)}, {"alpha": self.alpha})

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
    """Finds a band that holds a share 1 - alpha of the curves everywhere at once, and tests the first curve.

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
        As for `functional_depth`. Every grid point that has any weight counts the same, unless the first
        curve has a gap there.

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
    formula = _FORMULAS[one_of("alternative", alternative, _FORMULAS)]
    problem = CurveProblem.of(curves, None, CurveOptions.of(options))
    if problem.weightless is not None:  # the envelope holds only where the curves were ranked
        problem = replace(problem, weightless=None)
    if problem.n * share < 1 or problem.n * (1 - share) < 1:
        least = math.ceil(1 / min(share, 1 - share))
        raise InputError(f"alpha={alpha} needs at least {least:,} curves, and there are {problem.n:,}")
    [observed] = problem.some_curves(np.array([0]))
    ranked, handicap = _where_observed(problem, observed)
    with progress_bar(progress, "global envelope") as report, problem.backend.active():
        depths = extremal_depths(ranked, pointwise_request(ranked, formula), report)
    depths = np.minimum(1, handicap * depths)
    low, high = band = band_of(problem, 1 + np.flatnonzero(depths[1:] > float(share)))
    if depths[0] > float(share):
        if _may_be_far_outside(observed, band):
            _warn_if_far_outside(problem, observed, alternative)
        np.fmin(low, observed, out=low)
        np.fmax(high, observed, out=high)
    if alternative == "greater":
        low[:] = -np.inf
    elif alternative == "less":
        high[:] = np.inf
    label = problem.data.per_point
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


def _where_observed(problem: CurveProblem, observed: Floats) -> tuple[CurveProblem, float]:
    """Returns the curves at the observed one's points alone, and how many times as many values it has there as others.

    A curve with more values has that many more chances to be extreme, so every e is multiplied by that number.
    """
    sample = replace(problem.sample, weights=np.sign(problem.sample.weights))
    ranked = replace(problem, sample=sample.with_channels_as_grid())
    if not problem.sample.omit or np.isnan(observed).all():
        return ranked, 1.0
    ranked = ranked.weighted(np.where(np.isnan(observed).ravel(), 0.0, 1.0))
    counts = survey(ranked, "counts", Terms(), silent).weight
    return ranked, float(counts[0] / counts.mean())


def _may_be_far_outside(observed: Floats, band: Floats) -> bool:
    """Returns whether the observed curve is far from the band of some others, as it must be to be far from all."""
    values, ends = observed.ravel(), band.reshape(2, -1)
    outside = np.flatnonzero(~((ends[0] <= values) & (values <= ends[1]) | np.isnan(values)))
    least, most = fence_of(ends[:, outside], _FAR_IN_WIDTHS)
    return not ((least <= values[outside]) & (values[outside] <= most)).all()


def _warn_if_far_outside(problem: CurveProblem, observed: Floats, alternative: str) -> None:
    """Warns if a curve that was not rejected lies far beyond all the others, as ranks cannot tell how far."""
    least, most = fence_of(band_of(problem, np.arange(1, problem.n)), _FAR_IN_WIDTHS)
    is_far = ((observed < least) & (alternative != "greater")) | ((observed > most) & (alternative != "less"))
    if count := np.count_nonzero((is_far & (least < most)).any(axis=1)):
        warn_about_data(
            f"the observed curve is far beyond all the others at {count:,} grid points, but so many curves are the "
            "most extreme somewhere that it is not rejected; more simulations are needed"
        )
