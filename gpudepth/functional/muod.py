"""MUOD (Azcorra and others, 2018): each curve is regressed on every curve of the data, itself too.

The means of the correlations, slopes and intercepts over those curves factor into one product each, so it takes time
linear in their number.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.terms import Terms
from gpudepth.arrays import Arrays, Floats, to_device
from gpudepth.functional.derived import DerivedCurves
from gpudepth.functional.outlier_rule import OutlierRule, Scores, boxplot_factor, boxplot_scores
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.products import Survey, products, survey
from gpudepth.inputs.curves import CurveSample
from gpudepth.location.zero_scale import row_medians
from gpudepth.progress import Report, part_of, silent

_KINDS = ("shape", "amplitude", "magnitude")
_ROUNDING = 1e-9
_FEWEST_FOR_THE_USUAL_FENCE = 20  # as there are three fences to cross


class Muod(OutlierRule):
    """Its measures are the three indices. A constant curve is no regressor, and has a correlation of 0.

    Sums over different parts of the grid cannot be compared, so in a gap a curve runs parallel to the median curve.
    """

    def fit(self, data: CurveProblem, report: Report = silent) -> Arrays:
        means, squares, observed = _means_and_squares(data, part_of(report, 0.6))
        has_values = observed.weight > 0
        state: Arrays = {"flat": np.zeros(data.sample.data.size, bool)}
        if observed.has_gaps:
            state["offsets"] = _mean_offsets(data)
            data = _with_gaps_filled(data, [state["offsets"]])
            means, squares, _ = _means_and_squares(data, silent)
        state |= {"means": means, "squares": np.where(has_values, squares, 0), "weights": observed.weight}
        indices = _indices(state, data, means, squares, part_of(report, 0.4))
        return state | {"measures": data.where_observed(indices, has_values)}

    def measure(self, state: Arrays, problem: CurveProblem, report: Report) -> Floats:
        means, squares, observed = _means_and_squares(problem, part_of(report, 0.6))
        if "offsets" in state or observed.has_gaps:
            data_offsets = state.get("offsets", np.zeros((problem.n, problem.d)))
            problem = _with_gaps_filled(problem, [data_offsets, _mean_offsets(problem)])
            means, squares, _ = _means_and_squares(problem, silent)
        indices = _indices(state, problem, means, squares, part_of(report, 0.4))
        return problem.where_observed(indices, observed.weight > 0)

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


def _means_and_squares(problem: CurveProblem, report: Report) -> tuple[Floats, Floats, Survey]:
    """Returns each query's mean, its sum of squares about that, and the survey of its values."""
    first = survey(problem, "means", Terms(), part_of(report, 0.5))
    means = np.divide(first.sums, first.weight, out=np.zeros(problem.m), where=first.weight > 0)
    squares = survey(problem, "squares", Terms(offsets=(means, means)), part_of(report, 0.5)).squares
    with np.errstate(over="ignore"):
        return means, np.where(squares > first.weight * (1e-14 * means) ** 2, squares, 0), first


def _mean_offsets(problem: CurveProblem) -> Floats:
    """Returns each query's (m, d) mean distance above the data's pointwise median, where it was observed."""
    sums, weights = problem.total(GridSum("offsets", _offset_sums), silent)["sums"]
    return np.asarray(np.divide(sums, weights, out=np.zeros_like(sums), where=weights > 0))


def _offset_sums(problem: CurveProblem, report: Report) -> Arrays:
    """Returns the queries' weighted sums of offsets from the median on one part of the grid, and those weights."""
    sample, sums = problem.sample, np.zeros((2, problem.m, problem.d))
    for span, _ in problem.tiles(report):
        offsets = sample.queries.host_tile(span) - _median_curve(sample, span)
        is_known = np.isfinite(offsets)
        sums += np.einsum("kmgd,g->kmd", [np.where(is_known, offsets, 0), is_known], sample.weights[span])
    return {"sums": sums}


def _with_gaps_filled(problem: CurveProblem, offsets: list[Floats]) -> CurveProblem:
    """Returns the problem with each gap filled by the data's pointwise median, moved by the curve's own offset.

    There are `_mean_offsets` for the data, and then for any others.
    """
    return DerivedCurves.over(problem, problem.sample, "filled", partial(_filled, offsets))


def _filled(offsets: list[Floats], sample: CurveSample) -> CurveSample:
    """Returns one part of the grid with its gaps filled."""
    median, parts = _median_curve(sample, slice(None)), []
    for curves, own_offsets in zip(sample.parts, offsets, strict=True):
        values = curves.host_tile(slice(None))
        values = np.where(np.isnan(values), median + own_offsets[:, None], values).reshape(curves.values.shape)
        parts.append(replace(curves, values=to_device(values, curves.device)))
    return replace(sample, data=parts[0], others=None if sample.others is None else parts[1])


def _median_curve(sample: CurveSample, span: slice) -> Floats:
    """Returns the data's (g, d) median at each point of a run of the grid."""
    tile = sample.data.host_tile(span)
    return row_medians(tile.reshape(len(tile), -1).T).reshape(tile.shape[1:])
