"""The sums over the grid from which the combined rule takes its indices."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.arrays import Array, Arrays, Floats, Mask, as_doubles, library_of, to_host, where_it_is
from gpudepth.backends.workspace import Box, boxes_of_size
from gpudepth.errors import InputError
from gpudepth.functional.local import LocalOutlyingness, typical_and_least_scales
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.zero_scale import row_medians
from gpudepth.progress import Report, part_of, silent

LAGS = (1, 5)
_FEWEST_OBSERVED = 10
"""The MAD of fewer curves is so erratic that it would make spikes."""
_QUANTUM = math.pi
"""Any unit would do but a decimal one, in which the kernels would spend time on reading each value as typed."""
_SINGLE_ROUNDING = 2.0**-23
_CELLS_A_BOX = 2**21
_LEAST_SIDE = 8


def sampled_scales(data: CurveProblem) -> Arrays:
    """Returns what a sample of the grid shows of each channel: its scales, and how finely its values are recorded."""
    values, *later = np.split(data.sampled_values((0, *LAGS)), 1 + len(LAGS), axis=1)
    with np.errstate(over="ignore", invalid="ignore"):
        typical, least = typical_and_least_scales(values)
        typical_steps, least_steps = np.stack([typical_and_least_scales(far - values) for far in later], axis=1)
    shortest_steps = typical_steps[0]  # each channel's typical scale at the shortest lag
    digits = min(13, *(part.digits for part in data.sample.parts))
    quanta, slack = np.transpose([_quantum(values[..., k], shortest_steps[k], digits) for k in range(data.d)])
    gaps = np.diff(np.sort(values / 2, axis=0), axis=0)
    least_gaps = np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf)
    resolutions = 2 * np.nan_to_num(row_medians(np.where(least_gaps < np.inf, least_gaps, np.nan).T)[:, 0])
    return {
        "typical": typical,
        "least": np.array([least, *least_steps]),
        "quanta": quanta,
        "slack": slack,
        "resolutions": resolutions / np.where(typical > 0, typical, np.inf),
    }


def _quantum(values: Floats, scale_of_steps: float, digits: int) -> tuple[float, int]:
    """Returns the power of ten to which a channel's increments are rounded, so that those which were typed alike tie.

    It also returns by how many such quanta two increments may differ through rounding alone.
    """
    sizes = np.abs(values[np.abs(values) > 0])
    size = float(np.median(sizes)) if len(sizes) else 1.0
    quantum, finest = (10.0 ** max(-300, math.ceil(math.log10(size)) - kept) for kept in (digits, 13))
    if quantum == finest:
        return quantum, 1
    if (np.abs(sizes - quantum * np.rint(sizes / quantum)) <= _SINGLE_ROUNDING / 2 * sizes).all():
        return quantum, 0
    return (finest if scale_of_steps > 2 * _SINGLE_ROUNDING * size else quantum), 1


@dataclass
class ChannelSums:
    """The moments over the grid of one channel's standardised values and increments."""

    values: Moments
    steps: list[Moments]
    """Those of the increments at each lag."""
    tilted: list[Moments]
    """For each axis, those of the values with more weight towards its start."""

    @property
    def tables(self) -> Floats:
        """All of them as one array, which a part of a job can keep."""
        return np.array([moments.table for moments in (self.values, *self.steps, *self.tilted)])

    def plus(self, tables: Floats) -> "ChannelSums":
        """Returns the sums together with the `tables` of another part of the grid."""
        values, *others = (Moments(old) + Moments(new) for old, new in zip(self.tables, tables, strict=True))
        return ChannelSums(values, others[: len(LAGS)], others[len(LAGS) :])


