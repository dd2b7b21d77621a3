"""Orders in which a ray meets hyperplanes as it turns in a plane. See kernels/regression/crossings.cu."""

from fractions import Fraction

import numpy as np

from gpudepth.algorithms.regression.turns import Steps, Turns, are_apart, steps_of
from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.sample import CheckedSample
from gpudepth.location.directions import DEFAULT_DIRECTIONS, MOST_DIRECTIONS
from gpudepth.regression.whole import Column


def exact_sweep(normals: Floats, columns: list[Column]) -> Steps:
    """Returns the one sweep that one or two dimensions need. Parallel hyperplanes are never split."""
    is_reversed = np.where(normals[0] == 0, normals[-1], normals[0]) < 0
    if len(normals) == 1:
        return steps_of(np.arange(normals.shape[1]), is_reversed, np.zeros(normals.shape[1] - 1, bool))
    if (columns[0].stored == columns[0].stored[0]).all() and normals[0, 0] > 0:  # a regression, whose ties are plain
        order = np.argsort(columns[1].stored)
        return steps_of(order, is_reversed, columns[1].stored[order][1:] != columns[1].stored[order][:-1])
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        slopes = np.where(normals[0] == 0, np.inf, normals[1] / normals[0]).clip(-1e300, 1e300)
    order = np.argsort(slopes)
    is_cut = are_apart(slopes[order], 2.0**-50 * np.abs(slopes[order]) + 1e-300)
    doubtful = np.flatnonzero(~(np.append(is_cut, True) & np.append(True, is_cut)))
    pairs = zip(*(column.whole(order[doubtful]).tolist() for column in columns), strict=True)
    levels = np.unique(np.array([Fraction(b, a) if a else np.inf for a, b in pairs], object), return_inverse=True)[1]
    order[doubtful] = order[doubtful][np.argsort(levels)]
    is_cut[doubtful[:-1]] |= np.diff(np.sort(levels)) != 0
    return steps_of(order, is_reversed, is_cut)


def random_turns(normals: CheckedSample, is_regression: bool, count: int | None, seed: int) -> Turns:
    """Returns that many turns in random planes. In a regression, each plane holds the axis of the intercept."""
    count = whole_number("directions", DEFAULT_DIRECTIONS if count is None else count, 1, MOST_DIRECTIONS)
    coordinates, d = Coordinates.fit(normals), normals.data.width
    if not is_regression:  # normals cannot be moved
        coordinates = Coordinates(np.zeros(d), unit_scales(normals), coordinates.subsample)
    columns = np.ascontiguousarray(coordinates.rows(normals.data).T)
    heights, leads = np.random.default_rng(seed).standard_normal((count, 2, d)).swapaxes(0, 1)
    return Turns(columns, coordinates.whiten(heights), None) if is_regression else Turns(columns, heights, leads)


def unit_scales(normals: CheckedSample) -> Floats:
    """Returns the powers of two that bring each column's largest value to just under 1."""
    return np.asarray(np.ldexp(1.0, -np.frexp(normals.largest)[1].clip(-1000, 1000)))
