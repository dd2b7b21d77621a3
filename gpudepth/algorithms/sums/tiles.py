"""Shares out the queries of a sum."""

from collections.abc import Callable

from gpudepth.backends.workspace import Workspace, round_up, spans
from gpudepth.progress import Report

QUERY_RUN = 32  # the host takes this many queries at once


def for_query_tiles(workspace: Workspace, m: int, cells: int, launch: Callable[[slice], None], report: Report) -> None:
    """Calls `launch` with each run of the m queries. `cells` is the work of one query."""
    tile = min(workspace.tile(max(1, cells // 8)), -(-m // workspace.device.worker_count()))
    workspace.device.for_each(launch, spans(m, round_up(max(1, tile), QUERY_RUN)), report=report)
