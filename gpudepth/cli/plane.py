"""The commands for two columns: `contours`, `bagplot` and `median`."""

from dataclasses import replace
from typing import Any

import click
import numpy as np

import gpudepth
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import (
    backend_option,
    depth_option,
    method_option,
    overwrite_option,
    own_options,
    quiet_option,
    was_given,
)
from gpudepth.cli.pictures import PICTURE_FORMATS, groups_of, picture_writer, row_names
from gpudepth.cli.reading import describe, reads_a_table
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset
from gpudepth.files.dataset import listing
from gpudepth.files.output.writing import write_columns
from gpudepth.inputs.table import as_table, named_columns
from gpudepth.location.depths import DEPTHS
from gpudepth.regions.contour_set import DEFAULT_LEVELS, MOST_LEVELS
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.scene.chosen import Chosen, floats_with_gaps
from gpudepth.scene.shapes import GROUP_LEVELS, contours_by_group, even_shares
from gpudepth.typing import DepthName, Method

_FORMATS = (*PICTURE_FORMATS, "geojson")

contour_depth_option = depth_option(CONTOUR_DEPTHS)
levels_option = click.option(
    "--levels",
    type=click.IntRange(1, MOST_LEVELS),
    default=DEFAULT_LEVELS,
    metavar="N",
    help=f"How many contours. [default: {DEFAULT_LEVELS}]",
)
by_option = click.option(
    "--by", metavar="COLUMN", help="Draw the rows of each value of this column as a group, in its own colour."
)
log_option = click.option("--log", is_flag=True, help="Take the depth of the logarithms, on axes in the data's units.")
_OUTPUT_HELP = "A .png, .svg, .pdf or .geojson file."


def _shares(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    return None if text is None else [click.FLOAT(part, parameter, context) for part in text.split(",")]


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth contours weather.csv --columns temp_max,wind -o contours.svg\n"
    "gpudepth contours points.csv --at 0.05,0.25 -o contours.geojson",
)
@click.option("-o", "--output", metavar="OUT", required=True, help=_OUTPUT_HELP)
@overwrite_option
@contour_depth_option
@own_options
@levels_option
@click.option("--at", metavar="A,B", callback=_shares, help="The contours' own levels: depths below 1, or counts.")
@click.option(
    "--shares",
    metavar="A,B",
    callback=_shares,
    help="The shares of the rows that the contours are to hold, such as 0.5,0.9.",
)
@by_option
@log_option
@method_option
@backend_option
@quiet_option
@reads_a_table
def contours(
    file: str,
    reading: ReadOptions,
    output: str,
    overwrite: bool,
    depth: DepthName,
    depth_options: dict[str, Any],
    levels: int,
    at: list[float] | None,
    shares: list[float] | None,
    by: str | None,
    log: bool,
    method: Method,
    backend: str,
    quiet: bool,
) -> None:
    """Draw the depth contours of two columns, or write their geometry."""
    if shares and (at or was_given("levels")):
        raise click.UsageError("give --shares, --at or --levels, not two of them")
    write = picture_writer(output, [file], _FORMATS, overwrite)
    data, chosen = _read_pair(file, reading, by, log, output)
    held = even_shares(levels if was_given("levels") else GROUP_LEVELS) if by and not (at or shares) else shares
    is_geometry = output.lower().endswith(".geojson")
    sets = contours_by_group(
        chosen,
        at or levels,
        held if held is not None or is_geometry else True,
        depth=gpudepth.depth_with(depth, **depth_options),
        method=method,
        backend=backend,
        is_sorted=is_geometry,
    )
    write(sets, "contours", shares=True if shares else None)
    describe(data, quiet)
    if not quiet:
        count, is_exact = sum(len(bands.depths) for bands in sets.parts), all(bands.exact for bands in sets.parts)
        click.echo(f"{count} {'exact' if is_exact else 'approximate'} contours of {depth} depth", err=True)


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth bagplot weather.csv --columns temp_max,wind -o bagplot.png --outliers outliers.csv",
)
@click.option("-o", "--output", metavar="OUT", help=_OUTPUT_HELP)
@overwrite_option
@click.option("--factor", type=float, default=3, show_default=True, help="The fence, in bags.")
@click.option(
    "--outliers",
    "outlier_table",
    metavar="OUT",
    help="A .csv, .tsv, .json, .parquet or .zarr for the outlying rows, in place of standard output.",
)
@by_option
@log_option
@backend_option
@quiet_option
@reads_a_table
def bagplot(
    file: str,
    reading: ReadOptions,
    output: str | None,
    overwrite: bool,
    factor: float,
    outlier_table: str | None,
    by: str | None,
    log: bool,
    backend: str,
    quiet: bool,
) -> None:
    """Draw the bagplot of two columns, and print the outlying rows as CSV. Rows are numbered from 1."""
    check_table_output(outlier_table, [file, output], overwrite, "; -o draws a picture")
    if output and output.lower().endswith((".csv", ".tsv", ".json", ".parquet")):
        raise InputError(f"{output}: -o draws the picture; --outliers writes the table")
    write = picture_writer(output, [file], _FORMATS, overwrite) if output else None
    data, chosen = _read_pair(file, reading, by, log, output)
    bags = chosen.each(lambda part: gpudepth.bagplot(part, factor=factor, backend=backend))
    if write:
        write(bags, "bagplot", labels=row_names(data, by))
    describe(data, quiet)
    rows = np.concatenate([bags.rows(k, bag.outliers) for k, bag in enumerate(bags.parts)])
    outlying = np.flatnonzero(data.kept)[np.sort(rows)]
    labels = [(name, [texts[row] for row in outlying]) for name, texts in data.labels]
    values = zip(data.columns, floats_with_gaps(as_table(data.values, "data"))[np.sort(rows)].T, strict=True)
    write_columns(outlier_table, [("row", outlying + 1), *labels, *values])


