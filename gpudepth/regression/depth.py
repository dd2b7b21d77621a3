"""Regression and arrangement depth, which are each other's duals.

A fit is a point, and an observation is the hyperplane of the fits that pass through it. Turn each hyperplane's normal
away from the point. The depth is then the number of hyperplanes through the point, plus the origin's halfspace depth
among the other normals.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth import settings
from gpudepth.algorithms.exact.halfspace_nd import stack_halfspace_nd
from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.algorithms.regression.crossings import least_crossings, least_over_turns
from gpudepth.algorithms.regression.numpy_form import form_signs
from gpudepth.algorithms.regression.turns import Steps
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.operation import Backend
from gpudepth.backends.workspace import size, spans
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import exact_value, nearest_floats
from gpudepth.inputs.labels import column_names, match_columns, row_labels
from gpudepth.inputs.options import checked_seed
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.halfspace import HALFSPACE, exact_halfspace_seconds
from gpudepth.location.methods import check_time
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails
from gpudepth.pickles import Stored
from gpudepth.progress import Report, part_of, progress_bar, silent
from gpudepth.regression.fit import Fit, Observations
from gpudepth.regression.sweeps import exact_sweep, random_turns, unit_scales
from gpudepth.regression.whole import Column, signs_of
from gpudepth.typing import ArrayLike, Method, NanPolicy, Result, Seed

_CELLS_A_STACK = 2**20


def regression_depth(
    x: ArrayLike,
    y: ArrayLike,
    fits: ArrayLike | Fit | Sequence[Fit],
    *,
    method: Method = "auto",
    directions: int | None = None,
    nan_policy: NanPolicy = "raise",
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The least share of the data that each fit must cross as it is rotated to vertical.

    A point on the fit always counts.

    Parameters
    ----------
    x, y
        (n,) or (n, p), and (n,).
    fits
        (m, p + 1) or one fit, the intercept first; or a `Fit`, or a list of them.
    method
        "exact", in O(n) a fit for one regressor and O(n^p log n) for more; or "random", an upper bound from
        `directions` (1,000) in the space of x. "auto" is exact where halfspace depth in p + 1 dimensions is.
    directions
        How many. Giving it turns "auto" into "random".
    nan_policy, backend, seed, progress, details
        As for `halfspace_depth`.

    Returns
    -------
    (m,) float64 in [0, 1].

    Examples
    --------
    >>> regression_depth([1, 2, 3, 4, 5], [0.3, 0.5, 0.7, 0.9, 1.1], [[0.1, 0.2], [0.7, 0], [0.2, 0.2]])
    array([1. , 0.2, 0. ])

    References
    ----------
    Rousseeuw and Hubert (1999), Regression depth.
    """
    data = Observations.of(x, y, backend, None, nan_policy)
    fits = _in_order_of(fits, data.sample.data.columns)
    return Arrangement.of_fits(data).ranked(fits, method, directions, seed, progress, details)


def _in_order_of(fits: Any, regressors: tuple[Hashable, ...] | None) -> Any:
    """Returns the fits, with any slopes that bear the regressors' names in that order after the intercept."""
    if isinstance(fits, list | tuple) and fits and isinstance(fits[0], Fit):
        return [_in_order_of(fit, regressors) for fit in fits]
    if isinstance(fits, Fit):
        fitted_to = fits._data.sample.data.columns
        if not fitted_to or not regressors or fitted_to == regressors or Counter(fitted_to) != Counter(set(regressors)):
            return fits
        order = [0, *(1 + fitted_to.index(name) for name in regressors)]
        fractions = fits.fractions and tuple(fits.fractions[k] for k in order)
        return replace(fits, coefficients=fits.coefficients[order], fractions=fractions)
    labels = row_labels(fits) if getattr(fits, "ndim", 0) == 1 else column_names(fits)
    others = [name for name in (() if labels is None else labels) if name not in (regressors or ())]
    if labels is None or not regressors or len(others) != 1 or not all(isinstance(name, str) for name in regressors):
        return fits
    return match_columns(fits, (*others, *regressors), ("fits", "x"))


