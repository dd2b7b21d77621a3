"""Ranks among curves whose values were sorted once at each grid point. See kernels/curves/sorted_segments.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.tiles import TileReader
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.curves import CurveSample

_LEAST_TILE = 16  # two cache lines of each curve


@operation(numpy_form.sorted_segments)
def sorted_segments(workspace: Workspace, sample: CurveSample) -> Array:
    """Returns the (T, n) rising values at each grid point, with NaN last, where the back end keeps its arrays."""
    device, n = workspace.device, len(sample.data)
    segments = device.empty((sample.data.size, n))
    wanted = max(_LEAST_TILE, workspace.tile(8 * n))
    tile = min(wanted, sample.data.size, workspace.fitting(32 * n, device.worker_count()))

    def work(tiles: Iterator[slice]) -> None:
        reader = TileReader(workspace, sample, tile, for_ranks=True)
        for span in reader.read(tiles, Batches(device, tile, reader.screening)):
            reader.data[: size(span)].sort()
            segments[span] = reader.data[: size(span)]

    device.spread(work, spans(sample.data.size, tile))
    return segments


@operation(numpy_form.ranks_in_sorted)
def ranks_in_sorted(workspace: Workspace, segments: Array, queries: Floats) -> Integers:
    """Returns (2, T, m) counts: the values under each of the (T, m) queries, and those up to it."""
    device = workspace.device
    count, m = queries.shape
    ranks = device.empty((2, count, m), np.int32)
    tables = {
        "segments": device.upload(segments),
        "queries": device.upload(queries),
        "below": ranks[0],
        "through": ranks[1],
    }
    device.launch("rank_in_sorted_segments", device.blocks(count * m), **tables, n=segments.shape[1], m=m, count=count)
    return to_host(ranks).astype(np.int64)
