"""From a sketch to what the views need: standardised departures with the gaps filled, and responses to filters.

A *table* is one kind of summary in the sketch (the mean, the highest, the lowest or the steps) in one channel. The
first d tables are the means of the d channels, and a short grid has no others.

The shapes given here are those of one sample. location/detection/standards.py tells those of a stack.
"""

from dataclasses import dataclass, fields

import numpy as np

from gpudepth.arrays import Arrays, Floats, Integers, Mask
from gpudepth.backends.operation import Backend
from gpudepth.functional.detection.gaps import filled, fit_donors
from gpudepth.functional.detection.sketch import HIGHEST, LOWEST, MEAN, STEPS, Sketch
from gpudepth.functional.detection.texture import fit_filters, shares_and_peaks
from gpudepth.location.detection.standards import (
    NEGLIGIBLE,
    ROUNDING,
    centres_and_scales,
    evenly_spaced,
    least_scale,
    order_statistic,
    standardised,
)

_FEWEST_OBSERVED = 3
_LEAST_SHARE_OBSERVED = 0.2  # of those at the fullest cell; with fewer, the donors would be judged by their copies
_SPARSE_SHARE = 0.6
_MOST_VALUES_IN_A_SCALE = 2**12
_LARGEST = 1e300
COARSE = 1.5  # in usual moves; a curve whose least move is greater is rounded more than the others


@dataclass(frozen=True)
class Departures:
    """How curves depart from the pointwise median. It hardly depends on whether a curve helped to set the standards."""

    departures: Floats
    """(m, cells, tables): from the pointwise median, in the usual size of such departures, with the gaps filled."""
    is_observed: Mask
    is_still: Mask
    """(m, cells, d): whether a channel keeps its value through a cell, or on to the next."""


@dataclass(frozen=True)
class Features(Departures):
    """All that the views are computed from."""

    shares: Floats
    """(m, k): the shares of the grid on which the responses to the filters are above their levels."""
    peaks: Floats
    """(m, k): the least and the greatest responses."""
    coverage: Floats
    """As in the sketch."""

    def rows(self, which: Integers | Mask) -> "Features":
        return Features(*(getattr(self, field.name)[which] for field in fields(self)))


def fit_standards(sketch: Sketch, seed: int) -> Arrays:
    """Returns what turns a sketch into features: the cells that count, their medians, units, donors and filters."""
    model = _cells_and_medians(sketch)
    d = sketch.tables.shape[-1]
    values = sketch.tables[..., model["cells"], MEAN, :].astype(np.float64)
    ordered = np.moveaxis(np.sort(_by_channel(values)), -1, 0)
    centre, scale, _ = centres_and_scales(ordered[evenly_spaced(len(ordered), _MOST_VALUES_IN_A_SCALE)])
    scale = np.fmax(scale, model["units"][..., :d])
    median_curve = standardised(model["medians"][..., :d], centre[..., None, :], scale[..., None, :])
    model["median_curve"] = np.nan_to_num(median_curve)
    model["gains"] = model["units"][..., :d] / scale  # they turn a departure into the scale of its whole channel
    moves = np.sort(_by_channel(_moves(values)))
    model["usual_moves"] = order_statistic(moves, 0.5) if moves.size else np.full(scale.shape, np.nan)

    departures = _departures(model, sketch)
    model["ties"] = _tied_share(departures[..., :d], 0 if sketch.cells.are_points else _rounding_of_means(model))
    if departures.ndim == 3:  # a stack has no gaps to fill
        model |= fit_donors(departures)
    return model | fit_filters(_shapes(model, filled(model, departures)), seed)


def _by_channel(values: Floats) -> Floats:
    """Returns (m, cells, d) values as (d, m cells)."""
    by_channel = np.moveaxis(values, (-1, 0), (-3, -2))
    return by_channel.reshape(*by_channel.shape[:-2], len(values) * values.shape[-2])


def _cells_and_medians(sketch: Sketch) -> Arrays:
    """Returns the cells that enough curves have, their weights, whether many curves lack them, each table's medians
    there, and each table's unit, which is the usual size of a departure from those medians."""
    kinds, d = sketch.tables.shape[-2:]
    of_one_sample = sketch.tables if sketch.tables.ndim == 4 else sketch.tables[:, 0]  # in a stack they are all alike
    counts = np.count_nonzero(~np.isnan(of_one_sample), axis=0)
    most = counts[sketch.weights > 0, MEAN].max()
    is_known = counts >= max(min(most, _FEWEST_OBSERVED), _LEAST_SHARE_OBSERVED * most)
    cells = np.flatnonzero((sketch.weights > 0) & is_known[:, MEAN].any(axis=1))
    tables = _flat_tables(sketch, cells).astype(np.float64)
    medians = order_statistic(np.sort(np.moveaxis(tables, 0, -1), axis=-1), 0.5)
    medians[..., ~is_known[cells].reshape(len(cells), kinds * d)] = np.nan
    units = _usual_departures(tables, medians)
    if not sketch.cells.are_points:  # counts hardly ever dip, and a dip is no odder for that than a peak of its size
        by_kind = units.reshape(-1, kinds, d)
        by_kind[:, [HIGHEST, LOWEST]] = by_kind[:, [HIGHEST, LOWEST]].max(axis=1, keepdims=True)
    return {
        "cells": cells,
        "weights": sketch.weights[cells] / sketch.weights[cells].sum(),
        "is_sparse": counts[cells, MEAN].max(axis=1) < _SPARSE_SHARE * most,
        "medians": medians,
        "units": units,
    }


