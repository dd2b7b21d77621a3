"""The views of curves, in each of which a curve is more or less remote from the others.

"values", "texture" and "peaks" are local depth: of the curves themselves, and of their responses to filters. "reach",
"level" and "roughness" are the greatest outlyingness of a value, of the mean over a run of the grid, and of the size of
the steps. "flat" is the surprise at a curve's standing still where others move.
"""

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.backends.operation import Backend
from gpudepth.functional.detection.features import Departures, Features
from gpudepth.location.detection.evidence import Measures, Views
from gpudepth.location.detection.neighbours import remoteness
from gpudepth.location.detection.standards import NEGLIGIBLE, centres_and_scales, standardised

VIEWS = Views(
    ("values", "texture", "peaks", "reach", "level", "roughness", "flat"),
    leading=("texture",),
    agreeing=("values", "texture", "peaks"),
    tail_starts=(0.8,),
    tests=(1.3, 3.5),
)
_OFFSETS = {"reach": 1.0, "level": 2.0, "roughness": 2.0, "flat": 10.0}
"""Added before the logarithm is taken, as these measures can lie near 0 by chance."""
_FLAT_STRETCH = 1.5  # that measure is a logarithm already, so the least scale of tied distances is too wide for it
NEIGHBOUR_SHARES = {"values": 0.25, "texture": 0.1, "peaks": 0.1}
_COVERAGE_ALLOWANCES = {"values": 0.7, "texture": 3, "peaks": 3, "reach": 2, "level": 0.7, "roughness": 5, "flat": 4}
"""On a long grid, a curve that has fewer points in its cells than the others has noisier means there, and is more often
still. So its distance is divided by the ratio of the coverages, to this power."""
_RUNS = 16  # "level" takes the means over the whole grid, and over each two neighbours of this many runs
_OUTSIDE_THE_BAND = 0.15  # the share of the curves on either side of the central band
_LEAST_WIDTH = 2.0  # of that band, in usual departures, as dawn and dusk have hardly any
_LEAST_SHARE_OF_MEAN_SCALE = 0.6
_LEAST_ROUGHNESS_SCALE = 0.02
_SINGLE_ROUNDING = 1e-5
_LEAST_PAIR_SHARE = 0.4  # "flat" is scaled up for the steps that gaps hide, but as if this share were seen at least
_USUAL_QUANTILE = 0.8


