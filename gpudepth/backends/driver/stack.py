"""Depths over directions in a stack of samples. See kernels/stack.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.base import Outlying
from gpudepth.backends.driver.halfspace import halfspace_directions
from gpudepth.backends.driver.lists import STANDARD_WIDTH, ListOrder, list_bytes
from gpudepth.backends.driver.reading import stacked_rows
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import POSITION, From, Launch, threads_for
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of

_LEAST_ROWS_ALONE = 2000  # from here a sample fills the processor, and pruning pays for a plan of its own


@dataclass(frozen=True)
class _Waves:
    """A list for each sample and direction, numbered sample by sample, goes through the kernels."""

    space: Workspace
    stack: Stack
    rows: Array
    queries: Array
    directions: Array
    lanes: int
    batch: int

    @classmethod
    def of(cls, space: Workspace, stack: Stack, directions: Floats) -> "_Waves":
        _, n, m, _ = stack.shape
        own_bytes = list_bytes(n, m) + 8 * (n + m)
        lanes = space.lanes(own_bytes)
        batch = min(directions.size // directions.shape[2], space.batch(4 * (n + m)), space.fitting(own_bytes, lanes))
        return cls(
            space, stack, *stacked_rows(space, stack, stack.frame), space.device.upload(directions), lanes, batch
        )

    def tiles(self) -> list[slice]:
        g, n, m, d = self.stack.shape
        lists = g * self.directions.shape[1]
        return spans(lists, max(self.batch, min(self.space.tile((n + m) * (1 + d // 8)), -(-lists // self.lanes))))

    def projecting(self, rows: Array, count: int, sign: float, lean: float, lists: Array) -> Launch:
        (_, length, d), k = rows.shape, self.directions.shape[1]
        return Launch(
            "project_stack", self.space.device.blocks(length, count), rows, length, d, self.directions, k, POSITION,
            count, sign, lean, lists, threads=threads_for(length),
        )  # fmt: skip


def stack_halfspace(space: Workspace, stack: Stack, directions: Floats, report: Report) -> Floats:
    device, (g, n, m, _), k = space.device, stack.shape, directions.shape[1]
    if n >= _LEAST_ROWS_ALONE:
        own = part_of(report, 1 / g)
        return stack.each(
            lambda s, numbers: to_host(
                halfspace_directions(space, numbers, stack.frame[s], directions[s], None, own).depth
            )
        )
    waves, best = _Waves.of(space, stack, directions), device.full((g, m), n, np.int64)

    def work(tiles: Iterator[slice]) -> None:
        order = ListOrder(device, n, m, waves.batch)
        lists, limits = device.empty((waves.batch, n)), device.empty((waves.batch, m))

        def side(count: int, sign: float) -> list[Launch]:
            """A row within rounding of the boundary is inside."""
            return [
                waves.projecting(waves.rows, count, sign, -1, lists),
                waves.projecting(waves.queries, count, sign, 1, limits),
                *order.ranking(lists, limits, count),
                Launch(
                    "lower_counts",
                    device.blocks(m, count),
                    order.through,
                    m,
                    k,
                    POSITION,
                    count,
                    best,
                    threads=threads_for(m),
                ),
            ]

        batches = Batches(device, waves.batch, lambda count: side(count, 1) + side(count, -1))
        for span in tiles:
            batches.run(span)
            report(size(span) / (g * k))

    device.spread(work, waves.tiles(), waves.lanes)
    return stack.where_known(to_host(best) / stack.counts.clip(1)[:, None])


def stack_outlyingness(
    space: Workspace, stack: Stack, directions: Floats, noises: Floats, kind: str, report: Report
) -> Outlying:
    device, (g, n, m, d), k = space.device, stack.shape, directions.shape[1]
    waves, standards, noise = (
        _Waves.of(space, stack, directions),
        device.empty((g * k, STANDARD_WIDTH)),
        device.upload(noises.ravel()),
    )
    fitting_share = 4 * n / (4 * n + m)

    def fit(tiles: Iterator[slice]) -> None:
        order, lists = ListOrder(device, n, 0, waves.batch), device.empty((waves.batch, n))
        batches = Batches(
            device,
            waves.batch,
            lambda count: [
                waves.projecting(waves.rows, count, 1, 0, lists),
                *order.scaling(lists, count, kind, From(noise), From(standards)),
            ],
        )
        for span in tiles:
            batches.run(span)
            report(fitting_share * size(span) / (g * k))

    device.spread(fit, waves.tiles(), waves.lanes)
    best, sides = device.full((g, m), -1.0), device.full((g, m), 0, np.int32)

    def rank(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "raise_stack", device.blocks(size(span)), waves.queries, m, d, waves.directions, noise, standards, k,
                span.start, size(span), best, sides,
            )  # fmt: skip
            report((1 - fitting_share) * size(span) / (g * m))

    device.spread(rank, spans(g * m, max(256, space.tile(k * (1 + d // 8)))))
    return Outlying(stack.where_known(to_host(best)), to_host(sides), to_host(standards).reshape(g, k, STANDARD_WIDTH))
