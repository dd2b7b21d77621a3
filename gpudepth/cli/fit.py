"""`gpudepth fit`."""

from collections.abc import Callable
from dataclasses import replace

import click
import numpy as np

import gpudepth
from gpudepth.cli.help import HelpfulCommand
from gpudepth.cli.options import backend_option, describe, names_list, output_option, quiet_option, reads_a_table
from gpudepth.cli.pictures import picture_writer
from gpudepth.errors import InputError
from gpudepth.io import ReadOptions, check_table_output, read_dataset
from gpudepth.io.writing import write_columns
from gpudepth.regression.fit import Fit

_METHODS: dict[str, Callable[..., Fit]] = {
    "deepest": gpudepth.deepest_regression,
    "theil-sen": gpudepth.theil_sen,
    "repeated-median": gpudepth.repeated_median,
    "l1": gpudepth.l1_regression,
    "lms": gpudepth.lms_regression,
}


def _methods(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    names = [name.strip().lower().replace("_", "-") for text in texts for name in text.split(",")]
    return [click.Choice(list(_METHODS))(name, parameter, context) for name in names]


@click.command(
    cls=HelpfulCommand,
    epilog="gpudepth fit weather.csv --y temp_max --x temp_min --method deepest,theil-sen --plot fits.png",
)
@click.option("--y", "y_column", metavar="COLUMN", required=True, help="The response.")
@click.option(
    "--x", "regressors", metavar="A,B", multiple=True, help="The regressors. [default: every other numeric column]"
)
@click.option(
    "--method",
    "methods",
    metavar="A,B",
    multiple=True,
    default=["deepest"],
    callback=_methods,
    help="deepest: the greatest regression depth; theil-sen: the median of the pairs' slopes; repeated-median: the "
    "median of each row's median slope; l1: the least absolute residuals; lms: the least median of squares. "
    "[default: deepest]",
)
@click.option("--plot", metavar="OUT", help="Draw the fits over the data in a .png, .svg or .pdf file.")
@output_option
@backend_option
@quiet_option
@reads_a_table
def fit(
    file: str,
    reading: ReadOptions,
    y_column: str,
    regressors: tuple[str, ...],
    methods: list[str],
    plot: str | None,
    output: str | None,
    backend: str,
    quiet: bool,
) -> None:
    """Write robust fits as CSV, one a row: the intercept, a slope for each regressor, and the regression depth."""
    check_table_output(output, [file], "; --plot draws a picture")
    chosen = [name for text in regressors for name in names_list(None, None, text) or ()]
    columns = [*chosen, y_column] if chosen else reading.columns
    data = read_dataset(file, replace(reading, columns=columns, response=y_column))
    if len(data.columns) < 2:
        raise InputError(f"{data.name}: there is no numeric column beside {y_column!r}")
    x, y, names = data.values[:, :-1], data.values[:, -1], data.columns[:-1]
    describe(data, quiet)
    try:
        fits = [_METHODS[method](x, y, backend=backend) for method in methods]
        depths = gpudepth.regression_depth(x, y, fits, backend=backend)
    except InputError as error:
        raise InputError(f"{data.name}: {error}" + "; choose with --x" * ("one regressor" in str(error))) from error
    coefficients = zip(["intercept", *names], np.transpose([fit.coefficients for fit in fits]), strict=True)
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
        picture_writer(plot, file)(fits, "fits", names=(names[0], data.columns[-1]))
