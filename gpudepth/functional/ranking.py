"""Curves in order of depth."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.functional.bands import band_of
from gpudepth.functional.depth import curve_depths
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem, Outcome, known_options, solved
from gpudepth.functional.products import survey
from gpudepth.inputs.options import finite_floats
from gpudepth.location.depths import depth_named
from gpudepth.progress import progress_bar, silent
from gpudepth.typing import GridOptions, RankingOptions

_OF_THE_DEPTH = RankingOptions.__annotations__.keys() - GridOptions.__annotations__.keys() - {"weights", "progress"}


@dataclass(frozen=True, eq=False)
class Ranking:
    """Curves of equal depth are in the order of their rows."""

    problem: CurveProblem
    depth_name: str
    depths: Floats
    order: Integers
    """Deepest first. It lacks the curves that have no depth."""

    @classmethod
    def of(cls, curves: Any, **options: Any) -> Ranking:
        return ranked(curves, options, lambda ranking: ranking)

    @classmethod
    def by_depth(
        cls,
        problem: CurveProblem,
        progress: bool = False,
        *,
        depth: str | None = None,
        aggregate: str = "mean",
        alpha: float = 0,
        **options: Any,
    ) -> Ranking:
        name = depth or ("modified-band" if problem.d == 1 and problem.n > 1 else "halfspace")
        request = pointwise_request(problem, depth_named(name, CURVE_DEPTHS), **options)
        with progress_bar(progress, request.depth.title) as report:
            return cls.given(problem, curve_depths(problem, request, aggregate, alpha, report), request.depth.name)

    @classmethod
    def given(cls, problem: CurveProblem, depths: Floats, name: str = "given") -> Ranking:
        return cls(problem, name, depths, np.argsort(-depths, kind="stable")[: np.count_nonzero(~np.isnan(depths))])

    @property
    def median_row(self) -> int:
        """The deepest curve that has any weight."""
        return int(self.deepest(Fraction(1, 2**62))[0])

    def deepest(self, share: Fraction) -> Integers:
        """The fewest that hold that share of the curves, or of their weight."""
        if (weights := self.problem.sample.member_weights) is None:
            return np.sort(self.order[: math.ceil(share * len(self.order))])
        order = self.order[weights.table[0, self.order] > 0]
        held = weights.table[0, order].cumsum()
        wanted = math.ceil(share * int(held[-1]) * (1 - Fraction(1, 2**50)))  # 0.1 and 0.2 make 0.3
        return np.sort(order[: np.searchsorted(held, wanted) + 1])

    def curves(self, rows: Integers) -> Floats:
        return self.problem.some_curves(rows)

    def median(self) -> Floats:
        return np.asarray(self.curves(np.array([self.median_row]))[0])

    def all_but(self, outliers: Integers) -> Integers:
        """The curves that the whiskers span."""
        return np.setdiff1d(self.deepest(Fraction(1)), outliers)

    def envelopes(self, groups: list[Integers]) -> Floats:
        """(len(groups), 2, T, d): the least and the greatest value of each group of rows."""
        return np.array([band_of(self.problem, rows) for rows in groups])


def ranked(
    curves: Any, given: Mapping[str, Any], summarise: Callable[[Ranking], Outcome], depths: Any = None
) -> Outcome:
    """`given` are a public function's options. The caller's own `depths` take the place of a depth."""
    options = dict(given)
    progress, weights = options.pop("progress", False), options.pop("weights", None)
    of_depth = {name: options.pop(name) for name in _OF_THE_DEPTH if name in options}
    if depths is not None and of_depth:
        raise InputError(f"{min(of_depth)} has no use with depths, which are given")

    def solve(problem: CurveProblem, shown: bool) -> Outcome:
        if depths is None:
            return summarise(Ranking.by_depth(problem, shown, **of_depth))
        own = finite_floats("depths", problem.data.along_members(depths, "depths"))
        if own.shape != (problem.n,):
            raise InputError(f"depths must have one value for each of the {problem.n} curves, not shape {own.shape}")
        survey(problem, "survey-curves", Terms(), silent)
        return summarise(Ranking.given(problem, own))

    return solved(curves, None, {**known_options(options), "weights": weights}, progress, solve)
