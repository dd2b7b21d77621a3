"""Exact halfspace depth in the plane. See kernels/angles.cu and kernels/halfspace_plane.cu."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.arcs import ARC_CELLS, ARCS
from gpudepth.backends.base import Found
from gpudepth.backends.driver.cloud import Cloud, query_tiles
from gpudepth.backends.driver.keys import Histograms
from gpudepth.backends.driver.reading import plane_points
from gpudepth.backends.driver.scores import empty_result, unpack_scores
from gpudepth.backends.driver.workspace import Batches, Workspace, size, spans
from gpudepth.backends.launch import POSITION, From, Launch
from gpudepth.backends.twins import plane as twin
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report, part_of, silent

_TURN_BITS = 24
_MOST_CELL_BITS = 12
_PLAN_WIDTH = 3
_SWEEP_THREADS = 32  # an open cell has few points


def halfspace_plane(
    space: Workspace, numbers: Numbers, frame: Frame, weights: Integers | None, report: Report, *, arcs: int = 0
) -> Found:
    device, m = space.device, len(numbers.queries)
    exponents, view = _plane_coordinates(frame, numbers.places)
    stage = partial(plane_points, space, places=numbers.places, exponents=exponents)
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


def _plane_coordinates(frame: Frame, places: Integers) -> tuple[Integers, Floats]:
    """The powers of two that, with 10^places, come close to the frame's scales; and the view in those units."""
    exponents = np.array(
        [math.frexp(s)[1] - (10**p).bit_length() - 1 for s, p in zip(frame.scale, places.tolist(), strict=True)]
    )
    ratios = np.array([
        float(10**p * Fraction(2) ** e / Fraction(s))
        for s, p, e in zip(frame.scale.tolist(), places.tolist(), exponents.tolist(), strict=True)
    ])  # fmt: skip
    return exponents, np.concatenate([frame.centre * frame.scale * ratios, (frame.plane_view / ratios).ravel()])


def _least_weights(
    space: Workspace, data: Cloud, queries: Cloud, view: Array, arcs: int, report: Report
) -> tuple[Array, Array, Array]:
    device, n, m = space.device, len(data), len(queries)
    cell_bits = ARC_CELLS.bit_length() - 1 if arcs else min(max(n.bit_length() - 3, 3), _MOST_CELL_BITS)
    cells = 1 << cell_bits

    def images_of(cloud: Cloud) -> Array:
        images = device.empty((5, len(cloud)), np.float32)
        device.launch("image_points", device.blocks(len(cloud)), cloud.rows, len(cloud), view, images)
        return images

    images = images_of(data)
    query_images = images if queries is data else images_of(queries)
    best, undecided = device.empty(m, np.int64), device.full(m, 0, np.int64)
    floors = device.empty((m, arcs), np.int32)
    query_bytes = 14 * n + 26 * cells
    lanes = space.lanes(query_bytes)
    tile = space.tile(n + 4 * cells)
    batch = min(m, space.batch(n + 4 * cells), space.fitting(query_bytes, lanes))

    def work(tiles: Iterator[slice]) -> None:
        keys, histograms = device.empty((batch, n), np.uint16), Histograms(device, data, batch, cells + 1, 0)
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
                    POSITION, count, view, _TURN_BITS - cell_bits, keys, undecided,
                ),
                *histograms.launches(keys, n, count),
                Launch(
                    "open_cells", count, histograms.counts, histograms.masses, cells, cut_weights, From(best),
                    open_cells, cursors, plans,
                ),
                Launch("collect_open", device.blocks(n, count), keys, n, count, cells, plans, cursors, members),
                Launch(
                    "sweep_open", device.blocks(cells, count, least=64), data.rows, data.weights, n,
                    From(queries.rows), count, cells, histograms.counts, cut_weights, plans, open_cells, cursors,
                    members, tallies, From(best), From(undecided), threads=_SWEEP_THREADS,
                ),
                Launch(
                    "floor_arcs", count if arcs else 0, histograms.counts, histograms.masses, cells, cut_weights,
                    From(best), arcs, From(floors), threads=ARCS,
                ),
            ]  # fmt: skip

        batches = Batches(device, batch, launches)
        for span in tiles:
            batches.run(span)
            report(size(span) / m)

    device.spread(work, spans(m, tile), lanes)
    return best, undecided, floors
