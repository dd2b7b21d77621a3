"""`find_outliers` for curves and surfaces."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.functional.detection import rule
from gpudepth.functional.detection.groups import judge_groups
from gpudepth.functional.detection.reasons import Episode, Names, explained
from gpudepth.functional.detection.sketch import HIGHEST, LOWEST, MEAN, Cells
from gpudepth.functional.detection.sketching import sketch_of_queries
from gpudepth.functional.groups import problem_of_rows
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.detection.standards import evenly_spaced, order_statistic
from gpudepth.outliers.question import Answers, Question
from gpudepth.outliers.verdicts import Outline, Verdicts
from gpudepth.progress import Report, part_of, silent

_MOST_DRAWN = 7
_MOST_IN_A_BAND = 500
_BAND = (0.1, 0.5, 0.9)


def curve_verdicts(question: Question, problem: CurveProblem, names: Names | None = None) -> Verdicts:
    """Returns the verdicts on the problem's queries. If it has others, its data are the history.

    `names` are for the reasons, if the curves' container does not hold them.
    """
    names = names or Names.of(problem)
    answers = Answers(problem.m, question.false_alarms)
    episodes: dict[int, list[Episode]] = {}
    outlying_tables: dict[int, Floats] = {}
    usual = []
    with problem.progress_bar("outliers") as report:
        for group, judged in _judged_groups(question, problem, report):
            if len(flagged := answers.add(group, judged.judgement)):
                items = group[flagged].tolist()
                own_names = replace(names, items=[names.items[item] for item in items])
                answers.reason[items], found = explained(judged, flagged, own_names)
                episodes |= zip(items, found, strict=True)
                outlying_tables |= zip(items, judged.sketch.rows(flagged).tables, strict=True)
            history = None if question.against is None else judged.model["history"]
            most = 1 + _MOST_IN_A_BAND * len(group) // max(1, problem.m)
            some = evenly_spaced(len(judged.sketch if history is None else history), most)
            usual.append(judged.sketch.rows(some).tables if history is None else history[some])
    outliers = np.array(sorted(episodes), np.int64)
    outline = None
    if usual and len(names.axes) == 1:
        oddest = outliers[np.argsort(-answers.score[outliers], kind="stable")[:_MOST_DRAWN]]
        channel = list(names.channels).index(episodes[oddest[0]][0].channel) if len(oddest) else 0
        band = np.concatenate(usual, dtype=np.float64)
        drawn = np.array([outlying_tables[item] for item in oddest.tolist()], np.float64).reshape(-1, *band.shape[1:])
        outline = _outline(band, drawn, judged.sketch.cells, oddest, channel, names)
    in_order = tuple(episode for item in outliers.tolist() for episode in episodes[item])
    return replace(answers.verdicts(problem.queries.per_member), episodes=in_order, _outline=outline)


def _judged_groups(
    question: Question, problem: CurveProblem, report: Report
) -> Iterator[tuple[Integers, rule.JudgedCurves]]:
    """Yields the queries of each group, and their judgement: among each other, or by the group's history."""
    labels = problem.queries.member_names
    if question.against is None:
        yield from judge_groups(problem, question.partition(problem.m, labels), report, question.seed)
        return
    groups = question.paired_groups(problem.m, problem.n, labels)
    cells = None
    for group in sorted(groups, key=lambda group: -len(group.history)):  # the longest history sets the cells of all
        own = problem if question.by is None else problem_of_rows(problem, group.history, group.items)
        cells = cells or Cells.of(own)
        half = part_of(report, 0.5 * len(group.items) / max(1, problem.m))
        state = question.state(group, partial(_fitted, own, cells, question.seed))
        yield group.items, rule.judge_sketch(state, sketch_of_queries(own, half, cells), problem.backend, half)


def _fitted(problem: CurveProblem, cells: Cells, seed: int) -> Arrays:
    """Returns the rule's state for the problem's data, as a history."""
    return rule.fit_sketch(sketch_of_queries(problem.without_others(), silent, cells), problem.backend, seed)


def _outline(usual: Floats, own: Floats, cells: Cells, rows: Integers, channel: int, names: Names) -> Outline:
    """Returns the band of some usual curves' tables, and the curves `rows`, whose tables are `own`.

    On a long grid a mean would hide a spike, so a cell shows a curve's farthest value, and the band is of extremes.
    """
    ordered = np.sort(np.moveaxis(usual, 0, -1), axis=-1)
    low, median, high = (order_statistic(ordered, share) for share in _BAND)
    if cells.are_points:
        band, curves = np.array([low, median, high])[:, :, MEAN], own[:, :, MEAN]
    else:
        middle, highest, lowest = median[:, MEAN], own[:, :, HIGHEST], own[:, :, LOWEST]
        band = np.array([middle + low[:, LOWEST], middle, middle + high[:, HIGHEST]])
        curves = middle + np.where(highest >= -lowest, highest, lowest)
    axis = replace(names.axes[0], points=names.axes[0].points[:: cells.sides[0]].copy())
    return Outline(axis, tuple(names.channels), band, rows, curves, channel)
