"""`gpudepth fit`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

import gpudepth
from gpudepth.cli.help import ExplainedOption, HelpfulCommand
from gpudepth.cli.messages import note
from gpudepth.cli.options import day_first_option, names_list, output_options, running_options
from gpudepth.cli.pictures import picture_writer
from gpudepth.cli.reading import describe, reads_a_table
from gpudepth.errors import InputError
from gpudepth.files import Dataset, ReadOptions, check_table_output, read_dataset
from gpudepth.files.curves.long import label_points
from gpudepth.files.output.writing import write_columns
from gpudepth.inputs.days import in_days
from gpudepth.regression.fit import Fit

_METHODS: dict[str, Callable[..., Fit]] = {
    "deepest": gpudepth.deepest_regression,
    "theil-sen": gpudepth.theil_sen,
    "repeated-median": gpudepth.repeated_median,
    "l1": gpudepth.l1_regression,
    "lms": gpudepth.lms_regression,
}
_MEANINGS = {
    "deepest": "The fit of the greatest regression depth.",
    "theil-sen": "The median of the slopes between all pairs of rows.",
    "repeated-median": "The median of each row's median slope to the others.",
    "l1": "The least sum of absolute residuals, or with --quantile a regression quantile.",
    "lms": "The least median of squared residuals.",
}


def _methods(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for text in texts for name in text.split(",")]
    return [click.Choice(list(_METHODS))(name, parameter, context) for name in names]


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth fit weather.csv --y temp_max --x temp_min --method deepest,theil-sen --plot fits.png",
)
@click.option("--y", "y_column", metavar="COLUMN", required=True, help="The response, by name or by number from 1.")
@click.option(
    "--x",
    "regressors",
    metavar="A,B",
    multiple=True,
    help="The regressors. One of dates gets a slope per day. [default: every other numeric column]",
)
@click.option(
    "--method",
    "methods",
    cls=ExplainedOption,
    meanings=_MEANINGS,
    metavar="A,B",
    multiple=True,
    default=["deepest"],
    callback=_methods,
    help="The methods of fitting, each of which gets a row. [default: deepest]",
)
@click.option(
    "--quantile", type=float, metavar="SHARE", help="For l1: the share of the rows below the fit. [default: 0.5]"
)
@day_first_option
@click.option("--plot", metavar="OUT", help="For one regressor, draw the fits in this .png, .svg or .pdf file.")
@output_options()
@running_options
@reads_a_table
def fit(
    file: str,
    reading: ReadOptions,
    y_column: str,
    regressors: tuple[str, ...],
    methods: list[str],
    quantile: float | None,
    plot: str | None,
    output: str | None,
    overwrite: bool,
    backend: str,
) -> None:
    """Fit a linear regression that resists outliers.

    It writes a row for each method: the intercept, a slope for each regressor, the fit's regression depth, the
    objective that l1 or lms minimises, and whether the fit is exact.
    """
    check_table_output(output, [file], overwrite, "; --plot draws a picture")
    chosen = [name for text in regressors for name in names_list(None, None, text) or ()]
    data, x, names = _read(file, reading, chosen, y_column)
    y = data.values[:, -1]
    own = {} if quantile is None else {"l1": {"quantile": quantile}}
    if own and "l1" not in methods:
        raise click.UsageError("--quantile needs --method l1")
    describe(data)
    try:
        fits = [_METHODS[method](x, y, backend=backend, **own.get(method, {})) for method in methods]
        depths = gpudepth.regression_depth(x, y, fits, backend=backend)
    except InputError as error:
        advice = "; --x chooses the regressors" if len(names) > 1 else ""
        raise InputError(f"{data.name}: {error}{advice}") from error
    if dated := [name for name in names if name not in data.columns]:
        note(f"the slope of {dated[0]!r} is per day, and the intercept is at 1970-01-01")
    titles = [f"{name} (per day)" if name in dated else name for name in names]
    coefficients = zip(["intercept", *titles], np.transpose([fit.coefficients for fit in fits]), strict=True)
    objectives = np.ma.masked_invalid(np.array([fit.objective for fit in fits], float))
    exact = np.array([fit.exact for fit in fits])
    write_columns(
        output, [("method", methods), *coefficients, ("depth", depths), ("objective", objectives), ("exact", exact)]
    )
    if plot:  # last, so that the table is kept if this fails
        if len(names) > 1:
            raise InputError(
                f"{plot}: --plot draws fits of one regressor, and these have {len(names)}; choose with --x"
            )
        picture_writer(plot, [file])(fits, "fits", names=(names[0], data.columns[-1]))


def _read(file: str, reading: ReadOptions, chosen: list[str], response: str) -> tuple[Dataset, NDArray[Any], list[str]]:
    """Returns the table, whose last column is the response; the regressors, which may be dates; and their names."""
    columns = [*chosen, response] if chosen else reading.columns
    data = read_dataset(file, replace(reading, columns=columns, response=response, keeps_text=bool(chosen)))
    dated: dict[str, Sequence[str]] = {}
    for name in chosen:
        with suppress(InputError):  # it is among the numbers
            dated.update(data.labels_named(name))
    if len(data.columns) + len(dated) < 2:
        raise InputError(f"{data.name}: there is no numeric column beside {response!r}; --x may name one of dates")
    dates = [label_points(data, name, list(compress(texts, data.kept)), reading) for name, texts in dated.items()]
    names = [*dated, *data.columns[:-1]]
    if len(names) == 1 and dates:
        return data, dates[0], names
    days = [in_days(own, "x")[0] for own in dates]
    return data, np.column_stack([*days, data.values[:, :-1]]) if days else data.values[:, :-1], names
