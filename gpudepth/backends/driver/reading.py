"""Brings a caller's table to the device, a tile at a time. See kernels/reading.cu."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.driver.workspace import Workspace, size
from gpudepth.backends.twins import reading as twin
from gpudepth.inputs.decimals import LONG, MOST_PLACES, UNUSUAL
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Survey
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table

POINT_WIDTH = 5
MISSING = 3.0  # a state in kernels/plane_point.cuh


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


def point_exponents(frame: Frame, places: Integers) -> tuple[Integers, Floats]:
    """The powers of two that, with 10^places, come close to the frame's scales; and the ratios of the two."""
    bits, ratios = np.empty(len(places), np.int64), np.empty(len(places))
    for own in set(places.tolist()):
        columns, length = places == own, (10**own).bit_length()
        bits[columns], ratios[columns] = length, 10**own / 2**length
    return np.frexp(frame.scale.ravel())[1] - bits - 1, ratios


def exact_points(space: Workspace, table: Table, d: int, places: Integers, exponents: Integers) -> Array:
    """meaning * 10^places * 2^exponents. Each d columns become d pairs and a state, as in kernels/plane_point.cuh."""
    device, samples = space.device, table.width // d
    if table.unusual or places.max() > MOST_PLACES or np.abs(exponents).max() > 1000:
        return device.upload(twin.exact_points(table, d, places, exponents))
    points = device.empty((len(table), samples * (2 * d + 1)))
    options = [device.upload(array) for array in (table.digits, places.astype(np.int32), np.ldexp(1.0, exponents))]

    def convert(span: slice, values: Array) -> None:
        count = size(span) * samples
        device.launch("scale_points", device.blocks(count), values, count, samples, d, *options, points[span])

    _for_each_tile(space, table, convert)
    return points


def stacked(
    space: Workspace, stack: Stack, stage: Callable[[Table], Array], filler: float, *, by_column: bool = False
) -> tuple[Array, Array]:
    """The data and the queries, staged, as (samples, rows, width) or its transpose. A missing row holds `filler`."""
    device, g = space.device, len(stack)

    def laid_out(table: Table, missing: Array) -> Array:
        rows, n = stage(table), len(table)
        if g == 1 and not by_column and not missing.any():
            return rows[None]
        width, flags = rows.shape[1] // g, device.upload(missing.astype(np.uint8)) if missing.any() else None
        result = device.empty((g, width, n) if by_column else (g, n, width))
        device.launch("stack_rows", device.blocks(n, g), rows, flags, n, g, width, filler, int(by_column), result)
        return result

    data = laid_out(stack.numbers.data, stack.missing)
    return data, data if stack.numbers.points is None else laid_out(stack.numbers.points, stack.queries_missing)


def stacked_rows(space: Workspace, stack: Stack, frame: Frame, *, by_column: bool = False) -> tuple[Array, Array]:
    """In working coordinates."""
    return stacked(space, stack, lambda table: working_rows(space, table, frame), np.nan, by_column=by_column)


def stacked_columns(space: Workspace, table: Table, frame: Frame) -> Array:
    """(d, n) in working coordinates."""
    device, n, d = space.device, len(table), table.width
    columns = device.empty((d, n))
    device.launch("stack_rows", device.blocks(n), working_rows(space, table, frame), None, n, 1, d, 0.0, 1, columns)
    return columns


def mapped_rows(space: Workspace, data: Array, queries: Array, maps: Floats) -> tuple[Array, Array]:
    """From (samples, rows, d) to (samples, d, rows), along each sample's d directions."""
    device, (g, d, _), directions = space.device, maps.shape, space.device.upload(maps)

    def mapped(rows: Array) -> Array:
        n = rows.shape[1]
        columns = device.empty((g, d, n))
        device.launch("project_stack", device.blocks(n, g * d), rows, n, d, directions, d, 0, g * d, 1, 0, columns)
        return columns

    columns = mapped(data)
    return columns, columns if queries is data else mapped(queries)
