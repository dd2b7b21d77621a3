"""Depths of curves with one channel, a tile of grid points at a time. See kernels/curves/univariate.cu.

A formula is one of RANK_DEPTHS, "projection" for that depth, or a kind of outlyingness, which then has a sign.
Curves with few members take the fused kernels of ensembles.py instead.
"""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.curves.ensembles import SumLayout, ensemble_sums, ensemble_tiles, ensemble_values, is_ensemble
from gpudepth.algorithms.curves.over_grid import launch_totals
from gpudepth.algorithms.curves.tiles import MOST_COPIED_CELLS, TileReader, are_whole, is_read_in_place
from gpudepth.algorithms.curves.totals import (
    RANK_DEPTHS,
    PointwiseValues,
    Totals,
    ValueTile,
    denominator_of,
    scale_kind,
)
from gpudepth.algorithms.prepare.numpy_form import line_ranks
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, scale_fitting, segment_bytes
from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import From, Launch, Shared, threads_for
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report, silent

_LEAST_TILE = 16  # two cache lines of each curve


@dataclass(frozen=True)
class _Shape:
    """How many workers run, and how many grid points each reads at once and takes through its chain at once."""

    workers: int
    tile: int
    batch: int

    @classmethod
    def of(cls, workspace: Workspace, sample: CurveSample, length: int, work_bytes: int) -> "_Shape":
        device, rows = workspace.device, sample.rows
        table_bytes = segment_bytes(len(sample.data), len(sample.queries)) * (3 if sample.member_weights else 1)
        workers = workspace.workers(table_bytes + 16 * rows + work_bytes)
        tile = min(max(_LEAST_TILE, workspace.tile(8 * rows)), -(-length // workers))
        if not is_read_in_place(device, sample):
            tile = min(tile, max(1, MOST_COPIED_CELLS // rows))
        batch = min(tile, workspace.batch(4 * rows), workspace.fitting(2 * table_bytes, workers, work_bytes))
        tile = min(tile, workspace.fitting(16 * rows + 40, workers, batch * table_bytes + work_bytes))
        return cls(workers, tile, batch)


def _segment_values(
    workspace: Workspace, sample: CurveSample, formula: str, shape: _Shape, tiles: Iterator[slice]
) -> Iterator[ValueTile]:
    """Yields one worker's tiles of pointwise values, from a segment at each grid point."""
    device, n, m = workspace.device, len(sample.data), len(sample.queries)
    is_rank = formula in RANK_DEPTHS
    batch = min(shape.batch, shape.tile)
    reader = TileReader(workspace, sample, shape.tile, for_ranks=is_rank)
    order = SegmentOrder(device, n, m, batch)
    location_scales = device.empty((shape.tile, LOCATION_SCALE_WIDTH))
    data = From(reader.data)
    others = None if sample.others is None else From(reader.queries)
    shared = Shared(segments=data, n=n, queries=From(reader.queries), m=m, present_counts=From(reader.present))
    if is_rank:
        shared.update(formula=RANK_DEPTHS.index(formula), below=order.below, through=order.through)
    else:
        shared.update(digits=sample.data.digits, query_digits=sample.queries.digits)
        shared.update(location_scales=From(location_scales), as_depth=int(formula == "projection"))
    if weights := sample.member_weights:
        own_order = order if others is None else SegmentOrder(device, n, n, batch)
        shared.update(weights=device.upload(weights.table), sums=device.empty((batch, 2, n + 1), np.int64))
        shared.update(whole=float(weights.table[0].sum()), denominator=denominator_of(formula, n))

    def launches(count: int) -> list[Launch]:
        chain = reader.screening(count)
        blocks = device.blocks(m, count)
        if weights:
            chain += own_order.ranking(data, None, count)
            chain.append(shared.bind("sum_weights_by_rank", count, threads_for(n), below=own_order.below))
            if others is not None:
                chain += order.ranking(data, others, count)
            return [*chain, shared.bind("weigh_ranks", blocks, threads_for(m), count=count)]
        if is_rank:
            chain += order.ranking(data, others, count)
            return [*chain, shared.bind("ranks_to_numerators", blocks, threads_for(m // 2), count=count)]
        if not reader.needs_host and not are_whole(sample):
            chain.append(shared.bind("scale_decimals", count, threads_for(n), queries=others))
        chain += order.sorting(data, count)
        chain += scale_fitting(device, order.ordered, count, scale_kind(formula), None, From(location_scales))
        return [*chain, shared.bind("values_to_outlyingness", blocks, threads_for(m), count=count)]

    for tile in reader.read(tiles, Batches(device, batch, launches)):
        yield ValueTile(tile, reader.queries[: size(tile)], None if is_rank else location_scales[: size(tile), 1:3])


def spread_values(
    workspace: Workspace,
    sample: CurveSample,
    formula: str,
    span: slice,
    work: Callable[[Iterator[ValueTile]], None],
    report: Report = silent,
    work_bytes: int = 0,
) -> None:
    """Calls `work` in each worker with its share of the pointwise values on a part of the grid.

    A tile is valid until the next is drawn. The work itself needs `work_bytes` in each worker.
    """
    device = workspace.device
    if is_ensemble(device, sample, formula):
        tiles = ensemble_tiles(workspace, sample, span, with_table=True)
        workers = None
        values = partial(ensemble_values, device, sample, formula, size(tiles[0]))
    else:
        shape = _Shape.of(workspace, sample, size(span), work_bytes)
        tiles = spans(span.stop, shape.tile, span.start)
        workers = shape.workers
        tiles = [tile for tile in tiles if sample.weights[tile].any()] or tiles[:1]
        values = partial(_segment_values, workspace, sample, formula, shape)
    device.spread(lambda drawn: work(values(drawn)), tiles, workers, report)


@operation(numpy_form.integrate_curves)
def integrate_curves(
    workspace: Workspace,
    sample: CurveSample,
    formula: str,
    report: Report,
    runs: int | None = None,
    depths: Array | None = None,
) -> Totals:
    """Returns the totals of `univariate_values` over the whole grid, or over each of that many equal runs of it.

    Several channels count as further grid points. That gives the mean over both, but not its gaps or its least value.
    For one channel and one run, `depths` may be an (m, T) table of NaN that is to take the pointwise depths.
    """
    totals = Totals.of_formula(sample, formula, runs)
    sample = sample.with_channels_as_grid()
    device, length = workspace.device, sample.data.size
    start = totals.table.copy()
    lock = threading.Lock()
    if is_ensemble(device, sample, formula) and (depths is None or device.holds_whole(depths)):
        layout = SumLayout(
            runs=runs or 1, gain=totals.gain, denominator=totals.denominator, weight_gain=totals.missed_gain
        )
        for table in ensemble_sums(workspace, sample, formula, layout, start, report, depths):
            totals.merge(table)
        return totals

    def work(tiles: Iterator[ValueTile]) -> None:
        table = device.upload(start.copy())
        for tile in tiles:
            weights = device.upload(sample.weights[tile.span])
            for run, points in totals.in_runs(tile.span, length):
                launch_totals(device, totals, table[run] if runs else table, tile.values[points], weights[points])
            if depths is not None:
                totals.put_depths(depths, tile.span, tile.values)
        with lock:
            totals.merge(to_host(table))

    spread_values(workspace, sample, formula, slice(0, length), work, report, start.nbytes)
    return totals


@operation(numpy_form.univariate_values)
def univariate_values(workspace: Workspace, sample: CurveSample, span: slice, formula: str) -> PointwiseValues:
    """Returns the formula's values for every query, at each point of a run of the grid."""
    values, has_zero_scale = workspace.device.empty((size(span), len(sample.queries))), np.ones(size(span), bool)
    if not sample.weights[span].all():  # a tile that weighs nothing may be left out
        values.fill(np.nan)

    def work(tiles: Iterator[ValueTile]) -> None:
        for tile in tiles:
            own = slice(tile.span.start - span.start, tile.span.stop - span.start)
            values[own] = tile.values
            if tile.scales is not None:
                has_zero_scale[own] = to_host(tile.scales.min(axis=1)) <= 0

    spread_values(workspace, sample, formula, span, work)
    return PointwiseValues(values, None if formula in RANK_DEPTHS else has_zero_scale)


def depths_on_a_line(backend: Backend, checked: CheckedSample, formula: str) -> Array:
    """Returns a rank depth in a sample with one column, which is that of curves with one grid point."""
    tables = [checked.data] if checked.points is None else [checked.data, checked.points]
    if not len(checked.queries):
        return np.empty(0)
    are_alike = (
        checked.data.digits == checked.queries.digits and checked.data.values.dtype == checked.queries.values.dtype
    )
    if are_alike and not any(table.needs_host for table in tables):
        columns = [table.values for table in tables]
    else:
        columns = list(line_ranks(checked))[: len(tables)]
    data, *others = (Curves("data", column[:, :, None]) for column in columns)
    sample = CurveSample(data, others[0] if others else None, np.ones(1))
    with backend.active():
        return univariate_values(backend, sample, slice(0, 1), formula).values[0] / denominator_of(formula, len(data))
