"""Weighted rows on the device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Shared
from gpudepth.backends.workspace import Workspace, spans
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table


@dataclass(frozen=True)
class WeightedRows:
    rows: Array
    weights: Array | None
    """None if every row weighs 1."""
    total: int
    groups: Array | None = None
    """If equal rows were merged: for each of the caller's rows, the one here that stands for it."""

    def __len__(self) -> int:
        return int(self.rows.shape[0])

    @property
    def width(self) -> int:
        return int(self.rows.shape[1])

    @classmethod
    def of(cls, device: Device, rows: Array, weights: Integers | None = None, *, merge: bool = False) -> "WeightedRows":
        if weights is None:
            weighted = cls(rows, None, rows.shape[0])
        else:
            weighted = cls(rows, device.upload(weights), int(weights.sum()))
        return weighted._merged(device) if merge else weighted

    def _merged(self, device: Device) -> "WeightedRows":
        """Returns the rows with equal ones merged, if that pays. See kernels/prepare/merge_duplicates.cu."""
        n, width = self.rows.shape
        slots = device.full(1 << (n + n // 2).bit_length(), -1, np.int32)
        groups, numbers = device.empty(n, np.int32), device.empty(n, np.int32)
        counter = device.full(1, 0, np.int32)
        shared = Shared(rows=self.rows, weights=self.weights, n=n, width=width, numbers=numbers)
        blocks = device.blocks(n)
        device.run(
            shared.bind("elect_leaders", blocks, slots=slots, mask=slots.size - 1, leaders=groups, distinct=counter)
        )
        distinct = int(to_host(counter)[0])
        if distinct > 0.9 * n:  # too few ties to pay for a copy and for weights
            return self
        rows, weights = device.empty((distinct, width)), device.full(distinct, 0, np.int64)
        device.run(shared.bind("merge_rows", blocks, groups=groups, merged=rows, merged_weights=weights))
        return WeightedRows(rows, weights, self.total, groups)


def query_tiles(
    workspace: Workspace, checked: CheckedSample, data: WeightedRows, convert: Callable[[Table], Array]
) -> Iterator[tuple[slice, WeightedRows]]:
    """Yields the data themselves, or new points in tiles that fit the budget, each with its place in the result."""
    if checked.points is None:
        yield slice(0, len(checked.data)), data
        return
    step = max(len(data), workspace.fitting(2 * (16 * data.width + 64), 1))
    for span in spans(len(checked.points), step):
        yield span, WeightedRows.of(workspace.device, convert(checked.points.rows(span)))
