"""`gpudepth outliers`."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.selection import select_backend
from gpudepth.cli.curve_input import CurveReading
from gpudepth.cli.curve_options import by_option, grid_options
from gpudepth.cli.depth import read_points
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.messages import about_file, shows_progress, tell, was_given
from gpudepth.cli.options import dataset_options, running_options, seed_option
from gpudepth.cli.reading import describe, peeked, reads_curves, variable_names
from gpudepth.cli.result_table import with_results
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset, write_table
from gpudepth.files.curves.given import CurveInput, dataset_of_rows
from gpudepth.files.curves.grouping import Grouping, group_labels
from gpudepth.files.curves.members import member_paths
from gpudepth.files.curves.stacking import Stack
from gpudepth.files.output.writing import is_netcdf, write_dataset
from gpudepth.files.saved import check_reference_output, save_curves, save_rows
from gpudepth.files.times import is_point
from gpudepth.functional.problem import CurveOptions
from gpudepth.location.detection.evidence import FALSE_ALARMS
from gpudepth.outliers.curves import curve_verdicts
from gpudepth.outliers.question import Question
from gpudepth.outliers.tables import table_verdicts
from gpudepth.outliers.verdicts import Verdicts
from gpudepth.scene.kinds import are_grid_points

_COLUMNS = ("score", "p_value", "is_outlier", "reason")
_OF_CURVES = ("sel", "curve", "time", "value", "period", "align", "use_coordinates", "domain_ndim", "weights", "mask")
_MOST_LISTED = 20

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class _Request:
    """The options that tables and curves share."""

    reading: ReadOptions
    how: CurveReading
    false_alarms: float
    save: str | None
    seed: int
    backend: str


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth outliers weather.csv --by weather\n"
    "gpudepth outliers spectra.npy --curves -o verdicts.csv\n"
    "gpudepth outliers year.csv --time time --period 1D --save usual.npz\n"
    "gpudepth outliers today.csv --time time --period 1D --against usual.npz",
)
@click.option(
    "--false-alarms",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=FALSE_ALARMS,
    metavar="SHARE",
    help=f"The share of clean items that may be flagged by chance. [default: {FALSE_ALARMS}]",
)
@click.option(
    "--against",
    metavar="FILE",
    help="Compare each item with a history of clean ones, and not with the other items of the input. This is a file "
    "like the input, or one that --save wrote.",
)
@click.option("--save", metavar="R.npz", help="Also save the whole input in this file, as a history for --against.")
@seed_option
@click.option(
    "--curves/--points",
    "as_curves",
    default=None,
    help="Whether each row of a table is a curve or a point. [default: a curve if the header is a grid of numbers, "
    "dates or months]",
)
@by_option("Judge each group by itself: for each value of these columns, or each place along these dimensions.")
@grid_options
@dataset_options
@running_options
@reads_curves
def outliers(
    file: tuple[str, ...],
    reading: ReadOptions,
    as_curves: bool | None,
    output: str | None,
    overwrite: bool,
    **options: Any,
) -> None:
    """Find the outliers among the rows of a table, or among curves.

    It writes a row for each item, in the order of the input: its labels; a score, which is high for an odd item; a
    p_value; is_outlier, which is true if that is at most --false-alarms; and for an outlier, the reason. It also lists
    the oddest outliers on standard error.

    FILE is a table, or curves in any form that `gpudepth curves` reads. An item with gaps is judged on the values that
    it has.
    """
    options["omit_missing"] = not reading.drop_missing
    how = CurveReading.taken_from(options)
    request = _Request(reading, how, **options)
    inputs = [*file, *how.further_inputs]
    check_table_output(output, inputs, overwrite, takes_netcdf=True)
    if request.save and how.against:
        raise click.UsageError("give --save or --against, not both")
    if request.save:
        check_reference_output(request.save, inputs, overwrite)
    select_backend(request.backend, None, 0)  # a wrong name is refused before anything is read
    record = {"command": "gpudepth outliers", "false_alarms": request.false_alarms}
    if _are_curves(file, as_curves, request):
        given, found = _of_curves(file, request)
        rows, columns = with_results(given.queries, found, given.by)
        dataset = partial(given.dataset, found, {}, None, record)
    else:
        rows, columns = _of_rows(file[0], request)
        dataset = partial(dataset_of_rows, rows, columns, record)
    if output and is_netcdf(output):
        write_dataset(output, dataset())
    else:
        write_table(output, rows, columns)
    _list_outliers(rows, columns, request)


def _are_curves(files: tuple[str, ...], as_curves: bool | None, request: _Request) -> bool:
    """Returns whether the items are curves: by the options, by a saved history, or else by the file itself."""
    against = request.how.against
    if any(map(was_given, _OF_CURVES)) or member_paths(files, []) or (against and member_paths([against], [])):
        if as_curves is False:
            raise click.UsageError("--points takes one file, and none of the options for curves")
        return True
    if as_curves is not None:
        return as_curves
    if request.how.saved:
        return request.how.saved.are_curves
    data = _telling_file(files[0], request)
    if data is None:
        return False
    names = data.columns if data.is_named else None
    may_be_curves = are_grid_points(len(data.columns), names)
    if data.values.ndim > 2 or (may_be_curves and names and all(map(is_point, names))):
        return True
    if may_be_curves:
        tell(f"gpudepth: note: {data.name}: it is judged as a table; if each row is a curve, give --curves")
    return False


def _telling_file(file: str, request: _Request) -> Dataset | None:
    """Returns the file as it would be read for curves; or its history, if it is an array that may be one field."""
    against = request.how.against
    if against is None:
        return peeked(file, request.reading)
    with suppress(InputError):  # a field has no dimension of members
        if (data := peeked(file, request.reading)) is None or data.is_table:
            return data
    return peeked(against, request.reading)


def _of_rows(file: str, request: _Request) -> tuple[Dataset, Columns]:
    how, by = request.how, request.how.by
    asked = request.reading
    # The rule unwraps angles itself, and can judge those that go all round.
    reading = replace(asked, keep_missing=not asked.drop_missing, optional_labels=[by] if by else [], unwrap=False)
    history = None
    if how.saved:
        _refuse_weights(how.saved.sample.weights)
        history = how.saved.rows()
    elif how.against is not None:
        history = read_dataset(how.against, reading)
    rows = read_points(file, history, reading) if history else read_dataset(file, reading)
    for table in [rows, history] if history else [rows]:
        describe(table)
    question = Question(_groups(rows, by), history and _groups(history, by), by, request.false_alarms, request.seed)
    fitted, new = (history.values, rows.values) if history else (rows.values, None)
    named = history or rows
    options = CurveOptions(nan_policy="omit", backend=request.backend, progress=shows_progress())
    with about_file(named.name):
        found = table_verdicts(question, fitted, new, variable_names(named), options, unwraps=asked.unwrap)
    if request.save:
        save_rows(request.save, rows, by)
    return with_results(rows, _columns(found), None)


def _groups(rows: Dataset, by: str | None) -> Any:
    """Returns a frame of the rows' groups, which is all that a `Question` reads of its items."""
    import pandas as pd

    return pd.DataFrame({by: group_labels(rows, by)[rows.kept]} if by else {}, range(len(rows.values)))


