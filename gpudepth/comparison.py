"""Compares two samples of points or curves, by the depths of each in the other (Liu and Singh, 1993)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.algorithms.curves.numpy_form import rank_numerators
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, denominator_of
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.backends.workspace import round_up, size, spans
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings, warn_about_data
from gpudepth.functional.depth import functional_depth
from gpudepth.functional.depths import CURVE_DEPTHS, FunctionalDepth
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.decimals import in_one_type, nearest_floats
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
_MOST_NUMERATORS = 2**20
_CELLS_IN_CACHE = 2**14
_LEAST_ORDERS_AT_ONCE = 16

_Ranker = Callable[[Integers, slice], Floats]
"""It returns the (orders, rows) depths of the pooled rows, in each order, among those on one side of that order."""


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
    """Tests whether two samples of points or curves have one law. It notices a shift, or another spread or shape.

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
    named = depth_named(depth, CURVE_DEPTHS)
    seed = checked_seed(seed)
    are_curves = holds_curves(x, named, curves)
    first, second = _curves(x, y) if are_curves else _points(x, y, backend)
    if min(len(first), len(second)) < 2:
        raise InputError(f"each sample needs at least 2 rows, and they have {len(first)} and {len(second)}")
    if min(len(first), len(second)) < 2 * first.shape[1]:
        are_curves = True  # so few rows cannot be ranked in all their columns at once
    pooled = np.concatenate([first, second])
    named = named.with_options(seed=seed)
    named.refuse_weights("a test")
    if not are_curves and "random" in named.methods and "method" not in named.bound and pooled.shape[1] > 1:
        is_drawn = "directions" in named.options and "directions" not in named.bound
        named = named.with_options(method="random", directions=_DIRECTIONS if is_drawn else None)

    random = np.random.default_rng(seed)
    sides = slice(len(first)), slice(len(first), None)
    depths, batch = _ranker(pooled, named, backend, are_curves)

    def statistics(orders: Integers) -> tuple[Floats, Floats]:
        """Returns each order's statistic, and the lesser mean depth of one sample in the other."""
        ranks, mean_depths = [], []
        for own, other in (sides, sides[::-1]):
            table = depths(orders, own)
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
        chance = p_value(as_low, whole_number("permutations", permutations, 1), batch)
    if observed_depth == 0 and chance > 0.5:
        warn_about_data(
            f"by {named.title} the rows of either sample are outside the other, however they are dealt; "
            "use projection or spatial depth"
        )
    return TwoSampleTest(observed, chance)


def _points(x: Any, y: Any, backend: str) -> tuple[Floats, Floats]:
    """Returns both samples as checked rows, with their columns in one order."""
    sample = Sample.of(x, unwraps=True).with_points(y, "y")
    sample = replace(sample, data=replace(sample.data, name="x"))
    checked = sample.read(summarizer(select_backend(backend, sample.device)))
    return nearest_floats(checked.data), nearest_floats(checked.queries)


def _curves(x: Any, y: Any) -> tuple[Floats, Floats]:
    """Returns both samples, each as (n, T, d)."""
    sample = CurveProblem.of(x, y, CurveOptions(backend="numpy")).sample
    first, second = (part.host_tile(slice(None)) for part in sample.parts)
    if sample.is_bad(first).any() or sample.is_bad(second).any():
        raise sample.refusal()
    first, second = in_one_type([first, second])
    return first, second


def _ranker(pooled: Floats, depth: Depth, backend: str, are_curves: bool) -> tuple[_Ranker, int]:
    """Returns the quickest way to rank these rows, and how many orders it should be given at once."""
    rank_curves = partial(functional_depth, depth=depth.as_value(), backend=backend)
    batch = _CELLS_A_BATCH // pooled.size
    if not are_curves:
        if len(pooled) > _MOST_ROWS_FOR_A_STACK:
            return partial(_one_at_a_time, partial(depth.run, backend=backend), pooled), batch
        return partial(_end_to_end, rank_curves, pooled[:, None]), batch  # a point is a curve with one grid point
    curves = pooled.reshape(*pooled.shape[:2], -1)
    is_mean = not isinstance(depth, FunctionalDepth) and depth.bound.keys().isdisjoint({"aggregate", "alpha"})
    formula = depth.univariate_formula if is_mean and (curves.shape[2] == 1 or depth.is_mean_of_channels) else None
    if formula and formula in RANK_DEPTHS and depth.bound.keys() <= {"seed"} and len(curves) <= np.iinfo(np.uint16).max:
        select_backend(backend)  # refuses one that is not there
        ordered = _SortedCurves.of(curves.reshape(len(curves), -1), formula)
        if len(curves) * ordered.tie_range <= _MOST_NUMERATORS:
            return ordered.depths, _CELLS_A_BATCH // len(curves)
    if is_mean and batch >= _LEAST_ORDERS_AT_ONCE:
        return partial(_end_to_end, rank_curves, curves), batch
    return partial(_one_at_a_time, rank_curves, pooled), 1


