"""A fitted sample of points."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.arrays import Arrays, Floats, Integers, beside, library_of, to_host, where_it_is
from gpudepth.functional.depths import declared
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.labels import is_xarray
from gpudepth.inputs.missing import omits, with_nan
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.statement import with_rows_first
from gpudepth.inputs.table import Table, as_table
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.problem import Problem
from gpudepth.location.results import labelled
from gpudepth.pickles import Stored
from gpudepth.reference.index import Index
from gpudepth.reference.weights import checked_weights, joined_weights
from gpudepth.typing import Result


@dataclass(frozen=True, eq=False)
class PointReference(Stored):
    data: Table
    """Its own copy of the complete rows."""
    depth: BoundDepth
    """Any weights are among its options."""
    backend: str
    nan_policy: str = "raise"
    dims: tuple[Hashable, ...] | None = None
    """The names of the two axes, if the data were a DataArray."""
    all_rows: Floats | None = None
    """The rows as they were given, if some have gaps. Only the outlier rule can use those."""

    @classmethod
    def of(cls, data: Any, depth: Depth, backend: str, nan_policy: str = "raise") -> PointReference:
        sample = Sample.of(data, None, nan_policy, unwraps=True)
        depth = depth.matched_to(sample)
        if "weights" in depth.bound:
            depth = _reweighted(depth, checked_weights(depth.bound["weights"], len(sample.data)))
        dims = with_rows_first(data).dims if is_xarray(data) else None
        all_rows = None
        if sample.kept is not None and not sample.kept.all():
            all_rows = np.array(Sample.of(with_nan(data)).data.host_floats())
        return cls(sample.data.copied(), depth.as_value(), backend, nan_policy, dims, all_rows).checked()

    def checked(self) -> PointReference:
        """Returns the reference, having refused the values and the options that cannot be used."""
        self.request.check_rows(self._problem)
        if self.weights is not None:
            checked_weights(self.weights, len(self))
        return self

    def __len__(self) -> int:
        return len(self.data)

    @property
    def nbytes(self) -> int:
        return int(self.data.values.nbytes)

    @property
    def weights(self) -> Floats | None:
        return self.depth.options.get("weights")

    @cached_property
    def request(self) -> Request:
        return declared(self.depth.name, self.depth.options).request(len(self.data), self.data.width)

    @cached_property
    def _problem(self) -> Problem:
        """The checked rows, which stay on the GPU if they fit, with their working coordinates."""
        return Problem.of(self.data, self.backend)

    @cached_property
    def index(self) -> Index:
        return Index(partial(_fitted_arrays, self._problem, self.request))

    def with_gaps(self) -> Table:
        """Returns all the rows that it was given, in their order."""
        if self.all_rows is None:
            return self.data
        return replace(as_table(self.all_rows, "data"), columns=self.data.columns, units=self.data.units)

    def depths(self, points: Any) -> Result:
        """Returns what the depth's own function gives for those points, with this data."""
        problem = self.with_queries(points)
        evaluation = self._evaluation(problem)
        self.request.depth.diagnose(problem, problem.n, self.request, evaluation)
        return labelled(evaluation, self.request, problem.sample, problem.backend.name)

    def with_queries(self, points: Any) -> Problem:
        own = self._problem
        if is_xarray(points) and self.dims and points.dims == self.dims[::-1]:
            points = points.transpose(*self.dims)
        if omits(self.nan_policy):
            sample = own.sample.with_points(with_nan(points)).with_complete_points()
        else:
            sample = own.sample.with_points(points)
        return self._asked(sample)

    def _asked(self, sample: Sample) -> Problem:
        """Returns the problem for a sample's points, without reading the rows again."""
        own = self._problem
        checked = own.checked.with_points(sample.points, summarizer(own.backend))
        if not own.coordinates.holds(checked.largest):
            return Problem(sample, own.backend, checked)
        return Problem(sample, own.backend, checked, own.coordinates, lambda: own.flat)

    def _evaluation(self, problem: Problem) -> Evaluation:
        score, fitted = self.request.depth.score, self.index.arrays()
        if score is None or fitted is None or problem.known_coordinates is None or not problem.m:
            return self.request.evaluate(problem)
        return self.request.heeding_flat(problem, score(problem, self.request, fitted))

    # What `ranks.py` needs.

    def queries(self, points: Any) -> tuple[Table, Any]:
        """Returns a caller's points as `depths_of` takes them, and a function that labels a value for each."""
        sample = self.with_queries(points).sample
        assert sample.points is not None
        return sample.points, sample.like_input

    def items(self, rows: Integers) -> Table:
        return self.data.rows(rows)

    def depths_of(self, items: Table, *, are_own: bool = False) -> Floats:
        """Returns the depths of some points. Unlike a curve, any point can be ranked, so `are_own` changes nothing."""
        return to_host(self._evaluation(self._asked(Sample(self.data, items))).depth)

    def own_depths(self) -> Floats:
        evaluation = self.request.evaluate(self._problem)
        self.request.depth.diagnose(self._problem, len(self), self.request, evaluation)
        return to_host(evaluation.depth)

    def part(self, rows: Integers, weights: Floats | None) -> PointReference:
        """Returns the reference of those rows with those weights, by the method that this one has settled on."""
        depth = _reweighted(self.request.depth, weights)
        if self.request.method != "exact":  # what is exact by choice is so for fewer rows too, and may still give way
            depth = depth.without("method").with_options(method=self.request.method)
        return replace(self, data=self.data.rows(rows), depth=depth.as_value())

    def joined(self, more: Any, weights: Any) -> PointReference:
        """Returns the reference of these rows and some more."""
        problem = self.with_queries(more)
        if weights is not None or self.weights is not None:
            added = Sample.of(more, None, self.nan_policy).by_rows(weights, "weights")
            weights = joined_weights(self.weights, len(self), added, problem.m)
        data = replace(_stacked(problem, self.data.digits), units=self.data.units, angles=self.data.angles)
        depth = _reweighted(self.request.depth, weights).as_value()
        return replace(self, data=data, depth=depth, all_rows=self._all_rows_with(more, len(data))).checked()

    def _all_rows_with(self, more: Any, complete_count: int) -> Floats | None:
        """Returns these rows above some more, or None if none of them has a gap."""
        if not omits(self.nan_policy):
            return None
        added = self._problem.sample.with_points(with_nan(more)).points
        assert added is not None
        parts = [self.with_gaps(), added]
        return None if sum(map(len, parts)) == complete_count else np.vstack([part.host_floats() for part in parts])


def _fitted_arrays(problem: Problem, request: Request) -> Arrays | None:
    """Returns the depth's own fit, unless the rows have redundant columns that it must first leave out."""
    return None if request.in_flat(problem) else request.depth.fit(problem, request)


def _reweighted(depth: Depth, weights: Floats | None) -> Depth:
    return depth.without("weights").with_options(weights=weights)


def _stacked(problem: Problem, digits: NDArray[np.int32]) -> Table:
    """Returns the data above the queries. Beside doubles, a float32 keeps the decimal that it stands for."""
    first, second = problem.checked.data, problem.checked.queries
    if first.is_single == second.is_single and first.residuals is None and second.residuals is None:
        with where_it_is(first.values):
            values = library_of(first.values).concatenate([first.values, beside(first.values, second.values)])
        return Table(first.name, values, digits, columns=first.columns)
    nearest, rest = np.concatenate([decimal_values(first), decimal_values(second)], axis=1)
    has_residuals = first.residuals is not None or second.residuals is not None
    digits = np.where(first.digits > 0, np.finfo(float).precision, 0).astype(np.int32)
    return Table(first.name, nearest, digits, rest * (digits == 0) if has_residuals else None, first.columns)
