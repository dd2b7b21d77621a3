"""Histograms with given edges, and the bounds that they give. See kernels/streaming/histograms.cu."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import transposed_rows
from gpudepth.algorithms.streaming import numpy_form
from gpudepth.algorithms.streaming.edges import BinCounts, Edges
from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.launch import Argument
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.table import Table

_MOST_DIRECTIONS_A_LAUNCH = 64


def _for_tiles(
    workspace: Workspace, table: Table, coordinates: Coordinates, edges: Edges, launch: Callable[..., None]
) -> None:
    """Calls launch(chunk of directions, columns, blocks, **common arguments).

    A worker has its own directions, and takes them over a few rows at a time, which stay in the cache.
    """
    device, d, k = workspace.device, table.width, len(edges.directions)
    columns = transposed_rows(workspace, table, coordinates)
    directions, values, starts = map(device.upload, (edges.directions, edges.values, edges.starts))

    def work(chunks: Iterator[slice]) -> None:
        for chunk in chunks:
            for rows in spans(len(table), workspace.tile(8 * d)):
                launch(
                    chunk,
                    columns,
                    device.blocks(size(rows), size(chunk)),
                    d=d,
                    first=rows.start,
                    length=size(rows),
                    directions=directions[chunk],
                    count=size(chunk),
                    edges=values,
                    starts=starts[2 * chunk.start :],
                )

    device.spread(work, spans(k, min(_MOST_DIRECTIONS_A_LAUNCH, -(-k // device.worker_count()))))


@operation(numpy_form.tally_bins)
def tally_bins(workspace: Workspace, table: Table, coordinates: Coordinates, edges: Edges) -> Integers:
    """Returns, for each edge, how many rows are above the one before and not above it."""
    device, binned = workspace.device, enumeration("Binned").index(edges.binned)
    centres, tallies = device.upload(edges.centres), device.full(len(edges.values), 0, np.int64)

    def launch(chunk: slice, columns: Array, blocks: int, **common: Argument) -> None:
        device.launch(
            "tally_bins",
            blocks,
            **common,
            rows=columns,
            n=len(table),
            binned=binned,
            centres=centres[chunk],
            tallies=tallies,
        )

    _for_tiles(workspace, table, coordinates, edges, launch)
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

    def launch(chunk: slice, columns: Array, blocks: int, **common: Argument) -> None:
        first = 2 * chunk.start
        device.launch(
            "bound_by_edges",
            blocks,
            **common,
            queries=columns,
            m=len(table),
            counts=counts,
            total=bins.total,
            first_side=bins.first_side + first,
            bits=bins.bits,
            best=best,
            is_open=None if is_open is None else is_open[first:],
        )

    _for_tiles(workspace, table, coordinates, edges, launch)
    return to_host(best), None if is_open is None else to_host(is_open).view(bool)
