"""Outlyingness over given directions."""

import numpy as np

from gpudepth.arrays import Floats
from gpudepth.backends.base import Found, Standardisation
from gpudepth.backends.twins.lists import distances
from gpudepth.backends.twins.projecting import project, working_columns
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report


def outlyingness(numbers: Numbers, frame: Frame, directions: Floats, rule: Standardisation, report: Report) -> Found:
    data, queries = working_columns(numbers, frame)
    best, sides = np.full(queries.shape[1], -1.0), np.zeros(queries.shape[1], np.int32)
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        location, scale = _standard(values, rule) if rule.fitted is None else rule.fitted[:, j]
        if queries is not data:
            values, tolerances = project(queries, direction)
        ratios = distances(values[None], tolerances, np.array([[location, scale, scale]]), rule.noise[j : j + 1])[0]
        sides = np.where(ratios > best, 2 * j + (values < location), sides).astype(np.int32)
        best = np.maximum(best, ratios)
        report(1 / len(directions))
    return Found(1 / (1 + best), sides, best)


def standards(numbers: Numbers, frame: Frame, directions: Floats, rule: Standardisation, report: Report) -> Floats:
    data, _ = working_columns(numbers, frame)
    return np.array([_standard(project(data, direction)[0], rule) for direction in directions]).T


def _standard(values: Floats, rule: Standardisation) -> tuple[float, float]:
    return float(np.median(values)) if rule.location == "median" else _mean(values), _scale(values, rule.scale)


def _mean(values: Floats) -> float:
    rough = values.mean()
    return float(rough + (values - rough).mean())


def _scale(values: Floats, name: str) -> float:
    if name == "iqr":
        return float(np.diff(np.quantile(values, [0.25, 0.75]))[0])
    deviations = np.abs(values - (_mean(values) if name == "std" else np.median(values)))
    if name != "std":
        return float(np.median(deviations)) if name == "mad" else _mean(deviations)
    most = deviations.max()
    return float(most * np.sqrt(((deviations / most) ** 2).sum() / (len(values) - 1))) if most else 0.0
