"""Curves that are derived from others a part of the grid at a time, so that a batch job can work on them too."""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, beside, to_device, where_it_is
from gpudepth.functional.problem import CurveProblem, Work
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.location.zero_scale import row_medians
from gpudepth.progress import Report, silent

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
    label = f"without-{zlib.crc32(held_out.tobytes()):08x}"
    return replace(DerivedCurves.over(problem, stand_in, label, partial(_split, kept, held_out)), is_lenient=True)


def _split(kept: Integers | slice, held_out: Integers | slice, sample: CurveSample) -> CurveSample:
    """Returns the sample with the kept rows as its data. The held-out ones are its queries, unless it has others."""
    others = _rows(sample.data, held_out) if sample.others is None else sample.others
    return replace(sample, data=_rows(sample.data, kept), others=others)


def _rows(curves: Curves, rows: Integers | slice) -> Curves:
    with where_it_is(curves.values):
        return replace(curves, values=curves.values[rows if isinstance(rows, slice) else beside(curves.values, rows)])


def mean_offsets(problem: CurveProblem) -> Floats:
    """Returns each query's (m, d) mean distance above the data's pointwise median, where it was observed."""
    parts = problem.by_grid("offsets", _offset_sums, silent, is_ordered=True)
    sums, weights = np.sum([part["sums"] for _, part in parts], axis=0)
    return np.asarray(np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0))


def _offset_sums(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the queries' weighted sums of offsets from the median on one part of the grid, and those weights."""
    sample, sums = problem.sample, np.zeros((2, problem.m, problem.d))
    for span, _ in problem.tiles(report):
        offsets = sample.queries.host_tile(span) - _median_curve(sample, span)
        is_known = np.isfinite(offsets)
        sums += np.einsum("kmgd,g->kmd", [np.where(is_known, offsets, 0), is_known], sample.weights[span])
    return {"sums": sums}


def with_gaps_filled(problem: CurveProblem, offsets: list[Floats]) -> CurveProblem:
    """Returns the problem with each gap filled by the data's pointwise median, moved by the curve's own offset.

    There are `mean_offsets` for the data, and then for any others.
    """
    return DerivedCurves.over(problem, problem.sample, "filled", partial(_filled, offsets))


def _filled(offsets: list[Floats], sample: CurveSample) -> CurveSample:
    """Returns one part of the grid with its gaps filled."""
    median, parts = _median_curve(sample, slice(None)), []
    for curves, own_offsets in zip(sample.parts, offsets, strict=True):
        values = curves.host_tile(slice(None))
        values = np.where(np.isnan(values), median + own_offsets[:, None], values).reshape(curves.values.shape)
        parts.append(replace(curves, values=to_device(values, curves.device)))
    return replace(sample, data=parts[0], others=None if sample.others is None else parts[1])


def _median_curve(sample: CurveSample, span: slice) -> Floats:
    """Returns the data's (g, d) median at each point of a run of the grid."""
    tile = sample.data.host_tile(span)
    return row_medians(tile.reshape(len(tile), -1).T).reshape(tile.shape[1:])
