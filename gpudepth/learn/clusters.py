"""Clusters of points or curves by Euclidean distance, described by depth."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import cdist, pdist

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.errors import InputError
from gpudepth.functional.depth import functional_depth
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.location.depths import named_depth
from gpudepth.location.problem import Problem

LINKAGES = ("ward", "average", "complete", "single", "weighted")
_MOST_ROWS_TO_SWAP = 2000
_MOST_ROWS_OF_A_TREE = 30_000


@dataclass(frozen=True, eq=False)
class Clusters:
    labels: Integers
    """(n,), from 0, numbered in the order of their first rows."""
    depths: Floats
    """Of each item in its own cluster."""
    deepest: Integers
    """The row of each cluster's deepest member."""
    medoids: Integers | None = None
    tree: Floats | None = None
    """SciPy's linkage matrix, for `scipy.cluster.hierarchy.dendrogram`."""


def k_medoids(
    data: Any, k: int, *, depth: str = "projection", curves: bool = False, backend: str = "auto", seed: int = 0
) -> Clusters:
    """k rows that no single swap brings nearer to the data, in sum (Kaufman and Rousseeuw, 1990).

    Of more than 2,000 rows, the medoids are found among 2,000 random ones. `depth` and `curves` are as for
    `DepthOutlierDetector`, without the kinds of outlyingness.

    Examples
    --------
    >>> found = k_medoids([1, 2, 3, 20, 21, 25], 2)
    >>> found.labels, found.deepest
    (array([0, 0, 0, 1, 1, 1]), array([1, 4]))
    """
    items, rows = _read(data, curves, backend)
    k = whole_number("k", k, 1, min(len(rows), _MOST_ROWS_TO_SWAP))
    chosen = np.sort(np.random.default_rng(whole_number("seed", seed, 0)).permutation(len(rows))[:_MOST_ROWS_TO_SWAP])
    medoids = chosen[_swapped(cdist(rows[chosen], rows[chosen]), k)]
    nearest = cdist(rows, rows[medoids]).argmin(axis=1)
    nearest[medoids] = np.arange(k)
    labels = _by_first_row(nearest)
    return Clusters(labels, *_depths(items, labels, depth, backend, seed), medoids=medoids[np.argsort(labels[medoids])])


def _swapped(distances: Floats, k: int) -> Integers:
    n, medoids = len(distances), list[int]()
    for _ in range(k):
        costs = np.minimum(distances, distances[medoids].min(axis=0, initial=np.inf)).sum(axis=1)
        costs[medoids] = np.inf
        medoids.append(int(costs.argmin()))
    while k > 1:
        first, second = np.sort(distances[medoids], axis=0)[:2]
        kept, owners = np.minimum(distances, first), np.eye(k)[distances[medoids].argmin(axis=0)]
        costs = kept.sum(axis=1)[:, None] + (np.minimum(distances, second) - kept) @ owners
        if costs.min() >= first.sum() * (1 - n * 2.0**-50):
            break
        row, place = divmod(int(costs.argmin()), k)
        medoids[place] = row
    return np.array(medoids)


def hierarchical_clusters(
    data: Any, k: int, *, linkage: str = "ward", depth: str = "projection", curves: bool = False, backend: str = "auto",
    seed: int = 0,
) -> Clusters:  # fmt: skip
    """SciPy's tree, cut into at most k clusters. It holds all the distances, and so takes at most 30,000 rows.

    `linkage` is "ward", "average", "complete", "single" or "weighted". The others are as for `k_medoids`.

    Examples
    --------
    >>> hierarchical_clusters([1, 2, 3, 20, 21, 25], 2).deepest
    array([1, 4])
    """
    items, rows = _read(data, curves, backend, _MOST_ROWS_OF_A_TREE)
    tree = hierarchy.linkage(pdist(rows), one_of("linkage", linkage, LINKAGES))
    labels = _by_first_row(hierarchy.fcluster(tree, whole_number("k", k, 1, len(rows)), "maxclust"))
    return Clusters(labels, *_depths(items, labels, depth, backend, seed), tree=tree)


def _read(data: Any, curves: bool, backend: str, most: float = np.inf) -> tuple[Floats, Floats]:
    """The items, with an axis of channels if they are curves, and each as one row."""
    items = to_host(as_array(getattr(data, "data_matrix", data), "data"))
    if not items.ndim or not 2 <= len(items) <= most:
        raise InputError(f"clustering takes from 2 to {most:,} items, and data has the shape {items.shape}")
    rows = Problem.of(items.reshape(len(items), -1), backend).numbers.data.host_floats()
    return items[:, :, None] if curves and items.ndim == 2 else items, rows


def _by_first_row(labels: Integers) -> Integers:
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which]


def _depths(items: Floats, labels: Integers, depth: str, backend: str, seed: int) -> tuple[Floats, Integers]:
    depths, deepest = np.empty(len(labels)), []
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        if items.ndim > 2:
            depths[rows] = functional_depth(
                items[rows], depth=depth, domain_ndim=items.ndim - 2, backend=backend, seed=seed
            )
        else:
            depths[rows] = named_depth(depth, items[rows], backend=backend, seed=seed)
        deepest.append(rows[depths[rows].argmax()])
    return depths, np.array(deepest)
