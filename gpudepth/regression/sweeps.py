"""Orders in which a ray meets hyperplanes as it turns in a plane. See kernels/crossings.cu."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project
from gpudepth.algorithms.regression.numpy_form import Sweeps
from gpudepth.arrays import Floats
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.options import whole_number
from gpudepth.inputs.sample import CheckedSample
from gpudepth.location.directions import DEFAULT_DIRECTIONS, MOST_DIRECTIONS
from gpudepth.regression.plane import are_apart
from gpudepth.regression.whole import Column

_CELLS_A_BATCH = 2**20


def _steps(order: NDArray[np.intp], is_reversed: NDArray[np.bool_], is_cut: NDArray[np.bool_]) -> NDArray[np.uint32]:
    cuts = np.concatenate([np.ones((*order.shape[:-1], 1), bool), is_cut], axis=-1)
    return np.asarray(4 * order + 2 * np.take_along_axis(is_reversed, order, axis=-1) + cuts).astype(np.uint32)


def exact_sweep(normals: Floats, columns: list[Column]) -> NDArray[np.uint32]:
    """For one or two dimensions. Parallel hyperplanes are never split."""
    is_reversed = np.where(normals[0] == 0, normals[-1], normals[0]) < 0
    if len(normals) == 1:
        return _steps(np.arange(normals.shape[1]), is_reversed, np.zeros(normals.shape[1] - 1, bool))
    if (columns[0].stored == columns[0].stored[0]).all() and normals[0, 0] > 0:  # a regression, whose ties are plain
        order = np.argsort(columns[1].stored)
        return _steps(order, is_reversed, columns[1].stored[order][1:] != columns[1].stored[order][:-1])
    with np.errstate(divide="ignore", over="ignore"):
        slopes = np.clip(
            np.where(normals[0] == 0, np.inf, normals[1] / np.where(normals[0] == 0, 1, normals[0])), -1e300, 1e300
        )
    order = np.argsort(slopes)
    is_cut = are_apart(slopes[order], 2.0**-50 * np.abs(slopes[order]) + 1e-300)
    doubtful = np.flatnonzero(~(np.append(is_cut, True) & np.append(True, is_cut)))
    pairs = zip(*(column.whole(order[doubtful]).tolist() for column in columns), strict=True)
    levels = np.unique(np.array([Fraction(b, a) if a else np.inf for a, b in pairs], object), return_inverse=True)[1]
    order[doubtful] = order[doubtful][np.argsort(levels)]
    is_cut[doubtful[:-1]] |= np.diff(np.sort(levels)) != 0
    return _steps(order, is_reversed, is_cut)


def random_sweeps(normals: CheckedSample, is_regression: bool, count: int | None, seed: int) -> Sweeps:
    """Hyperplanes that rounding could have put in the wrong order are not split, so each cut is a real ray."""
    count = whole_number("directions", DEFAULT_DIRECTIONS if count is None else count, 1, MOST_DIRECTIONS)
    coordinates, (n, d) = Coordinates.fit(normals), normals.data.values.shape
    if not is_regression:  # normals cannot be moved
        coordinates = Coordinates(
            np.zeros(d), np.ldexp(1.0, -np.frexp(normals.largest)[1].clip(-1000, 1000)), coordinates.subsample
        )
    columns = coordinates.rows(normals.data).T

    def batches() -> Iterator[NDArray[np.uint32]]:
        random = np.random.default_rng(seed)
        for first in range(0, count, step := max(1, _CELLS_A_BATCH // n)):
            draws = random.standard_normal((min(step, count - first), 2, d))
            heights, errors = project(
                columns, (coordinates.whiten(draws[:, 0]) if is_regression else draws[:, 0]).T[..., None]
            )
            is_reversed = np.zeros(heights.shape, bool)
            if not is_regression:
                leads, lead_errors = project(columns, draws[:, 1].T[..., None])
                is_usable = (np.abs(leads) > 2 * lead_errors).all(axis=1)
                heights, errors, leads, lead_errors = (a[is_usable] for a in (heights, errors, leads, lead_errors))
                heights, is_reversed = heights / leads, leads < 0
                errors = 4 * (errors + np.abs(heights) * lead_errors) / np.abs(leads)
            order = np.argsort(heights, axis=1)
            if len(order):
                yield _steps(
                    order, is_reversed, are_apart(*(np.take_along_axis(a, order, 1) for a in (heights, errors)))
                )

    return batches
