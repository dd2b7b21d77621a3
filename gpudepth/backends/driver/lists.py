"""One lane's tables for ordering a batch of lists. See kernels/list_order.cu."""

import numpy as np

from gpudepth.arrays import Array
from gpudepth.backends.base import KINDS
from gpudepth.backends.device import Device
from gpudepth.backends.launch import From, Launch, threads_for

STANDARD_WIDTH = 4  # as in kernels/standard.cuh
_WINDOW = 8  # as in kernels/primitives/window.cuh
_SHORT_LIST = 256  # as in kernels/short_lists.cu
_MOST_BUCKETS = 2**22  # float32 tells them apart


def list_bytes(n: int, m: int) -> int:
    """Of the tables for one list of n values, with m queries."""
    return 32 * n + 12 * m + 200


class ListOrder:
    def __init__(self, device: Device, n: int, m: int, batch: int) -> None:
        self._device, self._n, self._m, self._batch = device, n, m, batch
        self._buckets = min(n + 8, _MOST_BUCKETS)
        self._edges = device.empty((batch, self._buckets + 2), np.int32)
        self._maps, self._bucketed = device.empty((batch, 2)), device.empty((batch, n + 2 * _WINDOW))
        # Keys and slots; the slots' room then takes the ranks.
        self._keys, self.below, self.through = (device.empty((batch, max(n, m)), np.int32) for _ in range(3))
        self._sorted: Array | None = None

    def _launch(self, kernel: str, length: int, count: int, *arguments: object) -> Launch:
        """With a block, or several, for each of `count` lists."""
        blocks = self._device.blocks(length, count) if length else count
        return Launch(kernel, blocks, *arguments, threads=threads_for(length or self._n))

    def _keying(self, lists: Array | From, length: int, count: int) -> Launch:
        return self._launch("key_lists", length, count, lists, length, count, self._buckets, self._maps, self._keys)

    def _bucketing(self, lists: Array | From, count: int) -> list[Launch]:
        n, buckets, edges, slots, bucketed = self._n, self._buckets, self._edges, self.below, self._bucketed
        return [
            self._launch("map_lists", 0, count, lists, n, buckets, self._maps, edges, bucketed),
            self._keying(lists, n, count),
            self._launch("count_lists", n, count, self._keys, n, count, buckets, edges, slots),
            self._launch("edge_lists", 0, count, buckets, edges),
            self._launch("bucket_lists", n, count, lists, self._keys, slots, n, count, buckets, edges, bucketed),
            self._launch("sort_crowded", buckets, count, n, count, buckets, edges, bucketed),
        ]

    def ranking(self, lists: Array | From, queries: Array | From | None, count: int) -> list[Launch]:
        """Fills `below` and `through`. Without queries, the lists are ranked."""
        m = self._m
        if self._n <= _SHORT_LIST:
            arguments = (lists, self._n, queries, m, self.below, self.through)
            return [Launch("rank_short_lists", count, *arguments, threads=threads_for(2 * m))]
        return [
            *self._bucketing(lists, count),
            *([] if queries is None else [self._keying(queries, m, count)]),
            self._launch(
                "rank_lists", m, count, lists if queries is None else queries, self._keys, m, count, self._n,
                self._buckets, self._edges, self._bucketed, self.below, self.through,
            ),
        ]  # fmt: skip

    def scaling(
        self, lists: Array | From, count: int, kind: str, noises: Array | From | None, standards: Array | From
    ) -> list[Launch]:
        """See kernels/list_scales.cu."""
        n = self._n
        self._sorted = self._device.empty((self._batch, n)) if self._sorted is None else self._sorted
        return [
            *self._bucketing(lists, count),
            self._launch("sort_lists", n, count, n, count, self._buckets, self._edges, self._bucketed, self._sorted),
            self._launch("scale_lists", 0, count, self._sorted, n, KINDS.index(kind), noises, standards),
        ]
