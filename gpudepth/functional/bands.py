"""The band and the mean of some of the curves, and the curves that leave a band's fence.

A band is (2, T, d) and a mean (T, d). They are NaN at a grid point that has no weight, or no value.
"""

import zlib
from dataclasses import replace
from fractions import Fraction
from functools import partial, reduce

import numpy as np

from gpudepth.algorithms.curves.bands import mark_outside, reduce_rows
from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.functional.problem import CurveProblem
from gpudepth.inputs.curves import CurveSample
from gpudepth.inputs.decimals import exact_value
from gpudepth.progress import Report, silent

USUAL_FACTOR = Fraction(3, 2)
_CELLS_A_CHECK = 2**20


def band_of(problem: CurveProblem, rows: Integers) -> Floats:
    return _assembled(problem, rows, None)[0]


def band_and_outliers(problem: CurveProblem, rows: Integers, factor: Fraction) -> tuple[Floats, Mask]:
    """The band, and whether each curve is strictly outside its fence somewhere."""
    return _assembled(problem, rows, factor)


def fence_of(band: Floats, factor: Fraction) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return band + float(factor) * (band - band[::-1])


def mean_of(problem: CurveProblem, rows: Integers) -> Floats:
    mean = np.full((problem.sample.data.size, problem.d), np.nan)
    for points, part in problem.by_grid(_name("mean", rows), partial(_mean, rows), silent, is_shared=False):
        mean[points] = part["mean"]
    return mean


def _name(job: str, rows: Integers) -> str:
    """What a batch job keeps the results under."""
    return f"{job}-{zlib.crc32(rows.tobytes()):08x}"


def _mean(rows: Integers, problem: CurveProblem, report: Report) -> Arrays:
    weights = problem.sample.member_weights
    own = weights.shares[rows] / weights.shares[rows].max() if weights else np.ones(len(rows))
    sums, counts = reduce_rows(problem.backend, problem.sample, rows, own)
    return {"mean": np.where((counts > 0) & (problem.sample.weights[:, None] > 0), sums / counts.clip(1e-300), np.nan)}


def leave_fence(problem: CurveProblem, rows: Integers, factor: Fraction) -> Mask:
    """Whether each query is strictly outside the fence of those curves somewhere. No band is held whole."""
    parts = problem.by_grid(_name("outside", rows), partial(_leaving, rows, factor), silent, is_shared=False)
    return reduce(np.logical_or, (part["outside"] for _, part in parts))


def band_at_hand(problem: CurveProblem, rows: Integers) -> Floats:
    """Of curves that are in memory, or of a part."""
    band = reduce_rows(problem.backend, problem.sample, rows, None)
    band[:, (band[0] > band[1]) | (problem.sample.weights[:, None] == 0)] = np.nan
    return band


def _assembled(problem: CurveProblem, rows: Integers, factor: Fraction | None) -> tuple[Floats, Mask]:
    band, is_outside = np.full((2, problem.sample.data.size, problem.d), np.nan), np.zeros(problem.n, bool)
    name = _name("band" if factor is None else "fence", rows)
    for points, part in problem.by_grid(name, partial(_band, rows, factor), silent, is_shared=False):
        band[:, points] = part["band"]
        is_outside |= part["outside"]
    return band, is_outside


def _band(rows: Integers, factor: Fraction | None, problem: CurveProblem, report: Report) -> Arrays:
    band = band_at_hand(problem, rows)
    return {"band": band, "outside": np.zeros(problem.n, bool) if factor is None else _outside(problem, band, factor)}


def _leaving(rows: Integers, factor: Fraction, problem: CurveProblem, report: Report) -> Arrays:
    queries = replace(problem, sample=replace(problem.sample, data=problem.sample.queries, others=None))
    return {"outside": _outside(queries, band_at_hand(problem, rows), factor)}


def _outside(problem: CurveProblem, band: Floats, factor: Fraction) -> Mask:
    """Floats decide, but for a value within rounding of the fence."""
    sample, (low, high) = problem.sample, fence_of(band, factor)
    with np.errstate(over="ignore", invalid="ignore"):
        error = (2.0**-22 if sample.data.digits < 15 else 2.0**-50) * (1 + float(factor)) * np.abs(band).sum(axis=0)
        error[band[0] == band[1]] = 0
        limits = np.array([low - error, low + error, high - error, high + error])
    states = mark_outside(problem.backend, sample, limits)
    is_outside, doubtful = states == 2, np.flatnonzero(states == 1)
    if len(doubtful):
        is_outside[doubtful] = _outside_as_typed(sample, doubtful, band, limits[1:3], factor)
    return np.asarray(is_outside)


def _outside_as_typed(sample: CurveSample, rows: Integers, band: Floats, inner: Floats, factor: Fraction) -> Mask:
    """Settles the values beyond the inner limits in the decimals that were typed."""
    is_outside, digits = np.zeros(len(rows), bool), sample.data.digits
    for span in sample.spans(max(1, _CELLS_A_CHECK // (len(rows) * sample.data.width))):
        tile = sample.data.some_rows(rows, span)
        for side, (sign, beyond) in enumerate(((-1, np.less), (1, np.greater))):
            near, *place = np.nonzero(beyond(tile, inner[side, span]))
            cases = np.column_stack([tile[near, *place], band[side, span][*place], band[1 - side, span][*place]])
            cases, which = np.unique(cases, axis=0, return_inverse=True)
            exact = [[exact_value(value, digits) for value in case] for case in cases.tolist()]
            verdicts = np.array(
                [sign * (value - edge - factor * (edge - other)) > 0 for value, edge, other in exact], bool
            )
            is_outside[near[verdicts[which.ravel()]]] = True
    return is_outside
