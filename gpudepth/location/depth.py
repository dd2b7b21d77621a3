"""What the rest of the package may know about a depth. Each depth declares one `Depth`, at the foot of its file."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from gpudepth.algorithms.curves.totals import PointwiseValues
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.operation import Backend
from gpudepth.dispatch import dask_plans, is_dask
from gpudepth.errors import InputError
from gpudepth.inputs.flat import Flat
from gpudepth.inputs.options import checked_seed, one_of
from gpudepth.inputs.sample import CheckedSample, Sample
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table
from gpudepth.location.methods import MethodRule, Options, check_time
from gpudepth.location.problem import Problem
from gpudepth.location.results import DepthDetails, OutlyingnessDetails
from gpudepth.progress import Report, part_of, progress_bar, silent
from gpudepth.typing import ArrayLike, Result, Seed

if TYPE_CHECKING:
    from gpudepth.functional.problem import CurveProblem
    from gpudepth.location.fitted import FittedOutlyingness

_SEARCH_OPTIONS = ("directions", "samples")
# A caller that serves several depths passes these on to any of them.
_SHARED_DEFAULTS = {
    "directions": None,
    "samples": None,
    "standardize": True,
    "whiten": False,
    "bandwidth": None,
    "level": None,
}


@dataclass(frozen=True)
class Request:
    """A depth, with everything settled about how it is to be computed."""

    depth: Depth
    method: str
    """One of the depth's own; never "auto" or "approximate"."""
    options: Options
    """All of the depth's own."""
    seed: int
    details: bool = False
    """Whether the directions are wanted too."""
    asked: tuple[str, bool] | None = None
    """The method as the caller named it, and whether it was for a grid."""

    @property
    def searches_directions(self) -> bool:
        return self.method != "exact" and "directions" in self.options

    def evaluate(self, problem: Problem, report: Report = silent) -> Evaluation:
        n, d = problem.n, problem.d
        if n < (least := self.depth.least_rows(d)):
            raise InputError(f"{self.depth.title} in {d} dimensions needs at least {least} rows, and data has {n}")
        if (request := self.in_flat(problem)) and problem.flat:
            return request._evaluate_in(problem.flat, problem, report)
        self.check_time(n, d, problem.m, backend=problem.backend)
        return self.depth.evaluate(problem, self, report)

    def in_flat(self, problem: Problem) -> Request | None:
        """What stands for this request if the data have redundant columns, and if it heeds them.

        Directions that all the queries share are used as they are, so that a batch job can take them a few at a time.
        """
        depth, rule = self.depth, self.depth.on_flat
        shares_directions = depth.by_direction is not None and self.method in ("adaptive", "random")
        if rule is None or shares_directions or self.options.get("directions") is not None or not problem.flat:
            return None
        if rule is OnFlat.SAME_COLUMNS:
            return self
        (method, on_grid), rank = self.asked or (self.method, False), len(problem.flat.kept)
        if method in depth.methods and depth.methods[method].refusal(self.options, rank):
            return None
        return depth.request(problem.n, rank, method, self.seed, details=self.details, on_grid=on_grid, **self.options)

    def _evaluate_in(self, flat: Flat, problem: Problem, report: Report) -> Evaluation:
        if self.depth.on_flat is OnFlat.SAME_COLUMNS:
            return self.evaluate(problem.instead(flat.snapped(problem.checked)), report)
        inner, is_off = (
            self.evaluate(problem.instead(flat.reduced(problem.checked)), report),
            flat.is_off(problem.checked),
        )
        return Evaluation(
            np.where(is_off, 0, to_host(inner.depth)),
            None if inner.outlyingness is None else np.where(is_off, np.inf, to_host(inner.outlyingness)),
            None if inner.direction is None else flat.lifted_directions(inner.direction, problem.checked.queries),
            method=inner.method or self.method,
        )

    def check_time(self, n: int, d: int, m: int, samples: int = 1, backend: Backend | None = None) -> None:
        """Refuses an exact job that would take too long."""
        if self.method == "exact":
            job = f"exact {self.depth.title} of {m * samples:,} points among {n:,} rows in {d} dimensions"
            check_time(
                samples * self.depth.methods["exact"].seconds(n, d, m), job, self.depth.instead_of_exact, backend
            )


