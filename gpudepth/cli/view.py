"""`gpudepth view`: in a window, or as a page for a browser."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from gpudepth.cli.curve_input import CurveReading
from gpudepth.cli.curve_options import layout_options
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.messages import was_given
from gpudepth.cli.options import depth_option, running_options
from gpudepth.cli.pictures import groups_of, records_of
from gpudepth.cli.plane import choose_two, levels_option, picture_options
from gpudepth.cli.reading import describe, peeked, reads_a_table, variable_names
from gpudepth.errors import InputError
from gpudepth.files import ReadOptions, check_writable, read_dataset
from gpudepth.inputs.table import named_columns
from gpudepth.regions.grid import CONTOUR_DEPTHS, plain_contour_depth
from gpudepth.scene.chosen import floats_with_gaps
from gpudepth.scene.curve_set import CurveSet
from gpudepth.scene.kinds import are_grid_points
from gpudepth.scene.points import Points, unwrapped
from gpudepth.scene.records import as_series
from gpudepth.scene.scales import logged_columns

_OF_CURVES = ("sel", "curve", "time", "value", "period", "day_first", "omit_missing", "align")


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth view weather.csv\n"
    "gpudepth view weather.csv --by weather -o page.html\n"
    "gpudepth view el-nino.csv --curves -o page.html",
)
@click.option("-o", "--output", metavar="OUT", help="Write an .html page, which needs no server, and open no window.")
@click.option(
    "--curves/--points", "as_curves", default=None, help="Whether each row is a curve or a point. [default: detected]"
)
@depth_option(CONTOUR_DEPTHS)
@levels_option
@picture_options
@layout_options
@running_options
@reads_a_table
def view(
    file: str,
    reading: ReadOptions,
    output: str | None,
    as_curves: bool | None,
    by: str | None,
    depth: str,
    levels: int | None,
    log: bool,
    backend: str,
    **layout: Any,
) -> None:
    """Explore a table with its depth contours and its outliers, in a window or on a page for a browser.

    The table may have any number of columns, and gaps. Curves need a page, which -o writes.
    """
    has_layout = any(map(was_given, _OF_CURVES))
    if has_layout and as_curves is False:
        raise click.UsageError("--points takes none of the options for curves")
    if as_curves is None and (has_layout or was_given("transpose")):
        as_curves = True
    reading = replace(reading, optional_labels=[by] if by else [])
    title = Path(file).name
    if output is None:
        if as_curves:
            raise click.UsageError("the window shows points; -o page.html shows curves")
        import_module("gpudepth.render")  # a missing extra is named before anything is read
        points = _points(file, reading, by, log, depth, backend)
        import_module("gpudepth.render.window").show(points, None, levels, f"gpudepth: {title}")
        return
    if Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the name must end in .html; gpudepth contours draws a picture")
    notebook = import_module("gpudepth.notebook")
    check_writable(output, [file])
    if as_curves is None:
        as_curves = not (levels or log) and _holds_curves(file, reading)
    if not as_curves:
        points = _points(file, reading, by, log, depth, backend)
        notebook.PointExploration(None, points, levels=levels).to_html(output, title)
    elif levels or log:
        raise click.UsageError(f"{'--log' if log else '--levels'} has no use with curves")
    else:
        how = CurveReading.taken_from(layout | {"by": by})
        curves = _curve_set(file, reading, how, depth if was_given("depth") else None, backend)
        notebook.CurveExploration(None, curves).to_html(output, title)


def _points(file: str, reading: ReadOptions, by: str | None, log: Any, depth: str, backend: str) -> Points:
    """Returns the file's rows, those with gaps too. Angles are unwrapped only for the picture, not for an export."""
    depth = plain_contour_depth(depth)
    data = read_dataset(file, replace(reading, keep_missing=not reading.drop_missing, unwrap=False))
    if len(data.columns) < 2:
        raise choose_two(data)
    describe(data)
    names = variable_names(data)
    table = floats_with_gaps(named_columns(data.values, names))
    records = records_of(data, [(name, as_series(column)) for name, column in zip(names, data.values.T, strict=True)])
    table = unwrapped(table, names) if reading.unwrap else table
    return Points(
        table, names, records, groups_of(data, by), logged_columns(log, data.columns), range(len(names)), depth, backend
    )


def _holds_curves(file: str, reading: ReadOptions) -> bool:
    if (data := peeked(file, reading)) is None:
        return False
    names = data.columns if data.is_named else None
    return data.values.ndim > 2 or (data.values.ndim == 2 and are_grid_points(data.values.shape[1], names))


def _curve_set(file: str, reading: ReadOptions, how: CurveReading, depth: str | None, backend: str) -> CurveSet:
    given = how.read([file], reading)
    source, ensemble = given.queries, given.ensemble
    describe(source, given.contents(source))
    options = {"grid": ensemble.grid, "domain_ndim": ensemble.domain_ndim, "backend": backend}
    options |= {"nan_policy": "omit" if ensemble.omit else "raise"}
    curves = CurveSet.of(ensemble.parts[0][:], groups_of(source, how.by), None, depth, options, given.names)
    return replace(curves, records=records_of(source))