@dataclass(frozen=True)
class Sums:
    """The work on a part of the grid. It gives each channel's sums, and the grid points that had no say."""

    domain: tuple[int, ...]
    """The shape of the whole grid."""
    scales: Arrays
    """As `sampled_scales` gives them."""

    def empty(self, problem: CurveProblem) -> list[ChannelSums]:
        """Returns each channel's sums over no grid point."""
        none = Moments.empty(problem.m)
        return [ChannelSums(none, [none] * len(LAGS), [none] * len(self.domain)) for _ in range(problem.d)]

    def __call__(self, problem: CurveProblem, report: Report) -> Arrays:
        sample, own_shape = problem.sample, problem.own_shape or problem.sample.data.domain
        weights, sums, flat = sample.weights.reshape(sample.data.domain), self.empty(problem), np.ones(own_shape, bool)
        boxes = list(boxes_of_size(own_shape, _CELLS_A_BOX // sample.rows, _LEAST_SIDE))
        with problem.backend.active():
            for box, channel in product(boxes, range(problem.d)):
                if weights[box].any():
                    flat[box] &= self._add_values(problem, box, channel, sums[channel]).reshape(flat[box].shape)
                    self._add_steps(problem, box, channel, sums[channel])
                part_of(report, 1 / (len(boxes) * problem.d))(1)
        flat &= weights[tuple(map(slice, own_shape))] > 0
        return {"moments": np.array([channel.tables for channel in sums]), "flat": flat.ravel()}

    def _add_values(self, problem: CurveProblem, box: Box, channel: int, sums: ChannelSums) -> Mask:
        """Adds one channel's values in a box to the sums, and returns the points at which the curves agree."""
        sample, typical = problem.sample, self.scales["typical"][channel]
        least, *_ = self.scales["least"][:, channel]
        weights = sample.weights.reshape(sample.data.domain)
        values = [_channel(part, box, channel) for part in sample.parts]
        corner = sample.data.corner or (0,) * len(box)
        tilts = []
        for span, first, length, places in zip(box, corner, self.domain, np.indices(weights[box].shape), strict=True):
            tilts.append(1 + np.cos(np.pi * (first + span.start + places.ravel() + 0.5) / length))
        flat = np.zeros(weights[box].size, bool)
        for span, local, weight in _standardised_tiles(problem, values, weights[box], typical, least):
            flat[span] = weight == 0
            sums.values += moments_over_grid(problem.backend, local, weight, False)
            for axis, tilt in enumerate(tilts):
                sums.tilted[axis] += moments_over_grid(problem.backend, local, weight * tilt[span], False)
        return flat

    def _add_steps(self, problem: CurveProblem, box: Box, channel: int, sums: ChannelSums) -> None:
        """Adds to the sums those increments of one channel that start in a box, at each lag along each axis."""
        sample = problem.sample
        typical, quantum, slack = (self.scales[name][channel] for name in ("typical", "quanta", "slack"))
        _, *least_by_lag = self.scales["least"][:, channel]
        weights = sample.weights.reshape(sample.data.domain)
        for (k, lag), axis in product(enumerate(LAGS), range(len(box))):
            start, stop = box[axis].start, min(box[axis].stop, weights.shape[axis] - lag)
            near, far = (
                (*box[:axis], slice(start + shift, max(start, stop) + shift), *box[axis + 1 :]) for shift in (0, lag)
            )
            if (pairs := np.minimum(weights[near], weights[far])).any():
                steps = [
                    _steps(_channel(part, far, channel), _channel(part, near, channel), quantum, slack)
                    for part in sample.parts
                ]
                in_quanta = np.array([typical, least_by_lag[k]]) / quantum * _QUANTUM
                for _, local, weight in _standardised_tiles(problem, steps, pairs, *in_quanta):
                    sums.steps[k] += moments_over_grid(problem.backend, local, weight, False)


def _channel(curves: Curves, box: Box, channel: int) -> Array:
    """Returns the (n, *box) values of one channel, with NaN for a masked value."""
    with where_it_is(curves.values):
        values = curves.values[:, *box, channel]
    return np.ma.filled(values.astype(np.float64), np.nan) if np.ma.isMaskedArray(values) else values


def _steps(far: Array, near: Array, quantum: float, slack: float) -> Array:
    """Returns the increments in whole quanta, each `_QUANTUM` long. Those within `slack` of the first equal it."""
    xp = library_of(far)
    with where_it_is(far), np.errstate(over="ignore", invalid="ignore"):
        steps = as_doubles(far) - as_doubles(near)
        xp.rint(xp.multiply(steps, 1 / quantum, out=steps), out=steps).clip(-1e300, 1e300, out=steps)
        first = steps[:1].copy()
        xp.copyto(steps, first, where=(steps <= first + slack) & (steps >= first - slack))
        return xp.multiply(steps, _QUANTUM, out=steps)


def _standardised_tiles(
    problem: CurveProblem, parts: list[Array], weights: Floats, typical: float, least: float
) -> Iterator[tuple[slice, Array, Floats]]:
    """Yields the queries' signed distances from the median, in MADs, and the weights of the points that have a say."""
    data, *others = (Curves("curves", values.reshape(len(values), -1, 1)) for values in parts)
    sample = _Checked(
        data, others[0] if others else None, weights.ravel(), problem.sample.omit, original=problem.sample
    )
    derived = CurveProblem(sample, problem.backend, problem.data, problem.queries, None)
    request = pointwise_request(derived, STAHEL_DONOHO)
    local = LocalOutlyingness(derived, request, np.array([typical]), least=np.array([least]))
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
