"""What every method of finding outlying curves has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Arrays, Floats, Mask
from gpudepth.errors import InputError
from gpudepth.functional.derived import without_rows
from gpudepth.functional.passes import GridSum
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.depth import Request
from gpudepth.progress import Report, part_of, silent

FEWEST_FOR_A_PUBLISHED_CUTOFF = 10
"""Among fewer curves such a cutoff flags too many clean ones, so it is widened."""
_FEWEST_FOR_NEW_CURVES = 10
_FOLDS = 5
_ENOUGH_FOR_HALVES = 200
_NORMAL_QUARTILE = 0.6745


@dataclass(frozen=True)
class Scores:
    """What a rule finds. Each array has a value for each curve."""

    scores: Floats
    cutoff: float
    magnitude: Floats
    shape: Floats
    by_kind: dict[str, Floats]
    """The scores for each kind of outlier, on the scale of the cutoff."""

    @property
    def is_flagged(self) -> Mask:
        return self.scores > self.cutoff

    def kinds(self) -> NDArray[np.object_]:
        """Returns each flagged curve's kinds that pass the cutoff, the strongest first; or else the strongest alone."""
        names, table = np.array(list(self.by_kind)), np.array(list(self.by_kind.values()))
        kinds = np.full(len(self.scores), "", object)
        for row in np.flatnonzero(self.is_flagged):
            order = np.argsort(-table[:, row], kind="stable")
            kinds[row] = ", ".join(names[order[: max(1, np.count_nonzero(table[:, row] > self.cutoff))]])
        return kinds


@dataclass(frozen=True)
class OutlierRule(ABC):
    """It measures each curve against the data, and scores it by how unusual those measures are among the data's.

    What it learns from the data is its state, of plain named arrays. Every state has "measures", the data's own, and
    "flat", which marks the grid points that had no say.
    """

    request: Request
    """The local outlyingness, for the rules that use one."""

    @abstractmethod
    def fit(self, data: CurveProblem, report: Report = silent) -> Arrays:
        """Returns the state. Its measures are (k, n), with NaN in the first row for a curve that has no value."""

    @abstractmethod
    def measure(self, state: Arrays, problem: CurveProblem, report: Report) -> Floats:
        """Returns the (k, m) measures of the problem's other curves, against its data."""

    @abstractmethod
    def compare(self, state: Arrays, measures: Floats, usual: Floats, backend: str) -> Scores:
        """Returns the scores of some measures, by the usual ones. Both are of curves that have values."""

    def prepared(self, data: CurveProblem) -> tuple["OutlierRule", list[GridSum]]:
        """Returns the rule for those data, and the sums that its `fit` can take from another pass over them."""
        return self, []

    def score(self, state: Arrays, queries: CurveProblem, report: Report = silent) -> Scores:
        """Returns the scores of the problem's queries. Its data must be those of the state."""
        measures = usual = state["measures"]
        if queries.sample.others is not None:
            if (count := np.count_nonzero(has_values(usual))) < _FEWEST_FOR_NEW_CURVES:
                raise InputError(
                    f"this rule judges new curves by {_FEWEST_FOR_NEW_CURVES} or more, and there are {count}"
                )
            measures, usual = self.measure_alike(state, queries, report)
        usual, is_known = usual[:, has_values(usual)], has_values(measures)
        # The first of the data stands in for a curve with no value, whose score is then taken out.
        found = self.compare(state, np.where(is_known, measures, usual[:, :1]), usual, queries.backend.name)
        return replace(found, scores=np.where(is_known, found.scores, np.nan))

    def measure_alike(self, state: Arrays, problem: CurveProblem, report: Report) -> tuple[Floats, Floats]:
        """Returns measures of the other curves and of the data, both against samples that do not hold them.

        The data are dealt into folds in the order of their own measures, so the order of the rows does not matter.
        """
        order = np.lexsort(state["measures"][::-1])[: np.count_nonzero(has_values(state["measures"]))]
        count = 2 if len(order) >= _ENOUGH_FOR_HALVES else _FOLDS
        folds, share = [np.sort(order[k::count]) for k in range(count)], part_of(report, 0.5 / count)
        usual = [self.measure(state, without_rows(problem.without_others(), rows), share) for rows in folds]
        by_fold = np.ma.masked_invalid([self.measure(state, without_rows(problem, rows), share) for rows in folds])
        measures = np.ma.filled(by_fold.mean(axis=0), np.nan)
        return problem.where_observed(measures, has_values(measures)), np.hstack(usual)

    def run(self, problem: CurveProblem, report: Report) -> tuple[Arrays, Scores, Scores]:
        """Returns the state, the scores of the data, and those of the queries."""
        share, data = part_of(report, 1 / len(problem.sample.parts)), problem.without_others()
        state = self.fit(data, share)
        of_data = self.score(state, data)
        of_queries = of_data if problem.sample.others is None else self.score(state, problem, share)
        return state, of_data, of_queries


@dataclass(frozen=True)
class SummedRule(OutlierRule):
    """A rule that takes some scales from a sample of the grid, and then its measures from one sum over all of it."""

    scales: Arrays | None = None
    """The data's, once the rule has been `prepared`."""

    @abstractmethod
    def sampled(self, data: CurveProblem) -> Arrays:
        """Returns the scales."""

    @abstractmethod
    def grid_sum(self, scales: Arrays, problem: CurveProblem) -> GridSum:
        """Returns the sum for the problem's queries. Its total has their "moments", and the "flat" grid points."""

    @abstractmethod
    def measures_from(self, moments: Floats, problem: CurveProblem) -> Floats:
        """Returns the (k, m) measures of the problem's queries."""

    def prepared(self, data: CurveProblem) -> tuple[OutlierRule, list[GridSum]]:
        scales = self.sampled(data)
        return replace(self, scales=scales), [self.grid_sum(scales, data)]

    def fit(self, data: CurveProblem, report: Report = silent) -> Arrays:
        scales = self.scales or self.sampled(data)
        total = data.total(self.grid_sum(scales, data), report)
        return scales | {"measures": self.measures_from(total["moments"], data), "flat": total["flat"]}

    def measure(self, state: Arrays, problem: CurveProblem, report: Report) -> Floats:
        scales = {name: values for name, values in state.items() if name not in ("measures", "flat")}
        return self.measures_from(problem.total(self.grid_sum(scales, problem), report)["moments"], problem)


def has_values(measures: Floats) -> Mask:
    """Returns whether each curve has any value, given its measures."""
    return np.asarray(~np.isnan(measures[0]))


def student_limit(normal_limit: float, degrees_of_freedom: float) -> float:
    """Returns the quantile of Student's law with the same tail: the limit that allows for a spread from few values."""
    from scipy.special import ndtr, stdtrit  # it is slow to import

    return -float(stdtrit(max(1, degrees_of_freedom), ndtr(-normal_limit)))


def boxplot_factor(n: int, fewest: int = FEWEST_FOR_A_PUBLISHED_CUTOFF) -> float:
    """Returns how many interquartile ranges a fence lies above the upper quartile: 1.5, or more if n is too few."""
    if n >= fewest:
        return 1.5
    return (student_limit(4 * _NORMAL_QUARTILE, 0.6 * n) / _NORMAL_QUARTILE - 1) / 2


def boxplot_scores(values: Floats, usual: Floats, rounding: float) -> Floats:
    """Returns how many interquartile ranges, each at least `rounding`, the values lie above the upper quartile."""
    low, high = np.quantile(usual, [0.25, 0.75])
    return np.asarray((values - high).clip(0) / max(high - low, rounding))
