"""Modal depth (Cuevas, Febrero and Fraiman, 2007): a kernel estimate of the density at a curve.

The distances of all pairs are matrix products, which NumPy's BLAS does on the host for every back end.
"""

from functools import partial

import numpy as np

from gpudepth import settings
from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.backends.workspace import spans
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.options import real_number
from gpudepth.location.depth import Request
from gpudepth.location.methods import check_time
from gpudepth.progress import Report

_MOST_CURVES_FOR_BANDWIDTH = 3000
_MOST_BLOCK = 2048
_CELLS_A_TILE = 2**21
_FARTHEST = 1e100  # in typical distances


def modal_depths(problem: CurveProblem, request: Request, report: Report) -> Floats:
    """Returns the modal depth of each query."""
    n, m, values = problem.n, problem.m, problem.sample.data.size * problem.d
    job = f"modal depth of {m:,} curves among {n:,}"
    check_time(n * m * (1e-8 + 5e-11 * values), job, "rank them against a subsample, or use modified band depth")
    given, depths = request.options["bandwidth"], np.empty(problem.m)
    bandwidth = None if given is None else float(real_number("bandwidth", given, "above 0", lambda value: value > 0))
    for rows, part in problem.by_queries("modal", partial(_depths, bandwidth), report):
        depths[rows] = part["depths"]
    problem.require_observed(~np.isnan(depths))
    return depths


def _depths(bandwidth: float | None, problem: CurveProblem, report: Report) -> Arrays:
    sample, distances = problem.sample, _Distances(problem)
    shares = sample.member_weights.shares if sample.member_weights else np.ones(problem.n)
    variance = _usual_square(distances, sample) if bandwidth is None else (bandwidth / distances.unit) ** 2
    block = min(_MOST_BLOCK, max(16, int((settings.host_budget() / 64) ** 0.5)))
    sums, weights = np.zeros((2, problem.m))
    for own in spans(problem.m, block):
        for other in spans(problem.n, block):
            squares = distances.squared(sample.queries, own, other)
            with np.errstate(over="ignore"):
                kernel = np.exp(squares / (-2 * max(variance, 1e-300)))
            sums[own] += np.nan_to_num(kernel) @ shares[other]
            weights[own] += ~np.isnan(kernel) @ shares[other]
        report((own.stop - own.start) / problem.m)
    return {"depths": np.divide(sums, weights, out=np.full(problem.m, np.nan), where=weights > 0).clip(0, 1)}


def _usual_square(distances: "_Distances", sample: CurveSample) -> float:
    """Returns the square of the 15% quantile of the distances; or, if that is 0, of those above 0."""
    rows = _rows_for_bandwidth(distances, sample)
    squares = distances.squared(sample.data, rows, rows)
    pairs = np.sqrt(squares[np.tri(len(squares), k=-1, dtype=bool) & ~np.isnan(squares)])
    if not pairs.any():
        return 1.0
    return float(np.quantile(pairs, 0.15) or np.quantile(pairs[pairs > 0], 0.15)) ** 2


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


class _Distances:
    """Measures in a unit that suits the data, from a central curve, so that little cancels and nothing overflows."""

    def __init__(self, problem: CurveProblem) -> None:
        self._sample, values = problem.sample, problem.sampled_values() / 2
        gaps = np.abs(values - np.roll(values, 1, axis=0))
        self.unit = 2.0 ** int(np.frexp(np.median(gaps[gaps > 0]))[1]) if (gaps > 0).any() else 1.0

    def _tile(self, curves: Curves, rows: slice | Integers, span: slice) -> Floats:
        sample = self._sample
        values = curves.host_tile(span, rows) if isinstance(rows, slice) else curves.some_rows(rows, span)
        tile = np.where(sample.weights[span, None] > 0, values, 0).astype(np.float64)
        if sample.is_bad(tile).any():
            raise sample.refusal()
        return tile.reshape(len(tile), -1)

    def projections(self) -> Floats:
        """Returns a number for each curve of the data that depends on its values alone, and is seldom another's."""
        data, sums = self._sample.data, np.zeros(len(self._sample.data))
        for span in self._sample.spans(max(1, _CELLS_A_TILE // (len(data) * data.width))):
            tile = np.nan_to_num(self._tile(data, slice(None), span)) / (data.size * data.width)
            sums += tile @ np.cos(np.arange(span.start * data.width, span.stop * data.width))
        return sums

    def squared(self, curves: Curves, rows: slice | Integers, others: slice | Integers) -> Floats:
        """Returns the weighted mean squared differences of those curves from the data's, where both were observed."""
        sample, data = self._sample, self._sample.data
        shape = len(np.arange(len(curves))[rows]), len(np.arange(len(data))[others])
        cross, norms, weight = np.zeros(shape), np.zeros(shape), np.zeros(shape if sample.omit else ())
        for span in sample.spans(max(1, _CELLS_A_TILE // (sum(shape) * data.width))):
            weights = sample.weights[span].repeat(data.width)
            some = np.sort(self._tile(data, slice(None, None, -(-len(data) // 9)), span), axis=0)
            centre = np.nan_to_num(np.take_along_axis(some, (~np.isnan(some)).sum(axis=0)[None] // 2, axis=0))
            with np.errstate(over="ignore"):
                a, b = (
                    ((self._tile(*part, span) - centre) / self.unit).clip(-_FARTHEST, _FARTHEST)
                    for part in ((curves, rows), (data, others))
                )
            if sample.omit:
                has_a, has_b, a, b = ~np.isnan(a) * weights, ~np.isnan(b) * 1.0, np.nan_to_num(a), np.nan_to_num(b)
                norms += (a * a * weights) @ has_b.T + has_a @ (b * b).T
                weight += has_a @ has_b.T
            else:
                norms += ((a * a) @ weights)[:, None] + (b * b) @ weights
                weight += weights.sum()
            cross += (a * weights) @ b.T
        squares = norms - 2 * cross
        squares[squares < 1e-13 * norms] = 0  # equal curves, but for rounding
        return np.asarray(squares * data.width / np.where(weight > 0, weight, np.nan))
