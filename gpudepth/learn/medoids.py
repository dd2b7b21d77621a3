"""The search for k medoids, by swaps."""

import numpy as np

from gpudepth.arrays import Floats, Integers
from gpudepth.inputs.options import checked_seed, whole_number
from gpudepth.learn.metrics import Between
from gpudepth.typing import Seed

_MOST_ROWS_TO_SWAP = 2000
_MOST_RESAMPLES = 3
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
        medoids = chosen[_swapped(between(chosen, chosen).T * weights, k)]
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


def _swapped(distances: Floats, k: int) -> Integers:
    """Returns k medoids that no swap improves. distances[i, j] is what row j costs with row i as its medoid.

    Each step is judged by the sum of the changes, as one huge distance would swamp a difference of two totals.
    """
    n, medoids = len(distances), [int(distances.sum(axis=1).argmin())]
    while len(medoids) < k:
        changes = np.minimum(distances - distances[medoids].min(axis=0), 0).sum(axis=1)
        changes[medoids] = np.inf
        medoids.append(int(changes.argmin()))
    while k > 1:
        first, second = np.sort(distances[medoids], axis=0)[:2]
        kept, owners = np.minimum(distances, first), np.eye(k)[distances[medoids].argmin(axis=0)]
        gains, losses = (first - kept).sum(axis=1)[:, None], (np.minimum(distances, second) - kept) @ owners
        changes = losses - gains * (1 - n * 2.0**-48)
        if changes.min() >= 0:
            break
        row, place = divmod(int(changes.argmin()), k)
        medoids[place] = row
    return np.array(medoids)


def by_first_row(labels: Integers) -> Integers:
    """Returns the labels numbered from 0, in the order of their first rows."""
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[which]
