"""Regression and arrangement depth of a tile of fits. See kernels/crossings.cu."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.base import Settle, Sweeps
from gpudepth.backends.driver.workspace import Workspace, size, spans
from gpudepth.backends.launch import threads_for

_UNDECIDED = 2  # as in kernels/orientation.cuh


def least_crossings(space: Workspace, rows: Floats, forms: Floats, settle: Settle, sweeps: Sweeps) -> Integers:
    device, (width, n), m = space.device, rows.shape, len(forms)
    columns, own_forms = device.upload(rows), device.upload(forms)
    signs, best = device.empty((m, n), np.int32), device.full(m, n, np.int64)

    def find(tiles: Iterator[slice]) -> None:
        for span in tiles:
            count = size(span)
            device.launch("find_signs", device.blocks(n, count), columns, n, width, own_forms[span], count, signs[span])
            if len(doubtful := np.flatnonzero((found := to_host(signs[span])) == _UNDECIDED)):
                found.flat[doubtful] = settle(span.start + doubtful // n, doubtful % n)
                device.assign(signs[span], found)

    def sweep(steps: Array, tiles: Iterator[slice]) -> None:
        for span in tiles:
            k = steps.shape[0]
            device.launch("sweep_signs", size(span) * k, signs[span], n, steps, k, best[span], threads=threads_for(n))

    device.spread(find, spans(m, space.tile(n)))
    for batch in sweeps():
        device.spread(partial(sweep, device.upload(batch)), spans(m, space.tile(batch.size)))
    return to_host(best)
