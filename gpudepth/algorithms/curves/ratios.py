"""Outlyingness over directions in a stack of samples. See kernels/curves/multivariate.cu."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.small_samples import MOST_SMALL_ROWS, fit_small_samples, max_in_small_samples
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.algorithms.curves.totals import StackRatios
from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.projection.stack import projecting
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, scale_fitting
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import From, Launch, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import ChainFor, Workspace, size, spans
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent


@operation(numpy_form.stack_max_over_directions)
def stack_max_over_directions(
    workspace: Workspace, stack: Stack, given: StackDirections, kind: str, report: Report
) -> StackRatios:
    """Returns each query's greatest outlyingness of that kind, over its sample's directions."""
    device, k = workspace.device, given.count
    g, n, m, _ = stack.shape
    segments = Segments(workspace, stack, given, *stacked_rows(workspace, stack, stack.working))
    location_scales = device.empty((g * k, LOCATION_SCALE_WIDTH))
    fitting_share = 4 * n / (4 * n + m)

    def fitting(ordered: Array, count: int) -> list[Launch]:
        return scale_fitting(device, ordered, count, kind, From(segments.tolerances), From(location_scales))

    if kind == "stahel-donoho" and segments.maps is not None and n <= MOST_SMALL_ROWS:
        fit_small_samples(segments, location_scales, part_of(report, fitting_share))
    else:
        segments.run(partial(_sorting_then, fitting, segments), part_of(report, fitting_share))
    by_sample = location_scales.reshape(g, k, -1)
    if given.added_scales is not None:
        by_sample[:, :, 1:3] = given.widened(by_sample[:, :, 1:3])
    best, sides = _greatest_ratios(segments, location_scales, part_of(report, 1 - fitting_share))
    has_zero_scale = device.empty(g, np.int32)
    tables = {"location_scales": location_scales, "has_zero_scale": has_zero_scale}
    device.run(segments.shared.bind("find_zero_scales", g, threads_for(k), **tables))
    return StackRatios(stack.where_known(best), sides, by_sample, to_host(has_zero_scale) > 0)


@operation(numpy_form.stack_slab_ratios)
def stack_slab_ratios(
    workspace: Workspace, stack: Stack, given: StackDirections, centres: Floats, levels: Integers
) -> Floats:
    """Returns (l, g, m) ratios: each query's distance from its centre, over that of a region's edge along its ray.

    For (g, l) levels, each region is the intersection of the directions' slabs between the level-th lowest and the
    level-th highest projection. The (g, d) centres are in working coordinates.
    """
    device = workspace.device
    segments = Segments(workspace, stack, given, *stacked_rows(workspace, stack, stack.working))
    shared = Shared(segments.shared, centres=device.upload(centres))
    tables = [device.empty((len(stack) * given.count, LOCATION_SCALE_WIDTH)) for _ in levels.T]
    regions = [
        Shared(shared, levels=device.upload(own.astype(np.int32)), location_scales=From(table))
        for own, table in zip(levels.T, tables, strict=True)
    ]

    def fitting(ordered: Array, count: int) -> list[Launch]:
        return [region.bind("fit_slabs", device.blocks(count), segments=ordered, count=count) for region in regions]

    segments.run(partial(_sorting_then, fitting, segments), silent)
    return np.array([to_host(stack.where_known(_greatest_ratios(segments, table, silent)[0])) for table in tables])


def _sorting_then(fitting: Callable[[Array, int], list[Launch]], segments: Segments) -> ChainFor:
    """Returns one worker's chain that projects and sorts some segments, and hands them to `fitting`'s launches."""
    device, n = segments.workspace.device, segments.rows.shape[1]
    order = SegmentOrder(device, n, 0, segments.batch)
    values = device.empty((segments.batch, n))
    return lambda count: [
        projecting(device, segments.rows, segments.directions, count, values),
        *order.sorting(values, count),
        *fitting(order.ordered, count),
    ]


def _greatest_ratios(segments: Segments, location_scales: Array, report: Report) -> tuple[Array, Array]:
    """Returns each query's greatest ratio to its sample's scales, and the side of the direction that gives it."""
    workspace, device = segments.workspace, segments.workspace.device
    g, m, d = segments.queries.shape
    best, sides = device.full((g, m), -1.0), device.full((g, m), 0, np.int32)
    shared = Shared(segments.shared, location_scales=location_scales, best=best, sides=sides)

    def rank(span: slice) -> None:
        device.run(shared.bind("max_stack_outlyingness", device.blocks(size(span)), first=span.start, count=size(span)))

    if segments.maps is not None:
        max_in_small_samples(workspace, shared, report)
    else:
        device.for_each(rank, spans(g * m, max(256, workspace.tile(shared["k"] * (1 + d // 8)))), report=report)
    return best, sides
