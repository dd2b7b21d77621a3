"""The options that say what `gpudepth curves` and `gpudepth batch curves` compute."""

from functools import reduce
from typing import get_args

import click

from gpudepth.cli.curve_input import CurveInput
from gpudepth.cli.options import Command, depth_option, search_options
from gpudepth.functional.analysis import usual_rule
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.location.depth import Depth
from gpudepth.typing import Aggregate, OutlierMethod

_OPTIONS = [
    click.option(
        "--outliers",
        type=click.Choice(["boxplot", "contour", *get_args(OutlierMethod)]),
        metavar="RULE",
        help="combined: by level, shape, spikes and roughness, and it says which; boxplot: beyond the fences anywhere; "
        "directional, adjusted, stahel-donoho or bagdistance: the outlier map of that distance; magnitude-shape; "
        "outliergram; muod; contour: a low inclusion depth. [default: boxplot; for images or several channels, "
        "directional; for inclusion depth, contour]",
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


def chosen_rule(named: str | None, depth: Depth, curves: CurveInput) -> str:
    """Returns the rule of --outliers, or else the usual one for that depth and those curves."""
    if named == "contour" and depth.name != "inclusion":
        raise click.UsageError("--outliers contour needs --depth inclusion")
    is_by_axis = curves.by is not None and curves.by.axis is not None
    return named or usual_rule(depth.name, curves.queries.rows.values.ndim - 1 - is_by_axis <= 1)
