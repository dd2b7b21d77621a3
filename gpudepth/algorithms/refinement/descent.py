"""Each query's most outlying direction, in whitened coordinates. See kernels/refinement/outlyingness.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.prepare.convert import working_pair
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.algorithms.refinement import numpy_form
from gpudepth.algorithms.refinement.schedule import RatioSchedule, shuffled
from gpudepth.arrays import Floats, to_host
from gpudepth.backends.launch import POSITION, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, ChainFor, Workspace, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

VECTORS = constant("kDescentVectors")
_LEAST_BATCH = 24  # on the CPU, they share the rows of a pass while those are in the cache


def for_batches(
    workspace: Workspace,
    m: int,
    query_bytes: int,
    query_cells: int,
    chain: Callable[[int], ChainFor],
    report: Report,
) -> None:
    """Takes m queries through a chain, which each worker makes with its scratch for a batch of that size."""
    device = workspace.device
    workers = workspace.workers(query_bytes)
    batch = min(m, max(_LEAST_BATCH, workspace.batch(query_cells)), workspace.fitting(query_bytes, workers))
    tile = batch * max(1, min(workspace.tile(query_cells // 8), -(-m // workers)) // batch)

    def work(tiles: Iterator[slice]) -> None:
        Batches(device, batch, chain(batch)).run_each(tiles)

    device.spread(work, spans(m, tile), workers, report)


@operation(numpy_form.descend_on_ratio)
def descend_on_ratio(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, schedule: RatioSchedule, report: Report
) -> Floats:
    """Returns (m, d) directions: for each query, one on which it is far out."""
    device, m, d = workspace.device, len(checked.queries), checked.data.width
    padded = int(schedule.sizes.max())
    order = shuffled(len(checked.data))[:padded]
    whitening = coordinates.whitening
    rows, points = working_pair(workspace, checked, coordinates)
    data = WhitenedRows.of(device, rows, whitening.matrix, whitening.centre, order)
    shared = Shared(
        queries=WhitenedRows.of(device, points, whitening.matrix, whitening.centre).values,
        columns=data.arranged(padded, by_column=True),
        present=device.upload((np.arange(padded) < len(order)).astype(np.float32)),
        n=len(order),
        padded=padded,
        d=d,
        first=POSITION,
        sizes=device.upload(schedule.sizes.astype(np.int32)),
        bandwidths=device.upload(schedule.bandwidths.astype(np.float32)),
        strides=device.upload(schedule.strides.astype(np.float32)),
        steps=len(schedule.sizes),
        directions=device.empty((m, d), np.float32),
    )

    def chain(batch: int) -> ChainFor:
        scratch = {
            "scratch": device.empty((batch, 2, padded), np.float32),
            "vectors": device.empty((batch, VECTORS, d), np.float32),
            "lists": device.empty((batch, constant("kMostRowsToSelect"))),
        }
        return lambda count: [shared.bind("descend_on_ratio", count, threads_for(padded // 2), **scratch)]

    for_batches(workspace, m, 8 * padded + 16 * d + 2048, int(schedule.sizes.sum()) * (1 + d // 16), chain, report)
    return to_host(shared["directions"]).astype(np.float64)
