"""The rule of `find_outliers`, as the outlier detector keeps it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.selection import select_backend
from gpudepth.arrays import Arrays, Floats
from gpudepth.errors import InputError
from gpudepth.functional.detection import rule
from gpudepth.learn.validation import curve_problem
from gpudepth.location.detection import tables
from gpudepth.location.detection.evidence import FEWEST_IN_A_HISTORY
from gpudepth.pickles import Stored

_TIE_BREAK = 1e-7
_LEAST_P_VALUE = 1e-200


@dataclass(frozen=True, eq=False)
class FittedRule(Stored):
    """It judges a new item against the training items that it did not flag.

    A training item would be its own nearest neighbour there, so it keeps the verdict that it had among the others.
    """

    state: Arrays
    history: Floats | None
    """The curves that gave the state, or None for rows."""
    keys: NDArray[np.uint64]
    """The hashes of the training items, in rising order."""
    own_scores: Floats
    """The scores of the training items, in the order of the keys."""

    @classmethod
    def of(cls, items: Floats, contamination: float | str | None, backend: str, seed: int) -> "FittedRule":
        """Fits rows (n, d), or curves (n, *grid, d). With a share as `contamination`, their p-values are ranks."""
        if len(items) < FEWEST_IN_A_HISTORY:
            raise InputError(
                f"a threshold needs at least {FEWEST_IN_A_HISTORY} items, and X has {len(items)} sample(s)"
            )
        if items.ndim == 2:
            rows = items.astype(np.float64, copy=False)
            selected = select_backend(backend, None, items.size)
            found, _ = tables.judge_within(rows, selected, seed=seed)
            history = None
            state = tables.fit(rows[~found.is_outlier()], selected, seed)
        else:
            found = rule.judge_within(curve_problem(items, None, backend), seed=seed).judgement
            history = items[~found.is_outlier()]
            state = rule.fit(curve_problem(history, None, backend), seed=seed)
        p_values = found.p_value
        ranks = 1 - np.searchsorted(np.sort(found.score), found.score) / len(items)
        if contamination is None:  # scikit-learn requires that a detector flags something, even among clean items
            p_values = np.where(ranks == ranks.min(), np.minimum(p_values, ranks), p_values)
        elif contamination != "auto":
            p_values = ranks
        keys, firsts = np.unique(_hashes(items), return_index=True)
        return cls(state, history, keys, _untied(p_values, found.score)[firsts])

    def scores(self, items: Floats, backend: str) -> Floats:
        """Returns each item's p-value."""
        hashes = _hashes(items)
        places = np.searchsorted(self.keys, hashes).clip(0, len(self.keys) - 1)
        scores, is_new = self.own_scores[places], self.keys[places] != hashes
        if is_new.any():
            new = items[is_new]
            if self.history is None:
                found = tables.judge(self.state, new.astype(np.float64), select_backend(backend, None, new.size))
            else:
                found = rule.judge(self.state, curve_problem(self.history, new, backend)).judgement
            scores[is_new] = _untied(found.p_value, found.score)
        return np.asarray(scores)


def _untied(p_values: Floats, scores: Floats) -> Floats:
    """Returns the p-values, each lowered a little by its score, which orders ties and flags one at the rate."""
    return np.asarray(p_values.clip(_LEAST_P_VALUE) / (1 + _TIE_BREAK * np.logaddexp(0, scores)))


def _hashes(items: Floats) -> NDArray[np.uint64]:
    from pandas.util import hash_array

    of_values = hash_array(items.astype(np.float64).ravel() + 0.0, categorize=False).reshape(len(items), -1)
    return np.asarray(of_values @ (hash_array(np.arange(of_values.shape[1]) + 1) | np.uint64(1)))
