"""Each query's own direction, in whitened coordinates. It may differ between back ends. See kernels/refinement/."""

from collections.abc import Callable, Iterator

import numpy as np

from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.projection.keys import GROUP, PANEL
from gpudepth.algorithms.projection.whitened import WhitenedRows
from gpudepth.algorithms.refinement import numpy_form
from gpudepth.algorithms.refinement.schedule import CountSchedule, RatioSchedule, shuffled
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.launch import POSITION, Launch, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

_VECTORS = constant("kDescentVectors")
_LEAST_BATCH = 2 * GROUP  # on the CPU, they share the rows of a pass while those are in the cache


def _whitened(
    workspace: Workspace, checked: CheckedSample, coordinates: Coordinates, order: Integers
) -> tuple[WhitenedRows, WhitenedRows]:
    """The data in that order, and the queries."""
    device, whitening = workspace.device, coordinates.whitening
    rows = working_rows(workspace, checked.data, coordinates)
    points = rows if checked.points is None else working_rows(workspace, checked.points, coordinates)
    return WhitenedRows.of(device, rows, whitening.matrix, whitening.centre, order), WhitenedRows.of(
        device, points, whitening.matrix, whitening.centre
    )


def _for_batches(
    workspace: Workspace,
    m: int,
    query_bytes: int,
    query_cells: int,
    chain: Callable[[int], Callable[[int], list[Launch]]],
    report: Report,
) -> None:
    """`chain(batch)` makes one worker's scratch, and gives the function that `Batches` takes."""
    device, workers = workspace.device, workspace.workers(query_bytes)
    batch = min(m, max(_LEAST_BATCH, workspace.batch(query_cells)), workspace.fitting(query_bytes, workers))
    tile = batch * max(1, min(workspace.tile(query_cells // 8), -(-m // workers)) // batch)

    def work(tiles: Iterator[slice]) -> None:
        batches = Batches(device, batch, chain(batch))
        for span in tiles:
            batches.run(span)
            report(size(span) / m)

    device.spread(work, spans(m, tile), workers)


@operation(numpy_form.descend_on_count)
def descend_on_count(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    schedule: CountSchedule,
    weights: Integers | None,
    report: Report,
) -> Floats:
    """(m, d): for each query, a direction with little weight beyond it."""
    device, n, m, d = workspace.device, len(checked.data), len(checked.queries), checked.data.width
    order, capacity, padded = shuffled(n), schedule.capacity, round_up(n, PANEL)
    data, queries = _whitened(workspace, checked, coordinates, order)
    stages = [device.upload(stage.astype(np.float32)) for stage in schedule.stages]
    panels = data.arranged(padded) if n > capacity else None
    directions = device.empty((m, d), np.float32)
    shared = {
        "rows": data.values,
        "shares": None if weights is None else device.upload((weights[order] / weights.max()).astype(np.float32)),
        "n": n,
        "queries": queries.values,
        "first": POSITION,
        "capacity": capacity,
        "stride": schedule.stride,
        "directions": directions,
    }

    def chain(batch: int) -> Callable[[int], list[Launch]]:
        slots = round_up(batch, GROUP)
        marks = device.empty((slots, 2, padded // PANEL), np.uint32)
        state = {
            "d": d,
            "states": device.full((slots, constant("kSearchStateWidth")), 0, np.float32),
            "coefficients": device.full((slots, d + 1), 0, np.float32),
        }
        scratch = {
            "scratch": device.empty((batch, d + 3, capacity), np.float32),
            "chosen": device.empty((batch, capacity), np.int32),
            "vectors": device.empty((batch, _VECTORS, d), np.float32),
        }

        def launches(count: int) -> list[Launch]:
            def stage(bandwidths: Array, steps: int, stage_marks: Array) -> Launch:
                return Launch(
                    "descend_on_count",
                    count,
                    threads_for(capacity // 2),
                    **shared,
                    **state,
                    **scratch,
                    marks=stage_marks,
                    bandwidths=bandwidths,
                    steps=steps,
                )

            steps = [stage(stages[0], stages[0].size, None)]
            if panels is None:
                return steps
            groups = -(-count // GROUP)
            marking = Launch(
                "mark_rows",
                device.tile_blocks(padded, 4 * d, groups),
                **state,
                panels=panels,
                padded=padded,
                groups=groups,
                marks=marks,
            )
            for bandwidths in stages[1:]:
                steps += [marking, stage(bandwidths, bandwidths.size, marks)]
            return [*steps, marking, stage(stages[0], 0, marks)]

        return launches

    cells = (len(stages) * n + sum(map(len, schedule.stages)) * capacity) * (1 + d // 16)
    _for_batches(workspace, m, 4 * (d + 4) * capacity + n, cells, chain, report)
    return to_host(directions).astype(np.float64)


@operation(numpy_form.descend_on_ratio)
def descend_on_ratio(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    schedule: RatioSchedule,
    report: Report,
) -> Floats:
    """(m, d): for each query, a direction on which it is far out."""
    device, m, d, padded = workspace.device, len(checked.queries), checked.data.width, int(schedule.sizes.max())
    order = shuffled(len(checked.data))[:padded]
    data, queries = _whitened(workspace, checked, coordinates, order)
    directions = device.empty((m, d), np.float32)
    shared = {
        "columns": data.arranged(padded, by_column=True),
        "present": device.upload((np.arange(padded) < len(order)).astype(np.float32)),
        "n": len(order),
        "padded": padded,
        "d": d,
        "queries": queries.values,
        "first": POSITION,
        "sizes": device.upload(schedule.sizes.astype(np.int32)),
        "bandwidths": device.upload(schedule.bandwidths.astype(np.float32)),
        "strides": device.upload(schedule.strides.astype(np.float32)),
        "steps": len(schedule.sizes),
        "directions": directions,
    }

    def chain(batch: int) -> Callable[[int], list[Launch]]:
        scratch = {
            "scratch": device.empty((batch, 2, padded), np.float32),
            "vectors": device.empty((batch, _VECTORS, d), np.float32),
            "lists": device.empty((batch, constant("kMostRowsToSelect"))),
        }
        return lambda count: [Launch("descend_on_ratio", count, threads_for(padded // 2), **shared, **scratch)]

    _for_batches(workspace, m, 8 * padded + 16 * d + 2048, int(schedule.sizes.sum()) * (1 + d // 16), chain, report)
    return to_host(directions).astype(np.float64)
