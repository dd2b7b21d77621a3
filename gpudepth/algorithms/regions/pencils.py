"""The rows on either side of many planes. See kernels/regions/pencils.cu."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.regions import numpy_form
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.launch import From, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, spans


@operation(numpy_form.count_in_pencils)
def count_in_pencils(
    workspace: Workspace, rows: Floats, tolerances: Floats, axes: Floats, planes: Integers
) -> NDArray[np.int32]:
    """Returns the rows above and below each plane. Pencil p has one through each of the last planes[p] rows."""
    device = workspace.device
    n, r = rows.shape
    starts = np.concatenate([[0], np.cumsum(planes)])
    counts = device.empty((int(starts[-1]), 2), np.int32)
    given = {"columns": device.upload(rows.T), "tolerances": device.upload(tolerances), "n": n, "r": r}
    of_pencils = {"axes": From(device.upload(axes)), "starts": From(device.upload(starts))}
    batch = min(len(axes), workspace.batch(8 * n), workspace.fitting(16 * n, device.worker_count()))

    def work(tiles: Iterator[slice]) -> None:
        arguments = {**given, **of_pencils, "scratch": device.empty((batch, 2, n)), "counts": counts}
        batches = Batches(device, batch, lambda count: [Launch("count_in_pencils", count, threads_for(n), **arguments)])
        batches.run_each(tiles)

    device.spread(work, spans(len(axes), workspace.tile(n * n // 32)))
    return to_host(counts)
