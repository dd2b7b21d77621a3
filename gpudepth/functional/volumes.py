"""The volume of a depth region at each grid point, by which `alpha` weighs it."""

import math
from fractions import Fraction
from functools import partial

import numpy as np

from gpudepth.algorithms.prepare.fit_stack import fitted_stack
from gpudepth.arrays import Array, Arrays, Floats, Integers, beside, library_of, to_host, where_it_is
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.options import real_number
from gpudepth.inputs.weights import MemberWeights
from gpudepth.progress import Report
from gpudepth.regions.stack_regions import stack_areas

_MOST_COPIES = 10_000


def volume_weights(problem: CurveProblem, alpha: object, report: Report) -> Floats:
    """Returns the grid's weights, times the volume of the region of depth `alpha` or more."""
    level = real_number("alpha", alpha, "a depth between 0 and 1, or 0 for no volume weights", lambda a: 0 < a < 1)
    if problem.d > 2:
        raise InputError(f"alpha takes curves with 1 or 2 channels, and these have {problem.d}")
    volumes = problem.without_others().along_grid("volumes", partial(_volumes, level), report)
    weights = np.where(problem.sample.weights > 0, problem.sample.weights * volumes[:, 0], 0.0)
    if not weights.any():
        raise InputError(f"the region of depth {alpha} has no volume at any grid point; use a smaller alpha")
    return weights / float(weights.max())


def _volumes(alpha: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the volume at each grid point of one part of the grid."""
    if problem.sample.member_weights and problem.d == 2:
        problem = _as_copies(problem, problem.sample.member_weights)
    volumes = np.zeros(problem.sample.data.size)
    measure = _lengths if problem.d == 1 else _areas
    for span, tile_report in problem.tiles(report):
        volumes[span][problem.sample.weights[span] > 0] = measure(problem, span, alpha)
        tile_report(1)
    return {"values": volumes[:, None]}


def _as_copies(problem: CurveProblem, weights: MemberWeights) -> CurveProblem:
    """Returns the problem with each curve repeated as often as its weight says."""
    copies = weights.copies
    if copies is None or copies.sum() > max(problem.n, _MOST_COPIES):
        raise InputError(
            f"with two channels, alpha takes only weights that are whole numbers and add up to {_MOST_COPIES:,} or less"
        )
    return problem.with_sample(
        data=problem.sample.data.at_rows(np.arange(problem.n).repeat(copies)), member_weights=None
    )


def _weighted_ends(tile: Floats, shares: Floats, alpha: Fraction) -> Array:
    """Returns (g, 2) values: at each grid point, the innermost with a share `alpha` of the weight at or beyond them."""
    order = np.argsort(tile, axis=0)
    ordered = np.take_along_axis(tile, order, axis=0)
    through = np.where(np.isnan(ordered), 0, shares[order]).cumsum(axis=0)
    wanted = float(alpha) * (1 - 1e-12) * through[-1]
    places = np.array([(through < wanted).sum(axis=0), (through <= through[-1] - wanted).sum(axis=0)])
    return np.take_along_axis(ordered, places % len(tile), axis=0).T.astype(np.longdouble)


def _levels(alpha: Fraction, present: Integers) -> Integers:
    sizes, which = np.unique(present, return_inverse=True)
    return np.array([math.ceil(alpha * size) for size in sizes.tolist()], np.int64)[which]


def _lengths(problem: CurveProblem, span: slice, alpha: Fraction) -> Floats:
    sample = problem.sample
    tile = sample.data.at_points(span.start + np.flatnonzero(sample.weights[span]))[:, :, 0]
    with where_it_is(tile):
        if sample.is_bad(tile).any():
            raise sample.refusal()
        if sample.member_weights:
            return _half_lengths(_weighted_ends(to_host(tile), sample.member_weights.shares, alpha))
        ordered = library_of(tile).sort(tile.T, axis=1)
        present = to_host((~np.isnan(ordered)).sum(axis=1))
        levels = _levels(alpha, present)
        places = beside(tile, np.column_stack([levels - 1, present - levels]) % len(tile))
        ends = to_host(library_of(tile).take_along_axis(ordered, places, axis=1)).astype(np.longdouble)
    return _half_lengths(ends)


def _half_lengths(ends: Array) -> Floats:
    return np.asarray(np.fmax(0, ends[:, 1] / 2 - ends[:, 0] / 2), np.float64)


def _areas(problem: CurveProblem, span: slice, alpha: Fraction) -> Floats:
    stack = fitted_stack(problem.backend, problem.sample, span)
    return stack_areas(problem.backend, stack, _levels(alpha, stack.counts))
