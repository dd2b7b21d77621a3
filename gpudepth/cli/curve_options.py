"""The options that say how curves lie in their files, and what is computed of them."""

from typing import get_args

import click

from gpudepth.cli.help import ExplainedOption
from gpudepth.cli.options import Decorator, day_first_option, depth_option, names_list, search_options, together
from gpudepth.functional.default_rule import DEFAULT_RULE
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.typing import Aggregate, Align, OutlierMethod

_ALIGNMENTS = {
    "none": "Keep the times as they are.",
    "start": "Count each curve's time from its first reading.",
    "span": "Stretch each curve's times to run from 0 to 1.",
}
_RULES = {
    "auto": "The rule of `gpudepth outliers`, at 1% false alarms.",
    "none": "Flag nothing, which is quicker.",
    "boxplot": "A curve that crosses the fences of the functional boxplot anywhere.",
    "contour": "For inclusion depth: a member whose depth is low.",
    "combined": "By level, shape, spikes and roughness. The column `kinds` says which.",
    "directional": "The functional outlier map of directional outlyingness, which suits skewed data.",
    "adjusted": "The same map, of adjusted outlyingness.",
    "stahel-donoho": "The same map, of Stahel-Donoho outlyingness.",
    "bagdistance": "The same map, of the bagdistance.",
    "magnitude-shape": "By the magnitude-shape plot.",
    "outliergram": "A curve that crosses many others.",
    "muod": "By shape, amplitude and magnitude. The column `kinds` says which.",
}

layout_options = together(
    click.option(
        "--sel",
        metavar="NAME=VALUES",
        multiple=True,
        help="Read only these values or ranges of an array's coordinate, such as level=500, lon=-10:30 or "
        "time=2017-01. It may be repeated.",
    ),
    click.option(
        "--id",
        "curve",
        metavar="A,B",
        help="For a long table, which has one reading a row: the columns that say which curve a row belongs to.",
    ),
    click.option(
        "--time",
        metavar="A,B",
        help="For a long table: the column that places a reading along its curve, as a number or a date; or a date's "
        "parts, such as year,month. [default: the order of the rows]",
    ),
    click.option(
        "--value",
        metavar="A,B",
        callback=names_list,
        help="For a long table: the column of the readings. Several are the channels of multivariate curves. "
        "[default: every numeric column]",
    ),
    click.option(
        "--period",
        metavar="LENGTH",
        help="Cut a long series into curves of this length: such as 6h, 1D, 1W or 1Y, or a number of readings.",
    ),
    day_first_option,
    click.option(
        "--omit-missing", is_flag=True, help="Keep curves that have gaps, and use at each grid point those observed."
    ),
    click.option(
        "--align",
        cls=ExplainedOption,
        meanings=_ALIGNMENTS,
        type=click.Choice(get_args(Align)),
        metavar="HOW",
        help="Interpolate curves that were observed at different times onto one grid.",
    ),
)
grid_options = together(
    layout_options,
    click.option(
        "--use-coordinates/--no-use-coordinates",
        default=None,
        help="Whether an array's grid points are weighted by the spacing of their coordinates. [default: yes for "
        "curves, and for images with an uneven axis]",
    ),
    click.option(
        "--domain-ndim",
        type=click.IntRange(1),
        metavar="N",
        help="How many axes of an array are the grid: 1 for curves, 2 for images. A further axis holds channels. "
        "[default: by the dimensions' names, or else 1]",
    ),
    click.option(
        "--weights",
        metavar="VARIABLE",
        help="Weight the grid points, or the curves if it lies along them, by a variable or a column of FILE, by "
        "OTHER_FILE:VARIABLE, by a file with one array, or by cos-lat, the cosine of the latitude.",
    ),
    click.option(
        "--mask",
        metavar="VARIABLE",
        help="Leave out the grid points at which this variable is not 0. It is named as for --weights.",
    ),
)


def by_option(text: str) -> Decorator:
    """Returns --by with that help. It may be repeated, and the command gets all the names with commas between them."""
    return click.option(
        "--by", metavar="A,B", multiple=True, callback=lambda _, __, texts: ",".join(texts) or None, help=text
    )


# Those that `gpudepth curves` and `gpudepth batch curves` share.
ranking_options = together(
    grid_options,
    by_option("Rank each group by itself: for each value of these labels, or each place along these dimensions."),
    click.option(
        "--against",
        metavar="FILE",
        help="Rank and flag the curves against those in this file, or in one that `gpudepth outliers --save` wrote.",
    ),
    depth_option(
        CURVE_DEPTHS,
        "The notion of depth. A depth of points is taken at each grid point, and averaged. [default: halfspace]",
    ),
    click.option(
        "--outliers",
        cls=ExplainedOption,
        meanings=_RULES,
        type=click.Choice(["none", "boxplot", "contour", *get_args(OutlierMethod)]),
        metavar="RULE",
        help="The rule that flags outliers. [default: auto; for inclusion depth, contour]",
    ),
    click.option(
        "--aggregate",
        type=click.Choice(get_args(Aggregate)),
        default="mean",
        help="Whether a curve gets the mean of its depths over the grid, or the least of them. [default: mean]",
    ),
    click.option(
        "--alpha",
        type=float,
        default=0.0,
        metavar="DEPTH",
        help="Weight each grid point by the curves' spread there: the size of the region of this halfspace depth, such "
        "as 0.25. [default: 0, no such weights]",
    ),
    click.option(
        "--bandwidth",
        type=float,
        help="For modal depth, the width of the kernel. [default: the 15% quantile of the distances between curves]",
    ),
    click.option("--level", type=float, help="For inclusion depth of fields, the value whose contours are ranked."),
    search_options,
    click.option(
        "--summaries",
        is_flag=True,
        help="Also write the functional boxplot: the median curve, the central band and the whiskers.",
    ),
    click.option("--local", is_flag=True, help="Also write each curve's outlyingness at each grid point."),
)


def chosen_rule(named: str | None, depth: str) -> str | None:
    """Returns the rule of --outliers, or else the usual one for that depth. It is None if no flags are wanted."""
    if named == "contour" and depth != "inclusion":
        raise click.UsageError("--outliers contour needs --depth inclusion")
    if named is None:
        return "contour" if depth == "inclusion" else DEFAULT_RULE
    return None if named == "none" else named
