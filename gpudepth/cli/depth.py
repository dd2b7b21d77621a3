"""`gpudepth depth`."""

from dataclasses import replace

import click

from gpudepth.algorithms.selection import select_backend
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import (
    Command,
    backend_option,
    depth_option,
    output_options,
    quiet_option,
    search_options,
    shows_progress,
)
from gpudepth.cli.reading import describe, reads_a_table
from gpudepth.cli.status import about_file
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset, write_table
from gpudepth.inputs.table import named_columns
from gpudepth.location.depth import Request
from gpudepth.location.depths import DEPTHS
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import DEFAULT_SAMPLES


def point_options(function: Command) -> Command:
    kind = depth_option(DEPTHS, "kind")
    points = click.option("--points", metavar="FILE", help="Rank these rows against the input's, not its own.")
    return kind(search_options(points(function)))


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth depth weather.csv --columns temp_min,temp_max -o depths.csv\n"
    "gpudepth depth old.csv --points new.csv --depth projection",
)
@point_options
@output_options
@backend_option
@quiet_option
@reads_a_table
def depth(
    file: str,
    reading: ReadOptions,
    kind: str,
    method: str,
    directions: int | None,
    samples: int | None,
    whiten: bool,
    seed: int,
    points: str | None,
    output: str | None,
    overwrite: bool,
    backend: str,
    quiet: bool,
) -> None:
    """Write each row's depth as CSV, in input order, after the row's labels.

    FILE is a path, a URL, or - for standard input. Numeric columns are the variables, and text columns are labels.
    """
    check_table_output(output, [file, points], overwrite)
    select_backend(backend, None, 0)  # a wrong name is refused before anything is read
    data = read_dataset(file, reading)
    queries = data if points is None else read_points(points, data, reading)
    selected = select_backend(backend, None, data.values.size + (queries is not data) * queries.values.size)
    describe(data, quiet)
    if queries is not data:
        describe(queries, quiet)
    with about_file(data.name):
        options = {"directions": directions, "samples": samples, "whiten": whiten}
        request = DEPTHS[kind].request(
            len(data.values), len(data.columns), method, seed, details=False, on_grid=False, **options
        )
        if not quiet:
            if request.method == "refined":  # without redundant columns, it may be exact
                request = request.in_flat(Problem.of(data.values, backend)) or request
            click.echo(f"{kind} depth; method: {request.method}{_drawn(request)}; back end: {selected.name}", err=True)
        depths = request.depth.run(
            named_columns(data.values, data.columns),
            None if queries is data else queries.values,
            method=method,
            backend=backend,
            seed=seed,
            progress=shows_progress(quiet),
            details=False,
            nan_policy="raise",
            **options,
        )
    write_table(output, queries, {"depth": depths})


def _drawn(request: Request) -> str:
    if request.searches_directions:
        return f" ({request.options['directions'] or DEFAULT_DIRECTIONS:,} directions, seed {request.seed})"
    if request.method != "exact" and "samples" in request.options:
        return f" ({request.options['samples'] or DEFAULT_SAMPLES:,} simplices, seed {request.seed})"
    return ""


def read_points(path: str, data: Dataset, reading: ReadOptions) -> Dataset:
    """Matches columns by name if both files have names, and by position if not."""
    points = read_dataset(path, replace(reading, like=data))
    if len(points.columns) != len(data.columns):
        raise InputError(
            f"{points.name}: {len(points.columns)} numeric columns do not match the {len(data.columns)} of {data.name}"
        )
    return points
