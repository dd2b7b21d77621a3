"""The rule of `find_outliers`, as the boxplot, `functional_outliers` and the commands use it."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Mask
from gpudepth.functional.detection import rule
from gpudepth.functional.detection.reasons import Names, explained
from gpudepth.functional.outlier_rule import Scores
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.detection.evidence import FALSE_ALARMS, FEWEST_IN_A_HISTORY, Judgement
from gpudepth.progress import part_of

DEFAULT_RULE = "auto"


def default_flags(problem: CurveProblem, seed: int) -> Mask:
    """Returns which queries are outliers. A curve with no value is none, and too short a history flags nothing."""
    problem = replace(problem, is_lenient=True)
    with problem.progress_bar("outliers") as report:
        if problem.sample.others is None:
            return rule.judge_within(problem, report, seed).judgement.is_outlier()
        if problem.n < FEWEST_IN_A_HISTORY:
            return np.zeros(problem.m, bool)
        half = part_of(report, 0.5)
        return rule.judge(rule.fit(problem, half, seed), problem, half).judgement.is_outlier()


def default_scores(problem: CurveProblem, seed: int, names: Names) -> tuple[Scores, Mask, NDArray[np.object_]]:
    """Returns the scores of the data, which of them are outliers, and the reason for each of those."""
    with problem.progress_bar("outliers") as report:
        judged = rule.judge_within(problem, report, seed)
    found, reasons = judged.judgement, np.full(problem.n, "", object)
    rows = np.flatnonzero(found.is_outlier())
    reasons[rows], _ = explained(judged, rows, replace(names, items=rows.tolist()))
    others = np.max([values for view, values in found.evidence.items() if view != "level"], axis=0)
    scores = Scores(found.score, _cutoff(found), found.evidence["level"], others, found.evidence)
    return scores, found.is_outlier(), reasons


def _cutoff(found: Judgement) -> float:
    """Returns the score at which the p-value is the rate of false alarms. In the tail it falls as exp(-score)."""
    with np.errstate(divide="ignore"):
        shortfalls = np.log(found.p_value / FALSE_ALARMS)
    nearest = np.nanargmin(np.abs(shortfalls))
    below_outliers = np.nextafter(found.score[found.is_outlier()].min(initial=np.inf), 0)
    return float(min(max(found.score[nearest] + shortfalls[nearest], -np.log(FALSE_ALARMS)), below_outliers))
