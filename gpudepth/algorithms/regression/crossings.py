"""Regression and arrangement depth of a tile of fits. See kernels/regression/crossings.cu."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.regression import numpy_form
from gpudepth.algorithms.regression.numpy_form import Settle, Sweeps
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, size, spans

_UNDECIDED = constant("kUndecided")


@operation(numpy_form.least_crossings)
def least_crossings(workspace: Workspace, rows: Floats, forms: Floats, settle: Settle, sweeps: Sweeps) -> Integers:
    """For rows (width, n) and forms (m, width), on the host: each form's least count over the sweeps."""
    device, (width, n), m = workspace.device, rows.shape, len(forms)
    columns, device_forms = device.upload(rows), device.upload(forms)
    signs, best = device.empty((m, n), np.int32), device.full(m, n, np.int64)

    def find(tiles: Iterator[slice]) -> None:
        for span in tiles:
            count = size(span)
            device.launch(
                "find_signs",
                device.blocks(n, count),
                rows=columns,
                n=n,
                width=width,
                forms=device_forms[span],
                count=count,
                signs=signs[span],
            )
            on_host = to_host(signs[span])
            if len(doubtful := np.flatnonzero(on_host == _UNDECIDED)):
                on_host.flat[doubtful] = settle(span.start + doubtful // n, doubtful % n)
                device.assign(signs[span], on_host)

    def sweep(steps: Array, tiles: Iterator[slice]) -> None:
        k = steps.shape[0]
        for span in tiles:
            device.launch(
                "sweep_signs",
                size(span) * k,
                threads_for(n),
                signs=signs[span],
                n=n,
                sweeps=steps,
                k=k,
                best=best[span],
            )

    device.spread(find, spans(m, workspace.tile(n)))
    for batch in sweeps():
        device.spread(partial(sweep, device.upload(batch)), spans(m, workspace.tile(batch.size)))
    return to_host(best)
