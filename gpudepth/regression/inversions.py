"""The pairs that two orders have the other way round, counted and picked in O(n log n) with no table of them.

A radix sort takes one order to the other, highest bit first. At each bit, an item changes places with a run of the
items in its group, and those end up side by side.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Integers

Places = NDArray[np.int32]


def _levels(ranks: Places) -> Iterator[tuple[Places, Places, Places, Places]]:
    """Yields each level's ranks, how far back each moves, where those that it passes start, and the next ranks."""
    places = np.arange(len(ranks), dtype=np.int32)
    for bit in reversed(range((len(ranks) - 1).bit_length())):
        starts = places & -(2 << bit)  # of each place's group, half of whose ranks are high
        middles = starts + (1 << bit)
        is_high = (ranks >= middles).astype(np.int32)
        highs_before = is_high.cumsum(dtype=np.int32) - is_high - (starts >> 1)
        passed = highs_before * (1 - is_high)
        moved = np.empty_like(ranks)
        moved[(places - passed + is_high * (middles + highs_before - places)).astype(np.intp)] = ranks
        yield ranks, passed, middles, moved
        ranks = moved


def _ranks(first: Integers, second: Integers) -> Places:
    places = np.empty(len(first), np.int32)
    places[second] = np.arange(len(first), dtype=np.int32)
    return places[first]


def count_inversions(first: Integers, second: Integers) -> int:
    return sum(int(passed.sum(dtype=np.int64)) for _, passed, _, _ in _levels(_ranks(first, second)))


def inversions_of_each(second: Integers) -> Integers:
    """Returns in how many inversions each row is, against the order 0, 1, 2 and so on."""
    rows = np.arange(len(second))
    overtaken, ranks = np.zeros(len(second), np.int64), _ranks(rows, second)
    for items, passed, _, _ in _levels(ranks):
        overtaken[items.astype(np.intp)] += passed
    return np.asarray(2 * overtaken[ranks] + ranks - rows)


def list_inversions(first: Integers, second: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Yields all the inverted pairs of rows, some at a time."""
    for ranks, passed, starts, moved in _levels(_ranks(first, second)):
        ends = passed.cumsum(dtype=np.int64)
        partners = np.repeat(starts + ends - 1, passed) - np.arange(ends[-1])
        yield np.repeat(second.take(ranks), passed), second.take(moved.take(partners))


def pick_inversions(first: Integers, second: Integers, numbers: Integers) -> tuple[Integers, Integers]:
    """Returns the inverted pairs of rows that have those rising numbers."""
    pairs, done = [], 0
    for ranks, passed, starts, moved in _levels(_ranks(first, second)):
        ends = passed.cumsum(dtype=np.int64)
        wanted = numbers[slice(*numbers.searchsorted([done, done + ends[-1]]))] - done
        items = ends.searchsorted(wanted, "right")
        pairs.append((ranks[items], moved[starts[items] + ends[items] - 1 - wanted]))
        done += int(ends[-1])
    return second[np.concatenate([pair[0] for pair in pairs])], second[np.concatenate([pair[1] for pair in pairs])]
