"""`gpudepth batch depth`, `gpudepth batch curves` and `gpudepth batch status`."""

import json
import sys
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
from gpudepth.batch.job import Job, Placement, Plan, run_job
from gpudepth.batch.log import Log
from gpudepth.batch.machine import Machine
from gpudepth.batch.output import Outcome, along_rows
from gpudepth.batch.point_tiles import is_by_direction, memory_to_hold, point_stages, refines_least_deep
from gpudepth.batch.points import point_depths
from gpudepth.batch.reports import estimate, job_status
from gpudepth.batch.runner import Runner
from gpudepth.batch.stages import Stage
from gpudepth.cli.curve_input import CurveReading
from gpudepth.cli.curve_options import chosen_rule, ranking_options
from gpudepth.cli.depth import is_ours_to_choose, point_options, read_tables, with_choice
from gpudepth.cli.help import HelpfulGroup
from gpudepth.cli.messages import FAILURES, about_file, explained, in_command_terms, was_given
from gpudepth.cli.options import chosen_depth, running_options, together
from gpudepth.cli.reading import reads_a_table, reads_curves, storage_options, summary
from gpudepth.errors import InputError, ServiceError
from gpudepth.files import Dataset, ReadOptions
from gpudepth.files.curves.companions import file_of
from gpudepth.files.curves.members import is_pattern, member_paths
from gpudepth.files.missing import bad_value
from gpudepth.files.storage import current_storage
from gpudepth.functional.analysis import Analysis
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.location.choice import MOST_ROWS_JUDGED, depth_that_ranks
from gpudepth.location.depth import Request
from gpudepth.location.depths import DEPTHS
from gpudepth.settings import parse_bytes


def _shard(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(count) and int(index) <= int(count)):
        raise click.BadParameter("give I/N, with I from 0 to N - 1 or from 1 to N")
    return int(index) % int(count), int(count)


_job_options = together(
    click.option(
        "--workers",
        type=click.IntRange(1),
        metavar="N",
        help="Start this many worker processes on this machine. [default: one a GPU, or else one for four cores]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Use the workers of the Dask cluster at this address."),
    click.option(
        "--shard",
        metavar="I/N",
        callback=_shard,
        help="Do share I of N in this process, as a task of an array job; I may count from 0 or from 1. A last run "
        "without --shard puts the shares together. 0/1 does the whole job.",
    ),
    click.option(
        "--memory",
        metavar="SIZE",
        callback=lambda context, parameter, text: None if text is None else parse_bytes(text, "--memory"),
        help="The memory for each worker's data, beside about 350MB of libraries. [default: 2GB, or more on a GPU]",
    ),
    click.option(
        "--threads", type=click.IntRange(1), metavar="N", help="Each worker's threads. [default: its share of cores]"
    ),
    click.option("--overwrite", is_flag=True, help="Discard what an earlier job left in OUT, and start again."),
    click.option(
        "--plan",
        "only_plans",
        is_flag=True,
        help="Only print, as JSON, how much time, memory and reading the job would take.",
    ),
    running_options,
    click.argument("output", metavar="OUT.zarr"),
)


@click.group(cls=HelpfulGroup)
def batch() -> None:
    """Rank data that are larger than memory, on one machine or on a cluster.

    The work is cut into pieces, called tiles, which are kept as they finish. So a job that was stopped goes on when the
    same command is run again. The result is a Zarr folder, which xarray.open_zarr reads.
    """


def _run(
    plan: Callable[..., Plan], inputs: Callable[[], dict[str, str | None]], reading: ReadOptions, given: dict[str, Any]
) -> None:
    """Runs or plans a job. `plan` takes the options that are left once those of the placement are taken out."""
    output, only_plans = given.pop("output"), given.pop("only_plans")
    machine = Machine(given.pop("backend"), given.pop("memory"), given.pop("threads"), current_storage.get())
    placement = Placement(
        machine,
        workers=given.pop("workers"),
        scheduler=given.pop("scheduler"),
        shard=given.pop("shard"),
        overwrite=given.pop("overwrite"),
    )
    if sum(choice is not None for choice in (placement.workers, placement.scheduler, placement.shard)) > 1:
        raise click.UsageError("give at most one of --workers, --scheduler and --shard")
    if placement.overwrite and placement.shard:
        raise click.UsageError("--overwrite would discard the work of the other shards")
    unset = asdict(ReadOptions())
    read_options = {name: value for name, value in asdict(reading).items() if value != unset[name] or name == "header"}
    command = click.get_current_context().command
    defaults = command.make_context(command.name, ["FILE", "OUT"]).params
    with _logging() as log:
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
def _logging() -> Iterator[Log]:
    """Yields the log, which also gets the warnings. A failure is written to it, and ends the command."""
    log = Log(was_given("quiet"), is_for_people=sys.stderr.isatty())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *where, **more: log.say("warning", in_command_terms(message))
            yield log
    except (KeyboardInterrupt, OSError, *FAILURES) as error:
        message, status = explained(ServiceError(error) if isinstance(error, OSError) else error)
        log.say("error", message, status=status)
        raise click.exceptions.Exit(status) from error


