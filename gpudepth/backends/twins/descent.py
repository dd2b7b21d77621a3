"""The twins of kernels/descent.cu."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.base import Descent
from gpudepth.backends.twins.projecting import project, working_columns
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report

_TILE_CELLS = 2**20
_MOMENTUM = 0.5


def descend(numbers: Numbers, frame: Frame, plan: Descent, weights: Integers | None, report: Report) -> Floats:
    data, queries = (np.clip(plan.whitening @ side, -(2.0**50), 2.0**50).T for side in working_columns(numbers, frame))
    shares = np.ones(len(data)) if weights is None else weights / weights.max()
    found, step = np.empty(queries.shape), max(1, _TILE_CELLS // data.size)
    for first in range(0, len(queries), step):
        tile, own = queries[first : first + step], found[first : first + step]
        offsets = data - tile[:, None]
        lengths = np.linalg.norm(offsets, axis=2)
        gains = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        directions, velocity, best = _unit(tile), np.zeros_like(tile), np.full(len(tile), np.inf)
        for bandwidth in plan.bandwidths:
            heights = (offsets @ directions[:, :, None])[:, :, 0]
            if plan.is_projection:
                values, pulls = _smooth_ratio(heights, bandwidth)
            else:
                values = ((heights * gains > -1e-5) & (gains > 0)) @ shares
                pulls = _bell(heights * gains / bandwidth) * gains * shares
            own[values < best], best = directions[values < best], np.minimum(best, values)
            gradient = (pulls[:, None] @ offsets)[:, 0]
            gradient -= (gradient * directions).sum(axis=1, keepdims=True) * directions
            velocity = _MOMENTUM * velocity - _unit(gradient)
            directions = _unit(directions + plan.stride * bandwidth * velocity)
        report(step / len(queries))
    return found


def _smooth_ratio(heights: Floats, bandwidth: float) -> tuple[Floats, Floats]:
    median = np.median(heights, axis=1, keepdims=True)
    mad = np.maximum(np.median(np.abs(heights - median), axis=1, keepdims=True), 1e-20)
    distances, ratio = (heights - median) / mad, -median / mad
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


def weights_above(numbers: Numbers, frame: Frame, directions: Floats, weights: Integers | None) -> Integers:
    data, queries = working_columns(numbers, frame)
    weights = np.ones(data.shape[1], np.int64) if weights is None else weights
    limits = np.subtract(*project(queries, directions.T))
    return np.array(
        [weights[np.add(*project(data, u)) >= limit].sum() for u, limit in zip(directions, limits, strict=True)],
        np.int64,
    )
