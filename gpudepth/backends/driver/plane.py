"""Exact halfspace depth in the plane. See kernels/angles.cu and kernels/halfspace_plane.cu."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.arcs import ARC_CELLS, ARCS
from gpudepth.backends.base import Found
from gpudepth.backends.driver.cloud import Cloud, query_tiles
from gpudepth.backends.driver.keys import Histograms
from gpudepth.backends.driver.reading import MISSING, POINT_WIDTH, exact_points, point_exponents, stacked
from gpudepth.backends.driver.scores import empty_result, unpack_scores
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import POSITION, From, Launch
from gpudepth.backends.twins import plane as twin
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.inputs.stack import Stack
from gpudepth.progress import Report, part_of, silent

_TURN_BITS = 24
_MOST_CELL_BITS = 12
_PLAN_WIDTH = 3
_SWEEP_THREADS = 32  # an open cell has few points
_VIEW_ROWS = 32  # a view only sets the speed
_LEAST_ROWS_ALONE = 4000  # from here a sample fills the processor, and merging its ties pays for a plan of its own


def halfspace_plane(
    space: Workspace, numbers: Numbers, frame: Frame, weights: Integers | None, report: Report, *, arcs: int = 0
) -> Found:
    device, m = space.device, len(numbers.queries)
    exponents, view = _plane_coordinates(frame, numbers.places)
    stage = partial(exact_points, space, d=2, places=numbers.places, exponents=exponents)
    data = Cloud.of(device, stage(numbers.data), weights, merge=frame.has_ties)
    found, undecided, floors = empty_result(device, m), np.zeros(m, bool), np.empty((m, arcs), np.int32)
    for span, queries in query_tiles(space, numbers, data, stage):
        own = part_of(report, size(span) / m)
        best, flags, own_floors = _least_weights(space, data, queries, device.upload(view), arcs, own)
        unpack_scores(device, best, queries, 0, data.total, found, span)
        if (flags := to_host(flags)).any() or arcs:
            rows = slice(None) if queries.groups is None else to_host(queries.groups)
            undecided[span], floors[span] = flags[rows], to_host(own_floors)[rows]
    depth = found.depth
    if undecided.any():
        depth, left = to_host(depth), replace(numbers, points=numbers.queries.rows(np.flatnonzero(undecided)))
        depth[undecided] = twin.halfspace_plane(left, frame, weights, silent).depth
        floors[undecided] = np.rint(depth[undecided, None] * data.total) if arcs else 0
        depth = device.upload(depth)
    return Found(depth, floors=floors if arcs else None)


def plane_floors(space: Workspace, numbers: Numbers, frame: Frame, report: Report) -> Found:
    return halfspace_plane(space, numbers, frame, None, report, arcs=ARCS)


def stack_plane(space: Workspace, stack: Stack, report: Report) -> Floats:
    device, (g, n, m, _), numbers = space.device, stack.shape, stack.numbers

    def alone(s: int, own: Numbers) -> Floats:
        return to_host(halfspace_plane(space, own, Frame.fit(own), None, part_of(report, 1 / g)).depth)

    if n >= _LEAST_ROWS_ALONE:
        return stack.each(alone)
    exponents, views = _plane_coordinates(Frame.fit(numbers, samples=g, most_rows=_VIEW_ROWS), numbers.places)
    stage = partial(exact_points, space, d=2, places=numbers.places, exponents=exponents)
    data, queries = (Cloud.of(device, rows.reshape(-1, POINT_WIDTH)) for rows in stacked(space, stack, stage, MISSING))
    best, flags, _ = _least_weights(space, data, queries, device.upload(views), 0, report)
    counts = stack.counts[:, None]
    depths = stack.where_known((to_host(best).reshape(g, m) - (n - counts)) / counts.clip(1))
    undecided = np.flatnonzero(to_host(flags).reshape(g, m).any(axis=1))
    depths[undecided] = stack.each(alone, undecided)[undecided]
    return depths


def _plane_coordinates(frame: Frame, places: Integers) -> tuple[Integers, Floats]:
    """The points' exponents, and each sample's view in their units."""
    exponents, ratios = point_exponents(frame, places)
    ratios = ratios.reshape(-1, 2)
    views = (frame.plane_view / ratios[:, None, :]).reshape(-1, 4)
    return exponents, np.hstack([frame.centre * frame.scale * ratios, views])


def _least_weights(
    space: Workspace, data: Cloud, queries: Cloud, views: Array, arcs: int, report: Report
) -> tuple[Array, Array, Array]:
    """The clouds hold a run of rows for each view."""
    device, samples = space.device, views.shape[0]
    n, m, total = len(data) // samples, len(queries) // samples, len(queries)
    cell_bits = min(max(n.bit_length() - (2 if n < 2048 else 3), 3), _MOST_CELL_BITS)
    cell_bits = ARC_CELLS.bit_length() - 1 if arcs else cell_bits
    cells = 1 << cell_bits

    def images_of(cloud: Cloud) -> Array:
        images, rows = device.empty(5 * len(cloud), np.float32), len(cloud) // samples
        device.launch("image_points", device.blocks(rows, samples), cloud.rows, rows, samples, views, images)
        return images

    images = images_of(data)
    query_images = images if queries is data else images_of(queries)
    best, undecided = device.empty(total, np.int64), device.full(total, 0, np.int64)
    floors = device.empty((total, arcs), np.int32)
    query_bytes = 14 * n + 26 * cells
    lanes = space.lanes(query_bytes)
    tile = space.tile(n + 4 * cells)
    batch = min(total, space.batch(n + 4 * cells), space.fitting(query_bytes, lanes))

    def work(tiles: Iterator[slice]) -> None:
        keys, histograms = (
            device.empty((batch, n), np.uint16),
            Histograms(device, Cloud(data.rows[:n], data.weights, data.total), batch, cells + 1, 0),
        )
        cut_weights, cursors = (
            device.empty((batch, cells), np.int64),
            device.empty((batch, cells + 1), np.int32),
        )
        open_cells, plans = (
            device.empty((batch, cells // 2), np.int32),
            device.empty((batch, _PLAN_WIDTH), np.int32),
        )
        members, tallies = device.empty((batch, n), np.int32), device.empty((batch, n), np.int64)

        def launches(count: int) -> list[Launch]:
            return [
                Launch(
                    "find_cells", device.blocks(n, count), images, data.rows, n, query_images, queries.rows, m,
                    POSITION, count, views, _TURN_BITS - cell_bits, keys, undecided,
                ),
                *histograms.launches(keys, n, count),
                Launch(
                    "open_cells", count, histograms.counts, histograms.masses, cells, cut_weights, From(best),
                    open_cells, cursors, plans,
                ),
                Launch("collect_open", device.blocks(n, count), keys, n, count, cells, plans, cursors, members),
                Launch(
                    "sweep_open", device.blocks(cells, count, least=4), data.rows, data.weights, n,
                    queries.rows, m, POSITION, count, cells, histograms.counts, cut_weights, plans, open_cells,
                    cursors, members, tallies, From(best), From(undecided), threads=_SWEEP_THREADS,
                ),
                Launch(
                    "floor_arcs", count if arcs else 0, histograms.counts, histograms.masses, cells, cut_weights,
                    From(best), arcs, From(floors), threads=ARCS,
                ),
            ]  # fmt: skip

        batches = Batches(device, batch, launches)
        for span in tiles:
            batches.run(span)
            report(size(span) / total)

    device.spread(work, spans(total, tile), lanes)
    return best, undecided, floors
