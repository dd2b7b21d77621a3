"""Cuts the tree of pivots into tasks, and runs them. See kernels/exact/recursive_projection.cuh."""

import math
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from gpudepth.algorithms.prepare.convert import MISSING, exact_points, point_exponents, stacked
from gpudepth.arrays import Array, Floats, Mask, to_host
from gpudepth.backends.launch import POSITION, From, Shared, threads_for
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


class PivotTree:
    """A stack's exact points on the device, and how the tree below each query is cut.

    `planes(k)` is how many planes lie k levels down, at most. A plan adds its kernel's further arguments to `shared`.
    `ratios` are those of the points' coordinates to working ones.
    """

    def __init__(self, workspace: Workspace, stack: Stack, planes: Callable[[int], int]) -> None:
        device, places = workspace.device, stack.checked.places
        g, n, m, d = stack.shape
        self._workspace, self._shape = workspace, stack.shape
        exponents, self.ratios = point_exponents(stack.coordinates, places)
        convert = partial(exact_points, workspace, d=d, places=places, exponents=exponents)
        data, queries = stacked(workspace, stack, convert, MISSING, by_column=True)
        self.shared = Shared(points=data, n=n, queries=queries, m=m, d=d, first=POSITION, first_duplicates=None)
        units = np.ldexp(1.0, np.clip(-exponents, -1000, 1000))  # they make each column's decimals whole
        self.shared["units"] = device.upload(units)
        if d > 2:
            self.shared["first_duplicates"] = device.empty((g, n), np.int32)
            device.run(self.shared.bind("find_first_duplicates", device.blocks(n, g), samples=g, width=2 * d + 1))

        # The tree is cut at the pivots of its first `digits` levels. A task takes `span` of the ways to pick those.
        query_work = n * planes(d - 2)
        wanted_tasks = 4 * device.tasks_to_fill()
        target = max(n, min(_TASK_WORK, g * m * query_work // wanted_tasks))
        digits = 0
        while digits < d - 2 and n * planes(d - 2 - digits) > target and n ** (digits + 1) <= 2**40:
            digits += 1
        subtree_work = n * planes(d - 2 - digits)
        span = max(1, target // subtree_work)
        self._task_work = min(query_work, span * subtree_work)
        self.shared.update(digits=digits, span=span, parts=-(-(n**digits) // span))

        # The words of one integer of kernels/exact/exact_offsets.cuh, and those of a block's whole scratch.
        words = d * (_EXACT_WORDS_AN_ENTRY if d <= 8 else _EXACT_WORDS_AN_ENTRY // 2 + 1) + 2
        thread_words = (d * d + constant("kSpareIntegers")) * words + d
        self._block_words = device.block_threads(threads_for(n // 2)) * thread_words if d > 2 else 0
        self.shared["exact_words"] = words

    def run(
        self,
        kernel: str,
        scratch: Callable[[int], dict[str, Array]],
        report: Report,
        results: tuple[int, DTypeLike] | None = None,
    ) -> NDArray[Any]:
        """Runs a kernel on all the tasks. `scratch(batch)` is called once in each worker, for the kernel's own tables.

        If the kernel writes `results` of some width and type for each task, it returns their sums for each query.
        """
        workspace, device = self._workspace, self._workspace.device
        g, n, m, d = self._shape
        parts = self.shared["parts"]
        tasks = g * m * parts
        task_bytes = n * (8 * (d - 1) * (2 * d + 2) + 40) + 4 * self._block_words + 200
        workers = workspace.workers(task_bytes)
        lock = threading.Lock()
        batch = min(tasks, workspace.batch(self._task_work * d * 4), workspace.fitting(task_bytes, workers))
        batch = min(batch, max(device.parts(2**30), _AMPLE_SCRATCH // task_bytes))
        share = max(-(-tasks // (4 * workers)), min(tasks + batch, _LEAST_TILE_WORK // max(1, self._task_work)))
        tile = batch * max(1, min(workspace.tile(self._task_work), share) // batch)
        sums = np.zeros((g * m, results[0]), results[1]) if results else np.empty(0)

        def work(starts: Iterator[int]) -> None:
            shared = Shared(self.shared, **scratch(batch), tables=device.empty((batch, d - 1, 2 * d + 1, n)))
            shared["level_weights"] = device.empty((batch, d - 1, n), np.int64)
            if results:
                shared["results"] = From(device.empty((tile, results[0]), results[1]))
            batches = Batches(device, batch, lambda count: [shared.bind(kernel, count, threads_for(n // 2))])
            for start in starts:
                span = slice(start, min(start + tile, tasks))
                batches.run(span)
                if results:
                    on_host = to_host(shared["results"].array[: size(span)])
                    with lock:
                        np.add.at(sums, np.arange(span.start, span.stop) // parts, on_host)

        device.spread(work, range(0, tasks, tile), workers, report)
        return sums

    def exact_scratch(self, batch: int) -> dict[str, Array]:
        """Returns the room for the integers of kernels/exact/exact_offsets.cuh."""
        words = self._block_words
        return {"exact_scratch": self._workspace.device.empty((batch, words), np.uint32) if words else None}

    def sorting_scratch(self, batch: int) -> dict[str, Array]:
        """Returns the tables of kernels/exact/angular_sort.cuh."""
        device, n = self._workspace.device, self._shape[1]
        return {
            "items": device.empty((batch, 2 * (n + _WINDOW))),
            "scratch": device.empty((batch, 3 * n + 2), np.int32),
        }


def rising_pivots(n: int) -> Callable[[int], int]:
    """Returns the number of planes below some levels as a function, for pivots that are taken in rising order."""
    return lambda levels: math.comb(n, min(levels, n // 2))


def settled(stack: Stack, depths: Floats, undecided: Mask, exact: Callable[[CheckedSample], Floats]) -> Floats:
    """Returns the depths, with those that a kernel left undecided computed by `exact` on the host."""
    depths = stack.where_known(depths)
    undecided = undecided & ~stack.queries_missing
    for s in np.flatnonzero(undecided.any(axis=1) & (stack.counts > 0)).tolist():
        left = np.flatnonzero(undecided[s, ~stack.queries_missing[s]])
        depths[s, undecided[s]] = exact(stack.sample(s).among_queries(left))
    return depths
