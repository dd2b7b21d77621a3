"""The distances by which items are clustered."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist, is_valid_y, squareform
from sklearn.metrics.pairwise import nan_euclidean_distances

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.inputs.angles import Angles
from gpudepth.inputs.labels import match_columns
from gpudepth.inputs.options import finite_floats
from gpudepth.inputs.unwrapping import turned
from gpudepth.pickles import Stored

Metric: TypeAlias = str | Callable[[Floats, Floats], float]
Between: TypeAlias = Callable[[Integers | slice, Integers], Floats]
"""Gives the distances from some of the items, a row for each, to some others."""


@dataclass(frozen=True, eq=False)
class Distances(Stored):
    metric: Metric
    options: dict[str, Floats] = field(default_factory=dict)
    """What SciPy would otherwise estimate afresh from each call's rows."""
    weights: Floats | None = None
    """The weights of the columns in a Euclidean distance, unless they are all 1."""

    @classmethod
    def fitted(cls, metric: Metric, rows: Floats, weights: Floats | None, are_stated: bool) -> Distances:
        """Returns the distances among such rows. A metric that takes no weights refuses those that were stated."""
        if metric == "euclidean":
            return cls(metric, weights=weights)
        if isinstance(metric, str) and metric not in ("seuclidean", "mahalanobis"):
            return cls(metric, {} if weights is None else {"w": weights})
        if weights is not None and are_stated:
            raise InputError(f"metric={metric!r} cannot weigh the grid's points, so it takes no grid or grid_weights")
        if metric == "seuclidean":
            return cls(metric, {"V": rows.var(axis=0, ddof=1)})
        if metric == "mahalanobis":
            return cls(metric, {"VI": np.linalg.pinv(np.atleast_2d(np.cov(rows.T)))})
        return cls(metric)

    def scaled(self, rows: Floats) -> Floats:
        """Returns the rows whose plain Euclidean distances are the weighted ones."""
        return rows if self.weights is None else rows * np.sqrt(self.weights)

    def __call__(self, rows: Floats, others: Floats) -> Floats:
        """Returns the distances. Those of rows with gaps are over the columns that both have, scaled up to all."""
        rows, others = self.scaled(rows), self.scaled(others)
        if np.isnan(rows).any() or np.isnan(others).any():
            return self._with_gaps(rows, others)
        try:
            distances: Floats = cdist(rows, others, self.metric, **self.options)
        except (TypeError, ValueError) as error:
            raise InputError(f"metric={self.metric!r} cannot be used: {error}") from error
        least, most = distances.min(initial=0), distances.max(initial=0)
        for extreme in (least, most):
            if not -1e-9 < extreme < np.inf:
                raise InputError(f"metric={self.metric!r} gives {extreme} for some rows")
        return distances.clip(0) if least < 0 else distances

    def _with_gaps(self, rows: Floats, others: Floats) -> Floats:
        if self.metric != "euclidean":
            raise InputError(f"metric={self.metric!r} takes no curves with their own gaps; 'euclidean' does")
        centre = np.nan_to_num(others[0])  # the squares of large values would lose their differences
        distances: Floats = nan_euclidean_distances(rows - centre, others - centre)
        if np.isnan(distances).any():
            raise InputError("two of the curves have no grid point in common, so they have no distance")
        return distances


def given_distances(table: Any, n: int | None = None) -> Floats:
    """Returns checked distances: a square table or SciPy's condensed form; or given n, from new items to n others."""
    distances = finite_floats("data", table)
    if n is None and distances.ndim == 1 and is_valid_y(distances):
        distances = squareform(distances)
    distances = np.atleast_2d(distances)
    if distances.ndim != 2 or distances.shape[1] != (n or max(2, len(distances))) or (distances < 0).any():
        shape = f"(m, {n})" if n else "(n, n)"
        raise InputError(
            f"with metric='precomputed', data must be {shape} distances of at least 0, not shape {distances.shape}"
        )
    return distances


@dataclass(frozen=True, eq=False)
class NearestMedoid(Stored):
    medoids: Floats | Integers
    """Their values, flattened; or for given distances, their rows."""
    distances: Distances | None
    """None if they are given."""
    shape: tuple[int, ...]
    """The shape of one item; or for given distances, the number of items."""
    columns: tuple[Hashable, ...] | None
    angles: Angles = ()

    def __call__(self, data: Any) -> Integers:
        data = match_columns(getattr(data, "data_matrix", data), self.columns, ("data", "the clustered data"))
        if self.distances is None:
            return np.asarray(given_distances(data, self.shape[0])[:, self.medoids.astype(np.int64)].argmin(axis=1))
        items = finite_floats("data", data)
        own, given = ([length for length in shape if length != 1] for shape in (self.shape, items.shape))
        if own not in (given, given[1:]):
            raise InputError(f"data has shape {items.shape}, and each of the clustered items has {self.shape}")
        return self.of_rows(turned(items.reshape(-1, self.medoids.shape[1]), self.angles))

    def of_rows(self, rows: Floats) -> Integers:
        """Returns the nearest medoid of each item, which is flattened as they are."""
        assert self.distances is not None
        medoids = self.medoids.astype(np.float64)
        unit = 1
        if self.distances.metric == "euclidean":
            unit = np.median(np.nan_to_num(np.ptp(medoids / 2, axis=0))) or 1
        rows, medoids = (np.clip(own / unit, -1e150, 1e150) for own in (rows, medoids))
        return np.asarray(self.distances(rows, medoids).argmin(axis=1))
