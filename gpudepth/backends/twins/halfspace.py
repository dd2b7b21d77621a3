"""Halfspace depth on a line and over given directions, by sorting."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.base import Found
from gpudepth.backends.twins.projecting import project, working_columns
from gpudepth.backends.twins.reading import line_ranks
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report


def halfspace_line(numbers: Numbers, weights: Integers | None, report: Report) -> Found:
    data, queries = line_ranks(numbers)
    return _least_sides(data.T, queries.T, np.ones((1, 1)), weights, report)


def halfspace_directions(
    numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None, report: Report,
    known: Integers | None = None,
) -> Found:  # fmt: skip
    return _least_sides(*working_columns(numbers, frame), directions, weights, report)


def _least_sides(data: Floats, queries: Floats, directions: Floats, weights: Integers | None, report: Report) -> Found:
    weights = np.ones(data.shape[1], np.int64) if weights is None else weights
    total = int(weights.sum())
    best, sides = np.full(queries.shape[1], total + 1), np.zeros(queries.shape[1], np.int32)
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        at, leeway = (values, tolerances) if queries is data else project(queries, direction)
        for side, sign in enumerate((-1, 1)):
            counts = _weight_up_to(sign * values - tolerances, weights, sign * at + leeway)
            sides[counts < best] = 2 * j + side
            best = np.minimum(best, counts)
        report(1 / len(directions))
    return Found(best / float(total), sides)


def _weight_up_to(values: Floats, weights: Integers, limits: Floats) -> Integers:
    order = np.argsort(values)
    running: Integers = np.concatenate([[0], np.cumsum(weights[order])])
    return running[np.searchsorted(values[order], limits, side="right")]
