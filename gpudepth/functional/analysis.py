"""What the commands find out about one set of curves: each one's depth, and which are outliers and why."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.errors import NoValuesError
from gpudepth.functional.bands import USUAL_FACTOR, leave_fence
from gpudepth.functional.contour_boxplot import outlying_masks
from gpudepth.functional.coverage import coverage_sum, shares_sum
from gpudepth.functional.default_rule import DEFAULT_RULE, default_flags
from gpudepth.functional.depths import CURVE_DEPTHS, FunctionalDepth
from gpudepth.functional.detection.sketching import sketch_sum
from gpudepth.functional.local import LocalOutlyingness
from gpudepth.functional.mean_depth import curve_depths
from gpudepth.functional.outlier_rule import OutlierRule
from gpudepth.functional.outliers import local_outlyingness, outlier_rule
from gpudepth.functional.passes import GridSum
from gpudepth.functional.pointwise import pointwise_request, totals_sum
from gpudepth.functional.problem import CurveProblem
from gpudepth.functional.ranking import Ranking, usual_depth
from gpudepth.functional.summaries import central_band_and_outliers
from gpudepth.location.depth import Depth
from gpudepth.location.depths import depth_named

_RULES_WITH_KINDS = ("combined", "muod")
_RULES_BY_DEPTH = ("boxplot", "contour")


@dataclass(frozen=True)
class Findings:
    """What was found about the queries. The last two fields are about the data that they were ranked against."""

    method: str
    depth: Floats
    outlier: Mask | None = None
    kinds: NDArray[np.object_] | None = None
    flat_points: int = 0
    ranking: Ranking | None = None
    """It is None unless the rule or the summaries need it."""
    data_outliers: Integers | None = None

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        given = {"depth": self.depth, "outlier": self.outlier, "kinds": self.kinds}
        return {name: values for name, values in given.items() if values is not None}


@dataclass(frozen=True)
class Analysis:
    """What is to be found out, by which depth and which rule."""

    depth: Depth
    rule: str | None
    """"boxplot", "contour" or a method of `functional_outliers`. None gives depths alone."""
    has_summaries: bool = False
    takes_usual_boxplot: bool = False
    """Whether the boxplot is by its own usual depth, and not by `depth`."""

    def run(self, problem: CurveProblem) -> Findings:
        """Returns the findings. All that needs no ranking is summed up in the pass that gives the depths."""
        method = pointwise_request(problem, self.depth).method
        sums = self._sums_beside_the_depth(problem)
        named_rule = None
        if self.rule is not None and self.rule not in (DEFAULT_RULE, *_RULES_BY_DEPTH):
            local = self.local(problem.without_others())
            named_rule, rule_sums = outlier_rule(self.rule, local.request).prepared(local.problem)
            sums += [(local.problem, grid_sum) for grid_sum in rule_sums]
        problem = problem.with_companions(sums)
        with problem.holding():
            depths = curve_depths(problem, self.depth)
            found = Findings(method, depths, ranking=self._ranking(problem, depths) if self._needs_ranking else None)
            if named_rule:
                return self._by_rule(problem.without_member_weights(), named_rule, found)
            if self.rule == DEFAULT_RULE:
                return self._by_default_rule(problem, found)
            if self.rule and found.ranking:
                of_data, of_queries = self._by_depth(problem, found.ranking, depths)
                return replace(found, outlier=of_queries, data_outliers=np.flatnonzero(of_data))
        return replace(found, data_outliers=np.empty(0, np.int64))

    @property
    def _needs_ranking(self) -> bool:
        return self.has_summaries or self.rule in _RULES_BY_DEPTH

    @property
    def _ranks_by_usual_depth(self) -> bool:
        return self._needs_ranking and self.takes_usual_boxplot and self.depth.name != "inclusion"

    def _sums_beside_the_depth(self, problem: CurveProblem) -> list[tuple[CurveProblem, GridSum]]:
        """Returns the sums that the ranking and the default rule will ask for, each after the problem that it is of."""
        data, sums = problem.without_others(), []
        if self._needs_ranking:
            ranking = self._usual_depth(problem) if self._ranks_by_usual_depth else self.depth
            # With no other curves, the depth's own totals would be those of the same name.
            if not isinstance(ranking, FunctionalDepth) and (problem.sample.others or ranking.name != self.depth.name):
                sums.append((data, totals_sum(pointwise_request(data, ranking))))
        if problem.sample.omit and (self._ranks_by_usual_depth or not isinstance(self.depth, FunctionalDepth)):
            sums.append((data, shares_sum(data)))
        if problem.sample.omit and self.has_summaries:
            sums.append((data, coverage_sum()))
        if self.rule == DEFAULT_RULE:
            sums.append((data, sketch_sum(data)))
            if problem.sample.others is not None:
                sums.append((problem, sketch_sum(problem)))
        return sums

    def _usual_depth(self, problem: CurveProblem) -> Depth:
        return depth_named(usual_depth(problem), CURVE_DEPTHS).with_options(**self._search)

    def _by_rule(self, problem: CurveProblem, rule: OutlierRule, found: Findings) -> Findings:
        """Returns the findings with the flags of a named rule."""
        with problem.progress_bar("functional outliers") as report:
            state, data, queries = rule.run(problem, report)
        return replace(
            found,
            outlier=queries.is_flagged,
            kinds=queries.kinds() if self.rule in _RULES_WITH_KINDS else None,
            flat_points=int(state["flat"].sum()),
            data_outliers=np.flatnonzero(data.is_flagged),
        )

    def _by_default_rule(self, problem: CurveProblem, found: Findings) -> Findings:
        """Returns the findings with their flags. A history is judged within itself only for the summaries."""
        seed = self.depth.chosen("seed") or 0
        flags = default_flags(problem, seed)
        if not self.has_summaries:
            return replace(found, outlier=flags)
        of_data = flags if problem.sample.others is None else default_flags(problem.without_others(), seed)
        return replace(found, outlier=flags, data_outliers=np.flatnonzero(of_data))

    def run_group(self, problem: CurveProblem) -> Findings:
        """Returns what `run` does, or no depths for a group that has no values."""
        try:
            return self.run(problem)
        except NoValuesError:
            flags = None if self.rule is None else np.zeros(problem.m, bool)
            kinds = np.full(problem.m, "", object) if self.rule in _RULES_WITH_KINDS else None
            return Findings(pointwise_request(problem, self.depth).method, np.full(problem.m, np.nan), flags, kinds)

    @property
    def _search(self) -> dict[str, Any]:
        """Returns the options of the depth that the outlier rules and the usual boxplot share."""
        return {name: self.depth.chosen(name) for name in ("directions", "seed")}

    def local(self, problem: CurveProblem) -> LocalOutlyingness:
        return local_outlyingness(problem, self.rule or DEFAULT_RULE, **self._search)

    def _ranking(self, problem: CurveProblem, query_depths: Floats) -> Ranking:
        """Returns the data in the order that the rule and the summaries use."""
        data = problem.without_others()
        if self._ranks_by_usual_depth:
            usual = self._usual_depth(problem)
            is_known = problem.sample.others is None and usual.as_value() == self.depth.as_value()
            return Ranking.by_usual_depth(data, usual, query_depths if is_known else None)
        depths = query_depths if problem.sample.others is None else curve_depths(data, self.depth)
        return Ranking.given(data, depths, self.depth.name)

    def _by_depth(self, problem: CurveProblem, ranking: Ranking, depths: Floats) -> tuple[Mask, Mask]:
        """Returns which of the data, and which of the queries, the rule of a boxplot flags."""
        if self.rule == "contour":
            if problem.sample.others is not None and self.depth.name == "inclusion":
                # The depth takes off a mask's inclusion in itself. Give each the depth that it would have as a member.
                depths = np.where(depths > 0, (depths + 1 / problem.n) * (1 - 1 / problem.n), depths)
            level = self.depth.chosen("level")
            return outlying_masks(ranking.depths, ranking, level), outlying_masks(depths, ranking, level)
        central = ranking.deepest(Fraction(1, 2))
        if self.takes_usual_boxplot:  # which warns of a band that has no width
            own = np.isin(np.arange(problem.n), central_band_and_outliers(ranking)[1])
        else:
            own = leave_fence(ranking.problem, central, USUAL_FACTOR)
        return own, own if problem.sample.others is None else leave_fence(problem, central, USUAL_FACTOR)
