"""The options that say what `gpudepth curves` and `gpudepth batch curves` compute."""

from functools import reduce
from typing import get_args

import click

from gpudepth.cli.options import Command, depth_option, search_options
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.typing import Aggregate, OutlierMethod

_OPTIONS = [
    click.option(
        "--outliers",
        type=click.Choice(["none", "boxplot", "contour", *get_args(OutlierMethod)]),
        metavar="RULE",
        help="auto: the verdicts of `gpudepth outliers`; none: depths alone; boxplot: beyond the fences anywhere; "
        "directional, adjusted, stahel-donoho or bagdistance: the outlier map of that distance; magnitude-shape; "
        "outliergram; muod; combined: by level, shape, spikes and roughness; contour: a low inclusion depth. "
        "[default: auto; for inclusion depth, contour]",
    ),
    click.option("--bandwidth", type=float, help="Of modal depth. [default: the 15% quantile of the distances]"),
    click.option("--level", type=float, help="For inclusion depth of fields: the level of their contours."),
    depth_option(CURVE_DEPTHS),
    click.option(
        "--aggregate",
        type=click.Choice(get_args(Aggregate)),
        default="mean",
        show_default=True,
        help="Over the grid: the mean of the pointwise depths, or the least.",
    ),
    click.option(
        "--alpha", type=float, default=0.0, help="Weigh grid points by the volume of the region of this depth."
    ),
]


def analysis_options(function: Command) -> Command:
    """Adds --outliers, and the options that `chosen_depth` takes."""
    return reduce(lambda command, option: option(command), reversed(_OPTIONS), search_options(function))


def chosen_rule(named: str | None, depth: str) -> str | None:
    """Returns the rule of --outliers, or else the usual one for that depth. It is None if no flags are wanted."""
    if named == "contour" and depth != "inclusion":
        raise click.UsageError("--outliers contour needs --depth inclusion")
    if named is None:
        return "contour" if depth == "inclusion" else DEFAULT_RULE
    return None if named == "none" else named
