"""`gpudepth curves`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import click
import numpy as np

from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import (
    Command,
    backend_option,
    depth_option,
    describe,
    names_list,
    output_option,
    quiet_option,
    reads_curves,
    search_options,
    shows_progress,
)
from gpudepth.cli.pictures import picture_writer
from gpudepth.cli.status import about_file
from gpudepth.data_warnings import no_data_warnings
from gpudepth.functional.depth import functional_depth
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.outliers import functional_outliers
from gpudepth.functional.summaries import functional_boxplot
from gpudepth.io import ReadOptions, check_table_output, write_table
from gpudepth.io.curves import CurveFile, on_coordinates, read_wide
from gpudepth.io.dataset import listing
from gpudepth.io.long import LongColumns, read_long
from gpudepth.io.members import member_paths, read_members
from gpudepth.typing import Aggregate, CurveDepth, Method, OutlierMethod

_CURVE_OPTIONS = [
    click.option("--id", "curve", metavar="A,B", help="In a long table, the column or columns that name the curve."),
    click.option("--time", metavar="COLUMN", help="In a long table, the grid point: a number or a date."),
    click.option(
        "--value", metavar="A,B", callback=names_list, help="In a long table, the value, or several channels."
    ),
    click.option(
        "--transpose/--no-transpose", default=None, help="Whether each column is a curve. [default: detected]"
    ),
    click.option("--day-first/--month-first", default=None, help="For dates such as 1/2/2020. [default: detected]"),
    click.option("--use-coordinates", is_flag=True, help="Weigh an array's grid by the spacing of its coordinates."),
    click.option(
        "--domain-ndim", type=click.IntRange(1), metavar="N", help="The grid's axes: 2 for images. [default: 1]"
    ),
    click.option("--omit-missing", is_flag=True, help="At each grid point, use the curves that were observed."),
    depth_option(CURVE_DEPTHS),
    click.option(
        "--aggregate",
        type=click.Choice(get_args(Aggregate)),
        default="mean",
        show_default=True,
        help="Over the grid: the mean of the pointwise depths, or the least.",
    ),
    click.option(
        "--alpha", type=float, default=0.0, help="Weigh grid points by the volume of the region of this depth."
    ),
]


def curve_options(function: Command) -> Command:
    for option in reversed(_CURVE_OPTIONS):
        function = option(function)
    return function


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth curves el-nino.csv --plot boxplot.png\n"
    "gpudepth curves spectra.csv --transpose\n"
    "gpudepth curves readings.csv --id sensor --time day --value level --omit-missing\n"
    "gpudepth curves members/*.nc --variable temperature",
)
@curve_options
@click.option(
    "--outliers",
    type=click.Choice(["boxplot", *get_args(OutlierMethod)]),
    metavar="RULE",
    help="For the flag. boxplot: beyond the fences anywhere; directional, adjusted, stahel-donoho or bagdistance: the "
    "outlier map of that distance; magnitude-shape: unusual in level or in shape. "
    "[default: boxplot; for images or several channels, directional]",
)
@search_options
@click.option("--plot", metavar="OUT", help="Draw the functional boxplot in a .png, .svg or .pdf file.")
@output_option
@backend_option
@quiet_option
@reads_curves
def curves(
    file: tuple[str, ...],
    reading: ReadOptions,
    curve: str | None,
    time: str | None,
    value: list[str] | None,
    domain_ndim: int | None,
    omit_missing: bool,
    depth: CurveDepth,
    aggregate: Aggregate,
    alpha: float,
    outliers: OutlierMethod | Literal["boxplot"] | None,
    method: Method,
    directions: int | None,
    seed: int,
    samples: int | None,
    whiten: bool,
    plot: str | None,
    output: str | None,
    backend: str,
    quiet: bool,
) -> None:
    """Write each curve's depth and outlier flag as CSV, in input order, after the curve's labels.

    FILE is a wide table, with a curve a row and perhaps the grid as its header; a long table, with --id, --time and
    --value; or an array. Several files, a pattern or a folder hold a curve each.
    """
    check_table_output(output, file, "; --plot draws a picture")
    draw = picture_writer(plot, file[0]) if plot else None
    source = read_curves(file, reading, curve, time, value, omit_missing, domain_ndim)
    rows, domain_ndim = source.rows, domain_ndim or source.rows.domain_ndim
    if draw and domain_ndim > 1:
        raise click.UsageError("--plot draws curves, not images")
    rule = outliers or ("boxplot" if rows.values.ndim == 2 else "directional")
    options: dict[str, Any] = {
        "grid": source.grid,
        "domain_ndim": domain_ndim,
        "nan_policy": "omit" if omit_missing else "raise",
        "backend": backend,
        "seed": seed,
        "directions": directions,
        "progress": shows_progress(quiet),
    }
    describe(rows, quiet, curve_contents(source, domain_ndim))
    box: Any
    with about_file(rows.name):
        depths = functional_depth(
            rows.values,
            depth=depth,
            method=method,
            samples=samples,
            whiten=whiten,
            aggregate=aggregate,
            alpha=alpha,
            details=True,
            **options,
        )
        if rule == "boxplot":
            box = functional_boxplot(rows.values, **options)
            flagged = box.outliers
        else:
            flagged = _flagged(rows.values, rule, options)
            with no_data_warnings():
                box = functional_boxplot(rows.values, **options).with_outliers(flagged) if draw else None
    if not quiet:
        summary = f"{depth} depth; method: {depths.method}; back end: {depths.backend}"
        click.echo(f"{summary}; outliers by the {rule} rule: {len(flagged):,}", err=True)
    if draw:
        _draw(draw, box, source)
    is_outlier = np.isin(np.arange(len(rows.values)), flagged)
    write_table(output, rows, {"depth": depths.depth, "outlier": is_outlier})


def read_curves(
    files: Sequence[str],
    reading: ReadOptions,
    curve: str | None,
    time: str | None,
    value: list[str] | None,
    omit_missing: bool,
    domain_ndim: int | None,
) -> CurveFile:
    if omit_missing and reading.drop_missing:
        raise click.UsageError("give --omit-missing or --drop-missing, not both")
    reading, notes = replace(reading, keep_missing=omit_missing), list[str]()
    paths = member_paths(files, notes)
    if curve is None and time is None and value is None:
        name = files[0] + f" and {len(files) - 1:,} more" * (len(files) > 1)
        source = read_members(paths, name, reading, notes) if paths else read_wide(files[0], reading)
        return on_coordinates(source, domain_ndim or source.rows.domain_ndim, reading)
    if curve is None or time is None or value is None or reading.columns or reading.transpose or paths:
        raise click.UsageError(
            "a long table is one file, and needs --id, --time and --value together, and no --columns or --transpose"
        )
    return read_long(files[0], reading, LongColumns(curve, time, value))


def curve_contents(source: CurveFile, domain_ndim: int) -> str:
    shape, columns = " x ".join(f"{length:,}" for length in source.rows.values.shape[1:]), source.rows.columns
    if source.rows.values.ndim == domain_ndim + 2:
        shape = shape.rpartition(" x ")[0] + f" grid points with {source.rows.values.shape[-1]:,}"
    if source.grid is not None and columns:
        return f"curves of {shape} values; grid: {columns[0]} to {columns[-1]}"
    return f"curves of {shape} values" + f"; columns, equally weighted: {listing(columns)}" * source.rows.is_named


def _flagged(values: Any, rule: OutlierMethod, options: dict[str, Any]) -> Any:
    outliers = functional_outliers(values, method=rule, **options)
    if flat := np.count_nonzero(outliers.flat):
        click.echo(
            f"gpudepth: note: {flat:,} grid points have no say in the flags, as the curves agree there", err=True
        )
    return outliers.outliers


def _draw(draw: Callable[..., None], box: Any, source: CurveFile) -> None:
    rows, kept = source.rows, np.flatnonzero(source.rows.kept)
    labels = [rows.labels[0][1][row] for row in kept.tolist()] if rows.labels else kept + 1
    x = rows.columns if rows.is_named and source.grid is None else None
    draw(box, "functional_boxplot", labels=labels, x=x, names=source.axis_names)
