"""The outliergram (Arribas-Gil and Romo, 2014).

The modified band depth of a curve that crosses no other is a parabola in its modified epigraph index. The further a
curve lies under that parabola, the more unusual its shape.
"""

import numpy as np

from gpudepth.arrays import Arrays, Floats
from gpudepth.functional.depths import EPIGRAPH, MODIFIED_BAND
from gpudepth.functional.outlier_rule import OutlierRule, Scores, boxplot_factor, has_values
from gpudepth.functional.pointwise import grid_totals, pointwise_request
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, part_of, silent

_ROUNDING = 1e-9


def parabola(index: Floats, n: int) -> Floats:
    """Returns the modified band depth of a curve with that epigraph index which crosses no other, among n curves."""
    constant = -2 / (n * (n - 1))
    return constant + 2 * (n + 1) / (n - 1) * index + n * n * constant * index**2


class Outliergram(OutlierRule):
    """Its measures are the index and the depth."""

    def fit(self, data: CurveProblem, report: Report = silent) -> Arrays:
        return {"measures": self.measure({}, data, report), "flat": np.zeros(data.sample.data.size, bool)}

    def measure(self, state: Arrays, problem: CurveProblem, report: Report) -> Floats:
        depths = (MODIFIED_BAND, EPIGRAPH)
        depth, index = (
            grid_totals(problem, pointwise_request(problem, depth), part_of(report, 0.5), name=depth.name)
            for depth in depths
        )
        with np.errstate(invalid="ignore"):
            means = np.array([totals.mean(problem.sample.weights) for totals in (index, depth)])
        return problem.where_observed(means, np.isfinite(depth.least))

    def measure_alike(self, state: Arrays, problem: CurveProblem, report: Report) -> tuple[Floats, Floats]:
        """Returns the mean measures that each new curve would have in the place of one of the data, and the data's."""
        index, depth = self.measure(state, problem, report)
        n = np.count_nonzero(has_values(state["measures"]))
        return np.array([((n - 1) * index + 1) / n, ((n - 2) * depth + 2) / n]), state["measures"]

    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        n = usual.shape[1]
        scores, usual_scores = (parabola(index, n) - depth for index, depth in (measures, usual))
        low, high = np.quantile(usual_scores, [0.25, 0.75])
        cutoff = float(high + boxplot_factor(n) * (high - low) + _ROUNDING)
        index, depth = measures
        return Scores(scores, cutoff, index, depth, {"shape": scores})
