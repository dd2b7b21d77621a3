"""`gpudepth batch depth`, `gpudepth batch curves` and `gpudepth batch status`."""

import json
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import click
import numpy as np

from gpudepth.arrays import Arrays
from gpudepth.batch.ensembles import EnsembleJob
from gpudepth.batch.job import Job, Outcome, Placement, Plan, run_job
from gpudepth.batch.log import Log
from gpudepth.batch.point_tiles import is_by_direction, memory_to_hold, point_stages, refines_least_deep
from gpudepth.batch.points import point_depths
from gpudepth.batch.reports import estimate, job_status
from gpudepth.batch.results import along_dimensions, along_rows
from gpudepth.batch.runner import Runner
from gpudepth.batch.stages import Stage
from gpudepth.cli.curve_analysis import analysis_options, chosen_rule
from gpudepth.cli.curve_input import CurveReading, curve_options
from gpudepth.cli.depth import is_ours_to_choose, point_options, read_points, with_choice
from gpudepth.cli.help import HelpfulGroup
from gpudepth.cli.options import Command, backend_option, chosen_depth, quiet_option, was_given
from gpudepth.cli.reading import reads_a_table, reads_curves, summary
from gpudepth.cli.status import FAILURES, about_file, explained, in_command_terms
from gpudepth.cli.storage import storage_options
from gpudepth.errors import InputError, ServiceError
from gpudepth.files import Dataset, ReadOptions, read_dataset
from gpudepth.files.curves.companions import file_of
from gpudepth.files.curves.members import is_pattern, member_paths
from gpudepth.files.missing import bad_value
from gpudepth.files.output.zarr_group import FORMAT_WITH_DIMENSIONS
from gpudepth.files.storage import current_storage
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.location.choice import MOST_ROWS_JUDGED, depth_that_ranks
from gpudepth.location.depth import Request
from gpudepth.location.depths import DEPTHS
from gpudepth.location.directions import DEFAULT_DIRECTIONS, normal_draws
from gpudepth.settings import parse_bytes


def _shard(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(count) and int(index) <= int(count)):
        raise click.BadParameter("give I/N, with I from 0 to N - 1 or from 1 to N")
    return int(index) % int(count), int(count)


def _memory(context: click.Context, parameter: click.Parameter, text: str | None) -> int | None:
    return None if text is None else parse_bytes(text, "--memory")


