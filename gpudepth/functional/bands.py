"""The band and the mean of some of the curves, and the curves that leave a band's fence.

A band is (2, T, d) and a mean (T, d). They are NaN at a grid point that is masked, or has no value.
"""

from fractions import Fraction
from functools import partial, reduce

import numpy as np

from gpudepth.algorithms.curves.bands import group_ranges, mark_outside, reduce_rows
from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.functional.passes import pass_name
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, silent

USUAL_FACTOR = Fraction(3, 2)
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 2.0**-23, 2.0**-51


def band_of(problem: CurveProblem, rows: Integers) -> Floats:
    """Returns the least and the greatest value of those rows at each grid point."""
    return np.asarray(bands_of(problem, [rows])[0])


def bands_of(problem: CurveProblem, groups: list[Integers]) -> Floats:
    """Returns the band of each group of rows, from one pass over the curves."""
    name = pass_name("bands", *groups, np.array([len(rows) for rows in groups]))
    return problem.for_summaries().along_grid(name, partial(_bands, groups))


def _bands(groups: list[Integers], problem: CurveProblem, report: Report) -> Arrays:
    return {"values": bands_at_hand(problem, groups)}


def bands_at_hand(problem: CurveProblem, groups: list[Integers]) -> Floats:
    """Returns the bands of a few groups of rows, for curves that are in memory or are a part of a job.

    Rows that are in the same groups are read together, and only once.
    """
    memberships = np.zeros(problem.n, np.int64)  # a bit for each group
    for number, rows in enumerate(groups):
        memberships[rows] |= 1 << number
    kinds = [kind for kind, count in enumerate(np.bincount(memberships).tolist()) if kind and count]
    alike = [np.flatnonzero(memberships == kind) for kind in kinds]
    ranges = group_ranges(problem.backend, problem.sample, alike) if alike else ()
    bands = np.full((len(groups), 2, problem.sample.data.size, problem.d), np.nan)
    for number, (low, high) in enumerate(bands):
        for kind, (least, greatest) in zip(kinds, ranges, strict=True):
            if kind & (1 << number):
                np.fmin(low, least, out=low)
                np.fmax(high, greatest, out=high)
    np.copyto(bands, np.nan, where=np.isinf(bands).any(axis=1, keepdims=True) | (problem.sample.weights[:, None] == 0))
    return bands


def mean_of(problem: CurveProblem, rows: Integers) -> Floats:
    """Returns the weighted mean of those rows at each grid point."""
    return problem.for_summaries().along_grid(pass_name("mean", rows), partial(_mean, rows))


def _mean(rows: Integers, problem: CurveProblem, report: Report) -> Arrays:
    weights = problem.sample.member_weights
    row_weights = weights.shares[rows] / weights.shares[rows].max() if weights else np.ones(len(rows))
    sums, counts = reduce_rows(problem.backend, problem.sample, rows, row_weights)
    return {"values": problem.where_shown(np.where(counts > 0, sums / counts.clip(1e-300), np.nan))}


def fence_of(band: Floats, factor: Fraction) -> Floats:
    """Returns the band, widened on each side by that many times its width."""
    with np.errstate(over="ignore", invalid="ignore"):
        return band + float(factor) * (band - band[::-1])


def band_and_outliers(problem: CurveProblem, rows: Integers, factor: Fraction) -> tuple[Floats, Mask]:
    """Returns the band of those rows, and whether each query is outside its fence somewhere."""
    band = np.full((2, problem.sample.data.size, problem.d), np.nan)
    is_outside = np.zeros(problem.m, bool)
    work = partial(_fenced, rows, factor)
    for points, part in problem.for_summaries().by_grid(pass_name("fence", rows), work, silent):
        band[:, points] = part["band"]
        is_outside |= part["outside"]
    return band, is_outside


def leave_fence(problem: CurveProblem, rows: Integers, factor: Fraction) -> Mask:
    """Returns whether each query is outside the fence of those rows somewhere. No band is held whole."""
    parts = problem.by_grid(pass_name("outside", rows), partial(_leaving, rows, factor), silent)
    return reduce(np.logical_or, (part["outside"] for _, part in parts))


def _leaving(rows: Integers, factor: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    return {"outside": _fenced(rows, factor, problem, report)["outside"]}


def _fenced(rows: Integers, factor: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the band on one part of the grid, and which queries leave its fence there by more than rounding."""
    queries = problem.for_ranking()
    if problem.sample.others is not None:
        queries = queries.with_sample(data=problem.sample.others, others=None)
    curves = queries.sample.data
    precision = _SINGLE_ROUNDING if curves.digits < 15 and curves.values.dtype.kind == "f" else _DOUBLE_ROUNDING
    with problem.holding():
        [band] = bands_at_hand(problem, [rows])
        low, high = fence_of(np.where(queries.sample.weights[:, None] > 0, band, np.nan), factor)
        with np.errstate(over="ignore", invalid="ignore"):
            error = (1 + float(factor)) * (precision * np.abs(band)).sum(axis=0)
            least, most = low - error, high + error
        limits = np.array([least, least, most, most])  # no room for doubt, so a curve outside gets state 2
        return {"band": band, "outside": mark_outside(problem.backend, queries.sample, limits) == 2}
