"""Each query's lightest halfspace, as far as a search can find it. See kernels/refinement/halfspace.cu."""

from itertools import pairwise

import numpy as np

from gpudepth.algorithms.halfspace.counts import NO_COUNT
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.algorithms.projection.keys import PANEL
from gpudepth.algorithms.projection.longest_first import LongestFirst
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.algorithms.refinement import numpy_form_halfspace
from gpudepth.algorithms.refinement.descent import VECTORS, for_batches
from gpudepth.algorithms.refinement.schedule import CountSchedule, Stage, even_steps
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, Launch, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import ChainFor, Workspace, round_up, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.table import Table
from gpudepth.progress import Report, part_of

_GROUP = constant("kBroadGroup")
_ROWS_A_MARK_WORD = 4 * constant("kLeastRowsAByte")
_END, _THINNING, _NEXT = map(constant, ("kPassEnd", "kPassThinning", "kPassNext"))
_NEEDS_NOTHING = constant("kNeedsNothing")


@operation(numpy_form_halfspace.lightest_halfspaces)
def lightest_halfspaces(
    workspace: Workspace,
    data: LongestFirst,
    points: Table,
    coordinates: Coordinates,
    schedule: CountSchedule,
    report: Report,
    with_directions: bool = True,
) -> tuple[Integers, Floats]:
    """Returns the (m,) weights in each point's halfspace, and their (m, d) directions in working coordinates.

    Each weight is right for its direction. The direction may differ between back ends, but depends on no other point.
    Directions that are not wanted may be left unwritten.
    """
    device = workspace.device
    m, d = len(points), points.width
    search = _Search(workspace, data.on(device), schedule)
    weights, directions = np.empty(m, np.int64), np.empty((m, d))
    for span in spans(m, workspace.fitting(2 * (32 * d + 64), 1)):
        queries = working_rows(workspace, points if size(span) == m else points.rows(span), coordinates)
        merged = WeightedRows.of(device, queries, merge=coordinates.has_ties)
        least, best = search.run(merged.rows, part_of(report, size(span) / m))
        places = slice(None) if merged.groups is None else to_host(merged.groups)
        weights[span] = to_host(least)[places]
        if with_directions:
            directions[span] = to_host(best)[places]
    return weights, directions


