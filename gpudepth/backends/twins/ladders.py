"""The twins of kernels/ladders.cu."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers
from gpudepth.backends.ladders import Ladders, Scoring
from gpudepth.backends.twins.projecting import project
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.table import Table


def tally_rungs(table: Table, frame: Frame, ladders: Ladders) -> Integers:
    columns, tallies = frame.rows(table).T, list[Integers]()
    for direction, centre in zip(ladders.directions, ladders.centres, strict=True):
        values, tolerances = project(columns, direction)
        values = np.abs(values - centre) if ladders.height == "distance" else values
        for sign in (-1, 1):
            rungs = ladders.rungs[ladders.span(len(tallies))]
            heights = sign * values - tolerances if ladders.height == "side" else values
            tallies.append(np.bincount(np.searchsorted(rungs, heights), minlength=len(rungs) + 1)[:-1])
    return np.concatenate(tallies)


def bound_by_rungs(
    table: Table, frame: Frame, ladders: Ladders, scoring: Scoring, best: Integers, with_open: bool
) -> tuple[Integers, NDArray[np.bool_] | None]:
    columns, is_open = frame.rows(table).T, []
    for ladder in range(2 * len(ladders.directions)):
        values, tolerances = project(columns, ladders.directions[ladder // 2])
        heights, rungs = (values if ladder % 2 else -values) + tolerances, ladders.rungs[ladders.span(ladder)]
        counts = np.concatenate([[0], scoring.counts[ladders.span(ladder)], [scoring.total]])
        passed = np.searchsorted(rungs, heights, "right")
        least, most = counts[passed], counts[passed + (rungs[passed - 1] != heights)]
        if with_open:
            is_open.append((least < most) & (least << scoring.bits | scoring.first_side + ladder < best))
        best = np.minimum(best, most << scoring.bits | scoring.first_side + ladder)
    return best, np.array(is_open) if with_open else None
