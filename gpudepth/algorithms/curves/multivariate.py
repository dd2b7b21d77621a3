"""Depths over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves import reference
from gpudepth.algorithms.curves.small_samples import (
    MOST_SMALL_ROWS,
    counts_in_small_samples,
    fit_small_samples,
    max_in_small_samples,
)
from gpudepth.algorithms.curves.stack_directions import DeviceDirections, StackDirections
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
from gpudepth.progress import Report, part_of, silent

_LEAST_ROWS_ALONE = 2000  # from here a sample fills the processor, and pruning pays for a plan of its own


@dataclass(frozen=True)
class _Segments:
    """Each direction of each sample has a segment of projections. They are numbered sample by sample."""

    rows: Array
    queries: Array
    directions: DeviceDirections
    workers: int
    batch: int
    tiles: list[slice]

    @classmethod
    def of(cls, workspace: Workspace, stack: Stack, directions: StackDirections) -> "_Segments":
        g, n, m, d = stack.shape
        count, bytes_each = g * directions.count, segment_bytes(n, m) + 8 * (n + m)
        workers = workspace.workers(bytes_each)
        batch = min(count, workspace.batch(4 * (n + m)), workspace.fitting(bytes_each, workers))
        tile = max(batch, min(workspace.tile((n + m) * (1 + d // 8)), -(-count // workers)))
        rows, queries = stacked_rows(workspace, stack, stack.coordinates)
        on_device = DeviceDirections.of(workspace.device, directions, stack.coordinates)
        return cls(rows, queries, on_device, workers, batch, spans(count, tile))


@operation(reference.stack_count_over_directions)
def stack_count_over_directions(
    workspace: Workspace, stack: Stack, directions: StackDirections, report: Report
) -> Floats:
    """(g, m) halfspace depths."""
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
    segments, best = _Segments.of(workspace, stack, directions), device.full((g, m), n, np.int64)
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
    return stack.where_known(to_host(best) / stack.counts.clip(1)[:, None])


@operation(reference.stack_max_over_directions)
def stack_max_over_directions(
    workspace: Workspace, stack: Stack, given: StackDirections, kind: str, report: Report
) -> StackRatios:
    """That kind of outlyingness."""
    device, k = workspace.device, given.count
    g, n, m, d = stack.shape
    segments = _Segments.of(workspace, stack, given)
    location_scales = device.empty((g * k, LOCATION_SCALE_WIDTH))
    location_tolerances = segments.directions.tolerances
    fitting_share = 4 * n / (4 * n + m)

    def fit(tiles: Iterator[slice]) -> None:
        order, values = SegmentOrder(device, n, 0, segments.batch), device.empty((segments.batch, n))

        def launches(count: int) -> list[Launch]:
            return [
                projecting(device, segments.rows, segments.directions.directions, count, values),
                *order.scaling(values, count, kind, From(location_tolerances), From(location_scales)),
            ]

        batches = Batches(device, segments.batch, launches)
        for span in tiles:
            batches.run(span)
            report(fitting_share * size(span) / (g * k))

    if kind == "stahel-donoho" and segments.directions.maps is not None and n <= MOST_SMALL_ROWS:
        fit_small_samples(
            workspace, segments.rows, segments.directions, location_scales, part_of(report, fitting_share)
        )
    else:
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
                directions=segments.directions.directions,
                location_tolerances=location_tolerances,
                location_scales=location_scales,
                k=k,
                first=span.start,
                count=size(span),
                best=best,
                sides=sides,
            )
            report((1 - fitting_share) * size(span) / (g * m))

    if segments.directions.maps is not None:
        results = {"location_scales": location_scales, "best": best, "sides": sides}
        max_in_small_samples(
            workspace, segments.queries, segments.directions, results, part_of(report, 1 - fitting_share)
        )
    else:
        device.spread(rank, spans(g * m, max(256, workspace.tile(k * (1 + d // 8)))))
    has_zero_scale = device.empty(g, np.int32)
    device.launch(
        "find_zero_scales",
        g,
        threads_for(k),
        location_scales=location_scales,
        location_tolerances=location_tolerances,
        k=k,
        has_zero_scale=has_zero_scale,
    )
    return StackRatios(
        stack.where_known(to_host(best)), sides, location_scales.reshape(g, k, -1), to_host(has_zero_scale) > 0
    )
