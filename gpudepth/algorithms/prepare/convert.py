"""Brings a caller's table to the device, a tile at a time. See kernels/prepare/convert.cu."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.prepare import numpy_form
from gpudepth.arrays import Array, Floats, Integers, Mask, is_single, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, Launch, Shared, threads_for
from gpudepth.backends.operation import Backend, operation
from gpudepth.backends.sources import constant, real_constant
from gpudepth.backends.workspace import Workspace, size
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.decimals import MOST_PLACES, NEEDS_HOST, NOT_DECIMAL
from gpudepth.inputs.sample import CheckedSample, ColumnSummary, Summarizer
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table

POINT_WIDTH = constant("kPointWidth")
MISSING = real_constant("kMissing")
_CELLS_IN_ANY_BUDGET = 1024


def as_numbers(floats: Array | None, prefix: str = "") -> dict[str, Argument]:
    """Returns the two arguments of a kernel that make up `Numbers` in kernels/prepare/numbers.cuh."""
    if floats is not None and is_single(floats):
        return {f"{prefix}doubles": None, f"{prefix}singles": floats.view(np.uint32)}
    return {f"{prefix}doubles": floats, f"{prefix}singles": None}


def held_values(workspace: Workspace, table: Table) -> Array:
    """Returns the table's values, from the GPU if there is room to keep them there."""
    if table.held is None:
        return table.values
    if workspace.share < 1:  # memory has run out
        table.held.clear()
        return table.values
    if not table.held or table.held[0][0] is not table.values:
        table.held[:] = [(table.values, workspace.device.held_copy(table.values))]
    return table.held[0][1]


def _launch_on_tiles(
    workspace: Workspace, table: Table, launch: Callable[[slice, dict[str, Argument]], Launch]
) -> None:
    """Runs the launch that `launch` gives for each run of rows, and for the arguments by which a kernel reads them."""
    device = workspace.device
    values = held_values(workspace, table)
    if 0 < values.size <= min(_CELLS_IN_ANY_BUDGET, workspace.tile(8)):
        device.run(launch(slice(0, len(table)), as_numbers(device.upload_floats(values))))
        return

    def work(tiles: Iterator[slice]) -> None:
        for span, (tile,) in device.streamed(tiles, lambda span: [values[span]]):
            device.run(launch(span, as_numbers(tile)))

    cells = min(workspace.tile(8), workspace.fitting(16, device.worker_count()))
    device.spread(work, list(table.spans(cells)))


