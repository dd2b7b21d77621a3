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
from gpudepth.backends.launch import POSITION, WARP, From, Launch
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
    return _counts(workspace, checked, coordinates, weights, report, arcs=0)


@operation(numpy_form_2d.capped_halfspace_2d)
def capped_halfspace_2d(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    weights: Integers | None,
    cap: int,
    report: Report,
) -> Counts:
    """A count above the cap, which is a count or a whole weight, is given as the cap. A low one spares most work."""
    return _counts(workspace, checked, coordinates, weights, report, arcs=0, cap=cap)


@operation(numpy_form_2d.halfspace_2d_with_arcs)
def halfspace_2d_with_arcs(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, report: Report
) -> Counts:
    """The result has its `arc_bounds` too."""
    return _counts(workspace, checked, coordinates, None, report, arcs=ARCS)


@operation(numpy_form_2d.stack_halfspace_2d)
def stack_halfspace_2d(workspace: Workspace, stack: Stack, report: Report, weights: Integers | None = None) -> Array:
    """(g, m) depths, on the host or on the device, with NaN for a missing query. All samples share the weights."""
    device, checked = workspace.device, stack.checked
    g, n, m, _ = stack.shape

    def alone(s: int, sample: CheckedSample) -> Floats:
        own = None if weights is None else weights[~stack.missing[s]]
        return to_host(_counts(workspace, sample, Coordinates.fit(sample), own, part_of(report, 1 / g), arcs=0).depth)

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
    arcs: int,
    cap: int | None = None,
) -> Counts:
    device, m = workspace.device, len(checked.queries)
    exponents, view = _exponents_and_views(coordinates, checked.places)
    convert = partial(exact_points, workspace, d=2, places=checked.places, exponents=exponents)
    data = WeightedRows.of(device, convert(checked.data), weights, merge=coordinates.has_ties)
    counts, undecided, arc_bounds = Counts.empty(device, m), np.zeros(m, bool), np.empty((m, arcs), np.int32)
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
            undecided[span], arc_bounds[span] = marks[rows], to_host(tile_bounds)[rows] if arcs else 0
    depth = counts.depth
    if undecided.any():
        depth, rest = to_host(depth), checked.among_queries(np.flatnonzero(undecided))
        depth[undecided] = numpy_form_2d.capped_halfspace_2d(rest, coordinates, weights, most, silent).depth
        arc_bounds[undecided] = np.rint(depth[undecided, None] * data.total) if arcs else 0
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
    """The exact points' exponents, and each sample's view in their units."""
    exponents, ratios = point_exponents(coordinates, places)
    ratios = ratios.reshape(-1, 2)
    views = (coordinates.plane_view / ratios[:, None, :]).reshape(-1, 4)
    return exponents, np.hstack([coordinates.centre * coordinates.scale * ratios, views])


def _least_weights(
    workspace: Workspace, data: WeightedRows, queries: WeightedRows, views: Array, arcs: int, report: Report
) -> tuple[Array, Array, Array]:
    """Each query's count, whether it is undecided, and its bounds in that many arcs.

    The data and the queries have a run of rows for each view.
    """
    device, samples = workspace.device, views.shape[0]
    n, m, total = len(data) // samples, len(queries) // samples, len(queries)
    cell_bits = min(max(n.bit_length() - (2 if n < 2048 else 3), 3), _MOST_CELL_BITS)
    cell_bits = ARC_CELLS.bit_length() - 1 if arcs else cell_bits
    cells = 1 << cell_bits

    def images_of(points: WeightedRows) -> Array:
        images, rows = device.empty(5 * len(points), np.float32), len(points) // samples
        device.launch(
            "image_points",
            device.blocks(rows, samples),
            points=points.rows,
            n=rows,
            samples=samples,
            views=views,
            images=images,
        )
        return images

    images = images_of(data)
    query_images = images if queries is data else images_of(queries)
    best, undecided = device.empty(total, np.int64), device.full(total, 0, np.int64)
    arc_bounds = device.empty((total, arcs), np.int32)
    query_bytes, query_cells = 14 * n + 26 * cells, n + 4 * cells
    workers = workspace.workers(query_bytes)
    batch = min(total, workspace.batch(query_cells), workspace.fitting(query_bytes, workers))
    points = {"points": data.rows, "n": n, "queries": queries.rows, "m": m, "first": POSITION}

    def work(tiles: Iterator[slice]) -> None:
        keys = device.empty((batch, n), np.uint16)
        histograms = Histograms(device, WeightedRows(data.rows[:n], data.weights, data.total), batch, cells + 1, 0)
        cut_weights = device.empty((batch, cells), np.int64)
        open_cells = device.empty((batch, cells // 2), np.int32)
        listed, tallies = device.empty((batch, n), np.int32), device.empty((batch, n), np.int64)
        sweep = {
            "cells": cells,
            "plans": device.empty((batch, _PLAN_WIDTH), np.int32),
            "cursors": device.empty((batch, cells + 1), np.int32),
        }
        counted = {"counts": histograms.counts, "masses": histograms.masses, "best": From(best)}

        def launches(count: int) -> list[Launch]:
            return [
                Launch(
                    "find_cells",
                    device.blocks(n, count),
                    **points,
                    images=images,
                    query_images=query_images,
                    tile=count,
                    views=views,
                    shift=_TURN_BITS - cell_bits,
                    keys=keys,
                    undecided=undecided,
                ),
                *histograms.launches(keys, n, count),
                Launch("open_cells", count, **counted, **sweep, weights=cut_weights, open=open_cells),
                Launch("collect_open", device.blocks(n, count), **sweep, keys=keys, n=n, tile=count, listed=listed),
                Launch(
                    "sweep_open",
                    device.blocks(cells, count, least=4),
                    WARP,  # an open cell has few points
                    **points,
                    **sweep,
                    weights=data.weights,
                    tile=count,
                    counts=histograms.counts,
                    cut_weights=cut_weights,
                    open=open_cells,
                    listed=listed,
                    tallies=tallies,
                    best=From(best),
                    undecided=From(undecided),
                ),
                Launch(
                    "bound_arcs",
                    count if arcs else 0,
                    ARCS,
                    **counted,
                    cells=cells,
                    cut_weights=cut_weights,
                    arcs=arcs,
                    lower_bounds=From(arc_bounds),
                ),
            ]

        batches = Batches(device, batch, launches)
        for span in tiles:
            batches.run(span)
            report(size(span) / total)

    device.spread(work, spans(total, workspace.tile(query_cells)), workers)
    return best, undecided, arc_bounds
