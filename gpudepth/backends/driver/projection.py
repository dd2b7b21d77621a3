"""Outlyingness over given directions: each one's location and scale, then each query's greatest ratio."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.base import LOCATIONS, SCALES, Found, Standardisation
from gpudepth.backends.driver.cloud import Cloud, query_tiles
from gpudepth.backends.driver.keys import GROUP, PANEL, Histograms, KeyPlan, KeyWave, Panels
from gpudepth.backends.driver.reading import working_rows
from gpudepth.backends.driver.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.backends.launch import From, Launch
from gpudepth.inputs.frame import Frame
from gpudepth.inputs.sample import Numbers
from gpudepth.progress import Report, part_of

_LEAST_ROWS_TO_BRACKET = 1500
_BRACKET_WIDTH = 8  # as in kernels/median_mad.cu
_DIRECTIONS_A_LAUNCH = 1024


@dataclass(frozen=True)
class _Standards:
    directions: Array
    locations: Array
    scales: Array
    noises: Array


def outlyingness(
    space: Workspace,
    numbers: Numbers,
    frame: Frame,
    directions: Floats,
    rule: Standardisation,
    report: Report,
) -> Found:
    device, m = space.device, len(numbers.queries)
    stage = partial(working_rows, space, frame=frame)
    data = Cloud.of(device, stage(numbers.data), merge=frame.has_ties and rule.fitted is None)
    fitting_share = 3 * len(numbers.data) / (3 * len(numbers.data) + m) * (rule.fitted is None)
    standards, data_panels = _fit(space, data, frame, directions, rule, part_of(report, fitting_share))
    found = Found(device.empty(m), device.empty(m, np.int32), device.empty(m))
    for span, queries in query_tiles(space, numbers, data, stage):
        panels = data_panels if data_panels and queries is data else Panels.of(device, queries)
        best, sides = _greatest_ratios(space, panels, standards, part_of(report, (1 - fitting_share) * size(span) / m))
        device.launch(
            "unpack_outlyingness", device.blocks(size(span)), best, sides, queries.groups, size(span),
            found.outlyingness[span], found.depth[span], found.sides[span],
        )  # fmt: skip
    return found


def standards(
    space: Workspace, numbers: Numbers, frame: Frame, directions: Floats, rule: Standardisation, report: Report
) -> Floats:
    data = Cloud.of(space.device, working_rows(space, numbers.data, frame), merge=frame.has_ties)
    found, _ = _fit(space, data, frame, directions, rule, report)
    return np.array([to_host(found.locations), to_host(found.scales)])


def _fit(
    space: Workspace, data: Cloud, frame: Frame, directions: Floats, rule: Standardisation, report: Report
) -> tuple[_Standards, Panels | None]:
    """Also gives the data's float32 panels, if it has made them."""
    device, k = space.device, len(directions)
    if rule.fitted is not None:
        return _Standards(*map(device.upload, (directions, *rule.fitted, rule.noise))), None
    standards = _Standards(device.upload(directions), device.empty(k), device.empty(k), device.upload(rule.noise))
    if (rule.location, rule.scale) != ("median", "mad") or len(data) < _LEAST_ROWS_TO_BRACKET:
        _summarise(space, data, rule, standards, report)
        return standards, None
    plan = KeyPlan(device, data, frame.radius, directions)
    _bracket_medians(space, plan, standards, report)
    return standards, None if plan.fitted else plan.data.panels


def _lists(space: Workspace, data: Cloud, count: int) -> tuple[Array, Array | None]:
    """Room for `count` weighted lists of the rows."""
    shape = (count, len(data))
    return space.device.empty(shape), None if data.weights is None else space.device.empty(shape, np.int64)


def _list_bytes(data: Cloud) -> int:
    return len(data) * (8 if data.weights is None else 16)


