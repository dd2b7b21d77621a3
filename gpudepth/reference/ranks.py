"""The share of a reference that is no deeper than a new item, with its own items and the new ones treated alike.

An item lies deeper in a sample that holds it, so each is ranked by a sample that does not. The reference is dealt into
folds. A fold's items and the new ones all get their depths among the other folds, and are compared by those. A new item
counts itself, so its rank is never 0. This is the cross-conformal p-value of Vovk (2015).

Halfspace depth needs no folds: without itself, a point has a count that is lower by one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpudepth import settings
from gpudepth.arrays import Floats, Integers
from gpudepth.errors import InputError
from gpudepth.reference.curves import CurveReference
from gpudepth.reference.points import PointReference
from gpudepth.typing import Result

Fitted = PointReference | CurveReference

_ROUNDING = 1e-10
_MOST_FOLDS = 10
_ENOUGH_FOR_HALVES = 5000  # among so many items, a half ranks as well as the whole


@dataclass(frozen=True)
class _Fold:
    """Some of the reference's items, with their depths in a sample that does not hold them."""

    others: Any
    """The sample that gave the depths."""
    depths: Floats
    """The depths in rising order, without those that are NaN."""
    running_weights: Floats
    """Entry k is the weight of the k least deep items."""

    @classmethod
    def of(cls, others: Fitted, depths: Floats, weights: Floats) -> "_Fold":
        order = np.argsort(depths)[: np.count_nonzero(~np.isnan(depths))]
        return cls(others, depths[order], np.append(0, weights[order].cumsum()))


class Ranks:
    """Ranks new items in a reference.

    If the weights are all whole numbers, an item stands for that many copies, which may be dealt into different folds.
    Otherwise it is dealt whole, and a new item counts itself with the mean weight.
    """

    def __init__(self, reference: Fitted) -> None:
        self._reference: Any = reference
        self._weights: Floats = np.ones(len(reference)) if reference.weights is None else reference.weights
        self._are_copies = np.array_equal(self._weights, np.rint(self._weights)) and self._weights.sum() < 2**53
        self._kept_folds: list[_Fold] | None = None

    def of(self, new: Any) -> Result:
        """Returns the ranks of a caller's items, in the kind of container that they came in."""
        items, label = self._reference.queries(new)
        own_weight = 1.0 if self._are_copies else self._weights[self._weights > 0].mean()
        no_deeper, total = np.full(len(items), own_weight), own_weight
        for fold in self._folds():
            depths = fold.others.depths_of(items)
            places = np.searchsorted(fold.depths, depths + _ROUNDING * depths, "right")  # a tie counts as no deeper
            no_deeper += fold.running_weights[places]
            no_deeper[np.isnan(depths)] = np.nan
            total += fold.running_weights[-1]
        return label(np.minimum(1, no_deeper / total), "rank")

    def _folds(self) -> Iterator[_Fold]:
        """Yields the folds. They are kept for the next call if they fit in the memory budget, or there are only two."""
        if self._kept_folds is None:
            reference = self._reference
            if isinstance(reference, PointReference) and reference.request.depth.is_count:
                self._kept_folds = [self._without_own_counts()]
            elif self._fold_count == 2 or self._fold_count * reference.nbytes <= settings.host_budget():
                self._kept_folds = list(map(self._fold, range(self._fold_count)))
        return iter(self._kept_folds or map(self._fold, range(self._fold_count)))

    def _without_own_counts(self) -> _Fold:
        """Returns the whole reference as one fold, with each item's own weight taken out of its count."""
        own = np.minimum(self._weights, 1) if self._are_copies else self._weights
        depths = self._reference.own_depths() - (own + _ROUNDING * own) / self._weights.sum()
        return _Fold.of(self._reference, depths, self._weights)

    @cached_property
    def _copies(self) -> Integers:
        """How many times each item is dealt: once, unless its weight is a number of copies."""
        return np.asarray(self._weights if self._are_copies else self._weights > 0, np.int64)

    @cached_property
    def _fold_count(self) -> int:
        if (total := int(self._copies.sum())) < 2:
            raise InputError("a rank needs a reference of at least 2 items")
        return 2 if total >= _ENOUGH_FOR_HALVES else min(total, _MOST_FOLDS)

    @cached_property
    def _first_turns(self) -> Integers:
        """The turn at which each item's first copy is dealt. They go by depth, so the order of rows does not matter."""
        order = np.argsort(self._reference.own_depths(), kind="stable")
        turns = np.empty_like(self._copies)
        turns[order] = self._copies[order].cumsum() - self._copies[order]
        return turns

    def _fold(self, number: int) -> _Fold:
        """Returns the fold of that number, which gets the copies whose turns leave that remainder."""
        reference, count = self._reference, self._fold_count

        def dealt_before(turns: Integers) -> Integers:
            return (turns - number + count - 1) // count

        copies_held = dealt_before(self._first_turns + self._copies) - dealt_before(self._first_turns)
        weights_held = copies_held.astype(np.float64) if self._are_copies else self._weights * copies_held
        weights_left = self._weights - weights_held
        held, left = np.flatnonzero(weights_held), np.flatnonzero(weights_left)
        others = reference.part(left, None if reference.weights is None else weights_left[left])
        return _Fold.of(others, others.depths_of(reference.items(held), are_own=True), weights_held[held])