def _one_at_a_time(rank: Callable[..., Any], pooled: Floats, orders: Integers, side: slice) -> Floats:
    return np.array([rank(pooled[order[side]], pooled[order]) for order in orders])


def _end_to_end(rank: Callable[..., Any], curves: Floats, orders: Integers, side: slice) -> Floats:
    """Ranks all the orders in one call, each as a further stretch of the grid."""
    dealt = curves[orders.T].reshape(len(curves), -1, curves.shape[2])
    table = rank(dealt[side], dealt, pointwise=True).pointwise
    return np.asarray(table.reshape(len(curves), len(orders), -1).mean(axis=2).T)


@dataclass(frozen=True)
class _SortedCurves:
    """The pooled curves, sorted once at each grid point. Their ranks among any of them are then a running sum."""

    formula: str
    order: Integers
    """(T, n)."""
    below: Integers
    """(T, n): how many values are under each curve's."""
    through: Integers
    """(T, n): how many are up to it."""
    tie_range: int
    """One more than the most values that are equal."""
    _numerators: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, curves: Floats, formula: str) -> _SortedCurves:
        order = np.argsort(curves.T, axis=1)
        rows = [(column, column[own]) for column, own in zip(curves.T, order, strict=True)]
        below, through = (
            np.array([ordered.searchsorted(column, end) for column, ordered in rows]) for end in ("left", "right")
        )
        return cls(formula, order, below, through, int((through - below).max()) + 1)

    def numerators(self, count: int) -> Floats:
        """Returns the formula's numerators among that many curves, at below * tie_range + the number of ties."""
        if count not in self._numerators:
            below, ties = np.divmod(np.arange((count + 1) * self.tie_range), self.tie_range)
            self._numerators[count] = rank_numerators(self.formula, below, below + ties, np.array(count), count)
        return self._numerators[count]

    def depths(self, orders: Integers, side: slice) -> Floats:
        """Returns the (orders, curves) depths of all the curves, in each order, among those on that side of it."""
        points, n = self.order.shape
        members = orders[:, side]
        deals, count = members.shape
        sums = np.zeros((n, deals))
        is_member = np.zeros((n, round_up(deals, 4)), np.uint16)
        is_member[members.T, np.arange(deals)] = 1
        for span in spans(points, max(1, _CELLS_IN_CACHE // is_member.size)):
            running = np.zeros((size(span), n + 1, is_member.shape[1]), np.uint16)
            # Four sums run side by side in a word, and none carries into the next.
            np.cumsum(is_member[self.order[span]].view(np.uint64), axis=1, out=running[:, 1:].view(np.uint64))
            own = np.arange(size(span))[:, None]
            # This is below * tie_range + ties, as the ties are through - below.
            places = running[own, self.below[span]] * np.int32(self.tie_range - 1) + running[own, self.through[span]]
            sums += self.numerators(count).take(places).sum(axis=0)[:, :deals]
        return np.asarray(np.take_along_axis(sums.T, orders, axis=1) / (points * denominator_of(self.formula, count)))


def _mean_ranks(own: Floats, others: Floats) -> Floats:
    """Returns the mean rank of the others among a sample's own depths, for each row of the two tables.

    A depth's bits sort as it does. One more bit, which tells whose it is, puts the others before or after their ties.
    """
    n, m = own.shape[1], others.shape[1]
    places = 0
    for factor, mark in ((1 - _ROUNDING, 0), (1 + _ROUNDING, 1)):
        keys = np.hstack([own, others * factor], dtype=np.float64).view(np.uint64) << 1
        keys[:, :n] |= 1 - mark
        keys[:, n:] |= mark
        places += ((np.sort(keys, axis=1) & 1) == mark) @ np.arange(n + m)
    return np.asarray((places - m * (m - 1)) / (2 * n * m))
