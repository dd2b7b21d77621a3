"""What every method of finding outlying curves has in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Mask
from gpudepth.functional.problem import CurveProblem
from gpudepth.progress import Report, part_of


@dataclass(frozen=True)
class Scores:
    """Each array has a value for each curve."""

    scores: Floats
    cutoff: float
    magnitude: Floats
    shape: Floats
    by_kind: dict[str, Floats]
    """On the scale of the cutoff."""

    @property
    def is_flagged(self) -> Mask:
        return self.scores > self.cutoff

    def kinds(self) -> NDArray[np.object_]:
        """For each flagged curve, the kinds that pass the cutoff, the strongest first; or else the strongest alone."""
        names, table = np.array(list(self.by_kind)), np.array(list(self.by_kind.values()))
        kinds = np.full(len(self.scores), "", object)
        for row in np.flatnonzero(self.is_flagged):
            order = np.argsort(-table[:, row], kind="stable")
            kinds[row] = ", ".join(names[order[: max(1, np.count_nonzero(table[:, row] > self.cutoff))]])
        return kinds


class OutlierRule(ABC):
    """It measures each curve against the data, and scores it by how unusual those measures are among the data's."""

    flat: Mask | None = None
    """(T,), once it has measured: the grid points that had no say, if there can be any."""

    @abstractmethod
    def measure(self, problem: CurveProblem, report: Report) -> Floats:
        """(k, m), with NaN in the first row for a query that has no value. The data are measured before any others."""

    @abstractmethod
    def score(self, measures: Floats, usual: Floats) -> Scores:
        """`usual` are the measures of the data that have values."""

    def run(self, problem: CurveProblem, report: Report) -> tuple[Scores, Scores]:
        """The scores of the data, and those of the queries."""
        share = part_of(report, 1 / len(problem.sample.parts))
        own = self.measure(problem.without_others(), share)
        usual = own[:, ~np.isnan(own[0])]
        data = self._scored(own, usual)
        return data, data if problem.sample.others is None else self._scored(self.measure(problem, share), usual)

    def _scored(self, measures: Floats, usual: Floats) -> Scores:
        is_known = ~np.isnan(measures[0])
        found = self.score(np.where(is_known, measures, usual[:, :1]), usual)
        scores = np.where(is_known, found.scores, np.nan)
        return Scores(scores, found.cutoff, found.magnitude, found.shape, found.by_kind)


def boxplot_scores(values: Floats, usual: Floats, rounding: float) -> Floats:
    """How many interquartile ranges each value lies above the upper quartile. A range is at least `rounding`."""
    low, high = np.quantile(usual, [0.25, 0.75])
    return np.asarray((values - high).clip(0) / max(high - low, rounding))
