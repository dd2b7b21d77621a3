"""Shares out the queries of a sum."""

from collections.abc import Callable

from gpudepth.backends.workspace import Workspace, round_up, spans
from gpudepth.progress import Report

QUERY_RUN = 32  # the host takes this many queries at once
_LEAST_CELLS_A_THREAD = 2**18  # less work takes no longer than starting a thread


def for_query_tiles(workspace: Workspace, m: int, cells: int, launch: Callable[[slice], None], report: Report) -> None:
    """Calls `launch` with each run of the m queries. `cells` is the work of one query."""
    share = max(-(-m // workspace.device.worker_count()), _LEAST_CELLS_A_THREAD // max(1, cells))
    tile = min(workspace.tile(cells // 8), share)
    workspace.device.for_each(launch, spans(m, round_up(max(1, tile), QUERY_RUN)), report=report)
