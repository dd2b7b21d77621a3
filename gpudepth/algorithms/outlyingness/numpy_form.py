"""The NumPy forms of outlyingness over given directions, and of each direction's location and scale."""

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import Estimators, Ratios
from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


def max_over_directions(
    checked: CheckedSample, coordinates: Coordinates, directions: Floats, estimators: Estimators, report: Report
) -> Ratios:
    data, queries = working_columns(checked, coordinates)
    best, sides = np.full(queries.shape[1], -1.0), np.zeros(queries.shape[1], np.int32)
    fitted = estimators.fitted
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        location, scale = _location_and_scale(values, estimators) if fitted is None else fitted[:, j]
        if queries is not data:
            values, tolerances = project(queries, direction)
        ratios = standardized_distances(
            values[None], tolerances, np.array([[location, scale, scale]]), estimators.tolerances[j : j + 1]
        )[0]
        sides = np.where(ratios > best, 2 * j + (values < location), sides).astype(np.int32)
        best = np.maximum(best, ratios)
        report(1 / len(directions))
    return Ratios(best, 1 / (1 + best), sides)


def fit_location_scale(
    checked: CheckedSample, coordinates: Coordinates, directions: Floats, estimators: Estimators, report: Report
) -> Floats:
    data, _ = working_columns(checked, coordinates)
    return np.array([_location_and_scale(project(data, direction)[0], estimators) for direction in directions]).T


def standardized_distances(
    values: Floats, value_tolerances: Floats | float, location_scales: Floats, tolerances: Floats
) -> Floats:
    """Returns the ratios that kernels/outlyingness/standardize.cuh defines.

    Each row of values has a location, two scales and a tolerance.
    """
    location, lower, upper = location_scales.T[:3, :, None]
    tolerance = tolerances[:, None]
    scale = np.where(values < location, lower, upper)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        distance = np.maximum(0, np.abs(values - location) - value_tolerances - tolerance)
        without_scale = np.where(distance > 2.0**20 * tolerance, np.inf, 0)
        return np.where(scale <= tolerance, without_scale, distance / (scale + 2 * tolerance))


def _location_and_scale(values: Floats, estimators: Estimators) -> tuple[float, float]:
    location = float(np.median(values)) if estimators.location == "median" else _mean(values)
    return location, _scale(values, estimators.scale)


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
