"""What an estimator keeps of a sample, to rank new points or curves against it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, to_host
from gpudepth.errors import InputError, no_data_warnings
from gpudepth.functional.depths import CURVE_DEPTHS, DISTANCES, declared
from gpudepth.functional.local import share_with_zero_mad, typical_scales
from gpudepth.functional.outlier_maps import mean_outlyingness
from gpudepth.functional.problem import CurveOptions
from gpudepth.inputs.options import checked_seed, one_of
from gpudepth.inputs.sample import Sample
from gpudepth.inputs.table import as_table
from gpudepth.learn.validation import curve_problem, training_pairs
from gpudepth.location.binding import BoundDepth
from gpudepth.location.depth import Depth
from gpudepth.location.depths import DEPTHS, depth_named
from gpudepth.location.fitted import FittedOutlyingness
from gpudepth.location.outlyingness import KINDS, STAHEL_DONOHO
from gpudepth.location.problem import Problem
from gpudepth.location.zero_scale import deviations, fallback_scales, has_zero_scale
from gpudepth.pickles import Stored
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.points import PointReference
from gpudepth.typing import Method

_FOLDS = 10
_FEWEST_TO_HOLD_OUT = 5
_ROWS_A_VALUE_THAT_SUFFICE = 50  # among more, an item hardly adds to its own depth
_MOST_ROWS_FOR_A_SCALE = 4096
_ROWS_A_COLUMN_FOR_ADAPTIVE = 20  # among fewer, a search finds directions that fit those rows and no new ones


@dataclass(frozen=True)
class Ranker(Stored):
    """A reference, with the scales that make a depth suit an estimator."""

    depth: BoundDepth
    """A depth, or a kind of outlyingness O, whose depth is 1 / (1 + O)."""
    kept: PointReference | CurveReference | FittedOutlyingness
    scales: Floats | None = None
    """For each column or channel: what it is divided by, or what curves use where they have no scale."""

    def depths(self, items: Floats, backend: str) -> Floats:
        depth = declared(self.depth.name)
        if isinstance(self.kept, FittedOutlyingness) or depth.is_outlyingness:
            return 1 / (1 + self.distances(items, backend))
        reference = _on_backend(self.kept, backend)
        if isinstance(reference, CurveReference) and depth.outlyingness and self.scales is not None:
            return mean_outlyingness(reference.with_queries(items), reference.request.depth, self.scales)
        with no_data_warnings():
            return to_host(reference.depths(_scaled(items, depth, self.scales)))

    def distances(self, items: Floats, backend: str) -> Floats:
        if isinstance(self.kept, FittedOutlyingness):
            return self.kept.outlyingness(items, backend)
        reference = _on_backend(self.kept, backend)
        if isinstance(reference, CurveReference):
            return mean_outlyingness(reference.with_queries(items), reference.request.depth, self.scales)
        return to_host(reference.depths(items))


def fitted_reference(
    items: Floats, depth: Depth, scales: Floats | None, backend: str
) -> PointReference | CurveReference:
    """Returns the reference of an estimator's items, which are curves if they have over two axes."""
    items = _scaled(items, depth, scales)
    if items.ndim == 2:
        return PointReference.of(items, depth, backend)
    return CurveReference.of(items, depth, CurveOptions(domain_ndim=items.ndim - 2, backend=backend))


def _scaled(items: Floats, depth: Depth, scales: Floats | None) -> Floats:
    """Returns the items in units of the scales, if the depth depends on the columns' units."""
    return items / scales if depth.needs_scaling and scales is not None else items


def _on_backend(reference: PointReference | CurveReference, backend: str) -> PointReference | CurveReference:
    """Returns the reference itself, unless the estimator's back end was changed after its fit."""
    if reference.backend == backend:
        return reference
    if isinstance(reference, PointReference):
        return replace(reference, backend=backend)
    return replace(reference, layout=replace(reference.layout, backend=backend))


def has_table(depth: Depth) -> bool:
    """Returns whether an estimator keeps each direction's location and scale for this depth, in place of the rows."""
    return (depth.outlyingness or depth).name in KINDS and depth.takes_short_cuts


