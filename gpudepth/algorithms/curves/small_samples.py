"""Counts, medians and MADs in a stack of small samples.

The fewest rows are sorted in lanes, by kernels/curves/direction_lanes.cu. For more, see small_samples.cuh there.
"""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.curves.ensembles import most_members, strip_grid
from gpudepth.algorithms.curves.segments import Segments
from gpudepth.algorithms.curves.stack_directions import StackDirections
from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, Shared, threads_for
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
    device = workspace.device
    g, n, d = rows.shape
    m, k = queries.shape[1], given.count
    shared = Shared(_counting_tables(device, rows, queries, best), width=d, k=k)
    shared["vectors"] = device.upload(given.vectors)
    shared["maps"] = None if given.maps is None else device.upload(given.maps)
    shared["equal"] = device.full((g, m), int(queries is rows), np.int64)
    _run(workspace, "count_in_lanes", _lane_threads(device, n, k), shared, m, report)
    return np.flatnonzero(to_host(shared["gave_up"]))


def counts_in_small_samples(segments: Segments, best: Array, report: Report) -> Integers:
    """Does what `counts_in_lanes` does, for more rows."""
    device, n, m = segments.workspace.device, segments.rows.shape[1], segments.queries.shape[1]
    shared = Shared(segments.shared, **_counting_tables(device, segments.rows, segments.queries, best))

    def scratch(batch: int) -> dict[str, Argument]:
        return {"scratch": device.empty((batch, 2 * m), np.int32)}

    kernel = "count_among_few_rows" if n <= _FEW_ROWS else "count_among_more_rows"
    _run(segments.workspace, kernel, threads_for(n // 4), shared, m, report, scratch)
    return np.flatnonzero(to_host(shared["gave_up"]))


def fit_small_samples(segments: Segments, location_scales: Array, report: Report) -> None:
    """Fills in each direction's median and MAD."""
    workspace, device = segments.workspace, segments.workspace.device
    _, n, d = segments.rows.shape
    shared = Shared(segments.shared, width=d, location_scales=location_scales)
    if fits_in_lanes(device, n, d) and n <= _MOST_ROWS_SORTED_AS_DOUBLES:
        _run(workspace, "fit_in_lanes", _lane_threads(device, n, shared["k"]), shared, n, report)
        return
    shared.update(_narrowed(device, segments.rows))
    kernel = "fit_among_few_rows" if n <= _FEW_ROWS else "fit_among_more_rows"
    _run(workspace, kernel, threads_for(n // 4), shared, n, report, lambda batch: {"lists": device.empty((batch, n))})


def max_in_small_samples(workspace: Workspace, shared: Shared, report: Report) -> None:
    """Finds each query's greatest outlyingness, given the arguments that max_stack_outlyingness would take."""
    device = workspace.device
    g, m, _ = shared["queries"].shape
    shared = Shared(shared, **_narrowed(device, shared["queries"]))
    rows = min(m, _FEW_ROWS)

    def rank(span: slice) -> None:
        device.run(shared.bind("max_narrow_outlyingness", size(span), threads_for(rows // 2), first=span.start))

    device.for_each(rank, spans(g * -(-m // _FEW_ROWS), workspace.tile(rows * shared["k"])), report=report)


def _lane_threads(device: Device, n: int, k: int) -> int:
    """Returns the threads for a block that takes some of k directions."""
    return min(strip_grid(device, n, k)[1], threads_for(min(k, _LEAST_DIRECTIONS_A_PART) * 2))


def _narrowed(device: Device, rows: Array, longest: Array | None = None) -> dict[str, Array]:
    """Returns the rows as float32 `columns`, and each sample's `longest` length, which starts from any given."""
    g, n, d = rows.shape
    longest = device.full(g, 0.0) if longest is None else longest
    tables = {"columns": device.empty((g, d, n), np.float32), "longest": longest}
    device.launch("narrow_stack", g, threads_for(n), rows=rows, n=n, d=d, **tables)
    return tables


def _counting_tables(device: Device, rows: Array, queries: Array, best: Array) -> Shared:
    """Returns the rows and the queries, in float32 too, and the marks of the samples that a kernel gives up."""
    shared = Shared(_narrowed(device, rows), rows=rows, n=rows.shape[1], queries=queries, m=queries.shape[1], best=best)
    of_queries = shared if queries is rows else _narrowed(device, queries, shared["longest"])
    return Shared(shared, query_columns=of_queries["columns"], gave_up=device.full(len(rows), 0, np.int64))


def _run(
    workspace: Workspace,
    kernel: str,
    threads: int,
    shared: Shared,
    m: int,
    report: Report,
    scratch: Callable[[int], dict[str, Argument]] = lambda batch: {},
) -> None:
    """Launches a kernel over all the parts of every sample's directions. A block's scratch is at most 8 m bytes."""
    device = workspace.device
    g, n, _ = shared["rows"].shape
    k = shared["k"]
    to_fill = -(-device.tasks_to_fill() // g)
    parts = min(k, max(min(to_fill, k // _LEAST_DIRECTIONS_A_PART), -(-k * (n + m) // _CELLS_A_PART)))
    workers = workspace.workers(8 * m)
    tasks = g * parts
    batch = min(-(-tasks // workers), workspace.tile((n + m) * k // (2 * parts)), workspace.fitting(8 * m, workers))

    def work(tiles: Iterator[slice]) -> None:
        own = scratch(batch)
        for span in tiles:
            device.run(shared.bind(kernel, size(span), threads, **own, first=span.start, parts=parts))

    device.spread(work, spans(tasks, batch), workers, report)
