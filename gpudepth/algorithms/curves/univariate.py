"""Depths of curves with one channel, a tile of grid points at a time. See kernels/curves/univariate.cu.

A formula is one of RANK_DEPTHS, "projection" for that depth, or a kind of outlyingness, which then has a sign.
"""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves import reference
from gpudepth.algorithms.curves.tiles import TileReader
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, PointwiseValues, Totals, denominator_of, scale_kind
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, segment_bytes
from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import From, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

_LEAST_TILE = 16  # two cache lines of each curve
_MOST_TILE_CELLS = 2**24  # a tile for a GPU may be put together on the host


@dataclass(frozen=True)
class _Shape:
    workers: int
    tile: int
    batch: int

    @classmethod
    def of(cls, workspace: Workspace, sample: CurveSample, length: int) -> "_Shape":
        m, rows = len(sample.queries), sample.rows
        table_bytes, total_bytes = segment_bytes(len(sample.data), m), 24 * m
        workers = workspace.workers(table_bytes + 16 * rows + total_bytes)
        tile = min(max(_LEAST_TILE, workspace.tile(8 * rows)), max(1, _MOST_TILE_CELLS // rows), -(-length // workers))
        batch = min(tile, workspace.batch(4 * rows), workspace.fitting(2 * table_bytes, workers, total_bytes))
        tile = min(tile, workspace.fitting(16 * rows + 40, workers, batch * table_bytes + total_bytes))
        return cls(workers, tile, batch)


def _pipeline(
    workspace: Workspace, sample: CurveSample, formula: str, shape: _Shape
) -> tuple[TileReader, Batches, Array]:
    """One worker's reader, the chain that turns its queries into the formula's values, and the table of medians and
    scales that the chain fills for outlyingness."""
    device, n, m = workspace.device, len(sample.data), len(sample.queries)
    batch = min(shape.batch, shape.tile)
    reader = TileReader(workspace, sample, shape.tile, for_ranks=formula in RANK_DEPTHS)
    order = SegmentOrder(device, n, m, batch)
    location_scales = device.empty((shape.tile, LOCATION_SCALE_WIDTH))
    data, others = From(reader.data), None if sample.others is None else From(reader.queries)
    queries = {"m": m, "present_counts": From(reader.present), "queries": From(reader.queries)}
    is_whole = reader.needs_host or (sample.data.values.dtype.kind != "f" and others is None)

    def ranking(count: int) -> list[Launch]:
        return [
            *reader.screening(count),
            *order.ranking(data, others, count),
            Launch(
                "ranks_to_numerators",
                device.blocks(m, count),
                threads_for(m // 2),
                **queries,
                below=order.below,
                through=order.through,
                count=count,
                n=n,
                formula=RANK_DEPTHS.index(formula),
            ),
        ]

    def measuring(count: int) -> list[Launch]:
        return [
            *reader.screening(count),
            Launch(
                "scale_decimals",
                0 if is_whole else count,
                threads_for(n),
                segments=data,
                n=n,
                digits=sample.data.digits,
                queries=others,
                m=m,
                query_digits=sample.queries.digits,
            ),
            *order.scaling(data, count, scale_kind(formula), None, From(location_scales)),
            Launch(
                "values_to_outlyingness",
                device.blocks(m, count),
                threads_for(m),
                **queries,
                location_scales=From(location_scales),
                count=count,
                as_depth=int(formula != scale_kind(formula)),
            ),
        ]

    return reader, Batches(device, batch, ranking if formula in RANK_DEPTHS else measuring), location_scales


@operation(reference.integrate_curves)
def integrate_curves(workspace: Workspace, sample: CurveSample, formula: str, report: Report) -> Totals:
    """The totals of `univariate_values` over the whole grid."""
    device, m, shape = workspace.device, len(sample.queries), _Shape.of(workspace, sample, sample.data.size)
    totals = Totals.empty(m, sample.total_weight, denominator_of(formula, len(sample.data)))
    start, tiles, lock = totals.table.copy(), list(sample.spans(shape.tile)), threading.Lock()

    def work(drawn: Iterator[slice]) -> None:
        reader, chain, _ = _pipeline(workspace, sample, formula, shape)
        table = device.upload(start.copy())
        for span in drawn:
            reader.read(span, chain)
            parts = device.parts(-(-size(span) // 16))
            device.launch(
                "total_over_grid",
                device.blocks(m, parts),
                threads_for(m),
                values=reader.queries,
                m=m,
                count=size(span),
                parts=parts,
                weights=reader.weights,
                gain=totals.gain,
                missed_gain=totals.missed_gain,
                totals=table,
            )
            report(1 / len(tiles))
        with lock:
            totals.merge(to_host(table))

    device.spread(work, tiles, shape.workers)
    return totals


@operation(reference.univariate_values)
def univariate_values(workspace: Workspace, sample: CurveSample, span: slice, formula: str) -> PointwiseValues:
    shape = _Shape.of(workspace, sample, size(span))
    values, has_zero_scale = np.empty((size(span), len(sample.queries))), np.empty(size(span), bool)

    def work(tiles: Iterator[slice]) -> None:
        reader, chain, location_scales = _pipeline(workspace, sample, formula, shape)
        for tile in tiles:
            reader.read(slice(span.start + tile.start, span.start + tile.stop), chain)
            values[tile] = to_host(reader.queries[: size(tile)])
            if formula not in RANK_DEPTHS:
                has_zero_scale[tile] = (to_host(location_scales[: size(tile)])[:, 1:3] <= 0).any(axis=1)

    workspace.device.spread(work, spans(size(span), shape.tile), shape.workers)
    return PointwiseValues(values, None if formula in RANK_DEPTHS else has_zero_scale)
