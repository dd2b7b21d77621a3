"""Distances to the nearest rows. See kernels/detection/nearest.cu."""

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

    With `skips_self`, one row that equals the query is left out, and there must be more than k rows.
    """
    device, (m, d) = workspace.device, queries.shape
    padded = device.upload(np.concatenate([rows, np.full((-len(rows) % _ROWS_AT_ONCE, d), np.inf)]))
    means = np.empty(m)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            panels, count = device.upload(in_panels(queries[span], _PANEL)), round_up(size(span), _PANEL)
            lists, found = device.full((len(panels), k + 1, _PANEL), np.inf), device.empty(count)
            for part in spans(len(padded), _MOST_ROWS_A_LAUNCH):
                device.launch(
                    "keep_nearest",
                    device.blocks(count),
                    rows=padded,
                    first_row=part.start,
                    last_row=part.stop,
                    queries=panels,
                    m=count,
                    d=d,
                    length=k + 1,
                    lists=lists,
                )
            device.launch(
                "mean_of_nearest",
                device.blocks(count),
                lists=lists,
                m=count,
                length=k + 1,
                skips_self=int(skips_self),
                means=found,
            )
            means[span] = to_host(found)[: size(span)]
            report(size(span) / m)

    work_a_query = min(len(rows), _MOST_ROWS_A_LAUNCH) * d // 16
    tile = min(workspace.tile(work_a_query), workspace.fitting(8 * (d + k + 2), device.worker_count()))
    device.spread(work, spans(m, round_up(tile, _PANEL)))
    return means
