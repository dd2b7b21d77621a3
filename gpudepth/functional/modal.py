"""Modal depth (Cuevas, Febrero and Fraiman, 2007): a kernel estimate of the density at a curve.

The distances of all pairs are matrix products: NumPy's on the host, and CuPy's on a GPU.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from gpudepth import settings
from gpudepth.algorithms.sums.equal_rows import first_equal_rows
from gpudepth.arrays import Array, Arrays, Floats, Integers, as_doubles, beside, library_of, to_host, where_it_is
from gpudepth.backends.workspace import spans
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.options import real_number
from gpudepth.location.depth import Request
from gpudepth.location.methods import check_time
from gpudepth.progress import Report

ADVICE_FOR_MANY_PAIRS = "rank them against a subsample, or use modified band depth"
_MOST_CURVES_FOR_BANDWIDTH = 3000
_BANDWIDTH_QUANTILE = 0.15
_CACHED_BLOCK = 384  # curves, whose distances stay in a processor's cache
_MOST_BLOCK = 2048
_CELLS_A_TILE = 2**21
_POINTS_TO_COMPARE = 16
_FARTHEST = 1e100  # in typical distances
_WIDEST = 1e150  # a bandwidth beside which all distances are nothing, and whose square is still finite
_ROUNDING = 2e-13  # of a curve's squared length
_NEAR = 1e-7  # of that length too; a squared distance above it keeps about eight digits in a matrix product
_FAR = 1e7  # a squared length in typical distances, below which a product's rounding is small beside those
_SHARE_IN_A_UNIT = 0.1  # of the curves' values at a grid point, which a typical distance spans

Block = tuple[slice, slice, Array]
"""A run of the queries, a run of the data, and their squared distances."""


def modal_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """Returns the modal depth of each query."""
    n, m = problem.n, problem.m
    seconds = n * m * (1e-8 + 5e-11 * problem.sample.data.size * problem.d)
    check_time(seconds, f"modal depth of {m:,} curves among {n:,}", ADVICE_FOR_MANY_PAIRS)
    bandwidth = request.options["bandwidth"]
    if bandwidth is not None:
        bandwidth = float(real_number("bandwidth", bandwidth, "above 0", lambda value: value > 0))
    depths = np.empty(m)
    for rows, part in problem.by_queries("modal", partial(_depths, bandwidth), report):
        depths[rows] = part["depths"]
    problem.require_observed(~np.isnan(depths))
    return depths


def _depths(bandwidth: float | None, problem: CurveProblem, report: Report) -> Arrays:
    sample, is_symmetric = problem.sample, problem.sample.others is None
    with problem.backend.active():
        distances = _Distances(problem)
        blocks: Iterable[Block] = distances.blocks(None, is_symmetric)
        if bandwidth is not None:
            variance = min(bandwidth / distances.unit, _WIDEST) ** 2
        elif is_symmetric and not sample.member_weights and problem.n <= _MOST_CURVES_FOR_BANDWIDTH:
            variance = _usual_square(blocks := list(blocks))
        else:
            variance = _usual_square(distances.blocks(_rows_for_bandwidth(distances, sample), True))
        shares = distances.placed(sample.member_weights.shares if sample.member_weights else np.ones(problem.n))
        xp = library_of(shares)
        sums, weights = xp.zeros(problem.m), xp.zeros(problem.m)
        for own, other, squares in blocks:
            with np.errstate(over="ignore"):
                squares *= -0.5 / max(variance, 1e-300)
            kernel, is_mirrored = xp.exp(squares, out=squares), is_symmetric and own != other
            if sample.omit:
                is_known = ~xp.isnan(kernel)
                terms = [(sums, xp.where(is_known, kernel, 0.0)), (weights, is_known.astype(np.float64))]
            else:
                terms = [(sums, kernel)]
            for totals, table in terms:
                totals[own] += xp.matmul(table, shares[other])
                if is_mirrored:
                    totals[other] += xp.matmul(shares[own], table)
            report(kernel.size * (2 if is_mirrored else 1) / (problem.n * problem.m))
        sums, weights = to_host(sums), to_host(weights if sample.omit else weights + shares.sum())
    depths = np.divide(sums, weights, out=np.full(problem.m, np.nan), where=weights > 0).clip(0, 1)
    # The last bit of a matrix product depends on a row's place, so equal curves take the depth of the first.
    runs = (sample.queries.host_tile(span) for span in sample.spans(_POINTS_TO_COMPARE))
    return {"depths": depths[first_equal_rows(problem.m, runs)]}


def _usual_square(blocks: Iterable[Block]) -> float:
    """Returns the square of the 15% quantile of some curves' distances; or, if that is 0, of those above 0."""
    parts = []
    for own, other, squares in blocks:
        xp = library_of(squares)
        parts.append(squares[xp.tri(len(squares), k=-1, dtype=bool)] if own == other else squares.ravel())
    pairs = xp.concatenate(parts)
    if (is_unknown := xp.isnan(pairs)).any():
        pairs = pairs[~is_unknown]
    if not pairs.any():
        return 1.0
    return (_quantile_of_roots(pairs) or _quantile_of_roots(pairs[pairs > 0])) ** 2


