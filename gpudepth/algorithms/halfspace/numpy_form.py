"""The NumPy forms of halfspace counts: by sorting on a line and over directions, and by histograms at pixels."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.halfspace.counts import Counts
from gpudepth.algorithms.halfspace.pixel_plan import GRID_BUCKETS, GridPlan, bucket_at, place_of
from gpudepth.algorithms.prepare.numpy_form import line_ranks
from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


def halfspace_1d(checked: CheckedSample, weights: Integers | None, report: Report) -> Counts:
    data, queries = line_ranks(checked)
    return _least_sides(data.T, queries.T, np.ones((1, 1)), weights, report)


def count_over_directions(
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    weights: Integers | None,
    report: Report,
    known: Integers | None = None,
) -> Counts:
    return _least_sides(*working_columns(checked, coordinates), directions, weights, report)


def _least_sides(data: Floats, queries: Floats, directions: Floats, weights: Integers | None, report: Report) -> Counts:
    weights = np.ones(data.shape[1], np.int64) if weights is None else weights
    total = int(weights.sum())
    best, sides = np.full(queries.shape[1], total + 1), np.zeros(queries.shape[1], np.int32)
    for j, direction in enumerate(directions):
        values, tolerances = project(data, direction)
        at, leeway = (values, tolerances) if queries is data else project(queries, direction)
        for side, sign in enumerate((-1, 1)):
            counts = _weight_up_to(sign * values - tolerances, weights, sign * at + leeway)
            sides[counts < best] = 2 * j + side
            best = np.minimum(best, counts)
        report(1 / len(directions))
    return Counts(best / float(total), sides)


def _weight_up_to(values: Floats, weights: Integers, limits: Floats) -> Integers:
    order = np.argsort(values)
    running: Integers = np.concatenate([[0], np.cumsum(weights[order])])
    return running[np.searchsorted(values[order], limits, side="right")]


def order_statistics(checked: CheckedSample, coordinates: Coordinates, directions: Array, ranks: Integers) -> Floats:
    data, _ = working_columns(checked, coordinates)
    statistics = np.empty((len(directions), 2, len(ranks)))
    for j, direction in enumerate(to_host(directions)):
        values, tolerances = project(data, direction)
        statistics[j] = np.sort([values - tolerances, -values - tolerances])[:, ranks - 1]
    return statistics


def least_places(
    checked: CheckedSample, coordinates: Coordinates, directions: Array, statistics: Array
) -> tuple[Integers, Mask]:
    values, tolerances = project(coordinates.rows(checked.queries).T, to_host(directions).T[..., None])
    places = [
        np.minimum(lows.searchsorted(own + leeway, "right"), negatives.searchsorted(leeway - own, "right"))
        for (lows, negatives), own, leeway in zip(to_host(statistics), values, tolerances, strict=True)
    ]
    return least_of(np.transpose(places))


def least_of(places: Integers) -> tuple[Integers, Mask]:
    """Returns the least of each row, and where the row has it."""
    least = places.min(axis=1)
    return least, places == least[:, None]


def side_counts(checked: CheckedSample, coordinates: Coordinates, plan: GridPlan, report: Report) -> NDArray[np.int32]:
    return np.array(list(_sides(checked, coordinates, plan, report)), np.int32)


def _sides(checked: CheckedSample, coordinates: Coordinates, plan: GridPlan, report: Report) -> Iterator[Integers]:
    data, _ = working_columns(checked, coordinates)
    dx, dy = data - plan.view[:2, None]
    x, y = plan.view[2] * dx + plan.view[3] * dy, plan.view[4] * dx + plan.view[5] * dy
    is_near = np.abs(x) + np.abs(y) <= plan.radius
    x = x[is_near].astype(np.float32)
    y = y[is_near].astype(np.float32)
    far = data[:, ~is_near]
    for (per_x, per_y, at_origin), exact in zip(plan.forms[:, :3], plan.exact_forms, strict=True):
        near = _histogram(place_of((x * per_x + y * per_y) + at_origin))
        values = (far[0] * exact[0] + far[1] * exact[1]) + exact[2]
        errors = (np.abs(far[0]) * exact[3] + np.abs(far[1]) * exact[4]) + exact[5]
        ends = np.clip([values - errors, values + errors], -(2.0**80), 2.0**80)
        lows, highs = map(_histogram, place_of(ends))
        yield np.array([np.cumsum(near + lows), np.cumsum((near + highs)[::-1])[::-1]])
        report(1 / len(plan.forms))


def halfspace_pixels(checked: CheckedSample, coordinates: Coordinates, plan: GridPlan, report: Report) -> Counts:
    rows, columns = (np.arange(length, dtype=np.float32) for length in plan.shape)
    best = np.full(plan.shape, len(checked.data))
    for form, (under, over) in zip(plan.forms, _sides(checked, coordinates, plan, report), strict=True):
        per_column, per_row, at_corner, margin = form[3:]
        places = place_of(columns * per_column + (rows * per_row + at_corner)[:, None])
        best = np.minimum(best, np.minimum(under[bucket_at(places + margin)], over[bucket_at(places - margin)]))
    return Counts(best.ravel() / len(checked.data))


def _histogram(places: NDArray[Any]) -> Integers:
    return np.bincount(bucket_at(places), minlength=GRID_BUCKETS)