def arrangement_depth(
    hyperplanes: ArrayLike,
    points: ArrayLike,
    *,
    method: Method = "auto",
    directions: int | None = None,
    backend: str = "auto",
    seed: Seed = 0,
    progress: bool = False,
    details: bool = False,
) -> Result:
    """The least share of the hyperplanes that a ray from each point meets. One that is parallel to the ray counts.

    Parameters
    ----------
    hyperplanes
        (n, d + 1). A row (a, b) is the hyperplane a . x = b.
    points
        (m, d), or one point.
    method, directions, backend, seed, progress, details
        As for `regression_depth`. "random" takes the rays in that many random planes.

    Returns
    -------
    (m,) float64 in [0, 1].

    Examples
    --------
    >>> arrangement_depth([[1, 0, 0], [0, 1, 0], [1, 1, 3]], [[1, 1], [0, 0], [-1, -1]]).round(2)
    array([0.33, 0.67, 0.  ])

    References
    ----------
    Rousseeuw and Hubert (1999), Depth in an arrangement of hyperplanes.
    """
    arrangement = Arrangement.of(hyperplanes, backend)
    axes, given = (arrangement.checked.data.columns or ())[:-1], column_names(points) or ()
    points = match_columns(points, axes, ("points", "hyperplanes")) if axes and set(axes) <= set(given) else points
    return arrangement.ranked(points, method, directions, seed, progress, details)


