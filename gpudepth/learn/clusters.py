"""Clusters of points or curves by their distances, described by depth."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Unpack, get_args

import numpy as np
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist, squareform

from gpudepth.arrays import Floats, Integers
from gpudepth.display import summarised
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.kept import CurveLayout
from gpudepth.inputs.containers import wrapper_for
from gpudepth.inputs.labels import column_names
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.inputs.result_layout import ResultLayout
from gpudepth.inputs.storable import Coordinate
from gpudepth.learn.items import Items, flattened
from gpudepth.learn.medoids import by_first_row, labels_and_medoids
from gpudepth.learn.metrics import Distances, Metric, NearestMedoid, given_distances
from gpudepth.location.spatial import SPATIAL
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, Dataset, DepthOfCurves, GridOptions, Linkage, Result, Seed

_MOST_ROWS_OF_A_TREE = 30_000
_FEWEST_TO_WARN_OF = 10
_MOST_FOR_A_TIGHT_DEPTH = 250
_ROUGH: dict[str, Any] = {"method": "random", "directions": 500}
_MEANINGS = {
    "cluster": ("member", "cluster"),
    "depth": ("member", "depth in its own cluster"),
    "size": ("group", "number of members"),
    "medoid_member": ("group", "the member that is the medoid"),
}


@summarised
@dataclass(frozen=True, eq=False)
class Clusters(Stored):
    """Groups of points or curves, with each item's depth in its own.

    Attributes
    ----------
    labels
        (n,), from 0, numbered in the order of their first rows. These and `depths` keep the items' own labels.
    depths
        Of each item in its own cluster. A cluster that is too small or too flat for the depth has spatial depth.
    deepest
        The row of each cluster's deepest member.
    medoids
        The row of each cluster's medoid, from `k_medoids`.
    tree
        SciPy's linkage matrix, for `scipy.cluster.hierarchy.dendrogram`.
    """

    labels: Result
    depths: Result
    deepest: Integers
    medoids: Integers | None = None
    tree: Floats | None = None
    _nearest: NearestMedoid | None = field(default=None, repr=False)
    _layout: CurveLayout | None = field(default=None, repr=False)
    """This and the rest are None unless the items are curves."""
    _deepest_curves: Floats | None = field(default=None, repr=False)
    _weights: Floats | None = field(default=None, repr=False)
    """(T, d): what each value weighs in a distance."""

    def predict(self, data: ArrayLike) -> Integers:
        """Returns the cluster of each new item's nearest medoid. With given distances, `data` are those to all n."""
        if self._nearest is None:
            raise InputError("a tree has no rule for new items; k_medoids has")
        if self._layout is None or self._weights is None:
            return self._nearest(data)
        problem = self._layout.blank
        new = replace(problem.sample, data=problem.data.matching(data).curves)
        return self._nearest.of_rows(flattened(new, self._weights))

    def to_dataset(self) -> Dataset:
        """Returns an xarray Dataset along the items and a dimension `scenario`, which can be saved as NetCDF.

        For curves, its `median` is each cluster's deepest member.
        """
        layout = ResultLayout.of(self.labels) if self._layout is None else self._layout.for_results
        coordinates = {**layout.coordinates, "scenario": Coordinate(("scenario",), np.arange(len(self.deepest)))}
        layout = replace(layout, coordinates=coordinates, groups=("scenario",), meanings=_MEANINGS)
        variables = {
            "cluster": self.labels,
            "depth": self.depths,
            "size": np.bincount(self.labels),
            "median_member": layout.names_of(self.deepest),
            "medoid_member": None if self.medoids is None else layout.names_of(self.medoids),
            "median": self._deepest_curves,
        }
        return layout.dataset({name: values for name, values in variables.items() if values is not None}, {})


