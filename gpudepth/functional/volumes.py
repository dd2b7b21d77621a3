"""The volume of a depth region at each grid point, by which `alpha` weighs it."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from gpudepth.algorithms.input.convert import summarizer
from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.options import real_number
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.progress import Report
from gpudepth.regions.contours import Contours


def volume_weights(problem: CurveProblem, alpha: object, report: Report) -> Floats:
    """The grid's weights, times the volume of the region of depth `alpha` or more."""
    level = real_number("alpha", alpha, "a depth between 0 and 1, or 0 for no volume weights", lambda a: 0 < a < 1)
    if problem.d > 2:
        raise InputError(f"alpha takes curves with 1 or 2 channels, and these have {problem.d}")
    problem = replace(problem, sample=replace(problem.sample, others=None))
    volumes = np.zeros(problem.sample.data.size)
    for points, part in problem.by_grid("volumes", partial(_volumes, level), report, is_shared=False):
        volumes[points] = part["volumes"]
    weights: Floats = problem.sample.weights * volumes
    if not weights.any():
        raise InputError(f"the region of depth {alpha} has no volume at any grid point; use a smaller alpha")
    return weights / float(weights.max())


def _volumes(alpha: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    volumes = np.zeros(problem.sample.data.size)
    for span, tile_report in problem.tiles(report):
        volumes[span] = (_lengths if problem.d == 1 else _areas)(problem, span, alpha, tile_report)
    return {"volumes": volumes}


def _lengths(problem: CurveProblem, span: slice, alpha: Fraction, report: Report) -> Floats:
    sample, counts = problem.sample, problem.sample.weights[span] > 0
    tile = sample.data.host_tile(span)[:, counts, 0]
    if sample.is_bad(tile).any():
        raise sample.refusal()
    ordered, columns = np.sort(tile.T, axis=1), np.arange(tile.shape[1])
    present = np.count_nonzero(~np.isnan(ordered), axis=1)
    sizes, which = np.unique(present, return_inverse=True)
    levels = np.array([math.ceil(alpha * size) for size in sizes.tolist()])[which]
    ends = ordered[[columns, columns], [levels - 1, (present - levels) % len(tile)]].astype(np.longdouble)
    lengths = np.zeros(len(counts))
    lengths[counts] = np.fmax(0, ends[1] / 2 - ends[0] / 2)
    report(1)
    return lengths


def _areas(problem: CurveProblem, span: slice, alpha: Fraction, report: Report) -> Floats:
    """A region is finished in Python, so this takes the grid points one by one."""
    stack, areas = Stack.read(problem.sample, span, summarizer(problem.backend)), np.zeros(span.stop - span.start)
    for s, point in enumerate(np.flatnonzero(problem.sample.weights[span]).tolist()):
        if count := int(stack.counts[s]):
            contours = Contours(Problem.within(stack.sample(s), problem.backend, stack.coordinates[s]))
            areas[point] = contours.lattice.area(contours.exact([math.ceil(alpha * count)])[0])
        report(1 / len(stack))
    return areas
