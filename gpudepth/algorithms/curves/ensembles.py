"""Depths of curves with one channel and few members, by one fused kernel. See kernels/curves/ensemble_ranks.cu."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves.tiles import (
    MOST_COPIED_CELLS,
    Source,
    device_tiles,
    is_read_in_place,
    must_be_read_on_host,
    refuse_faults,
)
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, ValueTile, scale_kind
from gpudepth.arrays import Array, Integers, is_single, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import BLOCK_THREADS, WARP, Argument, Launch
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
    n, m, is_rank = len(sample.data), len(sample.queries), formula in RANK_DEPTHS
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
    device, workers = workspace.device, workspace.device.worker_count()
    is_in_place = is_read_in_place(device, sample)
    if is_in_place and not with_table:
        most = min(4 * workspace.tile(max(sample.rows, 16)), workspace.fitting(8, workers))
    else:
        most = min(workspace.tile(4 * sample.rows), workspace.fitting(32 * sample.rows, workers))
        most = most if is_in_place else min(most, max(1, MOST_COPIED_CELLS // sample.rows))
    share = max(-(-size(span) // workers), _LEAST_TILE_CELLS // sample.rows)
    step = min(most, round_up(share, WARP))
    step = step // WARP * WARP or step
    return [slice(span.start + own.start, span.start + own.stop) for own in spans(size(span), step)]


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
    found, lock = list[Integers](), threading.Lock()

    def work(drawn: Iterator[slice]) -> None:
        kernel, sums = FusedKernel(device, sample, formula), device.upload(start[None].repeat(copies, axis=0))
        for tile, sources in kernel.read(drawn):
            device.run(kernel.launch_of(tile, sources, layout, sums=sums, table=table))
            report(size(tile) / length)
        with lock:
            found.append(to_host(sums.sum(axis=0, keepdims=True) if layout.levels else sums))

    device.spread(work, tiles, workspace.workers(8 * start.size))
    return np.concatenate(found)


def ensemble_values(
    device: Device, sample: CurveSample, formula: str, tiles: Iterator[slice], most_points: int
) -> Iterator[ValueTile]:
    """Yields one worker's tiles of pointwise values. Each is valid until the next is drawn."""
    kernel, table = FusedKernel(device, sample, formula), device.empty((most_points, len(sample.queries)))
    mads = None if formula in RANK_DEPTHS else device.empty(most_points)
    for tile, sources in kernel.read(tiles):
        device.run(kernel.launch_of(tile, sources, SumLayout(), table=table, mads=mads))
        yield ValueTile(tile, table[: size(tile)], None if mads is None else mads[: size(tile), None])


class FusedKernel:
    """One worker's launches of the kernel that reads, sorts and ranks a tile in one go."""

    def __init__(self, device: Device, sample: CurveSample, formula: str) -> None:
        self._device, self._sample, self._formula = device, sample, formula
        self.faults = device.full(2, 0, np.int64)
        self._member_weights = device.upload(sample.member_weights.table) if sample.member_weights else None

    def read(self, tiles: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
        """Yields each tile with its values. After the last, it refuses any that the launches could not use."""
        yield from device_tiles(self._device, self._sample.parts, tiles)
        refuse_faults(self._sample, self.faults)

    def launch_of(
        self,
        tile: slice,
        sources: list[Source],
        layout: SumLayout,
        *,
        table: Array | None = None,
        sums: Array | None = None,
        mads: Array | None = None,
    ) -> Launch:
        """Returns the launch for one tile, which fills whichever of the three tables are given."""
        device, sample = self._device, self._sample
        values, stride = sources[0]
        others, other_stride = sources[1] if len(sources) > 1 else (None, 0)
        weights = sample.weights[tile]
        arguments: dict[str, Argument] = {
            **_by_width(values, "doubles", "singles"),
            **_by_width(others, "other_doubles", "other_singles"),
            "stride": stride,
            "other_stride": other_stride,
            "n": len(sample.data),
            "m": len(sample.queries),
            "first": tile.start,
            "length": size(tile),
            "grid_weights": None if weights.strides == (0,) and weights[0] == 1 else device.upload(weights),
            "faults": self.faults,
            "table": table,
            "sums": sums,
            "copies": 1 if sums is None else len(sums),
            "run_length": sample.data.size // layout.runs,
            **vars(layout),
        }
        kernel = self._for_ranks(arguments) if self._formula in RANK_DEPTHS else self._for_scales(arguments, mads)
        return Launch(kernel, *strip_grid(device, len(sample.data), size(tile)), **arguments)

    def _for_ranks(self, arguments: dict[str, Argument]) -> str:
        """Completes the arguments, and returns the kernel that takes them."""
        arguments["formula"] = RANK_DEPTHS.index(self._formula)
        if arguments["doubles"] is None and arguments["other_doubles"] is None and self._member_weights is None:
            del arguments["doubles"], arguments["other_doubles"]
            return "rank_single_ensemble"
        arguments["member_weights"] = self._member_weights
        return "rank_ensemble"

    def _for_scales(self, arguments: dict[str, Argument], mads: Array | None) -> str:
        """Completes the arguments, and returns the kernel that takes them."""
        sample = self._sample
        is_whole = sample.data.values.dtype.kind != "f" and sample.others is None
        arguments["digits"], arguments["other_digits"] = 0 if is_whole else sample.data.digits, sample.queries.digits
        arguments["as_depth"], arguments["mads"] = int(self._formula == "projection"), mads
        if arguments["doubles"] is None:
            del arguments["doubles"]
            return "scale_single_ensemble"
        del arguments["singles"]
        return "scale_ensemble"


def _by_width(values: Array | None, as_doubles: str, as_singles: str) -> dict[str, Argument]:
    """Returns the two arguments of which one takes the values, by their type."""
    if values is not None and is_single(values):
        return {as_doubles: None, as_singles: values.view(np.uint32)}
    return {as_doubles: values, as_singles: None}
