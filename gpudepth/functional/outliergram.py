"""The outliergram (Arribas-Gil and Romo, 2014).

The modified band depth of a curve that crosses no other is a parabola in its modified epigraph index. The further a
curve lies under that parabola, the more unusual its shape.
"""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.functional.depths import EPIGRAPH, MODIFIED_BAND
from gpudepth.functional.outlier_rule import OutlierRule, Scores
from gpudepth.functional.pointwise import grid_totals, pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, part_of

_ROUNDING = 1e-9


def parabola(index: Floats, n: int) -> Floats:
    constant = -2 / (n * (n - 1))
    return constant + 2 * (n + 1) / (n - 1) * index + n * n * constant * index**2


class Outliergram(OutlierRule):
    """Its measures are the index and the depth."""

    def measure(self, problem: CurveProblem, report: Report) -> Floats:
        depths = (MODIFIED_BAND, EPIGRAPH)
        depth, index = (
            grid_totals(problem, pointwise_request(problem, depth), part_of(report, 0.5), name=depth.name)
            for depth in depths
        )
        with np.errstate(invalid="ignore"):
            means = np.array([totals.mean(problem.sample.weights) for totals in (index, depth)])
        return problem.where_observed(means, np.isfinite(depth.least))

    def score(self, measures: Floats, usual: Floats) -> Scores:
        scores, usual_scores = (parabola(index, usual.shape[1]) - depth for index, depth in (measures, usual))
        low, high = np.quantile(usual_scores, [0.25, 0.75])
        return Scores(scores, float(high + 1.5 * (high - low) + _ROUNDING), measures[0], measures[1], {"shape": scores})
