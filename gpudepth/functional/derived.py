"""Curves that are derived from others a part of the grid at a time, so that a batch job can work on them too."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Integers
from gpudepth.functional.passes import pass_name
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report

Derive = Callable[[CurveSample], CurveSample]


@dataclass(frozen=True, kw_only=True)
class DerivedCurves(CurveProblem):
    """A problem whose curves `derive` makes from each part of the source's. Its own sample only has the right shape."""

    source: CurveProblem
    label: str
    derive: Derive

    @classmethod
    def over(cls, source: CurveProblem, stand_in: CurveSample, label: str, derive: Derive) -> "DerivedCurves":
        shared = {each.name: getattr(source, each.name) for each in fields(CurveProblem)}
        return replace(cls(**shared, source=source, label=label, derive=derive), sample=stand_in, companions=None)

    def by_grid(self, name: str, work: Work, report: Report, **options: Any) -> Iterator[tuple[Any, Arrays]]:
        return self.source.by_grid(f"{name}-{self.label}", partial(_on_derived, self.derive, work), report, **options)


def _on_derived(derive: Derive, work: Work, problem: CurveProblem, report: Report) -> Arrays:
    """Returns what the work gives for the curves that are derived from one part of the grid."""
    return work(replace(problem, sample=derive(problem.sample)), report)


def without_rows(problem: CurveProblem, held_out: Integers) -> CurveProblem:
    """Returns the problem without those rows of the data. They become its queries, unless it has others."""
    sample, kept = problem.sample, np.delete(np.arange(problem.n), held_out)
    stand_in = _split(slice(len(kept)), slice(len(held_out)), sample)
    label = pass_name("without", held_out)
    return replace(DerivedCurves.over(problem, stand_in, label, partial(_split, kept, held_out)), is_lenient=True)


def _split(kept: Integers | slice, held_out: Integers | slice, sample: CurveSample) -> CurveSample:
    """Returns the sample with the kept rows as its data. The held-out ones are its queries, unless it has others."""
    others = sample.data.at_rows(held_out) if sample.others is None else sample.others
    return replace(sample, data=sample.data.at_rows(kept), others=others)
