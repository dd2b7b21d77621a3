"""Many small linear programmes that share their rows. See kernels/sums/hinges.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.sums.numpy_form_hinges import nudges_of, solved_hinges
from gpudepth.arrays import Floats, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report

_ROW_RUN = constant("kHingeRun")
_LONGEST_RUN = 64  # of constraints, of which only the first starts afresh
_CELLS_A_RUN = 2**22
_BLOCKS_TO_FILL = 1024  # a GPU


def _numpy_form(rows: Floats, linear: Floats, constraints: Floats, report: Report) -> Floats:
    return solved_hinges(rows, linear, constraints, report)[0]


@operation(_numpy_form)
def least_hinges(workspace: Workspace, rows: Floats, linear: Floats, constraints: Floats, report: Report) -> Floats:
    """Returns the minimum for each of the (m, k) constraints, for (n, k) rows of a size near 1.

    It is quickest if each constraint is near the one before.
    """
    device = workspace.device
    m, k = constraints.shape
    n = round_up(len(rows), _ROW_RUN)
    if not m:
        return np.empty(0)
    order = np.random.default_rng(0).permutation(len(rows))
    padding = np.zeros((n - len(rows), k + 1))
    table = np.vstack([np.column_stack([rows, nudges_of(len(rows))])[order], padding]).T
    shared = {
        "rows": device.upload(table[:k]),
        "lengths": device.upload(np.linalg.norm(table[:k], axis=0)),
        "nudges": device.upload(table[k]),
        "linear": device.upload(linear),
    }
    reals, integers = 4 * n + 2 * k * k + 3 * k, n + k + 1
    workers = workspace.workers(8 * reals + 4 * integers)
    run = int(np.clip(min(_CELLS_A_RUN // (n * k), m // device.parts(_BLOCKS_TO_FILL)), 1, _LONGEST_RUN))
    blocks = max(workspace.tile(run * (n + 64) * k // 4), device.parts(_BLOCKS_TO_FILL))
    blocks = min(blocks, -(-m // (run * workers)), workspace.fitting(8 * reals + 4 * integers, workers))
    given = device.upload(constraints)
    least = device.empty(m)

    def work(tiles: Iterator[slice]) -> None:
        scratch = {"reals": device.empty((blocks, reals)), "integers": device.empty((blocks, integers), np.int32)}
        for span in tiles:
            own = {"constraints": given[span], "count": size(span), "least": least[span]}
            device.launch(
                "solve_hinges", -(-size(span) // run), threads_for(n), **shared, **scratch, **own, n=n, k=k, run=run
            )

    device.spread(work, spans(m, blocks * run), workers, report)
    found = to_host(least)
    if (is_lost := ~np.isfinite(found)).any():  # to a basis that was singular in floats
        found[is_lost] = solved_hinges(rows, linear, constraints[is_lost])[0]
    return found
