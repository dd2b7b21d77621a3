"""The rows that decide every small count over some directions. See kernels/halfspace/tails.cu."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.keys import PANEL
from gpudepth.algorithms.projection.longest_first import LongestFirst
from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report, part_of

_GROUP, _PITCH = constant("kBroadGroup"), constant("kBroadPitch")
_LEAST_FIRST_ROWS = 512
_GROWTH = 4  # of the rows that have been seen, between two raisings of the bars
_THINNINGS = (128, 16)
_ROWS_A_RUN = 2**18
_LEAST_GROUPS_A_PASS = 16  # on the CPU, over a run of rows that stays in the cache
_NO_HEIGHT = -(2**31)  # as an ordered float, it is NaN


def _in_numpy(data: LongestFirst, directions: Floats, most: int, report: Report) -> Integers:
    columns = to_host(data.rows).T.copy()
    is_marked = np.zeros(len(data), bool)
    last = min(most, len(data)) - 1
    for direction in directions:
        values, tolerances = project(columns, direction)
        for heights in (values, -values):
            is_marked |= heights + tolerances >= -np.partition(tolerances - heights, last)[last]
        report(1 / len(directions))
    return data.callers_rows(np.flatnonzero(is_marked))


@operation(_in_numpy)
def rows_in_tails(workspace: Workspace, data: LongestFirst, directions: Floats, most: int, report: Report) -> Integers:
    """Returns, in order, some of the caller's rows that decide every count of `most` or less on the directions.

    Among them alone, a row has its true count if that is `most` or less, and otherwise a count above `most`. Every
    other row has a true count above it too. Which spare rows come with them differs between back ends.
    """
    data = data.on(workspace.device)
    marks = workspace.device.full(len(data), 0, np.int64)
    slots = _slot_count(most)
    for span in spans(len(directions), workspace.fitting(48 * slots + 16 * directions.shape[1], 1)):
        _Tails(workspace, data, directions[span], most, marks).mark(part_of(report, size(span) / len(directions)))
    return data.callers_rows(to_host(data.order)[np.flatnonzero(to_host(marks))])


def _slot_count(most: int) -> int:
    """Returns so many slots that few of the highest rows share one."""
    return 2 * most + 14


class _Tails:
    """The bars and the slots of some directions."""

    def __init__(self, workspace: Workspace, data: LongestFirst, directions: Floats, most: int, marks: Array) -> None:
        self._workspace, self._data, self._needed, self._marks = workspace, data, most, marks
        self._directions, residual = data.frame.unit_directions(directions)
        self._errors = data.frame.error_terms(residual)
        shape = len(directions), 2, _slot_count(most)
        self._slots = workspace.device.full(shape, _NO_HEIGHT, np.int64)

    def mark(self, report: Report) -> None:
        """Marks the rows. The first ones would pass the early bars in vain, so they wait for the last."""
        padded = round_up(len(self._data), PANEL)
        edges = [0, min(padded, round_up(max(_LEAST_FIRST_ROWS, 2 * self._slots.shape[2]), PANEL))]
        while edges[-1] < padded:
            edges.append(min(padded, _GROWTH * edges[-1]))
        waiting = max(edge for edge in edges if edge <= max(edges[1], padded // 32))
        early = [(slice(*pair), 1, self._slots, None) for pair in pairwise(edges) if pair[1] <= waiting]
        thinned = [(slice(0, padded // PANEL // step * PANEL), step, self._slots, None) for step in _THINNINGS]
        late = [(slice(*pair), 1, self._slots, self._marks) for pair in pairwise(edges) if pair[1] > waiting]
        passes = [*early, *thinned, *late, (slice(0, waiting), 1, None, self._marks)]
        total = sum(size(rows) for rows, *_ in passes)
        for rows, thinning, slots, marks in passes:
            if size(rows):
                self._pass(rows, thinning, slots, marks, part_of(report, size(rows) / total))

    def _bars(self) -> NDArray[np.float32]:
        """Returns each direction's middle and half-width. The half-width is 0 if no row can be ruled out."""
        ordered = np.partition(to_host(self._slots).astype(np.int32), -self._needed, axis=2)[:, :, -self._needed]
        upper, lower = np.where(ordered < 0, ordered ^ 0x7FFFFFFF, ordered).view(np.float32).T.astype(np.float64)
        has_gap = upper + lower > 0
        middles = np.where(has_gap, (upper - lower) / 2, 0).astype(np.float32)
        halves = np.where(has_gap, np.minimum(upper - middles, lower + middles) * (1 - 2.0**-20), 0)
        return np.column_stack([middles, np.maximum(halves, 0).astype(np.float32)])

    def _pass(self, rows: slice, thinning: int, slots: Array, marks: Array, report: Report) -> None:
        device, data = self._workspace.device, self._data
        k, d = self._directions.shape
        bars = self._bars()
        groups = -(-k // _GROUP)
        numbers = np.argsort(bars[:, 1] - np.abs(bars[:, 0]))  # so that those of a group stop at about one row
        numbers = np.pad(numbers, (0, groups * _GROUP - k), "edge")
        coefficients = np.zeros((groups, d + 1, _PITCH), np.float32)
        terms = np.column_stack([self._directions[numbers], -bars[numbers, 0]])
        coefficients[:, :, :_GROUP] = terms.reshape(groups, _GROUP, d + 1).swapaxes(1, 2)
        shared = {
            **self._errors,
            "panels": data.panels,
            "reaches": data.reaches,
            "n": len(data),
            "d": d,
            "coefficients": device.upload(coefficients),
            "bars": device.upload(bars[numbers]),
            "numbers": device.upload(numbers.astype(np.int32)),
            "slot_count": self._slots.shape[2],
            "thinning": thinning,
            "slots": slots,
            "marks": marks,
        }
        run = min(size(rows), round_up(_ROWS_A_RUN // (1 + d // 64), PANEL))
        tile = max(_LEAST_GROUPS_A_PASS, self._workspace.tile(_GROUP * run))
        tasks = [(part, span) for part in spans(size(rows), run) for span in spans(groups, tile)]

        def mark(task: tuple[slice, slice]) -> None:
            part, span = task
            blocks = device.tile_blocks(size(part), d, size(span))
            place = {"begin": rows.start + part.start, "end": rows.start + part.stop, "first_group": span.start}
            device.launch("mark_tails", blocks, **shared, **place, groups=size(span))

        device.for_each(mark, tasks, report=report)
