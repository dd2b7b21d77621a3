"""A job on curves: their depths and flags, for each group, and the fields that sum them up."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Mask, is_single
from gpudepth.backends.operation import Backend
from gpudepth.backends.selection import restored_backend
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.fields import Chunks, Fields, as_arrays, chunks_in
from gpudepth.batch.groups import GroupRuns
from gpudepth.batch.machine import ReadFirst
from gpudepth.batch.rehearsal import Pass, Rehearsal, rehearsed
from gpudepth.batch.runner import Runner, ShardDone, Tiles
from gpudepth.batch.stages import Stage
from gpudepth.errors import DataWarning, no_data_warnings, warn_about_data
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.grouping import Grouping
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem

_COLUMNS = ("depth", "outlier", "kinds")


@dataclass(frozen=True)
class Solution:
    method: str
    columns: dict[str, NDArray[Any]]
    median_rows: list[int]
    """Each group's median among its own curves, or -1."""
    median_by: str
    """The depth by which those were chosen."""
    fields: Fields
    chunks: Chunks


@dataclass(frozen=True)
class EnsembleJob:
    ensemble: Ensemble
    analysis: Analysis
    by: Grouping | None
    field_names: tuple[str, ...]
    kept: Mask

    def stages(self, runner: Runner, is_timed: bool) -> list[Stage]:
        """Returns the stages that `run` will have."""
        runs = self.by and GroupRuns.of(self.ensemble, self.by, runner.memory)
        groups = self._groups(slice(0, 1) if runs else None)
        name = runner.machine.backend if is_timed else _leading_backend(runner).name
        backend = select_backend(name) if name == "auto" else restored_backend(name)
        if is_timed:  # a plan refuses what the job would
            pointwise_request(
                replace(groups[0].problem("numpy", has_values=False), backend=backend), self.analysis.depth
            )
        rehearsal = rehearsed(self._analyse, groups[0], self.analysis.depth.chosen("level"), backend, is_timed)
        if runs:
            seconds = runs.by.count * (rehearsal.own_seconds + sum(own.seconds for own in rehearsal.passes))
            *cutting, last = runs.stages(runner.memory)
            return [*cutting, self._writing(replace(last, seconds=seconds), runs.by.count, 1)]
        problems = _tiled(groups, runner, self.by is not None)
        return [stage for problem in problems for stage in self._stages_of(problem, rehearsal, len(problems))]

    def _analyse(self, problem: CurveProblem) -> None:
        """Does what the job does before it writes its fields."""
        _findings(problem, self.analysis, is_group=False)
        if "local" in self.field_names:
            self.analysis.local(problem)

    def _stages_of(self, problem: TiledCurves, rehearsal: Rehearsal, group_count: int) -> list[Stage]:
        """Returns the stages of one group that is cut into boxes."""
        passes = [*rehearsal.passes, *([Pass("fields")] if self.field_names else [])]
        stages = problem.stages(passes, 1 / group_count)
        if "median" in self.field_names:
            stages[-1] = problem.for_summaries().stages(passes, 1 / group_count)[-1]
        if stages:
            last = replace(stages[-1], seconds=stages[-1].seconds + rehearsal.own_seconds)
            stages[-1] = self._writing(last, last.tiles, 1 / group_count)
        return stages

    def _writing(self, stage: Stage, boxes: int, share: float) -> Stage:
        """Returns the stage as the one that writes that share of the fields, in that many boxes."""
        data, size = self.ensemble.parts[0], 4 if is_single(self.ensemble.parts[0]) else 8
        labelled = len(self.by.rows) if self.by and self.by.rows else 1
        summaries = 5 * size * labelled * math.prod(data.shape[1:]) if "median" in self.field_names else 0
        local = 4 * len(self.kept) * math.prod(self.ensemble.domain) if "local" in self.field_names else 0
        return replace(stage, files=boxes * len(self.field_names), written_bytes=round(share * (summaries + local)))

    def _groups(self, span: slice | None = None) -> list[Ensemble]:
        if self.by is None:
            return [self.ensemble]
        return list(self.by.groups(self.ensemble, span or slice(0, self.by.count)))

    def run(self, runner: Runner) -> Solution:
        """Returns the job's results. A worker does a small group whole, and any other is cut into boxes of its grid."""
        if self.by and (runs := GroupRuns.of(self.ensemble, self.by, runner.memory)):
            fields = self._fields(runner, [1 if k in self.by.axes else n for k, n in enumerate(self.ensemble.domain)])
            results = list(self._in_runs(runs, fields, runner))
        else:
            fields, results = self._one_by_one(runner)
        columns = {name: [result[name] for result in results] for name in _COLUMNS if name in results[0]}
        return Solution(
            _joined_texts(results, "method"),
            {name: self.by.joined(parts) if self.by else parts[0] for name, parts in columns.items()},
            [int(result["median_rows"][0]) if "median_rows" in result else -1 for result in results],
            _joined_texts(results, "median_by"),
            fields,
            {file: crc for result in results for file, crc in chunks_in(result).items()},
        )

    def _fields(self, runner: Runner, steps: list[int]) -> Fields:
        """Returns the job's fields, in chunks with those lengths along the grid's axes."""
        assert runner.folder
        data = self.ensemble.parts[0]
        groups = len(self.by.rows) if self.by and self.by.rows else None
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

    def _in_runs(self, runs: GroupRuns, fields: Fields, runner: Runner) -> Iterator[Arrays]:
        """Yields each group's results, from tiles that each hold some whole groups."""
        runs, spans = runs.fit_to_read(runner), runs.spans
        work = partial(_on_run, self.analysis, runs.by, fields)
        tiles = Tiles(spans, lambda span: ReadFirst(partial(runs.loaded, span), partial(work, span.start)))
        results = dict(runner.shared("groups", tiles))
        for number, span in enumerate(spans):
            of_group = {group: Arrays() for group in range(span.start, span.stop)}
            for key, values in results[number].items():
                group, _, name = key.partition("-")
                if name:
                    of_group[int(group)][name] = values
            yield of_group.pop(span.start) | as_arrays(chunks_in(results[number]))
            yield from (own | as_arrays({}) for own in of_group.values())

    def _one_by_one(self, runner: Runner) -> tuple[Fields, list[Arrays]]:
        """Returns the fields and each group's results, for groups that are each cut into boxes.

        A shard does its part of each group's depths.
        """
        problems, results = _tiled(self._groups(), runner, self.by is not None), []
        fields = self._fields(runner, problems[0].steps())
        for number, problem in enumerate(problems):
            with suppress(ShardDone), self.by.about(number) if self.by else nullcontext():
                find = partial(_findings, problem, self.analysis, is_group=bool(self.by and self.by.axes))
                found = _kept(f"{problem.prefix}findings", find, runner) if self.field_names else find()
                place = self.by.place(number) if self.by else (0, {})
                results.append(found | as_arrays(fields.write(problem, self.analysis, found, *place)))
        if len(results) < len(problems):
            raise ShardDone
        return fields, results


