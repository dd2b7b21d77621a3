"""Outliers, depths as features, and the deepest regression."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassNamePrefixFeaturesOutMixin, OutlierMixin, RegressorMixin, TransformerMixin

from gpudepth.arrays import Floats
from gpudepth.inputs.options import checked_seed, real_number
from gpudepth.inputs.table import as_table
from gpudepth.learn.default_rule import FittedRule
from gpudepth.learn.rankers import Ranker, Recipe, class_depths, fit_classes
from gpudepth.learn.scoring import Detection, TieBreak, scores
from gpudepth.learn.validation import Estimator, new_items, training_items, training_pairs
from gpudepth.location.detection.evidence import FALSE_ALARMS
from gpudepth.regression.deepest import deepest_regression
from gpudepth.regression.fit import CentredLine
from gpudepth.typing import ArrayLike, Classes, DepthOfCurves, Distance, Method, Seed

_USUAL_CONTAMINATION = 0.1


class DepthOutlierDetector(OutlierMixin, Estimator):
    """Flags outlying points or curves as -1: by the rule of `find_outliers`, or the least deep by a depth.

    Parameters
    ----------
    depth
        Any depth of points, or of curves; or a kind of outlyingness O, or "bagdistance", taken as 1 / (1 + O).
        `depth_with` gives any of them options. By default it is the rule of `find_outliers`, which judges a training
        item among the others, and a new one against those that were not flagged. With `method`, `directions`,
        `samples` or `whiten`, it is "projection".
    contamination
        The share of items like the training data to flag. For the rule, "auto" gives its verdicts, at 1% false alarms.
        So does the default, but it always flags the oddest of 100 or more training items, as scikit-learn requires
        some flag. For a depth the default is 0.1, and "auto" takes the cutoff for outlyingness, with
        O = 1 / depth - 1; for bagdistance, the one that flags 1% of normal data. If the share of a few items is less
        than one item, a new one must lie well beyond them all.
    curves
        Whether the rows of a 2-D X are curves. With more axes they always are, and the last axis is of channels.
    method
        As for the depth's function. For points, projection depth and outlyingness are kept as a table over shared
        directions, so they take "adaptive" or "random". "auto" is the former, from 20 rows a column and without
        `directions`.
    directions, samples, whiten
        For the depths whose functions take them.
    backend, seed
        As for `halfspace_depth`.

    Attributes
    ----------
    offset_
        The score below which a new item is flagged.
    reference_
        What is kept of the training data to rank new items.
    n_features_in_, feature_names_in_
        As in scikit-learn. The names are there if the columns had string names.

    Examples
    --------
    >>> DepthOutlierDetector("projection", contamination="auto").fit_predict([[1], [2], [3], [4], [100]])
    array([ 1,  1,  1,  1, -1])

    References
    ----------
    Rousseeuw, Raymaekers and Hubert (2018), A measure of directional outlyingness.
    """

    reference_: Ranker | FittedRule
    _tie_break: TieBreak | None

    def __init__(
        self,
        depth: DepthOfCurves | Distance | None = None,
        *,
        contamination: float | Literal["auto"] | None = None,
        curves: bool = False,
        method: Method = "auto",
        directions: int | ArrayLike | None = None,
        samples: int | None = None,
        whiten: bool = False,
        backend: str = "auto",
        seed: Seed = 0,
    ) -> None:
        self.depth = depth
        self.contamination = contamination
        self.curves = curves
        self.method = method
        self.directions = directions
        self.samples = samples
        self.whiten = whiten
        self.backend = backend
        self.seed = seed

    def fit(self, X: ArrayLike, y: Classes | None = None) -> DepthOutlierDetector:
        self.fit_predict(X)
        return self

    def fit_predict(self, X: ArrayLike, y: Classes | None = None) -> NDArray[Any]:
        """Flags the training items themselves.

        Where they are few for their columns, each lies deeper than a new item would, as it had a say in the fit. They
        then get a threshold of their own here, and `predict`, whose threshold is for new items, flags fewer of them.
        """
        share = None
        if self.contamination not in ("auto", None):
            allowed = "'auto', or in (0, 0.5]"
            share = float(real_number("contamination", self.contamination, allowed, lambda share: 0 < share <= 0.5))
        items = training_items(self, X)
        if self._takes_default_rule():
            self.reference_ = FittedRule.of(items, self.contamination, self.backend, checked_seed(self.seed))
            self._tie_break = None
            self.offset_ = share or FALSE_ALARMS
            return np.where(self.reference_.scores(items, self.backend) < self.offset_, -1, 1)
        recipe = Recipe.of([items], "projection" if self.depth is None else self.depth, self)
        detection = Detection.fit(items, recipe, _USUAL_CONTAMINATION if self.contamination is None else share)
        self.reference_ = detection.reference
        self._tie_break = detection.tie_break
        self.offset_ = detection.threshold
        return np.where(detection.is_outlier, -1, 1)

    def _takes_default_rule(self) -> bool:
        are_unset = all(option is None for option in (self.depth, self.directions, self.samples))
        return are_unset and self.method == "auto" and not self.whiten

    def score_samples(self, X: ArrayLike) -> Floats:
        """Returns the rule's p-values, or else the depths.

        If too many training items shared the least depth, such depths are scaled by projection depth.
        """
        items = new_items(self, X)
        if isinstance(self.reference_, FittedRule):
            return self.reference_.scores(items, self.backend)
        return scores(self.reference_, self._tie_break, items, self.backend)

    def decision_function(self, X: ArrayLike) -> Floats:
        """Returns the scores less `offset_`, which are negative for outliers."""
        return self.score_samples(X) - self.offset_

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        return np.where(self.decision_function(X) < 0, -1, 1)


class DepthTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Turns each point or curve into its depth in every class; with no y, into its one depth among all.

    Parameters
    ----------
    depth, curves, method, directions, samples, whiten, backend, seed
        As for `DepthOutlierDetector`.

    Attributes
    ----------
    classes_
        The classes, sorted, if y was given.
    references_
        For each, what is kept of it to rank new items.
    n_features_in_, feature_names_in_
        As in scikit-learn. The names are there if the columns had string names.

    Examples
    --------
    >>> DepthTransformer("halfspace").fit([[1], [2], [3], [7], [9]], list("aaabb")).transform([[2], [8]]).round(2)
    array([[0.67, 0.  ],
           [0.  , 0.5 ]])

    References
    ----------
    Li, Cuesta-Albertos and Liu (2012), DD-classifier.
    """

    def __init__(
        self,
        depth: DepthOfCurves | Distance = "projection",
        *,
        curves: bool = False,
        method: Method = "auto",
        directions: int | ArrayLike | None = None,
        samples: int | None = None,
        whiten: bool = False,
        backend: str = "auto",
        seed: Seed = 0,
    ) -> None:
        self.depth = depth
        self.curves = curves
        self.method = method
        self.directions = directions
        self.samples = samples
        self.whiten = whiten
        self.backend = backend
        self.seed = seed

    def fit(self, X: ArrayLike, y: Classes | None = None) -> DepthTransformer:
        if y is None:
            items = training_items(self, X)
            self.references_ = [Recipe.of([items], self.depth, self).ranker(items)]
            self.__dict__.pop("classes_", None)  # those of an earlier fit
        else:
            fit_classes(self, X, y, self.depth)
        self._n_features_out = len(self.references_)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        return class_depths(self, new_items(self, X))


