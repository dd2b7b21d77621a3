"""Clusters of points or curves by their distances, described by depth."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist

from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.depths import CURVE_DEPTHS
from gpudepth.functional.mean_depth import curve_depths
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.decimals import decimal_values
from gpudepth.inputs.labels import column_names
from gpudepth.inputs.options import checked_seed, one_of, whole_number
from gpudepth.learn.metrics import Between, Distances, Metric, NearestMedoid, given_distances
from gpudepth.location.depth import Depth
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.problem import Problem
from gpudepth.location.spatial import SPATIAL
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, DepthOfCurves, Linkage, Result, Seed

_MOST_ROWS_TO_SWAP = 2000
_MOST_ROWS_OF_A_TREE = 30_000
_MOST_RESAMPLES = 3
_FAR = 10  # times the mean distance to a medoid
_LARGEST = 1e100  # its square, summed over rows and columns, is finite
_FEWEST_TO_WARN_OF = 10


@summarised
@dataclass(frozen=True, eq=False)
class Clusters(Stored):
    """Groups of points or curves, with each item's depth in its own.

    Attributes
    ----------
    labels
        (n,), from 0, numbered in the order of their first rows.
    depths
        Of each item in its own cluster. A cluster that is too small or too flat for the depth has spatial depth.
    deepest
        The row of each cluster's deepest member.
    medoids
        The row of each cluster's medoid, from `k_medoids`.
    tree
        SciPy's linkage matrix, for `scipy.cluster.hierarchy.dendrogram`.
    """

    labels: Integers
    depths: Floats
    deepest: Integers
    medoids: Integers | None = None
    tree: Floats | None = None
    _nearest: NearestMedoid | None = field(default=None, repr=False)

    def predict(self, data: ArrayLike) -> Integers:
        """The cluster of each new item's nearest medoid. With given distances, `data` are those to all n items."""
        if self._nearest is None:
            raise InputError("a tree has no rule for new items; k_medoids has")
        return self._nearest(data)


def k_medoids(
    data: ArrayLike,
    k: int,
    *,
    metric: Metric = "euclidean",
    depth: DepthOfCurves = "projection",
    curves: bool = False,
    backend: str = "auto",
    seed: Seed = 0,
) -> Clusters:
    """Clusters round k rows that no single swap brings nearer to the data, in sum.

    Of more than 2,000 rows, the medoids are found among 2,000 random ones, and again among a sample that favours far
    rows if there are any.

    Parameters
    ----------
    data
        Points (n, d), or curves.
    k
        How many clusters.
    metric
        A name that `scipy.spatial.distance.cdist` knows, or a function of two rows. With "precomputed", `data` are
        the (n, n) distances, and an item's depth is 1 / (1 + its mean distance to its own cluster).
    depth, curves, backend, seed
        As for `DepthOutlierDetector`, without the kinds of outlyingness.

    Returns
    -------
    `Clusters`, with `medoids`.

    Examples
    --------
    >>> found = k_medoids([1, 2, 3, 20, 21, 25], 2)
    >>> found.labels, found.deepest
    (array([0, 0, 0, 1, 1, 1]), array([1, 4]))

    References
    ----------
    Kaufman and Rousseeuw (1990), Finding groups in data.
    """
    if metric == "precomputed":
        return _of_distances(given_distances(data), k, seed)
    items, rows, _ = _read(data, curves, backend)
    plain = items.reshape(len(items), -1).astype(np.float64)
    rows, distances = rows if metric == "euclidean" else plain, Distances.fitted(metric, plain)
    labels, medoids = _grouped(lambda some, others: distances(rows[some], rows[others]), len(rows), k, seed)
    shape = items.shape[1:]
    nearest = NearestMedoid(plain[medoids], distances, shape, column_names(data))
    return Clusters(labels, *_depths(items, labels, depth, backend, seed), medoids=medoids, _nearest=nearest)


def _of_distances(table: Floats, k: int, seed: Seed) -> Clusters:
    labels, medoids = _grouped(lambda some, others: table[:, others][some], len(table), k, seed)
    members = labels == np.arange(len(medoids))[:, None]
    depths = 1 / (1 + (table @ (members.T / members.sum(axis=1)))[np.arange(len(table)), labels])
    nearest = NearestMedoid(medoids, None, (len(table),), None)
    return Clusters(labels, depths, (members * depths).argmax(axis=1), medoids, _nearest=nearest)


def _grouped(between: Between, n: int, k: int, seed: Seed) -> tuple[Integers, Integers]:
    """The labels, and the medoids in their order."""
    k = whole_number("k", k, 1, min(n, _MOST_ROWS_TO_SWAP))
    medoids = _medoids(between, n, k, np.random.default_rng(checked_seed(seed)))
    nearest = between(slice(None), medoids).argmin(axis=1)
    nearest[medoids] = np.arange(k)
    labels = _by_first_row(nearest)
    return labels, medoids[np.argsort(labels[medoids])]


def _medoids(between: Between, n: int, k: int, random: np.random.Generator) -> Integers:
    """A uniform sample can miss a small, far group. If some rows are far from its medoids, another sample is drawn that
    favours them, and is weighted to make up for that."""

    def among(chosen: Integers, weights: Floats) -> tuple[Integers, Floats]:
        medoids = chosen[_swapped(between(chosen, chosen).T * weights, k)]
        return medoids, between(slice(None), medoids).min(axis=1)

    chosen = np.sort(random.permutation(n)[:_MOST_ROWS_TO_SWAP])
    medoids, costs = among(chosen, np.ones(len(chosen)))
    for _ in range(_MOST_RESAMPLES if n > _MOST_ROWS_TO_SWAP else 0):
        if costs.max() <= _FAR * costs.mean():
            break
        chances = np.minimum(1, _MOST_ROWS_TO_SWAP / 2 * (costs / costs.sum() + 1 / n))
        chances[medoids] = 1
        chosen = np.flatnonzero(random.random(n) < chances)
        other_medoids, other_costs = among(chosen, 1 / chances[chosen])
        if (other_costs - costs).sum() >= 0:
            break
        medoids, costs = other_medoids, other_costs
    return medoids


