"""The determinants behind exact Oja depth. See kernels/exact/oja.cu."""

import numpy as np

from gpudepth.algorithms.exact import numpy_form
from gpudepth.algorithms.exact.recursive_projection import MOST_COLUMNS, PivotTree, rising_pivots
from gpudepth.arrays import Floats
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report


@operation(numpy_form.stack_determinants)
def stack_determinants(workspace: Workspace, stack: Stack, report: Report) -> Floats:
    """Returns the sum of |det| over all sets of d > 1 offsets from each query, in working coordinates."""
    g, n, m, d = stack.shape
    if d > MOST_COLUMNS:
        return numpy_form.stack_determinants(stack, report)
    tree = PivotTree(workspace, stack, rising_pivots(n))
    sums = tree.run("sum_determinants", tree.sorting_scratch, report, (1, np.float64))
    return stack.where_known(sums.reshape(g, m) / tree.ratios.reshape(g, d).prod(axis=1, keepdims=True))
