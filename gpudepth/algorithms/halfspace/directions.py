"""Halfspace counts over given directions, from histograms of keys. See kernels/halfspace/directions.cu."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np

from gpudepth.algorithms.halfspace import numpy_form
from gpudepth.algorithms.halfspace.counts import NO_COUNT, Counts, side_bits
from gpudepth.algorithms.halfspace.pairs import side_weights
from gpudepth.algorithms.halfspace.sorted import sorted_counter
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows, query_tiles
from gpudepth.algorithms.projection.keys import Histograms, KeyChunk, KeyedRows, KeyPlan
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, Argument, From, Launch
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report, part_of

# The first directions would have nearly every query as a candidate. So this share of them is first run for
# its upper bounds alone, and is counted last. The more rows, the dearer a candidate.
_WARM_UP_SHARES = {0: 0.0, 2000: 1 / 12, 300_000: 1 / 6}
_STEP_GROWTH = 3
_LEAST_COLUMNS_FOR_TAILS = 4  # with fewer, many queries are counted near the middle
_LEAST_QUERIES_A_BLOCK = 8192  # each block first copies a table
_PAIRS_AS_DEAR_AS_SORTING_A_ROW = 60
_MOST_QUERIES_TO_COUNT_DIRECTLY = 4


@operation(numpy_form.count_over_directions)
def count_over_directions(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    weights: Integers | None,
    report: Report,
    known: Integers | None = None,
    is_rough: bool = False,
) -> Counts:
    """`known` has a weight for each query that other directions gave. A result above it may be too high.

    If it `is_rough`, any result may be a little too high, as only the histograms are used.
    """
    device, m = workspace.device, len(checked.queries)
    if 0 < m <= _MOST_QUERIES_TO_COUNT_DIRECTLY and not coordinates.has_ties:
        sides = side_weights(workspace, checked, coordinates, directions, weights, report).reshape(m, -1)
        total = len(checked.data) if weights is None else int(weights.sum())
        return Counts(
            device.upload(sides.min(axis=1) / float(total)), device.upload(sides.argmin(axis=1).astype(np.int32))
        )
    convert = partial(working_rows, workspace, coordinates=coordinates)
    data = WeightedRows.of(device, convert(checked.data), weights, merge=coordinates.has_ties)
    patience = min(max(len(data) / max(m, 1), 1), 16)  # a crowded bucket costs only if a query falls in it
    plan = KeyPlan(
        device, data, coordinates.radius, directions, patience, is_for_tails=data.width >= _LEAST_COLUMNS_FOR_TAILS
    )
    counts, bits = Counts.empty(device, m), side_bits(plan.count)
    for span, queries in query_tiles(workspace, checked, data, convert):
        keyed = plan.data if queries is data else plan.keyed(queries)
        start = None if known is None or queries.groups is not None else (known[span] + 1) << bits
        best = _least_packed_counts(workspace, plan, keyed, start, is_rough, part_of(report, size(span) / m))
        counts.unpack(device, span, best, queries, bits, data.total)
    return counts


def _least_packed_counts(
    workspace: Workspace, plan: KeyPlan, queries: KeyedRows, start: Integers | None, is_rough: bool, report: Report
) -> Array:
    device, data = workspace.device, plan.data.source
    n, m = len(data), len(queries.source)
    best = device.full(m, NO_COUNT, np.int64) if start is None else device.upload(start)
    unkeyed = plan.unkeyed_marks()
    keyed_rows = n if queries is plan.data else n + m
    workers, chunk_size, batch = plan.chunk_shape(workspace, keyed_rows, _Counter.bytes_a_direction(plan, m))
    chunks = spans(plan.count, chunk_size)
    warm_share = max(share for least, share in _WARM_UP_SHARES.items() if n >= least) if start is None else 0
    warm = round(len(chunks) * warm_share)
    tasks = [(span, False) for span in chunks[:warm]] + [(span, True) for span in chunks[warm:] + chunks[:warm]]
    if is_rough:
        tasks = [(span, False) for span in chunks]
    is_in_steps = warm_share > 0 and not warm  # a GPU's chunks are too few and too large to be set aside

    def work(drawn: Iterator[tuple[slice, bool]]) -> None:
        keys = KeyChunk(plan, chunk_size, unkeyed, queries)
        counter = _Counter(plan, queries, keys, batch, best, unkeyed)
        keying = Batches(device, chunk_size, keys.launches)
        share = device.chain(counter.sharing())
        screening = Batches(device, batch, counter.screening)
        counting = Batches(device, batch, lambda count: counter.screening(count) + counter.counting(count))
        first = Batches(device, batch, lambda count: counter.screening(count, in_steps=True) + counter.counting(count))
        for done, (span, is_counted) in enumerate(drawn):
            if done % (1 + done // 4) == 0:  # the counts settle, so the other workers' tell ever less
                share(range(1))
            keying.run(span)
            (first if is_in_steps and not done else counting if is_counted else screening).run(span)
            report(1 / len(tasks))
        share(range(1))

    device.spread(work, tasks, workers)

    def sort(numbers: Iterator[int]) -> None:
        for j in numbers:
            count = sorted_counter(device, data, queries.source, plan.directions[j], j, side_bits(plan.count), best)
            count(slice(0, m))

    device.spread(sort, np.flatnonzero(to_host(unkeyed)[: plan.count]).tolist(), workspace.workers(64 * n))
    return best


class _Counter:
    """One worker's scratch for a batch of directions, and the launches that use it."""

    def __init__(
        self, plan: KeyPlan, queries: KeyedRows, keys: KeyChunk, batch: int, best: Array, unkeyed: Array
    ) -> None:
        device, data = plan.device, plan.data.source
        self._plan, self._queries, self._shared_best, self._unkeyed = plan, queries, best, unkeyed
        self._keys, self._bits = keys, side_bits(plan.count)
        self._coarse = max(0, data.total.bit_length() - 30)  # the bits that a weight drops to fit an int
        n, m, tables = len(data), len(queries.source), (batch, plan.buckets)
        self._histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        self._below = device.empty((batch, plan.buckets + 1), np.int64)
        self._quantized_bounds = device.empty(tables, np.int16)
        self._best = device.full(m, NO_COUNT, np.int64)
        self._quantized_best = device.empty(queries.panels.padded, np.int16)
        self._candidates = device.empty((batch, m), np.int32)
        self._loads = device.empty((batch, constant("kLoadWidth")), np.int64)
        self._wanted = {"cursors": device.empty(tables, np.int32), "is_wanted": device.empty(tables, np.uint8)}
        self._neighbours = {
            "cursors": self._wanted["cursors"],
            "most_comparisons": _PAIRS_AS_DEAR_AS_SORTING_A_ROW * (n + m + 1000),
            "intervals": device.empty((batch, n, 2)),
            "neighbour_weights": None if data.weights is None else device.empty((batch, n), np.int64),
        }

    @staticmethod
    def bytes_a_direction(plan: KeyPlan, m: int) -> int:
        data = plan.data.source
        return len(data) * (16 if data.weights is None else 24) + 14 * m + 27 * plan.buckets

    def sharing(self, *, is_alone: bool = False) -> list[Launch]:
        m, dropped_bits = len(self._queries.source), self._bits + self._coarse
        blocks = self._plan.device.blocks(m)
        return [
            Launch(
                "share_best_counts",
                blocks,
                shared=None if is_alone else self._shared_best,
                best=self._best,
                m=m,
                dropped_bits=dropped_bits,
                quantized_best=self._quantized_best,
            )
        ]

    def screening(self, count: int, *, in_steps: bool = False) -> list[Launch]:
        """`in_steps` takes ever more directions at a time, and each step screens by what the earlier ones found."""
        plan, device, histograms = self._plan, self._plan.device, self._histograms
        chain = [
            *histograms.launches(From(self._keys.keys), plan.data.panels.padded, count),
            histograms.cumulating(count, self._below),
            Launch(
                "bound_buckets",
                histograms.blocks(count),
                **self._wanted,
                below=self._below,
                chunk_size=count,
                shift=plan.shift,
                coarse=self._coarse,
                quantized_bounds=self._quantized_bounds,
                loads=self._loads,
            ),
        ]
        starts = [0, *(_STEP_GROWTH**power for power in range(count.bit_length()) if in_steps), count]
        for start, stop in pairwise(sorted({min(start, count) for start in starts})):
            screen = Launch(
                "screen_queries",
                device.blocks(len(self._queries.source), stop - start, least=_LEAST_QUERIES_A_BLOCK),
                **self._query_arguments(stop - start),
                quantized_bounds=self._quantized_bounds,
                quantized_best=self._quantized_best,
                dropped_bits=self._bits + self._coarse,
                unkeyed=From(self._unkeyed),
                skipped=start,
                are_rows=int(self._queries is plan.data and plan.data.source.weights is None),
            )
            chain += [*self.sharing(is_alone=True), screen] if start else [screen]
        return chain

    def counting(self, count: int) -> list[Launch]:
        plan, device = self._plan, self._plan.device
        data, queries = plan.data.source, self._queries.source
        n, m = len(data), len(queries)
        of_queries = self._query_arguments(count)
        of_rows = {"n": n, "d": data.width, "directions": From(plan.directions), **self._neighbours}
        few_blocks = device.blocks(-(-m // 16), count)
        return [
            Launch("mark_buckets", few_blocks, **of_queries, **self._wanted, counts=self._histograms.counts),
            Launch(
                "collect_neighbours",
                device.blocks(n, count),
                **of_rows,
                keys=From(self._keys.keys),
                padded=plan.data.panels.padded,
                chunk_size=count,
                shift=plan.shift,
                loads=self._loads,
                is_wanted=self._wanted["is_wanted"],
                unkeyed=From(self._unkeyed),
                rows=data.rows,
                weights=data.weights,
            ),
            Launch(
                "count_candidates",
                few_blocks,
                **of_queries,
                **of_rows,
                queries=queries.rows,
                counts=self._histograms.counts,
            ),
        ]

    def _query_arguments(self, count: int) -> dict[str, Argument]:
        return {
            "keys": From(self._keys.query_keys),
            "m": len(self._queries.source),
            "padded": self._queries.panels.padded,
            "chunk_size": count,
            "shift": self._plan.shift,
            "below": self._below,
            "first_direction": POSITION,
            "bits": self._bits,
            "best": self._best,
            "candidates": self._candidates,
            "loads": self._loads,
        }
