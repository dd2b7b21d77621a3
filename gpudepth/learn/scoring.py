"""The outlier detector's scores, and a threshold on them that survives ties and holds on new items."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.backends.base import KINDS
from gpudepth.errors import InputError
from gpudepth.learn.references import Recipe, Reference
from gpudepth.location.zero_scale import outlier_cutoff

_DEPTHS_WITH_A_FLOOR = ("halfspace", "simplicial", "band")
_AUTO_SHARE = 0.01  # about what the automatic cutoff flags of clean data
_LEAST_DEPTH = 1e-100
_FOLDS = 5
_FEWEST_TO_HOLD_OUT = 10
_ENOUGH_HELD_OUT = 1000
_ROWS_A_COLUMN_THAT_SUFFICE = 100  # a location and a scale then fit new rows as well as their own
_TOLERATED_EXCESS = 1.25


@dataclass(frozen=True)
class TieBreak:
    """Orders the items that a depth cannot tell apart, on or outside the data's hull, by their projection depth."""

    floor: float
    """The greatest depth that counts as such."""
    reference: Reference

    @classmethod
    def of(cls, floor: float, items: Floats, recipe: Recipe) -> "TieBreak":
        return cls(floor, recipe.for_outlyingness(items).reference(items))

    def applied(self, depths: Floats, items: Floats, backend: str) -> Floats:
        depths, is_shallow = depths.copy(), depths <= self.floor
        if is_shallow.any():
            depths[is_shallow] = self.floor * self.reference.depths(items[is_shallow], backend)
        return depths


def scores(reference: Reference, tie_break: TieBreak | None, items: Floats, backend: str) -> Floats:
    depths = reference.depths(items, backend)
    return depths if tie_break is None else tie_break.applied(depths, items, backend)


@dataclass(frozen=True)
class Detection:
    reference: Reference
    tie_break: TieBreak | None
    threshold: float
    """For new items."""
    is_outlier: NDArray[np.bool_]
    """Of the training items, by a threshold that suits them, as each had a say in its own score."""

    @classmethod
    def fit(cls, items: Floats, recipe: Recipe, share: float | None) -> "Detection":
        """`share` is the contamination, or None for the automatic cutoff."""
        reference, tie_break = recipe.reference(items), None
        own = reference.depths(items, recipe.backend)
        floor = _crowded_floor(recipe.measure, items, own, share or _AUTO_SHARE)
        if floor is not None:
            tie_break = TieBreak.of(floor, items, recipe)
            if share is None:  # a count has no cutoff, so the projection depth's is used
                outer = cls.fit(items, recipe.for_outlyingness(items), None)
                return cls(reference, tie_break, floor * outer.threshold, outer.is_outlier & (own <= floor))
            own = tie_break.applied(own, items, recipe.backend)
        own_threshold = threshold = _threshold(own, share, recipe.measure, items)
        rows, held_out = _held_out_scores(items, recipe, floor)
        expected = max(float(np.count_nonzero(own[rows] < threshold)), (share or _AUTO_SHARE) * len(rows))
        if np.count_nonzero(held_out < threshold) > _TOLERATED_EXCESS * expected + 1:
            threshold = min(threshold, _threshold(held_out, share, recipe.measure, items))
        return cls(reference, tie_break, threshold, own < own_threshold)


def _crowded_floor(measure: str, items: Floats, depths: Floats, share: float) -> float | None:
    """The least depth, if more items have it than are to be flagged."""
    if measure not in _DEPTHS_WITH_A_FLOOR or (least := float(depths.min())) >= 1:
        return None
    if measure == "simplicial" and items.ndim == 2:  # sampled simplices scatter the corners' depths about their value
        least = max(least, float(depths[depths <= 1.25 * (items.shape[1] + 1) / len(items)].max(initial=0)))
    return least if np.count_nonzero(depths <= least) > max(1, share * len(depths)) else None


def _threshold(depths: Floats, share: float | None, measure: str, items: Floats) -> float:
    """It is above 0, so that an item that is infinitely far out is always flagged."""
    if share is not None:
        return float(np.quantile(depths, share) or depths[depths > 0].min(initial=1) / 2)
    if measure == KINDS[3] and items.ndim == 2:
        from scipy.stats import chi2

        return float(1 / (1 + np.sqrt(chi2.ppf(0.99, items.shape[1]) / chi2.ppf(0.5, items.shape[1]))))
    return 1 / (1 + outlier_cutoff(1 / np.maximum(depths, _LEAST_DEPTH) - 1))


def _held_out_scores(items: Floats, recipe: Recipe, floor: float | None) -> tuple[Integers, Floats]:
    """Some of the training rows, and their scores against the other folds. There are none where this cannot matter."""
    n, rows, found = len(items), np.empty(0, np.int64), [np.empty(0)]
    has_many = recipe.measure in ("projection", *KINDS[:3]) and n >= _ROWS_A_COLUMN_THAT_SUFFICE * items.shape[-1]
    if n < _FEWEST_TO_HOLD_OUT or has_many:
        return rows, found[0]
    for fold in np.array_split(np.random.default_rng(recipe.seed).permutation(n), max(_FOLDS, n // _ENOUGH_HELD_OUT)):
        others = np.delete(items, fold, axis=0)
        try:
            tie_break = None if floor is None else TieBreak.of(floor, others, recipe)
            found.append(scores(recipe.reference(others), tie_break, items[fold], recipe.backend))
        except InputError:  # the other folds are too few, or too flat, for this depth
            continue
        if len(rows := np.append(rows, fold)) >= _ENOUGH_HELD_OUT:
            break
    return rows, np.concatenate(found)
