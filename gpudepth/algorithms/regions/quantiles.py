"""Quantiles of projections, whose halfspaces hold a depth region. See kernels/regions/slabs.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.halfspace.sorted import projected_intervals
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.regions import numpy_form
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import From, Launch
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.table import Table
from gpudepth.progress import Report

FEW_LEVELS = constant("kMostSlabLevels")
"""So many take a pass over the rows on each direction, and more take two sorts."""
_PADDING = constant("kSlabPadding")
_ROWS_TO_MAP = 64
_OCTAVE_BUCKETS = constant("kOctaveBuckets")
_MOST_IN_DOUBT = 0.05  # of the rows, for float32 to pay


@operation(numpy_form.directional_quantiles)
def directional_quantiles(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    levels: Integers,
    report: Report,
) -> Floats:
    """Returns (2, levels, k) bounds: under the level-th lowest projection, and over the level-th highest."""
    rows = working_rows(workspace, checked.data, coordinates)
    rising, places = np.unique(levels, return_inverse=True)
    if len(rising) > FEW_LEVELS:
        return _by_sorting(workspace, rows, directions, levels, report)
    return _by_selection(workspace, rows, coordinates, directions, rising, report)[:, places]


def _by_sorting(workspace: Workspace, rows: Array, directions: Floats, levels: Integers, report: Report) -> Floats:
    device, n, k = workspace.device, len(rows), len(directions)
    on_device = device.upload(directions)
    places = (device.upload(levels - 1), device.upload(n - levels))
    quantiles = np.empty((2, len(levels), k))

    def sort(j: int) -> None:
        for side, values in enumerate(projected_intervals(device, rows, on_device[j])):
            quantiles[side, :, j] = device.gather(device.sort(values, None)[0], places[side])

    device.for_each(sort, range(k), workspace.workers(24 * n) if n > 2000 else 1, report)
    return quantiles


def _maps(coordinates: Coordinates, directions: Floats) -> tuple[Array, bool]:
    """Returns each direction's rough centre and gain, and whether float32 will do. They only set the speed."""
    some = np.clip(coordinates.subsample[:: len(coordinates.subsample) // _ROWS_TO_MAP + 1], -1e20, 1e20)
    projections = np.sort(directions @ some.T, axis=1)
    lower, centre, upper = projections[:, np.array([1, 4, 7]) * len(some) // 8].T
    gains = 2 / np.clip(upper - lower, 1e-20, 1e20)
    sizes = np.median(np.linalg.norm(some, axis=1)) * np.linalg.norm(directions, axis=1)
    in_doubt = np.minimum(1, (some.shape[1] + 8) * 2.0**-23 * sizes * gains * _OCTAVE_BUCKETS)
    return np.column_stack([centre, gains]).astype(np.float32), bool(in_doubt.mean() < _MOST_IN_DOUBT)


def _by_selection(
    workspace: Workspace, rows: Array, coordinates: Coordinates, directions: Floats, levels: Integers, report: Report
) -> Floats:
    device = workspace.device
    n, d = rows.shape
    k = len(directions)
    maps, is_single = _maps(coordinates, directions)
    padded = round_up(n, _PADDING)
    workers = workspace.workers(12 * n)
    columns = device.empty((d + 1, padded), np.float32 if is_single else np.float64)
    table = {"rows": rows, "n": n, "padded": padded, "d": d, "singles": None, "doubles": None}
    table["singles" if is_single else "doubles"] = columns
    device.launch("lay_out_columns", device.blocks(padded), **table)
    quantiles = device.empty((k, 2, len(levels)))
    batch = min(k, workspace.batch(padded), workspace.fitting(12 * padded, workers))
    arguments = {
        **table,
        "directions": From(device.upload(directions)),
        "maps": From(device.upload(maps)),
        "levels": device.upload(levels.astype(np.int32)),
        "level_count": len(levels),
        "quantiles": From(quantiles),
    }

    def work(tiles: Iterator[slice]) -> None:
        scratch = {"keys": device.empty((batch, 2, padded), np.uint16), "values": device.empty((batch, padded))}
        Batches(device, batch, lambda count: [Launch("select_slabs", count, **arguments, **scratch)]).run_each(tiles)

    device.spread(work, spans(k, workspace.tile(padded)), workers, report)
    return np.asarray(to_host(quantiles).transpose(1, 2, 0))


@operation(numpy_form.gauges_in_slabs)
def gauges_in_slabs(
    workspace: Workspace, queries: Table, coordinates: Coordinates, centre: Floats, directions: Floats, sides: Floats
) -> Floats:
    """Returns (2, m): how many times as far from the centre each query is as two regions' edges, along its ray.

    The centre is in working coordinates, and `sides` is (k, 5), as the kernel takes it.
    """
    device = workspace.device
    k, d = directions.shape
    given = {"d": d, "directions": device.upload(directions), "sides": device.upload(sides), "k": k}
    gauges = np.empty((2, len(queries)))
    on_device = device.upload(centre)

    def gauge(span: slice) -> None:
        padded = round_up(size(span), _PADDING)
        offsets, found = device.full((d, padded), 0.0), device.empty((2, padded))
        offsets[:, : size(span)] = (working_rows(workspace, queries.rows(span), coordinates) - on_device).T
        device.launch("gauge_in_slabs", device.blocks(padded), **given, offsets=offsets, padded=padded, gauges=found)
        gauges[:, span] = to_host(found)[:, : size(span)]

    step = min(workspace.tile(k * (d + 8) // 128), workspace.fitting(24 * d + 16, device.worker_count()))
    device.for_each(gauge, spans(len(queries), step))
    return gauges
