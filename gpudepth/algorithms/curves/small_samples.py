"""Counts, medians and MADs in a stack of small samples. See kernels/curves/small_samples.cuh."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves.stack_directions import DeviceDirections
from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.progress import Report

MOST_SMALL_ROWS = constant("kMostSmallRows")
_FEW_ROWS = constant("kFewRows")
_LEAST_DIRECTIONS_A_PART = 64  # the first directions of a part have no counts to rule queries out by
_CELLS_A_PART = 2**22


def counts_in_small_samples(
    workspace: Workspace, rows: Array, queries: Array, directions: DeviceDirections, best: Array, report: Report
) -> Integers:
    """Lowers `best`, and gives the samples that are left to be sorted."""
    device, (g, m, _) = workspace.device, queries.shape
    shared = _shared_arguments(device, rows, directions)
    query_columns = shared["columns"] if queries is rows else _narrowed(device, queries, shared["longest"])
    gave_up = device.full(g, 0, np.int64)
    shared |= {"queries": queries, "query_columns": query_columns, "m": m, "best": best, "gave_up": gave_up}
    _run(workspace, "count", shared, m, lambda batch: {"scratch": device.empty((batch, 2 * m), np.int32)}, report)
    return np.flatnonzero(to_host(gave_up))


def fit_small_samples(
    workspace: Workspace, rows: Array, directions: DeviceDirections, location_scales: Array, report: Report
) -> None:
    device, n = workspace.device, rows.shape[1]
    shared = _shared_arguments(device, rows, directions) | {"location_scales": location_scales}
    _run(workspace, "fit", shared, n, lambda batch: {"lists": device.empty((batch, n))}, report)


def max_in_small_samples(
    workspace: Workspace, queries: Array, directions: DeviceDirections, results: dict[str, Argument], report: Report
) -> None:
    """`results` has the kernel's `location_scales`, `best` and `sides`."""
    device, (g, m, _) = workspace.device, queries.shape
    shared, tasks = _shared_arguments(device, queries, directions), g * -(-m // _FEW_ROWS)
    shared |= {"queries": shared.pop("rows"), "m": shared.pop("n"), "location_tolerances": directions.tolerances}

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "max_narrow_outlyingness",
                size(span),
                threads_for(min(m, _FEW_ROWS) // 2),
                **shared,
                **results,
                first=span.start,
            )
            report(size(span) / tasks)

    device.spread(work, spans(tasks, workspace.tile(_FEW_ROWS * directions.directions.shape[1])))


def _narrowed(device: Device, rows: Array, longest: Array) -> Array:
    g, n, d = rows.shape
    columns = device.empty((g, d, n), np.float32)
    device.launch("narrow_stack", g, threads_for(n), rows=rows, n=n, d=d, columns=columns, longest=longest)
    return columns


def _shared_arguments(device: Device, rows: Array, directions: DeviceDirections) -> dict[str, Argument]:
    (g, n, d), k = rows.shape, directions.directions.shape[1]
    longest = device.full(g, 0.0)
    sample = {"rows": rows, "columns": _narrowed(device, rows, longest), "n": n, "d": d, "longest": longest}
    return sample | {"directions": directions.directions, "direction_maps": directions.maps, "k": k}


def _run(
    workspace: Workspace,
    job: str,
    shared: dict[str, Array],
    m: int,
    scratch: Callable[[int], dict[str, Argument]],
    report: Report,
) -> None:
    """A block's scratch is 8 m bytes."""
    device, (g, n, _), k = workspace.device, shared["rows"].shape, shared["k"]
    to_fill = -(-max(device.worker_count(), device.parts(2**30)) // g)
    parts = min(k, max(min(to_fill, k // _LEAST_DIRECTIONS_A_PART), -(-k * (n + m) // _CELLS_A_PART)))
    workers, tasks = workspace.workers(8 * m), g * parts
    batch = min(-(-tasks // workers), workspace.tile((n + m) * k // parts), workspace.fitting(8 * m, workers))
    kernel = f"{job}_among_{'few' if n <= _FEW_ROWS else 'more'}_rows"

    def work(tiles: Iterator[slice]) -> None:
        own = scratch(batch)
        for span in tiles:
            device.launch(kernel, size(span), threads_for(n // 4), **shared, **own, first=span.start, parts=parts)
            report(size(span) / tasks)

    device.spread(work, spans(tasks, batch), workers)
