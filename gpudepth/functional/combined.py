"""Outliers of level, of shape, by spikes and by roughness, in time linear in the curves and the grid.

Each channel is standardised by its median and MAD at every grid point, and so are its increments at two lags along each
axis. A few indices sum those up for each curve, and each index is standardised in turn among the curves.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import NormalDist

import numpy as np

from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.arrays import Array, Arrays, Floats, Mask, as_doubles, library_of, to_host, where_it_is
from gpudepth.backends.workspace import spans
from gpudepth.errors import InputError
from gpudepth.functional.local import LocalOutlyingness, typical_scales
from gpudepth.functional.outlier_rule import OutlierRule, Scores
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.zero_scale import fallback_scales
from gpudepth.progress import Report, part_of, silent

_LAGS = (1, 5)
_CUTOFF = 3.15
"""For one channel, in standard deviations. It flags just under 1% of Gaussian curves."""
_LEAST = 0.01
"""An index, or a spread of indices, below this many MADs is of no interest, and may be rounding."""
_MAD_IN_DEVIATIONS = 1.4826
_TILT_WEIGHT = 0.9
_SHIFT_ALLOWANCE = 0.3
_FEWEST_OBSERVED = 10
"""The MAD of fewer curves is so erratic that it would make spikes."""
_QUANTUM = math.pi
"""Any unit would do but a decimal one, in which the kernels would spend time on reading each value as typed."""
_CELLS_A_BOX = 2**21
_LEAST_SIDE = 8

Box = tuple[slice, ...]


class Combined(OutlierRule):
    """For each channel its measures are the mean; the standard deviation and the largest departure from the mean; the
    largest and the root mean square increment at each lag; and the tilt along each axis."""

    def measure(self, problem: CurveProblem, report: Report) -> Floats:
        self._d, domain = problem.d, problem.sample.data.domain
        work = _Sums(domain, typical_scales(problem), _quanta(problem))
        sums, self.flat = work.empty(problem), np.zeros(problem.sample.data.size, bool)
        parts = problem.by_grid("combined", work, report, is_shared=False, is_ordered=True, margin=max(_LAGS))
        for points, part in parts:
            sums = [
                [old + Moments(new) for old, new in zip(*pair, strict=True)]
                for pair in zip(sums, part["moments"], strict=True)
            ]
            self.flat[points] = part["flat"]
        measures = np.concatenate([_indices(channel) for channel in sums])
        return problem.where_observed(measures, np.any([channel[0].is_observed for channel in sums], axis=0))

    def score(self, measures: Floats, usual: Floats) -> Scores:
        cutoff = -NormalDist().inv_cdf(NormalDist().cdf(-_CUTOFF) / self._d)
        channels = list(
            map(partial(_standardised, cutoff=cutoff), np.split(measures, self._d), np.split(usual, self._d))
        )
        by_kind = {kind: np.max([channel[kind] for channel in channels], axis=0) for kind in channels[0]}
        level, *others = by_kind.values()
        shape = np.max(others, axis=0)
        return Scores(np.maximum(level, shape), cutoff, level, shape, by_kind)


def _indices(sums: list[Moments]) -> Floats:
    """An increment's index is NaN for a curve that has none."""
    values, increments, tilted = sums[0], sums[1 : 1 + len(_LAGS)], sums[1 + len(_LAGS) :]
    rows = [values.mean, np.sqrt(values.variance), values.reach_from(values.mean)]
    for steps in increments:
        rows += [
            np.where(steps.table[1] > 0, index, np.nan)
            for index in (steps.reach_from(0), np.hypot(steps.mean, np.sqrt(steps.variance)))
        ]
    return np.array(rows + [np.where(axis.table[1] > 0, axis.mean - values.mean, 0) for axis in tilted])


