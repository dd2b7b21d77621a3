"""The NumPy forms of the kernels in kernels/sums/."""

import numpy as np

from gpudepth.algorithms.projection.numpy_form import project, working_columns
from gpudepth.arrays import Array, Floats, Integers, Mask, library_of
from gpudepth.backends.workspace import size, spans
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
    """Returns the rows with a column of ones, where they are.

    Rays have a length of 1. A point is in a simplex if its ray is in the cone of the corners' rays.
    """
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
        tiles = spans(queries.shape[1], max(1, _TILE_CELLS // data.size))
        sums = np.hstack([unit_vectors(data[:, None] - queries[:, span, None]).sum(axis=2) for span in tiles])
        report(1 / len(stack))
        return np.asarray(np.linalg.norm(sums, axis=0))

    return stack.each(lengths)


def count_holding(forms: Floats, ends: Mask, queries: Floats, report: Report) -> Integers:
    counts = np.zeros(len(queries), np.int64)
    starts = np.flatnonzero(np.roll(ends, 1))
    for span in spans(len(queries), max(1, _TILE_CELLS // forms[:, :, 0].size)):
        values, _ = project(queries[span].T, np.moveaxis(forms, 2, 0)[..., None])
        counts[span] = np.logical_or.reduceat((values >= -1).all(axis=1), starts).sum(axis=0)
        report(size(span) / len(queries))
    return counts


def sum_magnitudes(forms: Floats, queries: Floats, report: Report) -> Floats:
    sums = np.zeros((2, len(queries)))
    for span in spans(len(queries), max(1, _TILE_CELLS // len(forms))):
        values = np.abs(forms @ queries[span].T)
        sums[:, span] = values.sum(axis=0), (values**2).sum(axis=0)
        report(size(span) / len(queries))
    return sums
