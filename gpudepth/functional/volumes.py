"""The volume of a depth region at each grid point, by which `alpha` weighs it."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.errors import InputError
from gpudepth.functional.study import Arrays, Study
from gpudepth.inputs.options import real_number
from gpudepth.inputs.stack import Stack
from gpudepth.location.problem import Problem
from gpudepth.progress import Report
from gpudepth.regions.contours import Contours


def volume_weights(study: Study, alpha: object, report: Report) -> Floats:
    """The grid's weights, times the volume of the region of depth `alpha` or more."""
    level = real_number("alpha", alpha, "a depth between 0 and 1, or 0 for no volume weights", lambda a: 0 < a < 1)
    if study.d > 2:
        raise InputError(f"alpha takes curves with 1 or 2 channels, and these have {study.d}")
    study = replace(study, sample=replace(study.sample, others=None))
    volumes = np.zeros(study.sample.data.size)
    for points, found in study.by_grid("volumes", partial(_volumes, level), report, is_shared=False):
        volumes[points] = found["volumes"]
    weights: Floats = study.sample.weights * volumes
    if not weights.any():
        raise InputError(f"the region of depth {alpha} has no volume at any grid point; use a smaller alpha")
    return weights / float(weights.max())


def _volumes(alpha: Fraction, study: Study, report: Report) -> Arrays:
    volumes = np.zeros(study.sample.data.size)
    for span, own in study.tiles(report):
        volumes[span] = (_lengths if study.d == 1 else _areas)(study, span, alpha, own)
    return {"volumes": volumes}


def _lengths(study: Study, span: slice, alpha: Fraction, report: Report) -> Floats:
    sample, counts = study.sample, study.sample.weights[span] > 0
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


def _areas(study: Study, span: slice, alpha: Fraction, report: Report) -> Floats:
    """A region is finished in Python, so this takes the grid points one by one."""
    stack, areas = Stack.read(study.sample, span, study.engine.survey), np.zeros(span.stop - span.start)
    for s, point in enumerate(np.flatnonzero(study.sample.weights[span]).tolist()):
        if count := int(stack.counts[s]):
            contours = Contours(Problem.within(stack.sample(s), study.engine, stack.frame[s]))
            areas[point] = contours.lattice.area(contours.exact([math.ceil(alpha * count)])[0])
        report(1 / len(stack))
    return areas