def _standardised(own: Floats, usual: Floats, cutoff: float) -> dict[str, Floats]:
    """Of one channel. A rough curve tilts by chance, so a tilt counts in proportion to the curve's smoothness."""
    first_tilt, own = 3 + 2 * len(_LAGS), own.copy()
    level = np.maximum(*(_above(sign * own[0], sign * usual[0], may_be_skewed=True) for sign in (1, -1)))
    # A shift is not the same number of MADs at every grid point. That much variation is no further reason for its flag.
    allowance = _SHIFT_ALLOWANCE * np.abs(own[0]) * (level > cutoff)
    for row, times in [(1, 1), (2, 2), *((row, 1) for row in range(first_tilt, len(own)))]:
        own[row] = np.sign(own[row]) * (np.abs(own[row]) - times * allowance).clip(0)
    logs = list(map(_above, *(np.log(_LEAST + table[1:first_tilt]) for table in (own, usual))))
    least = max(_LEAST, float(np.median(np.nan_to_num(usual[4]))))
    tilts, usual_tilts = (table[first_tilt:] * (least / np.fmax(least, table[4])) for table in (own, usual))
    leaning = [
        _TILT_WEIGHT * _above(sign * a, sign * b) for a, b in zip(tilts, usual_tilts, strict=True) for sign in (1, -1)
    ]
    return {
        "level": level,
        "shape": np.max([logs[0], *leaning], axis=0),
        "spike": np.max([logs[1], *logs[2::2]], axis=0),
        "roughness": np.max(logs[3::2], axis=0),
    }


def _above(values: Floats, usual: Floats, *, may_be_skewed: bool = False) -> Floats:
    """How many robust standard deviations each value lies above the usual median. 0 for one below it, or NaN."""
    if not len(usual := usual[~np.isnan(usual)]):
        return np.zeros(len(values))
    centre = np.median(usual)
    offsets = np.where(np.abs(usual - centre) > 1e-4, usual - centre, 0)
    scale = max(_LEAST, fallback_scales(offsets[None])[0], may_be_skewed * np.quantile(offsets, 0.75))
    return np.asarray(np.fmax(0, (values - centre) / (_MAD_IN_DEVIATIONS * scale)))


def _quanta(problem: CurveProblem) -> Floats:
    """For each channel, the power of ten to which increments are rounded, so that those which were typed alike tie."""
    sizes = np.abs(np.nan_to_num(problem.sampled_values())).reshape(-1, problem.d).T
    typical = np.array([np.median(channel[channel > 0]) if channel.any() else 1.0 for channel in sizes])
    digits = min(13, *(part.digits for part in problem.sample.parts))
    return np.asarray(10.0 ** (np.ceil(np.log10(typical)) - digits).clip(-300))


