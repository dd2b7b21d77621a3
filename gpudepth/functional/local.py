"""The outlyingness of curves at each grid point, also where most of the curves have the same value."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from numbers import Number

import numpy as np

from gpudepth.algorithms.curves.ratios import stack_max_over_directions
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.arrays import Array, Arrays, Floats, Integers, Mask, beside, to_host, where_it_is
from gpudepth.backends.sources import real_constant
from gpudepth.functional.pointwise import pointwise_tiles
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import CurveSample
from gpudepth.location.depth import Request
from gpudepth.location.directions import DEFAULT_DIRECTIONS, stack_directions
from gpudepth.location.outlyingness import KINDS, STAHEL_DONOHO
from gpudepth.location.zero_scale import (
    FEWEST_FOR_A_SCALE,
    MADS_IN_A_SCALE,
    deviations,
    fallback_scales,
    has_zero_scale,
    row_medians,
)
from gpudepth.progress import Report, silent

_FAR = real_constant("kFarInTypicalScales")
_FAR_IN_A_TAIL = real_constant("kFarInATail")
_SHARE_IN_A_TAIL = 0.05
_FEWEST_FOR_A_LONE_OUTLIER = 15  # among fewer curves, one may be all that shows of a tail
_LEAST_SHARE_OF_A_SCALE = 0.15  # of the greatest on the grid
_ROUNDING = real_constant("kOffsetRounding")


def typical_scales(problem: CurveProblem) -> Floats:
    """Returns each channel's median scale over a sample of the grid. It is 0 if the curves have none anywhere."""
    typical, _ = typical_and_least_scales(problem.sampled_values())
    return np.asarray(typical)


def typical_and_least_scales(values: Floats) -> Floats:
    """Returns (2, d) scales from (n, g, d) values: each channel's median one, and the least for a long tail."""
    offsets = _by_point_and_channel(values)
    has_scale = np.count_nonzero(np.abs(offsets) > 0, axis=1) >= FEWEST_FOR_A_SCALE
    scales = np.where(has_scale, fallback_scales(offsets), 0).reshape(values.shape[1:]).T
    typical = [np.median(channel[channel > 0]) if channel.any() else 0.0 for channel in scales]
    return np.array([typical, _LEAST_SHARE_OF_A_SCALE * scales.max(axis=1)])


def share_with_zero_mad(problem: CurveProblem) -> float:
    """Returns the share of some grid points at which some channel has a MAD of 0, and is not constant."""
    offsets = _by_point_and_channel(problem.sampled_values())
    is_tied = has_zero_scale(offsets, "stahel-donoho") & (np.abs(offsets) > 0).any(axis=1)
    return float(is_tied.reshape(-1, problem.d).any(axis=1).mean())


def _by_point_and_channel(values: Floats) -> Floats:
    """Returns the (g d, n) deviations of (n, g, d) values from their medians. One that is only rounding is 0."""
    samples = values.reshape(len(values), -1).T
    offsets = deviations(samples)
    return np.where(np.abs(offsets) < _ROUNDING * np.abs(samples), 0, offsets)


def fewest_in_a_tail(n: int) -> float:
    """Returns how many of n curves must lie far out for a grid point to have a long tail."""
    return 1 if n < _FEWEST_FOR_A_LONE_OUTLIER else max(2, _SHARE_IN_A_TAIL * n)


