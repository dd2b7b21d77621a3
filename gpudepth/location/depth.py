"""What the rest of the package may know about a depth. Each depth declares one `Depth`, at the foot of its file."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from importlib import import_module
from typing import Any, Self

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.arrays import Array, Arrays, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.dispatch import dask_plans, is_dask
from gpudepth.errors import InputError
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.options import one_of
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.binding import SHARED_DEFAULTS, BoundDepth, joined_options
from gpudepth.location.groups import run_by_groups
from gpudepth.location.methods import MethodRule, Options, check_time
from gpudepth.location.problem import Problem
from gpudepth.location.results import labelled
from gpudepth.progress import Report, part_of, progress_bar, silent
from gpudepth.typing import ArrayLike, Result

_SEARCH_OPTIONS = ("directions", "samples")


@dataclass(frozen=True)
class Request:
    """A depth, with everything settled about how it is to be computed."""

    depth: Depth
    method: str
    """One of the depth's own; never "auto" or "approximate"."""
    details: bool = False
    """Whether the directions are wanted too."""
    on_grid: bool = False
    """Whether the method was chosen for the many pixels of a picture, or the many grid points of curves."""

    @property
    def options(self) -> Options:
        """All of the depth's own options, with the defaults of those that were not chosen."""
        return {name: self.depth.bound.get(name, default) for name, default in self.depth.options.items()}

    @property
    def seed(self) -> int:
        seed: int = self.depth.chosen("seed")
        return seed

    @property
    def searches_directions(self) -> bool:
        return self.method != "exact" and "directions" in self.options

    def evaluate(self, problem: Problem, report: Report = silent) -> Evaluation:
        self.check_rows(problem)
        if (request := self.in_flat(problem)) and (flat := problem.flat):
            return request._evaluate_in(flat, problem, report)
        self.check_time(problem.n, problem.d, problem.m, backend=problem.backend)
        return self.heeding_flat(problem, self.depth.evaluate(problem, self, report))

    @property
    def draws_within_flat(self) -> bool:
        """Whether its directions are drawn within the data's flat, and so cannot show that a query is off it."""
        is_drawn = self.searches_directions and np.ndim(self.options["directions"]) == 0
        return is_drawn and self.depth.on_flat is OnFlat.FEWER_COLUMNS

    def heeding_flat(self, problem: Problem, evaluation: Evaluation) -> Evaluation:
        """Returns the evaluation with a depth of 0 for each query that breaks a relation among the data's columns."""
        if problem.checked.points is None or not self.draws_within_flat or not (flat := problem.flat):
            return evaluation
        return evaluation.with_zero_off(flat, problem.checked.queries)

    def check_rows(self, problem: Problem) -> None:
        """Refuses data with too few rows for the depth."""
        n, d = problem.n, problem.d
        if n < (least := self.depth.least_rows(d)):
            raise InputError(f"{self.depth.title} in {d} dimensions needs at least {least} rows, and data has {n}")

    def in_flat(self, problem: Problem) -> Request | None:
        """Returns the request that stands for this one on data with redundant columns, or None if it heeds none.

        Directions that all the queries share are used as they are, so that a batch job can take them a few at a time.
        """
        depth = self.depth
        shares_directions = depth.by_direction is not None and self.method in ("adaptive", "random")
        if depth.on_flat is None or shares_directions or "directions" in depth.bound or not problem.flat:
            return None
        if depth.on_flat is OnFlat.SAME_COLUMNS:
            return self
        method = depth.chosen("method")
        rank = len(problem.flat.kept)
        if method in depth.methods and depth.methods[method].refusal(self.options, rank):
            return None
        return depth.request(problem.n, rank, details=self.details, on_grid=self.on_grid)

    def _evaluate_in(self, flat: Flat, problem: Problem, report: Report) -> Evaluation:
        checked = problem.checked
        if self.depth.on_flat is OnFlat.SAME_COLUMNS:
            return self.evaluate(problem.with_sample(flat.snapped(checked)), report)
        found = self.evaluate(problem.with_sample(flat.reduced(checked)), report)
        direction = None if found.direction is None else flat.lifted_directions(found.direction, checked.queries)
        found = replace(found, direction=direction, method=found.method or self.method)
        return found if checked.points is None else found.with_zero_off(flat, checked.points)

    def check_time(self, n: int, d: int, m: int, samples: int = 1, backend: Backend | None = None) -> None:
        """Refuses an exact job, or a search for each query, that would take too long."""
        if self.method == "exact" or (self.method == "refined" and d > 1):
            job = f"{self.method} {self.depth.title} of {m * samples:,} points among {n:,} rows in {d} dimensions"
            instead = self.depth.instead_of_exact if self.method == "exact" else "method='adaptive' is a looser bound"
            check_time(samples * self.depth.methods[self.method].seconds(n, d, m), job, instead, backend)