@operation(numpy_form.summarize_columns)
def summarize_columns(workspace: Workspace, table: Table, are_queries: bool) -> ColumnSummary:
    """Returns each column's first bad row, decimal places and largest size.

    If any value in a column of data has too many digits to be a typed decimal, the whole column is read as binary
    floats. The values of queries are judged one by one.
    """
    device, d = workspace.device, table.width
    summary = device.upload(np.array([[len(table)] * d, [0] * d, [0] * d], np.int64))
    shared = Shared(d=d, digits=device.upload(table.digits), places_if_not_decimal=0 if are_queries else NOT_DECIMAL)
    shared.update(first_bad=summary[0], places=summary[1], largest=summary[2])

    def summarizing(span: slice, values: dict[str, Argument]) -> Launch:
        n = size(span)
        grid = device.blocks(n, d), threads_for(n // 32)
        return shared.bind("summarize_columns", *grid, **values, n=n, first_row=span.start)

    _launch_on_tiles(workspace, table, summarizing)
    first_bad, places, largest = to_host(summary)
    if NEEDS_HOST in places.tolist():
        return numpy_form.summarize_columns(table, are_queries)
    places = np.where(places == NOT_DECIMAL, -1, places)
    return ColumnSummary(first_bad, places, largest.view(np.float64), needs_host=False)


def summarizer(backend: Backend) -> Summarizer:
    return partial(summarize_columns, backend)


def working_rows(workspace: Workspace, table: Table, coordinates: Coordinates) -> Array:
    """Returns the (n, d) rows in working coordinates, on the device."""
    device, d = workspace.device, table.width
    if table.needs_host:
        return device.upload(np.concatenate([coordinates.rows(table.rows(span)) for span in table.spans(2**18)]))
    rows = device.empty((len(table), d))
    digits, centre, scale = map(device.upload, (table.digits, coordinates.centre.ravel(), coordinates.scale.ravel()))
    shared = Shared(d=d, digits=digits, centre=centre, scale=scale)

    def centring(span: slice, values: dict[str, Argument]) -> Launch:
        cells = size(span) * d
        return shared.bind("centre_rows", device.blocks(cells), **values, cells=cells, rows=rows[span])

    _launch_on_tiles(workspace, table, centring)
    return rows


def working_pair(workspace: Workspace, checked: CheckedSample, coordinates: Coordinates) -> tuple[Array, Array]:
    """Returns the `working_rows` of the data and of the queries, which are one array if the rows are the queries."""
    rows = working_rows(workspace, checked.data, coordinates)
    return rows, rows if checked.points is None else working_rows(workspace, checked.points, coordinates)


def point_exponents(coordinates: Coordinates, places: Integers) -> tuple[Integers, Floats]:
    """Returns the powers of two that, with 10^places, come close to the scales; and the ratios of the two."""
    bits, ratios = np.empty(len(places), np.int64), np.empty(len(places))
    for power in set(places.tolist()):
        columns = places == power
        length = (10**power).bit_length()
        bits[columns] = length
        ratios[columns] = 10**power / 2**length
    return np.frexp(coordinates.scale.ravel())[1] - bits - 1, ratios


def exact_points(workspace: Workspace, table: Table, d: int, places: Integers, exponents: Integers) -> Array:
    """Returns the decimal values times 10^places times 2^exponents, with no rounding.

    Each d columns become d pairs of floats and a state, as in kernels/primitives/plane_point.cuh.
    """
    device = workspace.device
    samples = table.width // d
    if table.needs_host or places.max() > MOST_PLACES or np.abs(exponents).max() > 1000:
        return device.upload(numpy_form.exact_points(table, d, places, exponents))
    points = device.empty((len(table), samples * (2 * d + 1)))
    digits, places, scale = map(device.upload, (table.digits, places.astype(np.int64), np.ldexp(1.0, exponents)))
    shared = Shared(samples=samples, d=d, digits=digits, places=places, scale=scale)

    def scaling(span: slice, values: dict[str, Argument]) -> Launch:
        count = size(span) * samples
        return shared.bind("scale_points", device.blocks(count), **values, n=count, points=points[span])

    _launch_on_tiles(workspace, table, scaling)
    return points


def _regrouped(
    device: Device, rows: Array, samples: int, missing: Mask | None, filler: float, by_column: bool
) -> Array:
    n = rows.shape[0]
    width = rows.shape[1] // samples
    is_missing = None if missing is None else device.upload(missing.astype(np.uint8))
    stack = device.empty((samples, width, n) if by_column else (samples, n, width))
    device.launch(
        "stack_rows",
        device.blocks(n, samples),
        table=rows,
        is_missing=is_missing,
        n=n,
        samples=samples,
        width=width,
        filler=filler,
        by_column=int(by_column),
        stack=stack,
    )
    return stack


def stacked(
    workspace: Workspace, stack: Stack, convert: Callable[[Table], Array], filler: float, *, by_column: bool = False
) -> tuple[Array, Array]:
    """Returns the converted data and queries, as (samples, rows, width) or by column. A missing row holds `filler`."""

    def laid_out(table: Table, missing: Mask) -> Array:
        rows = convert(table)
        has_gaps = stack.has_gaps and missing.any()
        if len(stack) == 1 and not by_column and not has_gaps:
            return rows[None]
        return _regrouped(workspace.device, rows, len(stack), missing if has_gaps else None, filler, by_column)

    data = laid_out(stack.checked.data, stack.missing)
    return data, data if stack.checked.points is None else laid_out(stack.checked.points, stack.queries_missing)


def stacked_rows(
    workspace: Workspace, stack: Stack, coordinates: Coordinates, *, by_column: bool = False
) -> tuple[Array, Array]:
    """Returns the data and the queries in working coordinates, laid out by `stacked`. A missing row holds NaN."""
    convert = partial(working_rows, workspace, coordinates=coordinates)
    return stacked(workspace, stack, convert, np.nan, by_column=by_column)


def transposed_rows(workspace: Workspace, table: Table, coordinates: Coordinates) -> Array:
    """Returns the (d, n) columns in working coordinates, on the device."""
    return _regrouped(workspace.device, working_rows(workspace, table, coordinates), 1, None, 0.0, by_column=True)[0]
