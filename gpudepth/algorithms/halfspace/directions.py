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
from gpudepth.backends.launch import POSITION, From, Launch, Shared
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
) -> Counts:
    """Returns each query's lightest halfspace among those of the directions.

    `known` has a weight for each query that other directions gave, and a result above it may be too high.
    """
    device, m = workspace.device, len(checked.queries)
    if 0 < m <= _MOST_QUERIES_TO_COUNT_DIRECTLY and not coordinates.has_ties:
        sides = side_weights(workspace, checked, coordinates, directions, weights, report).reshape(m, -1)
        total = len(checked.data) if weights is None else int(weights.sum())
        depths = sides.min(axis=1) / float(total)
        lightest = sides.argmin(axis=1).astype(np.int32)
        return Counts(device.upload(depths), device.upload(lightest))
    convert = partial(working_rows, workspace, coordinates=coordinates)
    data = WeightedRows.of(device, convert(checked.data), weights, merge=coordinates.has_ties)
    patience = min(max(len(data) / max(m, 1), 1), 16)  # a crowded bucket costs only if a query falls in it
    is_for_tails = data.width >= _LEAST_COLUMNS_FOR_TAILS
    plan = KeyPlan(device, data, coordinates.radius, directions, patience, is_for_tails=is_for_tails)
    counts = Counts.empty(device, m)
    bits = side_bits(plan.count)
    for span, queries in query_tiles(workspace, checked, data, convert):
        keyed = plan.data if queries is data else plan.keyed(queries)
        start = None if known is None or queries.groups is not None else (known[span] + 1) << bits
        best = _least_packed_counts(workspace, plan, keyed, start, part_of(report, size(span) / m))
        counts.unpack(device, span, best, queries, bits, data.total)
    return counts