@batch.command(epilog="gpudepth batch status s3://bucket/ranked.zarr")
@click.argument("output", metavar="OUT.zarr")
@storage_options
def status(output: str) -> None:
    """Print how far a job has come.

    The JSON tells whether it has finished, how many of its tiles are done, and which shards are missing.
    """
    with _logging():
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
    """Find each row's depth, as `gpudepth depth` does.

    It becomes the array `depth` of OUT.zarr. To go on with a job that was stopped, run the same command again.
    """
    given["chooses_depth"] = is_ours_to_choose(given)
    _run(partial(_depth, file, points), lambda: {"data": file, "points": points}, reading, given)


def _depth(file: str, points: str | None, reading: ReadOptions, log: Log, chooses_depth: bool, **of_depth: Any) -> Plan:
    tables = read_tables(file, points, reading)
    for table in tables:
        _describe(table, None, log)
    data, queries = tables[0], tables[-1]
    asked = None if points is None else queries.values
    n, d = data.values.shape
    usual = chosen_depth(DEPTHS, **of_depth).request(n, d)

    def choose() -> Arrays:
        return {"choice": np.array(depth_that_ranks(data.values[:MOST_ROWS_JUDGED], n))}

    def request_of(runner: Runner, say: Callable[[str], None]) -> Request:
        if not chooses_depth:
            return usual
        name, cause = runner.once("survey-choice", choose)["choice"].tolist()
        return chosen_depth(DEPTHS, **with_choice(of_depth, name, cause, say)).request(n, d)

    def refusal(name: str, row: int, column: int, value: float) -> InputError:
        table = data if name == "data" else queries
        return bad_value(table.name, row, table.columns[column], value, reading)

    def stages(runner: Runner, is_timed: bool) -> list[Stage]:
        return point_stages(data.values, asked, request_of(runner, lambda note: None), runner.memory)

    def work(runner: Runner) -> Outcome:
        note = partial(log.say, "note")
        request = request_of(runner, note)
        if memory_to_hold(data.values) > runner.memory:
            if not is_by_direction(request, d):
                title = f"{request.method} {request.depth.title}"
                note(f"{title} holds all the rows in each worker, which is over --memory")
            if refines_least_deep(request, n, d):
                note("the rows do not fit in --memory, so the least deep ones get no search of their own")
        evaluation, directions = point_depths(data.values, asked, request, runner, refusal, tuple(data.columns))
        arrays = along_rows(queries, {"depth": evaluation.depth})
        if directions is not None:
            arrays["directions"] = directions
        method = evaluation.method or request.method
        return Outcome(arrays, {"depth": request.depth.name, "method": method, "columns": data.columns})

    return Plan([table.values for table in tables], stages, work, memory_to_hold(data.values))


@batch.command(
    epilog="gpudepth batch curves ensemble.zarr out.zarr --variable heat --weights cos-lat --summaries\n"
    "gpudepth batch curves members/ out.zarr --by time --outliers none"
)
@ranking_options
@reads_curves
@_job_options
def curves(file: tuple[str, ...], reading: ReadOptions, **given: Any) -> None:
    """Rank and flag curves, as `gpudepth curves` does.

    The results become the arrays `depth` and `outlier` of OUT.zarr. To go on with a job that was stopped, run the same
    command again.
    """
    if given["summaries"] and chosen_rule(given["outliers"], given["depth"]) == DEFAULT_RULE:
        given["outliers"] = DEFAULT_RULE  # so that a job which took another rule for the default is another job
    given["takes_usual_boxplot"] = not (given["summaries"] and was_given("depth"))

    def inputs() -> dict[str, str | None]:
        files = _by_role("curves", file)
        if given["against"]:
            files |= _by_role("against", [given["against"]])
        return {**files, "weights": file_of(given["weights"])[0], "mask": file_of(given["mask"])[0]}

    _run(partial(_curves, file), inputs, reading, given)


def _by_role(role: str, paths: Sequence[str]) -> dict[str, str]:
    """Returns the files that some paths or patterns stand for, named as "curves", "curves 2" and so on."""
    if len(paths) > 1 or is_pattern(paths[0]):
        paths = member_paths(paths, []) or paths
    return {role if number == 1 else f"{role} {number}": path for number, path in enumerate(paths, 1)}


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
    if local and given.by and given.by.rows:
        raise click.UsageError("--local takes --by only with dimensions of the grid")
    for source in reversed(given.sources):
        _describe(source, given.contents(source), log)
    has_named_rule = outliers not in (None, "none")
    has_layout = given.by or how.weights or how.mask or how.against or how.align or reading.sel
    analysis = Analysis(named, chosen_rule(outliers, named.name), summaries, takes_usual_boxplot)
    job = EnsembleJob(given, analysis, local, is_along_rows=not (has_named_rule or summaries or local or has_layout))
    naming_the_file = about_file(given.queries.name)
    return Plan(given.ensemble.parts, naming_the_file(job.stages), naming_the_file(job.run))
