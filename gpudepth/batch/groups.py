"""Groups of --by that are small enough for a worker to hold several of them whole."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpudepth.arrays import Integers
from gpudepth.backends.workspace import boxes
from gpudepth.batch.runner import Runner
from gpudepth.batch.sources import MOST_REMOTE_REREADING, cutting_stages, in_boxes, reachable
from gpudepth.batch.stages import Stage, requests_for
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.lazy import Values, chunks_of, is_remote

_COPIES = 6  # of a group that a worker holds whole
_MOST_BYTES_A_RUN = 2**27
_LEAST_RUNS = 16
_LEAST_GROUPS_FOR_RUNS = 4
_PART_NAMES = ("curves", "others")


@dataclass(frozen=True)
class GroupRuns:
    """The groups, in runs that are each a tile."""

    ensemble: Ensemble
    by: Grouping
    count: int
    """The most groups in a run."""
    group_bytes: int
    """The size of the largest group, in float64."""

    @classmethod
    def of(cls, ensemble: Ensemble, by: Grouping, memory: int) -> "GroupRuns | None":
        """Returns the runs, or None if the groups are too large or too few, and so are to be cut into boxes."""
        rows = [max(len(own[k]) for own in by.rows) if by.rows else len(part) for k, part in enumerate(ensemble.parts)]
        group_bytes = 8 * sum(rows) * math.prod(ensemble.parts[0].shape[1:]) // math.prod(by.lengths)
        fitting = memory // (_COPIES * group_bytes)
        wanted = max(1, min(by.count // _LEAST_RUNS, _MOST_BYTES_A_RUN // group_bytes))
        runs = cls(ensemble, by, wanted, group_bytes)
        is_download = is_remote(ensemble.parts[0])
        in_a_chunk = runs._groups_a_chunk()
        if _LEAST_GROUPS_FOR_RUNS * in_a_chunk <= by.count or is_download:  # then a run reads whole chunks
            wanted = max(1, wanted // in_a_chunk) * in_a_chunk
        if is_download and not by.axes and runs._rereading_of_rows() > MOST_REMOTE_REREADING:
            wanted = by.count
        has_shared_downloads = is_download and wanted > 1
        if not fitting or (by.count < _LEAST_GROUPS_FOR_RUNS and not has_shared_downloads):
            return None
        return replace(runs, count=min(wanted, fitting))

    def _groups_a_chunk(self) -> int:
        """Returns how many groups in a row along the axes it takes to cover whole chunks."""
        chunks = chunks_of(self.ensemble.parts[0])
        lengths = self.by.lengths
        for k, axis in enumerate(self.by.axes):
            if chunks[1 + axis] > 1:
                return min(chunks[1 + axis], lengths[k]) * math.prod(lengths[k + 1 :])
        return 1

    def _rereading_of_rows(self) -> float:
        """Returns how many times each chunk is read, as the rows of several labels may share it."""
        if self.by.rows is None:
            return 1
        data = self.ensemble.parts[0]
        runs = [[own] for own in self.by.rows] if self.by.axes else [self.by.rows[span] for span in self.spans]
        met = sum(len(np.unique(_all_rows(run, 0) // chunks_of(data)[0])) for run in runs)
        return met / -(-len(data) // chunks_of(data)[0])

    @property
    def spans(self) -> list[slice]:
        return self.by.runs(self.count)

    def _steps(self, values: Values) -> list[int]:
        """Returns the sides of the box of the values that holds a run."""
        along_axes = self.by.run_shape(self.count)
        return [along_axes.get(k - 1, length) for k, length in enumerate(values.shape)]

    def stages(self, memory: int) -> list[Stage]:
        """Returns the stages of cutting the input, if any, and then that of the runs."""
        parts = self.ensemble.parts
        passes = self._rereading_of_rows()
        cutting = [
            stage
            for part, name in zip(parts, _PART_NAMES, strict=False)
            for stage in cutting_stages(part, self._steps(part), name, memory)
        ]
        requests = round(passes * sum(requests_for(part, boxes(part.shape, self._steps(part))) for part in parts))
        return [*cutting, Stage("groups", len(self.spans), passes, requests, _COPIES * self.count * self.group_bytes)]

    def fit_to_read(self, runner: Runner) -> "GroupRuns":
        """Returns the runs with values that workers can reach, and can read a run at a time."""
        parts = [
            in_boxes(reachable(part, name, runner), self._steps(part), name, runner)
            for part, name in zip(self.ensemble.parts, _PART_NAMES, strict=False)
        ]
        return replace(self, ensemble=replace(self.ensemble, parts=parts))

    def loaded(self, span: slice) -> list[Ensemble]:
        """Returns a run's groups, which are read together."""
        if self.by.rows is None or self.by.axes:
            return list(self.by.groups(self.ensemble, span, loads=True))
        run = self.by.rows[span]
        rows = [_all_rows(run, part) for part in range(len(self.ensemble.parts))]
        together = self.ensemble.of_rows(rows)
        together = replace(together, parts=[part[:] for part in together.parts])
        return [together.of_rows(list(map(np.searchsorted, rows, own))) for own in run]


def _all_rows(groups: list[list[Integers]], part: int) -> Integers:
    """Returns the rows that some groups have in one of the parts, in their order."""
    return np.unique(np.concatenate([own[part] for own in groups]))
