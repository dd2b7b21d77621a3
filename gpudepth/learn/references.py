"""What an estimator keeps of a sample, to rank new points or curves against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from gpudepth.arrays import Floats
from gpudepth.backends.base import KINDS
from gpudepth.errors import InputError
from gpudepth.functional.depth import DEPTHS as CURVE_DEPTHS
from gpudepth.functional.depth import functional_depth
from gpudepth.functional.outliers import mean_outlyingness
from gpudepth.functional.study import Study
from gpudepth.inputs.options import one_of
from gpudepth.location.depths import DEPTHS, named_depth
from gpudepth.location.problem import Problem
from gpudepth.location.standards import Standards
from gpudepth.regions.bag import bagdistance


@dataclass(frozen=True)
class Reference:
    """`measure` is a depth, or a kind of outlyingness O, whose depth is 1 / (1 + O)."""

    measure: str
    kept: Floats | Standards
    directions: Any
    seed: int

    @classmethod
    def of(cls, data: Floats, measure: str, estimator: Any) -> "Reference":
        one_of("the depth or distance", measure, (*(CURVE_DEPTHS if data.ndim > 2 else DEPTHS), *KINDS))
        kind, directions, seed = KINDS[0] if measure == "projection" else measure, estimator.directions, estimator.seed
        if data.ndim == 2 and kind in KINDS[:3]:
            return cls(measure, Standards.of(Problem.of(data, estimator.backend), kind, directions, seed), None, seed)
        return cls(measure, data.copy(), directions, seed)

    def depths(self, points: Floats, backend: str) -> Floats:
        if isinstance(self.kept, Standards) or self.measure in KINDS:
            return 1 / (1 + self.distances(points, backend))
        options = {"directions": self.directions, "seed": self.seed, "backend": backend}
        if points.ndim > 2:
            return np.asarray(
                functional_depth(self.kept, points, depth=self.measure, domain_ndim=points.ndim - 2, **options)
            )
        return np.asarray(named_depth(self.measure, self.kept, points, **options))

    def distances(self, points: Floats, backend: str) -> Floats:
        if isinstance(self.kept, Standards):
            return self.kept.outlyingness(points, backend)
        if points.ndim > 2:
            study = Study.of(self.kept, points, domain_ndim=points.ndim - 2, backend=backend)
            return mean_outlyingness(study, self.measure, self.directions, self.seed)
        return np.asarray(bagdistance(self.kept, points, directions=self.directions, seed=self.seed, backend=backend))


def checked(estimator: Any, X: Any, y: Any = "no_validation", *, reset: bool = True) -> Any:
    """As `validate_data`. Curves come out with a last axis of channels."""
    if not reset:
        check_is_fitted(estimator)
    found = validate_data(
        estimator, getattr(X, "data_matrix", X), y, reset=reset, allow_nd=True, dtype=[np.float64, np.float32]
    )
    values = found[0] if isinstance(found, tuple) else found
    values = values[:, :, None] if estimator.curves and values.ndim == 2 else values
    if reset:
        estimator.shape_in_ = values.shape[1:]
    elif values.shape[1:] != estimator.shape_in_:
        raise InputError(
            f"each item of X has the shape {values.shape[1:]}, and those of the fit had {estimator.shape_in_}"
        )
    return (values, found[1]) if isinstance(found, tuple) else values


def fit_classes(estimator: Any, X: Any, y: Any, measure: str) -> tuple[Floats, Any]:
    """Sets `classes_` and `references_`. Gives the checked items, and each one's class by its number."""
    X, y = checked(estimator, X, y)
    check_classification_targets(y)
    estimator.classes_, numbers = np.unique(y, return_inverse=True)
    estimator.references_ = [Reference.of(X[numbers == k], measure, estimator) for k in range(len(estimator.classes_))]
    return X, numbers


def class_depths(estimator: Any, X: Floats) -> Floats:
    return np.column_stack([reference.depths(X, estimator.backend) for reference in estimator.references_])
