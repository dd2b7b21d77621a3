"""`gpudepth depth`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import click

from gpudepth.algorithms.selection import select_backend
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import (
    Command,
    backend_option,
    chosen_depth,
    depth_option,
    output_options,
    quiet_option,
    search_options,
    shows_progress,
    was_given,
)
from gpudepth.cli.reading import describe, reads_a_table
from gpudepth.cli.status import about_file
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset, write_table
from gpudepth.inputs.table import named_columns
from gpudepth.location.choice import MOST_ROWS_JUDGED, depth_that_ranks
from gpudepth.location.depth import Request
from gpudepth.location.depths import DEPTHS
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import DEFAULT_SAMPLES


def point_options(function: Command) -> Command:
    points = click.option("--points", metavar="FILE", help="Rank these rows against the input's, not its own.")
    return depth_option(DEPTHS)(search_options(points(function)))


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
    points: str | None,
    output: str | None,
    overwrite: bool,
    backend: str,
    quiet: bool,
    **of_depth: Any,
) -> None:
    """Write each row's depth as CSV, in input order, after the row's labels.

    Without --depth, a table that halfspace depth cannot rank gets projection depth, and a note says so.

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
        if is_ours_to_choose(of_depth):
            name, cause = depth_that_ranks(data.values[:MOST_ROWS_JUDGED], len(data.values))
            of_depth = with_choice(of_depth, name, cause, lambda note: click.echo(f"gpudepth: note: {note}", err=True))
        request = chosen_depth(DEPTHS, **of_depth).request(len(data.values), len(data.columns))
        if not quiet:
            _say_how(request, data, selected.name)
        depths = request.depth.run(
            named_columns(data.values, data.columns),
            None if queries is data else queries.values,
            backend=backend,
            progress=shows_progress(quiet),
        )
    write_table(output, queries, {"depth": depths})


def is_ours_to_choose(of_depth: Mapping[str, Any]) -> bool:
    """Returns whether the command line names no depth, and gives no option of one."""
    return not was_given("depth") and not of_depth["depth_options"]


def with_choice(of_depth: Mapping[str, Any], name: str, cause: str, say: Callable[[str], None]) -> dict[str, Any]:
    """Returns the options with the depth that was chosen, and says why if that is not the usual one."""
    if not cause:
        return dict(of_depth)
    has_a_search = of_depth["directions"] or of_depth["method"] != "auto"
    if of_depth["method"] == "exact" or (name == "spatial" and has_a_search):
        raise InputError(f"{cause}; name a depth with --depth")
    say(f"{cause}, so {name} depth is taken; --depth names another")
    return {**of_depth, "depth": name}


def _say_how(request: Request, data: Dataset, backend: str) -> None:
    if request.method == "refined":  # without redundant columns, it may be exact
        request = request.in_flat(Problem.of(data.values, backend)) or request
    click.echo(f"{request.depth.title}; method: {request.method}{_drawn(request)}; back end: {backend}", err=True)


def _drawn(request: Request) -> str:
    """Returns the words that tell what the method draws at random."""
    if request.searches_directions:
        given = request.options["directions"] or DEFAULT_DIRECTIONS
        return f" ({given:,} directions, seed {request.seed})" if isinstance(given, int) else ""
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
