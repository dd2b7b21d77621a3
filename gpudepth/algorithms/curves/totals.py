"""Depths at grid points, and their sums over the grid. The sums are whole numbers, so no order of adding shows."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, Mask, beside, where_it_is
from gpudepth.backends.sources import enumeration
from gpudepth.inputs.curves import CurveSample

RANK_DEPTHS = enumeration("RankDepth")
"""The formulas for one channel whose pointwise value is the whole-number numerator of a depth."""
_SUM_BITS = 62
_POINTS_AT_ONCE = 2**15


def denominator_of(formula: str, n: Any) -> Any:
    """Returns what a formula's value among n curves is divided by to give a depth. `n` may be an array."""
    if formula not in RANK_DEPTHS:
        return 1.0
    if formula == "modified-band":
        return n * (n - 1.0)
    if formula == "total-variation":
        return 4.0 * n * n
    return 2.0 * n if formula in ("fraiman-muniz", "from-below", "from-above") else 1.0 * n


def scale_kind(formula: str) -> str:
    """Returns the kind of outlyingness whose scales a formula needs."""
    return "stahel-donoho" if formula == "projection" else formula


@dataclass(frozen=True)
class PointwiseValues:
    """The depths or the outlyingness of the queries at a run of grid points."""

    values: Array
    """(g, m), on the host or on the back end's device. NaN where a query is missing, and at a grid point that has no
    weight or too few curves."""
    has_zero_scale: Mask | None = None
    """(g,), for outlyingness: where a scale is 0."""
    may_be_tied: Mask | None = None
    """(g,), for several channels: where one of them may have a MAD of 0."""


@dataclass(frozen=True)
class ValueTile:
    """What a worker has found at a run of grid points, in arrays on its device."""

    span: slice
    values: Array
    """(g, m), as in `PointwiseValues`."""
    scales: Array | None
    """(g, 1 or 2), for outlyingness."""


@dataclass(frozen=True)
class Totals:
    """The sums that total_over_grid in kernels/curves/univariate.cu makes.

    If the grid is cut into equal runs, each with sums of its own, the table and the results have a first axis for them.
    """

    table: Integers
    """(3, m): the weighted sum of values, the weight of the grid points with none, and the least value's bits."""
    denominator: float
    gain: float
    """What a weighted value is multiplied by, before it is rounded to a whole number."""
    missed_gain: float
    """The same for the weight of a grid point at which a query has no value."""

    @classmethod
    def empty(cls, m: int, total_weight: float, denominator: float, runs: int | None = None) -> "Totals":
        """Returns totals of nothing. The gains are powers of two, so whole values with equal weights add up exactly."""
        table = np.zeros((3, m) if runs is None else (runs, 3, m), np.int64)
        table[..., 2, :].view(np.float64).fill(np.inf)
        total = total_weight + 1
        gain, missed_gain = (2.0 ** (_SUM_BITS - math.frexp(most)[1]) for most in (total * denominator, total))
        return cls(table, denominator, gain, missed_gain)

    @classmethod
    def of_formula(cls, sample: CurveSample, formula: str, runs: int | None = None) -> "Totals":
        """Returns empty totals for a formula's values. Those of several channels are their sums."""
        weight = sample.total_weight if runs is None else float(sample.weights.reshape(runs, -1).sum(axis=1).max())
        denominator = denominator_of(formula, len(sample.data)) * sample.data.width
        return cls.empty(len(sample.queries), weight, denominator, runs)

    def in_runs(self, span: slice, length: int) -> Iterator[tuple[int, slice]]:
        """Yields the number of each run that meets a span of a grid of that length, and where in the span it lies."""
        step = length // (len(self.table) if self.table.ndim == 3 else 1)
        for run in range(span.start // step, -(-span.stop // step)):
            yield run, slice(max(0, run * step - span.start), min(span.stop, (run + 1) * step) - span.start)

    def add(self, values: Floats, weights: Floats, run: int = 0) -> None:
        """Adds the (g, m) values at some grid points, which have those weights, on the host."""
        terms = np.fmax(0, values * (weights * self.gain)[:, None]).astype(np.int64)
        least = np.fmin.reduce(values, axis=0, initial=np.inf)
        table = np.array([terms.sum(axis=0), self._whole(weights) @ np.isnan(values), least.view(np.int64)])
        merge_totals(self.table[run] if self.table.ndim == 3 else self.table, table)

    def put_depths(self, depths: Array, span: slice, values: Array) -> None:
        """Puts the depths that (g, m) values stand for in an (m, T) table, wherever that is."""
        with where_it_is(depths):
            np.divide(beside(depths, values).T, self.denominator, out=depths[:, span])

    def merge(self, table: Integers) -> None:
        merge_totals(self.table, table)

    def _whole(self, weights: Floats) -> Integers:
        return np.ceil(weights * self.missed_gain).astype(np.int64)

    @property
    def least(self) -> Floats:
        """Each query's least depth, which is infinite if it has no value."""
        return np.asarray(self.table[..., 2, :].view(np.float64) / self.denominator)

    def observed(self, weights: Floats) -> Floats:
        """Returns the weight of the grid points at which each query has a value."""
        by_run = weights.reshape(*self.table.shape[:-2], -1)
        length = by_run.shape[-1]
        if weights.strides == (0,):
            total = self._whole(by_run[..., :1]) * length
        else:
            parts = (by_run[..., start : start + _POINTS_AT_ONCE] for start in range(0, length, _POINTS_AT_ONCE))
            total = np.sum([self._whole(part).sum(axis=-1, keepdims=True) for part in parts], axis=0)
        return np.asarray((total - self.table[..., 1, :]) / self.missed_gain)

    def mean(self, weights: Floats) -> Floats:
        """Returns each query's mean depth over the grid points at which it has a value."""
        observed = self.observed(weights) * self.gain
        return np.asarray(np.minimum(1, self.table[..., 0, :] / (observed * self.denominator)))


def merge_totals(table: Integers, other: Integers) -> None:
    """Adds the other table of totals to the first."""
    table[..., :2, :] += other[..., :2, :]
    np.minimum(table[..., 2, :], other[..., 2, :], out=table[..., 2, :])


@dataclass(frozen=True)
class StackRatios:
    """The outlyingness of the queries in a stack of samples, over directions."""

    outlyingness: Array
    """(g, m), in an array of the back end's own kind. NaN for a missing query."""
    sides: Array
    """(g, m), of the same kind, with the meaning that it has in `Ratios`."""
    location_scales: Array
    """(g, k, 4), of the same kind: each direction's median, lower scale, upper scale and medcouple."""
    has_zero_scale: Mask
    """(g,): whether any of those scales is within rounding of 0."""
