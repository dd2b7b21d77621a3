"""`find_outliers` for curves and surfaces."""

from dataclasses import replace
from functools import cache, partial

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers
from gpudepth.functional.detection import rule
from gpudepth.functional.detection.reasons import Episode, Names, explained
from gpudepth.functional.detection.sketch import HIGHEST, LOWEST, MEAN, Sketch, sketch_of_queries
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.detection.standards import evenly_spaced, order_statistic
from gpudepth.outliers.question import Answers, Question
from gpudepth.outliers.verdicts import Outline, Verdicts
from gpudepth.progress import part_of, silent

_MOST_DRAWN = 7
_MOST_IN_A_BAND = 500
_BAND = (0.1, 0.5, 0.9)


def curve_verdicts(question: Question, problem: CurveProblem, names: Names | None = None) -> Verdicts:
    """Returns the verdicts on the problem's queries. If it has others, its data are the history.

    `names` are for the reasons, if the curves' container does not hold them.
    """
    names, backend, answers = names or Names.of(problem), problem.backend, Answers(problem.m, question.false_alarms)
    groups, episodes = question.groups(problem.m, problem.n, problem.queries.member_names), dict[int, list[Episode]]()
    usual = []
    with problem.progress_bar("outliers") as report:
        sketch = sketch_of_queries(problem, part_of(report, 0.5))
        whole_history = cache(partial(sketch_of_queries, problem.without_others(), silent))

        def fit(rows: Integers) -> Arrays:
            return rule.fit_sketch(_some(whole_history(), rows), backend, question.seed)

        for group in groups:
            own, own_report = _some(sketch, group.items), part_of(report, 0.5 * len(group.items) / max(1, problem.m))
            if group.history is None:
                judged = rule.judge_sketch_within(own, backend, own_report, question.seed)
            else:
                state = question.state(group, partial(fit, group.history))
                judged = rule.judge_sketch(state, own, backend, own_report)
            flagged = answers.add(group, judged.judgement)
            items = group.items[flagged].tolist()
            labels = [names.items[item] for item in items]
            answers.reason[items], found = explained(judged, flagged, replace(names, items=labels), backend)
            episodes |= zip(items, found, strict=True)
            tables = own.tables if group.history is None else judged.model["history"]
            usual.append(tables[evenly_spaced(len(tables), 1 + _MOST_IN_A_BAND // len(groups))])
    outliers = np.array(sorted(episodes), np.int64)
    oddest = outliers[np.argsort(-answers.score[outliers], kind="stable")[:_MOST_DRAWN]]
    channel = list(names.channels).index(episodes[oddest[0]][0].channel) if len(oddest) else 0
    return replace(
        answers.verdicts(problem.queries.per_member),
        episodes=tuple(episode for item in outliers.tolist() for episode in episodes[item]),
        _outline=_outline(np.concatenate(usual, dtype=np.float64), sketch, oddest, channel, names)
        if usual and len(names.axes) == 1
        else None,
    )


def _some(sketch: Sketch, which: Integers) -> Sketch:
    """Returns those curves, with no copy if they are all."""
    return sketch if len(which) == len(sketch) else sketch.rows(which)


def _outline(usual: Floats, sketch: Sketch, rows: Integers, channel: int, names: Names) -> Outline:
    """Returns the band of some usual curves' tables, and some of the judged curves.

    On a long grid a mean would hide a spike, so a cell shows a curve's farthest value, and the band is of extremes.
    """
    ordered, own = np.sort(np.moveaxis(usual, 0, -1), axis=-1), sketch.tables[rows].astype(np.float64)
    low, median, high = (order_statistic(ordered, share) for share in _BAND)
    if sketch.cells.are_points:
        band, curves = np.array([low, median, high])[:, :, MEAN], own[:, :, MEAN]
    else:
        middle, highest, lowest = median[:, MEAN], own[:, :, HIGHEST], own[:, :, LOWEST]
        band = np.array([middle + low[:, LOWEST], middle, middle + high[:, HIGHEST]])
        curves = middle + np.where(highest >= -lowest, highest, lowest)
    axis = replace(names.axes[0], points=names.axes[0].points[:: sketch.cells.sides[0]].copy())
    return Outline(axis, tuple(names.channels), band, rows, curves, channel)
