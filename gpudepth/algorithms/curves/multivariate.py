"""Halfspace depth over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.small_samples import (
    counts_in_small_samples,
)
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import SegmentOrder
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent

_LEAST_ROWS_ALONE = 2000  # from here a sample fills the processor, and pruning pays for a plan of its own


@operation(numpy_form.stack_count_over_directions)
def stack_count_over_directions(
    workspace: Workspace, stack: Stack, directions: StackDirections, report: Report
) -> Array:
    """(g, m) halfspace depths, on the host or on the device."""
    device, k = workspace.device, directions.count
    g, n, m, _ = stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        share = part_of(report, 1 / g)
        return to_host(
            count_over_directions.plan(
                workspace, sample, stack.coordinates[s], directions.working[s], None, share
            ).depth
        )

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    segments, best = Segments.of(workspace, stack, directions), device.full((g, m), n, np.int64)
    tiles, sorting_report = segments.tiles, report
    if segments.directions.maps is not None and m:
        left = counts_in_small_samples(workspace, segments.rows, segments.queries, segments.directions, best, report)
        runs = spans(k, size(tiles[0]))
        tiles, sorting_report = (
            [slice(s * k + run.start, s * k + run.stop) for s in left.tolist() for run in runs],
            silent,
        )

    def work(tiles: Iterator[slice]) -> None:
        order = SegmentOrder(device, n, m, segments.batch)
        values, limits = device.empty((segments.batch, n)), device.empty((segments.batch, m))

        def side(count: int, sign: float) -> list[Launch]:
            """A row within rounding of the boundary is inside."""
            return [
                projecting(
                    device, segments.rows, segments.directions.directions, count, values, sign=sign, rounding_sign=-1
                ),
                projecting(
                    device, segments.queries, segments.directions.directions, count, limits, sign=sign, rounding_sign=1
                ),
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
            sorting_report(size(span) / (g * k))

    device.spread(work, tiles, segments.workers)
    return stack.where_known(best / device.upload(stack.counts.clip(1)[:, None]))
