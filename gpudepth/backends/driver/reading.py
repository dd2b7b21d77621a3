"""Brings a caller's table to the device, a tile at a time. See kernels/reading.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.arrays import Array, Integers, to_host
from gpudepth.backends.driver.workspace import Workspace, size
from gpudepth.backends.twins import reading as twin
from gpudepth.inputs.decimals import LONG, MOST_PLACES, UNUSUAL
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Survey
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table

POINT_WIDTH = 5


def _tile_cells(space: Workspace) -> int:
    return min(space.tile(8), space.fitting(16, space.device.lane_count()))


def _for_each_tile(space: Workspace, table: Table, act: Callable[[slice, Array], None]) -> None:
    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            act(span, space.device.upload(table.rows(span).floats()))

    space.device.spread(work, list(table.spans(_tile_cells(space))))


def survey(space: Workspace, table: Table, are_queries: bool) -> Survey:
    device, d = space.device, table.width
    digits = device.upload(table.digits)
    found = device.upload(np.array([[len(table)] * d, [0] * d, [0] * d], np.int64))

    def look(span: slice, values: Array) -> None:
        rows = size(span)
        device.launch(
            "survey_columns", device.blocks(rows, d), values, rows, d, digits, 0 if are_queries else LONG, span.start,
            found[0], found[1], found[2],
        )  # fmt: skip

    _for_each_tile(space, table, look)
    first_bad, places, largest = to_host(found)
    if (places == UNUSUAL).any():
        return twin.survey(table, are_queries)
    return Survey(first_bad, np.where(places == LONG, -1, places), largest.view(np.float64), unusual=False)


def working_rows(space: Workspace, table: Table, frame: Frame) -> Array:
    """(n, d) in working coordinates."""
    device, d = space.device, table.width
    if table.unusual:
        return device.upload(np.concatenate([frame.rows(table.rows(span)) for span in table.spans(2**18)]))
    rows = device.empty((len(table), d))
    digits, centre, scale = map(device.upload, (table.digits, frame.centre.ravel(), frame.scale.ravel()))

    def convert(span: slice, values: Array) -> None:
        cells = size(span) * d
        device.launch("centre_rows", device.blocks(cells), values, cells, d, digits, centre, scale, rows[span])

    _for_each_tile(space, table, convert)
    return rows


def kernels_can_scale(table: Table, places: Integers, exponents: Integers) -> bool:
    return not (table.unusual or places.max() > MOST_PLACES or np.abs(exponents).max() > 1000)


def plane_points(space: Workspace, table: Table, places: Integers, exponents: Integers) -> Array:
    """meaning * 10^places * 2^exponents, laid out as in kernels/plane_point.cuh, a point for each two columns."""
    device, samples = space.device, table.width // 2
    if not kernels_can_scale(table, places, exponents):
        return device.upload(twin.plane_points(table, places, exponents))
    points = device.empty((len(table), samples * POINT_WIDTH))
    options = [device.upload(array) for array in (table.digits, places.astype(np.int32), np.ldexp(1.0, exponents))]

    def convert(span: slice, values: Array) -> None:
        count = size(span) * samples
        device.launch("scale_plane_points", device.blocks(count), values, count, samples, *options, points[span])

    _for_each_tile(space, table, convert)
    return points


def stacked(space: Workspace, stack: Stack, stage: Callable[[Table], Array], filler: float) -> tuple[Array, Array]:
    """The data and the queries, staged and then laid out as (samples, rows, width). A missing row holds `filler`."""
    device, g = space.device, len(stack)

    def laid_out(table: Table, missing: Array) -> Array:
        rows, n = stage(table), len(table)
        if g == 1 and not missing.any():
            return rows.reshape(1, *rows.shape)
        result, flags = (
            device.empty((g, n, rows.shape[1] // g)),
            device.upload(missing.astype(np.uint8)) if missing.any() else None,
        )
        device.launch("stack_rows", device.blocks(n, g), rows, flags, n, g, result.shape[2], filler, result)
        return result

    data = laid_out(stack.numbers.data, stack.missing)
    return data, data if stack.numbers.points is None else laid_out(stack.numbers.points, stack.queries_missing)


def stacked_rows(space: Workspace, stack: Stack) -> tuple[Array, Array]:
    """In working coordinates."""
    return stacked(space, stack, lambda table: working_rows(space, table, stack.frame), np.nan)