_PLACEMENT = [
    click.option(
        "--workers", type=click.IntRange(1), metavar="N", help="Of a cluster on this machine. [default: one a GPU]"
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster."),
    click.option(
        "--shard", metavar="I/N", callback=_shard, help="Do this share, with no cluster. A run without it merges."
    ),
    click.option(
        "--memory", metavar="SIZE", callback=_memory, help="For each worker's tiles. [default: 2GB, or more on a GPU]"
    ),
    click.option("--threads", type=click.IntRange(1), metavar="N", help="Of each worker. [default: its share]"),
    click.option("--overwrite", is_flag=True, help="Discard what an earlier job left in OUT."),
    click.option(
        "--plan", "only_plans", is_flag=True, help="Print what the job will take, as JSON, and write nothing."
    ),
    backend_option,
    quiet_option,
]


def _job_options(function: Command) -> Command:
    function = click.argument("output", metavar="OUT.zarr")(function)
    for option in reversed(_PLACEMENT):
        function = option(function)
    return function


@click.group(cls=HelpfulGroup)
def batch() -> None:
    """Jobs that are larger than memory, run on a cluster, and go on where they were stopped."""


def _run(
    plan: Callable[..., Plan], inputs: Callable[[], dict[str, str | None]], reading: ReadOptions, given: dict[str, Any]
) -> None:
    """Runs or plans a job. `plan` takes the options that are left once those of the placement are taken out."""
    output, only_plans = given.pop("output"), given.pop("only_plans")
    log, given["storage"] = Log(given.pop("quiet")), current_storage.get()
    placement = Placement(**{name: given.pop(name) for name in Placement.__dataclass_fields__})
    if sum(choice is not None for choice in (placement.workers, placement.scheduler, placement.shard)) > 1:
        raise click.UsageError("give at most one of --workers, --scheduler and --shard")
    if placement.overwrite and placement.shard:
        raise click.UsageError("--overwrite would discard the work of the other shards")
    unset = asdict(ReadOptions())
    read_options = {name: value for name, value in asdict(reading).items() if value != unset[name] or name == "header"}
    command = click.get_current_context().command
    defaults = command.make_context(command.name, ["FILE", "OUT"]).params
    with _told_in(log):
        job = Job(
            inputs={name: path for name, path in inputs().items() if path is not None},
            output=output,
            options={"command": command.name, **given, "reading": read_options},
            defaults={name: defaults.get(name, value) for name, value in given.items()},
            plan=partial(plan, replace(reading, is_lazy=True), log, **given),
        )
        if only_plans:
            click.echo(json.dumps(estimate(job, placement), indent=1))
        else:
            run_job(job, placement, log)


@contextmanager
def _told_in(log: Log) -> Iterator[None]:
    """Writes warnings and a failure to the log, and then exits with that failure's status."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: log.say("warning", in_command_terms(message))
            yield
    except (KeyboardInterrupt, OSError, *FAILURES) as error:
        message, status = explained(ServiceError(error) if isinstance(error, OSError) else error)
        log.say("error", message, status=status)
        raise click.exceptions.Exit(status) from error


@batch.command(epilog="gpudepth batch status s3://bucket/ranked.zarr")
@click.argument("output", metavar="OUT.zarr")
@storage_options
def status(output: str) -> None:
    """Print, as JSON, how many of a job's tiles are done, and which shards are missing."""
    with _told_in(Log(True)):
        click.echo(json.dumps(job_status(output), indent=1))


def _describe(dataset: Dataset, contents: str | None, log: Log) -> None:
    log.say("input", summary(dataset, contents), shape=dataset.values.shape)
    for note in dataset.notes:
        log.say("note", f"{dataset.name}: {note}")


@batch.command(epilog="gpudepth batch depth s3://bucket/rows.parquet depths.zarr --workers 4")
@point_options
@reads_a_table
@_job_options
def depth(file: str, reading: ReadOptions, points: str | None, **given: Any) -> None:
    """Write each row's depth to the array `depth` of a Zarr group. Run it again to resume."""
    given["chooses_depth"] = is_ours_to_choose(given)
    _run(partial(_depth, file, points), lambda: {"data": file, "points": points}, reading, given)


def _kept_choice(data: Dataset, runner: Runner) -> tuple[str, str]:
    """Returns what `depth_that_ranks` did when the job began. One that began with no choice has halfspace depth."""
    has_begun = bool(runner.folder and runner.folder.tile_numbers("survey-data"))

    def choose() -> Arrays:
        choice = ("halfspace", "") if has_begun else depth_that_ranks(data.values[:MOST_ROWS_JUDGED], len(data.values))
        return {"choice": np.array(choice)}

    name, cause = runner.once("survey-choice", choose)["choice"].tolist()
    return name, cause


def _depth(file: str, points: str | None, reading: ReadOptions, log: Log, chooses_depth: bool, **of_depth: Any) -> Plan:
    data = read_dataset(file, reading)
    tables = {"data": data} | ({} if points is None else {"points": read_points(points, data, reading)})
    for table in tables.values():
        _describe(table, None, log)
    usual = chosen_depth(DEPTHS, **of_depth).request(len(data.values), len(data.columns))

    def refusal(name: str, row: int, column: int, value: float) -> InputError:
        return bad_value(tables[name].name, row, tables[name].columns[column], value, reading)

    queries = tables.get("points")
    asked = None if queries is None else queries.values

    def request_of(runner: Runner, note: Callable[[str], None]) -> Request:
        if not chooses_depth:
            return usual
        chosen = with_choice(of_depth, *_kept_choice(data, runner), note)
        return chosen_depth(DEPTHS, **chosen).request(len(data.values), len(data.columns))

    def stages(runner: Runner, is_timed: bool) -> list[Stage]:
        return point_stages(data.values, asked, request_of(runner, lambda note: None), runner.memory)

    def work(runner: Runner) -> Outcome:
        request = request_of(runner, partial(log.say, "note"))
        if not is_by_direction(request, len(data.columns)) and memory_to_hold(data.values) > runner.memory:
            title = f"{request.method} {request.depth.title}"
            log.say("note", f"{title} holds all the rows in each worker, which is over --memory")
        if refines_least_deep(request, *data.values.shape) and memory_to_hold(data.values) > runner.memory:
            log.say("note", "the rows do not fit in --memory, so the least deep ones get no search of their own")
        evaluation, directions = point_depths(data.values, asked, request, runner, refusal, tuple(data.columns))
        record = {"depth": request.depth.name, "method": evaluation.method or request.method, "columns": data.columns}
        return Outcome(along_rows(queries or data, {"depth": evaluation.depth}, directions), record)

    return Plan([table.values for table in tables.values()], stages, work, memory_to_hold(data.values))


@batch.command(
    epilog="gpudepth batch curves ensemble.zarr out.zarr --variable heat --weights cos-lat --summaries\n"
    "gpudepth batch curves members/ out.zarr --by time --outliers none"
)
@curve_options
@analysis_options
@click.option("--summaries", is_flag=True, help="Also write the median curve and the bands.")
@click.option("--local", is_flag=True, help="Also write each curve's outlyingness at each grid point.")
@reads_curves
@_job_options
def curves(file: tuple[str, ...], reading: ReadOptions, **given: Any) -> None:
    """Write each curve's depth and flag to the arrays `depth` and `outlier` of a Zarr group. Run it again to resume."""
    if given["summaries"] and chosen_rule(given["outliers"], given["depth"]) == DEFAULT_RULE:
        given["outliers"] = DEFAULT_RULE  # so that a job which took another rule for the default is another job
    given["takes_usual_boxplot"] = not (given["summaries"] and was_given("depth"))

    def inputs() -> dict[str, str | None]:
        files = _inputs("curves", file) | _inputs("against", [given["against"]] if given["against"] else [])
        return files | {name: file_of(given[name])[0] for name in ("weights", "mask")}

    _run(partial(_curves, file), inputs, reading, given)


def _inputs(role: str, given: Sequence[str]) -> dict[str, str | None]:
    is_one = len(given) == 1 and not is_pattern(given[0])
    paths = given if is_one or not given else member_paths(given, []) or given
    return {role + f" {k + 1}" * (k > 0): path for k, path in enumerate(paths)}


def _curves(
    file: tuple[str, ...],
    reading: ReadOptions,
    log: Log,
    *,
    outliers: str | None,
    summaries: bool,
    local: bool,
    takes_usual_boxplot: bool,
    **options: Any,
) -> Plan:
    how = CurveReading.taken_from(options)
    named = chosen_depth(CURVE_DEPTHS, **options)
    given = how.read(file, replace(reading, finds_empty=named.name in ("band", "extremal", "inclusion", "modal")))
    ensemble, rows, by = given.ensemble, given.queries.rows, given.by
    if local and by and by.rows:
        raise click.UsageError("--local takes --by only with dimensions of the grid")
    for source in reversed(given.sources):
        _describe(source.rows, given.contents(source), log)
    rule = chosen_rule(outliers, named.name)
    names = ("median", "central", "whiskers") * summaries + ("local",) * local
    job = EnsembleJob(ensemble, Analysis(named, rule, summaries, takes_usual_boxplot), by, names, np.array(rows.kept))
    has_named_rule = outliers not in (None, "none")
    has_layout = by or how.weights or how.mask or how.against or how.align or reading.sel
    is_format_1 = not (has_named_rule or names or has_layout)

    def stages(runner: Runner, is_timed: bool) -> list[Stage]:
        with about_file(rows.name):
            return job.stages(runner, is_timed)

    def work(runner: Runner) -> Outcome:
        if named.name in ("band", "modal") and ensemble.parts[0].nbytes > runner.memory:
            log.say("note", f"{named.title} holds all the curves in each worker, which is over --memory")
        with about_file(rows.name):
            solution = job.run(runner)
        count = named.chosen("directions") or DEFAULT_DIRECTIONS
        is_drawn = solution.method != "exact" and "directions" in named.options and isinstance(count, int)
        draws = normal_draws(named.chosen("seed"), count, rows.values.shape[-1]) if is_drawn else None
        record = {
            "depth": named.name,
            "method": solution.method,
            "domain_ndim": ensemble.domain_ndim,
            "outlier_rule": rule,
        }
        if is_format_1:
            return Outcome(along_rows(rows, solution.columns, draws), record)
        record |= {"format_version": FORMAT_WITH_DIMENSIONS, "median_by": solution.median_by or None}
        return Outcome(along_dimensions(given, solution, draws), record)

    return Plan(ensemble.parts, stages, work)
