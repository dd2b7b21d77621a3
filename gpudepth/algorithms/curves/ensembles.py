"""Depths of curves with one channel and few members, by one fused kernel. See kernels/curves/ensemble_ranks.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves.tiles import (
    MOST_COPIED_CELLS,
    Source,
    are_whole,
    device_tiles,
    is_read_in_place,
    must_be_read_on_host,
    refuse_faults,
)
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, ValueTile, scale_kind
from gpudepth.algorithms.prepare.convert import as_numbers
from gpudepth.arrays import Array, Integers, is_single, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import BLOCK_THREADS, WARP, Launch, Shared
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

_MOST_ON_GPU, _MOST_ON_HOST = constant("kMostMembersOnGpu"), constant("kMostMembersOnHost")
_MEMBER_GROUP = constant("kMemberGroup")
_MOST_COMPARISONS_A_VALUE = 64  # other curves are compared with every member; beyond this, sorting is quicker
_LEAST_TILE_CELLS = 2**18  # fewer are not worth a thread
_MOST_COPIES, _MOST_CELLS_OF_COPIES = 64, 2**18


def most_members(device: Device) -> int:
    """Returns how many members the lanes of that device have room for."""
    return _MOST_ON_GPU if device.block_threads(WARP) == WARP else _MOST_ON_HOST


def strip_grid(device: Device, n: int, points: int) -> tuple[int, int]:
    """Returns the blocks and the threads for a kernel whose lanes are grid points."""
    threads = min(BLOCK_THREADS, WARP * max(1, _MOST_ON_GPU // round_up(n, _MEMBER_GROUP)))
    return device.blocks(points, least=threads), threads


def is_ensemble(device: Device, sample: CurveSample, formula: str) -> bool:
    """Returns whether the fused kernels take these curves and this formula, and are the quicker way."""
    n, m = len(sample.data), len(sample.queries)
    is_rank = formula in RANK_DEPTHS
    if n > most_members(device) or must_be_read_on_host(sample, for_ranks=is_rank):
        return False
    if not is_rank and scale_kind(formula) != "stahel-donoho":
        return False
    if sample.others is None:
        return True
    is_quicker = not is_rank or n * m <= _MOST_COMPARISONS_A_VALUE * (n + m)
    return is_quicker and 0 < m <= most_members(device) and sample.member_weights is None


def ensemble_tiles(workspace: Workspace, sample: CurveSample, span: slice, *, with_table: bool) -> list[slice]:
    """Returns the runs of that part of the grid that a worker takes at once."""
    device = workspace.device
    workers = workspace.device.worker_count()
    is_in_place = is_read_in_place(device, sample)
    if is_in_place and not with_table:
        most = min(4 * workspace.tile(max(sample.rows, 16)), workspace.fitting(8, workers))
    else:
        most = min(workspace.tile(4 * sample.rows), workspace.fitting(32 * sample.rows, workers))
        most = most if is_in_place else min(most, max(1, MOST_COPIED_CELLS // sample.rows))
    share = max(-(-size(span) // workers), _LEAST_TILE_CELLS // sample.rows)
    step = min(most, round_up(share, WARP))
    step = step // WARP * WARP or step
    return spans(span.stop, step, span.start)


@dataclass(frozen=True, kw_only=True)
class SumLayout:
    """What the kernels add up for each query. Destination in kernels/curves/ensemble_results.cuh explains each."""

    runs: int = 1
    levels: int = 0
    gain: float = 1.0
    denominator: float = 1.0
    weight_gain: float = 1.0


def ensemble_sums(
    workspace: Workspace,
    sample: CurveSample,
    formula: str,
    layout: SumLayout,
    start: Integers,
    report: Report,
    table: Array | None = None,
) -> Integers:
    """Returns copies of the table `start`, along a new first axis, each with its share of the sums over the grid.

    It also fills an (m, T) `table` on the device with the depths, if there is one and the grid is one run.
    """
    device, length = workspace.device, sample.data.size
    tiles = ensemble_tiles(workspace, sample, slice(0, length), with_table=False)
    copies = device.parts(min(_MOST_COPIES, _MOST_CELLS_OF_COPIES // start.size, length // BLOCK_THREADS))
    found: list[Integers] = []

    def work(drawn: Iterator[slice]) -> None:
        sums = device.upload(start[None].repeat(copies, axis=0))
        kernel = FusedKernel(device, sample, formula, layout, sums)
        for tile, sources in kernel.read(drawn):
            device.run(kernel.launch_of(tile, sources, table))
        found.append(to_host(sums.sum(axis=0, keepdims=True) if layout.levels else sums))

    device.spread(work, tiles, workspace.workers(8 * start.size), report)
    return np.concatenate(found)


def ensemble_values(
    device: Device, sample: CurveSample, formula: str, most_points: int, tiles: Iterator[slice]
) -> Iterator[ValueTile]:
    """Yields one worker's tiles of pointwise values. Each is valid until the next is drawn."""
    kernel = FusedKernel(device, sample, formula, SumLayout(), None)
    table = device.empty((most_points, len(sample.queries)))
    mads = None if formula in RANK_DEPTHS else device.empty(most_points)
    for tile, sources in kernel.read(tiles):
        device.run(kernel.launch_of(tile, sources, table, mads))
        yield ValueTile(tile, table[: size(tile)], None if mads is None else mads[: size(tile), None])


