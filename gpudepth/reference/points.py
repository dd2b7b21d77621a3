"""A fitted sample of points."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from gpudepth.algorithms.prepare.convert import summarizer
from gpudepth.arrays import Arrays, Floats, Integers, beside, library_of, to_host, where_it_is
from gpudepth.functional.depths import declared
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.labels import row_labels
from gpudepth.inputs.missing import complete_rows, omits, with_nan
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.statement import with_rows_first
from gpudepth.inputs.table import Table
from gpudepth.inputs.weights import checked_weights, joined_weights
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth, Evaluation, Request
from gpudepth.location.problem import Problem
from gpudepth.location.results import labelled
from gpudepth.pickles import Stored
from gpudepth.reference.index import Index
from gpudepth.typing import Result


@dataclass(frozen=True, eq=False)
class PointReference(Stored):
    rows: Table
    """Its own copy of all the rows. Only the outlier rule can use those that have gaps."""
    depth: BoundDepth
    """Any weights are among its options, one for each row of `data`."""
    backend: str
    nan_policy: str = "raise"

    @classmethod
    def of(cls, data: Any, depth: Depth, backend: str, nan_policy: str = "raise") -> PointReference:
        omit = omits(nan_policy)
        whole = Sample.of(with_nan(data) if omit else data, unwraps=True)
        complete = whole.complete() if omit else whole
        depth = depth.matched_to(complete)
        if "weights" in depth.bound:
            depth = _reweighted(depth, checked_weights(depth.bound["weights"], len(complete.data)))
        return cls(whole.data.copied(), depth.as_value(), backend, nan_policy).checked()

    def checked(self) -> PointReference:
        """Returns the reference, having refused the values and the options that cannot be used."""
        self.request.check_rows(self._problem)
        if self.weights is not None:
            checked_weights(self.weights, len(self))
        return self

    @cached_property
    def data(self) -> Table:
        """The rows that have no gap."""
        return Sample(self.rows, None).complete().data if omits(self.nan_policy) else self.rows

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

    def depths(self, points: Any) -> Result:
        """Returns what the depth's own function gives for those points, with this data."""
        problem = self._with_queries(points)
        evaluation = self._evaluation(problem)
        self.request.depth.diagnose(problem, problem.n, self.request, evaluation)
        return labelled(evaluation, self.request, problem.sample, problem.backend.name)

    def _with_points(self, points: Any) -> Sample:
        return self._problem.sample.with_points(with_nan(points) if omits(self.nan_policy) else points)

    def _with_queries(self, points: Any) -> Problem:
        """Returns the problem for those of a caller's points that have no gap."""
        sample = self._with_points(points)
        return self._asked(sample.with_complete_points() if omits(self.nan_policy) else sample)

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
        sample = self._with_queries(points).sample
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
        return PointReference(self.data.rows(rows), depth.as_value(), self.backend)

    def joined(self, more: Any, weights: Any) -> PointReference:
        """Returns the reference of these rows and some more."""
        problem = self._with_queries(more)
        added_rows = self._with_points(more).points
        assert added_rows is not None
        if weights is not None or self.weights is not None:
            added = Sample(
                added_rows, None, row_labels=row_labels(with_rows_first(more)), kept=complete_rows(added_rows)
            )
            weights = joined_weights(self.weights, len(self), added.by_rows(weights, "weights"), problem.m)
        rows = _stacked(self.rows, added_rows, problem.checked)
        return replace(self, rows=rows, depth=_reweighted(self.request.depth, weights).as_value()).checked()


def _fitted_arrays(problem: Problem, request: Request) -> Arrays | None:
    """Returns the depth's own fit, unless the rows have redundant columns that it must first leave out."""
    return None if request.in_flat(problem) else request.depth.fit(problem, request)


def _reweighted(depth: Depth, weights: Floats | None) -> Depth:
    return depth.without("weights").with_options(weights=weights)


def _stacked(first: Table, second: Table, checked: CheckedSample) -> Table:
    """Returns one table above another. Beside doubles, a float32 keeps the decimal that it stands for.

    `checked` has the complete rows of both, and so tells which columns are decimal.
    """
    has_residuals = first.residuals is not None or second.residuals is not None
    if first.is_single == second.is_single and not has_residuals:
        with where_it_is(first.values):
            values = library_of(first.values).concatenate([first.values, beside(first.values, second.values)])
        return replace(first, values=values)
    nearest, rest = np.concatenate([_meant(first, checked.data), _meant(second, checked.queries)], axis=1)
    is_decimal = checked.data.digits > 0
    digits = np.where(is_decimal, np.finfo(float).precision, 0).astype(np.int32)
    residuals = np.where(is_decimal, 0, rest) if has_residuals else None
    return replace(first, values=nearest, digits=digits, residuals=residuals)


def _meant(table: Table, complete: Table) -> tuple[Floats, Floats]:
    """Returns what `decimal_values` does, for a table that may have gaps, and whose complete rows have been read."""
    values = table.host_floats()
    is_finite = np.isfinite(values)
    nearest, rest = decimal_values(replace(table, values=np.where(is_finite, values, 0), digits=complete.digits))
    return np.where(is_finite, nearest, values), rest
