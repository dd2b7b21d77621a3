"""Exact halfspace, simplicial and Oja depth in any dimension. See kernels/flags.cuh."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.driver.reading import MISSING, exact_points, point_exponents, stacked
from gpudepth.backends.driver.workspace import Batches, Workspace, size
from gpudepth.backends.launch import POSITION, From, Launch, threads_for
from gpudepth.backends.twins import flags as twin
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, silent

_MOST_COLUMNS = 32  # as in kernels/flags.cuh
_MOST_CELLS = 2048  # as in kernels/halfspace_space.cu
_MOST_LIMBS = 8  # as in kernels/simplicial.cu
_WINDOW = 8
_TASK_WORK = 2**18  # points times planes
_LEAST_TILE_WORK = 2**13  # less is done before another thread has started
_NO_WEIGHT = 2**62


@dataclass(frozen=True)
class _Walk:
    """The arguments that every such kernel starts with, and how its tree of pivots is cut into tasks."""

    space: Workspace
    stack: Stack
    points: tuple[Any, ...]
    units: Array
    ratios: Floats
    """Of the points' coordinates to working ones."""
    parts: int
    span: int
    digits: int
    work: int

    @classmethod
    def of(cls, space: Workspace, stack: Stack, planes: Callable[[int], int]) -> "_Walk":
        """`planes(k)` is how many planes lie k levels down, at most."""
        device, (g, n, m, d), places = space.device, stack.shape, stack.numbers.places
        exponents, ratios = point_exponents(stack.frame, places)
        stage = partial(exact_points, space, d=d, places=places, exponents=exponents)
        data, queries = stacked(space, stack, stage, MISSING, by_column=True)
        twins = device.empty((g, n), np.int32) if d > 2 else None
        if twins is not None:
            device.launch("find_twins", device.blocks(n, g), data, n, g, 2 * d + 1, twins)
        whole = n * planes(d - 2)
        target = max(n, min(_TASK_WORK, g * m * whole // (4 * max(device.lane_count(), device.parts(2**30)))))
        digits = next(k for k in range(d - 1) if n * planes(d - 2 - k) <= target or n ** (k + 1) > 2**40 or k == d - 2)
        span = max(1, target // (n * planes(d - 2 - digits)))
        units = device.upload(np.ldexp(1.0, np.clip(-exponents, -1000, 1000)))
        work = min(whole, span * n * planes(d - 2 - digits))
        return cls(
            space, stack, (data, twins, n, queries, m, d), units, ratios, -(-(n**digits) // span), span, digits, work
        )

    def run(
        self, kernel: str, units: tuple[Array, ...], more: Callable[[int], tuple[Any, ...]], report: Report,
        results: tuple[int, DTypeLike] | None = None,
    ) -> NDArray[Any]:  # fmt: skip
        """`more(batch)` gives a lane's last arguments. Each task's results, if any, are summed for its query."""
        space, device, (g, n, m, d) = self.space, self.space.device, self.stack.shape
        tasks, task_bytes = g * m * self.parts, n * (8 * (d - 1) * (2 * d + 2) + 40) + 200
        lanes, lock = space.lanes(task_bytes), threading.Lock()
        batch = min(tasks, space.batch(self.work * d * 4), space.fitting(task_bytes, lanes))
        share = max(-(-tasks // (4 * lanes)), min(tasks + batch, _LEAST_TILE_WORK // max(1, self.work)))
        tile = batch * max(1, min(space.tile(self.work), share) // batch)
        sums = np.zeros((g * m, results[0]), results[1]) if results else np.empty(0)

        def work(starts: Iterator[int]) -> None:
            levels = device.empty((batch, d - 1, 2 * d + 1, n)), device.empty((batch, d - 1, n), np.int64)
            own = device.empty((tile, results[0]), results[1]) if results else None
            last = (*more(batch), *([] if own is None else [From(own)]))
            arguments = (*self.points, *units, POSITION, self.parts, self.span, self.digits, *levels, *last)
            batches = Batches(
                device, batch, lambda count: [Launch(kernel, count, *arguments, threads=threads_for(n // 2))]
            )
            for start in starts:
                span = slice(start, min(start + tile, tasks))
                batches.run(span)
                if own is not None:
                    found = to_host(own[: size(span)])
                    with lock:
                        np.add.at(sums, np.arange(span.start, span.stop) // self.parts, found)
                report(size(span) / tasks)

        device.spread(work, range(0, tasks, tile), lanes)
        return sums

    def slope_order(self, batch: int) -> tuple[Array, Array]:
        """The scratch of kernels/plane_order.cuh."""
        device, n = self.space.device, self.stack.shape[1]
        return device.empty((batch, 2 * (n + _WINDOW))), device.empty((batch, 3 * n + 2), np.int32)


def _rising(n: int) -> Callable[[int], int]:
    return lambda levels: math.comb(n, min(levels, n // 2))


def _settled(stack: Stack, depths: Floats, undecided: NDArray[np.bool_], exact: Callable[[Numbers], Floats]) -> Floats:
    depths, undecided = stack.where_known(depths), undecided & ~stack.queries_missing
    for s in np.flatnonzero(undecided.any(axis=1) & (stack.counts > 0)).tolist():
        left = np.flatnonzero(undecided[s, ~stack.queries_missing[s]])
        depths[s, undecided[s]] = exact(stack.sample(s).among_queries(left))
    return depths


def stack_space(space: Workspace, stack: Stack, weights: Integers | None, report: Report) -> Floats:
    device, (g, n, m, d) = space.device, stack.shape
    if d > _MOST_COLUMNS:
        return twin.stack_space(stack, weights, report)
    walk, cells = _Walk.of(space, stack, _rising(n)), min(max(16, 1 << (n * 3 // 4).bit_length()), _MOST_CELLS)
    best, floors = (device.full((g, m), _NO_WEIGHT, np.int64) for _ in range(2))
    own = None if weights is None else device.upload(weights)

    def more(batch: int) -> tuple[Any, ...]:
        return own, cells, device.empty((batch, n), np.int32), device.empty((batch, 3, n), np.float32), best, floors

    walk.run("lighten_halfspaces", (walk.units,), more, report)
    best, totals = to_host(best), stack.counts.clip(1)[:, None] if weights is None else float(weights.sum())
    return _settled(
        stack, best / totals, to_host(floors) < best, partial(twin.halfspace_space, weights=weights, report=silent)
    )


def stack_simplices(space: Workspace, stack: Stack, report: Report) -> Floats:
    device, (g, n, m, d) = space.device, stack.shape
    bits = 61 - sum(math.perm(n, k) for k in range(d)).bit_length()
    largest = math.comb(n, min(d + 1, n // 2))
    if d > _MOST_COLUMNS or bits * _MOST_LIMBS < largest.bit_length():
        return twin.stack_simplices(stack, report)
    rows = [np.ones(n + 1, np.int64 if largest < 2**62 else object)]
    for _ in range(d + 1):
        rows.append(rows[-1].cumsum() - rows[-1])  # C(power, k) for each power
    shifts = range(0, largest.bit_length(), bits)
    table = device.upload(
        np.array([[row >> shift & (1 << bits) - 1 for row in rows[:2:-1]] for shift in shifts], np.int64)
    )
    walk = _Walk.of(space, stack, lambda levels: max(1, math.perm(n, min(levels, n)) >> levels))

    def more(batch: int) -> tuple[Any, ...]:
        return *walk.slope_order(batch), table, len(shifts), bits, device.empty((batch, 2 * n), np.int32)

    sums = walk.run("count_missing_simplices", (walk.units,), more, report, (len(shifts) + 1, np.int64))
    missing = sum(limb.astype(object) << shift for limb, shift in zip(sums.T, shifts, strict=False))
    totals = rows[-1][stack.counts].astype(object)[:, None]
    depths = ((totals - np.reshape(missing, (g, m))) / np.maximum(totals, 1)).astype(np.float64)
    return _settled(stack, depths, sums[:, -1].reshape(g, m) > 0, partial(twin.simplicial, report=silent))


def stack_determinants(space: Workspace, stack: Stack, report: Report) -> Floats:
    g, n, m, d = stack.shape
    if d > _MOST_COLUMNS:
        return twin.stack_determinants(stack, report)
    walk = _Walk.of(space, stack, _rising(n))
    sums = walk.run("sum_determinants", (), walk.slope_order, report, (1, np.float64))
    return stack.where_known(sums.reshape(g, m) / walk.ratios.reshape(g, d).prod(axis=1, keepdims=True))
