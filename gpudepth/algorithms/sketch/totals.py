"""What curves add up to in the cells of a long grid. See kernels/sketch/cells.cu."""

import math

import numpy as np

from gpudepth.algorithms.curves.boxes import DeviceBox, device_boxes
from gpudepth.algorithms.curves.ensembles import strip_grid
from gpudepth.algorithms.sketch import numpy_form
from gpudepth.algorithms.sketch.cells import LEAST_SHARE_OF_PAIRS, MOST_DEPARTURE, TOTALS, CellGrid, Placement, Pool
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import WARP, Argument, Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report, part_of, silent

_MIDDLE_ROWS = len(enumeration("Middle"))
_POINTS_A_GROUP = 2048  # their medians stay in the cache from one strip of curves to the next
_THREADS = 64


@operation(numpy_form.fill_cell_totals)
def fill_cell_totals(
    workspace: Workspace, sample: CurveSample, placement: Placement, pool: Pool, totals: Floats, report: Report
) -> Integers:
    """Fills the queries' totals for the cells that a part of the grid touches.

    It returns for each query 0, GAP or INFINITY.
    """
    device = workspace.device
    table = totals if device.holds_whole(totals) else device.empty(totals.shape)
    faults = _fill(workspace, sample, placement, pool, table, report, device.worker_count())
    if table is not totals:
        for rows in spans(len(totals), workspace.tile(64 * totals[0].size)):
            totals[rows] = to_host(table[rows])
    return to_host(faults)


def tables_of_whole_curves(workspace: Workspace, sample: CurveSample, cells: CellGrid, pool: Pool) -> Array:
    """Returns the queries' totals on the whole grid as `finish` leaves them, on the device, by this thread alone.

    Those of a curve with a gap are of no use.
    """
    device, m, d = workspace.device, len(sample.queries), sample.data.width
    table = device.empty((m + 1, math.prod(cells.shape), len(TOTALS), d))
    _fill(workspace, sample, Placement(cells, (0,) * len(cells.domain), cells.domain), pool, table, silent, 1)
    sizes = {"m": m, "cells": table.shape[1], "d": d, "least_share_of_pairs": LEAST_SHARE_OF_PAIRS}
    device.launch("finish_whole_cells", device.blocks(m), totals=table, **sizes)
    return table[:m]


def _fill(
    workspace: Workspace,
    sample: CurveSample,
    placement: Placement,
    pool: Pool,
    table: Array,
    report: Report,
    workers: int,
) -> Array:
    """Fills a table of totals on the device, and returns the kernel's `faults`."""
    device, margins = workspace.device, placement.cells.margins
    device.launch("clear_cells", device.blocks(table.size), totals=table, size=table.size, d=sample.data.width)
    shared = Shared(totals=table, m=len(sample.queries), faults=device.full(len(sample.queries), 0, np.int64))
    shared.update(d=sample.data.width, most=MOST_DEPARTURE, is_in_pool=device.upload(pool.has_query.astype(np.uint8)))
    column_bytes = 8 * _MIDDLE_ROWS * device.worker_count() // workers
    axis = margins.index(1)
    for box in device_boxes(workspace, sample, placement.own_shape, margins, column_bytes):
        columns = sample.data.width * math.prod(box.shape)
        of_box = Shared(shared, columns=columns, middles=device.empty((_MIDDLE_ROWS, columns)))
        of_box.update(step=math.prod(box.shape[axis + 1 :]), axis_length=box.shape[axis])
        _find_middles(workspace, box, pool.rows, of_box, workers)
        share = part_of(report, math.prod(map(size, box.own)) / math.prod(placement.own_shape))
        _add_box(workspace, box, placement, of_box, share, workers)
    return shared["faults"]


def _find_middles(workspace: Workspace, box: DeviceBox, pool: Integers, shared: Shared, workers: int) -> None:
    """Fills the table of a box's medians."""
    device, n = workspace.device, len(pool)
    shared = Shared(shared, **box.sources[0], pool=device.upload(pool.astype(np.int32)), n=n, weights=box.weights)

    def find(span: slice) -> None:
        device.run(shared.bind("find_middles", *strip_grid(device, n, size(span)), first=span.start, count=size(span)))

    device.for_each(find, spans(shared["columns"], workspace.tile(n)), workers)


def _add_box(
    workspace: Workspace, box: DeviceBox, placement: Placement, shared: Shared, report: Report, workers: int
) -> None:
    """Adds the queries in one box to the totals."""
    device, m = workspace.device, shared["m"]
    cells = math.prod(map(size, placement.in_totals(box.own)))
    points_a_cell = -(-math.prod(map(size, box.own)) // cells)
    count = cells * shared["d"]
    group = shared["d"] * max(1, _POINTS_A_GROUP // points_a_cell)
    group = max(1, min(group, count // device.parts(count)))  # a GPU wants many groups, and the host long ones
    shared = Shared(shared, **box.sources[-1], **_lines(device, box, placement), group=group)
    groups = -(-count // group)
    padded = round_up(m, WARP)

    def add(span: slice) -> None:
        blocks = device.blocks(size(span) * padded, least=_THREADS)
        device.run(shared.bind("add_to_cells", blocks, _THREADS, first=span.start, groups=size(span)))

    device.for_each(add, spans(groups, workspace.tile(padded * group * points_a_cell)), workers, report)


def _lines(device: Device, box: DeviceBox, placement: Placement) -> dict[str, Argument]:
    """Returns the arguments by which `add_to_cells` finds the points of each cell in a box."""
    cells = placement.cells
    placed = placement.in_grid(box.own)
    own = placement.in_totals(box.own)
    all_cells = tuple(map(size, placement.touched))
    last = len(placed) - 1
    places = np.indices((*map(size, placed[:last]), 1)).reshape(len(placed), -1)  # of the first point of each line
    first_cells = [
        (span.start % side + along_axis) // side + own_span.start
        for span, side, along_axis, own_span in zip(placed, cells.sides, places, own, strict=True)
    ]
    numbers = np.ravel_multi_index(first_cells, all_cells)
    band_cells, counts = np.unique(numbers, return_counts=True)
    tables = {
        "lines": np.asarray(np.ravel_multi_index(tuple(places), box.shape))[np.argsort(numbers, kind="stable")],
        "band_edges": np.append(0, counts.cumsum()),
        "band_cells": band_cells,
        "edges": np.append(cells.starts(placed, last), size(placed[last])),
    }
    counted = {"bands": len(band_cells), "across": size(own[last]), "all_cells": math.prod(all_cells)}
    return counted | {name: device.upload(table.astype(np.int32)) for name, table in tables.items()}
