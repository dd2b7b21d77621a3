"""The rule for curves: within one sample, or against a clean history. It gives scores, p-values and evidence.

`judge_within`, `fit` and `judge` take a problem. Each reads it once, into a sketch, and the rest takes that.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.backends.operation import Backend
from gpudepth.errors import InputError
from gpudepth.functional.detection.features import Features, features_of, fit_standards
from gpudepth.functional.detection.measuring import measures_by
from gpudepth.functional.detection.sketch import MEAN, Cells, Sketch
from gpudepth.functional.detection.sketching import sketch_of_queries
from gpudepth.functional.detection.views import VIEWS, fit_views, measures_of, usual_reaches
from gpudepth.functional.problem import CurveProblem
from gpudepth.location.detection.evidence import (
    FEWEST_IN_A_HISTORY,
    Judgement,
    Measures,
    calibration,
    held_out,
    judged_against,
    judged_within,
)
from gpudepth.location.detection.standards import (
    centres_and_scales,
    evenly_spaced,
    in_order,
    representatives,
    sample_of,
    standardised,
    without_copies,
)
from gpudepth.progress import Report, part_of, silent

MOST_KEPT = 256
_MOST_KEPT_OF_A_HISTORY = 1024
_MOST_ORDERING_VALUES = 32
_SUSPECT_IN_A_SAMPLE = 0.03  # a p-value, at or below which a curve with gaps gets a second look
_SUSPECT_IF_NEW = 0.15
_LEAST_SHARE_IN_GAPS = 0.08
_MOST_OF_A_PART = 0.9
_FEWEST_IN_A_SECOND_LOOK = 6
_MOST_IN_A_SECOND_LOOK = 128
_SHARED_IN_A_STACK = ("cells", "weights", "is_sparse", "taps", "steps", "channels")


@dataclass(frozen=True)
class JudgedCurves:
    """A judgement, and what `reasons.explained` needs beside it."""

    judgement: Judgement
    sketch: Sketch
    model: Arrays


def judge_within(problem: CurveProblem, report: Report = silent, seed: int = 0) -> JudgedCurves:
    """Judges each of the problem's data among the others."""
    problem, half = problem.without_others(), part_of(report, 0.5)
    return _observed(problem, judge_sketch_within(sketch_of_queries(problem, half), problem.backend, half, seed))


def fit(problem: CurveProblem, report: Report = silent, seed: int = 0) -> Arrays:
    """Returns what `judge` needs to know of the problem's data, which are a clean history."""
    return fit_sketch(sketch_of_queries(problem.without_others(), report), problem.backend, seed)


def judge(state: Arrays, problem: CurveProblem, report: Report = silent) -> JudgedCurves:
    """Judges the problem's queries, each by itself. Its data are the history that gave the state."""
    cells, half = Cells(problem.sample.data.domain, tuple(state["sides"].tolist())), part_of(report, 0.5)
    return _observed(problem, judge_sketch(state, sketch_of_queries(problem, half, cells), problem.backend, half))


def judge_sketch_within(sketch: Sketch, backend: Backend, report: Report, seed: int) -> JudgedCurves:
    """Does for a sketch what `judge_within` does for a problem."""
    rows = np.flatnonzero(sketch.has_values())
    if not len(rows):
        return JudgedCurves(Judgement.unknown(len(sketch), VIEWS), sketch, {})
    kept = rows[representatives(_some_standard_values(sketch)[rows], MOST_KEPT)]
    found, model = _among(sketch.rows(kept), sketch, backend, report, seed)
    for items, weights in _with_the_same_gaps(model, sketch, found.p_value <= _SUSPECT_IN_A_SAMPLE):
        part = replace(sketch, weights=weights)
        others = kept[_for_a_second_look(part.rows(kept))]
        rows = np.union1d(others, items)
        again, _ = _among(part.rows(others), part.rows(rows), backend, silent, seed)
        found.put(items, again.of(np.searchsorted(rows, items)))
    return JudgedCurves(found, sketch, model)


def judge_stack(stack: Sketch, backend: Backend, seed: int) -> Iterator[JudgedCurves]:
    """Yields what `judge_sketch_within` would return for each sample of a stack.

    The samples have no gaps, and at most MOST_KEPT curves, so each curve is kept and none needs a second look.
    """
    order = representatives(_some_standard_values(stack), MOST_KEPT)
    kept = replace(stack, tables=in_order(stack.tables, order), coverage=in_order(stack.coverage, order))
    standards = fit_standards(kept, seed)
    features = features_of(standards, kept, backend)
    model = _model(standards, features)
    found, places = judged_within(measures_of(model, features, backend, is_clean=False), VIEWS), order.argsort(axis=0)
    for sample in range(order.shape[1]):
        own = replace(stack, tables=stack.tables[:, sample], coverage=stack.coverage[:, sample])
        yield JudgedCurves(found.of((sample, places[:, sample])), own, sample_of(model, sample, _SHARED_IN_A_STACK))


def fit_sketch(sketch: Sketch, backend: Backend, seed: int) -> Arrays:
    """Returns the model of a history, and its sketch, which a second look needs."""
    rows = np.flatnonzero(sketch.has_values())
    if len(rows) < FEWEST_IN_A_HISTORY:
        raise InputError(f"a history needs at least {FEWEST_IN_A_HISTORY} curves with values, and has {len(rows)}")
    kept = sketch.rows(rows[evenly_spaced(len(rows), _MOST_KEPT_OF_A_HISTORY)])
    kept = kept.rows(without_copies(kept.tables[:, :, MEAN].reshape(len(kept), -1)))
    state = {"sides": np.array(sketch.cells.sides), "seed": np.array(seed)}
    return state | {"history": kept.tables, "coverage": kept.coverage} | _calibrated_model(kept, backend, seed)


