"""Rows in float32, after the map that makes them round. See kernels/projection/whiten.cu."""

from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, Shared
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import size, spans

_RUN = constant("kWhitenedRun")


@dataclass(frozen=True)
class WhitenedRows:
    device: Device
    source: Array
    """(n, d) in working coordinates, in their first order."""
    values: Array
    """(n, d)."""

    @classmethod
    def of(
        cls, device: Device, rows: Array, matrix: Floats | None, centre: Floats, order: Integers | None = None
    ) -> "WhitenedRows":
        """Returns the whitened rows, or those of them that `order` lists."""
        n = rows.shape[0] if order is None else len(order)
        d = rows.shape[1]
        values = device.empty((n, d), np.float32)
        transposed = None if matrix is None else device.upload(np.pad(matrix.T, [(0, 0), (0, -d % _RUN)]))
        shared = Shared(d=d, transposed=transposed, centre=device.upload(centre))
        listed = None if order is None else device.upload(order.astype(np.int32))

        def whiten(span: slice) -> None:
            source = {"rows": rows[span], "order": None} if listed is None else {"rows": rows, "order": listed[span]}
            count = size(span)
            device.run(shared.bind("whiten_rows", device.blocks(count), **source, n=count, whitened=values[span]))

        device.for_each(whiten, spans(n, max(1, device.tile_cells // (d * d))))
        return cls(device, rows, values)

    def arranged(self, padded: int, *, by_column: bool = False, order: Array = None) -> Array:
        """Returns the rows, or those that `order` lists on the device, in panels or as (d, padded)."""
        n = self.values.shape[0] if order is None else order.size
        arranged = self.device.empty(padded * self.values.shape[1], np.float32)
        self._launch("arrange_rows", padded, n=n, order=order, by_column=int(by_column), arranged=arranged)
        return arranged

    def errors(self, padded: int, per_length: float, centre: Floats) -> Array:
        """Returns a bound on the error of each row's projection in float32."""
        errors = self.device.empty(padded, np.float32)
        length = float(np.linalg.norm(centre))
        self._launch("bound_whitened_rows", padded, per_length=per_length, centre_length=length, errors=errors)
        return errors

    def _launch(self, kernel: str, padded: int, **own: Argument) -> None:
        n, d = self.values.shape
        shared = Shared(rows=self.source, whitened=self.values, n=n, d=d, padded=padded)
        self.device.run(shared.bind(kernel, self.device.blocks(padded), **own))
