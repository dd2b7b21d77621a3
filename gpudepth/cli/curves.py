"""`gpudepth curves`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gpudepth.cli.curve_input import CurveReading
from gpudepth.cli.curve_options import chosen_rule, ranking_options
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.messages import about_file, counted, note, shows_progress, tell, was_given
from gpudepth.cli.options import chosen_depth, dataset_options, names_list, running_options
from gpudepth.cli.pictures import groups_of, picture_writer, row_names
from gpudepth.cli.reading import describe, reads_curves
from gpudepth.cli.result_table import with_results
from gpudepth.files import ReadOptions, check_table_output, write_table
from gpudepth.files.curves.fields import GatheredFields
from gpudepth.files.curves.given import CurveInput
from gpudepth.files.curves.grouping import Grouping
from gpudepth.files.curves.stacking import Stack
from gpudepth.files.dataset import listing
from gpudepth.files.output.writing import holds_fields, is_netcdf, write_dataset
from gpudepth.functional.analysis import Analysis, Findings
from gpudepth.functional.contour_boxplot import boxplot_of_masks
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.summaries import boxplot_of
from gpudepth.progress import progress_bar
from gpudepth.scene.groups import Grouped

_MOST_PANELS = 8


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth curves el-nino.csv --plot boxplot.png\n"
    "gpudepth curves spectra.csv --transpose\n"
    "gpudepth curves tracks.csv --id storm --time time --value lon,lat --align start\n"
    "gpudepth curves members/*.nc --variable temperature --weights cos-lat --by time\n"
    "gpudepth curves ensemble.nc --sel level=500 --weights cos-lat --summaries -o result.nc",
)
@ranking_options
@click.option(
    "--plot", metavar="OUT", help="Draw the boxplot of curves, fields or contours in this .png, .svg or .pdf file."
)
@click.option(
    "--channel",
    metavar="A,B",
    callback=names_list,
    help="Which channel of multivariate curves --plot draws, by name or by number from 1. Two are drawn against each "
    "other, as tracks. [default: all]",
)
@dataset_options
@running_options
@reads_curves
def curves(
    file: tuple[str, ...],
    reading: ReadOptions,
    outliers: str | None,
    summaries: bool,
    local: bool,
    plot: str | None,
    channel: list[str] | None,
    output: str | None,
    overwrite: bool,
    backend: str,
    **options: Any,
) -> None:
    """Write each curve's labels, its depth and whether it is an outlier, in the order of the input.

    A high depth is central. The grid is the times, wavelengths or pixels at which the curves have values. Multivariate
    curves have several values at each grid point, which are their channels.

    FILE is a wide table, with a curve a row and perhaps the grid as its header; a long table, with --id, --time and
    --value; or an array. Several files, a pattern or a folder hold a curve each.

    --summaries and --local need -o with a .nc or .zarr file.
    """
    how = CurveReading.taken_from(options)
    depth = chosen_depth(CURVE_DEPTHS, **options)
    inputs = [*file, *how.further_inputs]
    check_table_output(output, inputs, overwrite, "; --plot draws a picture", takes_netcdf=True)
    if (summaries or local) and not holds_fields(output):
        raise click.UsageError("--summaries and --local write fields, which need -o with a .nc or .zarr")
    draw = picture_writer(plot, inputs) if plot else None
    given = how.read(file, reading)
    are_contours = depth.name == "inclusion" and given.ensemble.domain_ndim > 1
    if channel and (are_contours or not draw):
        raise click.UsageError("--channel chooses what --plot draws of curves or of fields")
    panels = _panels(given, channel, are_contours) if draw else []
    rule = chosen_rule(outliers, depth.name)
    rows = given.queries
    for source in reversed(given.sources):
        describe(source, given.contents(source))
    is_usual = not (summaries and was_given("depth"))
    analysis = Analysis(depth, rule, has_summaries=summaries or draw is not None, takes_usual_boxplot=is_usual)
    gathered = GatheredFields(given, analysis, has_summaries=summaries, has_local=local)
    is_plain = rule in (None, DEFAULT_RULE) and not (analysis.has_summaries or local)
    with about_file(rows.name):
        if given.by and is_plain and (stack := Stack.of(given.ensemble, given.by)):
            problem = stack.ensemble.problem(backend, progress=shows_progress())
            found = [stack.findings(problem, analysis)]
            columns = found[0].columns
        elif given.by:
            found, problem = _by_group(given, given.by, analysis, gathered, backend)
            columns = {name: given.by.joined([own.columns[name] for own in found]) for name in found[0].columns}
        else:
            problem = given.ensemble.problem(backend, progress=shows_progress())
            found = [analysis.run(problem)]
            gathered.add(0, problem, found[0])
            columns = found[0].columns
    _report(found, columns, f"{depth.title}; method: {found[0].method}; back end: {problem.backend.name}", rule)
    if draw:
        _draw(draw, found, given, depth.chosen("level"), panels)
    if output and (is_netcdf(output) or gathered.fields):
        record = {"command": "gpudepth curves", "depth": depth.name, "method": found[0].method, "outlier_rule": rule}
        if summaries:
            record["median_by"] = ", ".join(sorted({own.ranking.depth_name for own in found if own.ranking}))
        write_dataset(output, given.dataset(columns, gathered.fields, gathered.median_rows, record))
    else:
        write_table(output, *with_results(rows, columns, given.by))


def _by_group(
    given: CurveInput, by: Grouping, analysis: Analysis, gathered: GatheredFields, backend: str
) -> tuple[list[Findings], CurveProblem]:
    """Returns the findings of each group, and the last group's problem. Their fields are added to `gathered`."""
    found = []
    with progress_bar(shows_progress(), f"by {by.name}") as report:
        for number, group in enumerate(by.groups(given.ensemble, slice(0, by.count))):
            with by.about(number):
                problem = group.problem(backend)
                own = analysis.run_group(problem)
                gathered.add(number, problem, own)
            found.append(own if analysis.has_summaries else replace(own, ranking=None))
            report(1 / by.count)
    return found, problem


