"""Depths in a stack of samples, one sample at a time. The twins of kernels/stack.cu."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import Outlying
from gpudepth.backends.twins import halfspace, lists, plane
from gpudepth.backends.twins.projecting import project, working_columns
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of

_TILE_CELLS = 2**18


def stack_plane(stack: Stack, report: Report) -> Floats:
    own = part_of(report, 1 / len(stack))
    return stack.each(lambda s, numbers: plane.halfspace_plane(numbers, stack.frame[s], None, own).depth)


def stack_halfspace(stack: Stack, directions: Floats, report: Report) -> Floats:
    own = part_of(report, 1 / len(stack))
    return stack.each(
        lambda s, numbers: halfspace.halfspace_directions(numbers, stack.frame[s], directions[s], None, own).depth
    )


def stack_outlyingness(stack: Stack, directions: Floats, noises: Floats, kind: str, report: Report) -> Outlying:
    g, n, m, _ = stack.shape
    k, step = directions.shape[1], max(1, _TILE_CELLS // (n + m))
    sides, standards = np.zeros((g, m), np.int32), np.zeros((g, k, 4))

    def greatest(s: int, numbers: Numbers) -> Floats:
        data, queries = working_columns(numbers, stack.frame[s])
        best, rows = np.full(queries.shape[1], -1.0), np.flatnonzero(~stack.queries_missing[s])
        for first in range(0, k, step):
            wave = slice(first, first + step)
            standards[s, wave] = lists.standards(
                project(data, directions[s, wave].T[..., None])[0], kind, noises[s, wave]
            )
            values, tolerances = project(queries, directions[s, wave].T[..., None])
            ratios = lists.distances(values, tolerances, standards[s, wave], noises[s, wave])
            j = ratios.argmax(axis=0)
            is_below = values[j, np.arange(len(j))] < standards[s, first + j, 0]
            sides[s, rows] = np.where(ratios.max(axis=0) > best, 2 * (first + j) + is_below, sides[s, rows])
            best = np.maximum(best, ratios.max(axis=0))
            report(len(ratios) / (g * k))
        return best

    return Outlying(stack.each(greatest), sides, standards)
