"""Exact halfspace depth among few points of the plane. See kernels/halfspace/few_points.cu."""

import math

from gpudepth.algorithms.prepare.convert import as_numbers, held_values
from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Workspace
from gpudepth.inputs.sample import CheckedSample

_MOST_ROWS = constant("kFewPoints")
_MOST_QUERIES = 256


@operation(lambda checked: None)
def halfspace_among_few(workspace: Workspace, checked: CheckedSample) -> Array | None:
    """Returns the depths, or None if it takes `halfspace_2d` to find them."""
    device, data, queries = workspace.device, checked.data, checked.queries
    n, m = len(data), len(queries)
    if n > _MOST_ROWS or not 0 < m <= _MOST_QUERIES or data.needs_host or queries.needs_host:
        return None
    values = device.upload_floats(held_values(workspace, data))
    digits = device.upload(data.digits)
    asked = values if queries is data else device.upload_floats(held_values(workspace, queries))
    depths = device.empty(m)
    device.launch(
        "halfspace_among_few",
        device.blocks(m, least=1),
        threads_for(2 * n),
        **as_numbers(values),
        digits=digits,
        n=n,
        **as_numbers(asked, "query_"),
        query_digits=digits if queries is data else device.upload(queries.digits),
        m=m,
        places=device.upload(checked.places),
        depths=depths,
    )
    return None if math.isnan(to_host(depths).max()) else depths
