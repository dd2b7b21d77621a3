"""Curves in order of depth."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.bands import bands_of
from gpudepth.functional.coverage import coverage_sum, is_mostly_observed, shares_sum
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.detection.sketching import sketch_sum
from gpudepth.functional.mean_depth import curve_depths
from gpudepth.functional.problem import CurveOptions, CurveProblem, open_curves
from gpudepth.functional.products import check_values
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.weights import MemberWeights
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named
from gpudepth.location.diagnostics import are_mostly_tied, some_of


@dataclass(frozen=True, eq=False)
class Ranking:
    """Curves of equal depth are in the order of their rows."""

    problem: CurveProblem
    depth_name: str
    depths: Floats
    order: Integers
    """The rows, deepest first, without those that have no depth."""

    @classmethod
    def by_depth(cls, problem: CurveProblem, depth: object = None, **options: Any) -> Ranking:
        """Returns the curves in the order of that depth.

        By default it is halfspace depth for several channels, if that can rank them, and otherwise modified band depth.
        """
        named = depth if isinstance(depth, Depth) else depth_named(depth or usual_depth(problem), CURVE_DEPTHS)
        named = named.with_options(**options)
        if depth:
            return cls.given(problem, curve_depths(problem, named), named.name)
        return cls.by_usual_depth(problem, named)

    @classmethod
    def by_usual_depth(cls, problem: CurveProblem, named: Depth, depths: Floats | None = None) -> Ranking:
        """Returns the curves in the order of the depth that `usual_depth` names. Its `depths` may be known."""
        is_final = problem.d == 1 or bool(named.bound)
        if depths is None:
            with nullcontext() if is_final else no_data_warnings():
                depths = curve_depths(problem, named)
        if not is_final and are_mostly_tied(some_of(depths[~np.isnan(depths)])):
            return cls.by_depth(problem, "modified-band")
        return cls.given(problem, depths, named.name)

    @classmethod
    def given(cls, problem: CurveProblem, depths: Floats, name: str = "given") -> Ranking:
        return cls(problem, name, depths, np.argsort(-depths, kind="stable")[: np.count_nonzero(~np.isnan(depths))])

    @cached_property
    def median_row(self) -> int:
        """Returns the row of the deepest curve that has any weight, and was mostly observed."""
        order, sample = self.order, self.problem.sample
        if sample.member_weights:
            order = order[sample.member_weights.table[0, order] > 0]
        if sample.omit:
            return int(order[is_mostly_observed(self.problem)[order].argmax()])
        return int(order[0])

    def deepest(self, share: Fraction) -> Integers:
        """Returns the fewest of the deepest rows that hold that share of the curves, or of their weight."""
        if (weights := self.problem.sample.member_weights) is None:
            return np.sort(self.order[: math.ceil(share * len(self.order))])
        order = self.order[weights.table[0, self.order] > 0]
        held = weights.table[0, order].cumsum()
        wanted = math.ceil(share * int(held[-1]) * (1 - Fraction(1, 2**50)))  # 0.1 and 0.2 make 0.3
        return np.sort(order[: np.searchsorted(held, wanted) + 1])

    def holding(self, share: Fraction) -> CurveProblem:
        """Returns the problem in which the last of those deepest curves keeps only the copies that the share needs."""
        sample = self.problem.sample
        if sample.member_weights is None or (copies := sample.member_weights.copies) is None:
            return self.problem
        in_order, kept = copies[self.order], np.zeros_like(copies)
        kept[self.order] = (math.ceil(share * int(in_order.sum())) - in_order.cumsum() + in_order).clip(0, in_order)
        return self.problem.with_sample(member_weights=MemberWeights.of(kept, len(kept)))

    def curves(self, rows: Integers) -> Floats:
        return self.problem.some_curves(rows)

    def median(self) -> Floats:
        return np.asarray(self.curves(np.array([self.median_row]))[0])

    def all_but(self, outliers: Integers) -> Integers:
        """Returns the rows that the whiskers span."""
        is_spanned = np.zeros(self.problem.n, bool)
        is_spanned[self.deepest(Fraction(1))] = True
        is_spanned[outliers] = False
        return np.flatnonzero(is_spanned)

    def envelopes(self, groups: list[Integers]) -> Floats:
        """Returns the least and the greatest values of each group of rows, as (len(groups), 2, T, d)."""
        return bands_of(self.problem, groups)


def usual_depth(problem: CurveProblem) -> str:
    """Returns the name of the depth that is tried first for a ranking."""
    return "modified-band" if problem.d == 1 and problem.n > 1 else "halfspace"


@contextmanager
def ranked(
    curves: Any, keywords: Mapping[str, Any], depths: Any = None, *, for_boxplot: bool = False
) -> Iterator[Ranking]:
    """Yields the curves in order, by a public function's keywords. The caller's own `depths` stand for a depth.

    The pass that ranks them `for_boxplot` also makes what the default outlier rule and the median need.
    """
    reading, of_depth = CurveOptions.split(keywords)
    if depths is not None and of_depth:
        raise InputError(f"{min(of_depth)} has no use with depths, which are given")
    with open_curves(curves, None, reading) as problem:
        problem.require_several()
        if for_boxplot:
            sums = [sketch_sum(problem), *([shares_sum(problem), coverage_sum()] if problem.sample.omit else [])]
            problem = problem.with_companions([(problem, grid_sum) for grid_sum in sums])
        yield Ranking.by_depth(problem, **of_depth) if depths is None else _by_given_depths(problem, depths)


def _by_given_depths(problem: CurveProblem, depths: Any) -> Ranking:
    own = finite_floats("depths", problem.data.along_members(depths, "depths"))
    if own.shape != (problem.n,):
        raise InputError(f"depths must have one value for each of the {problem.n} curves, not shape {own.shape}")
    check_values(problem)
    return Ranking.given(problem, own)
