"""What an estimator keeps of a sample, to rank new points or curves against it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.depth import curve_depths
from gpudepth.functional.depths import CURVE_DEPTHS, DISTANCES, declared
from gpudepth.functional.local import share_with_zero_mad, typical_scales
from gpudepth.functional.outlier_maps import mean_outlyingness
from gpudepth.functional.problem import CurveOptions, CurveProblem
from gpudepth.inputs.labels import match_columns
from gpudepth.inputs.options import FirstReleaseSeed, checked_seed, one_of
from gpudepth.learn.validation import training_pairs
from gpudepth.location.depth import Depth, Request
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.methods import Options
from gpudepth.location.outlyingness import KINDS, STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import deviations, fallback_scales, has_zero_scale
from gpudepth.pickles import Stored
from gpudepth.typing import ArrayLike, Method

_MOST_ROWS_FOR_A_SCALE = 4096
_ROWS_A_COLUMN_FOR_ADAPTIVE = 20  # among fewer, a search finds directions that fit those rows and no new ones


@dataclass(frozen=True)
class Reference(Stored):
    measure: str
    """The name of a depth, or of a kind of outlyingness O, whose depth is 1 / (1 + O)."""
    kept: Floats | FittedOutlyingness
    directions: int | ArrayLike | None
    seed: int
    scales: Floats | None = None
    """For each column or channel: what it is divided by, or what curves use where they have no scale."""
    samples: int | None = None
    whiten: bool = False
    method: str = "auto"
    is_of_first_release: bool = False
    """Whether 0.1.0 pickled it. It then draws the directions that it drew then."""

    def __setstate__(self, state: dict[str, object]) -> None:
        super().__setstate__(state | {"is_of_first_release": True})

    @property
    def _seed(self) -> int:
        return FirstReleaseSeed(self.seed) if self.is_of_first_release else self.seed

    def depths(self, points: Floats, backend: str) -> Floats:
        depth = declared(self.measure)
        if isinstance(self.kept, FittedOutlyingness) or depth.is_outlyingness:
            return 1 / (1 + self.distances(points, backend))
        data = self.kept
        if self.scales is not None and depth.outlyingness:
            return mean_outlyingness(_curves(data, points, backend), depth, self.directions, self._seed, self.scales)
        if self.scales is not None:
            data, points = data / self.scales, points / self.scales
        options: Options = {"directions": self.directions, "samples": self.samples, "whiten": self.whiten}
        with no_data_warnings():
            if points.ndim == 2:
                return np.asarray(
                    depth.run(data, points, method=self.method, seed=self._seed, backend=backend, **options)
                )
            return np.asarray(
                curve_depths(_curves(data, points, backend), depth.with_options(seed=self._seed, **options))
            )

    def distances(self, points: Floats, backend: str) -> Floats:
        if isinstance(self.kept, FittedOutlyingness):
            return self.kept.outlyingness(points, backend)
        depth = declared(self.measure)
        if points.ndim > 2:
            return mean_outlyingness(
                _curves(self.kept, points, backend), depth, self.directions, self._seed, self.scales
            )
        return np.asarray(
            depth.run(
                self.kept, points, method=self.method, directions=self.directions, seed=self._seed, backend=backend
            )
        )


@dataclass(frozen=True)
class Recipe:
    """How references are made. It is settled on all the training data, so that those of its parts are comparable."""

    depth: Depth
    options: Options
    seed: int
    backend: str
    scales: Floats | None
    method: str = "auto"

    @classmethod
    def of(cls, groups: list[Floats], name: str, estimator: Any) -> Recipe:
        """`groups` are the classes, or all the training items as one."""
        are_curves = groups[0].ndim > 2
        depth = depth_named(name, (CURVE_DEPTHS if are_curves else DEPTHS) | DISTANCES, "the depth or distance")
        directions = estimator.directions
        if not are_curves:
            directions = match_columns(directions, estimator.columns_in_, ("directions", "X"))
        if (
            depth.is_outlyingness
            and not has_table(depth)
            and not are_curves
            and any(_has_zero_scale(group, depth) for group in groups)
        ):
            depth = STAHEL_DONOHO  # which has a scale to fall back on
        method = one_of("method", estimator.method, get_args(Method))
        if are_curves and method != "auto":
            raise InputError("method is for points; with curves, leave it at 'auto'")
        if has_table(depth) and method in ("exact", "refined"):
            raise InputError(
                f"an estimator keeps {depth.title} as a table over shared directions, "
                f"so method is 'adaptive' or 'random', not {method!r}"
            )
        if has_table(depth) and not are_curves and method in ("auto", "approximate"):
            has_many = min(map(len, groups)) >= _ROWS_A_COLUMN_FOR_ADAPTIVE * groups[0].shape[1]
            method = "adaptive" if directions is None and has_many else "random"
        shared = {name: getattr(estimator, name) for name in ("samples", "whiten") if hasattr(estimator, name)}
        options = Request(depth.with_options(directions=directions, **shared), "exact").options
        is_scaled = depth.needs_scaling and groups[0].shape[-1] > 1 and not options.get("whiten")
        needs_scales = is_scaled or depth.is_outlyingness or depth.outlyingness is not None
        if are_curves and depth.outlyingness:
            needs_scales = any(share_with_zero_mad(_curves(group)) for group in groups)
        scales = _pooled_scales(groups) if needs_scales else None
        if scales is not None and is_scaled:
            scales = np.where(scales > 0, scales, 1)
        return cls(depth, options, checked_seed(estimator.seed), estimator.backend, scales, method)

    def for_outlyingness(self, data: Floats) -> Recipe:
        return Recipe(STAHEL_DONOHO, STAHEL_DONOHO.options, self.seed, self.backend, _pooled_scales([data]))

    def reference(self, data: Floats) -> Reference:
        depth, options = self.depth, self.options
        if data.ndim > 2 or not has_table(depth):
            return Reference(
                depth.name,
                data.copy(),
                options.get("directions"),
                self.seed,
                self.scales,
                options.get("samples"),
                options.get("whiten", False),
                self.method,
            )
        method = "random" if self.method == "auto" else self.method
        kind = (depth.outlyingness or depth).name
        fitted = FittedOutlyingness.of(
            Problem.of(data, self.backend), kind, options["directions"], self.seed, self.scales, method
        )
        return Reference(depth.name, fitted, None, self.seed)


def _curves(curves: Floats, others: Floats | None = None, backend: str = "numpy") -> CurveProblem:
    return CurveProblem.of(curves, others, CurveOptions(domain_ndim=curves.ndim - 2, backend=backend))


def _column_deviations(rows: NDArray[Any]) -> Floats:
    return deviations(rows[:: 1 + len(rows) // _MOST_ROWS_FOR_A_SCALE].T.astype(np.float64))


def _has_zero_scale(rows: Floats, depth: Depth) -> bool:
    offsets = _column_deviations(rows)
    return bool((has_zero_scale(offsets, depth.name) & offsets.any(axis=1)).any())


def _pooled_scales(groups: list[Floats]) -> Floats:
    """Each column's median scale among the groups that vary in it; or else its scale over all the groups together."""

    def scales_of(items: Floats) -> Floats:
        return typical_scales(_curves(items)) if items.ndim > 2 else fallback_scales(_column_deviations(items))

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


def has_table(depth: Depth) -> bool:
    return (depth.outlyingness or depth).name in KINDS
