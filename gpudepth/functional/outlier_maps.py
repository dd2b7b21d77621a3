"""The functional outlier map and the magnitude-shape plot: the mean of the local outlyingness, and its variation."""

from functools import partial

import numpy as np

from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.algorithms.curves.series import Series, Standardising
from gpudepth.arrays import Array, Arrays, Floats, as_doubles, beside, library_of, to_host
from gpudepth.functional.local import LocalOutlyingness, typical_and_least_scales
from gpudepth.functional.outlier_rule import FEWEST_FOR_A_PUBLISHED_CUTOFF, Scores, SummedRule, student_limit
from gpudepth.functional.passes import GridSum
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.series_sums import add_series_sums, series_sums
from gpudepth.location.depth import Depth, Request
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import fallback_scales, outlier_cutoff
from gpudepth.progress import Report, silent

_ROUNDING = 1e-9
_NORMAL_LIMIT = 2.576


class OutlierMap(SummedRule):
    """Its measures are the mean of the local outlyingness, and then the variance."""

    has_signs = False

    def sampled(self, data: CurveProblem) -> Arrays:
        typical, least = typical_and_least_scales(data.sampled_values())
        return {"typical": typical, "least": least}

    def grid_sum(self, scales: Arrays, problem: CurveProblem) -> GridSum:
        work = partial(_moments, self.request, scales["typical"], scales["least"], self.has_signs)
        return GridSum("outlyingness", work, partial(add_series_sums, problem.sample.data.size))

    def measures_from(self, moments: Floats, problem: CurveProblem) -> Floats:
        own = Moments(moments[0])
        mean, variance = own.mean.reshape(problem.m, -1), own.variance.reshape(problem.m, -1).sum(axis=1)
        variance[variance <= _ROUNDING**2 * (1 + (mean**2).sum(axis=1))] = 0
        return problem.where_observed(np.vstack([mean.T, variance]), own.is_observed.reshape(problem.m, -1)[:, 0])

    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        of_queries, of_data = (np.array([mean, np.sqrt(variance) / (1 + mean)]) for mean, variance in (measures, usual))
        typical = fallback_scales(of_data)[:, None]  # the medians, unless they are 0
        units = np.where(typical > 0, typical, np.inf)
        magnitude, variation = of_queries
        level, shape = of_queries / units
        cutoff = _cutoff(np.hypot(*(of_data / units)))
        return Scores(np.hypot(level, shape), cutoff, magnitude, variation, {"level": level, "shape": shape})


class MagnitudeShape(OutlierMap):
    """Its measures are the mean of the signed outlyingness in each channel, and then the variance."""

    has_signs = True

    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        # Each curve is a point: its means, and then its standard deviation.
        queries, data = (np.vstack([table[:-1], np.sqrt(table[-1:])]).T for table in (measures, usual))
        centre = np.median(data, axis=0)
        queries, data = (np.where(np.abs(table - centre) > _ROUNDING, table - centre, 0) for table in (queries, data))
        scores, usual_scores, varies = np.zeros(len(queries)), np.zeros(len(data)), data.any(axis=0)
        if varies.any():
            sample = Problem.of(data[:, varies], backend)
            fitted = FittedOutlyingness.of(sample, STAHEL_DONOHO.name, None, self.request.seed)
            scores = fitted.outlyingness(queries[:, varies], backend)
            usual_scores = scores if np.array_equal(queries, data) else fitted.outlyingness(data[:, varies], backend)
        scales = fallback_scales(data.T)
        terms = np.abs(queries) / np.where(scales > 0, scales, np.inf)
        means, variance = measures[:-1], measures[-1]
        magnitude = means[0] if len(means) == 1 else np.linalg.norm(means, axis=0)
        by_kind = {"level": terms[:, :-1].max(axis=1), "shape": terms[:, -1]}
        return Scores(scores, _cutoff(usual_scores), magnitude, variance, by_kind)


