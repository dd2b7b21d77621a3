"""Histograms with given edges, and the bounds that they give. See kernels/streaming/histograms.cu."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import transposed_rows
from gpudepth.algorithms.streaming import numpy_form
from gpudepth.algorithms.streaming.edges import BinCounts, Edges
from gpudepth.arrays import Integers, to_host
from gpudepth.backends.launch import Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.table import Table

_MOST_DIRECTIONS_A_LAUNCH = 64


def _launch_on_tiles(
    workspace: Workspace, kernel: str, table: Table, edges: Edges, arguments: Callable[[slice], Shared]
) -> None:
    """Launches a kernel for all the rows and directions. `arguments` gives its own ones, for a run of the directions.

    A worker has its own directions, and takes them over a few rows at a time, which stay in the cache.
    """
    device, d, k = workspace.device, table.width, len(edges.directions)
    directions, values, starts = map(device.upload, (edges.directions, edges.values, edges.starts))

    def launch(chunk: slice) -> None:
        shared = Shared(arguments(chunk), d=d, directions=directions[chunk], count=size(chunk), edges=values)
        shared["starts"] = starts[2 * chunk.start :]
        for rows in spans(len(table), workspace.tile(8 * d)):
            blocks = device.blocks(size(rows), size(chunk))
            device.run(shared.bind(kernel, blocks, first=rows.start, length=size(rows)))

    device.for_each(launch, spans(k, min(_MOST_DIRECTIONS_A_LAUNCH, -(-k // device.worker_count()))))


@operation(numpy_form.tally_bins)
def tally_bins(workspace: Workspace, table: Table, coordinates: Coordinates, edges: Edges) -> Integers:
    """Returns, for each edge, how many rows are above the one before and not above it."""
    device = workspace.device
    rows = transposed_rows(workspace, table, coordinates)
    centres = device.upload(edges.centres)
    tallies = device.full(len(edges.values), 0, np.int64)
    shared = Shared(rows=rows, n=len(table), binned=enumeration("Binned").index(edges.binned), tallies=tallies)
    _launch_on_tiles(workspace, "tally_bins", table, edges, lambda chunk: Shared(shared, centres=centres[chunk]))
    return to_host(tallies)


@operation(numpy_form.bound_by_edges)
def bound_by_edges(
    workspace: Workspace,
    table: Table,
    coordinates: Coordinates,
    edges: Edges,
    bins: BinCounts,
    best: Integers,
    with_open: bool,
) -> tuple[Integers, NDArray[np.bool_] | None]:
    """Returns the queries' packed counts, lowered to what the histograms prove.

    If it is `with_open`, it also returns (2 k, m) marks that cover every side that may be lighter still.
    """
    device = workspace.device
    counts, best = device.upload(bins.counts), device.upload(best.copy())
    is_open = device.full((2 * len(edges.directions), len(table)), 0, np.uint8) if with_open else None
    queries = transposed_rows(workspace, table, coordinates)
    shared = Shared(queries=queries, m=len(table), counts=counts, total=bins.total, bits=bins.bits, best=best)

    def arguments(chunk: slice) -> Shared:
        first = 2 * chunk.start
        return Shared(shared, first_side=bins.first_side + first, is_open=None if is_open is None else is_open[first:])

    _launch_on_tiles(workspace, "bound_by_edges", table, edges, arguments)
    return to_host(best), None if is_open is None else to_host(is_open).view(bool)
