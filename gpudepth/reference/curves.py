"""A fitted sample of curves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, get_args

import numpy as np

from gpudepth.algorithms.curves.numpy_form import floats_keep_order, has_too_few, host_segments, rank_numerators
from gpudepth.algorithms.curves.sorted_segments import ranks_in_sorted, sorted_segments
from gpudepth.algorithms.curves.totals import RANK_DEPTHS, Totals, denominator_of
from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Array, Arrays, Floats, Integers, beside, library_of, to_host, where_it_is
from gpudepth.errors import no_data_warnings
from gpudepth.functional.depths import FunctionalDepth, declared
from gpudepth.functional.kept import CurveLayout, copy_of
from gpudepth.functional.mean_depth import aggregated, curve_depths, weights_without_sparse_points
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.functional.products import check_values
from gpudepth.functional.volumes import volume_weights
from gpudepth.inputs.conversion import nan_filled
from gpudepth.inputs.curve_containers import Container
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.inputs.decimals import in_one_type
from gpudepth.inputs.options import one_of
from gpudepth.inputs.weights import MemberWeights, checked_weights, joined_weights
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth, Request
from gpudepth.pickles import Stored
from gpudepth.progress import silent
from gpudepth.reference.index import Index
from gpudepth.series.cut import like_series
from gpudepth.typing import Aggregate, Result

_FEWEST_TO_SORT = 64  # among fewer curves, a pass over them costs no more than a search
_CURVES_A_QUERY = 32  # with more queries than one for so many curves, a pass over the curves is the quicker
_MOST_CELLS_SEARCHED = 2**21


@dataclass(frozen=True, eq=False)
class CurveReference(Stored):
    layout: CurveLayout
    """It has no labels or weights of the curves themselves, and its back end may be "auto"."""
    values: Array
    """(n, *domain, d): its own copy, with NaN for a masked value."""
    depth: BoundDepth
    weights: Floats | None = None

    @classmethod
    def of(cls, curves: Any, depth: Depth, options: CurveOptions) -> CurveReference:
        problem = CurveProblem.of(curves, None, options)
        weights = problem.data.along_members(options.weights, "weights")
        weights = None if weights is None else checked_weights(weights, problem.n)
        layout = CurveLayout.of(problem).without_members()
        values = copy_of(_unmasked(problem.sample.data))
        return cls(replace(layout, backend=options.backend), values, depth.as_value(), weights).checked()

    def checked(self) -> CurveReference:
        """Returns the reference, having refused the values and the options that cannot be used."""
        one_of("aggregate", self._depth.chosen("aggregate"), get_args(Aggregate))
        pointwise_request(self.problem, self._depth)
        check_values(self.problem)
        return self

    def __len__(self) -> int:
        return len(self.values)

    @property
    def nbytes(self) -> int:
        return int(self.values.nbytes)

    @property
    def backend(self) -> str:
        return self.layout.backend

    @cached_property
    def _depth(self) -> Depth:
        """The depth but for `alpha`, whose weights are in the problem."""
        return declared(self.depth.name, self.depth.options).without("alpha")

    @cached_property
    def request(self) -> Request:
        return pointwise_request(self.problem, self._depth)

    @cached_property
    def problem(self) -> CurveProblem:
        """The checked curves, which stay on the GPU if they fit."""
        problem = replace(self.layout, shape=self.values.shape, backend="numpy").filled(self.values)
        backend = select_backend(self.backend, problem.sample.device, self.values.size)
        values = self.values
        if backend.device:
            with backend.active():
                values = backend.device.held_copy(values)
        weights = MemberWeights.of(self.weights, len(self))
        problem = replace(problem.with_sample(data=Curves("curves", values), member_weights=weights), backend=backend)
        alpha = self.depth.options.get("alpha")
        return problem.weighted(volume_weights(problem, alpha, silent)) if alpha else problem

    @cached_property
    def index(self) -> Index:
        return Index(partial(_sorted_values, self.problem, self._depth))

    def depths(self, curves: Any) -> Result:
        """Returns what `functional_depth` gives for those curves, against these."""
        problem = self.with_queries(curves)
        problem.require_several()
        return problem.queries.per_member(self._depths(problem), "depth")

    def with_queries(self, curves: Any) -> CurveProblem:
        return self._asked(self.problem.data.matching(like_series(curves, self.problem.data.original)))

    def _asked(self, queries: Container) -> CurveProblem:
        return replace(self.problem.with_sample(others=queries.curves), queries=queries)

    def _depths(self, problem: CurveProblem) -> Floats:
        are_few = 0 < problem.m <= min(problem.n // _CURVES_A_QUERY, _MOST_CELLS_SEARCHED // problem.sample.data.size)
        fitted = self.index.arrays() if are_few and floats_keep_order(problem.sample) else None
        if fitted is None:
            return curve_depths(problem, self._depth)
        return _by_search(problem, self._depth, fitted)

    # What `ranks.py` needs.

    def queries(self, curves: Any) -> tuple[Curves, Any]:
        """Returns a caller's curves as `depths_of` takes them, and a function that labels a value for each."""
        queries = self.with_queries(curves).queries
        return queries.curves, queries.per_member

    def items(self, rows: Integers) -> Curves:
        return Curves("curves", self.values).at_rows(rows)

    def depths_of(self, items: Curves, *, are_own: bool = False) -> Floats:
        """Returns NaN for one of the reference's own curves that cannot be ranked, and refuses such a new curve."""
        with no_data_warnings():
            problem = self._asked(Container(items, None, True))
            return self._depths(replace(problem, is_lenient=are_own))

    def own_depths(self) -> Floats:
        return curve_depths(replace(self.problem, is_lenient=True), self._depth)

    def part(self, rows: Integers, weights: Floats | None) -> CurveReference:
        """Returns the reference of those curves with those weights, by the method that this one has settled on."""
        depth = declared(self.depth.name, self.depth.options).without("method").with_options(method=self.request.method)
        return CurveReference(self.layout, self.items(rows).values, depth.as_value(), weights)

    def joined(self, more: Any, weights: Any) -> CurveReference:
        """Returns the reference of these curves and some more."""
        added = self.with_queries(more).queries
        if weights is not None or self.weights is not None:
            added_weights = added.along_members(weights, "weights")
            weights = joined_weights(self.weights, len(self), added_weights, len(added.curves))
        parts = [self.values, _unmasked(added.curves)]
        if parts[0].dtype != parts[1].dtype:
            parts = in_one_type([to_host(part) for part in parts])
        with where_it_is(self.values):
            values = library_of(self.values).concatenate([beside(self.values, part) for part in parts])
        return replace(self, values=values, weights=weights).checked()


