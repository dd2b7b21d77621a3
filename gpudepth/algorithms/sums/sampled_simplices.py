"""Linear forms of sampled simplices, at every query. See kernels/sums/sampled_simplices.cu."""

import numpy as np
from numpy.typing import NDArray

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.sums import numpy_form
from gpudepth.algorithms.sums.tiles import QUERY_RUN, for_query_tiles
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, round_up, size
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report


def _padded_columns(device: Device, queries: Array) -> Array:
    columns = device.full((queries.shape[1], round_up(len(queries), QUERY_RUN)), 0.0)
    columns[:, : len(queries)] = device.upload(queries).T
    return columns


@operation(lambda checked, coordinates, as_rays: numpy_form.homogeneous(coordinates.rows(checked.queries), as_rays))
def homogeneous_queries(workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, as_rays: bool) -> Array:
    """(m, d + 1), on the device."""
    return numpy_form.homogeneous(working_rows(workspace, checked.queries, coordinates), as_rays)


@operation(numpy_form.count_holding)
def count_holding(
    workspace: Workspace, forms: Floats, ends: NDArray[np.bool_], queries: Array, report: Report
) -> Integers:
    """How many simplices hold each of the (m, width) queries."""
    device, (pieces, sides, width) = workspace.device, forms.shape
    columns = _padded_columns(device, queries)
    m, tables = columns.shape[1], {"forms": device.upload(forms), "ends": device.upload(ends.astype(np.uint8))}
    counts = device.empty(m, np.int64)

    def launch(span: slice) -> None:
        device.launch(
            "count_holding",
            device.blocks(size(span), least=QUERY_RUN),
            **tables,
            pieces=pieces,
            sides=sides,
            width=width,
            queries=columns,
            m=m,
            first=span.start,
            count=size(span),
            counts=counts,
        )

    for_query_tiles(workspace, m, forms.size, launch, report)
    return to_host(counts)[: len(queries)]


@operation(numpy_form.sum_magnitudes)
def sum_magnitudes(workspace: Workspace, forms: Floats, queries: Array, report: Report) -> Floats:
    """(2, m): the sums of the forms' magnitudes at each query, and of their squares."""
    device, (form_count, width) = workspace.device, forms.shape
    columns, table = _padded_columns(device, queries), device.upload(forms)
    m = columns.shape[1]
    sums = device.empty((2, m))

    def launch(span: slice) -> None:
        device.launch(
            "sum_magnitudes",
            device.blocks(size(span), least=QUERY_RUN),
            forms=table,
            form_count=form_count,
            width=width,
            queries=columns,
            m=m,
            first=span.start,
            count=size(span),
            sums=sums,
        )

    for_query_tiles(workspace, m, forms.size, launch, report)
    return to_host(sums)[:, : len(queries)]