@click.command(cls=HelpfulCommand, epilog="gpudepth median weather.csv --columns temp_min,temp_max,wind")
@depth_option(DEPTHS)
@own_options
@method_option
@backend_option
@quiet_option
@reads_a_table
def median(
    file: str,
    reading: ReadOptions,
    depth: DepthName,
    depth_options: dict[str, Any],
    method: Method,
    backend: str,
    quiet: bool,
) -> None:
    """Print the deepest point, its depth and whether it is exact, as CSV. Name more than two columns in --columns."""
    data = read_dataset(file, reading)
    if reading.columns is None and len(data.columns) > 2:
        raise choose_two(data)
    deepest = gpudepth.median(
        data.values, depth=gpudepth.depth_with(depth, **depth_options), method=method, backend=backend
    )
    describe(data, quiet)
    results = zip([*data.columns, "depth", "exact"], [*deepest.point, deepest.depth, deepest.exact], strict=True)
    write_columns(None, [(name, np.array([value])) for name, value in results])


def _read_pair(
    file: str, reading: ReadOptions, by: str | None, log: bool, output: str | None
) -> tuple[Dataset, Chosen]:
    if log and (output or "").lower().endswith(".geojson"):
        raise click.UsageError("with --log an edge is curved in the data's units, which GeoJSON cannot hold")
    data = read_dataset(file, replace(reading, optional_labels=[by] if by else []))
    if len(data.columns) != 2:
        raise choose_two(data)
    chosen = Chosen.in_plane(named_columns(data.values, axis_names(data)), None, None, groups_of(data, by), log)
    return replace(data, notes=[*data.notes, *filter(None, [str(chosen.left_out)])]), chosen


def choose_two(data: Dataset) -> InputError:
    advice = (
        "choose two with --columns" if len(data.columns) > 2 else "two are needed, and --columns may name a label too"
    )
    return InputError(f"{data.name}: the numeric columns are {listing(data.columns, 40)}; {advice}")


def axis_names(data: Dataset) -> tuple[str, ...]:
    return tuple(name if data.is_named else f"column {name}" for name in data.columns)
