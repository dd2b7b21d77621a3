"""`gpudepth curves`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gpudepth.cli.curve_input import CurveInput, CurveReading, curve_options
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import (
    backend_option,
    describe,
    output_option,
    quiet_option,
    reads_curves,
    search_options,
    shows_progress,
)
from gpudepth.cli.pictures import picture_writer
from gpudepth.cli.status import about_file
from gpudepth.data_warnings import no_data_warnings
from gpudepth.functional.analysis import Analysis, Findings
from gpudepth.functional.contour_boxplot import boxplot_of_masks
from gpudepth.functional.summaries import boxplot_of
from gpudepth.io import Dataset, ReadOptions, check_table_output, write_table
from gpudepth.io.companions import file_of
from gpudepth.io.ensemble import Grouping
from gpudepth.progress import progress_bar

_MOST_PANELS = 8


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth curves el-nino.csv --outliers combined --plot boxplot.png\n"
    "gpudepth curves spectra.csv --transpose\n"
    "gpudepth curves tracks.csv --id storm --time time --value lon,lat --align start\n"
    "gpudepth curves members/*.nc --variable temperature --weights cos-lat --by time",
)
@curve_options
@search_options
@click.option("--plot", metavar="OUT", help="Draw the boxplot of curves or of contours in a .png, .svg or .pdf file.")
@output_option
@backend_option
@quiet_option
@reads_curves
def curves(
    file: tuple[str, ...],
    reading: ReadOptions,
    outliers: str | None,
    plot: str | None,
    output: str | None,
    backend: str,
    quiet: bool,
    **options: Any,
) -> None:
    """Write each curve's depth and outlier flag as CSV, in input order, after the curve's labels.

    FILE is a wide table, with a curve a row and perhaps the grid as its header; a long table, with --id, --time and
    --value; or an array. Several files, a pattern or a folder hold a curve each.
    """
    how = CurveReading.taken_from(options)
    check_table_output(
        output, [*file, how.against, file_of(how.weights)[0], file_of(how.mask)[0]], "; --plot draws a picture"
    )
    draw = picture_writer(plot, file[0]) if plot else None
    given = how.read(file, reading)
    if draw and (how.by or how.against):
        raise click.UsageError("--plot draws one set of curves, so it takes no --by or --against")
    if draw and given.ensemble.domain_ndim > 1 and options["depth"] != "inclusion":
        raise click.UsageError("--plot draws curves, not images; with --depth inclusion it draws their contours")
    rule, rows = given.rule(outliers, options["depth"]), given.queries.rows
    for source in reversed(given.sources):
        describe(source.rows, quiet, given.contents(source))
    analysis = Analysis(options, rule, has_summaries=draw is not None, takes_usual_boxplot=True)
    with about_file(rows.name):
        found, used = _findings(given, analysis, backend, quiet)
    columns = (
        {name: given.by.joined([own.columns[name] for own in found]) for name in found[0].columns}
        if given.by
        else found[0].columns
    )
    _report(found, columns, f"{options['depth']} depth; method: {found[0].method}; back end: {used}", rule, quiet)
    if draw:
        _draw(draw, found[0], given, options["level"])
    write_table(output, *_table(rows, columns, given.by))


def _findings(given: CurveInput, analysis: Analysis, backend: str, quiet: bool) -> tuple[list[Findings], str]:
    """Of each group. Also gives the back end's name."""
    if given.by is None:
        problem = given.ensemble.problem(backend)
        return [analysis.run(problem, shows_progress(quiet))], problem.backend.name
    found, count = [], len(given.by.labels)
    with progress_bar(shows_progress(quiet), f"by {given.by.name}") as report:
        for number, group in enumerate(given.by.groups(given.ensemble, slice(0, count))):
            with given.by.about(number):
                found.append(replace(analysis.run(problem := group.problem(backend)), ranking=None))
            report(1 / count)
    return found, problem.backend.name


def _report(found: list[Findings], columns: dict[str, NDArray[Any]], summary: str, rule: str, quiet: bool) -> None:
    if flat := sum(own.flat_points for own in found):
        click.echo(
            f"gpudepth: note: {flat:,} grid points have no say in the flags, as the curves agree there or are few",
            err=True,
        )
    if unranked := np.count_nonzero(np.isnan(columns["depth"])):
        click.echo(
            f"gpudepth: note: {unranked:,} curves get no depth, as none of their values is beside another's", err=True
        )
    if not quiet:
        click.echo(f"{summary}; outliers by the {rule} rule: {columns['outlier'].sum():,}", err=True)


def _table(
    rows: Dataset, columns: dict[str, NDArray[Any]], by: Grouping | None
) -> tuple[Dataset, dict[str, NDArray[Any]]]:
    """Groups along an axis follow one another, each with a row for every curve. One with no depth has no results."""
    if by and by.axis is not None:
        labels = [(name, list(texts) * len(by.labels)) for name, texts in rows.labels]
        labels.append((by.name, [label for label in by.labels for _ in rows.kept]))
        rows = replace(rows, labels=list(labels), kept=np.tile(rows.kept, len(by.labels)))
        columns = {name: values.T.ravel() for name, values in columns.items()}
    kept, is_ranked = rows.kept.copy(), ~np.isnan(columns["depth"])
    kept[rows.kept] = is_ranked
    return replace(rows, kept=kept), {name: values[is_ranked] for name, values in columns.items()}


def _draw(draw: Callable[..., None], found: Findings, given: CurveInput, level: float | None) -> None:
    assert found.ranking
    assert found.data_outliers is not None
    source, rows, kept = given.queries, given.queries.rows, np.flatnonzero(given.queries.rows.kept)
    labels = [rows.labels[0][1][row] for row in kept.tolist()] if rows.labels else kept + 1
    if given.ensemble.domain_ndim > 1:
        draw(
            boxplot_of_masks(found.ranking, level, found.data_outliers),
            "contour_boxplot",
            labels=labels,
            axes=rows.axes or None,
        )
        return
    with no_data_warnings():
        box = boxplot_of(found.ranking).with_outliers(found.data_outliers)
    x = rows.columns if rows.is_named and source.grid is None else None
    channels = list(source.channels) or [source.axis_names[1]]
    if given.ensemble.has_channels and not source.channels:
        known = rows.axes[-1][1] if rows.axes else None
        channels = [f"channel {k + 1}" if known is None else str(known[k]) for k in range(rows.values.shape[-1])]
    panels = [{"channel": k, "names": (source.axis_names[0], name), "legend": not k} for k, name in enumerate(channels)]
    draw(box, "functional_boxplot", panels=panels[:_MOST_PANELS], labels=labels, x=x)
