"""Each direction's location and scale. See kernels/outlyingness/median_mad.cu and location_scale.cu."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.input.convert import working_rows
from gpudepth.algorithms.input.weighted_rows import WeightedRows
from gpudepth.algorithms.outlyingness import reference
from gpudepth.algorithms.outlyingness.estimators import LOCATIONS, SCALES, Estimators
from gpudepth.algorithms.projection.keys import Histograms, KeyChunk, KeyPlan, Panels
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, From, Launch
from gpudepth.backends.operation import operation
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import Batches, Workspace, size, spans
from gpudepth.inputs.coordinates import Coordinates
from gpudepth.inputs.sample import CheckedSample
from gpudepth.progress import Report

_LEAST_ROWS_TO_BRACKET = 1500
_BRACKET_WIDTH = constant("kBracketWidth")


@dataclass(frozen=True)
class LocationScale:
    """On the device."""

    directions: Array
    locations: Array
    scales: Array
    tolerances: Array


@operation(reference.fit_location_scale)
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
    if (estimators.location, estimators.scale) != ("median", "mad") or len(data) < _LEAST_ROWS_TO_BRACKET:
        _select_from_all(workspace, data, estimators, fitted, report)
        return fitted, None
    plan = KeyPlan(device, data, coordinates.radius, directions)
    _select_from_brackets(workspace, plan, fitted, report)
    return fitted, None if plan.fitted else plan.data.panels


def _room_for_values(device: Device, data: WeightedRows, count: int) -> dict[str, Argument]:
    """For the projections of the rows on `count` directions, with their weights."""
    shape = (count, len(data))
    return {
        "values": device.empty(shape),
        "value_weights": None if data.weights is None else device.empty(shape, np.int64),
    }


def _bytes_a_direction(data: WeightedRows) -> int:
    return len(data) * (8 if data.weights is None else 16)


def _select_from_brackets(workspace: Workspace, plan: KeyPlan, fitted: LocationScale, report: Report) -> None:
    device, data = workspace.device, plan.data.source
    n, padded, unkeyed = len(data), plan.data.panels.padded, plan.unkeyed_marks()
    workers, chunk_size, batch = plan.chunk_shape(workspace, n, _bytes_a_direction(data) + 20 * plan.buckets)

    def work(chunks: Iterator[slice]) -> None:
        keys = KeyChunk(plan, chunk_size, unkeyed)
        histograms = Histograms(device, data, batch, plan.buckets, plan.shift)
        below = device.empty((batch, plan.buckets + 1), np.int64)
        brackets = {
            "brackets": device.empty((batch, _BRACKET_WIDTH), np.int64),
            "value_counts": device.empty(batch, np.int32),
        }
        values = {**brackets, **_room_for_values(device, data, batch), "n": n, "unkeyed": From(unkeyed)}

        def launches(count: int) -> list[Launch]:
            return [
                *histograms.launches(From(keys.keys), padded, count),
                Launch(
                    "bracket_medians",
                    count,
                    **brackets,
                    counts=histograms.counts,
                    masses=histograms.masses,
                    shift=plan.shift,
                    maps=From(keys.maps),
                    ramps=None if keys.ramps is None else From(keys.ramps),
                    below=below,
                ),
                Launch(
                    "collect_bracketed",
                    device.blocks(n, count),
                    **values,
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
                    **values,
                    total=data.total,
                    locations=From(fitted.locations),
                    scales=From(fitted.scales),
                ),
            ]

        keying, selecting = Batches(device, chunk_size, keys.launches), Batches(device, batch, launches)
        for chunk in chunks:
            keying.run(chunk)
            selecting.run(chunk)
            report(size(chunk) / plan.count)

    device.spread(work, spans(plan.count, chunk_size), workers)


def _select_from_all(
    workspace: Workspace, data: WeightedRows, estimators: Estimators, fitted: LocationScale, report: Report
) -> None:
    device, n, d, k = workspace.device, len(data), data.width, fitted.scales.size
    workers = workspace.workers(_bytes_a_direction(data))
    chunk_size = min(k, workspace.tile(n * (8 + d // 8)), workspace.fitting(_bytes_a_direction(data), workers))

    def work(chunks: Iterator[slice]) -> None:
        values = _room_for_values(device, data, chunk_size)
        for chunk in chunks:
            count = size(chunk)
            device.launch(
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
            device.launch(
                "fit_location_scale",
                count,
                **values,
                n=n,
                total=data.total,
                location=LOCATIONS.index(estimators.location),
                scale=SCALES.index(estimators.scale),
                locations=fitted.locations[chunk],
                scales=fitted.scales[chunk],
            )
            report(count / k)

    device.spread(work, spans(k, chunk_size), workers)
