"""The commands for two columns: `contours`, `bagplot` and `median`."""

from dataclasses import replace
from typing import Any

import click
import numpy as np

import gpudepth
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.messages import counted, tell
from gpudepth.cli.options import depth_option, method_options, overwrite_option, running_options, together
from gpudepth.cli.pictures import PICTURE_FORMATS, groups_of, picture_writer, row_names
from gpudepth.cli.reading import describe, reads_a_table, variable_names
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

_OUTPUT_HELP = "Draw in this .png, .svg or .pdf file, or write the shapes to this .geojson file."

levels_option = click.option(
    "--levels",
    type=click.IntRange(1, MOST_LEVELS),
    metavar="N",
    help=f"How many contours to draw. [default: {DEFAULT_LEVELS}; with --by, {GROUP_LEVELS}]",
)
picture_options = together(
    click.option(
        "--by", metavar="COLUMN", help="Treat each value of this column as a group, with a colour of its own."
    ),
    click.option("--log", is_flag=True, help="Take the depth of the logarithms, and draw logarithmic axes."),
)


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    return None if text is None else [click.FLOAT(part, parameter, context) for part in text.split(",")]


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth contours weather.csv --columns temp_max,wind -o contours.svg\n"
    "gpudepth contours points.csv --at 0.05,0.25 -o contours.geojson",
)
@click.option("-o", "--output", metavar="OUT", required=True, help=_OUTPUT_HELP)
@overwrite_option
@depth_option(CONTOUR_DEPTHS)
@method_options
@levels_option
@click.option(
    "--at", metavar="A,B", callback=_numbers, help="Draw the contours of these depths, or of these counts of rows."
)
@click.option(
    "--shares",
    metavar="A,B",
    callback=_numbers,
    help="Draw the contours that enclose these shares of the rows, such as 0.5,0.9.",
)
@picture_options
@running_options
@reads_a_table
def contours(
    file: str,
    reading: ReadOptions,
    output: str,
    overwrite: bool,
    depth: DepthName,
    depth_options: dict[str, Any],
    levels: int | None,
    at: list[float] | None,
    shares: list[float] | None,
    by: str | None,
    log: bool,
    method: Method,
    backend: str,
) -> None:
    """Draw the depth contours of two columns. Each encloses the points that have at least some depth.

    If FILE has more than two numeric columns, choose two with --columns.
    """
    if shares and (at or levels):
        raise click.UsageError("give --shares, --at or --levels, not two of them")
    write = picture_writer(output, [file], _FORMATS, overwrite)
    data, chosen = _read_pair(file, reading, by, log, output)
    held = even_shares(levels or GROUP_LEVELS) if by and not (at or shares) else shares
    is_geometry = output.lower().endswith(".geojson")
    sets = contours_by_group(
        chosen,
        at or levels or DEFAULT_LEVELS,
        held if held is not None or is_geometry else True,
        depth=gpudepth.depth_with(depth, **depth_options),
        method=method,
        backend=backend,
        is_sorted=is_geometry,
    )
    write(sets, "contours", shares=True if shares else None)
    describe(data)
    count = sum(len(bands.depths) for bands in sets.parts)
    kind = "exact" if all(bands.exact for bands in sets.parts) else "approximate"
    tell(f"{counted(count, f'{kind} contour')} of {depth} depth")


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth bagplot weather.csv --columns temp_max,wind -o bagplot.png --outliers outliers.csv",
)
@click.option("-o", "--output", metavar="OUT", help=_OUTPUT_HELP)
@overwrite_option
@click.option("--factor", type=float, default=3, help="The fence is the bag enlarged this many times. [default: 3]")
@click.option(
    "--outliers",
    "outlier_table",
    metavar="OUT",
    help="Write the outlying rows to this .csv, .tsv, .json, .parquet or .zarr file. [default: standard output]",
)
@picture_options
@running_options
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
) -> None:
    """Draw the bagplot of two columns, and print its outlying rows as CSV, numbered from 1.

    The bag holds the deepest half of the rows, and an outlier lies beyond the fence round it. If FILE has more than two
    numeric columns, choose two with --columns.
    """
    check_table_output(outlier_table, [file, output], overwrite, "; -o draws a picture")
    if output and output.lower().endswith((".csv", ".tsv", ".json", ".parquet")):
        raise InputError(f"{output}: -o draws the picture; --outliers writes the table")
    write = picture_writer(output, [file], _FORMATS, overwrite) if output else None
    data, chosen = _read_pair(file, reading, by, log, output)
    bags = chosen.each(lambda part: gpudepth.bagplot(part, factor=factor, backend=backend))
    if write:
        write(bags, "bagplot", labels=row_names(data, by))
    describe(data)
    rows = np.sort(np.concatenate([bags.rows(k, bag.outliers) for k, bag in enumerate(bags.parts)]))
    outlying = np.flatnonzero(data.kept)[rows]
    labels = [(name, [texts[row] for row in outlying]) for name, texts in data.labels]
    values = zip(data.columns, floats_with_gaps(as_table(data.values, "data"))[rows].T, strict=True)
    write_columns(outlier_table, [("row", outlying + 1), *labels, *values])


@click.command(cls=HelpfulCommand, epilog="gpudepth median weather.csv --columns temp_min,temp_max,wind")
@depth_option(DEPTHS)
@method_options
@running_options
@reads_a_table
def median(
    file: str, reading: ReadOptions, depth: DepthName, depth_options: dict[str, Any], method: Method, backend: str
) -> None:
    """Print the deepest point, which is a median of several variables, with its depth and whether it is exact.

    If FILE has more than two numeric columns, name with --columns those to use. They may be any number.
    """
    data = read_dataset(file, reading)
    if reading.columns is None and len(data.columns) > 2:
        raise choose_two(data)
    deepest = gpudepth.median(
        data.values, depth=gpudepth.depth_with(depth, **depth_options), method=method, backend=backend
    )
    describe(data)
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
    chosen = Chosen.in_plane(named_columns(data.values, variable_names(data)), None, None, groups_of(data, by), log)
    if left_out := str(chosen.left_out):
        data = replace(data, notes=[*data.notes, left_out])
    return data, chosen


def choose_two(data: Dataset) -> InputError:
    """Returns the error for a table that does not have two numeric columns."""
    is_wide = len(data.columns) > 2
    advice = "choose two with --columns" if is_wide else "two are needed, and --columns may name a label too"
    return InputError(f"{data.name}: the numeric columns are {listing(data.columns, 40)}; {advice}")
