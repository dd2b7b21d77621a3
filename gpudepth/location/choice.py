"""Chooses a depth that can rank a table, for a caller who named none."""

import math

import numpy as np
from numpy.typing import NDArray

from gpudepth.location.diagnostics import tied_column
from gpudepth.location.halfspace import HALFSPACE
from gpudepth.location.problem import Problem

MOST_ROWS_JUDGED = 20_000
_MOST_PROBES = 200
_FEWEST_ROWS = 10
_FEWEST_FOR_A_HALF = 30
_MANY_COLUMNS = 5


def depth_that_ranks(first_rows: NDArray[np.generic], n: int) -> tuple[str, str]:
    """Returns a depth's name for a table of n rows, and why that is not halfspace depth, if it is not.

    The choice rests on the first `MOST_ROWS_JUDGED` rows.
    """
    rows = first_rows[np.isfinite(first_rows).all(axis=1)]
    if rows.shape[1] == 1 or len(rows) < _FEWEST_ROWS:
        return HALFSPACE.name, ""
    problem = Problem.of(rows, "auto")
    if flat := problem.flat:
        problem = problem.with_sample(flat.reduced(problem.checked))
    share = _share_of_corners(problem, n)
    if share <= _most_share(n, problem.d):
        return HALFSPACE.name, ""
    cause = f"halfspace depth cannot rank this table, as about {share:.0%} of its rows are corners of its convex hull"
    if n >= 2 * problem.d and tied_column(problem, "stahel-donoho") is None:
        return "projection", cause
    return "spatial", f"{cause}, and nor can projection depth, as over half of them lie in one hyperplane"


def _most_share(n: int, d: int) -> float:
    """Returns the share of corners that is put up with. In few columns it is high only if the table is small."""
    if d >= _MANY_COLUMNS:
        return 0.05
    return 0.5 if n >= _FEWEST_FOR_A_HALF else 0.79


def _share_of_corners(problem: Problem, n: int) -> float:
    """Returns the share of n rows that would have the least depth. The corners grow as a normal sample's do."""
    judged, d = problem.n, problem.d
    probes = np.unique(np.linspace(0, judged - 1, _MOST_PROBES).astype(np.int64))
    asked = problem.with_sample(problem.checked.among_data(probes))
    method = HALFSPACE.request(judged, d).method
    depths = HALFSPACE.depths(asked, "refined" if method == "adaptive" else method)
    growth = math.log(judged / n) + (d - 1) / 2 * math.log(math.log(n) / math.log(judged))
    return float(np.mean(depths < 1.5 / judged)) * math.exp(min(0, growth))
