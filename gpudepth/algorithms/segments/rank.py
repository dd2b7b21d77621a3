"""One worker's tables for ranking within a batch of segments. See kernels/segments/rank.cu."""

from functools import cached_property

import numpy as np

from gpudepth.arrays import Array
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, From, Launch, Shared, threads_for
from gpudepth.backends.sources import constant, enumeration

LOCATION_SCALE_WIDTH = constant("kLocationScaleWidth")
LEAST_VALUES_A_BLOCK = 1024
"""A block that ends with a reduction takes at least this many values."""
_WINDOW = constant("kWindow")
_MOST_BUCKETS = 2**22  # float32 tells them apart


def segment_bytes(n: int, m: int) -> int:
    """Returns the size of the tables for one segment of n values, with m queries."""
    return 32 * n + 12 * m + 200


class SegmentOrder:
    """Ranks or sorts up to `batch` segments of n values each, by putting the values in buckets."""

    def __init__(self, device: Device, n: int, m: int, batch: int) -> None:
        self._device, self._n, self._m, self._batch = device, n, m, batch
        self._buckets = min(n + 8, _MOST_BUCKETS)
        keys, self.below, self.through = (device.empty((batch, max(n, m)), np.int32) for _ in range(3))
        self._shared = Shared(
            n=n,
            m=m,
            buckets=self._buckets,
            edges=device.empty((batch, self._buckets + 2), np.int32),
            bucketed=device.empty((batch, n + 2 * _WINDOW)),
            maps=device.empty((batch, constant("kMapWidth"))),
            keys=keys,
            slots=self.below,  # each value's slot within its bucket is done with before the ranks are found
            below=self.below,
            through=self.through,
        )

    @cached_property
    def ordered(self) -> Array:
        """The table that `sorting` fills."""
        return self._device.empty((self._batch, self._n))

    def _over_values(self, kernel: str, length: int, count: int, /, **own: Argument) -> Launch:
        """Returns a launch with one block or several for each of `count` segments of that length."""
        return self._shared.bind(kernel, self._device.blocks(length, count), threads_for(length), count=count, **own)

    def _bucketing(self, segments: Array | From, count: int) -> list[Launch]:
        n = self._n
        threads = threads_for(self._n)
        blocks = self._device.blocks(self._buckets, count, least=LEAST_VALUES_A_BLOCK)
        shared = Shared(self._shared, segments=segments, count=count, sums=self._device.empty(blocks, np.int32))
        return [
            shared.bind("fit_bucket_maps", blocks, threads),
            self._over_values("find_buckets", n, count, segments=segments),
            self._over_values("count_buckets", n, count),
            shared.bind("sum_bucket_counts", blocks if blocks > count else 0, threads),
            shared.bind("find_bucket_edges", blocks, threads),
            self._over_values("scatter_to_buckets", n, count, segments=segments),
            self._over_values("sort_crowded", self._buckets, count),
        ]

    def ranking(self, segments: Array | From, queries: Array | From | None, count: int) -> list[Launch]:
        """Returns the chain that fills `below` and `through`. Without queries, each segment's own values are ranked."""
        chain = self._bucketing(segments, count)
        m = self._m
        if queries is not None:
            chain.append(self._over_values("find_buckets", m, count, segments=queries, n=m))
        chain.append(self._over_values("rank_in_segments", m, count, queries=segments if queries is None else queries))
        return chain

    def sorting(self, segments: Array | From, count: int) -> list[Launch]:
        """Returns the chain that sorts the segments into `ordered`. Missing values go last."""
        finish = self._over_values("finish_sorting", self._n, count, segments=self.ordered)
        return [*self._bucketing(segments, count), finish]


def scale_fitting(
    device: Device, ordered: Array, count: int, kind: str, tolerances: From | None, location_scales: Array | From
) -> list[Launch]:
    """Returns the chain that finds each sorted segment's median, and its scales for a kind of outlyingness.

    See kernels/segments/scales.cu.
    """
    n = ordered.shape[1]
    blocks = device.blocks(-(-n // 2), 2 * count, least=LEAST_VALUES_A_BLOCK)
    shared = Shared(segments=ordered, n=n, parts=blocks // (2 * count), kind=enumeration("Kind").index(kind))
    shared.update(location_tolerances=tolerances, location_scales=location_scales)
    sums = device.empty(blocks)
    return [
        shared.bind("sum_half_scales", blocks if kind == "directional" else 0, threads_for(n // 2), sums=sums),
        shared.bind("fit_segment_scales", count, threads_for(n), half_sums=sums),
    ]
