"""Each query's own direction. See kernels/refinement/descent.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.input.convert import working_rows
from gpudepth.algorithms.projection.stack import mapped_rows
from gpudepth.algorithms.refinement import reference
from gpudepth.algorithms.refinement.schedule import Descent
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


def _rows(workspace: Workspace, checked: CheckedSample, coordinates: Coordinates) -> tuple[Array, Array]:
    """(1, n, d) and (1, m, d)."""
    data = working_rows(workspace, checked.data, coordinates)[None]
    return data, data if checked.points is None else working_rows(workspace, checked.points, coordinates)[None]


@operation(reference.descend)
def descend(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    plan: Descent,
    weights: Integers | None,
    report: Report,
) -> Floats:
    """(m, d): a direction for each query, in the plan's axes. It may differ between back ends."""
    device, n, m, d = workspace.device, len(checked.data), len(checked.queries), checked.data.width

    def narrowed(columns: Array) -> Array:
        narrow = device.empty(columns.shape[1:], np.float32)
        device.launch("narrow_rows", device.blocks(narrow.size), rows=columns, count=narrow.size, narrow=narrow)
        return narrow

    data, queries = map(narrowed, mapped_rows(workspace, *_rows(workspace, checked, coordinates), plan.whitening[None]))
    shares = device.upload((np.ones(n) if weights is None else weights / weights.max()).astype(np.float32))
    bandwidths, directions = device.upload(plan.bandwidths.astype(np.float32)), device.empty((m, d), np.float32)
    query_bytes, cells = 16 * (n + d), n * len(plan.bandwidths) * (1 + d // 8)
    workers = workspace.workers(query_bytes)
    batch = min(m, workspace.batch(cells // 8), workspace.fitting(query_bytes, workers))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((batch, 2 * n + 4 * d), np.float32)
        lists = device.empty((batch, n)) if plan.is_projection else None

        def launches(count: int) -> list[Launch]:
            return [
                Launch(
                    "descend",
                    count,
                    threads_for(n),
                    rows=data,
                    shares=shares,
                    n=n,
                    d=d,
                    queries=queries,
                    m=m,
                    first=POSITION,
                    bandwidths=bandwidths,
                    steps=len(plan.bandwidths),
                    stride=plan.stride,
                    scratch=scratch,
                    lists=lists,
                    directions=directions,
                )
            ]

        batches = Batches(device, batch, launches)
        for span in tiles:
            batches.run(span)
            report(size(span) / m)

    device.spread(work, spans(m, max(batch, min(workspace.tile(cells), -(-m // workers)))), workers)
    return to_host(directions).astype(np.float64)


@operation(reference.weights_above)
def weights_above(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, directions: Floats, weights: Integers | None
) -> Integers:
    """The weight in the closed halfspace of each query and its own direction."""
    device, n, (m, d) = workspace.device, len(checked.data), directions.shape
    data, queries = _rows(workspace, checked, coordinates)
    on_device, counts = device.upload(directions), device.empty(m, np.int64)
    row_weights = None if weights is None else device.upload(weights)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "weigh_above",
                size(span),
                threads_for(n),
                rows=data,
                weights=row_weights,
                n=n,
                d=d,
                queries=queries,
                directions=on_device,
                first=span.start,
                counts=counts,
            )

    device.spread(work, spans(m, min(workspace.tile(n * d // 2), -(-m // device.worker_count()))))
    return to_host(counts)
