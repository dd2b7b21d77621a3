"""Exact halfspace depth in the plane: of many queries in groups, and of few by kernels/halfspace/exact_2d.cu."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gpudepth.algorithms.halfspace import numpy_form_2d
from gpudepth.algorithms.halfspace.arcs import ARC_CELLS, ARCS
from gpudepth.algorithms.halfspace.counts import Counts
from gpudepth.algorithms.planar.lines import search_line_by_line
from gpudepth.algorithms.planar.rungs import search_strip_by_strip
from gpudepth.algorithms.planar.view import View, sheared_view
from gpudepth.algorithms.prepare.convert import MISSING, POINT_WIDTH, exact_points, point_exponents, stacked
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows, query_tiles
from gpudepth.algorithms.projection.keys import Histograms
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, WARP, From, Launch, Shared
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent

_TURN_BITS = constant("kTurnBits")
_PLAN_WIDTH = constant("kPlanWidth")
_MOST_CELL_BITS = 12
_VIEW_ROWS = 32  # a view only sets the speed
_LEAST_GROUPED_ROWS = 6000
_LEAST_GROUPED_QUERIES = 1500
_LEAST_ROWS_ALONE = 4000  # from here a sample fills the processor, and merging its ties pays for a plan of its own


@operation(numpy_form_2d.halfspace_2d)
def halfspace_2d(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, weights: Integers | None, report: Report
) -> Counts:
    """Returns the exact depths of the queries."""
    return _counts(workspace, checked, coordinates, weights, report)


@operation(numpy_form_2d.capped_halfspace_2d)
def capped_halfspace_2d(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    weights: Integers | None,
    cap: int,
    report: Report,
) -> Counts:
    """Returns the depths, with no count above the cap: a count or a whole weight. A low cap spares most work."""
    return _counts(workspace, checked, coordinates, weights, report, cap=cap)


@operation(numpy_form_2d.halfspace_2d_with_arcs)
def halfspace_2d_with_arcs(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, report: Report
) -> Counts:
    """Returns the depths with their `arc_bounds`."""
    return _counts(workspace, checked, coordinates, None, report, arcs=ARCS)


@operation(numpy_form_2d.stack_halfspace_2d)
def stack_halfspace_2d(workspace: Workspace, stack: Stack, report: Report, weights: Integers | None = None) -> Array:
    """Returns (g, m) depths, on the host or the device, with NaN for a missing query. All samples share the weights."""
    device, checked = workspace.device, stack.checked
    g, n, m, _ = stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        own = None if weights is None else weights[~stack.missing[s]]
        return to_host(_counts(workspace, sample, Coordinates.fit(sample), own, part_of(report, 1 / g)).depth)

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    coordinates = stack.from_kernel or Coordinates.fit(checked, samples=g, most_rows=_VIEW_ROWS)
    exponents, views = _exponents_and_views(coordinates, checked.places)
    convert = partial(exact_points, workspace, d=2, places=checked.places, exponents=exponents)
    rows, query_rows = stacked(workspace, stack, convert, MISSING)
    data = WeightedRows.of(device, rows.reshape(-1, POINT_WIDTH), weights)
    queries = WeightedRows.of(device, query_rows.reshape(-1, POINT_WIDTH))
    best, is_undecided, _ = _least_weights(workspace, data, queries, device.upload(views), 0, report)
    total, present = (n, stack.counts) if weights is None else (int(weights.sum()), ~stack.missing @ weights)
    present = device.upload(present[:, None])
    depths = stack.where_known((best.reshape(g, m) - (total - present)) / np.maximum(present, 1))
    if len(undecided := np.flatnonzero(to_host(is_undecided.reshape(g, m).any(axis=1)))):
        depths = to_host(depths)
        depths[undecided] = stack.each(alone, undecided)[undecided]
    return depths


def _counts(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    weights: Integers | None,
    report: Report,
    *,
    arcs: int = 0,
    cap: int | None = None,
) -> Counts:
    """Returns the depths up to any cap, with bounds in that many arcs. The host settles what the kernels cannot."""
    device, m = workspace.device, len(checked.queries)
    exponents, view = _exponents_and_views(coordinates, checked.places)
    convert = partial(exact_points, workspace, d=2, places=checked.places, exponents=exponents)
    data = WeightedRows.of(device, convert(checked.data), weights, merge=coordinates.has_ties)
    counts = Counts.empty(device, m)
    undecided = np.zeros(m, bool)
    arc_bounds = np.empty((m, arcs), np.int32)
    most = data.total if cap is None else min(cap, data.total)
    for span, queries in query_tiles(workspace, checked, data, convert):
        tile_report = part_of(report, size(span) / m)
        if cap is None and (arcs or not _pays_to_group(data, queries)):
            best, marks, tile_bounds = _least_weights(workspace, data, queries, device.upload(view), arcs, tile_report)
        else:
            sheared = sheared_view(coordinates, point_exponents(coordinates, checked.places)[1])
            search = partial(_least_weights_in_groups, workspace, sheared, view, most)
            best, marks = search_line_by_line(device, data, queries, sheared, most, search, tile_report)
            best = device.xp.minimum(best, most)
        counts.unpack(device, span, best, queries, 0, data.total)
        if (marks := to_host(marks)).any() or arcs:
            rows = slice(None) if queries.groups is None else to_host(queries.groups)
            undecided[span] = marks[rows]
            if arcs:
                arc_bounds[span] = to_host(tile_bounds)[rows]
    depth = counts.depth
    if undecided.any():
        depth = to_host(depth)
        rest = checked.among_queries(np.flatnonzero(undecided))
        depth[undecided] = numpy_form_2d.capped_halfspace_2d(rest, coordinates, weights, most, silent).depth
        arc_bounds[undecided] = np.rint(depth[undecided, None] * data.total)
        depth = device.upload(depth)
    return Counts(depth, arc_bounds=arc_bounds if arcs else None)


def _pays_to_group(data: WeightedRows, queries: WeightedRows) -> bool:
    return len(data) >= _LEAST_GROUPED_ROWS and len(queries) >= _LEAST_GROUPED_QUERIES


def _least_weights_in_groups(
    workspace: Workspace,
    sheared: View,
    view: Floats,
    cap: int,
    data: WeightedRows,
    queries: WeightedRows,
    report: Report,
) -> tuple[Array, Array]:
    """Returns each query's count or the cap, and whether it is undecided. What the groups leave is taken one by one."""
    device = workspace.device
    best, undecided = search_strip_by_strip(workspace, sheared, cap, data, queries, report)
    if len(left := np.flatnonzero(to_host(undecided))):
        where = device.upload(left)
        alone = WeightedRows.of(device, device.xp.take(queries.rows, where, axis=0))
        found, undecided[where], _ = _least_weights(workspace, data, alone, device.upload(view), 0, silent)
        best[where] = device.xp.minimum(found, cap)
    return best, undecided


