"""Distances to the nearest rows. See kernels/detection/nearest.cu."""

import math
from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.detection import numpy_form
from gpudepth.algorithms.detection.panels import in_panels
from gpudepth.arrays import Floats, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report

_PANEL = constant("kNearestPanel")
_ROWS_AT_ONCE = constant("kNearestRows")
_MOST_ROWS_A_LAUNCH = 2**14  # for one thread


@operation(numpy_form.mean_nearest)
def mean_nearest(
    workspace: Workspace, rows: Floats, queries: Floats, k: int, skips_self: bool, report: Report
) -> Floats:
    """Returns each query's mean distance to its k nearest rows.

    With `skips_self`, one row that equals the query is left out, and there must be more than k rows. For a stack
    of samples the rows are (n, samples, d), the queries (m, samples, d) and the result (m, samples).
    """
    device, m, d, samples = workspace.device, len(queries), rows.shape[-1], math.prod(rows.shape[1:-1])
    padded = np.full((samples, round_up(len(rows), _ROWS_AT_ONCE), d), np.inf)
    padded[:, : len(rows)] = rows.reshape(len(rows), samples, d).swapaxes(0, 1)
    padded, means = device.upload(padded), np.empty((m, samples))

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            panels = device.upload(in_panels(queries[span], _PANEL))
            lists = device.full((len(panels), samples, k + 1, _PANEL), np.inf)
            found = device.empty((len(panels), samples, _PANEL))
            for part in spans(padded.shape[1], _MOST_ROWS_A_LAUNCH):
                device.launch(
                    "keep_nearest",
                    device.blocks(size(span), samples),
                    rows=padded,
                    n=padded.shape[1],
                    samples=samples,
                    first_row=part.start,
                    last_row=part.stop,
                    queries=panels,
                    m=size(span),
                    d=d,
                    length=k + 1,
                    lists=lists,
                )
            device.launch(
                "mean_of_nearest",
                device.blocks(found.size),
                lists=lists,
                m=found.size,
                length=k + 1,
                skips_self=int(skips_self),
                means=found,
            )
            means[span] = to_host(found).swapaxes(1, 2).reshape(-1, samples)[: size(span)]
            report(size(span) / m)

    work_a_query = min(len(rows), _MOST_ROWS_A_LAUNCH) * samples * d // 16
    tile = min(workspace.tile(work_a_query), workspace.fitting(8 * samples * (d + k + 2), device.worker_count()))
    device.spread(work, spans(m, round_up(tile, _PANEL)))
    return means.reshape(queries.shape[:-1])
