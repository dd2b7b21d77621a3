"""Depths over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves import reference
from gpudepth.algorithms.curves.totals import StackRatios
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.input.convert import stacked_rows
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, segment_bytes
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.launch import POSITION, From, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of

_LEAST_ROWS_ALONE = 2000  # from here a sample fills the processor, and pruning pays for a plan of its own


@dataclass(frozen=True)
class _Segments:
    """Each direction of each sample has a segment of projections. They are numbered sample by sample."""

    rows: Array
    queries: Array
    directions: Array
    workers: int
    batch: int
    tiles: list[slice]

    @classmethod
    def of(cls, workspace: Workspace, stack: Stack, directions: Floats) -> "_Segments":
        g, n, m, d = stack.shape
        count, bytes_each = g * directions.shape[1], segment_bytes(n, m) + 8 * (n + m)
        workers = workspace.workers(bytes_each)
        batch = min(count, workspace.batch(4 * (n + m)), workspace.fitting(bytes_each, workers))
        tile = max(batch, min(workspace.tile((n + m) * (1 + d // 8)), -(-count // workers)))
        rows, queries = stacked_rows(workspace, stack, stack.coordinates)
        return cls(rows, queries, workspace.device.upload(directions), workers, batch, spans(count, tile))


@operation(reference.stack_count_over_directions)
def stack_count_over_directions(workspace: Workspace, stack: Stack, directions: Floats, report: Report) -> Floats:
    """(g, m) halfspace depths. The directions are (g, k, d), in each sample's working coordinates."""
    device, k = workspace.device, directions.shape[1]
    g, n, m, _ = stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        share = part_of(report, 1 / g)
        return to_host(
            count_over_directions.plan(workspace, sample, stack.coordinates[s], directions[s], None, share).depth
        )

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    segments, best = _Segments.of(workspace, stack, directions), device.full((g, m), n, np.int64)

    def work(tiles: Iterator[slice]) -> None:
        order = SegmentOrder(device, n, m, segments.batch)
        values, limits = device.empty((segments.batch, n)), device.empty((segments.batch, m))

        def side(count: int, sign: float) -> list[Launch]:
            """A row within rounding of the boundary is inside."""
            return [
                projecting(device, segments.rows, segments.directions, count, values, sign=sign, rounding_sign=-1),
                projecting(device, segments.queries, segments.directions, count, limits, sign=sign, rounding_sign=1),
                *order.ranking(values, limits, count),
                Launch(
                    "min_stack_counts",
                    device.blocks(m, count),
                    threads_for(m),
                    through=order.through,
                    m=m,
                    k=k,
                    first=POSITION,
                    count=count,
                    best=best,
                ),
            ]

        batches = Batches(device, segments.batch, lambda count: side(count, 1) + side(count, -1))
        for span in tiles:
            batches.run(span)
            report(size(span) / (g * k))

    device.spread(work, segments.tiles, segments.workers)
    return stack.where_known(to_host(best) / stack.counts.clip(1)[:, None])


@operation(reference.stack_max_over_directions)
def stack_max_over_directions(
    workspace: Workspace, stack: Stack, directions: Floats, tolerances: Floats, kind: str, report: Report
) -> StackRatios:
    """That kind of outlyingness. `tolerances` is how far rounding can have moved each direction's median."""
    device, k = workspace.device, directions.shape[1]
    g, n, m, d = stack.shape
    segments = _Segments.of(workspace, stack, directions)
    location_scales = device.empty((g * k, LOCATION_SCALE_WIDTH))
    location_tolerances = device.upload(tolerances.ravel())
    fitting_share = 4 * n / (4 * n + m)

    def fit(tiles: Iterator[slice]) -> None:
        order, values = SegmentOrder(device, n, 0, segments.batch), device.empty((segments.batch, n))

        def launches(count: int) -> list[Launch]:
            return [
                projecting(device, segments.rows, segments.directions, count, values),
                *order.scaling(values, count, kind, From(location_tolerances), From(location_scales)),
            ]

        batches = Batches(device, segments.batch, launches)
        for span in tiles:
            batches.run(span)
            report(fitting_share * size(span) / (g * k))

    device.spread(fit, segments.tiles, segments.workers)
    best, sides = device.full((g, m), -1.0), device.full((g, m), 0, np.int32)

    def rank(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "max_stack_outlyingness",
                device.blocks(size(span)),
                queries=segments.queries,
                m=m,
                d=d,
                directions=segments.directions,
                location_tolerances=location_tolerances,
                location_scales=location_scales,
                k=k,
                first=span.start,
                count=size(span),
                best=best,
                sides=sides,
            )
            report((1 - fitting_share) * size(span) / (g * m))

    device.spread(rank, spans(g * m, max(256, workspace.tile(k * (1 + d // 8)))))
    return StackRatios(stack.where_known(to_host(best)), to_host(sides), to_host(location_scales).reshape(g, k, -1))
