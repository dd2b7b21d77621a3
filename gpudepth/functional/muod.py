"""MUOD (Azcorra and others, 2018): each curve is regressed on every curve of the data, itself too.

The means of the correlations, slopes and intercepts over those curves factor into one product each, so it takes time
linear in their number.
"""

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats
from gpudepth.functional.derived import mean_offsets, with_gaps_filled
from gpudepth.functional.outlier_rule import OutlierRule, Scores, boxplot_factor, boxplot_scores
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import products, survey
from gpudepth.progress import Report, part_of, silent

_KINDS = ("shape", "amplitude", "magnitude")
_ROUNDING = 1e-9
_FEWEST_FOR_THE_USUAL_FENCE = 20  # as there are three fences to cross


class Muod(OutlierRule):
    """Its measures are the three indices. A constant curve is no regressor, and has a correlation of 0.

    Sums over different parts of the grid cannot be compared, so in a gap a curve runs parallel to the median curve.
    """

    def fit(self, data: CurveProblem, report: Report = silent) -> Arrays:
        means, squares, weights = _means_and_squares(data, part_of(report, 0.6))
        state: Arrays = {"flat": np.zeros(data.sample.data.size, bool)}
        if _has_gaps(data, weights):
            state["offsets"] = mean_offsets(data)
            data = with_gaps_filled(data, [state["offsets"]])
            means, squares, _ = _means_and_squares(data, silent)
        state |= {"means": means, "squares": np.where(weights > 0, squares, 0), "weights": weights}
        indices = _indices(state, data, means, squares, part_of(report, 0.4))
        return state | {"measures": data.where_observed(indices, weights > 0)}

    def measure(self, state: Arrays, problem: CurveProblem, report: Report) -> Floats:
        means, squares, weights = _means_and_squares(problem, part_of(report, 0.6))
        if "offsets" in state or _has_gaps(problem, weights):
            data_offsets = state.get("offsets", np.zeros((problem.n, problem.d)))
            problem = with_gaps_filled(problem, [data_offsets, mean_offsets(problem)])
            means, squares, _ = _means_and_squares(problem, silent)
        return problem.where_observed(_indices(state, problem, means, squares, part_of(report, 0.4)), weights > 0)

    def measure_alike(self, state: Arrays, problem: CurveProblem, report: Report) -> tuple[Floats, Floats]:
        """Returns the mean indices that each new curve would have in the place of one of the data, and the data's."""
        regressors = max(2, int(np.count_nonzero(state["squares"])))  # the regression on itself adds 0 to each index
        return self.measure(state, problem, report) * (1 - 1 / regressors), state["measures"]

    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        size = np.median(np.abs(state["means"])) + np.sqrt(np.median(state["squares"]) / state["weights"].max())
        table = np.array(list(map(boxplot_scores, measures, usual, _ROUNDING * np.array([1, 1, size or 1]))))
        cutoff = boxplot_factor(usual.shape[1], _FEWEST_FOR_THE_USUAL_FENCE)
        shape, _, magnitude = measures
        return Scores(table.max(axis=0), cutoff, magnitude, shape, dict(zip(_KINDS, table, strict=True)))


def _has_gaps(problem: CurveProblem, weights: Floats) -> bool:
    """Returns whether some curve lacks a value, given the weight of each one's values."""
    return problem.sample.omit and bool((weights < problem.d * problem.sample.weights.sum() * (1 - 1e-12)).any())


def _indices(state: Arrays, problem: CurveProblem, means: Floats, squares: Floats, report: Report) -> Floats:
    """Returns the (3, m) indices of the queries, given their means and their sums of squares."""
    varies = state["squares"] > 0
    inverse = np.divide(1, state["squares"], out=np.zeros(problem.n), where=varies)
    coefficients = np.array([np.sqrt(inverse), inverse, inverse * state["means"]]) / max(1, np.count_nonzero(varies))
    terms = Terms(offsets=(state["means"], means))
    correlation, slope = products(problem, "slopes", terms, coefficients[:2], part_of(report, 0.5))
    _, fitted = products(problem, "intercepts", terms, coefficients[1:], part_of(report, 0.5))
    correlation = np.divide(correlation, np.sqrt(squares), out=np.zeros(problem.m), where=squares > 0)
    shape, amplitude, magnitude = np.abs([correlation - 1, slope - 1, means - fitted])
    if not varies.any():  # there is no regressor
        shape = amplitude = np.zeros(problem.m)
    return np.array([shape, amplitude, magnitude])


def _means_and_squares(problem: CurveProblem, report: Report) -> tuple[Floats, Floats, Floats]:
    """Returns each query's mean, its sum of squares about that, and the weight of its values."""
    first = survey(problem, "means", Terms(), part_of(report, 0.5))
    means = np.divide(first.sums, first.weight, out=np.zeros(problem.m), where=first.weight > 0)
    squares = survey(problem, "squares", Terms(offsets=(means, means)), part_of(report, 0.5)).squares
    with np.errstate(over="ignore"):
        return means, np.where(squares > first.weight * (1e-14 * means) ** 2, squares, 0), first.weight