def _exponents_and_views(coordinates: Coordinates, places: Integers) -> tuple[Integers, Floats]:
    """Returns the exact points' exponents, and each sample's view in their units."""
    exponents, ratios = point_exponents(coordinates, places)
    ratios = ratios.reshape(-1, 2)
    views = (coordinates.plane_view / ratios[:, None, :]).reshape(-1, 4)
    return exponents, np.hstack([coordinates.centre * coordinates.scale * ratios, views])


def _least_weights(
    workspace: Workspace, data: WeightedRows, queries: WeightedRows, views: Array, arcs: int, report: Report
) -> tuple[Array, Array, Array]:
    """Returns each query's count, whether it is undecided, and its bounds in that many arcs.

    The data and the queries have a run of rows for each view.
    """
    device, samples = workspace.device, views.shape[0]
    n = len(data) // samples
    m = len(queries) // samples
    total = len(queries)
    cell_bits = min(max(n.bit_length() - (2 if n < 2048 else 3), 3), _MOST_CELL_BITS)
    cell_bits = ARC_CELLS.bit_length() - 1 if arcs else cell_bits
    cells = 1 << cell_bits

    def images_of(points: WeightedRows) -> Array:
        images = device.empty(5 * len(points), np.float32)
        rows = len(points) // samples
        blocks = device.blocks(rows, samples)
        device.launch("image_points", blocks, points=points.rows, n=rows, samples=samples, views=views, images=images)
        return images

    images = images_of(data)
    query_images = images if queries is data else images_of(queries)
    best, undecided = device.empty(total, np.int64), device.full(total, 0, np.int64)
    arc_bounds = device.empty((total, arcs), np.int32)
    query_bytes, query_cells = 14 * n + 26 * cells, n + 4 * cells
    workers = workspace.workers(query_bytes)
    batch = min(total, workspace.batch(query_cells), workspace.fitting(query_bytes, workers))

    def work(tiles: Iterator[slice]) -> None:
        histograms = Histograms(device, WeightedRows(data.rows[:n], data.weights, data.total), batch, cells + 1, 0)
        shared = Shared(
            points=data.rows,
            images=images,
            n=n,
            queries=queries.rows,
            query_images=query_images,
            m=m,
            first=POSITION,
            cells=cells,
            best=From(best),
            counts=histograms.counts,
            masses=histograms.masses,
            keys=device.empty((batch, n), np.uint16),
            cut_weights=device.empty((batch, cells), np.int64),
            open=device.empty((batch, cells // 2), np.int32),
            listed=device.empty((batch, n), np.int32),
            tallies=device.empty((batch, n), np.int64),
            plans=device.empty((batch, _PLAN_WIDTH), np.int32),
            cursors=device.empty((batch, cells + 1), np.int32),
        )

        def launches(count: int) -> list[Launch]:
            blocks = device.blocks(n, count)
            shift = _TURN_BITS - cell_bits
            sweep_grid = device.blocks(cells, count, least=4), WARP  # an open cell has few points
            return [
                shared.bind("find_cells", blocks, tile=count, views=views, shift=shift, undecided=undecided),
                *histograms.launches(shared["keys"], n, count),
                shared.bind("open_cells", count, weights=shared["cut_weights"]),
                shared.bind("collect_open", blocks, tile=count),
                shared.bind("sweep_open", *sweep_grid, tile=count, weights=data.weights, undecided=From(undecided)),
                shared.bind("bound_arcs", count if arcs else 0, ARCS, arcs=arcs, lower_bounds=From(arc_bounds)),
            ]

        Batches(device, batch, launches).run_each(tiles)

    device.spread(work, spans(total, workspace.tile(query_cells)), workers, report)
    return best, undecided, arc_bounds