def _least_packed_counts(
    workspace: Workspace, plan: KeyPlan, queries: KeyedRows, start: Integers | None, report: Report
) -> Array:
    """Returns each query's least count over the plan's directions, packed with its side. `start` bounds them."""
    device, data = workspace.device, plan.data.source
    n, m = len(data), len(queries.source)
    best = device.full(m, NO_COUNT, np.int64) if start is None else device.upload(start)
    unkeyed = plan.unkeyed_marks()
    keyed_rows = n if queries is plan.data else n + m
    direction_bytes = n * (16 if data.weights is None else 24) + 14 * m + 27 * plan.buckets
    workers, chunk_size, batch = plan.chunk_shape(workspace, keyed_rows, direction_bytes)
    chunks = spans(plan.count, chunk_size)
    warm_share = max(share for least, share in _WARM_UP_SHARES.items() if n >= least) if start is None else 0
    warm = round(len(chunks) * warm_share)
    tasks = [(span, False) for span in chunks[:warm]] + [(span, True) for span in chunks[warm:] + chunks[:warm]]
    is_in_steps = warm_share > 0 and not warm  # a GPU's chunks are too few and too large to be set aside

    def work(drawn: Iterator[tuple[slice, bool]]) -> None:
        keys = KeyChunk(plan, chunk_size, unkeyed, queries)
        counter = _Counter(plan, queries, keys, batch, unkeyed)
        keying = Batches(device, chunk_size, keys.launches)
        share = device.chain([counter.sharing(best)])
        screening = Batches(device, batch, counter.screening)
        counting = Batches(device, batch, counter.counting)
        in_steps = Batches(device, batch, partial(counter.counting, in_steps=True))
        for done, (span, is_counted) in enumerate(drawn):
            if done % (1 + done // 4) == 0:  # the counts settle, so the other workers' tell ever less
                share(range(1))
            keying.run(span)
            if is_in_steps and not done:
                in_steps.run(span)
            elif is_counted:
                counting.run(span)
            else:
                screening.run(span)
        share(range(1))

    def count_by_sorting(j: int) -> None:
        count = sorted_counter(device, data, queries.source, plan.directions[j], j, side_bits(plan.count), best)
        count(slice(0, m))

    device.spread(work, tasks, workers, report)
    left_to_sort = np.flatnonzero(to_host(unkeyed)[: plan.count]).tolist()
    device.for_each(count_by_sorting, left_to_sort, workspace.workers(64 * n))
    return best


class _Counter:
    """One worker's scratch for a batch of directions, and the launches that use it."""

    def __init__(self, plan: KeyPlan, queries: KeyedRows, keys: KeyChunk, batch: int, unkeyed: Array) -> None:
        device, data = plan.device, plan.data.source
        n, m = len(data), len(queries.source)
        bits = side_bits(plan.count)
        coarse = max(0, data.total.bit_length() - 30)  # the bits that a weight drops to fit an int
        self._device, self._n, self._m = device, n, m
        self._histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        self._row_keys = Shared(keys=From(keys.keys), padded=plan.data.padded)
        self._shared = Shared(
            n=n,
            m=m,
            d=data.width,
            rows=data.rows,
            weights=data.weights,
            queries=queries.source.rows,
            are_rows=int(queries is plan.data and data.weights is None),
            keys=From(keys.query_keys),
            padded=queries.padded,
            directions=From(plan.directions),
            first_direction=POSITION,
            unkeyed=From(unkeyed),
            shift=plan.shift,
            bits=bits,
            coarse=coarse,
            dropped_bits=bits + coarse,
            most_comparisons=_PAIRS_AS_DEAR_AS_SORTING_A_ROW * (n + m + 1000),
            counts=self._histograms.counts,
            below=device.empty((batch, plan.buckets + 1), np.int64),
            quantized_bounds=device.empty((batch, plan.buckets), np.int16),
            cursors=device.empty((batch, plan.buckets), np.int32),
            is_wanted=device.empty((batch, plan.buckets), np.uint8),
            best=device.full(m, NO_COUNT, np.int64),
            quantized_best=device.empty(queries.padded, np.int16),
            candidates=device.empty((batch, m), np.int32),
            loads=device.empty((batch, constant("kLoadWidth")), np.int64),
            intervals=device.empty((batch, n, 2)),
            neighbour_weights=None if data.weights is None else device.empty((batch, n), np.int64),
        )

    def sharing(self, best_of_all: Array | None) -> Launch:
        """Returns the launch that readies this worker's counts for the screen, after trading them with the others'."""
        return self._shared.bind("share_best_counts", self._device.blocks(self._m), shared=best_of_all)

    def screening(self, count: int, *, in_steps: bool = False) -> list[Launch]:
        """Returns the chain that bounds the counts on some directions, and lists the queries that may go lower.

        `in_steps` takes ever more directions at a time, and each step screens by what the earlier ones found.
        """
        shared, histograms = self._shared, self._histograms
        chain = [
            *histograms.launches(**self._row_keys, segments=count),
            histograms.cumulating(count, shared["below"]),
            shared.bind("bound_buckets", histograms.blocks(count), chunk_size=count),
        ]
        steps = [_STEP_GROWTH**power for power in range(count.bit_length())] if in_steps else []
        for start, stop in pairwise([0, *(step for step in steps if step < count), count]):
            if start:
                chain.append(self.sharing(None))
            blocks = self._device.blocks(self._m, stop - start, least=_LEAST_QUERIES_A_BLOCK)
            chain.append(shared.bind("screen_queries", blocks, chunk_size=stop - start, skipped=start))
        return chain

    def counting(self, count: int, *, in_steps: bool = False) -> list[Launch]:
        """Returns the chain that screens the queries, and then counts those that it has listed exactly."""
        shared = self._shared
        few_blocks = self._device.blocks(-(-self._m // 16), count)
        return [
            *self.screening(count, in_steps=in_steps),
            shared.bind("mark_buckets", few_blocks, chunk_size=count),
            shared.bind("collect_neighbours", self._device.blocks(self._n, count), **self._row_keys, chunk_size=count),
            shared.bind("count_candidates", few_blocks, chunk_size=count),
        ]
