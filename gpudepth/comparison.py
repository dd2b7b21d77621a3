"""Compares two samples of points or curves, by the depths of each in the other (Liu and Singh, 1993)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings, warn_about_data
from gpudepth.functional.depth import functional_depth
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.decimals import decimal_values, in_one_type
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.inputs.sample import Sample
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named
from gpudepth.pickles import Stored
from gpudepth.reference.fitted import holds_curves
from gpudepth.simulation import p_value
from gpudepth.typing import ArrayLike, DepthOfCurves, Seed

_ROUNDING = 1e-10
_CELLS_A_BATCH = 2**20
_MOST_ROWS_FOR_A_STACK = 4000
_DIRECTIONS = 250


@summarised
@dataclass(frozen=True, eq=False)
class TwoSampleTest(Stored):
    """The outcome of `two_sample_test`.

    Attributes
    ----------
    statistic
        The lesser of two means: that of y's depth ranks among x, and that of x's among y. Ties count a half. It is
        lower the more they differ. For one law it is near 1/2 only if the rows are many for their length, as each
        counts in its own sample's depths.
    p_value
        The chance of a statistic as low if they have one law. Ties go by the mean depth of one sample in the other.
    """

    statistic: float
    p_value: float


def two_sample_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    depth: DepthOfCurves = "projection",
    curves: bool = False,
    permutations: int = 999,
    backend: str = "auto",
    seed: Seed = 0,
) -> TwoSampleTest:
    """Whether two samples of points or of curves have one law. It notices a shift, and a change of spread or of shape.

    Parameters
    ----------
    x, y
        Points with the same columns, or curves on the same grid.
    depth
        Of points, or of curves. Points are projected on 250 random directions, if the depth has such a method.
    curves
        As for `depth_rank`. Rows are also taken for curves if a sample has fewer than two rows a column.
    permutations
        The most times that the rows are dealt out afresh. They stop once 50 have given a statistic as low.
    backend, seed
        As for `halfspace_depth`.

    Returns
    -------
    A `TwoSampleTest`.

    Examples
    --------
    >>> x, y = np.random.default_rng(0).normal(size=(2, 50, 2))
    >>> two_sample_test(x, 3 * y, permutations=99).p_value
    0.01

    References
    ----------
    Liu and Singh (1993), A quality index based on data depth and multivariate rank tests.
    """
    named, seed = depth_named(depth, CURVE_DEPTHS), checked_seed(seed)
    are_curves = holds_curves(x, named, curves)
    first, second = _curves(x, y) if are_curves else _points(x, y, backend)
    if min(len(first), len(second)) < 2:
        raise InputError(f"each sample needs at least 2 rows, and they have {len(first)} and {len(second)}")
    are_curves |= min(len(first), len(second)) < 2 * first.shape[1]
    pooled, n, random = np.concatenate([first, second]), len(first), np.random.default_rng(seed)
    named = named.with_options(seed=seed)
    named.refuse_weights("a test")
    if not are_curves and "random" in named.methods and "method" not in named.bound and pooled.shape[1] > 1:
        is_drawn = "directions" in named.options and "directions" not in named.bound
        named = named.with_options(method="random", directions=_DIRECTIONS if is_drawn else None)

    def statistics(orders: Integers) -> tuple[Floats, Floats]:
        """Returns each order's statistic, and the lesser mean depth of one sample in the other."""
        ranks, mean_depths = [], []
        for own, other in [(slice(n), slice(n, None)), (slice(n, None), slice(n))]:
            table = _depths(pooled, orders, own, are_curves, named, backend)
            ranks.append(_mean_ranks(table[:, own], table[:, other]))
            mean_depths.append(table[:, other].mean(axis=1))
        return np.minimum(*ranks), np.minimum(*mean_depths)

    def as_low(count: int) -> Mask:
        # Long curves are all deeper in their own sample, however they are dealt. The mean depth settles such ties.
        ranks, mean_depths = statistics(random.permuted(np.tile(np.arange(len(pooled)), (count, 1)), axis=1))
        is_tied = np.abs(ranks - observed) <= _ROUNDING
        return np.where(is_tied, mean_depths <= observed_depth * (1 + _ROUNDING), ranks < observed)

    with no_data_warnings():
        observed, observed_depth = (float(values[0]) for values in statistics(np.arange(len(pooled))[None]))
        chance = p_value(
            as_low, whole_number("permutations", permutations, 1), 1 if are_curves else _CELLS_A_BATCH // pooled.size
        )
    if observed_depth == 0 and chance > 0.5:
        warn_about_data(
            f"by {named.title} the rows of either sample are outside the other, however they are dealt; "
            "use projection or spatial depth"
        )
    return TwoSampleTest(observed, chance)


def _points(x: Any, y: Any, backend: str) -> tuple[Floats, Floats]:
    sample = Sample.of(x, unwraps=True).with_points(y, "y")
    sample = replace(sample, data=replace(sample.data, name="x"))
    checked = sample.read(summarizer(select_backend(backend, sample.device)))
    return decimal_values(checked.data)[0], decimal_values(checked.queries)[0]


def _curves(x: Any, y: Any) -> tuple[Floats, Floats]:
    """Returns both samples, each as (n, T, d)."""
    sample = CurveProblem.of(x, y, CurveOptions(backend="numpy")).sample
    first, second = (part.host_tile(slice(None)) for part in sample.parts)
    if sample.is_bad(first).any() or sample.is_bad(second).any():
        raise sample.refusal()
    first, second = in_one_type([first, second])
    return first, second


def _depths(pooled: Floats, orders: Integers, side: slice, are_curves: bool, depth: Depth, backend: str) -> Floats:
    """Returns the depth of every row, in each order, among those on that side, as (orders, rows).

    Many small samples of points are ranked at once, as if each were a grid point of curves.
    """
    options: dict[str, Any] = {"depth": depth.as_value(), "backend": backend}
    if are_curves:
        return np.array([functional_depth(pooled[order[side]], pooled[order], **options) for order in orders])
    if len(pooled) > _MOST_ROWS_FOR_A_STACK:
        return np.array([depth.run(pooled[order[side]], pooled[order], backend=backend) for order in orders])
    dealt = pooled[orders.T]
    return np.asarray(functional_depth(dealt[side], dealt, pointwise=True, **options).pointwise.T)


def _mean_ranks(own: Floats, others: Floats) -> Floats:
    """Returns the mean rank of the others among a sample's own depths, for each row of the two tables."""
    counts = [
        np.searchsorted(ordered, depths * (1 - _ROUNDING)).mean()
        + np.searchsorted(ordered, depths * (1 + _ROUNDING), "right").mean()
        for ordered, depths in zip(np.sort(own, axis=1), others, strict=True)
    ]
    return np.asarray(np.array(counts) / (2 * own.shape[1]))
