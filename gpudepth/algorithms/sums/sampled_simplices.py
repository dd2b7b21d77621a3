"""Linear forms of sampled simplices, at every query. See kernels/sums/sampled_simplices.cu."""

import numpy as np

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.sums import numpy_form
from gpudepth.algorithms.sums.tiles import QUERY_RUN, for_query_tiles
from gpudepth.arrays import Array, Floats, Integers, Mask, to_host
from gpudepth.backends.launch import Argument
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, round_up, size
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


@operation(lambda checked, coordinates, as_rays: numpy_form.homogeneous(coordinates.rows(checked.queries), as_rays))
def homogeneous_queries(workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, as_rays: bool) -> Array:
    """Returns the (m, d + 1) homogeneous coordinates of the queries, on the device."""
    return numpy_form.homogeneous(working_rows(workspace, checked.queries, coordinates), as_rays)


@operation(numpy_form.count_holding)
def count_holding(workspace: Workspace, forms: Floats, ends: Mask, queries: Array, report: Report) -> Integers:
    """Returns how many simplices hold each of the (m, width) queries."""
    device = workspace.device
    counts = device.empty(round_up(len(queries), QUERY_RUN), np.int64)
    own = {"ends": device.upload(ends.astype(np.uint8)), "pieces": len(forms), "sides": forms.shape[1]}
    _launch_at_queries(workspace, "count_holding", forms, queries, report, **own, counts=counts)
    return to_host(counts)[: len(queries)]


@operation(numpy_form.sum_magnitudes)
def sum_magnitudes(workspace: Workspace, forms: Floats, queries: Array, report: Report) -> Floats:
    """Returns the (2, m) sums of the forms' magnitudes at each query, and of their squares."""
    sums = workspace.device.empty((2, round_up(len(queries), QUERY_RUN)))
    _launch_at_queries(workspace, "sum_magnitudes", forms, queries, report, form_count=len(forms), sums=sums)
    return to_host(sums)[:, : len(queries)]


def _launch_at_queries(
    workspace: Workspace, kernel: str, forms: Floats, queries: Array, report: Report, **own: Argument
) -> None:
    """Runs either kernel on all the queries, which it pads to whole runs."""
    device = workspace.device
    m = round_up(len(queries), QUERY_RUN)
    width = queries.shape[1]
    columns = device.full((width, m), 0.0)
    columns[:, : len(queries)] = device.upload(queries).T
    shared = {"forms": device.upload(forms), "width": width, "queries": columns, "m": m}

    def launch(span: slice) -> None:
        blocks = device.blocks(size(span), least=QUERY_RUN)
        device.launch(kernel, blocks, **shared, **own, first=span.start, count=size(span))

    for_query_tiles(workspace, m, forms.size, launch, report)