@dataclass(frozen=True)
class Evaluation:
    """One value or row for each query, on the host or on the back end's device."""

    depth: Array
    outlyingness: Array = None
    direction: Floats | None = None
    standard_error: Floats | None = None
    method: str | None = None
    """The method that ran, if that is not the one requested."""

    @classmethod
    def of_outlyingness(cls, outlyingness: Floats, direction: Floats | None = None) -> Evaluation:
        return cls(1 / (1 + outlyingness), outlyingness, direction)

    def arrays(self) -> Arrays:
        """Returns the arrays that it has, by name."""
        return {name: values for name, values in vars(self).items() if values is not None and name != "method"}

    def with_zero_off(self, flat: Flat, queries: Table) -> Evaluation:
        """Returns the evaluation with a depth of 0, and a normal of the flat, for each query that is off the flat."""
        is_off = np.asarray(~flat.holds(queries).all(axis=1))
        if not is_off.any():
            return self
        found = replace(self, depth=np.where(is_off, 0, to_host(self.depth)))
        if self.outlyingness is not None:
            found = replace(found, outlyingness=np.where(is_off, np.inf, to_host(self.outlyingness)))
        if self.direction is not None:
            normals = flat.lifted_directions(self.direction[:, flat.kept], queries)
            found = replace(found, direction=np.where(is_off[:, None], normals, self.direction))
        return found


class Reduction(Enum):
    """How a depth follows from the projections on each direction."""

    LEAST_COUNT = auto()
    GREATEST_RATIO = auto()


