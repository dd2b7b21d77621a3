"""Simplices drawn at random from the data, as linear forms of a query's homogeneous coordinates."""

import math
from collections.abc import Iterator
from itertools import chain, combinations, islice

import numpy as np

from gpudepth.arrays import Floats, Integers, Mask
from gpudepth.errors import InputError
from gpudepth.inputs.options import checked_seed, whole_number

DEFAULT_SAMPLES = 10_000
MOST_SAMPLES = 2**30
_FLATNESS = 1e-12
_MOST_PIECES = 1000  # of one flat simplex
_CELLS_A_BATCH = 2**19


def sample_count(samples: object) -> int:
    return whole_number("samples", DEFAULT_SAMPLES if samples is None else samples, 2, MOST_SAMPLES)


def drawn_sets(n: int, size: int, samples: int, seed: object) -> Iterator[Integers]:
    """Yields batches of random sets of `size` distinct rows (Floyd's method)."""
    random = np.random.default_rng(checked_seed(seed))
    step = max(1, _CELLS_A_BATCH // size**2)
    for first in range(0, samples, step):
        sets = random.integers(0, np.arange(n - size + 1, n + 1), (min(step, samples - first), size))
        for k in range(1, size):
            sets[(sets[:, :k] == sets[:, k, None]).any(axis=1), k] = n - size + k
        yield sets


def all_sets(n: int, size: int, step: int) -> Iterator[Integers]:
    """Yields every set of `size` distinct rows, in batches."""
    sets = combinations(range(n), size)
    while len(batch := np.fromiter(chain.from_iterable(islice(sets, step)), np.int64)):
        yield batch.reshape(-1, size)


def holding_forms(corners: Floats) -> tuple[Floats, Mask]:
    """Returns the pieces that `count_holding` takes, from the (k, d + 1, d + 1) rays of simplices.

    A flat simplex is the union of the simplices of its own dimension among its corners.
    """
    width = corners.shape[1]
    singular_values = np.linalg.svd(corners, compute_uv=False)
    ranks = (singular_values > _FLATNESS * singular_values[:, :1]).sum(axis=1)
    owners, forms = [], []
    for rank in np.unique(ranks).tolist():
        if math.comb(width, rank) > _MOST_PIECES:
            raise InputError(f"the data are too flat to sample simplices in {width - 1} dimensions; leave out columns")
        subsets = np.array(list(combinations(range(width), rank)))
        chosen = np.flatnonzero(ranks == rank)
        left, singular_values, right = np.linalg.svd(corners[chosen][:, subsets].reshape(-1, rank, width))
        thickness = singular_values[:, -1].reshape(len(chosen), -1)
        is_whole = (thickness >= np.minimum(_FLATNESS, thickness.max(axis=1, keepdims=True))).ravel()
        left, singular_values, right = left[is_whole], singular_values[is_whole], right[is_whole]
        shares, normals = left / singular_values[:, None] @ right[:, :rank], right[:, rank:]
        sides = np.concatenate([shares, normals, -normals.sum(axis=1, keepdims=True)], axis=1)
        lengths = np.linalg.norm(sides, axis=2, keepdims=True)
        forms.append(sides / (_FLATNESS * np.where(lengths > 0, lengths, 1)))
        owners.append(chosen.repeat(len(subsets))[is_whole])
    return np.concatenate(forms), np.diff(np.concatenate(owners), append=-1) != 0


def planes_through(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the unit normal and the limit of the plane through each of (k, d, d) sets, and its edges' volume."""
    corners = np.take_along_axis(corners, np.argsort(np.abs(corners).max(axis=2))[:, :, None], axis=1)  # a far one last
    if corners.shape[2] == 1:
        return np.ones((len(corners), 1)), corners[:, 0, 0], np.ones(len(corners))
    axes, triangle = np.linalg.qr((corners[:, 1:] - corners[:, :1]).mT, mode="complete")
    normals = axes[:, :, -1]
    return normals, (normals * corners[:, 0]).sum(axis=1), np.diagonal(triangle, axis1=1, axis2=2).prod(axis=1)


def pencils_through(corners: Floats) -> Floats:
    """Returns, for (k, d - 1, d) sets of points, the (k, 2, d + 1) axes of kernels/regions/pencils.cu.

    Each edge in turn is reflected onto the first axis that is left (Householder), for all the sets at once.
    """
    k, _, d = corners.shape
    edges, axes = (corners[:, 1:] - corners[:, :1]).transpose(1, 2, 0), np.eye(d)[:, :, None].repeat(k, axis=2)
    while len(edges):
        mirror = edges[0] / np.abs(edges[0]).max(axis=0).clip(1e-300)
        mirror[0] += np.copysign(np.linalg.norm(mirror, axis=0).clip(1), mirror[0])
        scaled = 2 * mirror[1:] / (mirror * mirror).sum(axis=0)
        edges = edges[1:, 1:] - (edges[1:] * mirror).sum(axis=1, keepdims=True) * scaled
        axes = axes[1:] - (axes * mirror[:, None]).sum(axis=0) * scaled[:, None]
    axes = axes.transpose(2, 0, 1)
    return np.concatenate([axes, (axes * corners[:, :1]).sum(axis=2, keepdims=True)], axis=2)


def determinant_forms(corners: Floats) -> Floats:
    """Returns the forms that give, up to its sign, the determinant of each set's offsets from a query."""
    normals, limits, sizes = planes_through(corners)
    return np.asarray(np.column_stack([normals, -limits]) * sizes[:, None])
