"""The NumPy forms of the searches in kernels/refinement/. Each takes a tile of queries through its steps together."""

from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.projection.numpy_form import working_columns
from gpudepth.algorithms.refinement.schedule import CountSchedule, RatioSchedule, shuffled
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import constant, real_constant
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

_TILE_CELLS = 2**20
_MOMENTUM = real_constant("kDescentMomentum")


def _whitened(checked: CheckedSample, coordinates: Coordinates) -> list[Floats]:
    matrix, centre = coordinates.whitening.matrix, coordinates.whitening.centre
    return [
        np.clip((side.T - centre) @ matrix.T, -(2.0**50), 2.0**50) for side in working_columns(checked, coordinates)
    ]


def _bell(x: Floats) -> Floats:
    return (1 / (1 + x * x)) ** 2


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.arange(vectors.shape[1]) == 0)


class _Descent:
    def __init__(self, starts: Floats) -> None:
        self.directions, self._velocity = _unit(starts), np.zeros_like(starts)

    def step(self, gradient: Floats, stride: float) -> None:
        across = gradient - (gradient * self.directions).sum(axis=1, keepdims=True) * self.directions
        self._velocity = _MOMENTUM * self._velocity - _unit(across)
        self.directions = _unit(self.directions + stride * self._velocity)


def _by_tiles(m: int, cells: int, search: Callable[[slice], Floats], report: Report) -> Floats:
    results = []
    for span in spans(m, max(1, _TILE_CELLS // cells)):
        results.append(search(span))
        report(size(span) / m)
    return np.concatenate(results)


def descend_on_count(
    checked: CheckedSample, coordinates: Coordinates, schedule: CountSchedule, weights: Integers | None, report: Report
) -> Floats:
    data, queries = _whitened(checked, coordinates)
    order = shuffled(len(data))
    rows, shares = data[order], np.ones(len(data)) if weights is None else weights[order] / weights.max()
    cells = len(rows) + schedule.capacity * rows.shape[1]
    return _by_tiles(len(queries), cells, lambda span: _least_counts(rows, shares, queries[span], schedule), report)


def _least_counts(rows: Floats, shares: Floats, queries: Floats, schedule: CountSchedule) -> Floats:
    search, lengths = _Descent(queries), np.linalg.norm(queries, axis=1, keepdims=True)
    results, least = search.directions.copy(), np.full(len(queries), np.inf)
    is_near, widest, factor = np.ones((len(queries), len(rows)), bool), 4 + 2 * lengths, 2.0**-8
    for bandwidths in schedule.stages:
        chosen = np.argsort(~is_near, axis=1, kind="stable")[:, : schedule.capacity]
        is_taken = np.take_along_axis(is_near, chosen, axis=1)
        taken_share = is_taken.sum(axis=1, keepdims=True) / is_near.sum(axis=1, keepdims=True).clip(1)
        offsets = rows[chosen] - queries[:, None]
        weights = shares[chosen] * is_taken * offsets.any(axis=2)
        best = _stage(
            search, offsets, weights, bandwidths, schedule.stride, stops_at_zero=len(rows) <= schedule.capacity
        )
        search.directions = np.where(taken_share == 1, best, search.directions)
        if len(rows) <= schedule.capacity:
            return search.directions
        distances = np.where(weights > 0, np.abs(offsets @ search.directions[:, :, None])[:, :, 0], np.inf)
        wanted = np.maximum(real_constant("kBandFill") * schedule.capacity * taken_share, constant("kLeastInBand"))
        for halving in range(constant("kBandHalvings")):
            tried = widest * factor ** (0.5**halving)
            widest = np.where((distances < tried).sum(axis=1, keepdims=True) >= wanted, tried, widest)
        heights = search.directions @ rows.T - (search.directions * queries).sum(axis=1, keepdims=True)
        counts = (heights > -1e-6 * lengths - 1e-30) @ shares
        results[counts < least], least = search.directions[counts < least], np.minimum(least, counts)
        is_near, widest, factor = np.abs(heights) < widest, 1.5 * widest, 0.25
    return results


def _stage(
    search: _Descent, offsets: Floats, weights: Floats, bandwidths: Floats, stride: float, *, stops_at_zero: bool
) -> Floats:
    """Takes the steps, and gives the last direction that had the least weight among these rows."""
    units = offsets / np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-30)
    best, least = search.directions.copy(), np.full(len(offsets), np.inf)
    for bandwidth in bandwidths:
        cosines = (units @ search.directions[:, :, None])[:, :, 0]
        counts = ((cosines > -1e-5) * weights).sum(axis=1)
        is_best = (counts <= least) & ~(stops_at_zero & (least == 0))
        best[is_best], least = search.directions[is_best], np.minimum(least, counts)
        search.step(((_bell(cosines / bandwidth) * weights)[:, None] @ units)[:, 0], stride * bandwidth)
    return best


def descend_on_ratio(
    checked: CheckedSample, coordinates: Coordinates, schedule: RatioSchedule, report: Report
) -> Floats:
    data, queries = _whitened(checked, coordinates)
    rows = data[shuffled(len(data))[: schedule.sizes.max()]]
    return _by_tiles(len(queries), len(rows), lambda span: _greatest_ratios(rows, queries[span], schedule), report)


def _greatest_ratios(rows: Floats, queries: Floats, schedule: RatioSchedule) -> Floats:
    search, most_selected = _Descent(queries), constant("kMostRowsToSelect")
    results, greatest, is_small = search.directions.copy(), np.full(len(queries), -np.inf), len(rows) <= most_selected
    for step, (count, bandwidth, stride) in enumerate(
        zip(schedule.sizes, schedule.bandwidths, schedule.strides, strict=True)
    ):
        projections = search.directions @ rows[:count].T
        if is_small or step == 0:
            median = np.median(projections[:, :most_selected], axis=1, keepdims=True)
            mad = np.median(np.abs(projections[:, :most_selected] - median), axis=1, keepdims=True).clip(1e-20)
        if not is_small:
            window = min(1, 2 * bandwidth) * mad
            median = median + _newton_step(projections - median, window)
            mad = (mad + _newton_step(np.abs(projections - median) - mad, window)).clip(1e-20)
        ratios = ((search.directions * queries).sum(axis=1, keepdims=True) - median) / mad
        is_best = ratios[:, 0] > greatest
        results[is_best], greatest = search.directions[is_best], np.maximum(greatest, ratios[:, 0])
        search.step(_pulls((projections - median) / mad, ratios, bandwidth) @ rows[:count] - queries, stride)
    return results if is_small else search.directions


def _newton_step(offsets: Floats, window: Floats) -> Floats:
    """Towards the place at which the smoothed signs of the offsets balance."""
    z = np.clip(offsets / window, -1, 1)
    excess, slope = (terms.sum(axis=1, keepdims=True) for terms in (z * (1.5 - 0.5 * z * z), 1.5 * (1 - z * z)))
    return np.asarray(window * np.clip(excess / (slope + 1e-3), -0.9, 0.9))


def _pulls(distances: Floats, ratios: Floats, bandwidth: float) -> Floats:
    at_median = _bell(2 * distances / bandwidth)
    at_mad = np.copysign(_bell(2 * (np.abs(distances) - 1) / bandwidth), distances)
    at_mad *= ratios / (np.abs(at_mad).sum(axis=1, keepdims=True) + 1e-20)
    at_median *= (1 - at_mad.sum(axis=1, keepdims=True)) / (at_median.sum(axis=1, keepdims=True) + 1e-20)
    return np.asarray(at_median + at_mad)
