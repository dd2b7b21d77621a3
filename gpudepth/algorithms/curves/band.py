"""Band depth. See kernels/curves/band.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.tiles import TileReader
from gpudepth.arrays import Integers, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

_WORD_BITS = constant("kWordBits")
_MOST_TILE_CELLS = 2**24
_QUERIES_A_PASS = 64  # the grid is read once for each batch of queries


@operation(numpy_form.band_counts)
def band_counts(workspace: Workspace, sample: CurveSample, report: Report) -> Integers:
    """How many pairs of curves hold each query."""
    device, n, m, points = workspace.device, len(sample.data), len(sample.queries), sample.data.size
    words, slots = -(-points // _WORD_BITS), 1 << (2 * n).bit_length()
    word_cells = _WORD_BITS * sample.rows
    query_bytes, word_bytes = 16 * n * words + 4 * (slots + 3 * n), 16 * word_cells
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
        masks = {"masks": device.empty((batch, words, 2, n), np.uint64), "n": n, "words": words}
        scratch = device.empty((batch, slots + 3 * n), np.int32)
        for turn, queries in enumerate(batches):
            tiles = iter(spans(points, tile))
            for span in tiles if turn and is_read_once else reader.read(tiles, screening):
                mask_words = size(queries) * -(-size(span) // _WORD_BITS)
                device.launch(
                    "mark_sides",
                    device.blocks(n, mask_words),
                    threads_for(n),
                    **masks,
                    segments=reader.data,
                    queries=reader.queries,
                    m=m,
                    count=size(span),
                    first=queries.start,
                    batch=size(queries),
                    first_word=span.start // _WORD_BITS,
                )
            device.launch("count_bands", size(queries), **masks, slots=slots, scratch=scratch, counts=counts[queries])
            report(size(queries) / m)

    device.spread(work, spans(m, batch), workers)
    return to_host(counts)
