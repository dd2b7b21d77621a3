"""`explore`: points or curves, interactively, in a notebook or on a page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack, get_args

import numpy as np

from gpudepth.errors import InputError
from gpudepth.inputs.missing import omits
from gpudepth.inputs.options import one_of
from gpudepth.regions.grid import plain_contour_depth
from gpudepth.scene.curve_set import CurveSet
from gpudepth.scene.groups import split_groups
from gpudepth.scene.kinds import look_like_curves
from gpudepth.scene.points import Points
from gpudepth.typing import ArrayLike, DataKind, DepthOfCurves, Display, GridOptions, GroupKeys

if TYPE_CHECKING:
    from gpudepth.notebook import Exploration

_SHARED_OPTIONS = {"backend", "nan_policy"}


def explore(
    data: ArrayLike,
    *,
    by: GroupKeys | None = None,
    kind: DataKind = "auto",
    labels: Sequence[object] | None = None,
    depth: DepthOfCurves | None = None,
    columns: Sequence[int | str] | None = None,
    levels: int | None = None,
    shares: ArrayLike | None = None,
    display: Display | None = None,
    log: bool | GroupKeys = False,
    **options: Unpack[GridOptions],
) -> Exploration:
    """An interactive figure of points or of curves, for a notebook. It needs the extra `notebook`.

    Parameters
    ----------
    data
        (n, d) points, or curves as for `functional_depth`. Columns of text or dates may name the rows.
    by
        The name of a column, or a value for each row. Each group has its own colour, depths and outliers.
    kind
        "points" or "curves". "auto" takes for curves an array of three axes, a table whose columns are named by
        numbers, dates or months, and one of more than ten columns that have no names or are numbered.
    labels
        A name for each row; by default the data's own.
    depth
        For points, "halfspace" or "projection". For curves, that of the boxplot.
    columns
        For points, those to start with. More than two make a matrix, as all do by default.
    levels, shares, display
        For points, to start with: how many contours, or the shares that they hold; "contours", "heatmap" or "bagplot".
    log
        For points, as for `plot.pairs`.
    options
        `backend`; `nan_policy`, which here is "omit" by default; and for curves, those of `functional_depth` that say
        how they are read.

    Returns
    -------
    An `Exploration`, which shows itself in a notebook. Its `verdicts` are those of `find_outliers`, its `selection` is
    the selected rows in the data's own container, and `to_html(path)` writes a page that needs no server.

    Examples
    --------
    >>> view = explore(np.array([[0, 0], [4, 0], [0, 4], [1, 1]]))
    >>> view.select([[0.5, 0.5], [2, 0.5], [0.5, 2]])
    >>> view.selection
    array([[1, 1]])
    >>> view.to_frame()[["row", "depth", "is_outlier"]]
       row  depth  is_outlier
    0    3    0.5       False
    """
    from gpudepth.notebook import CurveExploration, PointExploration

    of_a_grid = sorted(options.keys() - _SHARED_OPTIONS)
    start = {"columns": columns, "levels": levels, "shares": shares, "display": display}
    of_points = [name for name, value in start.items() if value is not None] + ([] if log is False else ["log"])
    if one_of("kind", kind, get_args(DataKind)) == "auto":
        are_curves = of_a_grid or (not of_points and look_like_curves(split_groups(data, by)[0]))
        kind = "curves" if are_curves else "points"
    if kind == "curves" and of_points:
        raise InputError(f"{of_points[0]} has no use with curves")
    if kind == "points" and of_a_grid:
        raise InputError(f"{of_a_grid[0]} has no use with points")
    options.setdefault("nan_policy", "omit")
    if kind == "curves":
        values, groups = split_groups(data, by, options.get("dim"))
        return CurveExploration(data, CurveSet.of(values, groups, labels, depth, options), {"by": by, **options})
    name = plain_contour_depth(depth or "halfspace")
    points = Points.of(data, by, labels=labels, log=log, depth=name, backend=options.get("backend", "auto"))
    if not omits(options["nan_policy"]) and len(gaps := np.argwhere(np.isnan(points.table))):
        raise InputError(f"data has NaN at row {gaps[0, 0]}, column {points.names[gaps[0, 1]]!r}")
    return PointExploration(data, points, columns=columns, levels=levels, shares=shares, display=display)
