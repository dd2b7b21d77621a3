"""The functional outlier map and the magnitude-shape plot: the mean of the local outlyingness, and its variation."""

from functools import partial

import numpy as np

from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.over_grid import moments_over_grid
from gpudepth.arrays import Array, Arrays, Floats, as_doubles, beside, library_of
from gpudepth.functional.local import LocalOutlyingness
from gpudepth.functional.outlier_rule import OutlierRule, Scores
from gpudepth.functional.pointwise import pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Depth, Request
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.outlyingness import STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import fallback_scales, outlier_cutoff
from gpudepth.progress import Report, silent

_ROUNDING = 1e-9


class OutlierMap(OutlierRule):
    """Its measures are the mean of the local outlyingness, and then the variance."""

    has_signs = False

    def __init__(self, local: LocalOutlyingness) -> None:
        self._local = local

    def measure(self, problem: CurveProblem, report: Report) -> Floats:
        moments, flat = Moments.empty(problem.m * problem.d**self.has_signs), np.zeros(problem.sample.data.size, bool)
        work = partial(_moments, self._local.request, self._local.typical, self.has_signs)
        for points, part in problem.by_grid("outlyingness", work, report, is_shared=False, is_ordered=True):
            moments, flat[points] = moments + Moments(part["moments"]), part["flat"]
        mean, variance = moments.mean.reshape(problem.m, -1), moments.variance.reshape(problem.m, -1).sum(axis=1)
        variance[variance <= _ROUNDING**2 * (1 + (mean**2).sum(axis=1))] = 0
        self.flat = flat
        return problem.where_observed(np.vstack([mean.T, variance]), moments.is_observed.reshape(problem.m, -1)[:, 0])

    def score(self, measures: Floats, usual: Floats) -> Scores:
        own, of_data = (np.array([mean, np.sqrt(variance) / (1 + mean)]) for mean, variance in (measures, usual))
        typical = fallback_scales(of_data)[:, None]  # the medians, unless they are 0
        terms, usual_terms = (table / np.where(typical > 0, typical, np.inf) for table in (own, of_data))
        cutoff = outlier_cutoff(np.hypot(*usual_terms))
        return Scores(np.hypot(*terms), cutoff, own[0], own[1], {"level": terms[0], "shape": terms[1]})


class MagnitudeShape(OutlierMap):
    """There is a mean for each channel."""

    has_signs = True

    def score(self, measures: Floats, usual: Floats) -> Scores:
        own, of_data = (np.vstack([table[:-1], np.sqrt(table[-1:])]).T for table in (measures, usual))
        centre, backend = np.median(of_data, axis=0), self._local.problem.backend.name
        own, of_data = (np.where(np.abs(table - centre) > _ROUNDING, table - centre, 0) for table in (own, of_data))
        scores, usual_scores, varies = np.zeros(len(own)), np.zeros(len(of_data)), of_data.any(axis=0)
        if varies.any():
            sample = Problem.of(of_data[:, varies], backend)
            fitted = FittedOutlyingness.of(sample, STAHEL_DONOHO.name, None, self._local.request.seed)
            scores = fitted.outlyingness(own[:, varies], backend)
            usual_scores = scores if np.array_equal(own, of_data) else fitted.outlyingness(of_data[:, varies], backend)
        scales = fallback_scales(of_data.T)
        terms = np.abs(own) / np.where(scales > 0, scales, np.inf)
        magnitude = measures[0] if len(measures) == 2 else np.linalg.norm(measures[:-1], axis=0)
        by_kind = {"level": terms[:, :-1].max(axis=1), "shape": terms[:, -1]}
        return Scores(scores, outlier_cutoff(usual_scores), magnitude, measures[-1], by_kind)


def _moments(
    request: Request, typical: Floats | None, has_signs: bool, problem: CurveProblem, report: Report
) -> Arrays:
    size, weights = problem.sample.data.size, problem.sample.weights
    moments, flat = Moments.empty(problem.m * problem.d**has_signs), np.zeros(size, bool)
    with problem.backend.active():
        for span, local, is_flat in LocalOutlyingness(problem, request, typical).tiles(report):
            flat[span] = is_flat & (weights[span] > 0)
            values = _pointing(problem, span, local) if has_signs else local
            moments += moments_over_grid(problem.backend, values, weights[span] * ~is_flat, not has_signs)
    return {"moments": moments.table, "flat": flat}


def mean_outlyingness(problem: CurveProblem, depth: Depth, typical: Floats | None) -> Floats:
    """Returns each query's mean over the grid of a kind of outlyingness, or of the depth that one gives."""
    request = pointwise_request(problem, depth.outlyingness or depth, **depth.bound if depth.outlyingness else {})
    moments = Moments.empty(problem.m)
    with problem.backend.active():
        for span, local, is_flat in LocalOutlyingness(problem, request, typical, weighs_all=True).tiles(silent):
            values = 1 / (1 + np.abs(local)) if depth.outlyingness else local
            moments += moments_over_grid(problem.backend, values, problem.sample.weights[span] * ~is_flat, True)
    return moments.mean


def _pointing(problem: CurveProblem, span: slice, local: Array) -> Array:
    """(g, n d): the outlyingness times the unit vector from the least outlying curve, each channel over its spread."""
    if problem.d == 1:
        return local
    xp, is_known = library_of(local), ~np.isnan(local)[:, :, None]
    tile = xp.where(is_known, as_doubles(beside(local, problem.sample.queries.tile(span))).swapaxes(0, 1), 0)
    centres = tile[xp.arange(len(tile)), xp.where(np.isnan(local), np.inf, local).argmin(axis=1)]
    offsets = (tile / 2 - centres[:, None] / 2) * is_known
    middle = (problem.m - 1 + (offsets == 0).sum(axis=1, keepdims=True)) // 2
    spreads = xp.take_along_axis(xp.sort(np.abs(offsets), axis=1), middle, axis=1)
    offsets = (offsets / xp.where(spreads > 0, spreads, 1)).clip(-MOST_OUTLYINGNESS, MOST_OUTLYINGNESS)
    lengths = np.sqrt((offsets * offsets).sum(axis=2))
    factors = xp.minimum(local, MOST_OUTLYINGNESS) / xp.where(lengths > 0, lengths, 1)
    return (offsets * factors[:, :, None]).reshape(len(tile), -1)