def _leading_backend(runner: Runner) -> Backend:
    """Returns the back end for the work between the passes, which the host does."""
    return restored_backend("numpy" if runner.machine.backend == "numpy" else "cpu")


def _tiled(groups: list[Ensemble], runner: Runner, are_named: bool) -> list[TiledCurves]:
    """Returns the groups as problems that workers read. All are cut alike, as their boxes are one array's chunks."""
    problems = [
        TiledCurves.over(
            replace(group.problem("numpy", has_values=False), backend=_leading_backend(runner)),
            group.parts,
            runner,
            f"{number}-" if are_named else "",
        )
        for number, group in enumerate(groups)
    ]
    steps = max(problems, key=lambda problem: problem.sample.rows).steps()
    return [replace(problem, given_steps=steps) for problem in problems]


def _findings(problem: CurveProblem, analysis: Analysis, *, is_group: bool) -> Arrays:
    """Returns one group's columns and its method, and the rows of its median and its bands if those are wanted."""
    found = analysis.run_group(problem) if is_group else analysis.run(problem)
    arrays = {name: values.astype(str) if name == "kinds" else values for name, values in found.columns.items()}
    arrays["method"] = np.array(found.method)
    if analysis.has_summaries and found.ranking and found.data_outliers is not None:
        arrays["median_by"] = np.array(found.ranking.depth_name)
        arrays["median_rows"] = np.array([found.ranking.median_row])
        arrays["central_rows"] = found.ranking.deepest(Fraction(1, 2))
        arrays["whiskers_rows"] = found.ranking.all_but(found.data_outliers)
    return arrays


def _kept(stage: str, find: Callable[[], Arrays], runner: Runner) -> Arrays:
    """Returns findings that are kept with their warnings and back ends, so that the merge need not make them again."""

    def with_warnings() -> Arrays:
        with warnings.catch_warnings(record=True, action="always", category=DataWarning) as caught:
            found = find()
        told = [str(warning.message) for warning in caught]
        return found | {"warnings": np.array(told, str), "backends": np.array(sorted(runner.backends), str)}

    kept = runner.once(stage, with_warnings)
    runner.backends.update(kept["backends"].tolist())
    for message in dict.fromkeys(kept["warnings"].tolist()):
        warn_about_data(message)
    return kept


def _joined_texts(results: list[Arrays], name: str) -> str:
    """Returns the different texts that the groups have under that name."""
    return ", ".join(sorted({str(result[name]) for result in results if name in result}))


def _on_run(
    analysis: Analysis, by: Grouping, fields: Fields, first: int, groups: list[Ensemble], backend: Backend
) -> Arrays:
    """Returns the results of a run of groups, each under names that start with its number."""
    results, chunks = Arrays(), Chunks()
    for number, group in enumerate(groups, first):
        with no_data_warnings(), by.about(number):
            problem = replace(group.problem("numpy"), backend=backend)
            found = _findings(problem, analysis, is_group=bool(by.axes))
            chunks |= fields.write(problem, analysis, found, *by.place(number))
        results |= {f"{number}-{name}": values for name, values in found.items()}
    return results | as_arrays(chunks)
