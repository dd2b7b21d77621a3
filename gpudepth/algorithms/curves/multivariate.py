"""Halfspace depth over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from functools import partial

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.small_samples import counts_in_lanes, counts_in_small_samples, fits_in_lanes
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.halfspace.directions import count_over_directions
from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import SegmentOrder
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.launch import Launch, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import ChainFor, Workspace
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent

_LEAST_ROWS_ALONE = 2000  # from here a sample fills the processor, and pruning pays for a plan of its own


@operation(numpy_form.stack_count_over_directions)
def stack_count_over_directions(
    workspace: Workspace, stack: Stack, directions: StackDirections, report: Report
) -> Array:
    """Returns (g, m) halfspace depths, on the host or on the device."""
    device = workspace.device
    g, n, m, d = stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        coordinates = stack.coordinates[s]
        share = part_of(report, 1 / g)
        counts = count_over_directions.plan(workspace, sample, coordinates, directions.working[s], None, share)
        return to_host(counts.depth)

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    rows, queries = stacked_rows(workspace, stack, stack.working)
    best = device.full((g, m), n, np.int64)
    left = np.arange(g if m else 0)
    if m and fits_in_lanes(device, n, d):
        left = counts_in_lanes(workspace, rows, queries, directions, best, report)
        report = silent
    if len(left):
        segments = Segments(workspace, stack, directions, rows, queries)
        if segments.maps is not None and not fits_in_lanes(device, n, d):
            left = counts_in_small_samples(segments, best, report)
            report = silent
        segments.run(partial(_counting_by_ranks, segments, best), report, left)
    return stack.where_known(best / device.upload(stack.counts.clip(1)[:, None]))


def _counting_by_ranks(segments: Segments, best: Array) -> ChainFor:
    """Returns one worker's chain that lowers `best` by ranks in float64. A row within rounding of an edge is inside."""
    device, n, m = segments.workspace.device, segments.rows.shape[1], best.shape[1]
    order = SegmentOrder(device, n, m, segments.batch)
    values, limits = device.empty((segments.batch, n)), device.empty((segments.batch, m))
    shared = Shared(segments.shared, through=order.through, best=best)

    def side(count: int, sign: int) -> list[Launch]:
        return [
            projecting(device, segments.rows, segments.directions, count, values, sign, rounding_sign=-1),
            projecting(device, segments.queries, segments.directions, count, limits, sign, rounding_sign=1),
            *order.ranking(values, limits, count),
            shared.bind("min_stack_counts", device.blocks(m, count), threads_for(m), count=count),
        ]

    return lambda count: side(count, 1) + side(count, -1)
