"""Options that several commands share."""

import json
import sys
from collections.abc import Callable, Mapping
from typing import get_args

import click

from gpudepth.files.dataset import split_names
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
seed_option = click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="Of what is random. [default: 0]"
)
overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    help="Let an output replace a file that is no earlier result. An input is never replaced.",
)


def output_options(function: Command, formats: str = ".csv, .tsv, .json, .parquet or .zarr") -> Command:
    """Adds -o, for a table of results, and --overwrite."""
    text = f"A {formats}, in place of standard output."
    return click.option("-o", "--output", metavar="OUT", help=text)(overwrite_option(function))


def dataset_options(function: Command) -> Command:
    """Adds -o, for results that may also be a NetCDF data set, and --overwrite."""
    return output_options(function, ".csv, .tsv, .json, .parquet, .zarr or .nc")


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
    "local": "from the mean distance to the nearest rows",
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
    """Returns whether the command line has that option, as opposed to its default."""
    return click.get_current_context().get_parameter_source(name) is click.core.ParameterSource.COMMANDLINE


def shows_progress(quiet: bool) -> bool:
    """Returns whether to show a bar, which needs a terminal: a log would keep every frame of the bar."""
    return not quiet and sys.stderr.isatty()


def depth_option(depths: Mapping[str, Depth]) -> Callable[[Command], Command]:
    """Returns the option --depth. The command gets the depth's own name, whichever spelling was typed."""
    choices = click.Choice([*depths, *OTHER_NAMES])
    return click.option(
        "--depth",
        type=choices,
        default="halfspace",
        show_default=True,
        metavar="NAME",
        help=_explained(depths),
        callback=lambda context, parameter, text: depth_named(text, depths).name,
    )


def _named_values(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, object]:
    """Returns the options of --depth-option. A value is a word, unless it is a number, true, false or a list."""
    options = {}
    for text in texts:
        name, has_value, value = text.partition("=")
        if not name or not has_value:
            raise click.BadParameter(f"give NAME=VALUE, such as scale=iqr, not {text!r}")
        try:
            options[name] = json.loads(value.lower())
        except ValueError:
            options[name] = value
    return options


own_options = click.option(
    "--depth-option",
    "depth_options",
    metavar="NAME=VALUE",
    multiple=True,
    callback=_named_values,
    help="An option of the depth's function in Python, such as scale=iqr or location=[0,0]. It may be repeated.",
)


def chosen_depth(
    depths: Mapping[str, Depth], depth: str, depth_options: Mapping[str, object], **flags: object
) -> Depth:
    """Returns the depth of --depth, with the options of --depth-option and of the flags bound to it."""
    return depths[depth].with_options(**depth_options).with_options(**flags)


def search_options(function: Command) -> Command:
    """Adds --method, --directions, --samples, --whiten, --seed and --depth-option, which `chosen_depth` takes."""
    directions = click.option(
        "--directions",
        type=click.IntRange(1, MOST_DIRECTIONS),
        metavar="K",
        help=f"Random directions. [default: {DEFAULT_DIRECTIONS}]",
    )
    samples = click.option(
        "--samples",
        type=click.IntRange(2, MOST_SAMPLES),
        metavar="K",
        help=f"Random simplices, for simplicial and Oja depth. [default: {DEFAULT_SAMPLES}]",
    )
    whiten = click.option("--whiten", is_flag=True, help="For spatial depth: by the sample covariance.")
    return method_option(directions(samples(whiten(seed_option(own_options(function))))))
