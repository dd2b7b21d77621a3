"""Cuts the tree of pivots into tasks, and runs them. See kernels/exact/recursive_projection.cuh."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth.algorithms.prepare.convert import MISSING, exact_points, point_exponents, stacked
from gpudepth.arrays import Array, Floats, Mask, to_host
from gpudepth.backends.launch import POSITION, Argument, From, Launch, threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

MOST_COLUMNS = constant("kMostColumns")
_WINDOW = constant("kWindow")
_EXACT_WORDS_AN_ENTRY = 8  # enough for a fill value of 1e37 beside ordinary floats
_AMPLE_SCRATCH = 2**30  # bytes. Once the tasks fill a GPU, more of them at once gain nothing.
_TASK_WORK = 2**18  # points times planes
_LEAST_TILE_WORK = 2**13  # less is done before another thread has started


@dataclass(frozen=True)
class PivotTree:
    workspace: Workspace
    stack: Stack
    points: dict[str, Argument]
    """The arguments that give every such kernel its data and its queries."""
    units: Array
    """What makes each column's decimals whole."""
    ratios: Floats
    """Of the points' coordinates to working ones."""
    digits: int
    """The levels at whose pivots the tree is cut."""
    span: int
    """How many of the n^digits ways to pick those pivots a task takes."""
    task_work: int

    @classmethod
    def of(cls, workspace: Workspace, stack: Stack, planes: Callable[[int], int]) -> "PivotTree":
        """`planes(k)` is how many planes lie k levels down, at most."""
        device, places = workspace.device, stack.checked.places
        g, n, m, d = stack.shape
        exponents, ratios = point_exponents(stack.coordinates, places)
        convert = partial(exact_points, workspace, d=d, places=places, exponents=exponents)
        data, queries = stacked(workspace, stack, convert, MISSING, by_column=True)
        duplicates = device.empty((g, n), np.int32) if d > 2 else None
        if duplicates is not None:
            device.launch(
                "find_first_duplicates",
                device.blocks(n, g),
                points=data,
                n=n,
                samples=g,
                width=2 * d + 1,
                first_duplicates=duplicates,
            )
        query_work = n * planes(d - 2)
        wanted_tasks = 4 * max(device.worker_count(), device.parts(2**30))
        target = max(n, min(_TASK_WORK, g * m * query_work // wanted_tasks))
        digits = next(k for k in range(d - 1) if n * planes(d - 2 - k) <= target or n ** (k + 1) > 2**40 or k == d - 2)
        subtree_work = n * planes(d - 2 - digits)
        span = max(1, target // subtree_work)
        units = device.upload(np.ldexp(1.0, np.clip(-exponents, -1000, 1000)))
        points = {"points": data, "first_duplicates": duplicates, "n": n, "queries": queries, "m": m, "d": d}
        return cls(workspace, stack, points, units, ratios, digits, span, min(query_work, span * subtree_work))

    def run(
        self,
        kernel: str,
        more_arguments: Callable[[int], dict[str, Argument]],
        report: Report,
        results: tuple[int, DTypeLike] | None = None,
    ) -> NDArray[Any]:
        """`more_arguments(batch)` is called once in each worker, and gives the kernel's other arguments.

        If the kernel writes `results` of some width and type for each task, those are summed for each query.
        """
        workspace, device = self.workspace, self.workspace.device
        g, n, m, d = self.stack.shape
        parts = -(-(n**self.digits) // self.span)
        tasks, task_bytes = g * m * parts, n * (8 * (d - 1) * (2 * d + 2) + 40) + 4 * self._exact_words()[1] + 200
        workers, lock = workspace.workers(task_bytes), threading.Lock()
        batch = min(tasks, workspace.batch(self.task_work * d * 4), workspace.fitting(task_bytes, workers))
        batch = min(batch, max(device.parts(2**30), _AMPLE_SCRATCH // task_bytes))
        share = max(-(-tasks // (4 * workers)), min(tasks + batch, _LEAST_TILE_WORK // max(1, self.task_work)))
        tile = batch * max(1, min(workspace.tile(self.task_work), share) // batch)
        sums = np.zeros((g * m, results[0]), results[1]) if results else np.empty(0)

        def work(starts: Iterator[int]) -> None:
            arguments = self.points | more_arguments(batch)
            arguments |= {"first": POSITION, "parts": parts, "span": self.span, "digits": self.digits}
            arguments["tables"] = device.empty((batch, d - 1, 2 * d + 1, n))
            arguments["level_weights"] = device.empty((batch, d - 1, n), np.int64)
            if results:
                tile_results = device.empty((tile, results[0]), results[1])
                arguments["results"] = From(tile_results)
            threads = threads_for(n // 2)
            batches = Batches(device, batch, lambda count: [Launch(kernel, count, threads, **arguments)])
            for start in starts:
                span = slice(start, min(start + tile, tasks))
                batches.run(span)
                if results:
                    on_host = to_host(tile_results[: size(span)])
                    with lock:
                        np.add.at(sums, np.arange(span.start, span.stop) // parts, on_host)
                report(size(span) / tasks)

        device.spread(work, range(0, tasks, tile), workers)
        return sums

    def _exact_words(self) -> tuple[int, int]:
        """Of one integer of kernels/exact/exact_offsets.cuh, and of a block's whole scratch."""
        _, n, _, d = self.stack.shape
        words = d * (_EXACT_WORDS_AN_ENTRY if d <= 8 else _EXACT_WORDS_AN_ENTRY // 2 + 1) + 2
        threads = self.workspace.device.block_threads(threads_for(n // 2))
        return words, threads * ((d * d + constant("kSpareIntegers")) * words + d) * (d > 2)

    def exact_scratch(self, batch: int) -> dict[str, Argument]:
        words, block_words = self._exact_words()
        scratch = self.workspace.device.empty((batch, block_words), np.uint32) if block_words else None
        return {"exact_scratch": scratch, "exact_words": words}

    def sorting_scratch(self, batch: int) -> dict[str, Argument]:
        """For kernels/exact/angular_sort.cuh."""
        device, n = self.workspace.device, self.stack.shape[1]
        return {
            "items": device.empty((batch, 2 * (n + _WINDOW))),
            "scratch": device.empty((batch, 3 * n + 2), np.int32),
        }


def rising_pivots(n: int) -> Callable[[int], int]:
    """The number of planes below some levels, if pivots are taken in rising order."""
    return lambda levels: math.comb(n, min(levels, n // 2))


def settled(stack: Stack, depths: Floats, undecided: Mask, exact: Callable[[CheckedSample], Floats]) -> Floats:
    """The depths, with those that a kernel left undecided computed by `exact` on the host."""
    depths, undecided = stack.where_known(depths), undecided & ~stack.queries_missing
    for s in np.flatnonzero(undecided.any(axis=1) & (stack.counts > 0)).tolist():
        left = np.flatnonzero(undecided[s, ~stack.queries_missing[s]])
        depths[s, undecided[s]] = exact(stack.sample(s).among_queries(left))
    return depths
