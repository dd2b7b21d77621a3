"""Halfspace depth on a line and over given directions. See kernels/halfspace.cu."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.base import Found, side_bits
from gpudepth.backends.driver.cloud import Cloud, query_tiles
from gpudepth.backends.driver.keys import Histograms, Keyed, KeyPlan, KeyWave
from gpudepth.backends.driver.reading import working_rows
from gpudepth.backends.driver.scores import NO_SCORE, empty_result, unpack_scores
from gpudepth.backends.driver.workspace import Workspace, size, spans
from gpudepth.backends.twins.reading import line_ranks
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report, part_of

# The first directions would have nearly every query as a candidate. So this share of them is first run for
# its upper bounds alone, and is counted last.
_WARM_UP_SHARE = 1 / 24
_LEAST_ROWS_TO_WARM_UP = 2000
_PAIRS_AS_DEAR_AS_SORTING_A_ROW = 300


def halfspace_line(space: Workspace, numbers: Numbers, weights: Integers | None, report: Report) -> Found:
    device = space.device
    if numbers.data.unusual or numbers.queries.unusual:
        rows, queries = map(device.upload, line_ranks(numbers))
    else:
        rows = working_rows(space, numbers.data, Frame.identity(1))
        queries = rows if numbers.points is None else working_rows(space, numbers.points, Frame.identity(1))
    data, points = Cloud.of(device, rows, weights), Cloud.of(device, queries)
    best = device.full(len(points), NO_SCORE, np.int64)
    _count_by_sorting(space, data, points, device.upload(np.ones(1)), 0, side_bits(1), best)
    found = empty_result(device, len(points))
    unpack_scores(device, best, points, side_bits(1), data.total, found, slice(0, len(points)))
    return found


def halfspace_directions(
    space: Workspace, numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None, report: Report
) -> Found:
    device, m = space.device, len(numbers.queries)
    stage = partial(working_rows, space, frame=frame)
    data = Cloud.of(device, stage(numbers.data), weights, merge=frame.has_ties)
    plan = KeyPlan(device, data, frame.radius, directions)
    found = empty_result(device, m)
    for span, queries in query_tiles(space, numbers, data, stage):
        keyed = plan.data if queries is data else plan.keyed(queries)
        best = _best_scores(space, plan, keyed, part_of(report, size(span) / m))
        unpack_scores(device, best, queries, side_bits(plan.count), data.total, found, span)
    return found


def _best_scores(space: Workspace, plan: KeyPlan, queries: Keyed, report: Report) -> Array:
    device, data = space.device, plan.data.cloud
    n, m = len(data), len(queries.cloud)
    best, unkeyed = device.full(m, NO_SCORE, np.int64), plan.flags()
    rows = n if queries is plan.data else n + m
    lanes, wave, batch = plan.wave_shape(space, rows, _Counter.bytes_a_direction(plan, m))
    waves = spans(plan.count, wave)
    warm = round(len(waves) * _WARM_UP_SHARE) if n >= _LEAST_ROWS_TO_WARM_UP else 0
    tasks = [(span, False) for span in waves[:warm]] + [(span, True) for span in waves[warm:] + waves[:warm]]

    def work(own: Iterator[tuple[slice, bool]]) -> None:
        keys, counter = KeyWave(plan, wave, queries), _Counter(plan, queries, batch, best, unkeyed)
        for span, is_counted in own:
            keys.key(span, unkeyed)
            for part in spans(size(span), batch):
                counter.screen(keys, part, span.start + part.start)
                if is_counted:
                    counter.count(keys, part, span.start + part.start)
            report(1 / len(tasks))

    device.spread(work, tasks, lanes)
    for j in np.flatnonzero(to_host(unkeyed)[: plan.count]).tolist():
        _count_by_sorting(space, data, queries.cloud, plan.directions[j], j, side_bits(plan.count), best)
    return best


class _Counter:
    """One lane's scratch for a batch of directions, and the launches that use it."""

    def __init__(self, plan: KeyPlan, queries: Keyed, batch: int, best: Array, unkeyed: Array) -> None:
        device, data = plan.device, plan.data.cloud
        self._plan, self._queries, self._best, self._unkeyed = plan, queries, best, unkeyed
        self._bits = side_bits(plan.count)
        n, m, tables = len(data), len(queries.cloud), (batch, plan.buckets)
        self._histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        self._below = device.empty((batch, plan.buckets + 1), np.int64)
        self._floors, self._grades = device.empty(tables, np.int16), device.empty(m, np.int16)
        self._candidates, self._candidate_counts = device.empty((batch, m), np.int32), device.empty(batch, np.int32)
        self._wanted, self._is_wanted = device.empty(tables, np.int32), device.empty(tables, np.uint8)
        self._cursors = device.empty(tables, np.int32)
        self._intervals = device.empty((batch, n, 2))
        self._member_weights = None if data.weights is None else device.empty((batch, n), np.int64)

    @staticmethod
    def bytes_a_direction(plan: KeyPlan, m: int) -> int:
        data = plan.data.cloud
        return len(data) * (16 if data.weights is None else 24) + 4 * m + 31 * plan.buckets

    def screen(self, wave: KeyWave, part: slice, first: int) -> None:
        plan, device, count = self._plan, self._plan.device, size(part)
        m, histograms = len(self._queries.cloud), self._histograms
        histograms.count(wave.keys[part], count)
        device.launch(
            "bound_buckets", count, histograms.counts, histograms.masses, plan.buckets, self._below, self._floors
        )
        if part.start == 0:
            device.launch("grade_scores", device.blocks(m), self._best, m, self._bits, self._grades)
        self._candidate_counts.fill(0)
        device.launch(
            "screen_queries", device.blocks(m, count), *self._query_layout(wave, part), self._floors, self._grades,
            self._unkeyed[first:], first, self._bits, self._best, self._candidates, self._candidate_counts,
        )  # fmt: skip

    def count(self, wave: KeyWave, part: slice, first: int) -> None:
        plan, device, count = self._plan, self._plan.device, size(part)
        data, queries = plan.data.cloud, self._queries.cloud
        n, m, d = len(data), len(queries), data.width
        layout, directions = self._query_layout(wave, part), plan.directions[first:]
        candidates, counts = (self._candidates, self._candidate_counts), self._histograms.counts
        members = (self._cursors, self._intervals, self._member_weights)
        scoring, few = (first, self._bits, self._best), device.blocks(-(-m // 16), count)
        self._wanted.fill(0)
        device.launch("mark_buckets", few, *layout, *scoring, *candidates, self._wanted)
        device.launch(
            "place_members", count, counts, self._wanted, plan.buckets, _PAIRS_AS_DEAR_AS_SORTING_A_ROW * (n + m + 1000),
            self._cursors, self._is_wanted, self._candidate_counts, self._unkeyed[first:],
        )  # fmt: skip
        device.launch(
            "collect_members", device.blocks(n, count), wave.keys[part], n, plan.data.panels.padded, count, plan.shift,
            self._candidate_counts, self._is_wanted, data.rows, data.weights, directions, d, *members,
        )  # fmt: skip
        device.launch("count_candidates", few, *layout, *candidates, queries.rows, directions, d, n, counts, *members, *scoring)

    def _query_layout(self, wave: KeyWave, part: slice) -> tuple[Array, int, int, int, int, Array]:
        m, padded = len(self._queries.cloud), self._queries.panels.padded
        return wave.query_keys[part], m, padded, size(part), self._plan.shift, self._below


def _count_by_sorting(
    space: Workspace, data: Cloud, queries: Cloud, direction: Array, number: int, bits: int, best: Array
) -> None:
    """See kernels/halfspace_sorted.cu."""
    device = space.device
    n, d = len(data), data.width
    lows, highs = device.empty(n), device.empty(n)
    device.launch("project_intervals", device.blocks(n), data.rows, n, d, direction, lows, highs)
    lows, running_lows = device.sort(lows, data.weights)
    highs, running_highs = (lows, running_lows) if d == 1 else device.sort(highs, data.weights)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "count_in_sorted", device.blocks(size(span)), queries.rows[span], size(span), d, direction, n, lows,
                highs, running_lows, running_highs, number, bits, best[span],
            )  # fmt: skip

    device.spread(work, spans(len(queries), space.tile(32)))
