"""Each direction's location and scale. See kernels/outlyingness/median_mad.cu and location_scale.cu."""

from collections.abc import Iterator

import numpy as np

from gpudepth.algorithms.outlyingness import numpy_form
from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES, Estimators
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.algorithms.projection.keys import BLOCKS_TO_FILL_A_GPU, Histograms, KeyChunk, KeyPlan, Panels
from gpudepth.arrays import Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import WARP, From, Launch, Shared, threads_for
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report, part_of, silent

_LEAST_ROWS_TO_BRACKET = 1500
_LEAST_ROWS_A_RUN = 512
_MOST_TILES = 8
_BRACKET_WIDTH = constant("kBracketWidth")


@operation(numpy_form.fit_location_scale)
def fit_location_scale(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    estimators: Estimators,
    report: Report,
) -> Floats:
    """Returns (2, k) values: the directions' locations, and their scales."""
    rows = working_rows(workspace, checked.data, coordinates)
    data = WeightedRows.of(workspace.device, rows, merge=coordinates.has_ties)
    fitted, _ = fit_on_device(workspace, data, coordinates, directions, estimators, report)
    return np.array([to_host(fitted["locations"]), to_host(fitted["scales"])])


def fit_on_device(
    workspace: Workspace,
    data: WeightedRows,
    coordinates: Coordinates,
    directions: Floats,
    estimators: Estimators,
    report: Report,
) -> tuple[Shared, Panels | None]:
    """Returns the `directions` with their `locations`, `scales` and `location_tolerances`, on the device.

    With them come the data's float32 panels, if it has made those.
    """
    device, k = workspace.device, len(directions)
    fitted = Shared(directions=device.upload(directions), location_tolerances=device.upload(estimators.tolerances))
    if estimators.fitted is not None:
        fitted["locations"], fitted["scales"] = map(device.upload, estimators.fitted)
        return fitted, None
    fitted.update(locations=device.empty(k), scales=device.empty(k))
    has_quantiles = estimators.location == "median" or estimators.scale != "std"
    has_moments = estimators.location == "mean" or estimators.scale in ("std", "aad")
    if not has_quantiles or len(data) < _LEAST_ROWS_TO_BRACKET:
        _fit_to_all(workspace, data, estimators, fitted, report, has_quantiles=has_quantiles, has_moments=has_moments)
        return fitted, None
    plan = KeyPlan(device, data, coordinates.radius, directions)
    report = part_of(report, 0.5) if has_moments else report
    for j in _select_from_brackets(workspace, plan, SCALES.index(estimators.scale), fitted, report).tolist():
        one = _some_of(fitted, slice(j, j + 1))
        _fit_to_all(workspace, data, estimators, one, silent, has_quantiles=True, has_moments=False)
    if has_moments:
        _fit_to_all(workspace, data, estimators, fitted, report, has_quantiles=False, has_moments=True)
    return fitted, None if plan.fitted else plan.data


def _some_of(fitted: Shared, directions: slice) -> Shared:
    return Shared({name: array[directions] for name, array in fitted.items()})


def _room_for_values(device: Device, data: WeightedRows, shape: tuple[int, int]) -> Shared:
    """Returns the rows, and room for some of their projections on each of some directions, with their weights."""
    shared = Shared(rows=data.rows, weights=data.weights, n=len(data), d=data.width, total=data.total)
    shared["values"] = device.empty(shape)
    shared["value_weights"] = None if data.weights is None else device.empty(shape, np.int64)
    return shared


def _bytes_a_direction(data: WeightedRows) -> int:
    return len(data) * (8 if data.weights is None else 16)


