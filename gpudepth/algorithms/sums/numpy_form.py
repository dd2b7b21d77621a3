"""The NumPy forms of the kernels in kernels/sums/."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.arrays import Array, Floats, Integers, library_of
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

_TILE_CELLS = 2**18


def unit_vectors(offsets: Array) -> Array:
    """Returns the offsets with a length of 1 along the first axis, where they are. An offset of zero stays zero."""
    xp = library_of(offsets)
    largest = xp.abs(offsets).max(axis=0)
    offsets = offsets / xp.where(largest > 0, largest, 1)
    return offsets / xp.maximum(1, xp.sqrt((offsets * offsets).sum(axis=0)))


def homogeneous(rows: Array, as_rays: bool = False) -> Array:
    """With a column of ones, where the rows are. Rays have a length of 1. A point is in a simplex if its ray is in the
    cone of the corners' rays."""
    xp = library_of(rows)
    rows = xp.concatenate([rows, xp.ones((len(rows), 1))], axis=1)
    if not as_rays:
        return rows
    rows /= xp.abs(rows).max(axis=1, keepdims=True)
    return rows / xp.sqrt(sum(column * column for column in rows.T))[:, None]  # in one order everywhere


def stack_unit_vectors(stack: Stack, coordinates: Coordinates, maps: Floats | None, report: Report) -> Floats:
    def lengths(s: int, checked: CheckedSample) -> Floats:
        data, queries = (
            columns if maps is None else project(columns, maps[s].T[..., None])[0]
            for columns in working_columns(checked, coordinates[s])
        )
        step = max(1, _TILE_CELLS // data.size)
        tiles = (queries[:, first : first + step, None] for first in range(0, queries.shape[1], step))
        sums = np.hstack([unit_vectors(data[:, None] - tile).sum(axis=2) for tile in tiles])
        report(1 / len(stack))
        return np.asarray(np.linalg.norm(sums, axis=0))

    return stack.each(lengths)


def count_holding(forms: Floats, ends: NDArray[np.bool_], queries: Floats, report: Report) -> Integers:
    counts, starts = np.zeros(len(queries), np.int64), np.flatnonzero(np.roll(ends, 1))
    step = max(1, _TILE_CELLS // forms[:, :, 0].size)
    for first in range(0, len(queries), step):
        values, _ = project(queries[first : first + step].T, np.moveaxis(forms, 2, 0)[..., None])
        counts[first : first + step] = np.logical_or.reduceat((values >= -1).all(axis=1), starts).sum(axis=0)
        report(step / len(queries))
    return counts


def sum_magnitudes(forms: Floats, queries: Floats, report: Report) -> Floats:
    sums, step = np.zeros((2, len(queries))), max(1, _TILE_CELLS // len(forms))
    for first in range(0, len(queries), step):
        values = np.abs(forms @ queries[first : first + step].T)
        sums[:, first : first + step] = values.sum(axis=0), (values**2).sum(axis=0)
        report(step / len(queries))
    return sums
