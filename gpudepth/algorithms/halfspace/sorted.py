"""Halfspace counts on one direction, by sorting. See kernels/halfspace/sorted.cu."""

from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.halfspace import numpy_form
from gpudepth.algorithms.halfspace.counts import NO_COUNT, Counts, side_bits
from gpudepth.algorithms.prepare.convert import working_pair
from gpudepth.algorithms.prepare.numpy_form import line_ranks
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.arrays import Array, Integers
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


@operation(numpy_form.halfspace_1d)
def halfspace_1d(workspace: Workspace, checked: CheckedSample, weights: Integers | None, report: Report) -> Counts:
    """Returns the exact depths in a sample with one column."""
    device = workspace.device
    if checked.data.needs_host or checked.queries.needs_host:
        rows, points = map(device.upload, line_ranks(checked))
    else:
        rows, points = working_pair(workspace, checked, Coordinates.identity(1))
    data, queries = WeightedRows.of(device, rows, weights), WeightedRows.of(device, points)
    m = len(queries)
    best = device.full(m, NO_COUNT, np.int64)
    count = sorted_counter(device, data, queries, device.upload(np.ones(1)), 0, side_bits(1), best)
    device.for_each(count, spans(m, workspace.tile(32)), report=report)
    counts = Counts.empty(device, m)
    counts.unpack(device, slice(0, m), best, queries, side_bits(1), data.total)
    return counts


def projected_intervals(device: Device, rows: Array, direction: Array) -> tuple[Array, Array]:
    """Returns the least and the greatest that each row's projection can be."""
    n, d = rows.shape
    lows, highs = device.empty(n), device.empty(n)
    blocks = device.blocks(n)
    device.launch("project_intervals", blocks, rows=rows, n=n, d=d, direction=direction, lows=lows, highs=highs)
    return lows, highs


def sorted_counter(
    device: Device, data: WeightedRows, queries: WeightedRows, direction: Array, number: int, bits: int, best: Array
) -> Callable[[slice], None]:
    """Sorts the data on the direction of that number, and returns a function that lowers a span of `best`."""
    lows, highs = projected_intervals(device, data.rows, direction)
    lows, running_lows = device.sort(lows, data.weights)
    highs, running_highs = (lows, running_lows) if data.width == 1 else device.sort(highs, data.weights)
    shared = Shared(n=len(data), d=data.width, direction=direction, number=number, bits=bits)
    shared.update(lows=lows, highs=highs, running_lows=running_lows, running_highs=running_highs)

    def count(span: slice) -> None:
        m = size(span)
        device.run(shared.bind("count_in_sorted", device.blocks(m), queries=queries.rows[span], m=m, best=best[span]))

    return count
