"""One worker's tables for ranking within a batch of segments. See kernels/segments/rank.cu."""

import numpy as np

from gpudepth.arrays import Array
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, From, Launch, threads_for
from gpudepth.backends.sources import constant, enumeration

LOCATION_SCALE_WIDTH = constant("kLocationScaleWidth")
LEAST_VALUES_A_BLOCK = 1024
"""For the kernels whose blocks end with a reduction."""
_WINDOW = constant("kWindow")
_MOST_BUCKETS = 2**22  # float32 tells them apart


def segment_bytes(n: int, m: int) -> int:
    """Returns the size of the tables for one segment of n values, with m queries."""
    return 32 * n + 12 * m + 200


class SegmentOrder:
    def __init__(self, device: Device, n: int, m: int, batch: int) -> None:
        self._device, self._n, self._m, self._batch = device, n, m, batch
        self._buckets = min(n + 8, _MOST_BUCKETS)
        self._edges = {"buckets": self._buckets, "edges": device.empty((batch, self._buckets + 2), np.int32)}
        self._tables = {**self._edges, "n": n, "bucketed": device.empty((batch, n + 2 * _WINDOW))}
        self._maps = device.empty((batch, constant("kMapWidth")))
        # `below` first holds each value's slot within its bucket, and then the ranks.
        self._keys, self.below, self.through = (device.empty((batch, max(n, m)), np.int32) for _ in range(3))
        self._sorted: Array | None = None

    def _over_values(self, kernel: str, length: int, count: int, /, **arguments: Argument) -> Launch:
        """Returns a launch with one block or several for each of `count` segments of that length."""
        return Launch(kernel, self._device.blocks(length, count), threads_for(length), count=count, **arguments)

    def _keying(self, segments: Array | From, length: int, count: int) -> Launch:
        return self._over_values(
            "find_buckets",
            length,
            count,
            segments=segments,
            n=length,
            buckets=self._buckets,
            maps=self._maps,
            keys=self._keys,
        )

    def _bucketing(self, segments: Array | From, count: int) -> list[Launch]:
        n, threads, places = self._n, threads_for(self._n), {"keys": self._keys, "slots": self.below}
        blocks = self._device.blocks(self._buckets, count, least=LEAST_VALUES_A_BLOCK)
        sums = {**self._edges, "count": count, "sums": self._device.empty(blocks, np.int32)}
        return [
            Launch("fit_bucket_maps", blocks, threads, **self._tables, segments=segments, count=count, maps=self._maps),
            self._keying(segments, n, count),
            self._over_values("count_buckets", n, count, **self._edges, **places, n=n),
            Launch("sum_bucket_counts", blocks if blocks > count else 0, threads, **sums),
            Launch("find_bucket_edges", blocks, threads, **sums),
            self._over_values("scatter_to_buckets", n, count, **self._tables, **places, segments=segments),
            self._over_values("sort_crowded", self._buckets, count, **self._tables),
        ]

    def ranking(self, segments: Array | From, queries: Array | From | None, count: int) -> list[Launch]:
        """Fills `below` and `through`. Without queries, each segment's own values are ranked."""
        m = self._m
        ranks = {"m": m, "below": self.below, "through": self.through}
        ranked = segments if queries is None else queries
        return [
            *self._bucketing(segments, count),
            *([] if queries is None else [self._keying(queries, m, count)]),
            self._over_values("rank_in_segments", m, count, **self._tables, **ranks, queries=ranked, keys=self._keys),
        ]

    def sorting(self, segments: Array | From, count: int) -> tuple[list[Launch], Array]:
        """Returns the launches that sort the segments, and the table that they fill. Missing values go last."""
        n = self._n
        self._sorted = self._device.empty((self._batch, n)) if self._sorted is None else self._sorted
        finish = self._over_values("finish_sorting", n, count, **self._tables, segments=self._sorted)
        return [*self._bucketing(segments, count), finish], self._sorted

    def scaling(
        self,
        segments: Array | From,
        count: int,
        kind: str,
        tolerances: Array | From | None,
        location_scales: Array | From,
    ) -> list[Launch]:
        """Sorts the segments for `scale_fitting`."""
        chain, ordered = self.sorting(segments, count)
        return chain + scale_fitting(self._device, ordered, count, kind, tolerances, location_scales)


def scale_fitting(
    device: Device,
    ordered: Array,
    count: int,
    kind: str,
    tolerances: Array | From | None,
    location_scales: Array | From,
) -> list[Launch]:
    """Finds each sorted segment's median, and its scales for a kind of outlyingness. See kernels/segments/scales.cu."""
    n = ordered.shape[1]
    blocks = device.blocks(-(-n // 2), 2 * count, least=LEAST_VALUES_A_BLOCK)
    shared, sums = {"segments": ordered, "n": n, "parts": blocks // (2 * count)}, device.empty(blocks)
    return [
        Launch("sum_half_scales", blocks if kind == "directional" else 0, threads_for(n // 2), **shared, sums=sums),
        Launch(
            "fit_segment_scales",
            count,
            threads_for(n),
            **shared,
            kind=enumeration("Kind").index(kind),
            location_tolerances=tolerances,
            half_sums=sums,
            location_scales=location_scales,
        ),
    ]