def fit_views(model: Arrays, features: Features) -> Arrays:
    """Returns what each view needs of the curves that others are compared with.

    That is the middle and the width of their central band, the surprise at standing still in each cell, the centres
    and scales of their summaries, and their points in the views of local depth.
    """
    n = len(features.departures)
    ordered, outside = np.sort(features.departures, axis=0), int(_OUTSIDE_THE_BAND * n)
    views: Arrays = {
        "middle": (ordered[n // 2] + ordered[(n - 1) // 2]) / 2,
        "width": np.maximum(ordered[n - 1 - outside] - ordered[outside], _LEAST_WIDTH),
        "usual_coverage": np.array(np.median(features.coverage, axis=0)),
        "surprise": np.log((_has_next(features).sum(axis=0) + 1) / (features.is_still.sum(axis=0) + 1)),
    }
    least_scales = {"texture": 1 / len(model["cells"]), "roughness": _LEAST_ROUGHNESS_SCALE}
    for view, table in _summaries(model | views, features).items():
        centre, scale, _ = centres_and_scales(table, _SINGLE_ROUNDING)
        usual = np.median(scale, axis=-1, keepdims=True)
        least = np.maximum(least_scales.get(view, _SINGLE_ROUNDING), _LEAST_SHARE_OF_MEAN_SCALE * usual)
        views |= {f"{view}_centre": centre, f"{view}_scale": np.maximum(scale, least)}
    points = coordinates(model | views, features)
    return views | {f"kept_{view}": points[view] for view in NEIGHBOUR_SHARES}


def measures_of(model: Arrays, features: Features, backend: Backend, *, is_clean: bool) -> Measures:
    """Returns how remote each curve is in each view. `model` has what `fit_standards` and `fit_views` return."""
    is_blank = ~((np.abs(features.departures) > NEGLIGIBLE) & features.is_observed).any(axis=(-2, -1))
    observed = features.is_observed.sum(axis=(-2, -1)) / np.count_nonzero(~np.isnan(model["medians"]), axis=(-2, -1))
    distances = distances_of(model, features, backend, is_clean=is_clean)
    return as_measures(model, distances, features.coverage, np.asarray(is_blank), observed)


def distances_of(model: Arrays, features: Features, backend: Backend, *, is_clean: bool) -> dict[str, Floats]:
    """Returns the curves' distances, by view."""
    points = coordinates(model, features)
    distances = {
        view: remoteness(backend, model[f"kept_{view}"], points[view], None if is_clean else share)
        for view, share in NEIGHBOUR_SHARES.items()
    }
    distances |= {view: np.abs(points[view]).max(axis=-1) for view in ("level", "roughness")}
    distances["reach"] = np.abs(reaches(model, features)).max(axis=(-2, -1))
    pair_shares = _has_next(features).mean(axis=-2).clip(_LEAST_PAIR_SHARE)
    distances["flat"] = ((features.is_still * model["surprise"]).sum(axis=-2) / pair_shares).max(axis=-1)
    return distances


def as_measures(
    model: Arrays, distances: dict[str, Floats], coverage: Floats, is_blank: Mask, observed: Floats
) -> Measures:
    """Returns the measures of curves that have those distances. `Measures` tells what the last two arguments are."""
    logs = np.log([distances[view].T + _OFFSETS.get(view, NEGLIGIBLE) for view in VIEWS.names])
    logs[VIEWS.names.index("flat")] *= _FLAT_STRETCH
    allowances = [_COVERAGE_ALLOWANCES[view] for view in VIEWS.names]
    logs -= np.multiply.outer(allowances, np.abs(np.log(coverage / model["usual_coverage"])).T)
    return Measures(logs, is_blank.T, np.full(logs.shape, model["ties"][..., None]), observed.T)


def coordinates(model: Arrays, features: Features) -> dict[str, Floats]:
    """Returns each curve as a point, for every view but "reach" and "flat"."""
    gains = value_gains(model)
    values = features.departures[..., : gains.shape[-1]] * gains
    return {"values": values.reshape(*values.shape[:-2], -1)} | {
        view: standardised(table, model[f"{view}_centre"], model[f"{view}_scale"])
        for view, table in _summaries(model, features).items()
    }


def value_gains(model: Arrays) -> Floats:
    """Returns the (cells, d) factors that turn departures into the coordinates of the view "values"."""
    gains = model["gains"][..., None, :]
    return np.asarray(np.sqrt(model["weights"])[:, None] * gains / gains.max(axis=-1, keepdims=True))


def run_starts(cells: int) -> Integers:
    """Returns the first cell of each of the runs that the view "level" sums over."""
    return np.unique(np.arange(_RUNS) * cells // _RUNS)


def reaches(model: Arrays, features: Departures) -> Floats:
    """Returns (m, cells, tables): how many widths of the central band each value is above the middle. 0 in a gap."""
    return np.asarray((features.departures - model["middle"]) / model["width"] * features.is_observed)


def smoothed(values: Floats) -> Floats:
    """Returns the means of (m, cells, tables) values over about an eighth of the cells round each."""
    length = values.shape[-2]
    starts, stops = ((np.arange(length) + shift).clip(0, length) for shift in (-(length // _RUNS), length // _RUNS + 1))
    sums = np.concatenate([np.zeros_like(values[..., :1, :]), values.cumsum(axis=-2)], axis=-2)
    return np.asarray((sums[..., stops, :] - sums[..., starts, :]) / (stops - starts)[:, None])


def usual_reaches(model: Arrays, features: Features) -> Floats:
    """Returns how far most curves reach, as they are and smoothed. An episode is a run that goes further."""
    plain = reaches(model, features)
    greatest = [np.abs(table).max(axis=(-2, -1)) for table in (plain, smoothed(plain))]
    return np.asarray(np.quantile(greatest, _USUAL_QUANTILE, axis=1, method="lower").clip(NEGLIGIBLE).T)


def _has_next(features: Features) -> Mask:
    """Returns (m, cells, d): where a channel could be seen to stand still, as it has this value and the next."""
    is_observed = features.is_observed[..., : features.is_still.shape[-1]]
    return np.asarray(features.is_still | (is_observed & np.roll(is_observed, -1, axis=-2)))


def _summaries(model: Arrays, features: Features) -> dict[str, Floats]:
    """Returns (m, k) summaries of the curves for four views. In "level" and "roughness" the channel varies fastest."""
    d, weights = model["gains"].shape[-1], model["weights"]
    values = features.departures[..., :d] - model["middle"][..., :d]
    starts = run_starts(len(weights))
    runs = np.add.reduceat(values * weights[:, None], starts, axis=-2)
    pairs = (runs[..., 1:, :] + runs[..., :-1, :]) * np.sqrt(len(starts) / 2)  # as noisy as the sum of all the runs
    level = np.concatenate([runs.sum(axis=-2, keepdims=True), pairs], axis=-2).reshape(*runs.shape[:-2], -1)
    return {
        "texture": features.shares,
        "peaks": features.peaks,
        "level": level,
        "roughness": roughness(model, features),
    }


def roughness(model: Arrays, features: Departures) -> Floats:
    """Returns the logarithms of each channel's mean step from cell to cell, and on a long grid then within cells."""
    d, weights = model["gains"].shape[-1], model["weights"]
    values = features.departures[..., :d] - model["middle"][..., :d]
    steps = np.einsum("...cd,c->...d", np.abs(np.diff(values, axis=-2)), np.minimum(weights[1:], weights[:-1]))
    if features.departures.shape[-1] > d:
        usual_steps = np.nan_to_num(model["medians"][..., -d:] / model["units"][..., None, -d:])
        within_cells = np.einsum("...cd,c->...d", (features.departures[..., -d:] + usual_steps).clip(0), weights)
        steps = np.concatenate([steps, within_cells], axis=-1)
    return np.asarray(np.log(steps + NEGLIGIBLE))