def _quantile_of_roots(squares: Array) -> float:
    """Returns that quantile of the square roots, as `numpy.quantile` has it. It reorders the squares."""
    rank, fraction = divmod(_BANDWIDTH_QUANTILE * (len(squares) - 1), 1)
    upper = min(int(rank) + 1, len(squares) - 1)
    squares.partition(upper)
    low, high = math.sqrt(float(squares[: int(rank) + 1].max())), math.sqrt(float(squares[upper]))
    return low + fraction * (high - low)


def _rows_for_bandwidth(distances: "_Distances", sample: CurveSample) -> Integers:
    """Returns the curves, each as often as it has copies. Of too many, some are taken by their values, not places."""
    weights, copies = sample.member_weights, np.ones(len(sample.data), np.int64)
    if weights:
        copies = weights.copies if weights.copies is not None else copies * (weights.shares > 0)
    if (total := int(copies.sum())) <= _MOST_CURVES_FOR_BANDWIDTH:
        return np.arange(len(copies)).repeat(copies)
    order = np.argsort(distances.projections())
    places = (np.arange(_MOST_CURVES_FOR_BANDWIDTH) + 0.5) * (total / _MOST_CURVES_FOR_BANDWIDTH)
    return np.sort(order[copies[order].cumsum().searchsorted(places)])


@dataclass(frozen=True)
class _Terms:
    """Some curves on a run of the grid, as the factors of their squared distances."""

    values: Array
    """Less the central curve, and times the roots of the grid's weights. A missing one is 0."""
    lengths: Array
    """The sum of each curve's squares."""
    is_observed: Array | None
    """Ones and zeros, or None if no value may be missing."""
    weights: Array

    def __getitem__(self, rows: slice) -> "_Terms":
        is_observed = None if self.is_observed is None else self.is_observed[rows]
        return _Terms(self.values[rows], self.lengths[rows], is_observed, self.weights)


def _unit(problem: CurveProblem) -> float:
    """Returns a power of two near the typical distance between close values, whatever clusters the curves form."""
    ordered, lag = np.sort(problem.sampled_values() / 4, axis=0), math.ceil(_SHARE_IN_A_UNIT * problem.n)
    gaps = ordered[lag:] - ordered[:-lag]
    if not (gaps > 0).any():
        return 1.0
    return math.ldexp(1.0, math.frexp(np.median(gaps[gaps > 0]))[1])


