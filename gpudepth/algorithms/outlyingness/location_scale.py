"""Each direction's location and scale. See kernels/outlyingness/median_mad.cu and location_scale.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.outlyingness import numpy_form
from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES, Estimators
from gpudepth.algorithms.prepare.convert import working_rows
from gpudepth.algorithms.prepare.weighted_rows import WeightedRows
from gpudepth.algorithms.projection.keys import BLOCKS_TO_FILL_A_GPU, Histograms, KeyChunk, KeyPlan, Panels
from gpudepth.arrays import Array, Floats, Integers, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import WARP, Argument, From, Launch, threads_for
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


@dataclass(frozen=True)
class LocationScale:
    """On the device."""

    directions: Array
    locations: Array
    scales: Array
    tolerances: Array


@operation(numpy_form.fit_location_scale)
def fit_location_scale(
    workspace: Workspace,
    checked: CheckedSample,
    coordinates: Coordinates,
    directions: Floats,
    estimators: Estimators,
    report: Report,
) -> Floats:
    """(2, k): the locations, and the scales."""
    rows = working_rows(workspace, checked.data, coordinates)
    data = WeightedRows.of(workspace.device, rows, merge=coordinates.has_ties)
    fitted, _ = fit_on_device(workspace, data, coordinates, directions, estimators, report)
    return np.array([to_host(fitted.locations), to_host(fitted.scales)])


def fit_on_device(
    workspace: Workspace,
    data: WeightedRows,
    coordinates: Coordinates,
    directions: Floats,
    estimators: Estimators,
    report: Report,
) -> tuple[LocationScale, Panels | None]:
    """Also gives the data's float32 panels, if it has made them."""
    device, k = workspace.device, len(directions)
    if estimators.fitted is not None:
        return LocationScale(*map(device.upload, (directions, *estimators.fitted, estimators.tolerances))), None
    fitted = LocationScale(
        device.upload(directions), device.empty(k), device.empty(k), device.upload(estimators.tolerances)
    )
    has_quantiles = estimators.location == "median" or estimators.scale != "std"
    has_moments = estimators.location == "mean" or estimators.scale in ("std", "aad")
    if not has_quantiles or len(data) < _LEAST_ROWS_TO_BRACKET:
        _fit_to_all(workspace, data, estimators, fitted, report, has_quantiles=has_quantiles, has_moments=has_moments)
        return fitted, None
    plan = KeyPlan(device, data, coordinates.radius, directions)
    report = part_of(report, 1 / (1 + has_moments))
    for j in _select_from_brackets(workspace, plan, SCALES.index(estimators.scale), fitted, report).tolist():
        one = LocationScale(*(array[j : j + 1] for array in vars(fitted).values()))
        _fit_to_all(workspace, data, estimators, one, silent, has_quantiles=True, has_moments=False)
    if has_moments:
        _fit_to_all(workspace, data, estimators, fitted, report, has_quantiles=False, has_moments=True)
    return fitted, None if plan.fitted else plan.data.panels


def _room_for_values(device: Device, data: WeightedRows, shape: tuple[int, int]) -> dict[str, Argument]:
    """Returns room for some projections of the rows on each of some directions, with their weights."""
    return {
        "values": device.empty(shape),
        "value_weights": None if data.weights is None else device.empty(shape, np.int64),
    }


def _bytes_a_direction(data: WeightedRows) -> int:
    return len(data) * (8 if data.weights is None else 16)


