"""Checks an estimator's arguments as scikit-learn expects, while keeping their masks and labels."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from gpudepth import migrations
from gpudepth.arrays import to_host
from gpudepth.errors import InputError
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.conversion import as_array
from gpudepth.inputs.curve_containers import arranged
from gpudepth.inputs.labels import column_names, match_columns, match_rows, row_labels
from gpudepth.inputs.statement import NO_STATEMENT, Statement, aligned, with_rows_first
from gpudepth.inputs.unwrapping import turned, with_angles

_TYPES = [np.float64, np.float32, np.int64]


def training_items(estimator: Any, X: Any) -> NDArray[Any]:
    """Returns the checked items, and notes their shape and labels. Curves come out with a last axis of channels."""
    X = _items_first(estimator, X)
    return _noted(estimator, X, _checked(estimator, X))


def training_pairs(estimator: Any, X: Any, y: Any, *, is_numeric: bool = False) -> tuple[NDArray[Any], NDArray[Any]]:
    """Returns the checked training items, and a class or a number for each."""
    X = _items_first(estimator, X)
    y = match_rows(y, row_labels(X), ("y", "X"))
    y = to_host(as_array(y, "y")) if hasattr(y, "__cuda_array_interface__") else y
    if np.ma.is_masked(y):
        raise InputError(f"y has a masked value at row {int(np.ma.getmaskarray(y).argmax())}")
    options = {"dtype": _TYPES, "allow_nd": not is_numeric, "ensure_min_samples": 2 if is_numeric else 1}
    with _as_input_errors():
        values, y = check_X_y(_numbers(X), y, y_numeric=is_numeric, estimator=estimator, **options)
        if not is_numeric:
            check_classification_targets(y)
    return _noted(estimator, X, values), y


def new_items(estimator: Any, X: Any) -> NDArray[Any]:
    """Returns items like those of the fit. Labels are matched by value, and other units are refused."""
    check_is_fitted(estimator)
    names = getattr(estimator, "columns_in_", None) or tuple(getattr(estimator, "feature_names_in_", ()))
    owners = ("X", "the training data")
    statement = getattr(estimator, "statement_in_", NO_STATEMENT)
    X = match_columns(aligned(_items_first(estimator, X), statement, owners), names or None, owners)
    values = _checked(estimator, X)
    if values.shape[1] != estimator.n_features_in_:
        expected = f"{type(estimator).__name__} is expecting {estimator.n_features_in_} features as input"
        raise InputError(f"X has {values.shape[1]} features, but {expected}")
    values = _with_channels(estimator, values)
    if values.shape[1:] != (shape := getattr(estimator, "shape_in_", values.shape[1:2])):
        raise InputError(f"each item of X has the shape {values.shape[1:]}, and those of the fit had {shape}")
    return np.asarray(turned(values, statement.angles))


def curve_problem(curves: NDArray[Any], others: NDArray[Any] | None, backend: str) -> CurveProblem:
    """Returns the problem of an estimator's curves, whose last axis is always one of channels."""
    return CurveProblem.of(curves, others, CurveOptions(domain_ndim=curves.ndim - 2, backend=backend))


def _items_first(estimator: Any, X: Any) -> Any:
    return arranged(X, None) if getattr(estimator, "curves", False) or getattr(X, "ndim", 0) > 2 else with_rows_first(X)


def _checked(estimator: Any, X: Any) -> NDArray[Any]:
    with _as_input_errors():
        return np.asarray(check_array(_numbers(X), dtype=_TYPES, allow_nd=True, estimator=estimator, input_name="X"))


def _numbers(X: Any) -> Any:
    """Returns the numbers. scikit-learn checks a plain or a sparse array itself, as it expects its own errors."""
    X = getattr(X, "data_matrix", X)
    is_plain = type(X) is np.ndarray and X.dtype.isbuiltin != 2 and X.dtype.names is None
    return X if is_plain or issparse(X) else to_host(as_array(X, "X"))


def _noted(estimator: Any, X: Any, values: NDArray[Any]) -> NDArray[Any]:
    """Returns the values as the estimator uses them, and sets the attributes by which `new_items` reads others."""
    estimator.n_features_in_ = values.shape[1]
    estimator.columns_in_ = column_names(X)
    vars(estimator).pop("feature_names_in_", None)
    if estimator.columns_in_ and all(isinstance(name, str) for name in estimator.columns_in_):
        estimator.feature_names_in_ = np.array(estimator.columns_in_, object)
    items = _with_channels(estimator, values)
    estimator.shape_in_ = items.shape[1:]
    estimator.statement_in_ = with_angles(Statement.of(X).of_one_item(), items, has_channels=items.ndim == values.ndim)
    return np.asarray(turned(items, estimator.statement_in_.angles))


def _with_channels(estimator: Any, values: NDArray[Any]) -> NDArray[Any]:
    return values[:, :, None] if getattr(estimator, "curves", False) and values.ndim == 2 else values


@contextmanager
def _as_input_errors() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except ValueError as error:
        raise InputError(str(error)) from error


class Estimator(BaseEstimator):
    """The base of our estimators."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = not isinstance(self, RegressorMixin)
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrations.upgraded_estimator(self, state))
