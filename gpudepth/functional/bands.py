"""The band and the mean of some of the curves, and the curves that leave a band's fence.

A band is (2, T, d) and a mean (T, d). They are NaN at a grid point that is masked, or has no value.
"""

import zlib
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from gpudepth.algorithms.curves.bands import group_ranges, mark_outside, reduce_rows
from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, silent

USUAL_FACTOR = Fraction(3, 2)
_SINGLE_ROUNDING, _DOUBLE_ROUNDING = 2.0**-23, 2.0**-51


def band_of(problem: CurveProblem, rows: Integers) -> Floats:
    """Returns the least and the greatest value of those rows at each grid point."""
    return np.asarray(bands_of(problem, [rows])[0])


def bands_of(problem: CurveProblem, groups: list[Integers]) -> Floats:
    """Returns the band of each group of rows, from one pass over the curves."""
    bands, name = None, _name("bands", np.concatenate([np.append(rows, -1) for rows in groups]))
    for points, part in problem.for_summaries().by_grid(name, partial(_bands, groups), silent):
        if isinstance(points, slice):  # the part is the whole
            return part["bands"]
        if bands is None:
            bands = np.full((len(groups), 2, problem.sample.data.size, problem.d), np.nan)
        bands[:, :, points] = part["bands"]
    assert bands is not None
    return bands


def band_and_outliers(problem: CurveProblem, rows: Integers, factor: Fraction) -> tuple[Floats, Mask]:
    """Returns the band, and whether each curve is outside its fence somewhere."""
    band, is_outside = np.full((2, problem.sample.data.size, problem.d), np.nan), np.zeros(problem.n, bool)
    for points, part in problem.for_summaries().by_grid(_name("fence", rows), partial(_fenced, rows, factor), silent):
        band[:, points] = part["band"]
        is_outside |= part["outside"]
    return band, is_outside


def fence_of(band: Floats, factor: Fraction) -> Floats:
    """Returns the band, widened on each side by that many times its width."""
    with np.errstate(over="ignore", invalid="ignore"):
        return band + float(factor) * (band - band[::-1])


def mean_of(problem: CurveProblem, rows: Integers) -> Floats:
    """Returns the weighted mean of those rows at each grid point."""
    mean = np.full((problem.sample.data.size, problem.d), np.nan)
    for points, part in problem.for_summaries().by_grid(_name("mean", rows), partial(_mean, rows), silent):
        mean[points] = part["mean"]
    return mean


def _name(job: str, rows: Integers) -> str:
    """Returns the name that a batch job keeps the results under."""
    return f"{job}-{zlib.crc32(rows.tobytes()):08x}"


def _mean(rows: Integers, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the mean of those rows on one part of the grid."""
    weights = problem.sample.member_weights
    row_weights = weights.shares[rows] / weights.shares[rows].max() if weights else np.ones(len(rows))
    sums, counts = reduce_rows(problem.backend, problem.sample, rows, row_weights)
    return {"mean": problem.where_shown(np.where(counts > 0, sums / counts.clip(1e-300), np.nan))}


def leave_fence(problem: CurveProblem, rows: Integers, factor: Fraction) -> Mask:
    """Returns whether each query is outside the fence of those curves somewhere. No band is held whole."""
    parts = problem.by_grid(_name("outside", rows), partial(_leaving, rows, factor), silent)
    return reduce(np.logical_or, (part["outside"] for _, part in parts))


def band_at_hand(problem: CurveProblem, rows: Integers) -> Floats:
    """Returns the band of those rows, for curves that are in memory or are a part of a job."""
    return np.asarray(bands_at_hand(problem, [rows])[0])


def bands_at_hand(problem: CurveProblem, groups: list[Integers]) -> Floats:
    """Returns the `band_at_hand` of each group. Rows that are in the same groups are read together, and only once."""
    is_member = np.zeros((problem.n, len(groups)), bool)
    for number, rows in enumerate(groups):
        is_member[rows, number] = True
    alike = [np.flatnonzero(is_member.any(axis=1))]
    for in_group in is_member.T:
        alike = [own for rows in alike for own in (rows[in_group[rows]], rows[~in_group[rows]]) if len(own)]
    bands = np.full((len(groups), 2, problem.sample.data.size, problem.d), np.nan)
    ranges = group_ranges(problem.backend, problem.sample, alike) if alike else ()
    for rows, (least, greatest) in zip(alike, ranges, strict=True):
        for low, high in (bands[number] for number in np.flatnonzero(is_member[rows[0]])):
            np.fmin(low, least, out=low)
            np.fmax(high, greatest, out=high)
    for band in bands:
        band[:, np.isinf(band).any(axis=0) | (problem.sample.weights[:, None] == 0)] = np.nan
    return bands


def _bands(groups: list[Integers], problem: CurveProblem, report: Report) -> Arrays:
    return {"bands": bands_at_hand(problem, groups)}


def _fenced(rows: Integers, factor: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    """Returns the band on one part of the grid, and which of the data leave its fence there."""
    with problem.holding():
        band = band_at_hand(problem, rows)
        ranked = problem.for_ranking()
        return {"band": band, "outside": _outside(ranked, ranked.where_shown(band), factor)}


def _leaving(rows: Integers, factor: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    """Returns which queries leave the fence of those rows on one part of the grid."""
    queries = replace(problem, sample=replace(problem.sample, data=problem.sample.queries, others=None))
    return {"outside": _outside(queries, band_at_hand(problem, rows), factor)}


def _outside(problem: CurveProblem, band: Floats, factor: Fraction) -> Mask:
    """Returns whether each curve is beyond the fence somewhere, by more than the rounding of the values."""
    data = problem.sample.data
    low, high = fence_of(band, factor)
    precision = _SINGLE_ROUNDING if data.digits < 15 and data.values.dtype.kind == "f" else _DOUBLE_ROUNDING
    with np.errstate(over="ignore", invalid="ignore"):
        error = (1 + float(factor)) * (precision * np.abs(band)).sum(axis=0)
        limits = np.array([low - error, low - error, high + error, high + error])
    return np.asarray(mark_outside(problem.backend, problem.sample, limits) == 2)
