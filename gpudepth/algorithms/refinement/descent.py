"""Each query's most outlying direction, in whitened coordinates. See kernels/refinement/outlyingness.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.algorithms.refinement import numpy_form
from gpudepth.algorithms.refinement.schedule import RatioSchedule, shuffled
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

VECTORS = constant("kDescentVectors")
_LEAST_BATCH = 24  # on the CPU, they share the rows of a pass while those are in the cache


def _whitened(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, order: Integers
) -> tuple[WhitenedRows, WhitenedRows]:
    """The data in that order, and the queries."""
    device, whitening = workspace.device, coordinates.whitening
    rows = working_rows(workspace, checked.data, coordinates)
    points = rows if checked.points is None else working_rows(workspace, checked.points, coordinates)
    return WhitenedRows.of(device, rows, whitening.matrix, whitening.centre, order), WhitenedRows.of(
        device, points, whitening.matrix, whitening.centre
    )


def for_batches(
    workspace: Workspace,
    m: int,
    query_bytes: int,
    query_cells: int,
    chain: Callable[[int], Callable[[int], list[Launch]]],
    report: Report,
) -> None:
    """`chain(batch)` makes one worker's scratch, and gives the function that `Batches` takes."""
    device, workers = workspace.device, workspace.workers(query_bytes)
    batch = min(m, max(_LEAST_BATCH, workspace.batch(query_cells)), workspace.fitting(query_bytes, workers))
    tile = batch * max(1, min(workspace.tile(query_cells // 8), -(-m // workers)) // batch)

    def work(tiles: Iterator[slice]) -> None:
        batches = Batches(device, batch, chain(batch))
        for span in tiles:
            batches.run(span)
            report(size(span) / m)

    device.spread(work, spans(m, tile), workers)


@operation(numpy_form.descend_on_ratio)
def descend_on_ratio(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    schedule: RatioSchedule,
    report: Report,
) -> Floats:
    """(m, d): for each query, a direction on which it is far out."""
    device, m, d, padded = workspace.device, len(checked.queries), checked.data.width, int(schedule.sizes.max())
    order = shuffled(len(checked.data))[:padded]
    data, queries = _whitened(workspace, checked, coordinates, order)
    directions = device.empty((m, d), np.float32)
    shared = {
        "columns": data.arranged(padded, by_column=True),
        "present": device.upload((np.arange(padded) < len(order)).astype(np.float32)),
        "n": len(order),
        "padded": padded,
        "d": d,
        "queries": queries.values,
        "first": POSITION,
        "sizes": device.upload(schedule.sizes.astype(np.int32)),
        "bandwidths": device.upload(schedule.bandwidths.astype(np.float32)),
        "strides": device.upload(schedule.strides.astype(np.float32)),
        "steps": len(schedule.sizes),
        "directions": directions,
    }

    def chain(batch: int) -> Callable[[int], list[Launch]]:
        scratch = {
            "scratch": device.empty((batch, 2, padded), np.float32),
            "vectors": device.empty((batch, VECTORS, d), np.float32),
            "lists": device.empty((batch, constant("kMostRowsToSelect"))),
        }
        return lambda count: [Launch("descend_on_ratio", count, threads_for(padded // 2), **shared, **scratch)]

    for_batches(workspace, m, 8 * padded + 16 * d + 2048, int(schedule.sizes.sum()) * (1 + d // 16), chain, report)
    return to_host(directions).astype(np.float64)
