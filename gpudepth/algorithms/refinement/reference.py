"""The NumPy forms of kernels/refinement/descent.cu."""

import numpy as np

from gpudepth.algorithms.projection.reference import project, working_columns
from gpudepth.algorithms.refinement.schedule import Descent
from gpudepth.arrays import Floats, Integers
from gpudepth.backends.sources import real_constant
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

_TILE_CELLS = 2**20
_MOMENTUM = real_constant("kDescentMomentum")


def descend(
    checked: CheckedSample, coordinates: Coordinates, plan: Descent, weights: Integers | None, report: Report
) -> Floats:
    data, queries = (
        np.clip(plan.whitening @ side, -(2.0**50), 2.0**50).T for side in working_columns(checked, coordinates)
    )
    shares = np.ones(len(data)) if weights is None else weights / weights.max()
    results, step = np.empty(queries.shape), max(1, _TILE_CELLS // data.size)
    for first in range(0, len(queries), step):
        tile, tile_results = queries[first : first + step], results[first : first + step]
        offsets = data - tile[:, None]
        lengths = np.linalg.norm(offsets, axis=2)
        inverse_distances = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        directions, velocity, best = _unit(tile), np.zeros_like(tile), np.full(len(tile), np.inf)
        for bandwidth in plan.bandwidths:
            projections = (offsets @ directions[:, :, None])[:, :, 0]
            if plan.is_projection:
                values, pulls = _smooth_ratio(projections, bandwidth)
            else:
                values = ((projections * inverse_distances > -1e-5) & (inverse_distances > 0)) @ shares
                pulls = _bell(projections * inverse_distances / bandwidth) * inverse_distances * shares
            tile_results[values < best], best = directions[values < best], np.minimum(best, values)
            gradient = (pulls[:, None] @ offsets)[:, 0]
            gradient -= (gradient * directions).sum(axis=1, keepdims=True) * directions
            velocity = _MOMENTUM * velocity - _unit(gradient)
            directions = _unit(directions + plan.stride * bandwidth * velocity)
        report(step / len(queries))
    return results


def _smooth_ratio(projections: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    median = np.median(projections, axis=1, keepdims=True)
    mad = np.maximum(np.median(np.abs(projections - median), axis=1, keepdims=True), 1e-20)
    distances, ratio = (projections - median) / mad, -median / mad
    at_median = _bell(2 * distances / bandwidth)
    at_mad = np.copysign(_bell(2 * (np.abs(distances) - 1) / bandwidth), distances)
    at_mad *= ratio / (np.abs(at_mad).sum(axis=1, keepdims=True) + 1e-20)
    at_median *= (1 - at_mad.sum(axis=1, keepdims=True)) / (at_median.sum(axis=1, keepdims=True) + 1e-20)
    return -ratio[:, 0], at_median + at_mad


def _bell(x: Floats) -> Floats:
    return (1 / (1 + x * x)) ** 2


def _unit(vectors: Floats) -> Floats:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.where(lengths > 0, vectors / np.where(lengths > 0, lengths, 1), np.arange(vectors.shape[1]) == 0)


def weights_above(
    checked: CheckedSample, coordinates: Coordinates, directions: Floats, weights: Integers | None
) -> Integers:
    data, queries = working_columns(checked, coordinates)
    weights = np.ones(data.shape[1], np.int64) if weights is None else weights
    limits = np.subtract(*project(queries, directions.T))
    return np.array(
        [weights[np.add(*project(data, u)) >= limit].sum() for u, limit in zip(directions, limits, strict=True)],
        np.int64,
    )
