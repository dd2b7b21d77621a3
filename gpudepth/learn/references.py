"""What an estimator keeps of a sample, to rank new points or curves against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.backends.base import KINDS
from gpudepth.data_warnings import no_data_warnings
from gpudepth.functional.depth import DEPTHS as CURVE_DEPTHS
from gpudepth.functional.depth import functional_depth
from gpudepth.functional.local import share_with_zero_mad, typical_scales
from gpudepth.functional.outliers import mean_outlyingness
from gpudepth.functional.study import Study
from gpudepth.inputs.labels import match_columns
from gpudepth.inputs.options import one_of, whole_number
from gpudepth.learn.validation import training_pairs
from gpudepth.location.depths import DEPTHS, named_depth
from gpudepth.location.problem import Problem
from gpudepth.location.standards import Standards
from gpudepth.location.zero_scale import deviations, fallback_scales, has_zero_scale
from gpudepth.regions.bag import bagdistance

_MOST_ROWS_FOR_A_SCALE = 4096


@dataclass(frozen=True)
class Reference:
    """`measure` is a depth, or a kind of outlyingness O, whose depth is 1 / (1 + O)."""

    measure: str
    kept: Floats | Standards
    directions: Any
    seed: int
    scales: Floats | None = None
    """For each column or channel: what spatial depth divides it by, or what curves use where they have no scale."""

    def depths(self, points: Floats, backend: str) -> Floats:
        if isinstance(self.kept, Standards) or self.measure in KINDS:
            return 1 / (1 + self.distances(points, backend))
        data, options = self.kept, {"directions": self.directions, "seed": self.seed, "backend": backend}
        if self.scales is not None and self.measure == "projection":
            return mean_outlyingness(
                _study(data, points, backend), self.measure, self.directions, self.seed, self.scales
            )
        if self.scales is not None:
            data, points = data / self.scales, points / self.scales
        with no_data_warnings():
            if points.ndim == 2:
                return np.asarray(named_depth(self.measure, data, points, **options))
            return np.asarray(functional_depth(data, points, depth=self.measure, domain_ndim=data.ndim - 2, **options))

    def distances(self, points: Floats, backend: str) -> Floats:
        if isinstance(self.kept, Standards):
            return self.kept.outlyingness(points, backend)
        if points.ndim > 2:
            study = _study(self.kept, points, backend)
            return mean_outlyingness(study, self.measure, self.directions, self.seed, self.scales)
        with no_data_warnings():
            return np.asarray(
                bagdistance(self.kept, points, directions=self.directions, seed=self.seed, backend=backend)
            )


@dataclass(frozen=True)
class Recipe:
    """How references are made. It is settled on all the training data, so that those of its parts are comparable."""

    measure: str
    directions: Any
    seed: int
    backend: str
    scales: Floats | None

    @classmethod
    def of(cls, groups: list[Floats], measure: str, estimator: Any) -> "Recipe":
        """`groups` are the classes, or all the training items as one."""
        are_curves = groups[0].ndim > 2
        one_of("the depth or distance", measure, (*(CURVE_DEPTHS if are_curves else DEPTHS), *KINDS))
        directions = estimator.directions
        if not are_curves:
            directions = match_columns(directions, estimator.columns_in_, ("directions", "X"))
        if measure == "bagdistance" and not are_curves and any(map(_has_flat_bag, groups)):
            measure = KINDS[0]
        needs_scales = measure in (*KINDS, "projection") or (measure == "spatial" and groups[0].shape[-1] > 1)
        if are_curves and measure == "projection":
            needs_scales = any(share_with_zero_mad(_study(group)) for group in groups)
        scales = _pooled_scales(groups) if needs_scales else None
        if scales is not None and measure == "spatial":
            scales = np.where(scales > 0, scales, 1)
        return cls(measure, directions, whole_number("seed", estimator.seed, 0), estimator.backend, scales)

    def for_outlyingness(self, data: Floats) -> "Recipe":
        return Recipe(KINDS[0], None, self.seed, self.backend, _pooled_scales([data]))

    def reference(self, data: Floats) -> Reference:
        kind = KINDS[0] if self.measure == "projection" else self.measure
        if data.ndim > 2 or kind not in KINDS[:3]:
            return Reference(self.measure, data.copy(), self.directions, self.seed, self.scales)
        standards = Standards.of(Problem.of(data, self.backend), kind, self.directions, self.seed, self.scales)
        return Reference(self.measure, standards, None, self.seed)


def _study(curves: Floats, others: Floats | None = None, backend: str = "numpy") -> Study:
    return Study.of(curves, others, domain_ndim=curves.ndim - 2, backend=backend)


def _column_deviations(rows: NDArray[Any]) -> Floats:
    return deviations(rows[:: 1 + len(rows) // _MOST_ROWS_FOR_A_SCALE].T.astype(np.float64))


def _has_flat_bag(rows: Floats) -> bool:
    offsets = _column_deviations(rows)
    return bool((has_zero_scale(offsets, "bagdistance") & offsets.any(axis=1)).any())


def _pooled_scales(groups: list[Floats]) -> Floats:
    """Each column's median scale among the groups that vary in it; or else its scale over all the groups together."""

    def scales_of(items: Floats) -> Floats:
        return typical_scales(_study(items)) if items.ndim > 2 else fallback_scales(_column_deviations(items))

    within = np.sort([scales_of(group) for group in groups], axis=0)
    pooled: Floats = within[-1 - np.count_nonzero(within, axis=0) // 2, np.arange(within.shape[1])]
    return (
        pooled if pooled.all() or len(groups) == 1 else np.where(pooled, pooled, scales_of(np.concatenate(groups)) / 4)
    )


def fit_classes(estimator: Any, X: Any, y: Any, measure: str) -> tuple[Floats, Any]:
    """Sets `classes_` and `references_`. Gives the checked items, and each one's class by its number."""
    X, y = training_pairs(estimator, X, y)
    estimator.classes_, numbers = np.unique(y, return_inverse=True)
    groups = [X[numbers == k] for k in range(len(estimator.classes_))]
    estimator.references_ = list(map(Recipe.of(groups, measure, estimator).reference, groups))
    return X, numbers


def class_depths(estimator: Any, X: Floats) -> Floats:
    return np.column_stack([reference.depths(X, estimator.backend) for reference in estimator.references_])
