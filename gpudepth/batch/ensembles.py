"""A job on curves: their depths and flags, for each group, and the fields that sum them up."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, is_single
from gpudepth.backends.operation import Backend
from gpudepth.backends.selection import restored_backend
from gpudepth.batch.curves import TiledCurves
from gpudepth.batch.fields import Chunks, Fields, as_arrays, chunks_in
from gpudepth.batch.folder import Folder
from gpudepth.batch.groups import GroupRuns
from gpudepth.batch.machine import ReadFirst
from gpudepth.batch.output import Outcome, along_rows
from gpudepth.batch.rehearsal import Pass, Rehearsal, rehearsed
from gpudepth.batch.runner import Runner, ShardDone, Tiles
from gpudepth.batch.stages import Stage
from gpudepth.errors import DataWarning, no_data_warnings, warn_about_data
from gpudepth.files.curves.ensemble import Ensemble
from gpudepth.files.curves.given import CurveInput
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.output.zarr_group import FORMAT_WITH_DIMENSIONS, encoded
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.directions import DEFAULT_DIRECTIONS, normal_draws

_COLUMNS = ("depth", "outlier", "kinds")


@dataclass(frozen=True)
class EnsembleJob:
    given: CurveInput
    analysis: Analysis
    has_local: bool
    is_along_rows: bool
    """Whether the output has format 1, and is not the data set of `gpudepth curves`."""

    @property
    def _field_names(self) -> tuple[str, ...]:
        summaries = ("median", "central", "whiskers") if self.analysis.has_summaries else ()
        return (*summaries, "local") if self.has_local else summaries

    def stages(self, runner: Runner, is_timed: bool) -> list[Stage]:
        """Returns the stages that `run` will have."""
        ensemble, by = self.given.ensemble, self.given.by
        runs = by and GroupRuns.of(ensemble, by, runner.memory)
        groups = self._groups(slice(0, 1) if runs else None)
        name = runner.machine.backend if is_timed else _leading_backend(runner).name
        backend = select_backend(name) if name == "auto" else restored_backend(name)
        if is_timed:  # a plan refuses what the job would
            blank = replace(groups[0].problem("numpy", has_values=False), backend=backend)
            pointwise_request(blank, self.analysis.depth)
        rehearsal = rehearsed(self._analyse, groups[0], self.analysis.depth.chosen("level"), backend, is_timed)
        if runs:
            seconds = runs.by.count * (rehearsal.own_seconds + sum(own.seconds for own in rehearsal.passes))
            *cutting, last = runs.stages(runner.memory)
            return [*cutting, self._writing(replace(last, seconds=seconds), runs.by.count, 1)]
        problems = _tiled(groups, runner, by is not None)
        return [stage for problem in problems for stage in self._stages_of(problem, rehearsal, 1 / len(problems))]

    def _analyse(self, problem: CurveProblem) -> None:
        """Does what the job does before it writes its fields."""
        _findings(problem, self.analysis, is_group=False)
        if self.has_local:
            self.analysis.local(problem)

    def _stages_of(self, problem: TiledCurves, rehearsal: Rehearsal, share: float) -> list[Stage]:
        """Returns the stages of one group that is cut into boxes, and is that share of the input."""
        passes = [*rehearsal.passes, Pass("fields")] if self._field_names else rehearsal.passes
        stages = problem.stages(passes, share)
        if self.analysis.has_summaries:
            stages[-1] = problem.for_summaries().stages(passes, share)[-1]
        if stages:
            last = replace(stages[-1], seconds=stages[-1].seconds + rehearsal.own_seconds)
            stages[-1] = self._writing(last, last.tiles, share)
        return stages

    def _writing(self, stage: Stage, boxes: int, share: float) -> Stage:
        """Returns the stage as the one that writes that share of the fields, in that many boxes."""
        written = sum(values.nbytes for values in self._fields(()).stand_ins().values())
        return replace(stage, files=boxes * len(self._field_names), written_bytes=round(share * written))

    def _groups(self, span: slice | None = None) -> list[Ensemble]:
        ensemble, by = self.given.ensemble, self.given.by
        return list(by.groups(ensemble, span or slice(0, by.count))) if by else [ensemble]

    def _fields(self, steps: Sequence[int], folder: Folder | None = None) -> Fields:
        """Returns the job's fields, in chunks with those lengths along the grid's axes."""
        ensemble, by = self.given.ensemble, self.given.by
        data = ensemble.parts[0]
        channels = data.shape[1 + ensemble.domain_ndim :]
        kept = np.array(self.given.queries.kept)
        groups = (len(by.rows),) if by and by.rows else ()
        return Fields(folder, self._field_names, ensemble.domain, steps, channels, kept, is_single(data), groups)

    def run(self, runner: Runner) -> Outcome:
        """Returns the job's results. A worker does a small group whole, and any other is cut into boxes of its grid."""
        ensemble, by, depth = self.given.ensemble, self.given.by, self.analysis.depth
        if depth.name in ("band", "modal") and ensemble.parts[0].nbytes > runner.memory:
            runner.log.say("note", f"{depth.title} holds all the curves in each worker, which is over --memory")
        if by and (runs := GroupRuns.of(ensemble, by, runner.memory)):
            steps = [1 if axis in by.axes else length for axis, length in enumerate(ensemble.domain)]
            fields = self._fields(steps, runner.folder)
            results, chunks = self._in_runs(runs.fit_to_read(runner), fields, runner)
        else:
            problems = _tiled(self._groups(), runner, by is not None)
            fields = self._fields(problems[0].steps(), runner.folder)
            results, chunks = self._one_by_one(problems, fields, runner)
        return self._outcome(results, fields, chunks)

    def _in_runs(self, runs: GroupRuns, fields: Fields, runner: Runner) -> tuple[list[Arrays], Chunks]:
        """Returns each group's results and the fields' chunks, from tiles that each hold some whole groups."""
        work = partial(_on_run, self.analysis, runs.by, fields)
        tiles = Tiles(runs.spans, lambda span: ReadFirst(partial(runs.loaded, span), partial(work, span.start)))
        results = [Arrays() for _ in range(runs.by.count)]
        chunks = Chunks()
        for _, tile in runner.pooled("groups", tiles):
            chunks |= chunks_in(tile)
            for key, values in tile.items():
                group, _, name = key.partition("-")
                if name:
                    results[int(group)][name] = values
        return results, chunks

    def _one_by_one(self, problems: list[TiledCurves], fields: Fields, runner: Runner) -> tuple[list[Arrays], Chunks]:
        """Returns each group's results and the fields' chunks. Each group is cut into boxes, which shards share."""
        by = self.given.by
        results = []
        chunks = Chunks()
        for number, problem in enumerate(problems):
            with suppress(ShardDone), by.about(number) if by else nullcontext():
                find = partial(_findings, problem, self.analysis, is_group=bool(by and by.axes))
                found = _kept(f"{problem.prefix}findings", find, runner) if fields.names else find()
                place = by.place(number) if by else (0, {})
                chunks |= fields.write(problem, self.analysis, found, *place)
                results.append(found)
        if len(results) < len(problems):
            raise ShardDone
        return results, chunks

    def _outcome(self, results: list[Arrays], fields: Fields, chunks: Chunks) -> Outcome:
        """Returns the output of the groups' results, with the workers' chunks for its fields."""
        given, depth = self.given, self.analysis.depth
        by_group = {name: [result[name] for result in results] for name in _COLUMNS if name in results[0]}
        columns = {name: given.by.joined(parts) if given.by else parts[0] for name, parts in by_group.items()}
        record = {
            "depth": depth.name,
            "method": _joined_texts(results, "method"),
            "domain_ndim": given.ensemble.domain_ndim,
            "outlier_rule": self.analysis.rule,
        }
        arrays: dict[str, Any]
        if self.is_along_rows:
            arrays = along_rows(given.queries, columns)
        else:
            record["format_version"] = FORMAT_WITH_DIMENSIONS
            record["median_by"] = _joined_texts(results, "median_by") or None
            medians = [int(result["median_rows"][0]) if "median_rows" in result else -1 for result in results]
            dataset = given.dataset(columns, fields.stand_ins(), medians if "median" in fields.names else None, {})
            arrays = {**encoded(dataset)}
            arrays |= {name: fields.staged(name, arrays[name], chunks) for name in fields.names}
        count = depth.chosen("directions") or DEFAULT_DIRECTIONS
        if record["method"] != "exact" and "directions" in depth.options and isinstance(count, int):
            arrays["directions"] = normal_draws(depth.chosen("seed"), count, given.queries.values.shape[-1])
        return Outcome(arrays, record)


def _leading_backend(runner: Runner) -> Backend:
    """Returns the back end for the work between the passes, which the host does."""
    return restored_backend("numpy" if runner.machine.backend == "numpy" else "cpu")


def _tiled(groups: list[Ensemble], runner: Runner, are_named: bool) -> list[TiledCurves]:
    """Returns the groups as problems that workers read. All are cut alike, as their boxes are one array's chunks."""
    problems = []
    for number, group in enumerate(groups):
        blank = replace(group.problem("numpy", has_values=False), backend=_leading_backend(runner))
        problems.append(TiledCurves.over(blank, group.parts, runner, f"{number}-" if are_named else ""))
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
    results = Arrays()
    chunks = Chunks()
    for number, group in enumerate(groups, first):
        with no_data_warnings(), by.about(number):
            problem = replace(group.problem("numpy"), backend=backend)
            found = _findings(problem, analysis, is_group=bool(by.axes))
            chunks |= fields.write(problem, analysis, found, *by.place(number))
        results |= {f"{number}-{name}": values for name, values in found.items()}
    return results | as_arrays(chunks)