@dataclass(frozen=True)
class Evaluation:
    """One value or row for each query, on the host or on the back end's device."""

    depth: Array
    outlyingness: Array = None
    direction: Floats | None = None
    standard_error: Floats | None = None
    method: str | None = None
    """The method that ran, if that is not the one requested."""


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
    diagnose_curves: Callable[[CurveProblem, Floats], None] = lambda problem, depths: None

    # Short cuts.
    evaluate_stack: Callable[[Stack, Backend, Request, Report], PointwiseValues | None] = lambda *arguments: None
    """For all the samples of a stack at once. Where it gives None, they are evaluated one at a time."""
    univariate_formula: str | None = None
    """What it comes to on curves with one channel; see algorithms/curves/univariate.py."""
    rank_curves: Callable[[CurveProblem, Request, Report], Floats] | None = None
    """For a depth of curves that is not a mean over the grid."""
    by_direction: Reduction | None = None
    """Lets a batch job be cut by directions, not queries, and a picture be made from directions."""
    fit: Callable[[Problem, Request, Floats | None], FittedOutlyingness] | None = None
    """Lets an estimator keep a summary in place of the rows. The array has a spare scale for each column."""

    @property
    def is_outlyingness(self) -> bool:
        return self.value_name != "depth"

    @property
    def title(self) -> str:
        return self.name if self.name == self.value_name else f"{self.name} {self.value_name}"

    def __reduce__(self) -> tuple[object, ...]:
        return import_module("gpudepth.functional.depths").declared, (self.name,)

    def request(
        self,
        n: int,
        d: int,
        method: str = "auto",
        seed: Seed = 0,
        *,
        details: bool = False,
        on_grid: bool = False,
        **options: object,
    ) -> Request:
        chosen = self.checked_options(options)
        return Request(
            self, self._method(n, d, method, chosen, on_grid), chosen, checked_seed(seed), details, (method, on_grid)
        )

    def checked_options(self, given: Options) -> Options:
        """All of its own. Another depth's option is an error, unless it has its default."""
        for name in given.keys() - self.options.keys():
            if name not in _SHARED_DEFAULTS:
                raise InputError(f"{self.title} has no option {name!r}")
            default = _SHARED_DEFAULTS[name]
            if given[name] is not None if default is None else given[name] != default:
                raise InputError(f"{name} has no use with {self.title}")
        return {name: given.get(name, default) for name, default in self.options.items()}

    def _method(self, n: int, d: int, method: str, options: Options, on_grid: bool) -> str:
        one_of("method", method, ("auto", *self.methods, "approximate"))
        search = next((name for name in _SEARCH_OPTIONS if options.get(name) is not None), None)
        if method in self.methods:
            if refusal := self.methods[method].refusal(options, d):
                raise InputError(refusal.format(method=repr(method)))
            if method == "exact" and search:
                raise InputError(f"{search} has no use with method='exact'; leave out one of the two")
            return method
        rules = {name: rule for name, rule in self.methods.items() if not rule.refusal(options, d)}
        if search and "random" in rules:
            return "random"
        names = [name for name in rules if (method, name) != ("approximate", "exact")] or list(rules)
        for name in names:
            if (rules[name].is_automatic_on_grid if on_grid else rules[name].is_automatic)(n, d):
                return name
        return names[-1]

    def depths(self, problem: Problem, method: str, seed: int = 0, **options: object) -> Floats:
        """For the package's own use: on the host, with no labels and no warnings."""
        return to_host(
            self.request(problem.n, problem.d, method, seed, details=False, on_grid=False, **options)
            .evaluate(problem)
            .depth
        )

    def run(
        self,
        data: ArrayLike | Table,
        points: ArrayLike | None = None,
        *,
        method: str = "auto",
        backend: str = "auto",
        seed: Seed = 0,
        progress: bool = False,
        details: bool = False,
        nan_policy: str = "raise",
        **options: object,
    ) -> Result:
        """The whole of a public function."""
        can_be_tiled = nan_policy == "raise" and not any(map(callable, options.values()))
        if can_be_tiled and (is_dask(data) or is_dask(points)):
            return dask_plans().point_depths_of(self, data, points, method, backend, seed, progress, details, options)
        problem = Problem.of(data, backend, points, nan_policy)
        request = self.request(
            problem.n, problem.d, method, seed, details=details, on_grid=False, **problem.sample.matched(options)
        )
        with progress_bar(progress, self.title) as report:
            evaluation = request.evaluate(problem, report)
        self.diagnose(problem, problem.n, request, evaluation)
        return labelled(evaluation, request, problem.sample, problem.backend.name)


def labelled(evaluation: Evaluation, request: Request, sample: Sample, backend: str) -> Result:
    """What the caller gets, in the kind of container that the queries came in."""
    depth = request.depth
    if not request.details:
        return sample.like_input(
            evaluation.outlyingness if depth.is_outlyingness else evaluation.depth, depth.value_name
        )
    arrays = {name: values for name, values in vars(evaluation).items() if values is not None and name != "method"}
    kind = DepthDetails if evaluation.outlyingness is None else OutlyingnessDetails
    results = {name: sample.like_input(values, name) for name, values in arrays.items()}
    return kind(**results, method=evaluation.method or request.method, backend=backend)


def each_sample(
    stack: Stack, backend: Backend, values: Callable[[Problem, Report], Array], least_rows: int, report: Report
) -> Floats:
    """(g, m) from a function of one problem at a time. NaN for a sample with too few rows."""

    def of_sample(s: int, checked: CheckedSample) -> Floats:
        return to_host(values(Problem.within(checked, backend, stack.coordinates[s]), part_of(report, 1 / len(stack))))

    return stack.each(of_sample, np.flatnonzero(stack.counts >= least_rows))
