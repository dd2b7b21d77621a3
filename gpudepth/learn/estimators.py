"""Outliers, depths as features, and the deepest regression."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, OutlierMixin, RegressorMixin, TransformerMixin

from gpudepth.arrays import Floats
from gpudepth.inputs.options import real_number
from gpudepth.inputs.table import as_table
from gpudepth.learn.references import Recipe, class_depths, fit_classes
from gpudepth.learn.scoring import Detection, TieBreak, scores
from gpudepth.learn.validation import new_items, training_items, training_pairs
from gpudepth.regression.deepest import deepest_regression
from gpudepth.regression.fit import CentredLine


class DepthOutlierDetector(OutlierMixin, BaseEstimator):
    """Flags the least deep points or curves as -1.

    Parameters
    ----------
    depth
        Any depth of points, or of curves; or a kind of outlyingness O, or "bagdistance", taken as 1 / (1 + O).
    contamination
        The share of items like the training data to flag. "auto" takes the cutoff for outlyingness, with
        O = 1 / depth - 1; for bagdistance, the one that flags 1% of normal data.
    curves
        Whether the rows of a 2-D X are curves. With more axes they always are, and the last axis is of channels.
    directions, backend, seed
        As for `halfspace_depth`.

    Examples
    --------
    >>> DepthOutlierDetector(contamination="auto").fit_predict([[1], [2], [3], [4], [100]])
    array([ 1,  1,  1,  1, -1])
    """

    _tie_break: TieBreak | None = None

    def __init__(
        self, depth: str = "projection", *, contamination: float | str = 0.1, curves: bool = False,
        directions: Any = None, backend: str = "auto", seed: int = 0,
    ) -> None:  # fmt: skip
        self.depth, self.contamination, self.curves = depth, contamination, curves
        self.directions, self.backend, self.seed = directions, backend, seed

    def fit(self, X: Any, y: Any = None) -> "DepthOutlierDetector":
        self.fit_predict(X)
        return self

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        """Flags the training items themselves.

        Where they are few for their columns, each lies deeper than a new item would, as it had a say in the fit. They
        then get a threshold of their own here, and `predict`, whose threshold is for new items, flags fewer of them.
        """
        share = None
        if self.contamination != "auto":
            allowed = "'auto', or in (0, 0.5]"
            share = float(real_number("contamination", self.contamination, allowed, lambda share: 0 < share <= 0.5))
        X = training_items(self, X)
        found = Detection.fit(X, Recipe.of([X], self.depth, self), share)
        self.reference_, self._tie_break, self.offset_ = found.reference, found.tie_break, found.threshold
        return np.where(found.is_outlier, -1, 1)

    def score_samples(self, X: Any) -> Floats:
        """The depths. If too many training items shared the least one, such depths are scaled by projection depth."""
        X = new_items(self, X)
        return scores(self.reference_, self._tie_break, X, self.backend)

    def decision_function(self, X: Any) -> Floats:
        """Negative for an outlier."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: Any) -> Any:
        return np.where(self.decision_function(X) < 0, -1, 1)


class DepthTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Turns each point or curve into its depth in every class; with no y, into its one depth among all.

    The parameters are as for `DepthOutlierDetector`.

    Examples
    --------
    >>> DepthTransformer("halfspace").fit([[1], [2], [3], [7], [9]], list("aaabb")).transform([[2], [8]]).round(2)
    array([[0.67, 0.  ],
           [0.  , 0.5 ]])
    """

    def __init__(
        self,
        depth: str = "projection",
        *,
        curves: bool = False,
        directions: Any = None,
        backend: str = "auto",
        seed: int = 0,
    ) -> None:
        self.depth, self.curves, self.directions, self.backend, self.seed = depth, curves, directions, backend, seed

    def fit(self, X: Any, y: Any = None) -> "DepthTransformer":
        if y is None:
            X = training_items(self, X)
            self.references_ = [Recipe.of([X], self.depth, self).reference(X)]
        else:
            fit_classes(self, X, y, self.depth)
        self._n_features_out = len(self.references_)
        return self

    def transform(self, X: Any) -> Floats:
        return class_depths(self, new_items(self, X))


class DeepestRegressor(RegressorMixin, BaseEstimator):
    """`deepest_regression`, with `coef_`, `intercept_` and `depth_`. A constant feature gets a slope of 0.

    Examples
    --------
    >>> DeepestRegressor().fit([[1], [2], [3], [4], [5]], [2, 4, 6, 8, 100]).predict([[10]])
    array([20.])
    """

    _line: tuple[Any, CentredLine] | None = None

    def __init__(self, *, method: str = "auto", backend: str = "auto", seed: int = 0) -> None:
        self.method, self.backend, self.seed = method, backend, seed

    def fit(self, X: Any, y: Any) -> "DeepestRegressor":
        X, y = training_pairs(self, X, y, is_numeric=True)
        self.coef_, varies = np.zeros(X.shape[1]), (X[0] != X).any(axis=0)
        found = deepest_regression(
            X[:, varies] if varies.any() else X, y, method=self.method, backend=self.backend, seed=self.seed
        )
        self.coef_[varies], self.intercept_, self.depth_ = (
            found.coefficients[1 : 1 + varies.sum()],
            found.intercept,
            found.depth,
        )
        self._line = (varies, found.centred()) if varies.any() else None
        return self

    def predict(self, X: Any) -> Floats:
        X = new_items(self, X)
        if self._line is None:
            return np.asarray(X @ self.coef_ + self.intercept_)
        varies, line = self._line
        return line.heights(as_table(X[:, varies], "X"))
