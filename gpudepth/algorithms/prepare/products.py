"""Matrix products of rows in working coordinates, a tile at a time. NumPy's or CuPy's BLAS does the multiplying."""

import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from gpudepth.algorithms.prepare.convert import held_values, working_rows
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.operation import operation
from gpudepth.backends.workspace import Workspace, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.stack import Stack
from gpudepth.inputs.table import Table

_CELLS_A_TILE = 2**18
_LEAST_ROWS_A_TILE = 256  # with fewer, a product of many small samples is all overhead


def _by_sample(rows: Array, samples: int) -> Array:
    """Returns a view of (n, g d) rows as (g, n, d)."""
    return rows.reshape(len(rows), samples, -1).swapaxes(0, 1)


def _for_each_tile(
    workspace: Workspace, table: Table, coordinates: Coordinates, act: Callable[[slice, Array], None]
) -> None:
    """Calls `act` with each run of rows and their (n, g d) working coordinates, which it may overwrite."""
    device = workspace.device
    values = held_values(workspace, table)
    wanted = max(_LEAST_ROWS_A_TILE, workspace.tile(8 * table.width))
    step = min(wanted, workspace.fitting(32 * table.width, device.worker_count()))

    def convert(span: slice) -> None:
        part = table.rows(span) if table.needs_host else replace(table, values=values[span], held=None)
        with np.errstate(over="ignore", invalid="ignore"):
            act(span, working_rows(workspace, part, coordinates))

    device.for_each(convert, spans(len(table), step))


def _moments(xp: Any, rows: Array) -> Array:
    """Returns (g, d + 1, d) from (g, n, d) rows: their sum, and then the sum of their outer products."""
    sums = xp.matmul(xp.ones((1, rows.shape[1])), rows)
    return xp.concatenate([sums, xp.matmul(rows.swapaxes(1, 2), rows)], axis=1)


def _sums_of_products_in_numpy(stack: Stack) -> tuple[Floats, Floats]:
    table = stack.checked.data
    g, _, _, d = stack.shape
    total = np.zeros((g, d + 1, d))
    for span in table.spans(_CELLS_A_TILE):
        rows = _by_sample(stack.working.rows(table.rows(span)), g) * ~stack.missing[:, span, None]
        with np.errstate(over="ignore", invalid="ignore"):
            total += _moments(np, rows)
    return total[:, 0], total[:, 1:]


@operation(_sums_of_products_in_numpy)
def sums_of_products(workspace: Workspace, stack: Stack) -> tuple[Floats, Floats]:
    """Returns each sample's (d,) sum of rows, and its (d, d) sum of their outer products."""
    device = workspace.device
    g, _, _, d = stack.shape
    sums = device.full((g, d + 1, d), 0.0)
    rows_added = 0
    waiting = dict[int, tuple[slice, Array]]()
    lock = threading.Lock()

    def add(span: slice, tile: Array) -> None:
        """Adds the tile's moments once those before it are added, so that the threads do not sway the rounding."""
        nonlocal sums, rows_added
        rows = _by_sample(tile, len(stack))
        if stack.has_gaps and (missing := stack.missing[:, span, None]).any():
            rows *= device.upload(~missing)
        moments = _moments(device.xp, rows)
        with lock:
            waiting[span.start] = span, moments
            while rows_added in waiting:
                ready, moments = waiting.pop(rows_added)
                sums += moments
                rows_added = ready.stop

    _for_each_tile(workspace, stack.checked.data, stack.working, add)
    total = to_host(sums)
    return total[:, 0], total[:, 1:]


def _whitened_lengths(xp: Any, rows: Array, centres: Array, whitenings: Array) -> Array:
    """Returns (g, m) squared lengths from (m, g d) rows, which it overwrites."""
    rows -= centres.reshape(-1)
    whitened = xp.matmul(_by_sample(rows, len(centres)), whitenings.swapaxes(1, 2))
    whitened *= whitened
    return xp.matmul(whitened, xp.ones((whitened.shape[2], 1)))[:, :, 0]


def _squared_distances_in_numpy(table: Table, coordinates: Coordinates, centres: Floats, whitenings: Floats) -> Array:
    distances = np.empty((len(centres), len(table)))
    for span in table.spans(_CELLS_A_TILE):
        with np.errstate(over="ignore"):
            distances[:, span] = _whitened_lengths(np, coordinates.rows(table.rows(span)), centres, whitenings)
    return distances


@operation(_squared_distances_in_numpy)
def squared_distances(
    workspace: Workspace, table: Table, coordinates: Coordinates, centres: Floats, whitenings: Floats
) -> Array:
    """Returns the (g, m) squared lengths of whitenings[s] @ (row - centres[s]), for the g samples of a table."""
    device = workspace.device
    distances = device.empty((len(centres), len(table)))
    on_device = device.upload(centres), device.upload(whitenings)

    def measure(span: slice, rows: Array) -> None:
        distances[:, span] = _whitened_lengths(device.xp, rows, *on_device)

    _for_each_tile(workspace, table, coordinates, measure)
    return distances
