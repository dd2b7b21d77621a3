"""Outlyingness by a caller's own location or scale. Those are Python functions, so it runs on the host."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES
from gpudepth.arrays import Floats
from gpudepth.backends.workspace import size, spans
from gpudepth.errors import InputError
from gpudepth.inputs.options import one_of
from gpudepth.location.depth import Evaluation, Request
from gpudepth.location.directions import Directions
from gpudepth.location.methods import Options
from gpudepth.location.problem import Problem
from gpudepth.progress import Report

_CELLS_A_TILE = 2**20
_ROUNDING = 1e-13


def _distances(values: Floats) -> Floats:
    """Returns each value's distance from the median of its row."""
    return np.asarray(np.abs(values - np.median(values, axis=1, keepdims=True)))


_NAMED: dict[str, Callable[[Floats], Any]] = {
    "median": lambda values: np.median(values, axis=1),
    "mean": lambda values: values.mean(axis=1),
    "mad": lambda values: np.median(_distances(values), axis=1),
    "aad": lambda values: _distances(values).mean(axis=1),
    "std": lambda values: values.std(axis=1, ddof=min(1, values.shape[1] - 1)),
    "iqr": lambda values: np.subtract(*np.quantile(values, [0.75, 0.25], axis=1)),
}


def by_own_estimators(problem: Problem, request: Request, search: Directions, report: Report) -> Evaluation:
    """Returns each query's greatest outlyingness over the directions, and its projection depth."""
    data, queries = (problem.coordinates.rows(table) for table in (problem.checked.data, problem.checked.queries))
    greatest = np.full(problem.m, -1.0)
    sides = np.zeros(problem.m, np.int64)
    columns = np.arange(problem.m)
    for span in spans(len(search.working), max(1, _CELLS_A_TILE // (problem.n + problem.m))):
        values = search.working[span] @ data.T
        offsets, ratios = _offsets_and_ratios(values, search.working[span] @ queries.T, request.options)
        best = ratios.argmax(axis=0)
        best_ratios = ratios[best, columns]
        is_below = offsets[best, columns] < 0
        best_sides = 2 * (span.start + best) + is_below  # direction j has the sides 2 j and 2 j + 1
        sides = np.where(best_ratios > greatest, best_sides, sides)
        greatest = np.maximum(greatest, best_ratios)
        report(size(span) / len(search.working))
    facing = search.facing(sides) if request.details and request.method != "exact" else None
    return Evaluation.of_outlyingness(greatest, facing)


def outlyingness_on_lines(values: Floats, queries: Floats, options: Options) -> Floats:
    """Returns the outlyingness of each row of queries among the same row of values, which are centred."""
    distances = np.abs(values)
    unit = np.median(distances, axis=1, keepdims=True)
    unit = np.where(unit > 0, unit, distances.max(axis=1, keepdims=True))
    unit = np.where(unit > 0, unit, np.finfo(np.float64).tiny)
    with np.errstate(over="ignore"):
        return _offsets_and_ratios(values / unit, queries / unit, options)[1]


def _offsets_and_ratios(values: Floats, queries: Floats, options: Options) -> tuple[Floats, Floats]:
    """Returns each query's offset from the location of its row of values, and the offset's size in scales.

    The values are of about size 1, so that an offset or a scale within rounding of 0 can be taken for 0.
    """
    location, scale = (_estimates(name, options[name], values)[:, None] for name in ("location", "scale"))
    offsets = queries - location
    rounding = _ROUNDING * (1 + np.abs(location))
    scale = np.where(scale > rounding, scale, 0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return offsets, np.where(np.abs(offsets) > rounding, np.abs(offsets) / scale, 0)


def _estimates(name: str, estimator: Any, values: Floats) -> Floats:
    """Returns the location or the scale of each row of projections."""
    if not callable(estimator):
        return np.asarray(_NAMED[one_of(name, estimator, LOCATIONS if name == "location" else SCALES)](values))
    takes_axis = False
    with suppress(TypeError, ValueError):  # some compiled functions have no signature
        takes_axis = "axis" in inspect.signature(estimator).parameters
    values = values.copy()  # the function may sort them
    found = np.asarray(estimator(values, axis=1) if takes_axis else list(map(estimator, values)), np.float64)
    if found.shape != (len(values),) or not np.isfinite(found).all() or (name == "scale" and (found < 0).any()):
        wanted = "one finite number of at least 0" if name == "scale" else "one finite number"
        raise InputError(f"{name} must give {wanted} for each direction")
    return found
