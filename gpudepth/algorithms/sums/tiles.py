"""Shares out the queries of a sum."""

from collections.abc import Callable, Iterator

from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report

QUERY_RUN = 32  # the host takes this many queries at once


def for_query_tiles(workspace: Workspace, m: int, cells: int, launch: Callable[[slice], None], report: Report) -> None:
    """`cells` is the work of one query."""

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            launch(span)
            report(size(span) / m)

    tile = min(workspace.tile(max(1, cells // 8)), -(-m // workspace.device.worker_count()))
    workspace.device.spread(work, spans(m, round_up(max(1, tile), QUERY_RUN)))
