"""Options that several commands share."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any, get_args

import click

from gpudepth.files import Dataset, ReadOptions
from gpudepth.files.dataset import listing, split_names
from gpudepth.location.depth import Depth
from gpudepth.location.depths import OTHER_NAMES, depth_named
from gpudepth.location.directions import DEFAULT_DIRECTIONS, MOST_DIRECTIONS
from gpudepth.location.sampling import DEFAULT_SAMPLES, MOST_SAMPLES
from gpudepth.typing import Method

Command = Callable[..., None]


def names_list(context: click.Context | None, parameter: click.Parameter | None, text: str | None) -> list[str] | None:
    if text is None:
        return None
    names = split_names(text)
    if not names or not all(names):
        raise click.BadParameter("give names or numbers with commas between them")
    return names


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
        help="The variables, by name or by number from 1. [default: every numeric column]",
    ),
    click.option(
        "--labels", metavar="A,B", callback=names_list, help="Numeric columns to treat as labels, such as an id."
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
        help="Further numbers or words that stand for a missing value, such as -99.99 or M.",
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
    click.option("--sheet", metavar="NAME", help="Of a workbook. [default: the first with numbers]"),
    click.option(
        "--variable",
        "variables",
        metavar="A,B",
        callback=names_list,
        help="Of NetCDF, HDF5, Zarr, MATLAB, JSON or .npz. Several are columns, or channels.",
    ),
    click.option("--dim", metavar="NAME", help="The dimension along which the rows or the members lie."),
]

backend_option = click.option(
    "--backend",
    default="auto",
    metavar="NAME",
    show_default=True,
    help="cuda or cuda:N for a GPU, cpu for compiled kernels, or numpy. auto takes the fastest.",
)
quiet_option = click.option(
    "-q", "--quiet", is_flag=True, help="Print no summary and no progress bar. Warnings are still printed."
)
output_option = click.option(
    "-o", "--output", metavar="OUT", help="A .csv, .tsv, .json, .parquet or .zarr, in place of standard output."
)


_DEPTH_HELP = {
    "halfspace": "the least share of the data on one side",
    "projection": "from the worst robust z-score over directions",
    "skew-projection": "the same, for skewed data",
    "simplicial": "the share of simplices that hold the point",
    "oja": "from the mean volume of simplices",
    "spatial": "from the mean direction to the data",
    "mahalanobis": "from the distance to the mean, in units of the covariance",
    "zonoid": "the greatest share of the data whose mean it is",
    "peeling": "the number of convex layers round it",
    "modified-band": "the share of time within the band of two curves",
    "band": "the share of pairs of curves that enclose it throughout",
    "fraiman-muniz": "from the mean distance to the middle rank",
    "extremal": "ranks by the most extreme points first",
    "total-variation": "from the mean of p (1 - p), p being the share below",
    "modal": "the density of curves near it",
    "inclusion": "for masks, how far it lies in the others and holds them",
}
method_option = click.option(
    "--method",
    type=click.Choice(get_args(Method)),
    default="auto",
    show_default=True,
    metavar="NAME",
    help="exact; refined, a search for each row; adaptive, directions found from the data; or random directions or "
    "simplices. auto takes the most accurate one that is quick at this size.",
)


def _explained(depths: Mapping[str, Depth]) -> str:
    return "; ".join(f"{name}: {_DEPTH_HELP.get(name, depth.title)}" for name, depth in depths.items()) + "."


def was_given(name: str) -> bool:
    """Whether the command line has that option, as opposed to its default."""
    return click.get_current_context().get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE


def shows_progress(quiet: bool) -> bool:
    """A log would keep every frame of the bar."""
    return not quiet and sys.stderr.isatty()


def depth_option(depths: Mapping[str, Depth], name: str = "depth") -> Callable[[Command], Command]:
    """--depth. The command gets the depth's own name, whichever spelling was typed."""
    choices = click.Choice([*depths, *OTHER_NAMES])
    return click.option(
        "--depth",
        name,
        type=choices,
        default="halfspace",
        show_default=True,
        metavar="NAME",
        help=_explained(depths),
        callback=lambda context, parameter, text: depth_named(text, depths).name,
    )


def search_options(function: Command) -> Command:
    """--method, --directions, --samples, --whiten and --seed."""
    directions = click.option(
        "--directions",
        type=click.IntRange(1, MOST_DIRECTIONS),
        metavar="K",
        help=f"Random directions. [default: {DEFAULT_DIRECTIONS}]",
    )
    seed = click.option(
        "--seed", type=click.IntRange(0), metavar="N", default=0, help="Of what is random. [default: 0]"
    )
    samples = click.option(
        "--samples",
        type=click.IntRange(2, MOST_SAMPLES),
        metavar="K",
        help=f"Random simplices, for simplicial and Oja depth. [default: {DEFAULT_SAMPLES}]",
    )
    whiten = click.option("--whiten", is_flag=True, help="For spatial depth: by the sample covariance.")
    return method_option(directions(samples(whiten(seed(function)))))


def reads_a_table(function: Command, *, takes_several: bool = False) -> Command:
    """Adds FILE and the options of reading it, which the command gets as one argument, `reading`."""

    @wraps(function)
    def command(**given: Any) -> None:
        chosen = {field.name: given.pop(field.name) for field in fields(ReadOptions) if field.name in given}
        chosen |= {name: chosen[name] or () for name in ("labels", "missing")}
        function(reading=ReadOptions(**chosen), **given)

    decorated: Command = command
    for option in reversed([click.argument("file", nargs=-1 if takes_several else 1, required=True), *_READING]):
        decorated = option(decorated)
    return decorated


def reads_curves(function: Command) -> Command:
    """As `reads_a_table`, but `file` is a tuple of paths."""
    return reads_a_table(function, takes_several=True)


def describe(dataset: Dataset, quiet: bool, contents: str | None = None) -> None:
    if not quiet:
        labels = f"; labels: {listing([name for name, _ in dataset.labels])}" if dataset.labels else ""
        contents = contents or f"rows; columns: {listing(dataset.columns, 40)}"
        click.echo(f"{dataset.name}: {len(dataset.values):,} {contents}{labels}", err=True)
    for note in dataset.notes:
        click.echo(f"gpudepth: note: {dataset.name}: {note}", err=True)
    for doubt in dataset.doubts:
        click.echo(f"gpudepth: warning: {dataset.name}: {doubt}", err=True)