def _select_from_brackets(
    workspace: Workspace, plan: KeyPlan, scale: int, fitted: LocationScale, report: Report
) -> Integers:
    """Fills `fitted`, and returns the directions that it has had to leave out.

    A block selects for one direction, so a GPU needs many at once however long the table is. It takes several tiles of
    them, and they share the room of one. That is ample unless the keys are crowded.
    """
    device, data = workspace.device, plan.data.source
    n, padded, unkeyed = len(data), plan.data.panels.padded, plan.unkeyed_marks()
    tiles = min(-(-device.parts(BLOCKS_TO_FILL_A_GPU) // workspace.tile(n)), _MOST_TILES)
    capacity, lacks_room = -(-n // tiles), device.full(unkeyed.size, 0, np.int32)
    workers, chunk_size, batch = plan.chunk_shape(
        workspace, n, _bytes_a_direction(data) // tiles + 20 * plan.buckets, tiles
    )

    def work(chunks: Iterator[slice]) -> None:
        keys = KeyChunk(plan, chunk_size, unkeyed)
        histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        below = device.empty((batch, plan.buckets + 1), np.int64)
        brackets = {
            "brackets": device.empty((batch, _BRACKET_WIDTH), np.int64),
            "value_counts": device.empty(batch, np.int32),
        }
        values = {
            **brackets,
            **_room_for_values(device, data, (batch, capacity)),
            "capacity": capacity,
            "unkeyed": From(unkeyed),
        }

        def launches(count: int) -> list[Launch]:
            return [
                *histograms.launches(From(keys.keys), padded, count),
                histograms.cumulating(count, below),
                Launch(
                    "bracket_medians",
                    count,
                    WARP,
                    **brackets,
                    shift=plan.shift,
                    maps=From(keys.maps),
                    ramps=None if keys.ramps is None else From(keys.ramps),
                    scale=scale,
                    below=below,
                ),
                Launch(
                    "collect_bracketed",
                    device.blocks(n, count),
                    **values,
                    n=n,
                    keys=From(keys.keys),
                    padded=padded,
                    chunk_size=count,
                    shift=plan.shift,
                    rows=data.rows,
                    weights=data.weights,
                    directions=From(plan.directions),
                    d=data.width,
                ),
                Launch(
                    "select_bracketed",
                    count,
                    threads_for(8 * n // plan.buckets),  # the windows hold a few dozen buckets
                    **values,
                    total=data.total,
                    scale=scale,
                    locations=From(fitted.locations),
                    scales=From(fitted.scales),
                    lacks_room=From(lacks_room),
                ),
            ]

        keying, selecting = Batches(device, chunk_size, keys.launches), Batches(device, batch, launches)
        for chunk in chunks:
            keying.run(chunk)
            selecting.run(chunk)
            report(size(chunk) / plan.count)

    device.spread(work, spans(plan.count, chunk_size), workers)
    return np.flatnonzero(to_host(lacks_room))


def _fit_to_all(
    workspace: Workspace,
    data: WeightedRows,
    estimators: Estimators,
    fitted: LocationScale,
    report: Report,
    *,
    has_quantiles: bool,
    has_moments: bool,
) -> None:
    device, n, d, k = workspace.device, len(data), data.width, fitted.scales.size
    workers = workspace.workers(_bytes_a_direction(data))
    chunk_size = min(k, workspace.tile(n * (8 + d // 8)), workspace.fitting(_bytes_a_direction(data), workers))

    def work(chunks: Iterator[slice]) -> None:
        values = _room_for_values(device, data, (chunk_size, n))
        for chunk in chunks:
            count, scale = size(chunk), SCALES.index(estimators.scale)
            results = {
                "total": data.total,
                "scale": scale,
                "locations": fitted.locations[chunk],
                "scales": fitted.scales[chunk],
            }
            projecting = Launch(
                "project_all",
                device.blocks(n, count),
                **values,
                rows=data.rows,
                weights=data.weights,
                n=n,
                d=d,
                directions=fitted.directions[chunk],
                chunk_size=count,
            )
            chain = [
                projecting,
                Launch("select_quantiles", count, threads_for(n // 2), **values, **results, n=n),
            ] * has_quantiles
            if has_moments:
                blocks = device.blocks(n, count, least=_LEAST_ROWS_A_RUN)
                runs = {
                    "run_weights": device.empty(blocks, np.int64),
                    "means": device.empty(blocks),
                    "spreads": device.empty(blocks),
                }
                chain += [
                    projecting,
                    Launch(
                        "summarize_runs",
                        blocks,
                        **values,
                        **runs,
                        n=n,
                        chunk_size=count,
                        scale=scale,
                        medians=fitted.locations[chunk],
                    ),
                    Launch(
                        "merge_runs",
                        count,
                        threads_for(blocks // count),
                        **runs,
                        **results,
                        runs=blocks // count,
                        location=LOCATIONS.index(estimators.location),
                    ),
                ]
            device.chain(chain)(range(1))
            report(count / k)

    device.spread(work, spans(k, chunk_size), workers)
