"""Each query's lightest halfspace, as far as a search can find it. See kernels/refinement/halfspace.cu."""

from collections.abc import Callable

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
from gpudepth.backends.launch import POSITION, Argument, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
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
    device, (m, d) = workspace.device, (len(points), points.width)
    rows = _SearchedRows(workspace, data.on(device), schedule)
    weights, directions = np.empty(m, np.int64), np.empty((m, d))
    for span in spans(m, workspace.fitting(2 * (32 * d + 64), 1)):
        queries = working_rows(workspace, points if size(span) == m else points.rows(span), coordinates)
        merged = WeightedRows.of(device, queries, merge=coordinates.has_ties)
        least, best = _Search(rows, merged.rows).run(part_of(report, size(span) / m))
        places = slice(None) if merged.groups is None else to_host(merged.groups)
        weights[span] = to_host(least)[places]
        if with_directions:
            directions[span] = to_host(best)[places]
    return weights, directions


class _SearchedRows:
    """The arguments of the kernels that do not depend on the queries."""

    def __init__(self, workspace: Workspace, data: LongestFirst, schedule: CountSchedule) -> None:
        device, n, padded = workspace.device, len(data), data.shape[0]
        self.workspace, self.data, self.schedule = workspace, data, schedule
        lengths = {"reaches": data.reaches, "padded": padded, **data.frame.error_terms()}
        self.counting = {
            **lengths,
            "panels": data.panels,
            "n": n,
            "rows": data.rows,
            "order": data.order,
            "weights": data.weights,
        }
        self.aiming = {**lengths, "whitening": device.upload(data.frame.direction_map)}
        probed = even_steps(n, schedule.probes)
        whitened = WhitenedRows(device, data.rows, data.whitened)
        numbers = device.xp.take(data.order, device.upload(probed))
        self.probing = {
            "probe_columns": whitened.arranged(schedule.probes, by_column=True, order=numbers),
            "probe_reaches": device.xp.take(data.reaches, device.upload(probed // PANEL)),
            "probe_count": schedule.probes,
        }
        self.descending = {"rows": data.whitened, "order": data.order, "shares": data.shares, "n": n, "padded": padded}


class _Search:
    """The state of some queries between two rounds."""

    def __init__(self, rows: _SearchedRows, queries: Array) -> None:
        device, frame, (m, d) = rows.workspace.device, rows.data.frame, queries.shape
        self._rows, self._queries = rows, queries
        self._whitened = WhitenedRows.of(device, queries, frame.matrix, frame.centre).values
        self._directions, self._exact_directions = device.empty((m, d), np.float32), device.empty((m, d))
        self._trials = device.empty((m, constant("kTrialWidth")), np.float32)
        self._passes = device.empty((m, constant("kPassWidth")), np.int32)
        self._least_weights, self._best_directions = device.full(m, NO_COUNT, np.int64), device.empty((m, d))

    def run(self, report: Report) -> tuple[Array, Array]:
        """Returns each query's least weight, and the direction that has it."""
        xp, passes, rounds = self._rows.workspace.device.xp, self._passes, len(self._rows.schedule.stages) + 1
        asked = xp.arange(len(passes), dtype=np.int32)
        for number in range(rounds):
            if not asked.size:
                report(1 / rounds)
                continue
            self._round(number, asked, part_of(report, 1 / rounds))
            # A group of queries shares its pass, so they are sorted by that. Those that have ended get a key of 0.
            goes_on = passes[:, _NEXT] != _NEEDS_NOTHING
            keys = xp.where(goes_on, passes[:, _THINNING].astype(np.int64) << 32 | passes[:, _END], 0)
            asked = xp.argsort(keys)[len(passes) - int(xp.count_nonzero(keys)) :].astype(np.int32)
        return self._least_weights, self._best_directions

    def _round(self, number: int, asked: Array, report: Report) -> None:
        """Counts the trials of those queries, or at first starts them; and finds their next, unless it is the last."""
        workspace, schedule, (padded, d) = self._rows.workspace, self._rows.schedule, self._rows.data.shape
        device, words = workspace.device, padded // _ROWS_A_MARK_WORD
        counted = schedule.stages[number - 1] if number else None
        stage = schedule.stages[number] if number < len(schedule.stages) else None
        shared = {"asked": asked, "first": POSITION, "d": d}

        def chain(batch: int) -> Callable[[int], list[Launch]]:
            marks = device.empty((round_up(batch, _GROUP), words), np.uint32) if counted and stage else None
            parts = [self._counting(batch, shared, marks, counted)] if counted else []
            parts += [self._stepping(batch, shared, marks, stage)] if stage else []
            return lambda count: [launch for part in parts for launch in part(count)]

        capacity = stage.capacity if stage else 0
        cells = ((padded if counted else 0) + 64 * capacity) * (1 + d // 16)
        for_batches(workspace, len(asked), 4 * ((d + 4) * capacity + schedule.probes + 2 * words), cells, chain, report)

    def _counting(
        self, batch: int, shared: dict[str, Argument], marks: Array, stage: Stage
    ) -> Callable[[int], list[Launch]]:
        """Returns the launches that count and judge a batch of trials, with scratch of their own."""
        device, (padded, d) = self._rows.workspace.device, self._rows.data.shape
        slots = round_up(batch, _GROUP)
        shared = {**shared, "tallies": device.empty((slots, constant("kTallyWidth")), np.int64), "trials": self._trials}
        coefficients = device.full((slots // _GROUP, d + 1, constant("kBroadPitch")), 0, np.float32)
        passes = {"passes": self._passes, "exact_directions": self._exact_directions}
        best = {"least_weights": self._least_weights, "best_directions": self._best_directions}
        counting = {
            **shared,
            **passes,
            **self._rows.counting,
            "queries": self._queries,
            "marks": marks,
            "coefficients": coefficients,
        }
        grouping = {**shared, "coefficients": coefficients, "directions": self._directions}
        judging = {**shared, **passes, **best, "most_left": stage.most_left}

        def launches(count: int) -> list[Launch]:
            blocks = device.tile_blocks(padded, -(-d // 2), -(-count // _GROUP))  # long runs, to spread a block's setup
            return [
                Launch("group_trials", device.blocks(count), **grouping, count=count),
                Launch("count_beyond", blocks, **counting, count=count),
                Launch("judge_trials", device.blocks(count), **judging, count=count),
            ]

        return launches

    def _stepping(
        self, batch: int, shared: dict[str, Argument], marks: Array, stage: Stage
    ) -> Callable[[int], list[Launch]]:
        """Returns the launches that take a batch of queries through a stage to their next trials."""
        rows, schedule, (padded, d) = self._rows, self._rows.schedule, self._rows.data.shape
        device, bandwidths, threads = rows.workspace.device, stage.bandwidths, threads_for(stage.capacity // 2)
        shared = {
            **shared,
            "queries": self._whitened,
            "vectors": device.empty((batch, VECTORS, d), np.float32),
            "directions": self._directions,
            "passes": self._passes,
        }
        probing = {**shared, **rows.probing, "values": device.empty((batch, schedule.probes), np.float32)}
        descending = {
            **shared,
            **rows.descending,
            "marks": marks,
            "trials": self._trials,
            "bandwidths": device.upload(bandwidths.astype(np.float32)),
            "steps": len(bandwidths),
            "least_steps": stage.least_steps,
            "capacity": stage.capacity,
            "scratch": device.empty((batch, d + 3, stage.capacity), np.float32),
            "lists": device.empty((batch, stage.capacity + 1 + padded // _ROWS_A_MARK_WORD), np.int32),
        }
        aiming = {
            **probing,
            **rows.aiming,
            "exact_directions": self._exact_directions,
            "trials": self._trials,
            "wanted": stage.probes_in_band,
            "most_thinning": stage.most_thinning,
            "early_end": stage.early_end,
        }

        def launches(count: int) -> list[Launch]:
            start = Launch("start_trials", count, threads, **probing, least_beyond=schedule.probes_if_deep)
            return [
                *([start] if marks is None else []),
                Launch("descend_on_count", count, threads, **descending),
                Launch("aim_trials", count, threads, **aiming),
            ]

        return launches
