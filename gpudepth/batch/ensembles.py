"""A job on curves: their depths and flags, for each group, and the fields that sum them up."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays, Mask, is_single
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import spans
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.fields import Chunks, Fields, as_arrays, chunks_in
from gpudepth.batch.runner import Runner, ShardDone, Tiles
from gpudepth.batch.sources import in_boxes, reachable
from gpudepth.errors import no_data_warnings
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.lazy import Values
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.detection.sketching import sketch_of_queries
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import silent

_COPIES = 6  # of a group that a worker holds whole
_MOST_BYTES_A_RUN = 2**27
_LEAST_RUNS = 16
_LEAST_GROUPS_FOR_RUNS = 4
_COLUMNS = ("depth", "outlier", "kinds")


@dataclass(frozen=True)
class Solution:
    method: str
    columns: dict[str, NDArray[Any]]
    fields: Fields
    chunks: Chunks


@dataclass(frozen=True)
class EnsembleJob:
    ensemble: Ensemble
    analysis: Analysis
    by: Grouping | None
    field_names: tuple[str, ...]
    kept: Mask

    def run(self, runner: Runner) -> Solution:
        """Returns the job's results. A worker does a small group whole, and any other is cut into boxes of its grid."""
        if self.by is None:
            problem = _tiled(self.ensemble, runner, "")
            fields = self._fields(runner, problem.steps())
            results = [_group_results(problem, self.analysis, fields, 0, None)]
        elif len(self.by.labels) >= _LEAST_GROUPS_FOR_RUNS and (count := self._groups_a_run(self.by, runner)):
            fields = self._fields(runner, [1 if k == self.by.axis else n for k, n in enumerate(self.ensemble.domain)])
            results = list(self._in_runs(self.by, count, fields, runner))
        else:
            fields, results = self._one_by_one(self.by, runner)
        columns = {name: [result[name] for result in results] for name in _COLUMNS if name in results[0]}
        return Solution(
            ", ".join(sorted({str(result["method"]) for result in results})),
            {name: self.by.joined(parts) if self.by else parts[0] for name, parts in columns.items()},
            fields,
            {file: crc for result in results for file, crc in chunks_in(result).items()},
        )

    def _fields(self, runner: Runner, steps: list[int]) -> Fields:
        """Returns the job's fields, in chunks with those lengths along the grid's axes."""
        assert runner.folder
        data = self.ensemble.parts[0]
        groups = len(self.by.labels) if self.by and self.by.axis is None else None
        channels = data.shape[1 + self.ensemble.domain_ndim :]
        return Fields(
            runner.folder,
            self.field_names,
            self.ensemble.domain,
            tuple(steps),
            channels,
            self.kept,
            is_single(data),
            groups,
        )

    def _groups_a_run(self, by: Grouping, runner: Runner) -> int:
        """Returns how many groups a worker should take at once, or 0 if not even one fits in its memory."""
        parts = self.ensemble.parts
        shares = [
            max(len(rows[k]) for rows in by.rows) / len(part) if by.rows else 1 / len(by.labels)
            for k, part in enumerate(parts)
        ]
        cells = sum(share * math.prod(part.shape) for share, part in zip(shares, parts, strict=True))
        group_bytes = math.ceil(8 * cells)  # of the largest group
        wanted = max(1, min(len(by.labels) // _LEAST_RUNS, _MOST_BYTES_A_RUN // group_bytes))
        if by.axis is not None and hasattr(parts[0], "chunks"):
            groups_a_chunk = parts[0].chunks[1 + by.axis]
            if 4 * groups_a_chunk <= len(by.labels):  # then a run reads whole chunks
                wanted = max(1, wanted // groups_a_chunk) * groups_a_chunk
        return min(wanted, runner.memory // (_COPIES * group_bytes))

    def _in_runs(self, by: Grouping, count: int, fields: Fields, runner: Runner) -> Iterator[Arrays]:
        """Yields each group's results, from tiles that each hold `count` whole groups."""

        def fit_to_read(values: Values, name: str) -> Values:
            values = reachable(values, name, runner)
            steps = [count if k - 1 == by.axis else length for k, length in enumerate(values.shape)]
            return values if by.axis is None else in_boxes(values, steps, name, runner)

        ensemble = replace(self.ensemble, parts=list(map(fit_to_read, self.ensemble.parts, ("curves", "others"))))
        runs = spans(len(by.labels), count)
        work = partial(_on_run, ensemble, self.analysis, by, fields)
        results = dict(runner.shared("groups", Tiles(runs, lambda run: partial(work, run))))
        for number, run in enumerate(runs):
            of_run = results[number]
            for group in range(run.start, run.stop):
                keys = {name: f"{name}-{group}" for name in (*_COLUMNS, "method")}
                of_group = {name: of_run[key] for name, key in keys.items() if key in of_run}
                yield of_group | as_arrays(chunks_in(of_run) if group == run.start else {})

    def _one_by_one(self, by: Grouping, runner: Runner) -> tuple[Fields, list[Arrays]]:
        """Returns the fields and each group's results, for groups that are each cut into boxes.

        All are cut alike, as their boxes are the chunks of one array. A shard does its part of each one's depths.
        """
        groups = by.groups(self.ensemble, slice(0, len(by.labels)))
        problems = [_tiled(group, runner, f"{number}-") for number, group in enumerate(groups)]
        steps, results = max(problems, key=lambda problem: problem.sample.rows).steps(), []
        fields = self._fields(runner, steps)
        for number, problem in enumerate(problems):
            with suppress(ShardDone), by.about(number):
                results.append(
                    _group_results(replace(problem, given_steps=steps), self.analysis, fields, number, by.axis)
                )
        if len(results) < len(problems):
            raise ShardDone
        return fields, results


def _tiled(ensemble: Ensemble, runner: Runner, prefix: str) -> TiledCurves:
    """Returns the problem of curves that workers read a box of the grid at a time."""
    return TiledCurves.over(ensemble.problem("numpy", has_values=False), ensemble.parts, runner, prefix)


def _group_results(problem: CurveProblem, analysis: Analysis, fields: Fields, group: int, axis: int | None) -> Arrays:
    """Returns one group's columns, its method, and the chunks of its fields, which it writes."""
    try:
        found = analysis.run(problem) if axis is None else analysis.run_group(problem)
    except ShardDone:
        if analysis.rule == DEFAULT_RULE:  # a shard does its part of that pass too, so that the merge need not
            sketch_of_queries(problem.without_others(), silent)
        raise
    columns = {name: values.astype(str) if name == "kinds" else values for name, values in found.columns.items()}
    return {
        **columns,
        "method": np.array(found.method),
        **as_arrays(fields.write(problem, analysis, found, group, axis)),
    }


def _on_run(
    ensemble: Ensemble, analysis: Analysis, by: Grouping, fields: Fields, run: slice, backend: Backend
) -> Arrays:
    """Returns the results of a run of groups, each under names that end in its number."""
    results, chunks = Arrays(), Chunks()
    for number, group in enumerate(by.groups(ensemble, run, loads=True), run.start):
        with no_data_warnings(), by.about(number):
            own = _group_results(replace(group.problem("numpy"), backend=backend), analysis, fields, number, by.axis)
        chunks |= chunks_in(own)
        results |= {f"{name}-{number}": values for name, values in own.items() if not name.startswith("chunk_")}
    return results | as_arrays(chunks)
