"""Band depth. See kernels/curves/band.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.tiles import TileReader
from gpudepth.algorithms.sums.equal_rows import first_equal_rows
from gpudepth.arrays import Integers, to_host
from gpudepth.backends.launch import Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

_WORD_BITS = constant("kWordBits")
_CHUNK = constant("kBandChunk")
_MOST_TILE_CELLS = 2**24
_QUERIES_A_PASS = 64  # the grid is read once for each batch of queries


@operation(numpy_form.band_counts)
def band_counts(workspace: Workspace, sample: CurveSample, report: Report) -> Integers:
    """Returns how many pairs of curves hold each query."""
    device, n, points = workspace.device, len(sample.data), sample.data.size
    runs = (sample.queries.host_tile(span) for span in sample.spans(_WORD_BITS))
    distinct, which = np.unique(first_equal_rows(len(sample.queries), runs), return_inverse=True)
    m = len(distinct)
    chosen = device.upload(distinct.astype(np.int32))
    room = round_up(n, _CHUNK)
    words = -(-points // _WORD_BITS)
    slots = 1 << (2 * n).bit_length()
    word_cells = _WORD_BITS * sample.rows
    scratch_length, sorted_length = slots + 3 * n + room, 2 * words * (room + room // _CHUNK)
    query_bytes, word_bytes = 16 * n * words + 8 * sorted_length + 4 * scratch_length, 16 * word_cells
    workers = workspace.workers(query_bytes + word_bytes)
    tile_words = min(
        words,
        workspace.tile(8 * word_cells),
        max(1, _MOST_TILE_CELLS // word_cells),
        workspace.fitting(4 * word_bytes, workers),
    )
    tile = _WORD_BITS * tile_words
    is_read_once = tile >= points
    batch = max(workspace.tile(n * 16), 1 if is_read_once else _QUERIES_A_PASS)
    batch = min(batch, -(-m // workers), workspace.fitting(query_bytes, workers, tile_words * word_bytes))
    counts = device.empty(m, np.int64)

    def work(batches: Iterator[slice]) -> None:
        reader = TileReader(workspace, sample, min(tile, points), for_ranks=True)
        screening = Batches(device, tile, reader.screening)
        shared = Shared(
            segments=reader.data,
            n=n,
            queries=reader.queries,
            m=len(sample.queries),
            points=points,
            words=words,
            slots=slots,
            room=room,
            masks=device.empty((batch, words, 2, n), np.uint64),
            scratch=device.empty((batch, scratch_length), np.int32),
            sorted=device.empty((batch, sorted_length), np.uint64),
        )
        for turn, queries in enumerate(batches):
            shared.update(chosen=chosen[queries], batch=size(queries), counts=counts[queries])
            tiles = iter(spans(points, tile))
            for span in tiles if turn and is_read_once else reader.read(tiles, screening):
                grid = device.blocks(n, size(queries) * -(-size(span) // _WORD_BITS)), threads_for(n)
                device.run(shared.bind("mark_sides", *grid, count=size(span), first_word=span.start // _WORD_BITS))
            device.run(shared.bind("count_bands", size(queries)))

    device.spread(work, spans(m, batch), workers, report)
    return np.asarray(to_host(counts)[which])