def _report(found: list[Findings], columns: dict[str, NDArray[Any]], summary: str, rule: str | None) -> None:
    if flat := sum(own.flat_points for own in found):
        verb = "has" if flat == 1 else "have"
        note(f"{counted(flat, 'grid point')} {verb} no say in the flags, as the curves agree there or are few")
    if unranked := np.count_nonzero(np.isnan(columns["depth"])):
        if unranked == 1:
            note("1 curve gets no depth, as none of its values is beside another's")
        else:
            note(f"{unranked:,} curves get no depth, as none of their values is beside another's")
    if rule:
        title = "default" if rule == DEFAULT_RULE else rule
        summary += f"; outliers by the {title} rule: {columns['outlier'].sum():,}"
    tell(summary)


def _panels(given: CurveInput, chosen: list[str] | None, are_contours: bool) -> list[dict[str, Any]]:
    """Returns the options of each panel of the boxplot, and refuses what cannot be drawn."""
    if len(given.sources) > 1 or (given.by and (given.by.axes or given.ensemble.domain_ndim > 1)):
        raise click.UsageError(
            "--plot draws curves among themselves, so it takes no --against, and --by only for a label"
        )
    if given.ensemble.domain_ndim > (3 if are_contours else 2):
        raise click.UsageError("--plot draws curves, or fields of two axes; --sel takes the further axes away")
    names = given.channel_names
    numbers = {str(k + 1): k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    if chosen and (len(chosen) > 2 or not numbers.keys() >= set(chosen)):
        raise click.UsageError(
            f"--channel takes one or two of the channels, which are {listing(names)}, or their numbers"
        )
    asked = [numbers[name] for name in chosen or ()]
    if given.ensemble.domain_ndim > 1:
        return [{"channel": k} for k in asked or range(min(len(names), _MOST_PANELS))]
    shown = [asked] if asked else [[k] for k in range(len(names))]
    if len(names) == 2 and not asked:
        shown.insert(0, [0, 1])  # their tracks
    if len(shown) > _MOST_PANELS:
        note(f"--plot draws the first {_MOST_PANELS} channels; --channel chooses")
    legends = 2 if len(shown[0]) == 2 else 1  # tracks and curves each need one
    panels = []
    for number, own in enumerate(shown[:_MOST_PANELS]):
        panel = {"channel": own, "names": [names[k] for k in own], "legend": number < legends}
        if len(own) == 1:
            panel |= {"names": [given.queries.grid_name, names[own[0]]], "x": given.named_points}
        panels.append(panel)
    return panels


def _draw(
    draw: Callable[..., None],
    found: list[Findings],
    given: CurveInput,
    level: float | None,
    panels: list[dict[str, Any]],
) -> None:
    rows = given.queries
    by = given.by.name if given.by else None
    parts = [(own.ranking, own.data_outliers) for own in found if own.ranking and own.data_outliers is not None]
    if given.ensemble.domain_ndim > 1:
        ranking, outliers = parts[0]
        ranking = replace(ranking, problem=given.labelled(ranking.problem))
        if ranking.depth_name == "inclusion":
            draw(boxplot_of_masks(ranking, level, outliers), "contour_boxplot", labels=row_names(rows))
        else:
            draw(boxplot_of(ranking, outliers), "functional_boxplot", panels=panels, labels=row_names(rows))
        return
    boxes = [boxplot_of(ranking, outliers) for ranking, outliers in parts]
    draw(Grouped(groups_of(rows, by), boxes), "functional_boxplot", panels=panels, labels=row_names(rows, by))
