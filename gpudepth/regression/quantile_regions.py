"""Regression quantiles of several responses (Hallin, Paindaveine and Siman, 2010).

For a direction u, the quantile hyperplane c . y = a + b . x has the least check loss among those with c . u = 1.
Divided by its least loss, c is the corner of a convex set that lies farthest along u. So the finitely many hyperplanes
are found by growing that set's hull: each facet is pushed along its normal, until none moves.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from gpudepth.algorithms.sums.numpy_form_hinges import solved_hinges
from gpudepth.arrays import Floats
from gpudepth.display import summarised
from gpudepth.errors import InputError
from gpudepth.inputs.days import in_days
from gpudepth.inputs.labels import match_rows, row_labels
from gpudepth.inputs.missing import complete_rows, omits, with_nan
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.table import Table
from gpudepth.location.affine_hull import AffineHull
from gpudepth.location.diagnostics import wild_value
from gpudepth.location.methods import bounded, check_time
from gpudepth.location.problem import Problem
from gpudepth.location.qhull import by_qhull
from gpudepth.pickles import Stored
from gpudepth.regions.polytope_regions import PolytopeRegion
from gpudepth.regions.region import Region, depth_regions, level_counts
from gpudepth.typing import ArrayLike, NanPolicy

_ROUNDING = 1e-10


@summarised
@dataclass(frozen=True, eq=False)
class QuantileRegions(Stored):
    """The outcome of `quantile_regions`.

    Attributes
    ----------
    level
        The level, as a count of rows.
    """

    level: int
    _responses: Problem = field(repr=False)
    _regressors: Problem | None = field(repr=False)
    _planes: Floats = field(repr=False)
    """The rows (a, b, c) for which a + b . x + c . y >= 0 in a region, in the coordinates of the two affine hulls."""

    def at(self, x: ArrayLike | None = None) -> Region:
        """Returns the region of the responses at one value of the regressors. Far from the data it may be empty."""
        responses, regressors = self._responses, self._regressors
        if regressors is None:
            return depth_regions(responses.checked.data, self.level, backend=responses.backend.name)[0]  # type: ignore[arg-type]
        if x is None or (asked := regressors.with_user_queries(in_days(x, "x")[0])).m != 1:
            raise InputError(f"x must be one value of the {regressors.d} regressors")
        place, is_on = AffineHull.of(regressors).placed(regressors.coordinates.rows(asked.checked.queries))
        if not is_on[0]:
            raise InputError("the regressors are redundant, and x does not keep to the same relation")
        of_x, normals = self._planes[:, : 1 + place.shape[1]], -self._planes[:, 1 + place.shape[1] :]
        lengths = np.linalg.norm(normals, axis=1)
        halfspaces = normals / lengths[:, None], of_x @ np.append(1, place) / lengths
        shape = PolytopeRegion(responses, AffineHull.of(responses), self.level, False, *halfspaces)
        if responses.d == 2 and len(shape.vertices) > 2:
            shape = _anticlockwise(shape)
        return Region(self.level, shape.vertices, shape.volume, True, shape, responses.coordinates)


def _anticlockwise(shape: PolytopeRegion) -> PolytopeRegion:
    offsets = shape.hull.working(shape.polytope.vertices) - shape.hull.working(shape.polytope.centroid)
    vertices = shape.polytope.vertices[np.argsort(np.arctan2(*offsets.T[::-1]))]
    return replace(shape, known_polytope=replace(shape.polytope, vertices=vertices))


def quantile_regions(
    x: ArrayLike | None, y: ArrayLike, level: float, *, nan_policy: NanPolicy = "raise", backend: str = "auto"
) -> QuantileRegions:
    """The central regions of several responses, as the regressors vary. With none, they are halfspace depth regions.

    Each direction has a hyperplane, fitted as in `l1_regression`, with about that share of the rows on its outer side.
    A region is what lies inside all of them. They are all found, in float64.

    Parameters
    ----------
    x
        (n,) or (n, p) numbers or dates; or None.
    y
        (n, d).
    level
        A share below 1, or a count of rows.
    nan_policy, backend
        As for `halfspace_depth`.

    Returns
    -------
    `QuantileRegions`, whose `at(x)` is a `Region`.

    Examples
    --------
    >>> x = np.linspace(0, 1, 300)
    >>> y = np.random.default_rng(0).normal(size=(300, 2)) * (1 + 2 * x[:, None])
    >>> regions = quantile_regions(x, y, 0.1)
    >>> regions.at(0).volume < regions.at(1).volume / 3
    True

    References
    ----------
    Hallin, Paindaveine and Siman (2010), Multivariate quantiles and multiple-output regression quantiles.
    """
    y = match_rows(y, None if x is None else row_labels(x), ("y", "x"))
    regressors, responses = _paired(x, y, backend, nan_policy)
    n, counts = responses.n, level_counts(level, responses.n)
    if len(counts) != 1 or counts[0] > n:
        raise InputError(f"level must be one share, or one count of at most {n}, not {level!r}")
    if regressors is None:
        return QuantileRegions(counts[0], responses, None, np.empty((0, 0)))
    for name, problem in (("x", regressors), ("y", responses)):
        if wild := wild_value(problem):
            raise InputError(f"{name} has the value {wild[1]:g}, which is too far from the others; leave that row out")
    design, outputs = np.column_stack([np.ones(n), AffineHull.of(regressors).rows]), AffineHull.of(responses).rows
    rank = outputs.shape[1]
    seconds = bounded(n**rank) * 3e-6 * design.shape[1] ** 2 / max(1, math.factorial(rank) - 1)
    check_time(seconds, f"quantile regions of {n:,} rows with {responses.d} responses", "use fewer")
    # Where n times the share is whole, several hyperplanes tie. A share just below takes the outermost.
    share = (counts[0] - 0.5) / n if level >= 1 else min(float(level), (counts[0] - 1e-3) / n)
    return QuantileRegions(counts[0], responses, regressors, _planes(design, outputs, share))


def _paired(x: object, y: object, backend: str, nan_policy: str) -> tuple[Problem | None, Problem]:
    """Returns the problem of x, or None if it has no columns, and that of y.

    With "omit", both lose the rows in which either has a missing value.
    """
    omit = omits(nan_policy)

    def table_of(given: object) -> Table:
        return Sample.of(with_nan(given) if omit else given, unwraps=True).data

    responses = table_of(y)
    if x is None or getattr(x, "shape", None) == (len(responses), 0):
        return None, Problem.of(y, backend, None, nan_policy).detached()
    regressors = table_of(in_days(x, "x")[0])
    if len(regressors) != len(responses):
        raise InputError(f"x has {len(regressors)} rows, and y has {len(responses)}")
    if omit:
        kept = np.flatnonzero(complete_rows(regressors) & complete_rows(responses))
        if not len(kept):
            raise InputError("every row has a missing value in x or in y")
        regressors, responses = regressors.rows(kept), responses.rows(kept)
    return Problem.of(regressors, backend).detached(), Problem.of(responses, backend).detached()


def _planes(design: Floats, outputs: Floats, share: float) -> Floats:
    from scipy.spatial import ConvexHull

    rows, d = np.hstack([design, outputs]), outputs.shape[1]
    if not d or np.linalg.matrix_rank(rows / np.abs(rows).max(axis=1, keepdims=True), 1e-9) < rows.shape[1]:
        raise InputError("some combination of the responses is a linear function of x, so their regions are flat")

    def farthest(directions: Floats) -> Floats:
        padded = np.pad(directions, ((0, 0), (design.shape[1], 0)))
        losses, planes = solved_hinges(-rows, share * rows.sum(axis=0), padded)
        return np.asarray(planes * (len(rows) / losses)[:, None])

    first = np.random.default_rng(0).normal(size=(4 * d, d))
    planes = farthest(np.vstack([first, -first]))
    settled: set[bytes] = set()
    while d > 1:
        faces = by_qhull(ConvexHull, planes[:, -d:]).equations
        fresh = {key: face for face in faces if (key := (face[:-1].round(11) + 0.0).tobytes()) not in settled}
        if not fresh:
            break
        settled |= fresh.keys()
        faces = np.array(list(fresh.values()))
        found = farthest(faces[:, :-1])
        is_beyond = (found[:, -d:] * faces[:, :-1]).sum(axis=1) > -faces[:, -1] * (1 + _ROUNDING)
        planes = np.vstack([planes, found[is_beyond]])
        planes = planes[np.unique(planes.round(9), axis=0, return_index=True)[1]]
    return planes
