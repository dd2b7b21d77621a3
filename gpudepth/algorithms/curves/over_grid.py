"""Sums of pointwise values over a tile of the grid, made where the values are."""

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.moments import Moments
from gpudepth.algorithms.curves.totals import Totals
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace

_LEAST_POINTS_A_PART = 16
_THREADS_TO_FILL = 2**18


def parts_for(device: Device, rows: int, columns: int, least: int) -> int:
    """Returns into how many parts of `least` rows or more to cut a table whose columns cannot fill the device."""
    return device.parts(min(rows // least, -(-_THREADS_TO_FILL // max(columns, 1))))


def launch_totals(device: Device, totals: Totals, table: Array, values: Array, weights: Array) -> None:
    """Adds (g, m) values to a table like that of `totals`. See kernels/curves/univariate.cu."""
    count, m = values.shape
    parts = parts_for(device, count, m, _LEAST_POINTS_A_PART)
    shared = Shared(values=values, weights=weights, totals=table, gain=totals.gain, missed_gain=totals.missed_gain)
    device.run(shared.bind("total_over_grid", device.blocks(m, parts), threads_for(m), m=m, count=count, parts=parts))


@operation(lambda totals, values, weights: totals.add(to_host(values), weights))
def add_to_totals(workspace: Workspace, totals: Totals, values: Array, weights: Floats) -> None:
    """Adds the (g, m) values at some grid points, which have those weights."""
    device = workspace.device
    table = device.upload(totals.table)
    launch_totals(device, totals, table, device.upload(values), device.upload(weights))
    totals.table[...] = to_host(table)


@operation(numpy_form.moments_over_grid)
def moments_over_grid(
    workspace: Workspace, values: Array, weights: Floats, of_magnitudes: bool, before: Moments | None = None
) -> Moments:
    """Returns the moments of (g, columns) values, on the device. It adds them to those `before`, which it may change.

    See kernels/curves/summaries.cu.
    """
    device = workspace.device
    count, columns = values.shape
    parts = parts_for(device, count, columns, 16 * _LEAST_POINTS_A_PART)
    running = Moments.cleared(device.empty((6, columns))) if before is None else device.upload(before.table)
    shared = Shared(values=device.upload(values), weights=device.upload(weights), of_magnitudes=int(of_magnitudes))
    shared.update(count=count, columns=columns, parts=parts, results=device.empty((parts, 6, columns)))
    device.run(
        shared.bind("moments_over_grid", device.blocks(columns, parts), threads_for(2 * columns)),
        shared.bind("merge_moments", device.blocks(columns), running=running),
    )
    return Moments(running)