def _bracket_medians(space: Workspace, plan: KeyPlan, standards: _Standards, report: Report) -> None:
    """See kernels/median_mad.cu."""
    device, data = space.device, plan.data.cloud
    n, d, unkeyed = len(data), data.width, plan.flags()
    lanes, wave, batch = plan.wave_shape(space, n, _list_bytes(data) + 20 * plan.buckets)

    def work(waves: Iterator[slice]) -> None:
        keys, histograms = (
            KeyWave(plan, wave, unkeyed),
            Histograms(device, data, batch, plan.buckets, plan.shift),
        )
        below = device.empty((batch, plan.buckets + 1), np.int64)
        brackets, lengths = device.empty((batch, _BRACKET_WIDTH), np.int64), device.empty(batch, np.int32)
        lists, padded = _lists(space, data, batch), plan.data.panels.padded

        def launches(count: int) -> list[Launch]:
            return [
                *histograms.launches(From(keys.keys), padded, count),
                Launch(
                    "bracket_medians", count, histograms.counts, histograms.masses, plan.shift, From(keys.maps),
                    None if keys.ramps is None else From(keys.ramps), below, brackets, lengths,
                ),
                Launch(
                    "collect_bracketed", device.blocks(n, count), From(keys.keys), n, padded, count, plan.shift,
                    brackets, From(unkeyed), data.rows, data.weights, From(plan.directions), d, *lists, lengths,
                ),
                Launch(
                    "select_bracketed", count, *lists, lengths, n, data.total, brackets, From(unkeyed),
                    From(standards.locations), From(standards.scales),
                ),
            ]  # fmt: skip

        keying, selecting = Batches(device, wave, keys.launches), Batches(device, batch, launches)
        for span in waves:
            keying.run(span)
            selecting.run(span)
            report(size(span) / plan.count)

    device.spread(work, spans(plan.count, wave), lanes)


def _summarise(space: Workspace, data: Cloud, rule: Standardisation, standards: _Standards, report: Report) -> None:
    """See kernels/location_scale.cu."""
    device, n, d, k = space.device, len(data), data.width, standards.scales.size
    lanes = space.lanes(_list_bytes(data))
    wave = min(k, space.tile(n * (8 + d // 8)), space.fitting(_list_bytes(data), lanes))

    def work(waves: Iterator[slice]) -> None:
        lists = _lists(space, data, wave)
        for span in waves:
            count = size(span)
            device.launch(
                "project_all", device.blocks(n, count), data.rows, data.weights, n, d, standards.directions[span],
                count, *lists,
            )  # fmt: skip
            device.launch(
                "summarise", count, *lists, n, data.total, LOCATIONS.index(rule.location), SCALES.index(rule.scale),
                standards.locations[span], standards.scales[span],
            )  # fmt: skip
            report(count / k)

    device.spread(work, spans(k, wave), lanes)


def _greatest_ratios(space: Workspace, panels: Panels, standards: _Standards, report: Report) -> tuple[Array, Array]:
    """See kernels/outlyingness.cu."""
    device, queries = space.device, panels.cloud
    m, d, k = len(queries), queries.width, standards.scales.size
    groups = round_up(k, GROUP) // GROUP
    coefficients, errors = (
        device.empty((groups, d + 1, GROUP), np.float32),
        device.empty((groups, 2), np.float32),
    )
    fitted = (standards.locations, standards.scales, standards.noises)
    device.launch(
        "standardise_directions",
        device.blocks(groups),
        standards.directions,
        k,
        d,
        *fitted,
        coefficients,
        errors,
    )
    best, sides = device.full(m, -1.0), device.empty(m, np.int32)

    def work(tiles: Iterator[slice]) -> None:
        for span in tiles:
            for wave in spans(k, _DIRECTIONS_A_LAUNCH):
                device.launch(
                    "raise_outlyingness", device.blocks(size(span)), panels.values[span.start // PANEL :],
                    panels.lengths[span.start :], queries.rows[span], size(span), d, standards.directions, wave.start,
                    wave.stop, coefficients, errors, *fitted, best[span], sides[span],
                )  # fmt: skip
            report(size(span) / m)

    device.spread(work, spans(m, round_up(space.tile(min(k, _DIRECTIONS_A_LAUNCH) * (d + 8) // 64), PANEL)))
    return best, sides