class FusedKernel:
    """One worker's launches of the kernel that reads, sorts and ranks a tile in one go."""

    def __init__(
        self, device: Device, sample: CurveSample, formula: str, layout: SumLayout, sums: Array | None
    ) -> None:
        self._device, self._sample = device, sample
        self.faults = device.full(2, 0, np.int64)
        self._shared = Shared(
            vars(layout),
            n=len(sample.data),
            m=len(sample.queries),
            run_length=sample.data.size // layout.runs,
            sums=sums,
            copies=1 if sums is None else len(sums),
            faults=self.faults,
        )
        self._is_rank = formula in RANK_DEPTHS
        if self._is_rank:
            member_weights = device.upload(sample.member_weights.table) if sample.member_weights else None
            self._shared.update(formula=RANK_DEPTHS.index(formula), member_weights=member_weights)
        else:
            digits = 0 if are_whole(sample) else sample.data.digits
            as_depth = int(formula == "projection")
            self._shared.update(digits=digits, other_digits=sample.queries.digits, as_depth=as_depth)

    def read(self, tiles: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
        """Yields each tile with its values. After the last, it refuses any that the launches could not use."""
        yield from device_tiles(self._device, self._sample.parts, tiles)
        refuse_faults(self._sample, self.faults)

    def launch_of(
        self, tile: slice, sources: list[Source], table: Array | None = None, mads: Array | None = None
    ) -> Launch:
        """Returns the launch for one tile, which fills whichever tables are given."""
        values, stride = sources[0]
        others, other_stride = sources[1] if len(sources) > 1 else (None, 0)
        weights = self._sample.weights[tile]
        shared = Shared(self._shared, **as_numbers(values), **as_numbers(others, "other_"), table=table, mads=mads)
        shared.update(stride=stride, other_stride=other_stride, first=tile.start, length=size(tile))
        are_all_one = weights.strides == (0,) and weights[0] == 1
        shared["grid_weights"] = None if are_all_one else self._device.upload(weights)
        if self._is_rank:
            needs_doubles = any(shared[name] is not None for name in ("doubles", "other_doubles", "member_weights"))
            kernel = "rank_ensemble" if needs_doubles else "rank_single_ensemble"
        else:
            kernel = "scale_single_ensemble" if is_single(values) else "scale_ensemble"
        return shared.bind(kernel, *strip_grid(self._device, shared["n"], size(tile)))