class _Search:
    """The rows as the kernels take them, and the rounds that take some queries through a schedule."""

    def __init__(self, workspace: Workspace, data: LongestFirst, schedule: CountSchedule) -> None:
        device = workspace.device
        padded, d = data.shape
        self._workspace, self._device, self._data, self._schedule = workspace, device, data, schedule
        probed = even_steps(len(data), schedule.probes)
        whitened = WhitenedRows(device, data.rows, data.whitened)
        numbers = device.xp.take(data.order, device.upload(probed))
        self._of_rows = Shared(
            data.frame.error_terms(),
            n=len(data),
            padded=padded,
            d=d,
            panels=data.panels,
            reaches=data.reaches,
            order=data.order,
            weights=data.weights,
            shares=data.shares,
            whitening=device.upload(data.frame.direction_map),
            probe_columns=whitened.arranged(schedule.probes, by_column=True, order=numbers),
            probe_reaches=device.xp.take(data.reaches, device.upload(probed // PANEL)),
            probe_count=schedule.probes,
            least_beyond=schedule.probes_if_deep,
            first=POSITION,
        )

    def run(self, queries: Array, report: Report) -> tuple[Array, Array]:
        """Returns each query's least weight, and the direction that has it."""
        device, xp, frame = self._device, self._device.xp, self._data.frame
        m, d = queries.shape
        shared = Shared(
            self._of_rows,
            exact_queries=queries,
            queries=WhitenedRows.of(device, queries, frame.matrix, frame.centre).values,
            directions=device.empty((m, d), np.float32),
            exact_directions=device.empty((m, d)),
            trials=device.empty((m, constant("kTrialWidth")), np.float32),
            passes=device.empty((m, constant("kPassWidth")), np.int32),
            least_weights=device.full(m, NO_COUNT, np.int64),
            best_directions=device.empty((m, d)),
            asked=xp.arange(m, dtype=np.int32),
        )
        passes, stages = shared["passes"], self._schedule.stages
        share = part_of(report, 1 / (len(stages) + 1))
        for counted, stage in pairwise([None, *stages, None]):
            if not shared["asked"].size:
                share(1)
                continue
            self._round(shared, counted, stage, share)
            # A group of queries shares its pass, so they are sorted by that. Those that have ended get a key of 0.
            goes_on = passes[:, _NEXT] != _NEEDS_NOTHING
            keys = xp.where(goes_on, passes[:, _THINNING].astype(np.int64) << 32 | passes[:, _END], 0)
            shared["asked"] = xp.argsort(keys)[m - int(xp.count_nonzero(keys)) :].astype(np.int32)
        return shared["least_weights"], shared["best_directions"]

    def _round(self, shared: Shared, counted: Stage | None, stage: Stage | None, report: Report) -> None:
        """Counts the trials of one stage, if there was one; and takes the steps of the next, if there is one."""
        device = self._device
        padded, d = self._data.shape
        words = padded // _ROWS_A_MARK_WORD
        capacity = stage.capacity if stage else 0

        def chain(batch: int) -> ChainFor:
            marks = device.empty((round_up(batch, _GROUP), words), np.uint32) if counted and stage else None
            parts = []
            if counted:
                parts.append(self._counting(Shared(shared, marks=marks), batch, counted))
            if stage:
                parts.append(self._stepping(Shared(shared, marks=marks), batch, stage))
            return lambda count: [launch for part in parts for launch in part(count)]

        query_bytes = 4 * ((d + 4) * capacity + self._schedule.probes + 2 * words)
        query_cells = ((padded if counted else 0) + 64 * capacity) * (1 + d // 16)
        for_batches(self._workspace, len(shared["asked"]), query_bytes, query_cells, chain, report)

    def _counting(self, shared: Shared, batch: int, stage: Stage) -> ChainFor:
        """Adds scratch to `shared`, and returns the launches that count and judge a batch of trials."""
        device = self._device
        padded, d = self._data.shape
        groups = -(-batch // _GROUP)
        # These kernels take the rows and the queries in working coordinates, and not whitened.
        shared.update(rows=self._data.rows, queries=shared["exact_queries"], most_left=stage.most_left)
        shared["tallies"] = device.empty((groups * _GROUP, constant("kTallyWidth")), np.int64)
        shared["coefficients"] = device.full((groups, d + 1, constant("kBroadPitch")), 0, np.float32)

        def launches(count: int) -> list[Launch]:
            blocks = device.tile_blocks(padded, -(-d // 2), -(-count // _GROUP))  # long runs, to spread a block's setup
            return [
                shared.bind("group_trials", device.blocks(count), count=count),
                shared.bind("count_beyond", blocks, count=count),
                shared.bind("judge_trials", device.blocks(count), count=count),
            ]

        return launches

    def _stepping(self, shared: Shared, batch: int, stage: Stage) -> ChainFor:
        """Adds scratch to `shared`, and returns the launches that take a batch of queries to their next trials."""
        device = self._device
        padded, d = self._data.shape
        shared.update(
            rows=self._data.whitened,
            bandwidths=device.upload(stage.bandwidths.astype(np.float32)),
            steps=len(stage.bandwidths),
            least_steps=stage.least_steps,
            capacity=stage.capacity,
            wanted=stage.probes_in_band,
            most_thinning=stage.most_thinning,
            early_end=stage.early_end,
            vectors=device.empty((batch, VECTORS, d), np.float32),
            values=device.empty((batch, self._schedule.probes), np.float32),
            scratch=device.empty((batch, d + 3, stage.capacity), np.float32),
            lists=device.empty((batch, stage.capacity + 1 + padded // _ROWS_A_MARK_WORD), np.int32),
        )
        kernels = ["descend_on_count", "aim_trials"]
        if shared["marks"] is None:  # nothing has been counted yet
            kernels.insert(0, "start_trials")
        return lambda count: [shared.bind(kernel, count, threads_for(stage.capacity // 2)) for kernel in kernels]
