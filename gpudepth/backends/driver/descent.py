"""Each query's own direction. See kernels/descent.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.base import Descent
from gpudepth.backends.driver.reading import mapped_rows, working_rows
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report


def _rows(space: Workspace, numbers: Numbers, frame: Frame) -> tuple[Array, Array]:
    """(1, n, d) and (1, m, d)."""
    data = working_rows(space, numbers.data, frame)[None]
    return data, data if numbers.points is None else working_rows(space, numbers.points, frame)[None]


def descend(
    space: Workspace, numbers: Numbers, frame: Frame, plan: Descent, weights: Integers | None, report: Report
) -> Floats:
    device, n, m, d = space.device, len(numbers.data), len(numbers.queries), numbers.data.width

    def narrowed(columns: Array) -> Array:
        narrow = device.empty(columns.shape[1:], np.float32)
        for k in range(d):
            device.launch("narrow_rows", device.blocks(columns.shape[2]), columns[0, k], columns.shape[2], narrow[k])
        return narrow

    data, queries = map(narrowed, mapped_rows(space, *_rows(space, numbers, frame), plan.whitening[None]))
    shares = device.upload((np.ones(n) if weights is None else weights / weights.max()).astype(np.float32))
    bandwidths, directions = device.upload(plan.bandwidths.astype(np.float32)), device.empty((m, d), np.float32)
    query_bytes, cells = 16 * (n + d), n * len(plan.bandwidths) * (1 + d // 8)
    lanes = space.lanes(query_bytes)
    batch = min(m, space.batch(cells // 8), space.fitting(query_bytes, lanes))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((batch, 2 * n + 4 * d), np.float32)
        lists = device.empty((batch, n)) if plan.is_projection else None
        steps = (bandwidths, len(plan.bandwidths), plan.stride)
        arguments = (data, shares, n, d, queries, m, POSITION, *steps, scratch, lists, directions)
        batches = Batches(device, batch, lambda count: [Launch("descend", count, *arguments, threads=threads_for(n))])
        for span in tiles:
            batches.run(span)
            report(size(span) / m)

    device.spread(work, spans(m, max(batch, min(space.tile(cells), -(-m // lanes)))), lanes)
    return to_host(directions).astype(np.float64)


def weights_above(
    space: Workspace, numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None
) -> Integers:
    device, n, (m, d) = space.device, len(numbers.data), directions.shape
    (data, queries), own, counts = _rows(space, numbers, frame), device.upload(directions), device.empty(m, np.int64)
    row_weights = None if weights is None else device.upload(weights)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            arguments = (data, row_weights, n, d, queries, own, span.start, counts)
            device.launch("weigh_above", size(span), *arguments, threads=threads_for(n))

    device.spread(work, spans(m, min(space.tile(n * d // 2), -(-m // device.lane_count()))))
    return to_host(counts)