def k_medoids(
    data: ArrayLike,
    k: int,
    *,
    metric: Metric = "euclidean",
    depth: DepthOfCurves | None = None,
    curves: bool = False,
    seed: Seed = 0,
    **options: Unpack[GridOptions],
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
    depth
        Of each item in its cluster. By default it is projection depth, on 500 random directions in a cluster of over
        250 items. One that is named is as tight as its own function makes it.
    curves, seed
        As for `DepthOutlierDetector`.
    options
        `backend`; and for curves the grid's options, as for `functional_depth`. The grid's weights are those of the
        distances too. Variables of a Dataset that differ in their units are each measured in their own spread.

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
        return _of_distances(data, k, seed)
    items = Items.of(data, curves, options)
    distances = Distances.fitted(metric, items.plain, items.column_weights, items.has_stated_weights)
    rows = items.in_own_units()[0] if metric == "euclidean" else items.plain
    labels, medoids = labels_and_medoids(lambda some, others: distances(rows[some], rows[others]), len(rows), k, seed)
    shape, columns = items.values.shape[1:], column_names(items.given)
    nearest = NearestMedoid(items.plain[medoids], distances, shape, columns, items.angles)
    return replace(_clusters(items, labels, depth, seed), medoids=medoids, _nearest=nearest)


def _of_distances(data: Any, k: int, seed: Seed) -> Clusters:
    table = given_distances(data)
    labels, medoids = labels_and_medoids(lambda some, others: table[:, others][some], len(table), k, seed)
    is_member = labels == np.arange(len(medoids))[:, None]
    mean_distances = table @ (is_member.T / is_member.sum(axis=1))  # from each item to each cluster
    depths = 1 / (1 + mean_distances[np.arange(len(table)), labels])
    nearest = NearestMedoid(medoids, None, (len(table),), None)
    label = wrapper_for(data if np.ndim(data) == 2 else table)
    deepest = np.where(is_member, depths, 0).argmax(axis=1)
    return Clusters(label(labels, "cluster"), label(depths, "depth"), deepest, medoids, _nearest=nearest)


def hierarchical_clusters(
    data: ArrayLike,
    k: int,
    *,
    linkage: Linkage = "ward",
    depth: DepthOfCurves | None = None,
    curves: bool = False,
    seed: Seed = 0,
    **options: Unpack[GridOptions],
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
    depth, curves, seed, options
        As for `k_medoids`.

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
    items = Items.of(data, curves, options, _MOST_ROWS_OF_A_TREE)
    rows, unit = items.in_own_units()
    distances = Distances("euclidean", weights=items.column_weights)
    between = squareform(distances(rows, rows), checks=False) if np.isnan(rows).any() else pdist(distances.scaled(rows))
    tree = hierarchy.linkage(between, one_of("linkage", linkage, get_args(Linkage)))
    labels = by_first_row(hierarchy.fcluster(tree, whole_number("k", k, 1, len(rows)), "maxclust"))
    with np.errstate(over="ignore"):
        tree[:, 2] *= unit
    return replace(_clusters(items, labels, depth, seed), tree=tree)


def _clusters(items: Items, labels: Integers, depth: object, seed: Seed) -> Clusters:
    """Returns the clusters that have those labels, with each item's depth in its own."""
    named = items.depth_named(depth or "projection").with_options(seed=seed)
    named.refuse_weights("clusters")
    depths, deepest = np.empty(len(labels)), []
    for label in range(labels.max() + 1):
        rows = np.flatnonzero(labels == label)
        is_rough = depth is None and len(rows) > _MOST_FOR_A_TIGHT_DEPTH
        with no_data_warnings() if len(rows) < _FEWEST_TO_WARN_OF else nullcontext():
            try:
                depths[rows] = items.depths(rows, named.with_options(**_ROUGH if is_rough else {}))
            except InputError:
                depths[rows] = items.depths(rows, SPATIAL.with_options(seed=seed)) if len(rows) > 1 else 1
        deepest.append(rows[depths[rows].argmax()])
    found = Clusters(items.label(labels, "cluster"), items.label(depths, "depth"), np.array(deepest))
    if items.curves is None:
        return found
    typical = items.curves.some_curves(found.deepest).reshape(len(deepest), *items.curves.data.shape)
    return replace(found, _layout=CurveLayout.of(items.curves), _deepest_curves=typical, _weights=items.weights)