def _swapped(distances: Floats, k: int) -> Integers:
    """distances[i, j] is what row j costs with row i as its medoid.

    Each step is judged by the sum of the changes, as one huge distance would swamp a difference of two totals.
    """
    n, medoids = len(distances), [int(distances.sum(axis=1).argmin())]
    while len(medoids) < k:
        changes = np.minimum(distances - distances[medoids].min(axis=0), 0).sum(axis=1)
        changes[medoids] = np.inf
        medoids.append(int(changes.argmin()))
    while k > 1:
        first, second = np.sort(distances[medoids], axis=0)[:2]
        kept, owners = np.minimum(distances, first), np.eye(k)[distances[medoids].argmin(axis=0)]
        gains, losses = (first - kept).sum(axis=1)[:, None], (np.minimum(distances, second) - kept) @ owners
        changes = losses - gains * (1 - n * 2.0**-48)
        if changes.min() >= 0:
            break
        row, place = divmod(int(changes.argmin()), k)
        medoids[place] = row
    return np.array(medoids)


def hierarchical_clusters(
    data: ArrayLike,
    k: int,
    *,
    linkage: Linkage = "ward",
    depth: DepthOfCurves = "projection",
    curves: bool = False,
    backend: str = "auto",
    seed: Seed = 0,
) -> Clusters:
    """SciPy's tree, cut into at most k clusters. It holds all the distances, and so takes at most 30,000 rows.

    Parameters
    ----------
    data
        Points (n, d), or curves.
    k
        How many clusters.
    linkage
        "ward", "average", "complete", "single" or "weighted".
    depth, curves, backend, seed
        As for `DepthOutlierDetector`, without the kinds of outlyingness.

    Returns
    -------
    `Clusters`, with `tree`.

    Examples
    --------
    >>> hierarchical_clusters([1, 2, 3, 20, 21, 25], 2).deepest
    array([1, 4])

    References
    ----------
    Kaufman and Rousseeuw (1990), Finding groups in data.
    """
    items, rows, unit = _read(data, curves, backend, _MOST_ROWS_OF_A_TREE)
    tree = hierarchy.linkage(pdist(rows), one_of("linkage", linkage, get_args(Linkage)))
    labels = _by_first_row(hierarchy.fcluster(tree, whole_number("k", k, 1, len(rows)), "maxclust"))
    with np.errstate(over="ignore"):
        tree[:, 2] *= unit
    return Clusters(labels, *_depths(items, labels, depth, backend, seed), tree=tree)


def _read(data: Any, curves: bool, backend: str, most: float = np.inf) -> tuple[Floats, Floats, float]:
    """The items, with an axis of channels if they are curves; each as one row, in units in which no square overflows or
    vanishes; and that unit."""
    items = to_host(as_array(getattr(data, "data_matrix", data), "data"))
    if not items.ndim or not 2 <= len(items) <= most:
        raise InputError(f"clustering takes from 2 to {most:,} items, and data has the shape {items.shape}")
    nearest, rest = decimal_values(Problem.of(items.reshape(len(items), -1), backend).checked.data)
    halves = (nearest / 2 - np.sort(nearest, axis=0)[len(nearest) // 2] / 2) + rest / 2
    sizes = np.sort(np.abs(halves - halves[np.abs(halves).max(axis=1).argmin()]).max(axis=1))
    unit = np.ldexp(0.5, np.frexp(sizes[-1 - np.count_nonzero(sizes) // 2])[1])
    with np.errstate(over="ignore"):
        rows = halves / unit
    is_huge = np.abs(rows) > _LARGEST  # such values keep their order, and stay far from each other
    excess = np.log(np.abs(halves[is_huge])) - np.log(unit) - np.log(_LARGEST)
    rows[is_huge] = np.sign(halves[is_huge]) * _LARGEST * (1 + excess)
    return items[:, :, None] if curves and items.ndim == 2 else items, rows, 2 * float(unit)


def _by_first_row(labels: Integers) -> Integers:
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which]


def _depths(items: Floats, labels: Integers, depth: object, backend: str, seed: Seed) -> tuple[Floats, Integers]:
    has_channels = items.ndim > 2 and items.shape[-1] > 1
    named = depth_named(depth, CURVE_DEPTHS if items.ndim > 2 and not has_channels else DEPTHS)
    named.refuse_weights("clusters")

    def ranked(members: Floats, depth: Depth) -> Result:
        if items.ndim > 2:
            curves = CurveProblem.of(members, None, CurveOptions(domain_ndim=items.ndim - 2, backend=backend))
            return curve_depths(curves, depth.with_options(seed=seed))
        return depth.run(members, backend=backend, seed=seed)

    depths, deepest = np.empty(len(labels)), []
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        with no_data_warnings() if len(rows) < _FEWEST_TO_WARN_OF else nullcontext():
            try:
                depths[rows] = ranked(items[rows], named)
            except InputError:
                depths[rows] = ranked(items[rows], SPATIAL)
        deepest.append(rows[depths[rows].argmax()])
    return depths, np.array(deepest)
