"""The options of reading a file, and the line that tells what was read."""

from dataclasses import fields, replace
from functools import wraps
from pathlib import Path
from typing import Any

import click

from gpudepth.cli.options import Command, names_list
from gpudepth.cli.storage import storage_options
from gpudepth.files import Dataset, ReadOptions
from gpudepth.files.dataset import listing
from gpudepth.files.reading import read_unchecked


def _delimiter(context: click.Context, parameter: click.Parameter, text: str | None) -> str | None:
    text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text or "", text)
    if text is not None and (len(text) != 1 or text in '"\r\n'):
        raise click.BadParameter("give one character, 'tab' or 'space'")
    return text


_READING = [
    click.option(
        "--columns",
        metavar="A,B",
        callback=names_list,
        help="The variables, by name, number from 1, or pattern such as 'temp*'. [default: the numeric columns]",
    ),
    click.option("--labels", metavar="A,B", callback=names_list, help="Numeric columns to treat as labels, likewise."),
    click.option(
        "--transpose/--no-transpose",
        default=None,
        help="Whether each column is a point or a curve, and not each row. [default: detected]",
    ),
    click.option(
        "--unwrap/--no-unwrap", default=True, help="Whether longitudes and directions wrap. [default: they do]"
    ),
    click.option("--drop-missing", is_flag=True, help="Leave out rows that have an empty cell or NA."),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the first row names the columns. [default: detected]",
    ),
    click.option(
        "--missing",
        metavar="CODE,...",
        callback=names_list,
        help="Numbers or words that stand for a missing value, such as -99.99 or M. none: no other number does.",
    ),
    click.option("--skip", type=click.IntRange(0), metavar="N", help="The lines above the table. [default: detected]"),
    click.option(
        "--skip-footer", type=click.IntRange(0), metavar="N", help="The lines below the table. [default: detected]"
    ),
    click.option(
        "--delimiter",
        metavar="CHAR",
        callback=_delimiter,
        help="A character, 'tab' or 'space'. [default: detected]",
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark. [default: detected]"),
    click.option("--encoding", metavar="NAME", help="Such as cp1250. [default: detected]"),
    click.option("--sheet", metavar="NAME", help="Of a workbook. [default: the one with numbers]"),
    click.option(
        "--variable",
        "variables",
        metavar="A,B",
        callback=names_list,
        help="Of NetCDF, HDF5, Zarr, MATLAB, JSON or .npz. Several are columns, or channels.",
    ),
    click.option("--dim", metavar="NAME", help="The dimension along which the rows or the members lie."),
]


def reads_a_table(function: Command, *, takes_several: bool = False) -> Command:
    """Adds FILE and the options of reading it, which the command gets as one argument, `reading`."""

    @wraps(function)
    def command(**given: Any) -> None:
        chosen = {field.name: given.pop(field.name) for field in fields(ReadOptions) if field.name in given}
        chosen |= {name: chosen[name] or () for name in ("labels", "missing")}
        function(reading=ReadOptions(**chosen), **given)

    decorated = storage_options(command)
    for option in reversed([click.argument("file", nargs=-1 if takes_several else 1, required=True), *_READING]):
        decorated = option(decorated)
    return decorated


def reads_curves(function: Command) -> Command:
    """Adds what `reads_a_table` does, but `file` is a tuple of paths."""
    return reads_a_table(function, takes_several=True)


def peeked(file: str, reading: ReadOptions) -> Dataset | None:
    """Returns a file as it would be read for curves, to tell whether it holds any. None if it is not to be tried."""
    if reading.columns or file == "-" or Path(file).is_fifo():  # a pipe can be read only once
        return None
    return read_unchecked(file, replace(reading, are_curves=True, is_lazy=True))


def summary(dataset: Dataset, contents: str | None = None) -> str:
    """Returns the line that says what was taken for the items, the variables or the grid, and the labels."""
    labels = f"; labels: {listing([name for name, _ in dataset.labels])}" if dataset.labels else ""
    contents = contents or f"rows; columns: {listing(dataset.columns, 40)}"
    return f"{dataset.name}: {len(dataset.values):,} {contents}{labels}"


def describe(dataset: Dataset, quiet: bool, contents: str | None = None) -> None:
    """Prints the summary, unless `quiet`, and then what was left out."""
    if not quiet:
        click.echo(summary(dataset, contents), err=True)
    for note in dataset.notes:
        click.echo(f"gpudepth: note: {dataset.name}: {note}", err=True)
