"""The search for k medoids, by swaps."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.learn.metrics import Between
from gpudepth.typing import Seed

_MOST_ROWS_TO_SWAP = 2000
_MOST_RESAMPLES = 3
_CELLS_IN_CACHE = 2**15
_FAR = 10  # times the mean distance to a medoid


def labels_and_medoids(between: Between, n: int, k: int, seed: Seed) -> tuple[Integers, Integers]:
    """Returns the labels, and the medoids in their order."""
    k = whole_number("k", k, 1, min(n, _MOST_ROWS_TO_SWAP))
    medoids = _medoids(between, n, k, np.random.default_rng(checked_seed(seed)))
    nearest = between(slice(None), medoids).argmin(axis=1)
    nearest[medoids] = np.arange(k)
    labels = by_first_row(nearest)
    return labels, medoids[np.argsort(labels[medoids])]


def _medoids(between: Between, n: int, k: int, random: np.random.Generator) -> Integers:
    """Returns the medoids of a sample of the rows.

    A uniform sample can miss a small, far group. If some rows are far from its medoids, another sample is drawn that
    favours them, and is weighted to make up for that.
    """

    def among(chosen: Integers, weights: Floats) -> tuple[Integers, Floats]:
        costs = between(chosen, chosen)
        costs *= weights[:, None]
        medoids = chosen[_swapped(costs, k)]
        return medoids, between(slice(None), medoids).min(axis=1)

    chosen = np.sort(random.permutation(n)[:_MOST_ROWS_TO_SWAP])
    medoids, costs = among(chosen, np.ones(len(chosen)))
    for _ in range(_MOST_RESAMPLES if n > _MOST_ROWS_TO_SWAP else 0):
        if costs.max() <= _FAR * costs.mean():
            break
        chances = np.minimum(1, _MOST_ROWS_TO_SWAP / 2 * (costs / costs.sum() + 1 / n))
        chances[medoids] = 1
        chosen = np.flatnonzero(random.random(n) < chances)
        other_medoids, other_costs = among(chosen, 1 / chances[chosen])
        if (other_costs - costs).sum() >= 0:
            break
        medoids, costs = other_medoids, other_costs
    return medoids


def _swapped(costs: Floats, k: int) -> Integers:
    """Returns k medoids that no swap improves. costs[j, i] is what row j costs with row i as its medoid.

    Each step is judged by the sum of the changes, as one huge distance would swamp a difference of two totals.
    """
    n = len(costs)
    step = max(k, _CELLS_IN_CACHE // n)
    blocks = [slice(start, start + step) for start in range(0, n, step)]
    medoids = [int(costs.sum(axis=0).argmin())]
    while len(medoids) < k:
        first = costs[:, medoids].min(axis=1, keepdims=True)
        changes = np.sum([np.minimum(costs[rows] - first[rows], 0).sum(axis=0) for rows in blocks], axis=0)
        changes[medoids] = np.inf
        medoids.append(int(changes.argmin()))
    while k > 1:
        rising = np.sort(costs[:, medoids], axis=1)
        first, second = rising[:, :1], rising[:, 1:2]  # each row's costs with its nearest medoid, and with the next
        owners = np.eye(k)[costs[:, medoids].argmin(axis=1)]
        gains, losses = np.zeros(n), np.zeros((k, n))
        for rows in blocks:
            kept = np.minimum(costs[rows], first[rows])
            gains += (first[rows] - kept).sum(axis=0)
            losses += owners[rows].T @ (np.minimum(costs[rows], second[rows]) - kept)
        changes = (losses - gains * (1 - n * 2.0**-48)).T
        if changes.min() >= 0:
            break
        row, place = divmod(int(changes.argmin()), k)
        medoids[place] = row
    return np.array(medoids)


def by_first_row(labels: Integers) -> Integers:
    """Returns the labels numbered from 0, in the order of their first rows."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which]
