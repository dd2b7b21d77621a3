"""The rows that can shape depth regions. See search.py and kernels/regions/sectors.cu."""

from collections.abc import Callable

import numpy as np

from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.algorithms.regions import numpy_form
from gpudepth.algorithms.regions.search import FAN, MOST_SEARCHES, Leaf, find_leaves, runs_of_ranks
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import BLOCK_THREADS, WARP
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, spans


@operation(numpy_form.level_leaves)
def level_leaves(
    workspace: Workspace, rows: Floats, weights: Integers | None, faces: Integers, ranks: Integers
) -> list[list[Leaf]]:
    """Returns the sectors that matter for each face and rank. Each coordinate must be right to a relative 2^-51."""
    device = workspace.device
    data = WeightedRows.of(device, device.upload(rows), weights)
    search_bytes = 2 * FAN * len(data) * (16 if weights is None else 24)
    workers = workspace.workers(search_bytes)
    most = min(MOST_SEARCHES, workspace.fitting(search_bytes, workers))
    order = np.lexsort((ranks, faces))
    runs = runs_of_ranks(faces[order], ranks[order], most)
    batch = max(1, min(workspace.tile(2 * FAN * len(data)), most // int(np.bincount(runs).max())))
    leaves: list[list[Leaf]] = [[] for _ in faces]

    def search(span: slice) -> None:
        own = slice(*np.searchsorted(runs, [span.start, span.stop]))
        found = find_leaves(_KeptRows(device, data), faces[order[own]], ranks[order[own]], runs[own] - span.start)
        for number, sectors in zip(order[own].tolist(), found, strict=True):
            leaves[number] = sectors

    device.for_each(search, spans(int(runs[-1]) + 1, batch), workers)
    return leaves


class _KeptRows:
    def __init__(self, device: Device, data: WeightedRows) -> None:
        self._device, self._data = device, data
        self._kept_rows: Array | None = None
        self._offsets, self._lengths = np.zeros(1, np.int64), np.full(1, len(data))

    def narrow(
        self, parents: Integers, faces: Integers, ranks: Integers, later: Integers, spans: Floats
    ) -> tuple[Floats, Integers]:
        device, data, count = self._device, self._data, len(parents)
        lengths = self._lengths[parents]
        offsets = np.cumsum(lengths) - lengths
        room = int(lengths.sum())
        sectors = np.column_stack([faces, ranks, self._offsets[parents], lengths, offsets, later]).astype(np.int64)
        kept_rows = device.empty(room, np.int32)
        found = device.empty(6 * count)  # the bounds and then the results, which come down together
        device.launch(
            "narrow_sectors",
            count,
            BLOCK_THREADS if room > BLOCK_THREADS * count else WARP,
            rows=data.rows,
            weights=data.weights,
            parents=self._kept_rows,
            sectors=device.upload(sectors),
            spans=device.upload(spans),
            values=device.empty(room),
            value_weights=None if data.weights is None else device.empty(room, np.int64),
            kept_rows=kept_rows,
            bounds=found[: 4 * count],
            results=found[4 * count :].view(np.int64),
        )
        found = to_host(found)
        bounds = found[: 4 * count].reshape(count, 4)
        results = found[4 * count :].view(np.int64).reshape(count, 2)
        self._kept_rows, self._offsets, self._lengths = kept_rows, offsets, results[:, 0]
        return bounds, results

    def reader(self, sectors: Integers) -> Callable[[int], list[int]]:
        lengths = self._lengths[sectors]
        starts = np.cumsum(lengths) - lengths
        places = np.repeat(self._offsets[sectors] - starts, lengths) + np.arange(lengths.sum())
        rows = self._device.gather(self._kept_rows, places).tolist()
        edges = [*starts.tolist(), len(places)]
        return lambda place: rows[edges[place] : edges[place + 1]]