def _unmasked(curves: Curves) -> Array:
    """Returns the values, with NaN in place of a masked one."""
    return nan_filled(curves.values) if np.ma.isMaskedArray(curves.values) else curves.values


def _sorted_values(problem: CurveProblem, depth: Depth) -> Arrays | None:
    """Returns the sorted values at each grid point and their numbers, if the depth follows from ranks alone."""
    sample = problem.sample
    is_by_ranks = depth.univariate_formula in RANK_DEPTHS and depth.takes_short_cuts and problem.d == 1
    if not is_by_ranks or isinstance(depth, FunctionalDepth) or sample.member_weights or problem.n < _FEWEST_TO_SORT:
        return None
    if not floats_keep_order(sample) or weights_without_sparse_points(problem) is not None:
        return None
    segments = sorted_segments(problem.backend, sample)
    present = ranks_in_sorted(problem.backend, segments, np.full((sample.data.size, 1), np.inf))[1]
    return {"segments": segments, "present": present}


def _by_search(problem: CurveProblem, depth: Depth, fitted: Arrays) -> Floats:
    """Returns the queries' depths from their places among the sorted values."""
    sample, formula, present = problem.sample, str(depth.univariate_formula), fitted["present"]
    alone = CurveSample(sample.queries, None, sample.weights, sample.omit)
    [queries] = host_segments(alone, slice(0, sample.data.size), for_ranks=True)
    below, through = ranks_in_sorted(problem.backend, fitted["segments"], queries)
    values = rank_numerators(formula, below, through, present, problem.n)
    totals = Totals.empty(problem.m, sample.total_weight, denominator_of(formula, problem.n))
    totals.add(np.where(np.isnan(queries) | has_too_few(formula, present, problem.n), np.nan, values), sample.weights)
    return aggregated(problem, totals, depth.chosen("aggregate"))