@dataclass(frozen=True)
class Recipe:
    """How rankers are made. It is settled on all the training data, so that those of its parts are comparable."""

    depth: Depth
    seed: int
    backend: str
    scales: Floats | None

    @classmethod
    def of(cls, groups: list[Floats], given: object, estimator: Any) -> Recipe:
        """Returns the recipe for the `given` depth. `groups` are the classes, or all the training items as one."""
        are_curves = groups[0].ndim > 2
        depth = depth_named(given, (CURVE_DEPTHS if are_curves else DEPTHS) | DISTANCES, "the depth or distance")
        depth.refuse_weights("an estimator")
        options = {name: getattr(estimator, name, None) for name in ("directions", "samples", "whiten")}
        depth = depth.with_options(method=one_of("method", estimator.method, get_args(Method)), **options)
        seed = checked_seed(depth.with_options(seed=estimator.seed).chosen("seed"))
        depth = depth.with_options(seed=seed)
        if not are_curves:
            depth = _for_points(depth, groups, estimator.columns_in_)
        is_scaled = depth.needs_scaling and groups[0].shape[-1] > 1 and not depth.chosen("whiten")
        if are_curves and depth.outlyingness:
            needs_scales = depth.takes_short_cuts and any(map(_has_zero_mad, groups))
        else:
            needs_scales = is_scaled or depth.is_outlyingness or depth.outlyingness is not None
        scales = _pooled_scales(groups) if needs_scales else None
        if scales is not None and is_scaled:
            scales = np.where(scales > 0, scales, 1)
        return cls(depth, seed, estimator.backend, scales)

    def for_outlyingness(self, data: Floats) -> Recipe:
        return Recipe(STAHEL_DONOHO.with_options(seed=self.seed), self.seed, self.backend, _pooled_scales([data]))

    def ranker(self, data: Floats) -> Ranker:
        depth = self.depth
        if data.ndim > 2 or not has_table(depth):
            return Ranker(depth.as_value(), fitted_reference(data, depth, self.scales, self.backend), self.scales)
        kind, method = (depth.outlyingness or depth).name, depth.bound.get("method", "random")
        problem = Problem.of(data, self.backend)
        fitted = FittedOutlyingness.of(problem, kind, depth.chosen("directions"), self.seed, self.scales, method)
        return Ranker(depth.as_value(), fitted)


def _for_points(depth: Depth, groups: list[Floats], columns: Any) -> Depth:
    """Returns the depth as an estimator of points uses it: with its options in the columns' order, and its method."""
    model = Sample(replace(as_table(groups[0][:1], "X"), columns=columns), None)
    depth = depth.matched_to(model)
    if depth.is_outlyingness and depth.name not in KINDS and any(_has_zero_scale(group, depth) for group in groups):
        depth = STAHEL_DONOHO.with_options(**depth.bound)  # which has a scale to fall back on
    if not has_table(depth):
        return depth
    if (method := depth.chosen("method")) in ("exact", "refined"):
        raise InputError(
            f"an estimator keeps {depth.title} as a table over shared directions, "
            f"so method is 'adaptive' or 'random', not {method!r}"
        )
    if method in ("auto", "approximate"):
        has_many = min(map(len, groups)) >= _ROWS_A_COLUMN_FOR_ADAPTIVE * groups[0].shape[1]
        method = "adaptive" if has_many and "directions" not in depth.bound else "random"
    return depth.without("method").with_options(method=method)


def _has_zero_mad(curves: Floats) -> bool:
    return bool(share_with_zero_mad(curve_problem(curves, None, "numpy")))


def _column_deviations(rows: NDArray[Any]) -> Floats:
    return deviations(rows[:: 1 + len(rows) // _MOST_ROWS_FOR_A_SCALE].T.astype(np.float64))


def _has_zero_scale(rows: Floats, depth: Depth) -> bool:
    offsets = _column_deviations(rows)
    return bool((has_zero_scale(offsets, depth.name) & offsets.any(axis=1)).any())


def _pooled_scales(groups: list[Floats]) -> Floats:
    """Returns each column's median scale among the groups that vary in it, or else one over all the groups."""

    def scales_of(items: Floats) -> Floats:
        if items.ndim > 2:
            return typical_scales(curve_problem(items, None, "numpy"))
        return fallback_scales(_column_deviations(items))

    within = np.sort([scales_of(group) for group in groups], axis=0)
    pooled: Floats = within[-1 - np.count_nonzero(within, axis=0) // 2, np.arange(within.shape[1])]
    if pooled.all() or len(groups) == 1:
        return pooled
    return np.where(pooled, pooled, scales_of(np.concatenate(groups)) / 4)


def fit_classes(estimator: Any, X: Any, y: Any, measure: object) -> tuple[Floats, Any, Recipe]:
    """Sets `classes_` and `references_`. Returns the checked items, each one's class by its number, and the recipe."""
    X, y = training_pairs(estimator, X, y)
    estimator.classes_, numbers = np.unique(y, return_inverse=True)
    groups = [X[numbers == k] for k in range(len(estimator.classes_))]
    recipe = Recipe.of(groups, measure, estimator)
    estimator.references_ = list(map(recipe.ranker, groups))
    return X, numbers, recipe


def with_own_held_out(
    table: Floats, items: Floats, classes: Any, recipe: Recipe, measure: Callable[[Ranker, Floats, str], Floats]
) -> Floats:
    """Returns the training items' table of depths or distances, with each one's in its own class as a new item's.

    That comes from the class without the item's fold, as an item lies deeper in a sample that holds it.
    """
    table = table.copy()
    for number in range(table.shape[1]):
        rows = np.flatnonzero(classes == number)
        if len(rows) < _FEWEST_TO_HOLD_OUT or len(rows) >= _ROWS_A_VALUE_THAT_SUFFICE * items[0].size:
            continue
        rows, count = rows[np.argsort(table[rows, number], kind="stable")], min(len(rows), _FOLDS)
        for fold in (rows[first::count] for first in range(count)):
            with suppress(InputError):  # the other folds are too few, or too flat, for this depth
                ranker = recipe.ranker(items[np.setdiff1d(rows, fold)])
                table[fold, number] = measure(ranker, items[fold], recipe.backend)
    return table


def class_depths(estimator: Any, X: Floats) -> Floats:
    return np.column_stack([reference.depths(X, estimator.backend) for reference in estimator.references_])