@dataclass(frozen=True, eq=False)
class LocalOutlyingness:
    """The queries' outlyingness at each grid point.

    Where a scale is 0, the curves are measured by the fallback scale of `location.zero_scale`. A grid point at which
    hardly any curve differs has no such scale of its own, and borrows the typical one.

    On the flank of a peak, or at dawn, the scale is tiny and many ordinary curves lie far out. Such a grid point, with
    a long tail, takes the least scale if that is greater than its own.
    """

    problem: CurveProblem
    request: Request
    typical: Floats | None
    """As `typical_scales` gives them. None leaves every grid point with a scale of 0 without weight."""
    weighs_all: bool = False
    """If not, a grid point that would borrow has no weight, unless a curve is far out there."""
    least: Floats | None = None
    """For each channel, the least scale of a grid point with a long tail."""

    def tiles(self, report: Report) -> Iterator[tuple[slice, Array, Mask]]:
        """Yields each run of the grid, its (g, m) outlyingness, and which of its points have no weight.

        The back end must be active. Only the grid points that may have a scale of 0 come to the host.
        """
        are_data = self.problem.sample.others is None  # the queries are the data themselves
        has_long_tail = np.zeros(self.problem.sample.data.size, bool)
        if self.least is not None and not are_data:
            for span, of_data in pointwise_tiles(self.problem.without_others(), self.request, silent):
                has_long_tail[span] = self._may_have_long_tail(of_data.values)
        for span, pointwise in pointwise_tiles(self.problem, self.request, report):
            local, is_flat = pointwise.values, pointwise.has_zero_scale
            assert is_flat is not None
            is_suspect = is_flat if pointwise.may_be_tied is None else is_flat | pointwise.may_be_tied
            if self.least is not None:
                is_suspect = is_suspect | (self._may_have_long_tail(local) if are_data else has_long_tail[span])
            if len(points := np.flatnonzero(is_suspect & (self.problem.sample.weights[span] > 0))):
                suspect_values, stays_flat = to_host(local[beside(local, points)]), is_flat[points]
                if self.typical is not None:
                    self._fall_back(self.typical, span.start + points, suspect_values, stays_flat)
                suspect_values[stays_flat] = np.where(np.isnan(suspect_values[stays_flat]), np.nan, 0)
                local[beside(local, points)], is_flat[points] = beside(local, suspect_values), stays_flat
            yield span, local, is_flat

    def table(self, rows: Integers | None = None, is_signed: bool = False) -> Array:
        """Returns the (rows, T) outlyingness of some of the queries or of all. Only one channel has signs to keep."""
        problem = self.problem
        work = partial(local_table, self.request, self.typical, self.least, rows, is_signed=is_signed)
        table = problem.empty_table(problem.m if rows is None else len(rows))
        for points, part in problem.by_grid("local", work, silent):
            with where_it_is(table):
                table[:, points] = part["local"]
        return table

    def _may_have_long_tail(self, local: Array) -> Mask:
        """Returns the grid points of a tile at which many of the data lie far out, given their outlyingness."""
        limit = _FAR_IN_A_TAIL / MADS_IN_A_SCALE[self.request.depth.name]
        with where_it_is(local):
            return to_host(((local > limit) | (local < -limit)).sum(axis=1)) >= fewest_in_a_tail(self.problem.n)

    def _fall_back(self, typical: Floats, points: Integers, local: Floats, is_flat: Mask) -> None:
        """Changes `local` and `is_flat`, which are those of the points, where their own scale will not do.

        Among several channels, a tied one spoils the directions near it.
        """
        sample, d = self.problem.sample.at_points(points), self.problem.d
        data = sample.data.values.astype(np.float64)
        data[np.isnan(data).any(axis=2)] = np.nan
        offsets = _by_point_and_channel(data)
        differing = np.count_nonzero(np.abs(offsets) > 0, axis=1).reshape(-1, d)
        is_tied = has_zero_scale(offsets, "stahel-donoho").reshape(-1, d)
        borrows = is_tied & (differing < FEWEST_FOR_A_SCALE) & (typical > 0)
        scales = np.where(borrows, typical, fallback_scales(offsets).reshape(-1, d))
        is_narrow = np.zeros_like(is_tied)
        if self.least is not None:
            in_tail = np.count_nonzero(np.abs(offsets) / _FAR_IN_A_TAIL > scales.reshape(-1, 1), axis=1).reshape(-1, d)
            is_narrow = (in_tail >= fewest_in_a_tail(len(data))) & (scales < self.least)
            scales = np.where(is_narrow, self.least, scales)
        is_far = np.fmax.reduce(np.abs(offsets), axis=1).reshape(-1, d) > _FAR * typical
        has_usable_scale = (scales > 0) & (~borrows | is_far | self.weighs_all)
        has_say = has_usable_scale.any(axis=1) & ~np.isnan(local).all(axis=1)
        has_new_scale = is_narrow | (is_tied & (differing > 0))
        is_redone = has_say & (is_flat | has_new_scale.any(axis=1))
        is_flat[is_redone] = False
        if d == 1:
            with np.errstate(over="ignore"):
                offsets = sample.queries.values[:, is_redone, 0] - row_medians(data[:, is_redone, 0].T).T
                local[is_redone] = offsets.T / scales[is_redone] / MADS_IN_A_SCALE[self.request.depth.name]
        elif is_redone.any():
            kind = self.request.depth.name if self.request.depth.name in KINDS else STAHEL_DONOHO.name
            is_zero = has_zero_scale(offsets[is_redone.repeat(d)], kind).reshape(-1, d) | is_narrow[is_redone]
            added = scales[is_redone] * is_zero * MADS_IN_A_SCALE[kind]
            redone = self._with_added_scales(sample.at_points(np.flatnonzero(is_redone)), kind, is_zero, added)
            local[is_redone] = np.where(np.isnan(local[is_redone]), np.nan, redone)

    def _with_added_scales(self, sample: CurveSample, kind: str, is_tied: Mask, added: Floats) -> Floats:
        """Returns the (g, m) outlyingness with scales added to the tied channels, as `FittedOutlyingness` does."""
        backend, given, d = self.problem.backend, self.request.options["directions"], self.problem.d
        outlyingness = np.empty((sample.data.size, self.problem.m))
        for span, _ in replace(self.problem, sample=sample).tiles(silent, 4 * DEFAULT_DIRECTIONS * d):
            stack = fitted_stack(backend, sample, span)
            working = stack_directions(given, self.request.seed, stack).working
            if given is None or isinstance(given, Number):  # also the axes of the tied channels
                working = np.hstack([working, np.where(is_tied[span, :, None], np.eye(d), working[:, :1])])
            widths = np.hypot.reduce(working * (added[span] * stack.working.scale)[:, None], axis=2, initial=0)
            directions = StackDirections(working, added_scales=widths)
            outlyingness[span] = to_host(
                stack_max_over_directions(backend, stack, directions, kind, silent).outlyingness
            )
        return outlyingness


def local_table(
    request: Request,
    typical: Floats | None,
    least: Floats | None,
    rows: Integers | None,
    problem: CurveProblem,
    report: Report,
    is_signed: bool = False,
) -> Arrays:
    """Returns `LocalOutlyingness.table` for one part of the grid."""
    table = problem.empty_table(problem.m if rows is None else len(rows))
    with problem.backend.active():
        for span, local, _ in LocalOutlyingness(problem, request, typical, least=least).tiles(report):
            chosen = beside(table, local if rows is None else local[:, beside(local, rows)]).T
            table[:, span] = chosen if is_signed else np.abs(chosen)
    return {"local": table}
