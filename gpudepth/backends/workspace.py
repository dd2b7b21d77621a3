"""Sizes tiles from the memory budget."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product

from gpudepth.backends.device import Device
from gpudepth.backends.launch import Launch

Box = tuple[slice, ...]
ChainFor = Callable[[int], list[Launch]]
"""Gives the chain for a number of items. The chain's position is the first of them."""


@dataclass(frozen=True)
class Workspace:
    device: Device
    share: float
    """The share of the budget and of the usual tile to take: 1, or less after memory has run out."""

    def budget(self) -> int:
        return int(self.share * self.device.memory_budget())

    def workers(self, least_bytes: int) -> int:
        """Returns how many workers to run if each needs that much scratch at the least. It is never 0."""
        return max(1, min(self.device.worker_count(), self.budget() // max(1, least_bytes)))

    def fitting(self, item_bytes: int, workers: int, reserved: int = 0) -> int:
        """Returns how many items of that size each worker may hold beside `reserved` bytes. It is never 0."""
        return max(1, (self.budget() // workers - reserved) // item_bytes)

    def tile(self, item_cells: int) -> int:
        """Returns how many items, of that many pairs each, a worker should take on at once."""
        return max(1, int(self.share * self.device.tile_cells) // max(1, item_cells))

    def batch(self, item_cells: int) -> int:
        """Returns how many items, of that many pairs each, one pass through a chain should cover."""
        return max(1, int(self.share * self.device.batch_cells) // max(1, item_cells))


class Batches:
    """Takes spans of items through a chain of launches, `batch` items at a time."""

    def __init__(self, device: Device, batch: int, launches: ChainFor) -> None:
        self._device = device
        self._batch = batch
        self._launches = launches
        self._chains: dict[int, Callable[[range], None]] = {}

    def run(self, span: slice) -> None:
        """Runs the span's whole batches, and then the items that are left as one shorter batch."""
        rest = size(span) % self._batch
        end_of_whole = span.stop - rest
        if span.start < end_of_whole:
            self._run(span.start, end_of_whole, self._batch)
        if rest:
            self._run(end_of_whole, span.stop, rest)

    def run_each(self, tiles: Iterator[slice]) -> None:
        for span in tiles:
            self.run(span)

    def _run(self, start: int, stop: int, count: int) -> None:
        """Runs those items `count` at a time. The chain for each count is made once."""
        if count not in self._chains:
            self._chains[count] = self._device.chain(self._launches(count))
        self._chains[count](range(start, stop, count))


def spans(stop: int, step: int, start: int = 0) -> list[slice]:
    """Returns the runs of that many items that cut up a range. The last may be shorter."""
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]


def boxes(shape: Sequence[int], steps: Sequence[int]) -> Iterator[Box]:
    """Returns the boxes with those sides that cut up an array, last axis first."""
    return product(*(spans(length, step) for length, step in zip(shape, steps, strict=True)))


def boxes_of_size(shape: Sequence[int], points: int, least_side: int = 1) -> Iterator[Box]:
    """Returns boxes of about that many points that cut up an array. They are longest along the last axis."""
    sides: list[int] = []
    for length in reversed(shape):
        sides.insert(0, min(length, max(least_side, points // math.prod(sides))))
    return boxes(shape, sides)


def size(span: slice) -> int:
    return int(span.stop - span.start)


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple
