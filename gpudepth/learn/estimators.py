"""Outliers, depths as features, and the deepest regression."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, OutlierMixin, RegressorMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from gpudepth.arrays import Floats
from gpudepth.functional.outliers import outlier_cutoff
from gpudepth.inputs.options import real_number
from gpudepth.learn.references import Reference, checked, class_depths, fit_classes
from gpudepth.regression.deepest import deepest_regression

_LEAST_DEPTH = 1e-100


class DepthOutlierDetector(OutlierMixin, BaseEstimator):
    """Flags the least deep points or curves as -1.

    Parameters
    ----------
    depth
        Any depth of points, or of curves; or a kind of outlyingness O, or "bagdistance", taken as 1 / (1 + O).
    contamination
        The share of the training data to flag. "auto" takes the cutoff for outlyingness, with O = 1 / depth - 1; for
        bagdistance, the one that flags 1% of normal data.
    curves
        Whether the rows of a 2-D X are curves. With more axes they always are, and the last axis is of channels.
    directions, backend, seed
        As for `halfspace_depth`.

    Examples
    --------
    >>> DepthOutlierDetector(contamination="auto").fit_predict([[1], [2], [3], [4], [100]])
    array([ 1,  1,  1,  1, -1])
    """

    def __init__(
        self, depth: str = "projection", *, contamination: float | str = 0.1, curves: bool = False,
        directions: Any = None, backend: str = "auto", seed: int = 0,
    ) -> None:  # fmt: skip
        self.depth, self.contamination, self.curves = depth, contamination, curves
        self.directions, self.backend, self.seed = directions, backend, seed

    def fit(self, X: Any, y: Any = None) -> "DepthOutlierDetector":
        if self.contamination != "auto":
            real_number("contamination", self.contamination, "'auto', or in (0, 0.5]", lambda share: 0 < share <= 0.5)
        X = checked(self, X)
        self.reference_ = Reference.of(X, self.depth, self)
        depths = self.reference_.depths(X, self.backend)
        if self.contamination != "auto":
            self.offset_ = float(np.quantile(depths, float(self.contamination)))
        elif self.depth == "bagdistance" and X.ndim == 2:
            from scipy.stats import chi2

            self.offset_ = float(1 / (1 + np.sqrt(chi2.ppf(0.99, X.shape[1]) / chi2.ppf(0.5, X.shape[1]))))
        else:
            self.offset_ = 1 / (1 + outlier_cutoff(1 / np.maximum(depths, _LEAST_DEPTH) - 1))
        return self

    def score_samples(self, X: Any) -> Floats:
        """The depths."""
        X = checked(self, X, reset=False)
        return self.reference_.depths(X, self.backend)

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
            self.references_ = [Reference.of(checked(self, X), self.depth, self)]
        else:
            fit_classes(self, X, y, self.depth)
        self._n_features_out = len(self.references_)
        return self

    def transform(self, X: Any) -> Floats:
        return class_depths(self, checked(self, X, reset=False))


class DeepestRegressor(RegressorMixin, BaseEstimator):
    """`deepest_regression`, with `coef_`, `intercept_` and `depth_`. A constant feature gets a slope of 0.

    Examples
    --------
    >>> DeepestRegressor().fit([[1], [2], [3], [4], [5]], [2, 4, 6, 8, 100]).predict([[10]])
    array([20.])
    """

    def __init__(self, *, method: str = "auto", backend: str = "auto", seed: int = 0) -> None:
        self.method, self.backend, self.seed = method, backend, seed

    def fit(self, X: Any, y: Any) -> "DeepestRegressor":
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        self.coef_, varies = np.zeros(X.shape[1]), (X[0] != X).any(axis=0)
        found = deepest_regression(
            X[:, varies] if varies.any() else X, y, method=self.method, backend=self.backend, seed=self.seed
        )
        self.coef_[varies], self.intercept_, self.depth_ = (
            found.coefficients[1 : 1 + varies.sum()],
            found.intercept,
            found.depth,
        )
        return self

    def predict(self, X: Any) -> Floats:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False) @ self.coef_ + self.intercept_)
