"""How much of curves with gaps was observed, at each grid point and of each curve."""

from functools import partial

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, Mask, to_host, where_it_is
from gpudepth.functional.passes import GridSum, put_in_place
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import survey, survey_sum
from gpudepth.progress import Report, silent

_NEARLY = 0.9
_COVERAGE = "survey-coverage"


def observed_shares(problem: CurveProblem) -> Floats:
    """Returns the share of the curves, or of their weight, that is observed at each grid point that has weight."""
    shares = problem.without_others().total(shares_sum(problem), silent)["values"]
    return np.where(problem.sample.weights > 0, shares[:, 0], 0.0)


def shares_sum(problem: CurveProblem) -> GridSum:
    """Returns the sum that `observed_shares` takes."""
    return GridSum("observed", _observed_shares, partial(put_in_place, problem.sample.data.size))


def _observed_shares(problem: CurveProblem, report: Report) -> Arrays:
    sample = problem.sample
    shares = np.zeros(sample.data.size)
    for span, _ in problem.tiles(report):
        tile = sample.data.tile(span)
        with where_it_is(tile):
            is_missing = np.isnan(tile[:, :, 0]) if problem.d == 1 else np.isnan(tile).any(axis=2)
            if sample.member_weights:
                shares[span] = sample.member_weights.shares @ ~to_host(is_missing)
            else:
                shares[span] = 1 - to_host(is_missing.sum(axis=0, dtype=np.int32)) / problem.n
    return {"values": shares[:, None]}


def coverage_sum() -> GridSum:
    """Returns the sum that `is_mostly_observed` takes."""
    return survey_sum(_COVERAGE, Terms())


def is_mostly_observed(problem: CurveProblem) -> Mask:
    """Returns whether each curve is full enough to stand for all as their median.

    It is if it has over half as much observed as the fullest curve and nearly as much as the typical one, or if it is
    among the fullest quarter.
    """
    observed = survey(problem.without_others(), _COVERAGE, Terms(), silent).weight
    typical, upper_quartile = np.quantile(observed, [0.5, 0.75])
    is_full_enough = (observed > observed.max() / 2) & (observed >= _NEARLY * typical)
    return np.asarray(is_full_enough | (observed >= upper_quartile))
