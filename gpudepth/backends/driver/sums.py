"""Sums over the data, or over sampled simplices, for each query. See kernels/spatial.cu and kernels/forms.cu."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.driver.reading import mapped_rows, stacked_rows
from gpudepth.backends.driver.workspace import Workspace, round_up, size, spans
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

_RUN = 32
_MOST_ROWS_A_LAUNCH = 2**14  # for one thread
_LEAST_ROWS_A_PART = 64
_THREADS_TO_FILL = 2**18


def _for_query_tiles(space: Workspace, m: int, cells: int, launch: Callable[[slice], None], report: Report) -> None:
    """`cells` is the work of one query."""

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            launch(span)
            report(size(span) / m)

    tile = min(space.tile(max(1, cells // 8)), -(-m // space.device.lane_count()))
    space.device.spread(work, spans(m, round_up(max(1, tile), _RUN)))


def stack_unit_vectors(space: Workspace, stack: Stack, frame: Frame, maps: Floats | None, report: Report) -> Floats:
    device, (g, n, m, d) = space.device, stack.shape
    data, queries = stacked_rows(space, stack, frame, by_column=maps is None)
    if maps is not None:
        data, queries = mapped_rows(space, data, queries, maps)
    parts = device.parts(min(n // _LEAST_ROWS_A_PART, _THREADS_TO_FILL // (g * m)))
    sums, step = device.full((parts, g, d, m), 0.0), parts * _MOST_ROWS_A_LAUNCH

    def launch(span: slice) -> None:
        for rows in spans(n, step):
            blocks, ranges = (
                device.blocks(size(span), parts, least=_RUN),
                (rows.start, rows.stop, span.start, size(span)),
            )
            device.launch("add_unit_vectors", blocks, data, n, queries, m, d, *ranges, parts, g * d * m, sums)

    _for_query_tiles(space, g * m, min(n, step) * d // parts, launch, report)
    return stack.where_known(np.linalg.norm(to_host(sums).sum(axis=0), axis=1))


def _padded(space: Workspace, queries: Floats) -> Array:
    return space.device.upload(np.pad(queries, ((0, -len(queries) % _RUN), (0, 0))).T)


def count_holding(
    space: Workspace, forms: Floats, ends: NDArray[np.bool_], queries: Floats, report: Report
) -> Integers:
    device, columns = space.device, _padded(space, queries)
    m, tables = columns.shape[1], (device.upload(forms), device.upload(ends.astype(np.uint8)))
    counts = device.empty(m, np.int64)

    def launch(span: slice) -> None:
        blocks = device.blocks(size(span), least=_RUN)
        device.launch("count_holding", blocks, *tables, *forms.shape, columns, m, span.start, size(span), counts)

    _for_query_tiles(space, m, forms.size, launch, report)
    return to_host(counts)[: len(queries)]


def sum_magnitudes(space: Workspace, forms: Floats, queries: Floats, report: Report) -> Floats:
    device, columns = space.device, _padded(space, queries)
    m, table = columns.shape[1], device.upload(forms)
    sums = device.empty((2, m))

    def launch(span: slice) -> None:
        blocks = device.blocks(size(span), least=_RUN)
        device.launch("sum_magnitudes", blocks, table, *forms.shape, columns, m, span.start, size(span), sums)

    _for_query_tiles(space, m, forms.size, launch, report)
    return to_host(sums)[:, : len(queries)]
