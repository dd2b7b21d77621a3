"""Weighted rows on the device."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.driver.workspace import Workspace, spans
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.table import Table


@dataclass(frozen=True)
class Cloud:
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
    def of(cls, device: Device, rows: Array, weights: Integers | None = None, *, merge: bool = False) -> "Cloud":
        if weights is None:
            cloud = cls(rows, None, rows.shape[0])
        else:
            cloud = cls(rows, device.upload(weights), int(weights.sum()))
        return cloud._merged(device) if merge else cloud

    def _merged(self, device: Device) -> "Cloud":
        """See kernels/distinct.cu."""
        n, width = self.rows.shape
        slots = device.full(1 << (n + n // 2).bit_length(), -1, np.int32)
        groups, numbers, counter = (
            device.empty(n, np.int32),
            device.empty(n, np.int32),
            device.full(1, 0, np.int32),
        )
        blocks = device.blocks(n)
        device.launch("elect_leaders", blocks, self.rows, n, width, slots, slots.size - 1, groups, numbers, counter)
        distinct = int(to_host(counter)[0])
        if distinct > 0.9 * n:  # too few ties to pay for a copy and for weights
            return self
        rows, weights = device.empty((distinct, width)), device.full(distinct, 0, np.int64)
        device.launch("merge_rows", blocks, self.rows, self.weights, n, width, numbers, groups, rows, weights)
        return Cloud(rows, weights, self.total, groups)


def query_tiles(
    space: Workspace, numbers: Numbers, data: Cloud, stage: Callable[[Table], Array]
) -> Iterator[tuple[slice, Cloud]]:
    """The data themselves, or new points in tiles that fit the budget. Each comes with its place in the result."""
    if numbers.points is None:
        yield slice(0, len(numbers.data)), data
        return
    step = max(len(data), space.fitting(2 * (16 * data.width + 64), 1))
    for span in spans(len(numbers.points), step):
        yield span, Cloud.of(space.device, stage(numbers.points.rows(span)))