def _cutoff(scores: Floats) -> float:
    """Returns the published cutoff, or a wider one for very few curves."""
    if len(scores) >= FEWEST_FOR_A_PUBLISHED_CUTOFF:
        return outlier_cutoff(scores)
    return outlier_cutoff(scores, student_limit(_NORMAL_LIMIT, 0.6 * len(scores)) / _NORMAL_LIMIT)


def _moments(
    request: Request, typical: Floats, least: Floats, has_signs: bool, problem: CurveProblem, report: Report
) -> Arrays:
    """Returns the moments of the local outlyingness on one part of the grid, and the points that had no say."""
    if problem.d == 1 and request.depth.takes_short_cuts:
        values = Series(0, float(typical[0]), float(least[0]), 0)
        how = Standardising([values], problem.sample.data.domain, request.depth.name, not has_signs)
        return series_sums(problem, how, report)
    size, weights = problem.sample.data.size, problem.sample.weights
    moments, flat = Moments.empty(problem.m * problem.d if has_signs else problem.m), np.zeros(size, bool)
    with problem.backend.active():
        for span, local, is_flat in LocalOutlyingness(problem, request, typical, least=least).tiles(report):
            flat[span] = is_flat & (weights[span] > 0)
            values = _pointing(problem, span, local) if has_signs else local
            moments = moments_over_grid(problem.backend, values, weights[span] * ~is_flat, not has_signs, moments)
    return {"moments": to_host(moments.table)[None], "flat": flat}


def mean_outlyingness(problem: CurveProblem, depth: Depth, typical: Floats | None) -> Floats:
    """Returns each query's mean over the grid of a kind of outlyingness, or of the depth that one gives."""
    if depth.outlyingness:
        request = pointwise_request(problem, depth.outlyingness, **depth.bound)
    else:
        request = pointwise_request(problem, depth)
    moments = Moments.empty(problem.m)
    with problem.backend.active():
        for span, local, is_flat in LocalOutlyingness(problem, request, typical, weighs_all=True).tiles(silent):
            values = 1 / (1 + np.abs(local)) if depth.outlyingness else local
            moments = moments_over_grid(problem.backend, values, problem.sample.weights[span] * ~is_flat, True, moments)
    return Moments(to_host(moments.table)).mean


def _pointing(problem: CurveProblem, span: slice, local: Array) -> Array:
    """Returns (g, m d) values: the outlyingness times the unit vector from the data's pointwise median.

    Each channel is first divided by the data's scale.
    """
    if problem.d == 1:
        return local
    xp, sample = library_of(local), problem.sample
    data = as_doubles(beside(local, sample.data.tile(span))).swapaxes(0, 1)
    tile = data if sample.others is None else as_doubles(beside(local, sample.others.tile(span))).swapaxes(0, 1)
    counts = (~np.isnan(data)).sum(axis=1, keepdims=True)
    ordered = xp.sort(data, axis=1)
    # All the values are halved, so that no difference overflows.
    lower_middle = xp.take_along_axis(ordered, (counts - 1).clip(0) // 2, axis=1)
    upper_middle = xp.take_along_axis(ordered, counts // 2, axis=1)
    centres = lower_middle / 4 + upper_middle / 4
    distances = np.abs(data / 2 - centres)
    # The scale is the median of those distances that are not 0.
    middle = ((counts - 1 + (distances == 0).sum(axis=1, keepdims=True)) // 2).clip(0)
    spreads = xp.take_along_axis(xp.sort(distances, axis=1), middle, axis=1)
    offsets = xp.where(np.isnan(local)[:, :, None], 0, tile / 2 - centres)
    offsets = (offsets / xp.where(spreads > 0, spreads, 1)).clip(-MOST_OUTLYINGNESS, MOST_OUTLYINGNESS)
    lengths = np.sqrt((offsets * offsets).sum(axis=2))
    factors = xp.minimum(local, MOST_OUTLYINGNESS) / xp.where(lengths > 0, lengths, 1)
    return (offsets * factors[:, :, None]).reshape(len(tile), -1)
