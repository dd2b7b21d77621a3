"""The sums over the grid of one channel's local outlyingness, and of that of its increments."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gpudepth.algorithms.curves.boxes import values_in
from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.numpy_form import moments_over_grid
from gpudepth.algorithms.curves.series import MOST_QUANTA, Increments, Series, Standardising, sum_series
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats, Mask, to_host
from gpudepth.backends.launch import Argument
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import real_constant
from gpudepth.backends.workspace import Box, Workspace, boxes_of_size
from gpudepth.errors import InputError
from gpudepth.functional.depths import DISTANCES
from gpudepth.functional.local import LocalOutlyingness, fewest_in_a_tail
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.location.zero_scale import FEWEST_FOR_A_SCALE, MADS_IN_A_SCALE
from gpudepth.progress import Report, silent

QUANTUM_LENGTH = real_constant("kQuantumLength")
_CELLS_A_BOX = 2**21
_LEAST_SIDE = 8


def series_sums(problem: CurveProblem, how: Standardising, report: Report) -> Arrays:
    """Returns the queries' moments on one part of the grid, and the points at which no channel's values had a say."""
    sample = problem.sample
    moments, has_say = series_moments(problem.backend, sample, how, report)
    has_weight = sample.weights.reshape(sample.data.domain)[tuple(map(slice, how.own_shape))] > 0
    return {"moments": moments, "flat": (has_weight & ~has_say).ravel()}


def add_series_sums(size: int, total: Arrays, points: Any, part: Arrays) -> None:
    """Adds what `series_sums` gives for a part to the total for a grid of that size."""
    if not total:
        total |= {"moments": part["moments"], "flat": np.zeros(size, bool)}
    else:
        total["moments"] = Moments.of_parts([total["moments"], part["moments"]])
    total["flat"][points] = part["flat"]


def _in_numpy(sample: CurveSample, how: Standardising, report: Report) -> tuple[Floats, Mask]:
    """Returns what the kernels do, by way of `LocalOutlyingness`."""
    moments = [Moments.empty(len(sample.queries))] * how.table_count
    weights, has_say = sample.weights.reshape(sample.data.domain), np.zeros(how.own_shape, bool)
    boxes = list(boxes_of_size(how.own_shape, _CELLS_A_BOX // sample.rows, _LEAST_SIDE))
    for box, series in product(boxes, how.series):
        report(1 / (len(boxes) * len(how.series)))
        if series.increments:
            near, far = _ends_of_steps(box, series.increments, weights.shape)
            own_weights, tilts = np.minimum(weights[near], weights[far]), []
            values = [_increments(part, near, far, series.channel, series.increments) for part in sample.parts]
        else:
            places = np.mgrid[box].reshape(len(box), -1)
            own_weights, tilts = weights[box], [tilt[along] for tilt, along in zip(how.tilts, places, strict=False)]
            values = [to_host(values_in(part, box))[..., series.channel] for part in sample.parts]
        weighed = np.zeros(own_weights.size, bool)
        for span, local, weight in _standardised_tiles(sample, how, series, values, own_weights):
            weighed[span] = weight > 0
            for table, tilted in enumerate([weight, *(weight * tilt[span] for tilt in tilts)], series.table):
                moments[table] += moments_over_grid(local, tilted, how.of_magnitudes)
        if not series.increments:
            has_say[box] |= weighed.reshape(own_weights.shape)
    return np.array([own.table for own in moments]), has_say


@operation(_in_numpy)
def series_moments(
    workspace: Workspace, sample: CurveSample, how: Standardising, report: Report
) -> tuple[Floats, Mask]:
    """Returns the queries' (tables, 6, m) moments, and the own grid points at which some channel's values had a say."""
    if any(part.exceeds_float64 for part in sample.parts):  # only the host can read such numbers
        return _in_numpy(sample, how, report)
    fallback: dict[str, Argument] = {
        "mads_in_a_scale": MADS_IN_A_SCALE[how.kind],
        "fewest_in_a_tail": fewest_in_a_tail(len(sample.data)),
        "fewest_for_a_scale": FEWEST_FOR_A_SCALE,
    }
    return sum_series(workspace, sample, how, fallback, report)


def _ends_of_steps(box: Box, steps: Increments, domain: tuple[int, ...]) -> list[Box]:
    """Returns the points of a box from which a step can be taken, and those at which the steps end."""
    axis = steps.axis
    start, stop = box[axis].start, max(box[axis].start, min(box[axis].stop, domain[axis] - steps.lag))
    return [(*box[:axis], slice(start + shift, stop + shift), *box[axis + 1 :]) for shift in (0, steps.lag)]


def _increments(curves: Curves, near: Box, far: Box, channel: int, steps: Increments) -> Floats:
    """Returns one channel's increments in whole quanta, each `QUANTUM_LENGTH` long."""
    starts, ends = (to_host(values_in(curves, box))[..., channel].astype(np.float64) for box in (near, far))
    with np.errstate(over="ignore", invalid="ignore"):
        quanta = np.rint((ends - starts) * (1 / steps.quantum)).clip(-MOST_QUANTA, MOST_QUANTA)
    return np.where(np.abs(quanta - quanta[:1]) <= steps.slack, quanta[:1], quanta) * QUANTUM_LENGTH


def _standardised_tiles(
    original: CurveSample, how: Standardising, series: Series, parts: list[Floats], weights: Floats
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yields the queries' signed outlyingness on runs of some points, and the weights of those that have a say."""
    if not weights.any():
        return
    data, *others = (Curves("curves", values.reshape(len(values), -1, 1)) for values in parts)
    sample = _Checked(data, others[0] if others else None, weights.ravel(), original.omit, original=original)
    unlabelled = Container(data, None, True)
    problem = CurveProblem(sample, select_backend("numpy"), unlabelled, unlabelled, None)
    request = pointwise_request(problem, DISTANCES[how.kind])
    local = LocalOutlyingness(problem, request, np.array([series.typical]), least=np.array([series.least]))
    has_enough = np.count_nonzero(~np.isnan(data.values[:, :, 0]), axis=0) >= how.fewest_present
    for span, values, is_flat in local.tiles(silent):
        yield span, values, sample.weights[span] * (has_enough[span] & ~is_flat)


@dataclass(frozen=True, kw_only=True)
class _Checked(CurveSample):
    """Values that were derived from curves. A fault in them is named by its place in those."""

    original: CurveSample

    def refusal(self) -> InputError:
        return self.original.refusal()
