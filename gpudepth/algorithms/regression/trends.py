"""Theil-Sen lines of many series. See kernels/regression/trends.cu."""

from collections.abc import Iterator

from gpudepth.algorithms.regression import numpy_form
from gpudepth.arrays import Array, Floats, as_doubles, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size, spans


@operation(numpy_form.theil_sen_lines)
def theil_sen_lines(workspace: Workspace, x: Floats, series: Array, deviates: Floats) -> Floats:
    """Returns the kernel's (7, k) results for series (k, n) on a rising x. `deviates` is (n + 1, steps)."""
    device = workspace.device
    count, n = series.shape
    cells = n * (n + 1) // 2
    on_device, table = device.upload(x), device.upload(deviates)
    results = device.empty((7, count))
    workers = workspace.workers(8 * cells)
    batch = min(count, workspace.tile(4 * cells), workspace.fitting(8 * (cells + 2 * n), workers))

    def work(tiles: Iterator[slice]) -> None:
        scratch = device.empty((batch, cells))
        for span in tiles:
            device.launch(
                "theil_sen_lines",
                size(span),
                threads_for(cells // 16),
                x=on_device,
                series=as_doubles(device.upload(series[span])),
                n=n,
                deviates=table,
                steps=deviates.shape[1],
                scratch=scratch,
                stride=count,
                results=results.reshape(-1)[span.start :],
            )

    device.spread(work, spans(count, batch), workers)
    return to_host(results)
