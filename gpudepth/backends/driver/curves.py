"""Depths of univariate curves, a tile of grid points at a time. See kernels/curves.cu."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, to_host
from gpudepth.backends.base import kind_of
from gpudepth.backends.driver.lists import STANDARD_WIDTH, ListOrder, list_bytes
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import From, Launch, threads_for
from gpudepth.backends.totals import RANK_SCORES, Scores, Totals, full_score
from gpudepth.backends.twins import curves as twin
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import Report

_LEAST_TILE = 16  # two cache lines of each curve
_MOST_TILE_CELLS = 2**24  # a tile for a GPU may be put together on the host
_STRIP = 32  # as in kernels/primitives/transpose.cuh


class TileReader:
    """One lane's lists for a tile of grid points."""

    def __init__(self, space: Workspace, sample: CurveSample, tile: int, *, for_ranks: bool) -> None:
        self._device, self._sample, self._for_ranks = space.device, sample, for_ranks
        self._lists = [space.device.empty((tile, len(part))) for part in sample.parts]
        self.data, self.queries = self._lists[0], self._lists[-1]
        self.present, self._faults = space.device.empty(tile, np.int32), space.device.full(2, 0, np.int64)
        exceeds = any(part.exceeds_float64 for part in sample.parts)
        self.is_converted = not twin.floats_keep_order(sample) if for_ranks else exceeds  # on the host
        self.weights = space.device.empty(tile)

    def read(self, span: slice, chain: Batches) -> None:
        """Fills the lists, and takes them through a chain that starts with `screening`."""
        device, sample, count = self._device, self._sample, size(span)
        if self.is_converted:
            sources = [(device.upload(a.T), count) for a in twin.host_lists(sample, span, for_ranks=self._for_ranks)]
        else:
            sources = [self._source(part, span) for part in sample.parts]
        for (tile, stride), lists in zip(sources, self._lists, strict=True):
            n, strips = lists.shape[1], device.parts(-(-count // _STRIP))
            device.launch("gather_lists", device.blocks(n, strips, least=_STRIP), tile, stride, n, count, strips, lists)
        device.assign(self.weights[:count], sample.weights[span])
        chain.run(slice(0, count))
        has_nan, has_infinity = to_host(self._faults)
        if has_infinity or (has_nan and not sample.omit):
            raise sample.refusal()

    def screening(self, count: int) -> list[Launch]:
        """The data come last, so that theirs are the counts that stay."""
        return [
            Launch(
                "screen_lists", count, From(lists), lists.shape[1], From(self.weights), From(self.present),
                self._faults, threads=threads_for(lists.shape[1]),
            )
            for lists in reversed(self._lists)
        ]  # fmt: skip

    def _source(self, curves: Curves, span: slice) -> tuple[Array, int]:
        """The values from the tile's first on, and the step between curves. Plain float64 is read where it lies."""
        if self._device.reads_in_place(curves.values):
            return curves.values.reshape(-1)[span.start :], curves.size
        return self._device.upload_floats(curves.tile(span)), size(span)


@dataclass(frozen=True)
class _Shape:
    lanes: int
    tile: int
    batch: int

    @classmethod
    def of(cls, space: Workspace, sample: CurveSample, length: int) -> "_Shape":
        n, m, rows = len(sample.data), len(sample.queries), sample.rows
        lanes = space.lanes(list_bytes(n, m) + 16 * rows + 24 * m)
        tile = min(max(_LEAST_TILE, space.tile(8 * rows)), max(1, _MOST_TILE_CELLS // rows), -(-length // lanes))
        batch = min(tile, space.batch(4 * rows), space.fitting(2 * list_bytes(n, m), lanes, 24 * m))
        return cls(lanes, min(tile, space.fitting(16 * rows + 40, lanes, batch * list_bytes(n, m) + 24 * m)), batch)


def _scoring(space: Workspace, sample: CurveSample, score: str, shape: _Shape) -> tuple[TileReader, Batches, Array]:
    """One lane's reader, the chain that turns its queries into their scores, and the standards that the chain fills."""
    device, n, m, batch = space.device, len(sample.data), len(sample.queries), min(shape.batch, shape.tile)
    reader, order = (
        TileReader(space, sample, shape.tile, for_ranks=score in RANK_SCORES),
        ListOrder(device, n, m, batch),
    )
    data, queries, present = From(reader.data), From(reader.queries), From(reader.present)
    others, standards = None if sample.others is None else queries, device.empty((shape.tile, STANDARD_WIDTH))
    is_whole = reader.is_converted or (sample.data.values.dtype.kind != "f" and others is None)

    def ranking(count: int) -> list[Launch]:
        return [
            *reader.screening(count),
            *order.ranking(data, others, count),
            Launch(
                "score_ranks", device.blocks(m, count), order.below, order.through, m, count, n, present,
                RANK_SCORES.index(score), queries, threads=threads_for(m),
            ),
        ]  # fmt: skip

    def measuring(count: int) -> list[Launch]:
        return [
            *reader.screening(count),
            Launch(
                "scale_decimals", 0 if is_whole else count, data, n, sample.data.digits, others, m,
                sample.queries.digits, threads=threads_for(n),
            ),
            *order.scaling(data, count, kind_of(score), None, From(standards)),
            Launch(
                "score_distances", device.blocks(m, count), From(standards), m, count, present,
                int(score == "projection"), queries, threads=threads_for(m),
            ),
        ]  # fmt: skip

    return reader, Batches(device, batch, ranking if score in RANK_SCORES else measuring), standards


def integrate_curves(space: Workspace, sample: CurveSample, score: str, report: Report) -> Totals:
    device, m, shape = space.device, len(sample.queries), _Shape.of(space, sample, sample.data.size)
    totals = Totals.empty(m, sample.total_weight, full_score(score, len(sample.data)))
    start, tiles, lock = totals.table.copy(), list(sample.spans(shape.tile)), threading.Lock()

    def work(own_tiles: Iterator[slice]) -> None:
        (reader, chain, _), table = _scoring(space, sample, score, shape), device.upload(start.copy())
        for span in own_tiles:
            reader.read(span, chain)
            parts = device.parts(-(-size(span) // 16))
            device.launch(
                "total_scores", device.blocks(m, parts), reader.queries, m, size(span), parts, reader.weights,
                totals.gain, totals.missed_gain, table, threads=threads_for(m),
            )  # fmt: skip
            report(1 / len(tiles))
        with lock:
            totals.merge(to_host(table))

    device.spread(work, tiles, shape.lanes)
    return totals


def curve_scores(space: Workspace, sample: CurveSample, span: slice, score: str) -> Scores:
    shape = _Shape.of(space, sample, size(span))
    values, is_flat = np.empty((size(span), len(sample.queries))), np.empty(size(span), bool)

    def work(tiles: Iterator[slice]) -> None:
        reader, chain, standards = _scoring(space, sample, score, shape)
        for own in tiles:
            reader.read(slice(span.start + own.start, span.start + own.stop), chain)
            values[own] = to_host(reader.queries[: size(own)])
            if score not in RANK_SCORES:
                is_flat[own] = (to_host(standards[: size(own)])[:, 1:3] <= 0).any(axis=1)

    space.device.spread(work, spans(size(span), shape.tile), shape.lanes)
    return Scores(values, None if score in RANK_SCORES else is_flat)
