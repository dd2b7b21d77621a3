"""Sums of unit vectors. See kernels/sums/spatial.cu."""

import numpy as np

from gpudepth.algorithms.prepare.convert import stacked_rows
from gpudepth.algorithms.projection.stack import mapped_rows
from gpudepth.algorithms.sums import numpy_form
from gpudepth.algorithms.sums.tiles import QUERY_RUN, for_query_tiles
from gpudepth.arrays import Floats, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report

_MOST_ROWS_A_LAUNCH = 2**14  # for one thread
_LEAST_ROWS_A_PART = 64
_THREADS_TO_FILL = 2**18


@operation(numpy_form.stack_unit_vectors)
def stack_unit_vectors(
    workspace: Workspace, stack: Stack, coordinates: Coordinates, maps: Floats | None, report: Report
) -> Floats:
    """The length of the sum of the unit vectors to the data, once each sample is taken along its map's rows."""
    device = workspace.device
    g, n, m, d = stack.shape
    data, queries = stacked_rows(workspace, stack, coordinates, by_column=maps is None)
    if maps is not None:
        data, queries = mapped_rows(workspace, data, queries, maps)
    parts = device.parts(min(n // _LEAST_ROWS_A_PART, _THREADS_TO_FILL // (g * m)))
    sums, step = device.full((parts, g, d, m), 0.0), parts * _MOST_ROWS_A_LAUNCH

    def launch(span: slice) -> None:
        for rows in spans(n, step):
            device.launch(
                "add_unit_vectors",
                device.blocks(size(span), parts, least=QUERY_RUN),
                rows=data,
                n=n,
                queries=queries,
                m=m,
                d=d,
                first_row=rows.start,
                last_row=rows.stop,
                first=span.start,
                count=size(span),
                parts=parts,
                stride=g * d * m,
                sums=sums,
            )

    for_query_tiles(workspace, g * m, min(n, step) * d // parts, launch, report)
    return stack.where_known(np.linalg.norm(to_host(sums).sum(axis=0), axis=1))
