"""Classification by depth."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

from gpudepth.arrays import Floats
from gpudepth.functional.depths import DISTANCES
from gpudepth.inputs.options import whole_number
from gpudepth.learn.rankers import Ranker, class_depths, fit_classes, with_own_held_out
from gpudepth.learn.validation import Estimator, new_items
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depths import depth_named
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, Classes, DepthOfCurves, Distance, Method, Seed

_FOLDS = 5
_CANDIDATES = 400  # of each degree
_MOST_POINTS = 4000  # that a boundary is fitted to
_SHARPNESS = 100
_PLOT_IN_SPREADS = 8
_FARTHEST = 1e12


@dataclass(frozen=True)
class _Boundary(Stored):
    """A boundary in the DD-plot of two classes: a polynomial through the origin, of the depth in one of them."""

    coefficients: Floats
    axis: int

    def margins(self, depths: Floats) -> Floats:
        """Returns margins that are positive for the second class. (degree, k) coefficients give k rows of them."""
        powers = depths[:, self.axis, None] ** np.arange(1, len(self.coefficients) + 1)
        heights = np.asarray(depths[:, 1 - self.axis] - (powers @ self.coefficients).T)
        return heights if self.axis == 0 else -heights

    @classmethod
    def fit(
        cls, depths: Floats, is_second: NDArray[np.bool_], most_degree: int, random: np.random.Generator
    ) -> _Boundary:
        """Tries polynomials through points of the plot, by a smoothed count of errors.

        Cross-validation picks the degree, and must find a higher one better by a standard error.
        """
        best, least = cls(np.ones(1), 0), np.inf
        rows = random.permutation(np.flatnonzero(depths.any(axis=1)))[:_MOST_POINTS]
        if not len(rows):
            return best
        depths = depths[rows]
        signs = np.where(is_second[rows], 1, -1)
        is_in_fold = np.arange(len(rows))[:, None] % _FOLDS == np.arange(_FOLDS)
        # The depths of long curves differ little, and smoothing on the scale of the plot would favour the larger class.
        spread = np.std(depths[:, 1] - depths[:, 0])
        size = min(depths.max(), _PLOT_IN_SPREADS * spread) if spread else depths.max()
        for degree in range(1, most_degree + 1):
            for axis in (0,) if degree == 1 else (0, 1):
                through = random.integers(0, len(rows), (_CANDIDATES, degree))
                powers = depths[through, axis, None] ** np.arange(1, degree + 1)
                tried = (np.linalg.pinv(powers) @ depths[through, 1 - axis, None])[:, :, 0]
                tried = np.vstack([np.eye(degree)[0], tried])  # the diagonal is always among them
                uses_fold = np.vstack([np.zeros(_FOLDS, bool), is_in_fold[through].any(axis=1)])
                losses = expit(-_SHARPNESS * signs * cls(tried.T, axis).margins(depths) / size)
                by_fold, total = losses @ is_in_fold, losses.sum(axis=1)
                best_without_fold = np.where(uses_fold, np.inf, total[:, None] - by_fold).argmin(axis=0)
                loss = by_fold[best_without_fold, np.arange(_FOLDS)].sum()
                margin = np.sqrt(loss + 1) if degree > len(best.coefficients) else 0
                if loss + margin < least:
                    best, least = cls(tried[total.argmin()], axis), loss
        return best


class DDClassifier(ClassifierMixin, Estimator):
    """Separates each pair of classes in their DD-plot, and lets the pairs vote.

    A tied vote goes to the class in which the item is deepest. An item of depth 0 in every class gets the class of its
    nearest training item, once each feature is divided by its interquartile range.

    Parameters
    ----------
    degree
        The highest degree of a boundary.
    depth, curves, method, directions, samples, whiten, backend, seed
        As for `DepthOutlierDetector`.

    Attributes
    ----------
    classes_
        The classes, sorted.
    references_
        For each, what is kept of it to rank new items.
    boundaries_
        The polynomial for each pair of classes, by their numbers.
    nearest_
        The classifier for items of depth 0.
    n_features_in_, feature_names_in_
        As in scikit-learn. The names are there if the columns had string names.

    Examples
    --------
    >>> DDClassifier().fit([[1], [2], [3], [7], [8], [9]], list("aaabbb")).predict([[0], [6]]).tolist()
    ['a', 'b']

    References
    ----------
    Li, Cuesta-Albertos and Liu (2012), DD-classifier: nonparametric classification procedure based on DD-plot.
    """

    classes_: NDArray[Any]
    references_: list[Ranker]

    def __init__(
        self,
        depth: DepthOfCurves | Distance = "projection",
        *,
        degree: int = 3,
        curves: bool = False,
        method: Method = "auto",
        directions: int | ArrayLike | None = None,
        samples: int | None = None,
        whiten: bool = False,
        backend: str = "auto",
        seed: Seed = 0,
    ) -> None:
        self.depth = depth
        self.degree = degree
        self.curves = curves
        self.method = method
        self.directions = directions
        self.samples = samples
        self.whiten = whiten
        self.backend = backend
        self.seed = seed

    def fit(self, X: ArrayLike, y: Classes) -> DDClassifier:
        items, numbers, recipe = fit_classes(self, X, y, self.depth)
        degree = whole_number("degree", self.degree, 1, 10)
        depths = with_own_held_out(class_depths(self, items), items, numbers, recipe, Ranker.depths)
        random = np.random.default_rng(recipe.seed)
        self.boundaries_ = {}
        for pair in combinations(range(len(self.classes_)), 2):
            rows = np.isin(numbers, pair)
            self.boundaries_[pair] = _Boundary.fit(depths[rows][:, pair], numbers[rows] == pair[1], degree, random)
        self.nearest_ = make_pipeline(RobustScaler(), KNeighborsClassifier(1))
        self.nearest_.fit(items.reshape(len(items), -1), numbers)
        return self

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        items = new_items(self, X)
        depths = class_depths(self, items)
        votes = depths / 2
        for pair, boundary in self.boundaries_.items():
            votes[:, pair] += boundary.margins(depths[:, pair])[:, None] * [-1, 1] > 0
        numbers = votes.argmax(axis=1)
        if (is_outside := ~depths.any(axis=1)).any():
            numbers[is_outside] = self.nearest_.predict(items[is_outside].reshape(is_outside.sum(), -1))
        return np.asarray(self.classes_[numbers])


class DistanceSpaceClassifier(ClassifierMixin, Estimator):
    """Nearest neighbours among the items' distances to every class.

    Parameters
    ----------
    distance
        "stahel-donoho", "adjusted", "directional" or "bagdistance". For curves it is averaged over the grid.
    n_neighbors
        How many vote.
    curves, method, directions, backend, seed
        As for `DepthOutlierDetector`.

    Attributes
    ----------
    classes_
        The classes, sorted.
    references_
        For each, what is kept of it to rank new items.
    neighbours_
        The classifier on the distances.
    n_features_in_, feature_names_in_
        As in scikit-learn. The names are there if the columns had string names.

    Examples
    --------
    >>> DistanceSpaceClassifier().fit([[1], [2], [3], [7], [8], [9]], list("aaabbb")).predict([[0]]).tolist()
    ['a']

    References
    ----------
    Hubert, Rousseeuw and Segaert (2017), Multivariate and functional classification using depth and distance.
    """

    classes_: NDArray[Any]
    references_: list[Ranker]

    def __init__(
        self,
        distance: Distance | BoundDepth = "stahel-donoho",
        *,
        n_neighbors: int = 5,
        curves: bool = False,
        method: Method = "auto",
        directions: int | ArrayLike | None = None,
        backend: str = "auto",
        seed: Seed = 0,
    ) -> None:
        self.distance = distance
        self.n_neighbors = n_neighbors
        self.curves = curves
        self.method = method
        self.directions = directions
        self.backend = backend
        self.seed = seed

    def fit(self, X: ArrayLike, y: Classes) -> DistanceSpaceClassifier:
        depth_named(self.distance, DISTANCES, "distance")
        items, numbers, recipe = fit_classes(self, X, y, self.distance)
        count = min(whole_number("n_neighbors", self.n_neighbors, 1), len(items))
        distances = with_own_held_out(self._distances(items), items, numbers, recipe, Ranker.distances)
        self.neighbours_ = KNeighborsClassifier(count, algorithm="kd_tree").fit(distances.clip(0, _FARTHEST), numbers)
        return self

    def _distances(self, X: Floats) -> Floats:
        distances = np.column_stack([reference.distances(X, self.backend) for reference in self.references_])
        return np.asarray(np.minimum(distances, _FARTHEST))

    def predict_proba(self, X: ArrayLike) -> Floats:
        distances = self._distances(new_items(self, X))
        return np.asarray(self.neighbours_.predict_proba(distances))

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        numbers = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[numbers])
