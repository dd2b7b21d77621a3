"""Distances to the nearest rows. See kernels/detection/nearest.cu."""

import math

import numpy as np

from gpudepth.algorithms.detection import numpy_form
from gpudepth.algorithms.detection.panels import in_panels
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report

_PANEL = constant("kNearestPanel")
_ROWS_AT_ONCE = constant("kNearestRows")
_MOST_ROWS_A_LAUNCH = 2**14  # for one thread


@operation(numpy_form.mean_nearest)
def mean_nearest(
    workspace: Workspace, rows: Floats, queries: Floats, k: int, skips_self: bool, report: Report
) -> Floats:
    """Returns each query's mean distance to its k nearest rows.

    With `skips_self`, one row that equals the query is left out, and there must be more than k rows. For a stack
    of samples the rows are (n, samples, d), the queries (m, samples, d) and the result (m, samples).
    """
    device, m, d = workspace.device, len(queries), rows.shape[-1]
    samples = math.prod(rows.shape[1:-1])
    padded = padded_rows(device, rows)
    means = np.empty((m, samples))

    def measure(span: slice) -> None:
        panels = device.upload(in_panels(queries[span], _PANEL))
        found = device.empty((len(panels), samples, _PANEL))
        launch_nearest(device, padded, panels, size(span), k, skips_self, found)
        means[span] = to_host(found).swapaxes(1, 2).reshape(-1, samples)[: size(span)]

    work_a_query = min(len(rows), _MOST_ROWS_A_LAUNCH) * samples * d // 16
    tile = min(workspace.tile(work_a_query), workspace.fitting(8 * samples * (d + k + 2), device.worker_count()))
    device.for_each(measure, spans(m, round_up(tile, _PANEL)), report=report)
    return means.reshape(queries.shape[:-1])


def padded_rows(device: Device, rows: Floats) -> Array:
    """Returns the (samples, n, d) rows on the device, as the kernel takes them."""
    d = rows.shape[-1]
    samples = math.prod(rows.shape[1:-1])
    padded = np.full((samples, round_up(len(rows), _ROWS_AT_ONCE), d), np.inf)
    padded[:, : len(rows)] = rows.reshape(len(rows), samples, d).swapaxes(0, 1)
    return device.upload(padded)


def launch_nearest(device: Device, rows: Array, panels: Array, m: int, k: int, skips_self: bool, means: Array) -> None:
    """Fills the (panels, samples, 32) means of m queries in panels, given the `padded_rows`."""
    samples, n, d = rows.shape
    shared = Shared(rows=rows, n=n, samples=samples, queries=panels, m=m, d=d, skips_self=int(skips_self), means=means)
    shared.update(lists=device.full((len(panels), samples, k + 1, _PANEL), np.inf), length=k + 1)
    for part in spans(n, _MOST_ROWS_A_LAUNCH):
        device.run(shared.bind("keep_nearest", device.blocks(m, samples), first_row=part.start, last_row=part.stop))
    device.run(shared.bind("mean_of_nearest", device.blocks(means.size), m=means.size))
