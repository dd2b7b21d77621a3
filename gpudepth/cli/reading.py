"""The options of reading a file, and the line that tells what was read."""

import json
from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gpudepth.cli.messages import counted, note, tell
from gpudepth.cli.options import Command, names_list, together
from gpudepth.files import Dataset, ReadOptions
from gpudepth.files.dataset import listing
from gpudepth.files.reading import read_unchecked
from gpudepth.files.storage import Storage


def _delimiter(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)
    if text is not None and (len(text) != 1 or text in '"\r\n'):
        raise click.BadParameter("give one character, 'tab' or 'space'")
    return text


_reading_options = together(
    click.option(
        "--columns",
        metavar="A,B",
        callback=names_list,
        help="The variables, by name, number from 1, or a pattern such as 'temp*'. [default: the numeric columns]",
    ),
    click.option(
        "--labels",
        metavar="A,B",
        callback=names_list,
        help="Numeric columns that are no variables, such as a station's number. They are copied to the output.",
    ),
    click.option(
        "--transpose/--no-transpose",
        default=None,
        help="Whether each column is a point or a curve, and not each row. [default: detected]",
    ),
    click.option(
        "--unwrap/--no-unwrap",
        default=True,
        help="Whether a variable that is named like a longitude or a direction is an angle, so that 179 and -179 are "
        "neighbours. [default: it is]",
    ),
    click.option(
        "--drop-missing", is_flag=True, help="Leave out the rows that have a missing value. They get empty results."
    ),
    click.option("--header/--no-header", default=None, help="Whether a row names the columns. [default: detected]"),
    click.option(
        "--missing",
        metavar="CODE,...",
        callback=names_list,
        help="Numbers or words that stand for a missing value, beside NA and an empty cell: as in --missing=-999,M. "
        "--missing=none says that a number such as -999 was measured.",
    ),
    click.option("--skip", type=click.IntRange(0), metavar="N", help="Skip the first N lines. [default: detected]"),
    click.option(
        "--skip-footer", type=click.IntRange(0), metavar="N", help="Skip the last N lines. [default: detected]"
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="What separates the columns: a character, 'tab' or 'space'. [default: detected]",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark. [default: detected]"),
    click.option("--encoding", metavar="NAME", help="The text's encoding, such as cp1250. [default: detected]"),
    click.option("--sheet", metavar="NAME", help="The sheet of an Excel workbook. [default: the one with numbers]"),
    click.option(
        "--variable",
        "variables",
        metavar="A,B",
        callback=names_list,
        help="The array to read from a NetCDF, HDF5, Zarr, MATLAB, JSON or .npz file. Several become the columns of a "
        "table, or the channels of multivariate curves.",
    ),
    click.option(
        "--dim",
        metavar="NAME",
        help="The array's dimension that counts the rows or the curves. [default: one named like member, or the first]",
    ),
)


def _named_values(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    """Returns the options. A value is text, unless it is true, false, a number or a JSON object.

    No error quotes one, as it may be a secret.
    """
    options = dict[str, Any]()
    for text in texts:
        name, has_value, value = text.partition("=")
        if not name.isidentifier() or not has_value:
            raise click.BadParameter("give NAME=VALUE, such as anon=true")
        if value.lower() in ("true", "false"):
            options[name] = value.lower() == "true"
        elif value.startswith("{") or (value.isdecimal() and name not in ("key", "secret", "token", "password")):
            try:
                options[name] = json.loads(value)
            except ValueError:
                raise click.BadParameter(f"the value of {name} is no valid JSON") from None
        else:
            options[name] = value
    return options


def storage_options(function: Command) -> Command:
    """Adds --input-option and --output-option, and puts them in use while the command runs."""

    @wraps(function)
    def command(input_options: dict[str, Any], output_options: dict[str, Any], **given: Any) -> None:
        with Storage(given.get("output") or "", input_options, output_options).in_use():
            function(**given)

    options = [
        click.option(
            f"--{side}-option",
            f"{side}_options",
            metavar="NAME=VALUE",
            multiple=True,
            envvar=f"GPUDEPTH_{side.upper()}_OPTIONS",
            callback=_named_values,
            help=f"How to reach an {side} at a URL: an option of the library fsspec, such as {example}. It may be "
            f"repeated. Put secrets in GPUDEPTH_{side.upper()}_OPTIONS, as other users can see a command line.",
        )
        for side, example in (("input", "anon=true for a public bucket"), ("output", "profile=mine"))
    ]
    return together(*options)(command)


def reads_a_table(function: Command, *, takes_several: bool = False) -> Command:
    """Adds FILE and the options of reading it, which the command gets as one argument, `reading`."""

    @wraps(function)
    def command(**given: Any) -> None:
        chosen = {field.name: given.pop(field.name) for field in fields(ReadOptions) if field.name in given}
        chosen |= {name: chosen[name] or () for name in ("labels", "missing")}
        function(reading=ReadOptions(**chosen), **given)

    file = click.argument("file", nargs=-1 if takes_several else 1, required=True)
    return together(file, _reading_options, storage_options)(command)


def reads_curves(function: Command) -> Command:
    """Adds what `reads_a_table` does, but `file` is a tuple of paths."""
    return reads_a_table(function, takes_several=True)


def peeked(file: str, reading: ReadOptions) -> Dataset | None:
    """Returns a file as it would be read for curves, to tell whether it holds any; or None if it cannot be tried."""
    if reading.columns or file == "-" or Path(file).is_fifo():  # a pipe can be read only once
        return None
    return read_unchecked(file, replace(reading, are_curves=True, is_lazy=True))


def summary(dataset: Dataset, contents: str | None = None) -> str:
    """Returns the line that says what was taken for the items, the variables or the grid, and the labels.

    For curves, `contents` is what `CurveInput.contents` gives.
    """
    labels = f"; labels: {listing([name for name, _ in dataset.labels])}" if dataset.labels else ""
    count = len(dataset.values)
    if contents is None:
        items = f"{counted(count, 'row')}; columns: {listing(dataset.columns, 40)}"
    else:
        items = counted(count, "curve") + contents.removeprefix("curves")
    return f"{dataset.name}: {items}{labels}"


def describe(dataset: Dataset, contents: str | None = None) -> None:
    """Prints the summary, and then what was left out."""
    tell(summary(dataset, contents))
    for left_out in dataset.notes:
        note(f"{dataset.name}: {left_out}")


def variable_names(data: Dataset) -> tuple[str, ...]:
    """Returns what pictures and reasons call the columns."""
    return tuple(name if data.is_named else f"column {name}" for name in data.columns)
