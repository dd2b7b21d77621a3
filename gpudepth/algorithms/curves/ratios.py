"""Outlyingness over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.small_samples import (
    MOST_SMALL_ROWS,
    fit_small_samples,
    max_in_small_samples,
)
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.curves.totals import StackRatios
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, From, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent


@operation(numpy_form.stack_max_over_directions)
def stack_max_over_directions(
    workspace: Workspace, stack: Stack, given: StackDirections, kind: str, report: Report
) -> StackRatios:
    """That kind of outlyingness."""
    device, k, (g, n, m, _) = workspace.device, given.count, stack.shape
    segments, fitting_share = Segments.of(workspace, stack, given), 4 * n / (4 * n + m)
    location_scales, tolerances = device.empty((g * k, LOCATION_SCALE_WIDTH)), segments.directions.tolerances
    if kind == "stahel-donoho" and segments.directions.maps is not None and n <= MOST_SMALL_ROWS:
        fit_small_samples(
            workspace, segments.rows, segments.directions, location_scales, part_of(report, fitting_share)
        )
    else:
        _fit_segments(
            workspace,
            segments,
            lambda order, values, count: order.scaling(values, count, kind, From(tolerances), From(location_scales)),
            part_of(report, fitting_share),
        )
    by_sample = location_scales.reshape(g, k, -1)
    if given.added_scales is not None:
        by_sample[:, :, 1:3] = given.widened(by_sample[:, :, 1:3])
    best, sides = _greatest_ratios(workspace, segments, location_scales, part_of(report, 1 - fitting_share))
    has_zero_scale = device.empty(g, np.int32)
    device.launch(
        "find_zero_scales",
        g,
        threads_for(k),
        location_scales=location_scales,
        location_tolerances=tolerances,
        k=k,
        has_zero_scale=has_zero_scale,
    )
    return StackRatios(stack.where_known(best), sides, by_sample, to_host(has_zero_scale) > 0)


@operation(numpy_form.stack_slab_ratios)
def stack_slab_ratios(
    workspace: Workspace, stack: Stack, given: StackDirections, centres: Floats, levels: Integers
) -> Floats:
    """(l, g, m): how many times as far from its sample's centre each query is as the edge of a region, along its ray.

    For (g, l) levels, each region is the intersection of the directions' slabs between the level-th lowest and the
    level-th highest projection. The (g, d) centres are in working coordinates.
    """
    device, k, (g, n, _, d) = workspace.device, given.count, stack.shape
    segments = Segments.of(workspace, stack, given)
    tables = [(device.upload(own.astype(np.int32)), device.empty((g * k, LOCATION_SCALE_WIDTH))) for own in levels.T]
    shared = {"n": n, "directions": segments.directions.directions, "k": k, "d": d, "centres": device.upload(centres)}

    def launches(order: SegmentOrder, values: Array, count: int) -> list[Launch]:
        chain, ordered = order.sorting(values, count)
        return chain + [
            Launch(
                "fit_slabs",
                device.blocks(count),
                **shared,
                segments=ordered,
                first=POSITION,
                count=count,
                levels=own,
                location_scales=From(table),
            )
            for own, table in tables
        ]

    _fit_segments(workspace, segments, launches, silent)
    return np.array(
        [to_host(stack.where_known(_greatest_ratios(workspace, segments, table, silent)[0])) for _, table in tables]
    )


def _fit_segments(
    workspace: Workspace,
    segments: Segments,
    fitting: Callable[[SegmentOrder, Array, int], list[Launch]],
    report: Report,
) -> None:
    """`fitting` gives the launches for a number of segments of projections."""
    device, n, directions = workspace.device, segments.rows.shape[1], segments.directions.directions

    def work(tiles: Iterator[slice]) -> None:
        order, values = SegmentOrder(device, n, 0, segments.batch), device.empty((segments.batch, n))
        batches = Batches(
            device,
            segments.batch,
            lambda count: [
                projecting(device, segments.rows, directions, count, values),
                *fitting(order, values, count),
            ],
        )
        for span in tiles:
            batches.run(span)
            report(size(span) / segments.tiles[-1].stop)

    device.spread(work, segments.tiles, segments.workers)


def _greatest_ratios(
    workspace: Workspace, segments: Segments, location_scales: Array, report: Report
) -> tuple[Array, Array]:
    device, (g, m, d), k = workspace.device, segments.queries.shape, segments.directions.directions.shape[1]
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
                location_tolerances=segments.directions.tolerances,
                location_scales=location_scales,
                k=k,
                first=span.start,
                count=size(span),
                best=best,
                sides=sides,
            )
            report(size(span) / (g * m))

    if segments.directions.maps is not None:
        results = {"location_scales": location_scales, "best": best, "sides": sides}
        max_in_small_samples(workspace, segments.queries, segments.directions, results, report)
    else:
        device.spread(rank, spans(g * m, max(256, workspace.tile(k * (1 + d // 8)))))
    return best, sides
