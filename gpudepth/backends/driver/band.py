"""Band depth. See kernels/band.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.arrays import Integers, to_host
from gpudepth.backends.driver.curves import TileReader
from gpudepth.backends.driver.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.backends.launch import threads_for
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

_WORD_BITS = 64
_MOST_TILE_CELLS = 2**24
_QUERIES_A_PASS = 64  # the grid is read once for each batch of queries


def band_counts(space: Workspace, sample: CurveSample, report: Report) -> Integers:
    device, n, m, points = space.device, len(sample.data), len(sample.queries), sample.data.size
    words, slots = -(-points // _WORD_BITS), 1 << (2 * n).bit_length()
    query_bytes, word_bytes = 16 * n * words + 4 * (slots + 3 * n), 16 * _WORD_BITS * sample.rows
    lanes = space.lanes(query_bytes + word_bytes)
    cells = _WORD_BITS * sample.rows
    tile = _WORD_BITS * min(
        words, space.tile(8 * cells), max(1, _MOST_TILE_CELLS // cells), space.fitting(4 * word_bytes, lanes)
    )
    is_read_once = tile >= points
    batch = max(space.tile(n * 16), 1 if is_read_once else _QUERIES_A_PASS)
    batch = min(batch, -(-m // lanes), space.fitting(query_bytes, lanes, tile // _WORD_BITS * word_bytes))
    counts = device.empty(m, np.int64)

    def work(batches: Iterator[slice]) -> None:
        reader = TileReader(space, sample, min(tile, points), for_ranks=True)
        screening = Batches(device, tile, reader.screening)
        masks, scratch = device.empty((batch, words, 2, n), np.uint64), device.empty((batch, slots + 3 * n), np.int32)
        for turn, queries in enumerate(batches):
            for span in spans(points, tile):
                if turn == 0 or not is_read_once:
                    reader.read(span, screening)
                lists = size(queries) * round_up(size(span), _WORD_BITS) // _WORD_BITS
                device.launch(
                    "mark_sides", device.blocks(n, lists), reader.data, n, reader.queries, m, size(span), queries.start,
                    size(queries), span.start // _WORD_BITS, words, masks, threads=threads_for(n),
                )  # fmt: skip
            device.launch("count_bands", size(queries), masks, n, words, slots, scratch, counts[queries])
            report(size(queries) / m)

    device.spread(work, spans(m, batch), lanes)
    return to_host(counts)
