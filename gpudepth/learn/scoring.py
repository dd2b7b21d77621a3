"""The outlier detector's scores, and a threshold on them that survives ties and holds on new items."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.learn.rankers import Ranker, Recipe, has_table
from gpudepth.location.depth import Depth
from gpudepth.location.zero_scale import outlier_cutoff
from gpudepth.pickles import Stored

_AUTO_SHARE = 0.01  # about what the automatic cutoff flags of clean data
_AUTO_SHARE_AMONG_FEW = 0.05
_NO_DEPTH = 1e-9
_LEAST_THRESHOLD = 1e-30
_LEAST_DEPTH = 1e-100
_FEWEST_ITEMS = 3
_FOLDS = 5
_FEWEST_FOR_FOLDS = 10  # fewer rows are held out one at a time
_FEW_TO_FLAG = 3
_ENOUGH_HELD_OUT = 1000
_ROWS_A_COLUMN_THAT_SUFFICE = 100  # a location and a scale then fit new rows as well as their own
_TOLERATED_EXCESS = 1.25


@dataclass(frozen=True)
class TieBreak(Stored):
    """Orders the items that a depth cannot tell apart, on or outside the data's hull, by their projection depth."""

    hull_depth: float
    """The greatest depth that counts as such."""
    reference: Ranker

    @classmethod
    def of(cls, hull_depth: float, items: Floats, recipe: Recipe) -> "TieBreak":
        return cls(hull_depth, recipe.for_outlyingness(items).ranker(items))

    def applied(self, depths: Floats, items: Floats, backend: str) -> Floats:
        depths, is_shallow = depths.copy(), depths <= self.hull_depth
        if is_shallow.any():
            depths[is_shallow] = self.hull_depth * self.reference.depths(items[is_shallow], backend)
        return depths


def scores(reference: Ranker, tie_break: TieBreak | None, items: Floats, backend: str) -> Floats:
    depths = reference.depths(items, backend)
    return depths if tie_break is None else tie_break.applied(depths, items, backend)


@dataclass(frozen=True)
class Detection:
    reference: Ranker
    tie_break: TieBreak | None
    threshold: float
    """The score below which a new item is an outlier."""
    is_outlier: NDArray[np.bool_]
    """Which training items are outliers, by a threshold of their own, as each had a say in its own score."""

    @classmethod
    def fit(cls, items: Floats, recipe: Recipe, share: float | None) -> "Detection":
        """Fits the training items. `share` is the contamination, or None for the automatic cutoff."""
        if len(items) < _FEWEST_ITEMS:
            raise InputError(f"a threshold needs at least {_FEWEST_ITEMS} items, and X has {len(items)} sample(s)")
        reference, tie_break = recipe.ranker(items), None
        training = reference.depths(items, recipe.backend)
        hull_depth = _crowded_hull_depth(recipe.depth, items, training, share or _AUTO_SHARE)
        if hull_depth is not None:
            tie_break = TieBreak.of(hull_depth, items, recipe)
            if share is None:  # a count has no cutoff, so the projection depth's is used
                outer = cls.fit(items, recipe.for_outlyingness(items), None)
                is_outlier = outer.is_outlier & (training <= hull_depth)
                return cls(reference, tie_break, hull_depth * outer.threshold, is_outlier)
            training = tie_break.applied(training, items, recipe.backend)
        training_threshold = threshold = _threshold(training, share, recipe.depth, items)
        rows, held_out = _held_out_scores(items, recipe, hull_depth)
        expected = max(float(np.count_nonzero(training[rows] < threshold)), (share or _AUTO_SHARE) * len(rows))
        if np.count_nonzero(held_out < threshold) > _TOLERATED_EXCESS * expected + 1:
            threshold = min(threshold, _threshold(held_out, share, recipe.depth, items))
        has_few = len(items) < (_FEWEST_FOR_FOLDS if share is None else max(_FEWEST_FOR_FOLDS, _FEW_TO_FLAG / share))
        if has_few and not _fits_new_rows(items, recipe):
            if tie_break is None and not has_table(recipe.depth) and held_out.min(initial=1) <= _NO_DEPTH:
                tie_break = TieBreak.of(_NO_DEPTH, items, recipe)  # as ordinary new items too have no depth
                held_out = _held_out_scores(items, recipe, _NO_DEPTH)[1]
            threshold = min(threshold, _threshold_among_few(held_out, share or _AUTO_SHARE_AMONG_FEW))
        return cls(reference, tie_break, threshold, training < training_threshold)


def _crowded_hull_depth(depth: Depth, items: Floats, depths: Floats, share: float) -> float | None:
    """Returns the least depth, if more items have it than are to be flagged."""
    if depth.depth_on_hull is None or (least := float(depths.min())) >= 1:
        return None
    if items.ndim == 2:
        least = max(least, float(depths[depths <= depth.depth_on_hull(*items.shape)].max(initial=0)))
    return least if np.count_nonzero(depths <= least) > max(1, share * len(depths)) else None


def _threshold(depths: Floats, share: float | None, depth: Depth, items: Floats) -> float:
    """Returns a depth above 0, so that an item that is infinitely far out is always flagged."""
    if share is not None:
        return float(np.quantile(depths, share) or depths[depths > 0].min(initial=1) / 2)
    if depth.cutoff and items.ndim == 2:
        return 1 / (1 + depth.cutoff(items.shape[1]))
    return 1 / (1 + outlier_cutoff(1 / np.maximum(depths, _LEAST_DEPTH) - 1))


def _threshold_among_few(held_out: Floats, share: float) -> float:
    """Returns a depth that a new item is below with a chance of at most `share`.

    Of m held-out depths, it is below the kth least with a chance of k / (m + 1). Beyond the least, the chance is taken
    to fall no faster than the depth does, which holds for tails as long as Cauchy's.
    """
    rank = share * (len(held_out) + 1)
    depth = np.sort(held_out)[max(1, int(rank)) - 1] * min(1, rank) if len(held_out) else 0
    return max(float(depth), _LEAST_THRESHOLD)


def _fits_new_rows(items: Floats, recipe: Recipe) -> bool:
    return has_table(recipe.depth) and len(items) >= _ROWS_A_COLUMN_THAT_SUFFICE * items.shape[-1]


def _held_out_scores(items: Floats, recipe: Recipe, hull_depth: float | None) -> tuple[Integers, Floats]:
    """Returns some training rows, and their scores against the other folds; or none, where this cannot matter."""
    n = len(items)
    rows, held_out = np.empty(0, np.int64), [np.empty(0)]
    if _fits_new_rows(items, recipe):
        return rows, held_out[0]
    count = n if n < _FEWEST_FOR_FOLDS else max(_FOLDS, n // _ENOUGH_HELD_OUT)
    for fold in np.array_split(np.random.default_rng(recipe.seed).permutation(n), count):
        others = np.delete(items, fold, axis=0)
        try:
            tie_break = None if hull_depth is None else TieBreak.of(hull_depth, others, recipe)
            held_out.append(scores(recipe.ranker(others), tie_break, items[fold], recipe.backend))
        except InputError:  # the other folds are too few, or too flat, for this depth
            continue
        if len(rows := np.append(rows, fold)) >= _ENOUGH_HELD_OUT:
            break
    return rows, np.concatenate(held_out)
