"""Halfspace depth over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.small_samples import counts_in_lanes, counts_in_small_samples, fits_in_lanes
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import SegmentOrder
from gpudepth.arrays import Array, Floats, Integers, to_host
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
    """Returns (g, m) halfspace depths, on the host or on the device."""
    device, (g, n, m, d) = workspace.device, stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        share = part_of(report, 1 / g)
        return to_host(
            count_over_directions.plan(
                workspace, sample, stack.coordinates[s], directions.working[s], None, share
            ).depth
        )

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    (rows, queries), best = stacked_rows(workspace, stack, stack.working), device.full((g, m), n, np.int64)
    left = np.arange(g if m else 0)
    if m and fits_in_lanes(device, n, d):
        left, report = counts_in_lanes(workspace, rows, queries, directions, best, report), silent
    if len(left):
        segments = Segments.of(workspace, stack, directions, (rows, queries))
        if segments.directions.maps is not None and not fits_in_lanes(device, n, d):
            left, report = counts_in_small_samples(workspace, rows, queries, segments.directions, best, report), silent
        _count_by_sorting(workspace, segments, left, best, report)
    return stack.where_known(best / device.upload(stack.counts.clip(1)[:, None]))


def _count_by_sorting(workspace: Workspace, segments: Segments, samples: Integers, best: Array, report: Report) -> None:
    """Lowers `best` in those samples, by ranks in float64."""
    device, (g, m), n, k = workspace.device, best.shape, segments.rows.shape[1], segments.directions.directions.shape[1]
    tiles = segments.tiles
    if len(samples) < g:
        runs = spans(k, size(tiles[0]))
        tiles = [slice(s * k + run.start, s * k + run.stop) for s in samples.tolist() for run in runs]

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
            report(size(span) / (g * k))

    device.spread(work, tiles, segments.workers)