def features_of(model: Arrays, sketch: Sketch, backend: Backend) -> Features:
    own = departures_of(model, sketch)
    shares, peaks = shares_and_peaks(model, _shapes(model, own.departures), model["weights"], backend)
    return Features(own.departures, own.is_observed, own.is_still, shares, peaks, sketch.coverage)


def departures_of(model: Arrays, sketch: Sketch) -> Departures:
    departures = _departures(model, sketch)
    is_observed = ~np.isnan(departures) & ~np.isnan(model["medians"])
    departures = filled(model, departures)
    if sketch.cells.are_points:
        values = sketch.tables[..., model["cells"], MEAN, :].astype(np.float64)
        is_still = np.zeros(values.shape, bool)
        is_still[..., :-1, :] = values[..., 1:, :] == values[..., :-1, :]
        least_steps = np.fmin.reduce(_moves(values), axis=-2, initial=np.nan)
        is_still &= ~(least_steps > COARSE * model["usual_moves"])[..., None, :]
    else:
        is_still = sketch.tables[..., model["cells"], STEPS, :] == 0
    return Departures(departures, is_observed, is_still)


def _flat_tables(sketch: Sketch, cells: Integers) -> Floats:
    """Returns the (m, cells, tables) values in some cells."""
    tables = sketch.tables[..., cells, :, :]
    return np.reshape(tables, (*tables.shape[:-2], tables.shape[-2] * tables.shape[-1]))


def _departures(model: Arrays, sketch: Sketch) -> Floats:
    """Returns the standardised departures, with NaN in the gaps, and 0 where too few curves had a value."""
    departures = standardised(_flat_tables(sketch, model["cells"]), model["medians"], model["units"][..., None, :])
    departures[:, np.isnan(model["medians"])] = 0
    return departures


def _moves(values: Floats) -> Floats:
    """Returns the sizes of the steps of (m, cells, d) values, with NaN where there is none."""
    with np.errstate(over="ignore"):
        steps = np.abs(np.diff(values, axis=-2))
    return np.where(steps > 0, steps, np.nan)


def _usual_departures(tables: Floats, medians: Floats) -> Floats:
    """Returns for each table the median root mean square departure of the curves that depart at all."""
    least = least_scale(np.fmax.reduce(np.abs(medians), axis=-2))
    with np.errstate(over="ignore"):
        sizes = np.abs(tables - medians).clip(None, _LARGEST)
    largest, counts = np.fmax(least, np.fmax.reduce(sizes, axis=-2)), np.count_nonzero(sizes >= 0, axis=-2)
    roots = largest * np.sqrt(np.nansum((sizes / largest[..., None, :]) ** 2, axis=-2) / counts.clip(1))
    of_those_that_depart = np.moveaxis(np.where(largest > least, roots, np.nan), 0, -1)
    return np.fmax(least, order_statistic(np.sort(of_those_that_depart), 0.5))


def _rounding_of_means(model: Arrays) -> Floats:
    """Returns the (cells, d) departures that the order of a cell's sum can cause. It must not decide what is tied."""
    d = len(model["gains"])
    sizes = np.fmax.reduce(np.abs(model["medians"]).reshape(len(model["cells"]), -1, d), axis=1)
    return np.asarray(ROUNDING * np.nan_to_num(sizes) / model["units"][:d])


def _tied_share(departures: Floats, tolerance: Floats | float) -> Floats:
    """Returns the share of the values that equal their median, as counts do. Where all do, as at night, none counts."""
    sizes = np.abs(departures)
    ties, moves = (np.count_nonzero(test, axis=0) for test in (sizes <= tolerance, sizes > NEGLIGIBLE))
    tied, counted = (np.sum(counts, axis=(-2, -1), where=moves > 0) for counts in (ties - 1, ties + moves))
    return np.asarray(tied / np.maximum(1, counted))


def _shapes(model: Arrays, departures: Floats) -> Floats:
    """Returns the curves themselves, with each channel standardised over the whole grid."""
    gains = model["gains"][..., None, :]
    return np.asarray(model["median_curve"] + departures[..., : gains.shape[-1]] * gains)
