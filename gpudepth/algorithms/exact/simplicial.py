"""Exact simplicial depth in two dimensions or more. See kernels/exact/simplicial.cu."""

import math
from functools import partial

import numpy as np

from gpudepth.algorithms.exact import numpy_form
from gpudepth.algorithms.exact.recursive_projection import MOST_COLUMNS, PivotTree, settled
from gpudepth.arrays import Array, Floats
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, silent

_MOST_LIMBS = constant("kMostLimbs")


@operation(numpy_form.stack_simplicial)
def stack_simplicial(workspace: Workspace, stack: Stack, report: Report) -> Floats:
    """Returns the (g, m) depths. A count can exceed 64 bits, so it is summed in limbs too short to overflow."""
    device = workspace.device
    g, n, m, d = stack.shape
    bits = 61 - sum(math.perm(n, k) for k in range(d)).bit_length()
    largest = math.comb(n, min(d + 1, n // 2))
    if d > MOST_COLUMNS or bits * _MOST_LIMBS < largest.bit_length():
        return numpy_form.stack_simplicial(stack, report)
    binomials = [np.ones(n + 1, np.int64 if largest < 2**62 else object)]
    for _ in range(d + 1):
        binomials.append(binomials[-1].cumsum() - binomials[-1])  # C(power, k) for each power
    shifts = range(0, largest.bit_length(), bits)
    mask = (1 << bits) - 1
    table = device.upload(np.array([[row >> shift & mask for row in binomials[:2:-1]] for shift in shifts], np.int64))
    tree = PivotTree(workspace, stack, lambda levels: max(1, math.perm(n, min(levels, n)) >> levels))
    tree.shared.update(binomials=table, limbs=len(shifts), bits=bits)

    def scratch(batch: int) -> dict[str, Array]:
        lines = device.empty((batch, 2 * n), np.int32)
        return {**tree.sorting_scratch(batch), **tree.exact_scratch(batch), "lines": lines}

    sums = tree.run("count_missing_simplices", scratch, report, (len(shifts) + 1, np.int64))
    missing = sum(limb.astype(object) << shift for limb, shift in zip(sums.T, shifts, strict=False))
    totals = binomials[-1][stack.counts].astype(object)[:, None]
    depths = ((totals - np.reshape(missing, (g, m))) / np.maximum(totals, 1)).astype(np.float64)
    return settled(stack, depths, sums[:, -1].reshape(g, m) > 0, partial(numpy_form.simplicial, report=silent))
