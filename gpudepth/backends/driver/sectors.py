"""The rows that can shape depth regions. See backends/sectors.py and kernels/sectors.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.driver.cloud import Cloud
from gpudepth.backends.driver.workspace import Workspace, spans
from gpudepth.backends.sectors import FAN, MOST_SEARCHES, Leaf, find_leaves


def level_leaves(
    space: Workspace, rows: Floats, weights: Integers | None, faces: Integers, ranks: Integers
) -> list[list[Leaf]]:
    device = space.device
    data = Cloud.of(device, device.upload(rows), weights)
    search_bytes = 2 * FAN * len(data) * (16 if weights is None else 24)
    lanes = space.lanes(search_bytes)
    batch = min(MOST_SEARCHES, space.tile(2 * FAN * len(data)), space.fitting(search_bytes, lanes))
    leaves: list[list[Leaf]] = [[] for _ in faces]

    def work(batches: Iterator[slice]) -> None:
        for span in batches:
            leaves[span] = find_leaves(_Lists(device, data), faces[span], ranks[span])

    device.spread(work, spans(len(faces), batch), lanes)
    return leaves


class _Lists:
    def __init__(self, device: Device, data: Cloud) -> None:
        self._device, self._data = device, data
        self._members: Array | None = None
        self._offsets, self._lengths = np.zeros(1, np.int64), np.full(1, len(data))

    def narrow(self, parents: Integers, faces: Integers, ranks: Integers, spans: Floats) -> tuple[Floats, Integers]:
        device, data, count = self._device, self._data, len(parents)
        lengths = self._lengths[parents]
        offsets, room = np.cumsum(lengths) - lengths, int(lengths.sum())
        sectors = np.column_stack([faces, ranks, self._offsets[parents], lengths, offsets]).astype(np.int64)
        members, bounds, results = (
            device.empty(room, np.int32),
            device.empty((count, 3)),
            device.empty((count, 2), np.int64),
        )
        device.launch(
            "narrow_sectors", count, data.rows, data.weights, self._members, device.upload(sectors),
            device.upload(spans), device.empty(room), None if data.weights is None else device.empty(room, np.int64),
            members, bounds, results, threads=256 if room > 256 * count else 32,
        )  # fmt: skip
        results = to_host(results)
        self._members, self._offsets, self._lengths = members, offsets, results[:, 0]
        return to_host(bounds), results

    def reader(self, sectors: Integers) -> Callable[[int], list[int]]:
        lengths = self._lengths[sectors]
        starts = np.cumsum(lengths) - lengths
        places = np.repeat(self._offsets[sectors] - starts, lengths) + np.arange(lengths.sum())
        rows, edges = self._device.gather(self._members, places).tolist(), [*starts.tolist(), len(places)]
        return lambda place: rows[edges[place] : edges[place + 1]]
