"""Exact halfspace depth in three dimensions or more. See kernels/exact/halfspace_nd.cu."""

from functools import partial

import numpy as np

from gpudepth.algorithms.exact import numpy_form
from gpudepth.algorithms.exact.recursive_projection import MOST_COLUMNS, PivotTree, rising_pivots, settled
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, silent

_MOST_CELLS = constant("kMostAngleCells")
_NO_WEIGHT = 2**62


@operation(numpy_form.stack_halfspace_nd)
def stack_halfspace_nd(workspace: Workspace, stack: Stack, weights: Integers | None, report: Report) -> Floats:
    """Returns the (g, m) depths. All the samples share the weights."""
    device = workspace.device
    g, n, m, d = stack.shape
    if d > MOST_COLUMNS:
        return numpy_form.stack_halfspace_nd(stack, weights, report)
    tree = PivotTree(workspace, stack, rising_pivots(n))
    best, lower_bounds = (device.full((g, m), _NO_WEIGHT, np.int64) for _ in range(2))
    row_weights = None if weights is None else device.upload(weights)
    cells = min(max(16, 1 << (n * 3 // 4).bit_length()), _MOST_CELLS)
    tree.shared.update(best=best, lower_bounds=lower_bounds, weights=row_weights, cells=cells)

    def scratch(batch: int) -> dict[str, Array]:
        keys, rays = device.empty((batch, n), np.int32), device.empty((batch, 3, n), np.float32)
        return {**tree.exact_scratch(batch), "keys": keys, "rays": rays}

    tree.run("min_halfspace_count", scratch, report)
    counts = to_host(best)
    totals = stack.counts.clip(1)[:, None] if weights is None else float(weights.sum())
    in_integers = partial(numpy_form.halfspace_nd, weights=weights, report=silent)
    return settled(stack, counts / totals, to_host(lower_bounds) < counts, in_integers)