class DeepestRegressor(RegressorMixin, Estimator):
    """`deepest_regression` as an estimator. A constant feature gets a slope of 0.

    Parameters
    ----------
    method, backend, seed
        As for `deepest_regression`.

    Attributes
    ----------
    coef_
        (p,): the slopes.
    intercept_
        A float.
    depth_
        The regression depth of the fit.
    n_features_in_, feature_names_in_
        As in scikit-learn. The names are there if the columns had string names.

    Examples
    --------
    >>> DeepestRegressor().fit([[1], [2], [3], [4], [5]], [2, 4, 6, 8, 100]).predict([[10]])
    array([20.])

    References
    ----------
    Van Aelst, Rousseeuw, Hubert and Struyf (2002), The deepest regression method.
    """

    _line: tuple[Any, CentredLine] | None

    def __init__(self, *, method: Method = "auto", backend: str = "auto", seed: Seed = 0) -> None:
        self.method = method
        self.backend = backend
        self.seed = seed

    def fit(self, X: ArrayLike, y: Classes) -> DeepestRegressor:
        items, response = training_pairs(self, X, y, is_numeric=True)
        varies = (items[0] != items).any(axis=0)
        regressors = items[:, varies] if varies.any() else items
        fit = deepest_regression(regressors, response, method=self.method, backend=self.backend, seed=self.seed)
        self.coef_ = np.zeros(items.shape[1])
        self.coef_[varies] = fit.coefficients[1 : 1 + varies.sum()]
        self.intercept_ = fit.intercept
        self.depth_ = fit.depth
        self._line = (varies, fit.centred()) if varies.any() else None
        return self

    def predict(self, X: ArrayLike) -> Floats:
        items = new_items(self, X)
        if self._line is None:
            return np.asarray(items @ self.coef_ + self.intercept_)
        varies, line = self._line
        return line.heights(as_table(items[:, varies], "X"))
