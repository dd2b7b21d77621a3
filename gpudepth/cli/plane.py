"""The commands for two columns: `contours`, `bagplot`, `median` and `view`."""

from dataclasses import replace
from importlib import import_module

import click
import numpy as np

import gpudepth
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import backend_option, depth_option, describe, method_option, quiet_option, reads_a_table
from gpudepth.cli.pictures import PICTURE_FORMATS, picture_writer
from gpudepth.errors import InputError
from gpudepth.io import Dataset, ReadOptions, check_table_output, read_dataset
from gpudepth.io.dataset import listing
from gpudepth.io.writing import write_columns, write_csv
from gpudepth.location.depths import DEPTHS
from gpudepth.regions.contour_set import DEFAULT_LEVELS, MOST_LEVELS, contour_set
from gpudepth.regions.grid import CONTOUR_DEPTHS
from gpudepth.typing import DepthName, Method

_FORMATS = (*PICTURE_FORMATS, "geojson")

_depth_option = depth_option(CONTOUR_DEPTHS)
_levels_option = click.option(
    "--levels",
    type=click.IntRange(1, MOST_LEVELS),
    default=DEFAULT_LEVELS,
    metavar="N",
    help=f"How many contours. [default: {DEFAULT_LEVELS}]",
)
_OUTPUT_HELP = "A .png, .svg, .pdf or .geojson file."


def _shares(context: click.Context, parameter: click.Parameter, text: str | None) -> list[float] | None:
    return None if text is None else [click.FLOAT(part, parameter, context) for part in text.split(",")]


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth contours weather.csv --columns temp_max,wind -o contours.svg\n"
    "gpudepth contours points.csv --at 0.05,0.25 -o contours.geojson",
)
@click.option("-o", "--output", metavar="OUT", required=True, help=_OUTPUT_HELP)
@_depth_option
@_levels_option
@click.option("--at", metavar="A,B", callback=_shares, help="The contours' own levels: depths below 1, or counts.")
@method_option
@backend_option
@quiet_option
@reads_a_table
def contours(
    file: str,
    reading: ReadOptions,
    output: str,
    depth: str,
    levels: int,
    at: list[float] | None,
    method: Method,
    backend: str,
    quiet: bool,
) -> None:
    """Draw the depth contours of two columns, or write their geometry."""
    write = picture_writer(output, file, _FORMATS)
    data = _read_pair(file, reading)
    bands = contour_set(data.values, at or levels, depth=depth, method=method, backend=backend)
    write(replace(bands, columns=_axis_names(data)), "contours")
    describe(data, quiet)
    if not quiet:
        click.echo(
            f"{len(bands.depths)} {'exact' if bands.exact else 'approximate'} contours of {depth} depth", err=True
        )


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth bagplot weather.csv --columns temp_max,wind -o bagplot.png --outliers outliers.csv",
)
@click.option("-o", "--output", metavar="OUT", help=_OUTPUT_HELP)
@click.option("--factor", type=float, default=3, show_default=True, help="The fence, in bags.")
@click.option(
    "--outliers",
    "outlier_table",
    metavar="OUT",
    help="A .csv, .tsv, .json, .parquet or .zarr for the outlying rows, in place of standard output.",
)
@backend_option
@quiet_option
@reads_a_table
def bagplot(
    file: str,
    reading: ReadOptions,
    output: str | None,
    factor: float,
    outlier_table: str | None,
    backend: str,
    quiet: bool,
) -> None:
    """Draw the bagplot of two columns, and print the outlying rows as CSV. Rows are numbered from 1."""
    check_table_output(outlier_table, [file, output], "; -o draws a picture")
    if output and output.lower().endswith((".csv", ".tsv", ".json", ".parquet")):
        raise InputError(f"{output}: -o draws the picture; --outliers writes the table")
    write = picture_writer(output, file, _FORMATS) if output else None
    data = _read_pair(file, reading)
    shapes = replace(gpudepth.bagplot(data.values, factor=factor, backend=backend), columns=_axis_names(data))
    rows = np.flatnonzero(data.kept)
    if write:
        write(shapes, "bagplot", labels=[data.labels[0][1][row] for row in rows.tolist()] if data.labels else rows + 1)
    describe(data, quiet)
    outlying = rows[shapes.outliers]
    labels = [(name, [texts[row] for row in outlying]) for name, texts in data.labels]
    values = zip(data.columns, shapes.data[shapes.outliers].T, strict=True)
    write_columns(outlier_table, [("row", outlying + 1), *labels, *values])


@click.command(cls=HelpfulCommand, epilog="gpudepth median weather.csv --columns temp_min,temp_max,wind")
@depth_option(DEPTHS)
@method_option
@backend_option
@quiet_option
@reads_a_table
def median(file: str, reading: ReadOptions, depth: DepthName, method: Method, backend: str, quiet: bool) -> None:
    """Print the deepest point, its depth and whether it is exact, as CSV. Name more than two columns in --columns."""
    data = read_dataset(file, reading)
    if reading.columns is None and len(data.columns) > 2:
        raise _choose_two(data)
    deepest = gpudepth.median(data.values, depth=depth, method=method, backend=backend)
    describe(data, quiet)
    write_csv(
        None, [*data.columns, "depth", "exact"], [[*deepest.point.tolist(), deepest.depth, str(deepest.exact).lower()]]
    )


@click.command(cls=HelpfulCommand, epilog="gpudepth view weather.csv")
@_depth_option
@_levels_option
@backend_option
@quiet_option
@reads_a_table
def view(file: str, reading: ReadOptions, depth: str, levels: int, backend: str, quiet: bool) -> None:
    """Explore depth contours in a window. It starts on the first two columns; the keys x and y step through all."""
    render = import_module("gpudepth.render")
    data = read_dataset(file, reading)
    if len(data.columns) < 2:
        raise _choose_two(data)
    describe(data, quiet)
    render.view(
        data.values,
        names=_axis_names(data),
        depth=depth,
        levels=levels,
        title=f"gpudepth: {data.name}",
        backend=backend,
    )


def _read_pair(file: str, reading: ReadOptions) -> Dataset:
    data = read_dataset(file, reading)
    if len(data.columns) != 2:
        raise _choose_two(data)
    return data


def _choose_two(data: Dataset) -> InputError:
    advice = "choose two with --columns" if len(data.columns) > 2 else "two are needed"
    return InputError(f"{data.name}: the numeric columns are {listing(data.columns, 40)}; {advice}")


def _axis_names(data: Dataset) -> tuple[str, ...]:
    return tuple(name if data.is_named else f"column {name}" for name in data.columns)
