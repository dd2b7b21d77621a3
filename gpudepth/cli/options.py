"""Options that several commands share."""

import json
from collections.abc import Callable, Mapping
from typing import get_args

import click

from gpudepth.cli.help import ExplainedOption
from gpudepth.files.dataset import split_names
from gpudepth.location.depth import Depth
from gpudepth.location.depths import OTHER_NAMES, depth_named
from gpudepth.location.directions import DEFAULT_DIRECTIONS, MOST_DIRECTIONS
from gpudepth.location.sampling import DEFAULT_SAMPLES, MOST_SAMPLES
from gpudepth.typing import Method

Command = Callable[..., None]
Decorator = Callable[[Command], Command]

_DEPTHS = {
    "halfspace": "Tukey's depth: the least share of the data in a halfspace that holds the point.",
    "projection": "1 / (1 + the point's worst robust z-score in any direction).",
    "skew-projection": "Projection depth for skewed data.",
    "simplicial": "The share of the data's simplices that hold the point.",
    "oja": "Falls with the mean volume of the simplices that the point spans with the data.",
    "spatial": "One minus the length of the mean unit vector from the point to the data.",
    "mahalanobis": "Falls with the Mahalanobis distance from the mean.",
    "zonoid": "The greatest share of the data whose mean the point is.",
    "peeling": "Rises with the number of convex layers round the point.",
    "local": "Falls with the mean distance to the nearest rows.",
    "modified-band": "The mean share of the grid at which the curve lies between two others.",
    "band": "The share of pairs of curves that enclose the curve throughout.",
    "fraiman-muniz": "Falls with the curve's mean distance from the middle rank.",
    "extremal": "Orders the curves by their most extreme ranks.",
    "total-variation": "The mean of p (1 - p), where p is the share of the curves below.",
    "modal": "The kernel density of the curves near the curve.",
    "inclusion": "For masks, or contours at --level: how far one lies in the others, and holds them.",
}
_METHODS = {
    "auto": "The most accurate method that is quick at this size.",
    "exact": "The depth by its definition. A job that would take too long is refused.",
    "refined": "A search for each row's own direction: the closest approximation.",
    "adaptive": "Directions that are found from the data, and that all the rows share.",
    "random": "Random directions, or random simplices.",
    "approximate": "As auto, but among the approximations.",
}


def together(*options: Decorator) -> Decorator:
    """Returns one decorator that adds all those options, in their order."""

    def add(function: Command) -> Command:
        for option in reversed(options):
            function = option(function)
        return function

    return add


def names_list(context: click.Context | None, parameter: click.Parameter | None, text: str | None) -> list[str] | None:
    """Returns the names in an option's value, which has commas between them."""
    if text is None:
        return None
    names = split_names(text)
    if not names or not all(names):
        raise click.BadParameter("give names or numbers with commas between them")
    return names


def _depth_options(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, object]:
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


def depth_option(depths: Mapping[str, Depth], text: str = "The notion of depth. [default: halfspace]") -> Decorator:
    """Returns the option --depth. The command gets the depth's own name, whichever spelling was typed."""
    return click.option(
        "--depth",
        cls=ExplainedOption,
        meanings={name: _DEPTHS.get(name, depth.title) for name, depth in depths.items()},
        type=click.Choice([*depths, *OTHER_NAMES]),
        default="halfspace",
        metavar="NAME",
        help=text,
        callback=lambda context, parameter, name: depth_named(name, depths).name,
    )


def output_options(formats: str = ".csv, .tsv, .json, .parquet or .zarr") -> Decorator:
    """Returns -o, for a table of results in one of those formats, and --overwrite."""
    text = f"Write the results to this {formats} file. [default: CSV on standard output]"
    return together(click.option("-o", "--output", metavar="OUT", help=text), overwrite_option)


overwrite_option = click.option(
    "--overwrite",
    is_flag=True,
    help="Let an output replace a data file that is no earlier result. An input is never replaced.",
)
dataset_options = output_options(".csv, .tsv, .json, .parquet, .zarr or .nc")
running_options = together(
    click.option(
        "--backend",
        default="auto",
        metavar="NAME",
        help="cuda for a GPU, cuda:N for the GPU of that number, cpu, or numpy for slow and plain code. "
        "[default: auto, the fastest here]",
    ),
    click.option(
        "-q",
        "--quiet",
        is_flag=True,
        expose_value=False,
        help="Print no summary and no progress bar. Notes and warnings are still printed.",
    ),
)
seed_option = click.option(
    "--seed", type=click.IntRange(0), metavar="N", default=0, help="The seed of all random draws. [default: 0]"
)
day_first_option = click.option(
    "--day-first/--month-first", default=None, help="How to read a date such as 1/2/2020. [default: detected]"
)
method_options = together(
    click.option(
        "--depth-option",
        "depth_options",
        metavar="NAME=VALUE",
        multiple=True,
        callback=_depth_options,
        help="Set an option of the depth, by the name that it has in Python: such as scale=iqr for projection depth. "
        "It may be repeated.",
    ),
    click.option(
        "--method",
        cls=ExplainedOption,
        meanings=_METHODS,
        type=click.Choice(get_args(Method)),
        default="auto",
        metavar="NAME",
        help="How the depth is computed. Not every depth has every method. [default: auto]",
    ),
)
search_options = together(
    method_options,
    click.option(
        "--directions",
        type=click.IntRange(1, MOST_DIRECTIONS),
        metavar="K",
        help=f"How many random directions approximate halfspace or projection depth. [default: {DEFAULT_DIRECTIONS}]",
    ),
    click.option(
        "--samples",
        type=click.IntRange(2, MOST_SAMPLES),
        metavar="K",
        help=f"How many random simplices approximate simplicial or Oja depth. [default: {DEFAULT_SAMPLES}]",
    ),
    click.option("--whiten", is_flag=True, help="For spatial depth, first standardise by the sample covariance."),
    seed_option,
)


def chosen_depth(
    depths: Mapping[str, Depth], depth: str, depth_options: Mapping[str, object], **flags: object
) -> Depth:
    """Returns the depth of --depth, with the options of --depth-option and of the flags bound to it."""
    return depths[depth].with_options(**depth_options).with_options(**flags)
