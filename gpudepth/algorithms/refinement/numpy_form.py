"""The NumPy form of the search in kernels/refinement/outlyingness.cu. A tile of queries goes through it together."""

import numpy as np

from gpudepth.algorithms.projection.longest_first import Frame
from gpudepth.algorithms.projection.numpy_form import working_columns
from gpudepth.algorithms.refinement.schedule import RatioSchedule, shuffled
from gpudepth.arrays import Floats
from gpudepth.backends.sources import constant, real_constant
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

TILE_CELLS = 2**20
_MOMENTUM = real_constant("kDescentMomentum")


def bell(x: Floats) -> Floats:
    return (1 / (1 + x * x)) ** 2


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.arange(vectors.shape[1]) == 0)


class Descent:
    """Unit directions that move against their gradients, with momentum."""

    def __init__(self, starts: Floats) -> None:
        self.directions = _unit(starts)
        self._velocity = np.zeros_like(starts)

    def step(self, gradient: Floats, stride: Floats | float) -> None:
        across = gradient - (gradient * self.directions).sum(axis=1, keepdims=True) * self.directions
        self._velocity = _MOMENTUM * self._velocity - _unit(across)
        self.directions = _unit(self.directions + stride * self._velocity)


def descend_on_ratio(
    checked: CheckedSample, coordinates: Coordinates, schedule: RatioSchedule, report: Report
) -> Floats:
    frame = Frame(coordinates.whitening.matrix, coordinates.whitening.centre)
    data, queries = (frame.whitened(columns.T) for columns in working_columns(checked, coordinates))
    rows = data[shuffled(len(data))[: schedule.sizes.max()]]
    directions = np.empty(queries.shape)
    for span in spans(len(queries), max(1, TILE_CELLS // len(rows))):
        directions[span] = _greatest_ratios(rows, queries[span], schedule)
        report(size(span) / len(queries))
    return directions


def _greatest_ratios(rows: Floats, queries: Floats, schedule: RatioSchedule) -> Floats:
    search = Descent(queries)
    most_selected = constant("kMostRowsToSelect")
    results = search.directions.copy()
    greatest = np.full(len(queries), -np.inf)
    is_small = len(rows) <= most_selected
    steps = zip(schedule.sizes, schedule.bandwidths, schedule.strides, strict=True)
    for step, (count, bandwidth, stride) in enumerate(steps):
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
        results[is_best] = search.directions[is_best]
        greatest = np.maximum(greatest, ratios[:, 0])
        search.step(_pulls((projections - median) / mad, ratios, bandwidth) @ rows[:count] - queries, stride)
    return results if is_small else search.directions


def _newton_step(offsets: Floats, window: Floats) -> Floats:
    """Returns a step towards the place at which the smoothed signs of the offsets balance."""
    z = np.clip(offsets / window, -1, 1)
    excess, slope = (terms.sum(axis=1, keepdims=True) for terms in (z * (1.5 - 0.5 * z * z), 1.5 * (1 - z * z)))
    return np.asarray(window * np.clip(excess / (slope + 1e-3), -0.9, 0.9))


def _pulls(distances: Floats, ratios: Floats, bandwidth: float) -> Floats:
    at_median = bell(2 * distances / bandwidth)
    at_mad = np.copysign(bell(2 * (np.abs(distances) - 1) / bandwidth), distances)
    at_mad *= ratios / (np.abs(at_mad).sum(axis=1, keepdims=True) + 1e-20)
    at_median *= (1 - at_mad.sum(axis=1, keepdims=True)) / (at_median.sum(axis=1, keepdims=True) + 1e-20)
    return np.asarray(at_median + at_mad)