@dataclass(frozen=True)
class _Sums:
    """The work on a part of the grid. For each channel it gives the moments of the standardised values, of the
    standardised increments at each lag, and of the values with more weight towards the start of each axis."""

    domain: tuple[int, ...]
    """Of the whole grid."""
    typical: Floats
    quanta: Floats

    def empty(self, problem: CurveProblem) -> list[list[Moments]]:
        return [[Moments.empty(problem.m)] * (1 + len(_LAGS) + len(self.domain)) for _ in range(problem.d)]

    def __call__(self, problem: CurveProblem, report: Report) -> Arrays:
        sample, own_shape = problem.sample, problem.own_shape or problem.sample.data.domain
        weights, sums, flat = sample.weights.reshape(sample.data.domain), self.empty(problem), np.ones(own_shape, bool)
        boxes = list(_boxes(own_shape, _CELLS_A_BOX // sample.rows))
        with problem.backend.active():
            for box, channel in product(boxes, range(problem.d)):
                if weights[box].any():
                    flat[box] &= self._add(problem, box, channel, sums[channel]).reshape(flat[box].shape)
                part_of(report, 1 / (len(boxes) * problem.d))(1)
        flat &= weights[tuple(map(slice, own_shape))] > 0
        return {"moments": np.array([[moments.table for moments in own] for own in sums]), "flat": flat.ravel()}

    def _add(self, problem: CurveProblem, box: Box, channel: int, sums: list[Moments]) -> Mask:
        """Gives the points at which the curves agree."""
        sample, typical, quantum = problem.sample, self.typical[channel], self.quanta[channel]
        weights = sample.weights.reshape(sample.data.domain)
        values = [_channel(part, box, channel) for part in sample.parts]
        corner = sample.data.corner or (0,) * len(box)
        tilts = []
        for span, first, length, places in zip(box, corner, self.domain, np.indices(weights[box].shape), strict=True):
            tilts.append(1 + np.cos(np.pi * (first + span.start + places.ravel() + 0.5) / length))
        flat = np.zeros(weights[box].size, bool)
        for span, local, weight in _standardised_tiles(problem, values, weights[box], typical):
            flat[span] = weight == 0
            sums[0] += moments_over_grid(problem.backend, local, weight, False)
            for k, tilt in enumerate(tilts, 1 + len(_LAGS)):
                sums[k] += moments_over_grid(problem.backend, local, weight * tilt[span], False)
        for (k, lag), axis in product(enumerate(_LAGS, 1), range(len(box))):
            start, stop = box[axis].start, min(box[axis].stop, weights.shape[axis] - lag)
            near, far = (
                (*box[:axis], slice(start + shift, max(start, stop) + shift), *box[axis + 1 :]) for shift in (0, lag)
            )
            if (pairs := np.minimum(weights[near], weights[far])).any():
                steps = [
                    _steps(_channel(part, far, channel), _channel(part, near, channel), quantum)
                    for part in sample.parts
                ]
                for _, local, weight in _standardised_tiles(problem, steps, pairs, typical / quantum * _QUANTUM):
                    sums[k] += moments_over_grid(problem.backend, local, weight, False)
        return flat


def _boxes(shape: tuple[int, ...], points: int) -> Iterator[Box]:
    """Of about that many points, and longest along the last axis."""
    sides: list[int] = []
    for axis in reversed(range(len(shape))):
        sides.insert(0, min(shape[axis], max(_LEAST_SIDE, points // math.prod(sides))))
    return product(*map(spans, shape, sides))


def _channel(curves: Curves, box: Box, channel: int) -> Array:
    """(n, *box), with NaN for a masked value."""
    with where_it_is(curves.values):
        values = curves.values[:, *box, channel]
    return np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMaskedArray(values) else values


def _steps(far: Array, near: Array, quantum: float) -> Array:
    """In whole quanta, each `_QUANTUM` long. One within a quantum of the first curve's is taken to equal it."""
    xp = library_of(far)
    with where_it_is(far), np.errstate(over="ignore", invalid="ignore"):
        steps = as_doubles(far) - as_doubles(near)
        xp.rint(xp.multiply(steps, 1 / quantum, out=steps), out=steps).clip(-1e300, 1e300, out=steps)
        first = steps[:1].copy()
        xp.copyto(steps, first, where=(steps <= first + 1) & (steps >= first - 1))
        return xp.multiply(steps, _QUANTUM, out=steps)


def _standardised_tiles(
    problem: CurveProblem, parts: list[Array], weights: Floats, typical: float
) -> Iterator[tuple[slice, Array, Floats]]:
    """The queries' signed distances from the median, in MADs, and the weights of the points that have a say."""
    data, *others = (Curves("curves", values.reshape(len(values), -1, 1)) for values in parts)
    sample = _Checked(
        data, others[0] if others else None, weights.ravel(), problem.sample.omit, original=problem.sample
    )
    own = CurveProblem(sample, problem.backend, problem.data, problem.queries, None)
    local = LocalOutlyingness(own, pointwise_request(own, STAHEL_DONOHO), np.array([typical]))
    has_say = sample.weights > 0
    if sample.omit:
        with where_it_is(data.values):
            has_say &= to_host((~np.isnan(data.values[:, :, 0])).sum(axis=0)) >= min(_FEWEST_OBSERVED, problem.n / 2)
    return (
        (span, values, sample.weights[span] * (has_say[span] & ~is_flat))
        for span, values, is_flat in local.tiles(silent)
    )


@dataclass(frozen=True, kw_only=True)
class _Checked(CurveSample):
    """Values that were derived from curves. A fault in them is named by its place in those."""

    original: CurveSample

    def refusal(self) -> InputError:
        return self.original.refusal()
