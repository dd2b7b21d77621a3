"""What curves add up to in the cells of a long grid. See kernels/sketch/cells.cu."""

import math
from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.curves.boxes import DeviceBox, device_boxes
from gpudepth.algorithms.curves.ensembles import strip_grid
from gpudepth.algorithms.curves.tiles import refuse_faults
from gpudepth.algorithms.sketch import numpy_form
from gpudepth.algorithms.sketch.cells import MOST_DEPARTURE, Placement, clear
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import enumeration
from gpudepth.backends.workspace import Workspace, size, spans
from gpudepth.inputs.curves import CurveSample
from gpudepth.progress import Report, part_of

_MIDDLE_ROWS = len(enumeration("Middle"))
_POINTS_A_GROUP = 2048  # their medians stay in the cache from one curve to the next


@operation(numpy_form.fill_cell_totals)
def fill_cell_totals(
    workspace: Workspace, sample: CurveSample, placement: Placement, pool: Integers, totals: Floats, report: Report
) -> None:
    """Fills the queries' totals for the cells that a part of the grid touches. The `pool` of data makes the medians."""
    device, margins = workspace.device, placement.cells.margins
    table = totals if device.holds_whole(totals) else device.empty(totals.shape)
    clear(table)
    is_in_pool = np.zeros(len(sample.queries), np.uint8)
    if sample.others is None:
        is_in_pool[pool] = 1
    faults = device.full(2, 0, np.int64)
    shared = {"is_in_pool": device.upload(is_in_pool), "totals": table, "faults": faults}
    for box in device_boxes(workspace, sample, placement.own_shape, margins, 8 * _MIDDLE_ROWS):
        middles = _middles(workspace, box, sample.data.width, pool, margins.index(1))
        share = part_of(report, math.prod(map(size, box.own)) / math.prod(placement.own_shape))
        _add_box(workspace, box, placement, shared | middles, share)
        refuse_faults(sample, faults)
    if table is not totals:
        for rows in spans(len(totals), workspace.tile(64 * totals[0].size)):
            totals[rows] = to_host(table[rows])


def _middles(workspace: Workspace, box: DeviceBox, d: int, pool: Integers, axis: int) -> dict[str, Argument]:
    """Returns the table of a box's medians, with the other arguments that both kernels take."""
    device, columns = workspace.device, d * math.prod(box.shape)
    middles, listed = device.empty((_MIDDLE_ROWS, columns)), device.upload(pool.astype(np.int32))
    step = math.prod(box.shape[axis + 1 :])
    shared = {"middles": middles, "columns": columns, "d": d, "step": step, "most": MOST_DEPARTURE}

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch(
                "find_middles",
                *strip_grid(device, len(pool), size(span)),
                **box.sources[0],
                **shared,
                first=span.start,
                count=size(span),
                pool=listed,
                n=len(pool),
                weights=box.weights,
                axis_length=box.shape[axis],
            )

    device.spread(work, spans(columns, workspace.tile(len(pool))))
    return shared


def _add_box(
    workspace: Workspace, box: DeviceBox, placement: Placement, shared: dict[str, Array], report: Report
) -> None:
    """Adds the queries in one box to the totals."""
    device, rows, cells = workspace.device, len(shared["totals"]), math.prod(map(size, placement.in_totals(box.own)))
    points_a_cell = -(-math.prod(map(size, box.own)) // cells)
    group = min(cells, max(1, _POINTS_A_GROUP // points_a_cell)) * shared["d"]
    tasks = -(-cells * shared["d"] // group) * group * rows
    arguments = shared | box.sources[-1] | _lines(device, box, placement) | {"m": rows - 1, "group": group}

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            device.launch("add_to_cells", size(span), threads_for(points_a_cell // 4), **arguments, first=span.start)
            report(size(span) / tasks)

    device.spread(work, spans(tasks, workspace.tile(points_a_cell + 32)))


def _lines(device: Device, box: DeviceBox, placement: Placement) -> dict[str, Argument]:
    """Returns the arguments by which `add_to_cells` finds the points of each cell in a box."""
    cells, placed, own = placement.cells, placement.in_grid(box.own), placement.in_totals(box.own)
    all_cells, last = tuple(map(size, placement.touched)), len(placed) - 1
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