def judge_sketch(state: Arrays, sketch: Sketch, backend: Backend, report: Report) -> JudgedCurves:
    """Does for a sketch what `judge` does for a problem."""
    found = _against(state, sketch, backend, report)
    for items, weights in _with_the_same_gaps(state, sketch, found.p_value <= _SUSPECT_IF_NEW):
        history = Sketch(sketch.cells, weights, state["history"], state["coverage"])
        model = _calibrated_model(history.rows(_for_a_second_look(history)), backend, int(state["seed"]))
        found.put(items, _against(model, sketch.rows(items), backend, silent))
    return JudgedCurves(found, sketch, state)


def _some_standard_values(sketch: Sketch) -> Floats:
    """Returns a few columns of the curves' values, standardised so that their units do not choose the kept curves."""
    cells = np.flatnonzero(sketch.weights)
    cells = cells[evenly_spaced(len(cells), max(1, _MOST_ORDERING_VALUES // sketch.tables.shape[-1]))]
    values = sketch.in_cells(cells).reshape(*sketch.coverage.shape, -1).astype(np.float64)
    centre, scale, _ = centres_and_scales(values)
    return standardised(values, centre, scale)


def _among(kept: Sketch, sketch: Sketch, backend: Backend, report: Report, seed: int) -> tuple[Judgement, Arrays]:
    """Returns the judgement of a sample, and the model of some of its curves by which it was measured."""
    standards = fit_standards(kept, seed)
    model = _model(standards, features_of(standards, kept.rows(kept.has_values(standards["cells"])), backend))
    found, has_values = Judgement.unknown(len(sketch), VIEWS), sketch.has_values(model["cells"])
    found.put(has_values, judged_within(measures_by(model, sketch, has_values, backend, report, is_clean=False), VIEWS))
    return found, model


def _against(model: Arrays, sketch: Sketch, backend: Backend, report: Report) -> Judgement:
    """Returns the judgement of new curves by a calibrated model."""
    found, has_values = Judgement.unknown(len(sketch), VIEWS), sketch.has_values(model["cells"])
    if has_values.any():
        measures = measures_by(model, sketch, has_values, backend, report, is_clean=True)
        found.put(has_values, judged_against(model, measures, VIEWS))
    return found


def _observed(problem: CurveProblem, judged: JudgedCurves) -> JudgedCurves:
    """Returns the judged curves, unless one has no value and the problem does not allow that."""
    if not problem.is_lenient:
        problem.require_observed(~np.isnan(judged.judgement.score))
    return judged


def _with_the_same_gaps(model: Arrays, sketch: Sketch, is_suspect: Mask) -> Iterator[tuple[Integers, Floats]]:
    """Yields the suspects that have the same gaps and need a second look, with weights that leave those gaps out.

    What fills a gap may itself look odd, and so may a true value among filled ones. So a curve that lacks much, or has
    much that most others lack, is judged again: on its own part of the grid, by the curves that have that part.
    """
    suspects, cells = np.flatnonzero(is_suspect), model["cells"]
    if model["is_sparse"].mean() < _LEAST_SHARE_IN_GAPS:  # then a whole curve needs none
        suspects = suspects[~sketch.is_whole(cells)[suspects]]
    gaps = np.isnan(sketch.rows(suspects).tables[:, :, MEAN]).all(axis=2)[:, cells]
    alike = defaultdict(list)
    for row in np.flatnonzero((gaps | model["is_sparse"]).mean(axis=1) >= _LEAST_SHARE_IN_GAPS).tolist():
        alike[gaps[row].tobytes()].append(row)
    for rows in alike.values():
        weights = np.zeros(len(sketch.weights))
        weights[cells] = model["weights"] * ~gaps[rows[0]]
        yield suspects[rows], weights


def _for_a_second_look(part: Sketch) -> Integers:
    """Returns the numbers of a few of the curves that have most of the part, or failing that, any of it."""
    shares = 1 - np.isnan(part.tables[:, :, MEAN]).all(axis=2)[:, part.weights > 0].mean(axis=1)
    rows = np.flatnonzero(shares >= _MOST_OF_A_PART)
    if len(rows) < _FEWEST_IN_A_SECOND_LOOK:
        rows = np.flatnonzero(shares > 0)
    return rows[evenly_spaced(len(rows), _MOST_IN_A_SECOND_LOOK)]


def _model(standards: Arrays, features: Features) -> Arrays:
    """Returns the standards, the views of some curves, and how far those curves usually reach."""
    model = standards | fit_views(standards, features)
    return model | {"usual_reaches": usual_reaches(model, features)}


def _calibrated_model(history: Sketch, backend: Backend, seed: int) -> Arrays:
    """Returns the model of a history, with the scores that its curves have when they are held out."""
    standards = fit_standards(history, seed)
    features = features_of(standards, history.rows(history.has_values(standards["cells"])), backend)

    def measured(is_held: Mask) -> Measures:
        model = standards | fit_views(standards, features.rows(~is_held))
        return measures_of(model, features.rows(is_held), backend, is_clean=True)

    return _model(standards, features) | calibration(held_out(len(features.coverage), measured), VIEWS)
