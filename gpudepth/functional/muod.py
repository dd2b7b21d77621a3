"""MUOD (Azcorra and others, 2018): each curve is regressed on every curve of the data, itself too.

The means of the correlations, slopes and intercepts over those curves factor into one product each, so it takes time
linear in their number.
"""

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Floats
from gpudepth.functional.outlier_rule import OutlierRule, Scores, boxplot_scores
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import products, survey
from gpudepth.progress import Report, part_of

_KINDS = ("shape", "amplitude", "magnitude")
_ROUNDING = 1e-9


class Muod(OutlierRule):
    """Its measures are the three indices. A constant curve is no regressor, and has a correlation of 0."""

    def measure(self, problem: CurveProblem, report: Report) -> Floats:
        own = _means_and_squares(problem, part_of(report, 0.6))
        if problem.sample.others is None:
            self._of_data = own
        (means, squares, weight), (centres, spreads, _) = own, self._of_data
        varies = spreads > 0
        inverse = np.divide(1, spreads, out=np.zeros(problem.n), where=varies)
        coefficients = np.array([np.sqrt(inverse), inverse, inverse * centres]) / max(1, np.count_nonzero(varies))
        terms = Terms(offsets=(centres, means))
        correlation, slope = products(problem, "slopes", terms, coefficients[:2], part_of(report, 0.2))
        _, fitted = products(problem, "intercepts", terms, coefficients[1:], part_of(report, 0.2))
        correlation = np.divide(correlation, np.sqrt(squares), out=np.zeros(problem.m), where=squares > 0)
        indices = np.abs([correlation - 1, slope - 1, means - fitted]) * [[varies.any()], [varies.any()], [1]]
        self._size = float(np.median(np.abs(centres)) + np.sqrt(np.median(spreads) / weight.max())) or 1.0
        return problem.where_observed(indices, weight > 0)

    def score(self, measures: Floats, usual: Floats) -> Scores:
        roundings = _ROUNDING * np.array([1, 1, self._size])
        table = np.array(list(map(boxplot_scores, measures, usual, roundings)))
        return Scores(table.max(axis=0), 1.5, measures[2], measures[0], dict(zip(_KINDS, table, strict=True)))


def _means_and_squares(problem: CurveProblem, report: Report) -> tuple[Floats, Floats, Floats]:
    """Each query's mean, its sum of squares about that, and the weight of its values."""
    first = survey(problem, "means", Terms(), part_of(report, 0.5))
    means = np.divide(first.sums, first.weight, out=np.zeros(problem.m), where=first.weight > 0)
    squares = survey(problem, "squares", Terms(offsets=(means, means)), part_of(report, 0.5)).squares
    with np.errstate(over="ignore"):
        return means, np.where(squares > first.weight * (1e-14 * means) ** 2, squares, 0), first.weight
