"""`explore`: points or curves, interactively, in a notebook or on a page."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Unpack, get_args

from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of
from gpudepth.scene.groups import split_groups
from gpudepth.scene.kinds import look_like_curves
from gpudepth.typing import ArrayLike, DataKind, DepthOfCurves, Display, GridOptions, GroupKeys

if TYPE_CHECKING:
    from gpudepth.notebook import Exploration


def explore(
    data: ArrayLike,
    *,
    by: GroupKeys | None = None,
    kind: DataKind = "auto",
    labels: Sequence[object] | None = None,
    depth: DepthOfCurves | None = None,
    columns: Sequence[int | str] | None = None,
    levels: int | None = None,
    display: Display | None = None,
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
        To start with: "halfspace" or "projection" for points. For curves, that of the boxplot.
    columns, levels, display
        For points, to start with: the two columns, the number of contours, and "contours", "heatmap" or "bagplot".
    options
        `backend`; and for curves, those of `functional_depth` that say how they are read.

    Returns
    -------
    An `Exploration`, which shows itself in a notebook. Its `selection` is the rows that were chosen with the lasso, in
    the data's own container, and `to_html(path)` writes a page that needs no server.

    Examples
    --------
    >>> import numpy as np
    >>> view = explore(np.array([[0, 0], [4, 0], [0, 4], [1, 1]]))
    >>> view.select([[0.5, 0.5], [2, 0.5], [0.5, 2]])
    >>> view.selection
    array([[1, 1]])
    """
    notebook = import_module("gpudepth.notebook")
    values, groups = split_groups(data, by, options.get("dim"))
    has_grid = bool(options.keys() - {"backend"})
    has_plane = {"columns": columns, "levels": levels, "display": display}
    unused = [name for name, value in has_plane.items() if value is not None]
    if one_of("kind", kind, get_args(DataKind)) == "auto":
        kind = "curves" if has_grid or (not unused and look_like_curves(values)) else "points"
    if kind == "curves" and unused:
        raise InputError(f"{unused[0]} has no use with curves")
    if kind == "points" and has_grid:
        raise InputError(f"{min(options.keys() - {'backend'})} has no use with points")
    found: Exploration = (
        notebook.CurveExploration.of(data, values, groups, labels, depth, options)
        if kind == "curves"
        else notebook.PointExploration.of(data, values, groups, labels, depth, **has_plane, **options)
    )
    return found
