"""`gpudepth depth`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import click

from gpudepth.algorithms.selection import select_backend
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.messages import about_file, note, shows_progress, tell, was_given
from gpudepth.cli.options import chosen_depth, depth_option, output_options, running_options, search_options, together
from gpudepth.cli.reading import describe, reads_a_table
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset, write_table
from gpudepth.inputs.table import named_columns
from gpudepth.location.choice import MOST_ROWS_JUDGED, depth_that_ranks
from gpudepth.location.depth import Request
from gpudepth.location.depths import DEPTHS
from gpudepth.location.directions import DEFAULT_DIRECTIONS
from gpudepth.location.problem import Problem
from gpudepth.location.sampling import DEFAULT_SAMPLES

point_options = together(
    depth_option(
        DEPTHS,
        "The notion of depth. [default: halfspace; or projection, with a note, if too many rows would tie at the "
        "least depth]",
    ),
    click.option(
        "--points",
        metavar="FILE",
        help="Give the depths of this file's rows among those of the input. Columns are matched by name if both files "
        "have a header, and by position if not.",
    ),
    search_options,
)


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth depth weather.csv --columns temp_min,temp_max -o depths.csv\n"
    "gpudepth depth old.csv --points new.csv --depth projection",
)
@point_options
@output_options()
@running_options
@reads_a_table
def depth(
    file: str,
    reading: ReadOptions,
    points: str | None,
    output: str | None,
    overwrite: bool,
    backend: str,
    **of_depth: Any,
) -> None:
    """Write how central each row is among the others: its labels and its depth, in the order of the input.

    A high depth is central, and one near 0 lies at the edge of the data. To flag outliers, use `gpudepth outliers`.

    FILE is a path, a URL, or - for standard input. Numeric columns are the variables, and text columns are labels.
    """
    check_table_output(output, [file, points], overwrite)
    select_backend(backend, None, 0)  # a wrong name is refused before anything is read
    tables = read_tables(file, points, reading)
    data, queries = tables[0], tables[-1]
    selected = select_backend(backend, None, sum(table.values.size for table in tables))
    for table in tables:
        describe(table)
    with about_file(data.name):
        if is_ours_to_choose(of_depth):
            of_depth = with_choice(of_depth, *depth_that_ranks(data.values[:MOST_ROWS_JUDGED], len(data.values)), note)
        request = chosen_depth(DEPTHS, **of_depth).request(*data.values.shape)
        if not was_given("quiet"):  # as it takes some work to find out
            tell(_how(request, data, selected.name))
        depths = request.depth.run(
            named_columns(data.values, data.columns),
            None if points is None else queries.values,
            backend=backend,
            progress=shows_progress(),
        )
    write_table(output, queries, {"depth": depths})


def is_ours_to_choose(of_depth: Mapping[str, Any]) -> bool:
    """Returns whether the command line names no depth, and gives no option of one."""
    return not was_given("depth") and not of_depth["depth_options"]


def with_choice(of_depth: dict[str, Any], name: str, cause: str, say: Callable[[str], None]) -> dict[str, Any]:
    """Returns the options with the depth that was chosen, and says why if that is not the usual one."""
    if not cause:
        return of_depth
    has_a_search = of_depth["directions"] or of_depth["method"] != "auto"
    if of_depth["method"] == "exact" or (name == "spatial" and has_a_search):
        raise InputError(f"{cause}; name a depth with --depth")
    say(f"{cause}, so {name} depth is taken; --depth names another")
    return {**of_depth, "depth": name}


def _how(request: Request, data: Dataset, backend: str) -> str:
    """Returns the line that tells the depth, the method with what it draws at random, and the back end."""
    if request.method == "refined":  # without redundant columns, it may be exact
        request = request.in_flat(Problem.of(data.values, backend)) or request
    method = request.method
    if request.searches_directions:
        if isinstance(count := request.options["directions"] or DEFAULT_DIRECTIONS, int):
            method += f" ({count:,} directions, seed {request.seed})"
    elif method != "exact" and "samples" in request.options:
        method += f" ({request.options['samples'] or DEFAULT_SAMPLES:,} simplices, seed {request.seed})"
    return f"{request.depth.title}; method: {method}; back end: {backend}"


def read_tables(file: str, points: str | None, reading: ReadOptions) -> list[Dataset]:
    """Returns the data, and then the rows of --points if there are any."""
    data = read_dataset(file, reading)
    return [data] if points is None else [data, read_points(points, data, reading)]


def read_points(path: str, data: Dataset, reading: ReadOptions) -> Dataset:
    """Returns rows with the data's columns, which are matched by name if both files have names, or by position."""
    points = read_dataset(path, replace(reading, like=data))
    if len(points.columns) != len(data.columns):
        raise InputError(
            f"{points.name}: {len(points.columns)} numeric columns do not match the {len(data.columns)} of {data.name}"
        )
    return points
