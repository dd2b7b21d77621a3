"""How much of curves with gaps was observed, at each grid point and of each curve."""

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, Mask, to_host, where_it_is
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import survey
from gpudepth.progress import Report, silent


def observed_shares(problem: CurveProblem) -> Floats:
    """Returns the share of the curves, or of their weight, that is observed at each grid point that has weight."""
    shares = np.zeros(problem.sample.data.size)
    for points, part in problem.without_others().by_grid("observed", _observed_shares, silent, is_shared=False):
        shares[points] = part["shares"]
    return shares * (problem.sample.weights > 0)


def _observed_shares(problem: CurveProblem, report: Report) -> Arrays:
    sample, shares = problem.sample, np.zeros(problem.sample.data.size)
    for span, _ in problem.tiles(report):
        tile = sample.data.tile(span)
        with where_it_is(tile):
            is_missing = np.isnan(tile[:, :, 0]) if problem.d == 1 else np.isnan(tile).any(axis=2)
            if sample.member_weights:
                shares[span] = sample.member_weights.shares @ ~to_host(is_missing)
            else:
                shares[span] = 1 - to_host(is_missing.sum(axis=0, dtype=np.int32)) / problem.n
    return {"shares": shares}


def is_mostly_observed(problem: CurveProblem) -> Mask:
    """Returns whether each curve has over half as much observed as the fullest, or is among the fullest quarter."""
    observed = survey(problem.without_others(), "survey-coverage", Terms(), silent).weight
    return np.asarray((observed > observed.max() / 2) | (observed >= np.quantile(observed, 0.75)))
