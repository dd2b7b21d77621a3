"""The least deep rows of a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.inputs.labels import is_pandas_series
from gpudepth.inputs.options import whole_number
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Request
from gpudepth.location.depths import depth_named
from gpudepth.location.least_counts import outermost_first
from gpudepth.location.problem import Problem
from gpudepth.pickles import Stored
from gpudepth.progress import Report, progress_bar
from gpudepth.typing import ArrayLike, DepthOptions, PointDepth, Result


@summarised
@dataclass(frozen=True)
class LeastDeep(Stored):
    """The least deep rows of a table, least deep first.

    Attributes
    ----------
    rows
        (k,): their positions in the data, from 0, as `data[rows]` or `frame.iloc[rows]` takes them.
    depth
        (k,): their depths, in the kind of container that the data came in, and with their labels.
    """

    rows: Integers
    depth: Result


def least_deep(
    data: ArrayLike, k: int, *, depth: PointDepth | BoundDepth = "halfspace", **options: Unpack[DepthOptions]
) -> LeastDeep:
    """The k least deep rows, with the depths that ranking all the rows would give them.

    For halfspace depth of a large table, that takes a small part of the time. Among rows of equal depth, as the corners
    of the convex hull are, those farthest from the centre by a robust distance come first.

    Parameters
    ----------
    data
        (n, d), or (n,) for d = 1.
    k
        How many rows, from 1 to n.
    depth
        Any depth of points, by its name or from `depth_with`.
    options
        Those of that depth's own function, such as `method`, `directions`, `weights`, `nan_policy`, `backend`, `seed`
        and `progress`. A row that `nan_policy` leaves out is never among the k.

    Returns
    -------
    A `LeastDeep`.

    Examples
    --------
    >>> found = least_deep([3, 9, 4, 1, 5], 2)
    >>> found.rows, found.depth
    (array([1, 3]), array([0.2, 0.2]))
    """
    own: dict[str, Any] = dict(options)
    backend = own.pop("backend", "auto")
    nan_policy = own.pop("nan_policy", "raise")
    progress = own.pop("progress", False)
    chosen = depth_named(depth).with_options(**own)
    k = whole_number("k", k, 1)
    problem = Problem.of(data, backend, None, nan_policy)
    if k > problem.n:
        kind = "rows" if problem.sample.kept is None else "rows with no missing value"
        raise InputError(f"k is {k:,}, but data has only {problem.n:,} {kind}")
    request = chosen.matched_to(problem.sample).request(problem.n, problem.d)
    with progress_bar(progress, chosen.title) as report:
        depths = _depths(problem, request, k, report)
    rows = outermost_first(problem, np.flatnonzero(depths <= np.partition(depths, k - 1)[k - 1]))
    rows = rows[np.argsort(depths[rows], kind="stable")[:k]]
    if (kept := problem.sample.kept) is not None:
        rows = np.flatnonzero(kept)[rows]
    labelled = problem.sample.like_input(depths, "depth")
    return LeastDeep(rows, labelled.iloc[rows] if is_pandas_series(labelled) else labelled[rows])


def _depths(problem: Problem, request: Request, k: int, report: Report) -> Floats:
    """Returns the rows' depths. Some that are not among the first k may have infinity instead."""
    least = request.depth.least
    if least and not request.in_flat(problem) and (depths := least(problem, request, k, report)) is not None:
        return depths
    evaluation = request.evaluate(problem, report)
    request.depth.diagnose(problem, problem.n, request, evaluation)
    return to_host(evaluation.depth)