@dataclass(frozen=True)
class Arrangement(Stored):
    """Some hyperplanes a . x = b. In a regression, a is 1 and the regressors, and b is the response."""

    checked: CheckedSample
    """The rows (a, b), on the host."""
    backend: Backend
    is_regression: bool = False

    @classmethod
    def of(cls, hyperplanes: Any, backend: str) -> Arrangement:
        problem = Problem.of(hyperplanes, backend)
        table = replace(problem.checked.data, values=problem.checked.data.host_floats().copy())
        if not (has_normal := table.values[:, :-1].any(axis=1)).all():
            raise InputError(f"row {int(has_normal.argmin())} of hyperplanes is none: in a . x = b, a is 0 or absent")
        return cls(replace(problem.checked, data=table), problem.backend)

    @classmethod
    def of_fits(cls, data: Observations) -> Arrangement:
        checked, table = data.checked, data.checked.data
        residuals = None if table.residuals is None else np.pad(table.residuals, ((0, 0), (1, 0)))
        values = np.pad(table.values, ((0, 0), (1, 0)), constant_values=1)
        table = replace(table, values=values, digits=np.append(np.int32(15), table.digits), residuals=residuals)
        with_ones = CheckedSample(table, None, np.append(0, checked.places), np.append(1.0, checked.largest))
        return cls(with_ones, data.backend, is_regression=True)

    @property
    def n(self) -> int:
        return len(self.checked.data)

    @property
    def d(self) -> int:
        return self.checked.data.width - 1

    @cached_property
    def columns(self) -> list[Column]:
        return [Column.of(self.checked.data, k) for k in range(self.d + 1)]

    @cached_property
    def rows(self) -> Floats:
        """The nearest floats to the rows, as (d + 1, n)."""
        return np.ascontiguousarray(nearest_floats(self.checked.data).T)

    @cached_property
    def sweep(self) -> Steps:
        """The one sweep that one or two dimensions need."""
        return exact_sweep(self.rows[:-1], self.columns[:-1])

    def method(self, method: str, directions: int | None) -> str:
        chosen = HALFSPACE.with_options(method=method, directions=directions).request(self.n, self.d).method
        return "exact" if self.d <= 2 or chosen == "exact" else "random"

    def ranked(
        self,
        points: Any,
        method: str,
        directions: int | None = None,
        seed: Seed = 0,
        progress: bool = False,
        details: bool = False,
    ) -> Any:
        """Returns the depths of a caller's points or fits, in the kind of container that they came in."""
        name = "fits" if self.is_regression else "points"
        given: Any = [points] if isinstance(points, Fit) else points
        exact: dict[int, Sequence[Fraction]] = {}
        if isinstance(given, list | tuple) and given and all(isinstance(fit, Fit) for fit in given):
            exact = {k: fit.fractions for k, fit in enumerate(given) if fit.fractions}
            given = [fit.coefficients for fit in given]
        width = as_array(given, name).shape[-1:]
        is_one_column = self.d == 1 and len(width) == 1
        if width not in ((self.d,), (0,)) and not is_one_column:
            meaning = "an intercept and then the slopes" if self.is_regression else "as the hyperplanes have"
            raise InputError(f"each of the {name} must have {self.d} values, {meaning}; not {sum(width)}")
        sample = Sample.of(np.zeros((1, self.d)), given)
        assert sample.points is not None
        table = replace(sample, points=replace(sample.points, name=name)).read(summarizer(self.backend)).queries
        method = self.method(method, directions)
        with progress_bar(progress, "regression depth") as report:
            depths = sample.like_input(self.counts(table, exact, method, directions, seed, report) / self.n, "depth")
        return DepthDetails(depths, method, self.backend.name) if details else depths

    def counts(
        self,
        points: Table,
        exact: dict[int, Sequence[Fraction]],
        method: str,
        directions: int | None,
        seed: Seed,
        report: Report = silent,
    ) -> Integers:
        """Returns the points' depths as counts. `exact` has the true coordinates of any that were rounded."""
        n, m, d = self.n, len(points), self.d
        is_swept = d <= 2 or method == "random"
        seed = checked_seed(seed)
        if d <= 2:
            least: Callable[..., Integers] = partial(least_crossings, sweeps=self.sweep[None])
        elif is_swept:
            least = partial(least_over_turns, turns=random_turns(self._normals, self.is_regression, directions, seed))
        else:
            job = f"the exact depth of {m:,} points or fits among {n:,} rows in {d} dimensions"
            check_time(exact_halfspace_seconds(n, d, m), job, "method='random' gives an upper bound")
        values = points.host_floats()

        def point(q: int) -> Sequence[Fraction]:
            return exact.get(q) or list(map(exact_value, values[q].tolist(), points.digits.tolist()))

        forms = np.column_stack([-nearest_floats(points), np.ones(m)])
        counts = np.empty(m, np.int64)
        for span in spans(m, max(1, settings.host_budget() // (16 * n) if is_swept else _CELLS_A_STACK // (n * d))):
            settle = partial(self._exact_signs, point, span.start)
            share = part_of(report, size(span) / m)
            if is_swept:
                counts[span] = least(self.backend, self.rows, forms[span], settle)
                share(1)
            else:
                counts[span] = self._by_halfspaces(form_signs(self.rows, forms[span], settle), share)
        return counts

    @cached_property
    def _normals(self) -> CheckedSample:
        checked = self.checked
        normals = checked.data.with_columns(np.arange(self.d))
        return CheckedSample(normals, None, checked.places[:-1], checked.largest[:-1])

    def _exact_signs(self, point: Callable[[int], Any], first: int, queries: Integers, rows: Integers) -> Integers:
        """Returns the signs of b - a . x for pairs of a row and a point, whose numbers count from `first`."""
        distinct, which = np.unique(queries, return_inverse=True)
        factors = np.empty((len(distinct), self.d + 1), object)
        for row, q in zip(factors, distinct.tolist(), strict=True):
            terms = [-value * column.unit for value, column in zip([*point(first + q), -1], self.columns, strict=True)]
            common = math.lcm(*(term.denominator for term in terms))
            row[:] = [int(term * common) for term in terms]
        values: Any = sum(factors[which, k] * column.whole(rows) for k, column in enumerate(self.columns))
        return signs_of(values)

    def _by_halfspaces(self, signs: NDArray[np.int32], report: Report) -> Integers:
        """Returns the exact counts for (g, n) signs, from the origin's halfspace depth among the turned normals."""
        normals, g, d = self._normals, len(signs), self.d

        def turned(values: Floats) -> Floats:
            return np.asarray((np.where(signs.T < 0, -1.0, 1.0)[:, :, None] * values[:, None]).reshape(self.n, g * d))

        table, digits = normals.data, np.tile(normals.data.digits, g)
        residuals = None if table.residuals is None else turned(table.residuals)
        data = replace(table, values=turned(table.values), digits=digits, residuals=residuals, columns=None)
        origins = Table("points", np.zeros((1, g * d)), digits)
        checked = CheckedSample(data, origins, np.tile(normals.places, g), np.tile(normals.largest, g))
        stack_coordinates = Coordinates(np.zeros((g, d)), np.tile(unit_scales(normals), (g, 1)), np.zeros((g, 1, d)))
        stack = Stack(checked, signs == 0, np.zeros((g, 1), bool), stack_coordinates)
        depths = np.nan_to_num(stack_halfspace_nd(self.backend, stack, None, report)[:, 0])
        return np.asarray(np.rint(depths * stack.counts).astype(np.int64) + self.n - stack.counts)
