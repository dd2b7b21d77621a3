"""Rows in float32, after the map that makes them round. See kernels/projection/whiten.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.arrays import Array, Floats, Integers
from gpudepth.backends.device import Device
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
        """`order` lists the rows to take."""
        n, d = rows.shape[0] if order is None else len(order), rows.shape[1]
        values = device.empty((n, d), np.float32)
        transposed = None if matrix is None else device.upload(np.pad(matrix.T, [(0, 0), (0, -d % _RUN)]))
        on_device = {"transposed": transposed, "centre": device.upload(centre)}
        listed = None if order is None else device.upload(order.astype(np.int32))

        def work(tiles: Iterator[slice]) -> None:
            for span in tiles:
                source = (
                    {"rows": rows[span], "order": None} if listed is None else {"rows": rows, "order": listed[span]}
                )
                device.launch(
                    "whiten_rows",
                    device.blocks(size(span)),
                    **on_device,
                    **source,
                    n=size(span),
                    d=d,
                    whitened=values[span],
                )

        device.spread(work, spans(n, max(1, device.tile_cells // (d * d))))
        return cls(device, rows, values)

    def arranged(self, padded: int, *, by_column: bool = False, order: Array = None) -> Array:
        """Returns the rows, or those that `order` lists on the device, in panels or as (d, padded)."""
        device, d = self.device, self.values.shape[1]
        n = self.values.shape[0] if order is None else order.size
        arranged = device.empty(padded * d, np.float32)
        device.launch(
            "arrange_rows",
            device.blocks(padded),
            whitened=self.values,
            order=order,
            n=n,
            padded=padded,
            d=d,
            by_column=int(by_column),
            arranged=arranged,
        )
        return arranged

    def errors(self, padded: int, per_length: float, centre: Floats) -> Array:
        device, (n, d) = self.device, self.values.shape
        errors = device.empty(padded, np.float32)
        device.launch(
            "bound_whitened_rows",
            device.blocks(padded),
            rows=self.source,
            whitened=self.values,
            n=n,
            padded=padded,
            d=d,
            per_length=per_length,
            centre_length=float(np.linalg.norm(centre)),
            errors=errors,
        )
        return errors
