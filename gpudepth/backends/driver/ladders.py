"""Histograms with given edges, and the bounds that they give. See kernels/ladders.cu."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.driver.reading import stacked_columns
from gpudepth.backends.driver.workspace import Workspace, size, spans
from gpudepth.backends.ladders import HEIGHTS, Ladders, Scoring
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.table import Table

_MOST_DIRECTIONS_A_LAUNCH = 64


def _for_tiles(
    space: Workspace, table: Table, frame: Frame, ladders: Ladders, kernel: str,
    rest: Callable[[slice], tuple[Array, ...]],
) -> None:  # fmt: skip
    """A lane has its own directions, and takes them over a few rows at a time, which stay in the cache."""
    device, n, d, k = space.device, len(table), table.width, len(ladders.directions)
    columns, directions = stacked_columns(space, table, frame), device.upload(ladders.directions)

    def work(waves: Iterator[slice]) -> None:
        for wave in waves:
            last = (directions[wave], size(wave), *rest(wave))
            for rows in spans(n, space.tile(8 * d)):
                device.launch(
                    kernel, device.blocks(size(rows), size(wave)), columns, n, d, rows.start, size(rows), *last
                )

    device.spread(work, spans(k, min(_MOST_DIRECTIONS_A_LAUNCH, -(-k // device.lane_count()))))


def tally_rungs(space: Workspace, table: Table, frame: Frame, ladders: Ladders) -> Integers:
    centres, rungs, starts = map(space.device.upload, (ladders.centres, ladders.rungs, ladders.starts))
    tallies, height = space.device.full(len(ladders.rungs), 0, np.int64), HEIGHTS.index(ladders.height)

    def rest(wave: slice) -> tuple[Array, ...]:
        return height, centres[wave], rungs, starts[2 * wave.start :], tallies

    _for_tiles(space, table, frame, ladders, "tally_rungs", rest)
    return to_host(tallies)


def bound_by_rungs(
    space: Workspace, table: Table, frame: Frame, ladders: Ladders, scoring: Scoring, best: Integers, with_open: bool
) -> tuple[Integers, NDArray[np.bool_] | None]:
    device = space.device
    rungs, starts, counts, best = map(device.upload, (ladders.rungs, ladders.starts, scoring.counts, best.copy()))
    is_open = device.full((2 * len(ladders.directions), len(table)), 0, np.uint8) if with_open else None

    def rest(wave: slice) -> tuple[Array, ...]:
        first = 2 * wave.start
        own = None if is_open is None else is_open[first:]
        return rungs, starts[first:], counts, scoring.total, scoring.first_side + first, scoring.bits, best, own

    _for_tiles(space, table, frame, ladders, "bound_by_rungs", rest)
    return to_host(best), None if is_open is None else to_host(is_open).view(bool)