class OnFlat(Enum):
    """What a depth comes to on data with redundant columns. See inputs/flat.py."""

    FEWER_COLUMNS = auto()
    """Its value without them, and 0 off the flat."""
    SAME_COLUMNS = auto()
    """Its value on data that are exactly flat. It must not change under a linear map."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Depth:
    """Only `name` and `evaluate` are needed. Every other field has a default that is right for any depth."""

    name: str
    evaluate: Callable[[Problem, Request, Report], Evaluation]
    value_name: str = "depth"
    """Any other name says that it is a kind of outlyingness O, whose depth is 1 / (1 + O)."""
    options: Options = field(default_factory=dict)
    """Its own options, with their defaults."""
    bound: Options = field(default_factory=dict)
    """What a caller has chosen for those, and for the shared ones. Only `with_options` sets it."""
    methods: Mapping[str, MethodRule] = field(default_factory=lambda: {"exact": MethodRule()})
    """The most accurate first."""
    instead_of_exact: str = "rank fewer points, or against a subsample"
    """What to advise if the exact method would take too long."""
    least_rows: Callable[[int], int] = lambda d: 1
    most_columns: float = math.inf

    # Facts that let a consumer do better.
    is_count: bool = False
    """Whether it is a number of rows over n. Means over a grid are then summed in whole numbers."""
    depth_on_hull: Callable[[int, int], float] | None = None
    """If it cannot order the corners of the data's hull: the most that it gives them, from n and d."""
    takes_member_weights: bool = False
    """Whether the curves that it ranks against may have weights."""
    is_mean_of_channels: bool = False
    """Whether, for several channels, it is the mean of its `univariate_formula` in each."""
    on_flat: OnFlat | None = None
    needs_scaling: bool = False
    """Whether it depends on the columns' units, so that an estimator should scale them first."""
    outlyingness: Depth | None = None
    """The kind O, if this depth is 1 / (1 + O)."""
    cutoff: Callable[[int], float] | None = None
    """From d, the outlyingness beyond which 1% of normal data lie. By default a cutoff is fitted to the scores."""
    diagnose: Callable[[Problem, int, Request, Evaluation], None] = lambda problem, n, request, evaluation: None
    """Warns of an answer that tells little. In a batch job the problem holds only some of the n rows."""

    on_lines: Callable[[Floats, Floats, Options], Floats] | None = None
    """It returns the (g, m) outlyingness of (g, m) queries among (g, n) values, whatever the options: many samples of
    one column at once. It serves curves with one channel where the options rule out `univariate_formula`."""

    # Short cuts. They are taken only while every option has its default, but for those in `short_cut_options`.
    short_cut_options: tuple[str, ...] = _SEARCH_OPTIONS
    evaluate_stack: Callable[[Stack, Backend, Request, Report], PointwiseValues | None] = lambda *arguments: None
    """It evaluates all the samples of a stack at once. Where it gives None, they are evaluated one at a time."""
    fits_own_stack: bool = False
    """Whether `evaluate_stack` can mostly do without robust coordinates, and so should not be given them."""
    univariate_formula: str | None = None
    """What it comes to on curves with one channel; see algorithms/curves/univariate.py."""
    by_direction: Reduction | None = None
    """Lets a batch job be cut by directions, not queries, and a picture be made from directions."""
    least: Callable[[Problem, Request, int, Report], Floats | None] | None = None
    """For `least_deep`, it returns the rows' own depths, with infinity for any that cannot be among the first k. Where
    it gives None, all are evaluated. It is asked whatever the options are."""

    # For a reference, which is fitted once and asked many times.
    fit: Callable[[Problem, Request], dict[str, Any] | None] = lambda problem, request: None
    """It returns, by name, what spares each query a pass over the rows. With None, the rows are evaluated."""
    score: Callable[[Problem, Request, dict[str, Any]], Evaluation] | None = None
    """It returns what `evaluate` would, from the problem's queries and the result of `fit`."""

    @property
    def is_outlyingness(self) -> bool:
        return self.value_name != "depth"

    @property
    def title(self) -> str:
        return self.name if self.name == self.value_name else f"{self.name} {self.value_name}"

    @property
    def takes_short_cuts(self) -> bool:
        return all(name in SHARED_DEFAULTS or name in self.short_cut_options for name in self.bound)

    def __reduce__(self) -> tuple[object, ...]:
        """Returns its name and its options, which is how a depth goes to a worker of a batch job."""
        return import_module("gpudepth.functional.depths").declared, (self.name, self.bound)

    def with_options(self, **given: object) -> Self:
        """Returns the depth with further options bound. Every option of every depth is checked and bound here."""
        bound = joined_options(self.title, self.options, self.bound, given)
        return self if bound.keys() == self.bound.keys() else self._bound_to(bound)

    def _bound_to(self, bound: Options) -> Self:
        """Returns a copy with those options. `replace` does the same, but would take much of a small call's time."""
        depth = object.__new__(type(self))
        vars(depth).update(vars(self), bound=bound)
        return depth

    def as_value(self) -> BoundDepth:
        """Returns its name and a copy of its options, which can be stored."""
        options = {name: copy.copy(value) if hasattr(value, "__len__") else value for name, value in self.bound.items()}
        return BoundDepth(self.name, options)

    def without(self, *names: str) -> Self:
        """Returns the depth with those options at their defaults again."""
        if self.bound.keys().isdisjoint(names):
            return self
        return self._bound_to({name: value for name, value in self.bound.items() if name not in names})

    def matched_to(self, sample: Sample) -> Self:
        """Returns the depth with its labelled options in the order of the sample's rows and columns."""
        return self._bound_to(sample.matched(self.bound, "scatter" in self.options)) if self.bound else self

    def chosen(self, name: str) -> Any:
        """Returns the value of one of its own options, or of a shared one."""
        return self.bound.get(name, self.options.get(name, SHARED_DEFAULTS.get(name)))

    def refuse_weights(self, user: str) -> None:
        """Refuses weights that are bound to the depth, for a user that ranks other rows than those that it is given."""
        if "weights" in self.bound:
            raise InputError(f"a depth with weights has no use with {user}")

    def request(self, n: int, d: int, *, details: bool = False, on_grid: bool = False) -> Request:
        """Returns the depth with its method settled, for n points in d dimensions."""
        for name in ("aggregate", "alpha"):
            if name in self.bound:
                raise InputError(f"{name} is an option for curves, and has no use with points")
        return Request(self, self._method(n, d, on_grid), details, on_grid)

    def _method(self, n: int, d: int, on_grid: bool) -> str:
        """Returns the method that was named, or else the most accurate one that suits the size and the options."""
        method = one_of("method", self.chosen("method"), ("auto", *self.methods, "approximate"))
        options = {**self.options, **self.bound}
        search = next((name for name in _SEARCH_OPTIONS if name in self.bound), None)
        if method in self.methods:
            if refusal := self.methods[method].refusal(options, d):
                raise InputError(refusal.format(method=repr(method)))
            if method == "exact" and search:
                raise InputError(f"{search} has no use with method='exact'; leave out one of the two")
            return method
        rules = {name: rule for name, rule in self.methods.items() if not rule.refusal(options, d)}
        if search and "random" in rules:
            return "random"
        if method == "approximate" and len(rules) > 1:
            rules.pop("exact", None)
        for name, rule in rules.items():
            is_automatic = rule.is_automatic_on_grid if on_grid else rule.is_automatic
            if is_automatic(n, d):
                return name
        return list(rules)[-1]

    def depths(self, problem: Problem, method: str = "auto", seed: int = 0, **options: object) -> Floats:
        """Returns the queries' depths for the package's own use: on the host, with no labels and no warnings."""
        request = self.with_options(method=method, seed=seed, **options).request(problem.n, problem.d)
        return to_host(request.evaluate(problem).depth)

    def run(
        self,
        data: ArrayLike | Table,
        points: ArrayLike | None = None,
        *,
        backend: str = "auto",
        progress: bool = False,
        details: bool = False,
        nan_policy: str = "raise",
        by: object = None,
        **options: object,
    ) -> Result:
        """Does the whole of a public function, and returns its result."""
        depth = self.with_options(**options)
        if by is not None:
            if points is not None:
                raise InputError("by ranks the rows of data within their own groups, so it has no use with points")
            return run_by_groups(depth, data, by, backend, progress, details, nan_policy)
        can_be_tiled = nan_policy == "raise" and not any(map(callable, depth.bound.values()))
        if can_be_tiled and (is_dask(data) or is_dask(points)):
            return dask_plans().point_depths_of(depth, data, points, backend, progress, details)
        problem = Problem.of(data, backend, points, nan_policy)
        request = depth.matched_to(problem.sample).request(problem.n, problem.d, details=details)
        with progress_bar(progress, self.title) as report:
            evaluation = request.evaluate(problem, report)
        self.diagnose(problem, problem.n, request, evaluation)
        return labelled(evaluation, request, problem.sample, problem.backend.name)


def each_sample(
    stack: Stack, backend: Backend, values: Callable[[Problem, Report], Array], least_rows: int, report: Report
) -> Floats:
    """Returns (g, m) values from a function of one problem at a time. They are NaN for a sample with too few rows."""

    def of_sample(s: int, checked: CheckedSample) -> Floats:
        return to_host(values(Problem.within(checked, backend, stack.coordinates[s]), part_of(report, 1 / len(stack))))

    return stack.each(of_sample, np.flatnonzero(stack.counts >= least_rows))
