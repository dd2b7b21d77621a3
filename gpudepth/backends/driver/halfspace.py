"""Halfspace depth on a line and over given directions. See kernels/halfspace.cu."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.base import Found, side_bits
from gpudepth.backends.device import Device
from gpudepth.backends.driver.cloud import Cloud, query_tiles
from gpudepth.backends.driver.keys import Histograms, Keyed, KeyPlan, KeyWave
from gpudepth.backends.driver.reading import working_rows
from gpudepth.backends.driver.scores import NO_SCORE, empty_result, unpack_scores
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import POSITION, From, Launch
from gpudepth.backends.twins.reading import line_ranks
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report, part_of

# The first directions would have nearly every query as a candidate. So this share of them is first run for
# its upper bounds alone, and is counted last. The more rows, the dearer a candidate.
_WARM_UP_SHARES = {0: 0.0, 2000: 1 / 20, 50_000: 1 / 10, 300_000: 1 / 6}
_PAIRS_AS_DEAR_AS_SORTING_A_ROW = 60


def halfspace_line(space: Workspace, numbers: Numbers, weights: Integers | None, report: Report) -> Found:
    device = space.device
    if numbers.data.unusual or numbers.queries.unusual:
        rows, queries = map(device.upload, line_ranks(numbers))
    else:
        rows = working_rows(space, numbers.data, Frame.identity(1))
        queries = rows if numbers.points is None else working_rows(space, numbers.points, Frame.identity(1))
    data, points = Cloud.of(device, rows, weights), Cloud.of(device, queries)
    best = device.full(len(points), NO_SCORE, np.int64)
    count = _count_by_sorting(device, data, points, device.upload(np.ones(1)), 0, side_bits(1), best)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            count(span)
            report(size(span) / len(points))

    device.spread(work, spans(len(points), space.tile(32)))
    found = empty_result(device, len(points))
    unpack_scores(device, best, points, side_bits(1), data.total, found, slice(0, len(points)))
    return found


def halfspace_directions(
    space: Workspace, numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None, report: Report,
    known: Integers | None = None,
) -> Found:  # fmt: skip
    device, m = space.device, len(numbers.queries)
    stage = partial(working_rows, space, frame=frame)
    data = Cloud.of(device, stage(numbers.data), weights, merge=frame.has_ties)
    patience = min(max(len(data) / max(m, 1), 1), 16)  # a crowded bucket costs only if a query falls in it
    plan = KeyPlan(device, data, frame.radius, directions, patience)
    found = empty_result(device, m)
    for span, queries in query_tiles(space, numbers, data, stage):
        keyed = plan.data if queries is data else plan.keyed(queries)
        start = None if known is None or queries.groups is not None else (known[span] + 1) << side_bits(plan.count)
        best = _best_scores(space, plan, keyed, start, part_of(report, size(span) / m))
        unpack_scores(device, best, queries, side_bits(plan.count), data.total, found, span)
    return found


def _best_scores(space: Workspace, plan: KeyPlan, queries: Keyed, start: Integers | None, report: Report) -> Array:
    device, data = space.device, plan.data.cloud
    n, m = len(data), len(queries.cloud)
    best, unkeyed = device.full(m, NO_SCORE, np.int64) if start is None else device.upload(start), plan.flags()
    rows = n if queries is plan.data else n + m
    lanes, wave, batch = plan.wave_shape(space, rows, _Counter.bytes_a_direction(plan, m))
    waves = spans(plan.count, wave)
    warm = round(len(waves) * max(share for least, share in _WARM_UP_SHARES.items() if n >= least)) * (start is None)
    tasks = [(span, False) for span in waves[:warm]] + [(span, True) for span in waves[warm:] + waves[:warm]]

    def work(own: Iterator[tuple[slice, bool]]) -> None:
        keys = KeyWave(plan, wave, unkeyed, queries)
        counter = _Counter(plan, queries, keys, batch, best, unkeyed)
        keying = Batches(device, wave, keys.launches)
        grade = device.chain(counter.grading())
        screening = Batches(device, batch, counter.screening)
        counting = Batches(device, batch, lambda count: counter.screening(count) + counter.counting(count))
        for done, (span, is_counted) in enumerate(own):
            if done % (1 + done // 12) == 0:  # scores settle, and stale grades cost ever less
                grade(range(1))
            keying.run(span)
            (counting if is_counted else screening).run(span)
            report(1 / len(tasks))

    device.spread(work, tasks, lanes)

    def sort(numbers: Iterator[int]) -> None:
        for j in numbers:
            _count_by_sorting(device, data, queries.cloud, plan.directions[j], j, side_bits(plan.count), best)(
                slice(0, m)
            )

    device.spread(sort, np.flatnonzero(to_host(unkeyed)[: plan.count]).tolist(), space.lanes(64 * n))
    return best


class _Counter:
    """One lane's scratch for a batch of directions, and the launches that use it."""

    def __init__(self, plan: KeyPlan, queries: Keyed, wave: KeyWave, batch: int, best: Array, unkeyed: Array) -> None:
        device, data = plan.device, plan.data.cloud
        self._plan, self._queries, self._best, self._unkeyed = plan, queries, best, unkeyed
        self._wave, self._bits = wave, side_bits(plan.count)
        self._coarse = max(0, data.total.bit_length() - 30)  # the bits that a weight drops to fit an int
        n, m, tables = len(data), len(queries.cloud), (batch, plan.buckets)
        self._histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        self._below = device.empty((batch, plan.buckets + 1), np.int64)
        self._floors, self._grades = device.empty(tables, np.int16), device.empty(m, np.int16)
        self._candidates, self._candidate_counts = (
            device.empty((batch, m), np.int32),
            device.empty(batch, np.int32),
        )
        self._wanted, self._is_wanted = device.empty(tables, np.int32), device.empty(tables, np.uint8)
        self._cursors = device.empty(tables, np.int32)
        self._intervals = device.empty((batch, n, 2))
        self._member_weights = None if data.weights is None else device.empty((batch, n), np.int64)

    @staticmethod
    def bytes_a_direction(plan: KeyPlan, m: int) -> int:
        data = plan.data.cloud
        return len(data) * (16 if data.weights is None else 24) + 4 * m + 31 * plan.buckets

    def grading(self) -> list[Launch]:
        m = len(self._queries.cloud)
        return [
            Launch(
                "grade_scores",
                self._plan.device.blocks(m),
                self._best,
                m,
                self._bits + self._coarse,
                self._grades,
            )
        ]

    def screening(self, count: int) -> list[Launch]:
        plan, device, histograms = self._plan, self._plan.device, self._histograms
        return [
            *histograms.launches(From(self._wave.keys), plan.data.panels.padded, count),
            Launch(
                "bound_buckets", count, histograms.counts, histograms.masses, plan.shift, self._coarse, self._below,
                self._floors, self._wanted, self._candidate_counts,
            ),
            Launch(
                "screen_queries", device.blocks(len(self._queries.cloud), count), *self._query_layout(count),
                self._floors, self._grades, From(self._unkeyed), POSITION, self._bits, self._best, self._candidates,
                self._candidate_counts,
            ),
        ]  # fmt: skip

    def counting(self, count: int) -> list[Launch]:
        plan, device, data, queries = (
            self._plan,
            self._plan.device,
            self._plan.data.cloud,
            self._queries.cloud,
        )
        n, m, d, directions = len(data), len(queries), data.width, From(plan.directions)
        layout, counts = self._query_layout(count), self._histograms.counts
        candidates = (self._candidates, self._candidate_counts)
        members = (self._cursors, self._intervals, self._member_weights)
        scoring, few = (POSITION, self._bits, self._best), device.blocks(-(-m // 16), count)
        return [
            Launch("mark_buckets", few, *layout, *scoring, *candidates, self._wanted),
            Launch(
                "place_members", count, counts, self._wanted, plan.buckets,
                _PAIRS_AS_DEAR_AS_SORTING_A_ROW * (n + m + 1000), self._cursors, self._is_wanted,
                self._candidate_counts, From(self._unkeyed),
            ),
            Launch(
                "collect_members", device.blocks(n, count), From(self._wave.keys), n, plan.data.panels.padded, count,
                plan.shift, self._candidate_counts, self._is_wanted, data.rows, data.weights, directions, d, *members,
            ),
            Launch(
                "count_candidates", few, *layout, *candidates, queries.rows, directions, d, n, counts, *members,
                *scoring,
            ),
        ]  # fmt: skip

    def _query_layout(self, count: int) -> tuple[From, int, int, int, int, Array]:
        m, padded = len(self._queries.cloud), self._queries.panels.padded
        return From(self._wave.query_keys), m, padded, count, self._plan.shift, self._below


def _count_by_sorting(
    device: Device, data: Cloud, queries: Cloud, direction: Array, number: int, bits: int, best: Array
) -> Callable[[slice], None]:
    """Sorts the data, and gives a function that counts a span of queries. See kernels/halfspace_sorted.cu."""
    n, d = len(data), data.width
    lows, highs = device.empty(n), device.empty(n)
    device.launch("project_intervals", device.blocks(n), data.rows, n, d, direction, lows, highs)
    lows, running_lows = device.sort(lows, data.weights)
    highs, running_highs = (lows, running_lows) if d == 1 else device.sort(highs, data.weights)
    return lambda span: device.launch(
        "count_in_sorted", device.blocks(size(span)), queries.rows[span], size(span), d, direction, n, lows, highs,
        running_lows, running_highs, number, bits, best[span],
    )  # fmt: skip
