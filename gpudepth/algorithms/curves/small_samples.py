"""Counts, medians and MADs in a stack of small samples.

The fewest rows are sorted in lanes, by kernels/curves/direction_lanes.cu. For more, see small_samples.cuh there.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves.ensembles import most_members, strip_grid
from gpudepth.algorithms.curves.stack_directions import DeviceDirections, StackDirections
from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.progress import Report

MOST_SMALL_ROWS = constant("kMostSmallRows")
_FEW_ROWS, _MOST_LANE_COLUMNS = constant("kFewRows"), constant("kMostLaneColumns")
_MOST_ROWS_SORTED_AS_DOUBLES = 512  # with more, it is quicker to narrow the search in float32
_LEAST_DIRECTIONS_A_PART = 64  # the first directions of a part have no counts to rule queries out by
_CELLS_A_PART = 2**22


def fits_in_lanes(device: Device, n: int, d: int) -> bool:
    """Returns whether samples of that shape can be sorted in lanes."""
    return n <= most_members(device) and 1 < d <= _MOST_LANE_COLUMNS


def counts_in_lanes(
    workspace: Workspace, rows: Array, queries: Array, given: StackDirections, best: Array, report: Report
) -> Integers:
    """Lowers `best`, and returns the samples that are left to be sorted in float64."""
    device, (g, n, d), k = workspace.device, rows.shape, given.count
    shared = _counting_arguments(device, rows, queries, best) | {"width": d, "k": k}
    shared["vectors"] = device.upload(given.vectors)
    shared["maps"] = None if given.maps is None else device.upload(given.maps)
    shared["equal"] = device.full((g, queries.shape[1]), int(queries is rows), np.int64)
    _run(workspace, "count_in_lanes", _lane_threads(device, n, k), shared, queries.shape[1], report)
    return np.flatnonzero(to_host(shared["gave_up"]))


def counts_in_small_samples(
    workspace: Workspace, rows: Array, queries: Array, directions: DeviceDirections, best: Array, report: Report
) -> Integers:
    """Does what `counts_in_lanes` does, for more rows."""
    device, n, m = workspace.device, rows.shape[1], queries.shape[1]
    shared = _counting_arguments(device, rows, queries, best) | _direction_arguments(directions)

    def scratch(batch: int) -> dict[str, Argument]:
        return {"scratch": device.empty((batch, 2 * m), np.int32)}

    _run(workspace, _by_size("count", n), threads_for(n // 4), shared, m, report, scratch)
    return np.flatnonzero(to_host(shared["gave_up"]))


def fit_small_samples(
    workspace: Workspace, rows: Array, directions: DeviceDirections, location_scales: Array, report: Report
) -> None:
    """Fills in each direction's median and MAD."""
    device, (_, n, d), k = workspace.device, rows.shape, directions.directions.shape[1]
    shared: dict[str, Array] = {"location_scales": location_scales}
    if fits_in_lanes(device, n, d) and n <= _MOST_ROWS_SORTED_AS_DOUBLES:
        shared |= {"rows": rows, "n": n, "width": d, "directions": directions.directions, "k": k}
        _run(workspace, "fit_in_lanes", _lane_threads(device, n, k), shared, n, report)
        return
    shared |= _row_arguments(device, rows) | _direction_arguments(directions)
    threads = threads_for(n // 4)
    _run(workspace, _by_size("fit", n), threads, shared, n, report, lambda batch: {"lists": device.empty((batch, n))})


def max_in_small_samples(
    workspace: Workspace, queries: Array, directions: DeviceDirections, results: dict[str, Argument], report: Report
) -> None:
    """Finds each query's greatest outlyingness. `results` has the kernel's `location_scales`, `best` and `sides`."""
    device, (g, m, _) = workspace.device, queries.shape
    shared, tasks = _row_arguments(device, queries) | _direction_arguments(directions), g * -(-m // _FEW_ROWS)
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

    device.spread(work, spans(tasks, workspace.tile(min(m, _FEW_ROWS) * directions.directions.shape[1])))


def _by_size(job: str, n: int) -> str:
    """Returns the kernel that does that job among n rows."""
    return f"{job}_among_{'few' if n <= _FEW_ROWS else 'more'}_rows"


def _lane_threads(device: Device, n: int, k: int) -> int:
    """Returns the threads for a block that takes some of k directions."""
    return min(strip_grid(device, n, k)[1], threads_for(min(k, _LEAST_DIRECTIONS_A_PART) * 2))


def _narrowed(device: Device, rows: Array, longest: Array) -> Array:
    """Returns the rows as float32 columns, and raises `longest` to their greatest length in each sample."""
    g, n, d = rows.shape
    columns = device.empty((g, d, n), np.float32)
    device.launch("narrow_stack", g, threads_for(n), rows=rows, n=n, d=d, columns=columns, longest=longest)
    return columns


def _row_arguments(device: Device, rows: Array) -> dict[str, Argument]:
    longest = device.full(len(rows), 0.0)
    return {"rows": rows, "columns": _narrowed(device, rows, longest), "n": rows.shape[1], "longest": longest}


def _direction_arguments(directions: DeviceDirections) -> dict[str, Argument]:
    _, k, d = directions.directions.shape
    return {"directions": directions.directions, "direction_maps": directions.maps, "k": k, "d": d}


def _counting_arguments(device: Device, rows: Array, queries: Array, best: Array) -> dict[str, Argument]:
    shared = _row_arguments(device, rows)
    query_columns = shared["columns"] if queries is rows else _narrowed(device, queries, shared["longest"])
    shared |= {"queries": queries, "query_columns": query_columns, "m": queries.shape[1], "best": best}
    return shared | {"gave_up": device.full(len(rows), 0, np.int64)}


def _run(
    workspace: Workspace,
    kernel: str,
    threads: int,
    shared: dict[str, Array],
    m: int,
    report: Report,
    scratch: Callable[[int], dict[str, Argument]] = lambda batch: {},
) -> None:
    """Launches a kernel over all the parts of every sample's directions. A block's scratch is at most 8 m bytes."""
    device, (g, n, _), k = workspace.device, shared["rows"].shape, shared["k"]
    to_fill = -(-max(device.worker_count(), device.parts(2**30)) // g)
    parts = min(k, max(min(to_fill, k // _LEAST_DIRECTIONS_A_PART), -(-k * (n + m) // _CELLS_A_PART)))
    workers, tasks = workspace.workers(8 * m), g * parts
    batch = min(-(-tasks // workers), workspace.tile((n + m) * k // (2 * parts)), workspace.fitting(8 * m, workers))

    def work(tiles: Iterator[slice]) -> None:
        own = scratch(batch)
        for span in tiles:
            device.launch(kernel, size(span), threads, **shared, **own, first=span.start, parts=parts)
            report(size(span) / tasks)

    device.spread(work, spans(tasks, batch), workers)