def _select_from_brackets(workspace: Workspace, plan: KeyPlan, scale: int, fitted: Shared, report: Report) -> Integers:
    """Fills `fitted`, and returns the directions that it has had to leave out.

    A block selects for one direction, so a GPU needs many at once however long the table is. It takes several tiles of
    them, and they share the room of one. That is ample unless the keys are crowded.
    """
    device, data = workspace.device, plan.data.source
    n, padded = len(data), plan.data.padded
    unkeyed = plan.unkeyed_marks()
    tiles = min(-(-device.parts(BLOCKS_TO_FILL_A_GPU) // workspace.tile(n)), _MOST_TILES)
    capacity = -(-n // tiles)
    lacks_room = device.full(unkeyed.size, 0, np.int32)
    direction_bytes = _bytes_a_direction(data) // tiles + 20 * plan.buckets
    workers, chunk_size, batch = plan.chunk_shape(workspace, n, direction_bytes, tiles)

    def work(chunks: Iterator[slice]) -> None:
        keys = KeyChunk(plan, chunk_size, unkeyed)
        histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        shared = Shared(
            _room_for_values(device, data, (batch, capacity)),
            capacity=capacity,
            padded=padded,
            shift=plan.shift,
            scale=scale,
            directions=From(plan.directions),
            keys=From(keys.keys),
            maps=From(keys.maps),
            ramps=None if keys.ramps is None else From(keys.ramps),
            unkeyed=From(unkeyed),
            below=device.empty((batch, plan.buckets + 1), np.int64),
            brackets=device.empty((batch, _BRACKET_WIDTH), np.int64),
            value_counts=device.empty(batch, np.int32),
            locations=From(fitted["locations"]),
            scales=From(fitted["scales"]),
            lacks_room=From(lacks_room),
        )

        def launches(count: int) -> list[Launch]:
            threads = threads_for(8 * n // plan.buckets)  # the windows hold a few dozen buckets
            return [
                *histograms.launches(shared["keys"], padded, count),
                histograms.cumulating(count, shared["below"]),
                shared.bind("bracket_medians", count, WARP),
                shared.bind("collect_bracketed", device.blocks(n, count), chunk_size=count),
                shared.bind("select_bracketed", count, threads),
            ]

        keying, selecting = Batches(device, chunk_size, keys.launches), Batches(device, batch, launches)
        for chunk in chunks:
            keying.run(chunk)
            selecting.run(chunk)

    device.spread(work, spans(plan.count, chunk_size), workers, report)
    return np.flatnonzero(to_host(lacks_room))


def _fit_to_all(
    workspace: Workspace,
    data: WeightedRows,
    estimators: Estimators,
    fitted: Shared,
    report: Report,
    *,
    has_quantiles: bool,
    has_moments: bool,
) -> None:
    """Fills `fitted` from all the projections: with what their quantiles give, and then with what their moments do."""
    device, n, d, k = workspace.device, len(data), data.width, fitted["scales"].size
    workers = workspace.workers(_bytes_a_direction(data))
    chunk_size = min(k, workspace.tile(n * (8 + d // 8)), workspace.fitting(_bytes_a_direction(data), workers))

    def work(chunks: Iterator[slice]) -> None:
        shared = _room_for_values(device, data, (chunk_size, n))
        shared.update(location=LOCATIONS.index(estimators.location), scale=SCALES.index(estimators.scale))
        for chunk in chunks:
            count = size(chunk)
            shared.update(_some_of(fitted, chunk), chunk_size=count)
            projecting = shared.bind("project_all", device.blocks(n, count))
            if has_quantiles:
                device.run(projecting, shared.bind("select_quantiles", count, threads_for(n // 2)))
            if has_moments:
                blocks = device.blocks(n, count, least=_LEAST_ROWS_A_RUN)
                shared.update(means=device.empty(blocks), spreads=device.empty(blocks))
                shared.update(run_weights=device.empty(blocks, np.int64), runs=blocks // count)
                summarizing = shared.bind("summarize_runs", blocks, medians=shared["locations"])
                device.run(projecting, summarizing, shared.bind("merge_runs", count, threads_for(blocks // count)))

    device.spread(work, spans(k, chunk_size), workers, report)
