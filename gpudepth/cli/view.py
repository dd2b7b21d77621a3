"""`gpudepth view`: in a window, or as a page for a browser."""

from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from gpudepth.cli.curve_input import CurveReading, layout_options
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import backend_option, quiet_option, was_given
from gpudepth.cli.pictures import groups_of, records_of
from gpudepth.cli.plane import axis_names, by_option, choose_two, contour_depth_option, levels_option, log_option
from gpudepth.cli.reading import describe, peeked, reads_a_table
from gpudepth.errors import InputError
from gpudepth.files import ReadOptions, check_writable, read_dataset
from gpudepth.inputs.table import named_columns
from gpudepth.regions.grid import plain_contour_depth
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
@click.option("-o", "--output", metavar="OUT", help="An .html page that needs no server, in place of the window.")
@click.option("--curves/--points", "as_curves", default=None, help="What the rows of a page are. [default: detected]")
@by_option
@contour_depth_option
@levels_option
@log_option
@layout_options
@backend_option
@quiet_option
@reads_a_table
def view(
    file: str,
    reading: ReadOptions,
    output: str | None,
    as_curves: bool | None,
    by: str | None,
    depth: str,
    levels: int,
    log: Any,
    backend: str,
    quiet: bool,
    **layout: Any,
) -> None:
    """Explore a table of points in a window, or points or curves on a page for a browser."""
    has_layout = any(map(was_given, _OF_CURVES)) or (was_given("transpose") and as_curves is not False)
    if as_curves is False and has_layout:
        raise click.UsageError("--points takes none of the options for curves")
    if output is None and (as_curves or has_layout):
        raise click.UsageError("the window shows points; -o page.html shows curves")
    if output is not None and Path(output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{output}: the name must end in .html; gpudepth contours draws a picture")
    shown = import_module("gpudepth.render" if output is None else "gpudepth.notebook")
    reading = replace(reading, optional_labels=[by] if by else [])
    if output is not None:
        check_writable(output, [file])
        if (
            as_curves
            or has_layout
            or (as_curves is None and not (was_given("levels") or log) and _holds_curves(file, reading))
        ):
            if was_given("levels") or log:
                raise click.UsageError(f"{'--log' if log else '--levels'} has no use with curves")
            how = CurveReading.taken_from(layout | {"by": by})
            curves = _curve_set(file, reading, how, depth if was_given("depth") else None, backend, quiet)
            shown.CurveExploration(None, curves).to_html(output, Path(file).name)
            return
    points = _points(file, reading, by, log, plain_contour_depth(depth), backend, quiet)
    if output is None:
        import_module("gpudepth.render.window").show(
            points, None, levels if was_given("levels") else None, f"gpudepth: {Path(file).name}"
        )
    else:
        shown.PointExploration(None, points, levels=levels if was_given("levels") else None).to_html(
            output, Path(file).name
        )


def _points(file: str, reading: ReadOptions, by: str | None, log: Any, depth: str, backend: str, quiet: bool) -> Points:
    """Returns the file's rows, those with gaps too. Angles are unwrapped only for the picture, not for an export."""
    data = read_dataset(file, replace(reading, keep_missing=not reading.drop_missing, unwrap=False))
    if len(data.columns) < 2:
        raise choose_two(data)
    describe(data, quiet)
    names = axis_names(data)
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


def _curve_set(
    file: str, reading: ReadOptions, how: CurveReading, depth: str | None, backend: str, quiet: bool
) -> CurveSet:
    given = how.read([file], reading)
    source, ensemble = given.queries, given.ensemble
    describe(source.rows, quiet, given.contents(source))
    options = {"grid": ensemble.grid, "domain_ndim": ensemble.domain_ndim, "backend": backend}
    options |= {"nan_policy": "omit" if ensemble.omit else "raise"}
    curves = CurveSet.of(ensemble.parts[0][:], groups_of(source.rows, how.by), None, depth, options, given.names)
    return replace(curves, records=records_of(source.rows))