def _of_curves(files: tuple[str, ...], request: _Request) -> tuple[CurveInput, Columns]:
    how = request.how
    given = how.read(files, request.reading)
    _refuse_weights(given.ensemble.weights)
    for source in reversed(given.sources):
        describe(source, given.contents(source))
    question = Question(None, how.against, None, request.false_alarms, request.seed)
    with about_file(given.sources[0].name):
        if given.by is None:
            problem = given.ensemble.problem(request.backend, progress=shows_progress())
            columns = _columns(curve_verdicts(question, problem, given.names))
        elif stack := Stack.of(given.ensemble, given.by):
            columns = _of_stack(question, given, stack, request)
        else:
            found = [_of_group(question, given, given.by, number, request.backend) for number in range(given.by.count)]
            columns = {name: given.by.joined([own[name] for own in found]) for name in _COLUMNS}
    if request.save:
        save_curves(request.save, given.queries, given.ensemble, how.by, how.period)
    return given, columns


def _of_stack(question: Question, given: CurveInput, stack: Stack, request: _Request) -> Columns:
    """Returns the verdicts of all the groups. The stack's grid lacks their axes, so each words its own reasons."""
    problem = stack.ensemble.problem(request.backend, progress=shows_progress())
    axes = [axis for k, axis in enumerate(given.names.axes) if k not in stack.by.axes]
    names = replace(given.names, items=range(problem.n), axes=axes)
    columns = _columns(curve_verdicts(replace(question, by=stack.groups), problem, names))
    if stack.by.axes:
        for number in np.unique(stack.groups[columns["is_outlier"]]).tolist():
            own = _of_group(question, given, stack.by, number, request.backend)
            columns["reason"][stack.groups == number] = own["reason"]
    return {name: stack.joined(values) for name, values in columns.items()}


def _of_group(question: Question, given: CurveInput, by: Grouping, number: int, backend: str) -> Columns:
    """Returns the verdicts of one group. Its grid has one point of each axis that the groups lie along."""
    [group] = by.groups(given.ensemble, slice(number, number + 1))
    axes = list(given.names.axes)
    for axis, place in by.place(number)[1].items():
        axes[axis] = replace(axes[axis], points=axes[axis].points[place : place + 1])
    with by.about(number):
        return _columns(curve_verdicts(question, group.problem(backend), replace(given.names, axes=axes)))


def _refuse_weights(weights: object) -> None:
    if weights is not None:
        raise InputError("the items have weights, which this rule cannot honour; it takes only those of a grid")


def _columns(found: Verdicts) -> Columns:
    return {name: getattr(found, name) for name in _COLUMNS}


def _list_outliers(rows: Dataset, columns: Columns, request: _Request) -> None:
    """Prints how many are flagged, and the oddest of them by their first labels, with their reasons."""
    flagged = np.flatnonzero(columns["is_outlier"])
    places = np.flatnonzero(rows.kept)
    lines = [f"outliers at {100 * request.false_alarms:g}% false alarms: {len(flagged):,} of {len(places):,}"]
    for item in flagged[np.argsort(-columns["score"][flagged], kind="stable")][:_MOST_LISTED].tolist():
        name = ", ".join(texts[places[item]] for _, texts in rows.labels[:3]) or f"row {places[item] + 1}"
        lines.append("  " + " ".join(f"{name}: {columns['reason'][item]}".split()))
    if len(flagged) > _MOST_LISTED:
        lines.append(f"  and {len(flagged) - _MOST_LISTED:,} more")
    if unjudged := len(rows.kept) - len(places):
        lines.append(f"not judged: {unjudged:,}")
    if request.save:
        lines.append(f"saved in {request.save}, with the outliers" if len(flagged) else f"saved in {request.save}")
    tell("\n".join(lines))