class _Distances:
    """Measures in a unit that suits the data, from a central curve, so that little cancels and nothing overflows.

    The back end must be active.
    """

    def __init__(self, problem: CurveProblem) -> None:
        self._sample, self._device, self.unit = problem.sample, problem.backend.device, _unit(problem)
        self._budget = settings.host_budget() if self._device is None else self._device.memory_budget()

    def placed(self, array: Array) -> Array:
        """Returns the array where the back end works."""
        return to_host(array) if self._device is None else self._device.upload(array)

    def _tile(self, curves: Curves, rows: slice | Integers, span: slice) -> Array:
        """Returns those curves' values on a run of the grid as rows of doubles, with 0 where it has no weight."""
        sample, values = self._sample, curves.tile(span, rows if isinstance(rows, slice) else slice(None))
        if not isinstance(rows, slice):
            with where_it_is(values):
                values = values[beside(values, rows)]
        tile = self.placed(as_doubles(values))
        if not sample.weights[span].all():
            tile = library_of(tile).where(self.placed(sample.weights[span, None] > 0), tile, 0.0)
        if sample.is_bad(tile).any():
            raise sample.refusal()
        return tile.reshape(len(tile), -1)

    def projections(self) -> Floats:
        """Returns a number for each curve of the data that depends on its values alone, and is seldom another's."""
        data, sums = self._sample.data, np.zeros(len(self._sample.data))
        for span in self._sample.spans(max(1, _CELLS_A_TILE // (len(data) * data.width))):
            tile = self._tile(data, slice(None), span)
            xp, factors = library_of(tile), np.cos(np.arange(span.start * data.width, span.stop * data.width))
            tile = xp.where(xp.isnan(tile), 0.0, tile) / (data.size * data.width)
            sums += to_host(xp.matmul(tile, self.placed(factors)))
        return sums

    def _terms(self, curves: Curves, rows: slice | Integers, span: slice) -> _Terms:
        """Returns the terms of those curves on a run of the grid. The central curve is the median of nine."""
        sample, data = self._sample, self._sample.data
        some = np.sort(to_host(self._tile(data, slice(None, None, -(-len(data) // 9)), span)), axis=0)
        centre = np.nan_to_num(np.take_along_axis(some, (~np.isnan(some)).sum(axis=0)[None] // 2, axis=0))
        weights = self.placed(sample.weights[span].repeat(data.width) / sample.weights.sum())
        with np.errstate(over="ignore"):
            values = ((self._tile(curves, rows, span) - self.placed(centre)) / self.unit).clip(-_FARTHEST, _FARTHEST)
        xp, is_observed = library_of(values), None
        values *= xp.sqrt(weights)
        if sample.omit:
            is_missing = xp.isnan(values)
            values, is_observed = xp.where(is_missing, 0.0, values), (~is_missing).astype(np.float64)
        return _Terms(values, (values * values).sum(axis=1), is_observed, weights)

    def blocks(self, rows: Integers | None, is_symmetric: bool) -> Iterator[Block]:
        """Yields the distances of the queries from the data, or from those rows of it.

        If it `is_symmetric`, those rows are also the queries, and only one of each two mirrored blocks is given.
        """
        sample, data = self._sample, self._sample.data
        n = len(data) if rows is None else len(rows)
        m, chosen = n if is_symmetric else len(sample.queries), slice(None) if rows is None else rows
        queries = data if is_symmetric else sample.queries
        side = min(_MOST_BLOCK, max(16, math.isqrt(self._budget // 64)))
        is_held = 48 * (n + m) * data.size * data.width <= self._budget
        if is_held:
            held_data = self._terms(data, chosen, slice(0, data.size))
            held_queries = held_data if is_symmetric else self._terms(queries, slice(None), slice(0, data.size))
            side = min(side, _CACHED_BLOCK) if isinstance(held_data.values, np.ndarray) else side

        def read(own: slice, other: slice) -> Iterator[tuple[_Terms, _Terms]]:
            for span in sample.spans(max(1, _CELLS_A_TILE // (2 * min(side, max(n, m)) * data.width))):
                first = self._terms(queries, own if rows is None else rows[own], span)
                is_same = is_symmetric and own == other
                yield first, first if is_same else self._terms(data, other if rows is None else rows[other], span)

        for own, other in product(spans(m, side), spans(n, side)):
            if not is_symmetric or own.start <= other.start:
                pairs = [(held_queries[own], held_data[other])] if is_held else read(own, other)
                yield own, other, _squared(pairs, data.width)


def _squared(pairs: Iterable[tuple[_Terms, _Terms]], width: int) -> Array:
    """Returns the weighted mean squared differences of two sets of curves, where both were observed.

    The pairs hold the two sets on each run of the grid.
    """
    squares, shared_weight = None, None
    for first, second in pairs:
        own = _sums_of_squares(first, second)
        squares = own if squares is None else squares + own
        if first.is_observed is not None and second.is_observed is not None:
            weight = library_of(own).matmul(first.is_observed * first.weights, second.is_observed.T)
            shared_weight = weight if shared_weight is None else shared_weight + weight
    if shared_weight is not None:
        squares *= width / library_of(squares).where(shared_weight > 0, shared_weight, np.nan)
    return squares


def _sums_of_squares(first: _Terms, second: _Terms) -> Array:
    """Returns the sums of the squared differences of two sets of curves, on one run of the grid.

    A product cancels where two curves are near each other and far from the central one, as when both hold a fill
    value. Such pairs are summed from their own differences.
    """
    xp = library_of(first.values)
    squares = xp.matmul(first.values, second.values.T)
    squares *= -2
    if first.is_observed is None or second.is_observed is None:
        lengths = first.lengths[:, None]
        squares += second.lengths
    else:
        lengths = xp.matmul(first.values * first.values, second.is_observed.T)
        squares += xp.matmul(first.is_observed, (second.values * second.values).T)
    squares += lengths
    squares[squares < _ROUNDING * lengths] = 0  # equal curves, but for rounding
    if first.lengths.max() > _FAR:
        rows, columns = xp.nonzero((squares < _NEAR * lengths) & (lengths > _FAR))
        for run in spans(len(rows), max(1, _CELLS_A_TILE // (4 * first.values.shape[1]))):
            own, other = rows[run], columns[run]
            differences = first.values[own] - second.values[other]
            if first.is_observed is not None and second.is_observed is not None:
                differences *= first.is_observed[own] * second.is_observed[other]
            squares[own, other] = (differences * differences).sum(axis=1)
    return squares
