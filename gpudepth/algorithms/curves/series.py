"""Moments over the grid of the curves' standardised values and increments. See kernels/curves/series.cu."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.boxes import DeviceBox, device_boxes
from gpudepth.algorithms.curves.ensembles import most_members, strip_grid
from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.tiles import are_whole, gathering, refuse_faults
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, scale_fitting, segment_bytes
from gpudepth.arrays import Array, Floats, Mask, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import POSITION, WARP, Argument, Launch, Shared, threads_for
from gpudepth.backends.workspace import Batches, Workspace, round_up, size, spans
from gpudepth.inputs.curves import Curves, CurveSample
from gpudepth.progress import Report, part_of

MOST_QUANTA = 1e300
_KINDS_IN_LANES = ("stahel-donoho", "directional")
_LEAST_TILE = 16  # a cache line of each curve
_MOST_SORTS_A_TILE = 16
_POINTS_A_BLOCK = 2048


@dataclass(frozen=True)
class Increments:
    """The changes of a channel over `lag` steps along an axis of the grid."""

    lag: int
    axis: int
    quantum: float
    """They are rounded to whole multiples of this."""
    slack: float
    """Those within this many quanta of the first curve's equal it."""


@dataclass(frozen=True)
class Series:
    """One channel's values, or its increments."""

    channel: int
    typical: float
    least: float
    """As in `LocalOutlyingness`, in the units of what is standardised."""
    table: int
    """The number of the table of moments that it adds to. Values also add to the next for each tilt, but only their
    weight and their mean count there."""
    increments: Increments | None = None


@dataclass(frozen=True)
class Standardising:
    """How the series of a part of the grid are standardised and summed up."""

    series: list[Series]
    own_shape: tuple[int, ...]
    kind: str
    of_magnitudes: bool = False
    fewest_present: float = 0
    """A grid point with fewer curves has no weight."""
    tilts: tuple[Floats, ...] = ()
    """If any, a factor of the weights at each place along each axis. A mean under such weights shows a drift."""

    @property
    def table_count(self) -> int:
        return 1 + max(own.table + (0 if own.increments else len(self.tilts)) for own in self.series)

    @property
    def margins(self) -> list[int]:
        """The longest lag along each axis, by which a box of the grid must reach into the next."""
        steps = [own.increments for own in self.series if own.increments]
        return [max((own.lag for own in steps if own.axis == axis), default=0) for axis in range(len(self.own_shape))]


def sum_series(
    workspace: Workspace, sample: CurveSample, how: Standardising, fallback: dict[str, Argument], report: Report
) -> tuple[Floats, Mask]:
    """Returns the queries' (tables, 6, m) moments, and the own grid points at which some channel's values had a say.

    A point has a say if it adds to the moments: it has weight, enough curves and some spread. `fallback` has the
    kernels' constants for finding a scale where most values are tied, which are the same for every series.
    """
    device = workspace.device
    has_say = np.zeros(how.own_shape, bool)
    shape = _Shape.of(workspace, sample, how)
    shared = Shared(fallback, faults=device.full(2, 0, np.int64))
    workers: dict[int, _Worker] = {}

    def work(box: DeviceBox, tables: dict[str, Argument], tasks: Iterator[tuple[int, slice]]) -> None:
        chain = None
        for number, span in tasks:
            if number not in workers:
                workers[number] = _Worker(device, sample, how, shape, shared)
            chain = chain or Batches(device, shape.tile, partial(workers[number].launches, box, tables))
            chain.run(span)

    for box in device_boxes(workspace, sample, how.own_shape, how.margins, 1):
        tables = _box_tables(device, box, how)
        length = 1 + int(np.ravel_multi_index([size(span) - 1 for span in box.own], box.shape))
        tasks = [(number % shape.workers, span) for number, span in enumerate(spans(length, shape.task))]
        share = part_of(report, math.prod(map(size, box.own)) / math.prod(how.own_shape))
        device.spread(partial(work, box, tables), tasks, shape.workers, share, are_dealt=True)
        refuse_faults(sample, shared["faults"])
        has_say[box.own] = to_host(tables["has_say"]).reshape(box.shape)[tuple(slice(size(span)) for span in box.own)]
    parts = [part for number in sorted(workers) for part in to_host(workers[number].moments).swapaxes(0, 1)]
    return Moments.of_parts(parts or [Moments.cleared(np.empty((how.table_count, 6, len(sample.queries))))]), has_say


def _box_tables(device: Device, box: DeviceBox, how: Standardising) -> dict[str, Array]:
    """Returns what the kernels need to know of a box, and the table in which they mark its points."""
    tilts = [tilt[span] for tilt, span in zip(how.tilts, box.own, strict=False)]
    lengths = list(map(size, box.own))
    extents = np.column_stack([box.shape, lengths, np.cumsum([0, *lengths[:-1]])])
    return {
        "axes": len(box.shape),
        "points": math.prod(box.shape),
        "grid_weights": box.weights,
        "extents": device.upload(extents.astype(np.int32)),
        "tilt_table": device.upload(np.concatenate(tilts)) if tilts else None,
        "has_say": device.full(math.prod(box.shape), 0, np.uint8),
    }


@dataclass(frozen=True)
class _Shape:
    """How many workers run, and how many grid points each takes on at once."""

    workers: int
    tile: int
    task: int
    """A multiple of the tile."""
    sort: int
    """How many points are sorted at once as segments, or 0 if the curves fit in lanes."""

    @classmethod
    def of(cls, workspace: Workspace, sample: CurveSample, how: Standardising) -> "_Shape":
        device, n, rows, points = workspace.device, len(sample.data), sample.rows, sample.data.size
        in_lanes = n <= most_members(device) and how.kind in _KINDS_IN_LANES
        point_bytes = 8 * rows + 64
        sort_bytes = 0 if in_lanes else segment_bytes(n, 0) + 16 * n
        moment_bytes = 48 * how.table_count * len(sample.queries)  # the first worker's are the result
        spare = workspace.budget() - point_bytes - sort_bytes
        workers = max(1, min(device.worker_count(), 1 + spare // (moment_bytes + point_bytes + sort_bytes)))
        reserved = moment_bytes * (workers - 1) // workers
        tiles = -(-points // round_up(workspace.tile(16 * rows), _LEAST_TILE))
        tile = min(points, round_up(-(-points // tiles), _LEAST_TILE))  # the last is about as long as the others
        sort = 0
        if not in_lanes:
            sort = max(workspace.batch(4 * n), device.parts(tile), -(-tile // _MOST_SORTS_A_TILE))
            sort = min(sort, tile, workspace.fitting(2 * sort_bytes, workers, reserved))
            point_bytes += 8 * n
        tile = min(tile, workspace.fitting(point_bytes, workers, reserved + sort * sort_bytes))
        tile = min(tile, _MOST_SORTS_A_TILE * sort or tile)
        return cls(workers, tile, tile * workspace.tile(tile * rows), min(sort, tile))


class _Worker:
    """One thread's tables, and the launches that take a tile through them."""

    def __init__(self, device: Device, sample: CurveSample, how: Standardising, shape: _Shape, shared: Shared) -> None:
        self._device, self._sample, self._how, self._sort = device, sample, how, shape.sort
        n, m, tile = len(sample.data), len(sample.queries), shape.tile
        self._tiles = [device.empty(len(part) * tile) for part in sample.parts]
        self._shared = Shared(
            shared,
            n=n,
            d=sample.data.width,
            first=POSITION,
            fewest_present=how.fewest_present,
            of_magnitudes=int(how.of_magnitudes),
            most_quanta=MOST_QUANTA,
            most_distance=MOST_OUTLYINGNESS,
            weights=device.empty(tile),
            firsts=device.empty(tile),
            tilts=device.empty(max(1, len(how.tilts)) * tile),
            standards=device.empty(3 * tile),
            places=device.empty(tile, np.int32),
        )
        parts = device.blocks(tile, m, least=_POINTS_A_BLOCK) // m
        self.moments = Moments.cleared(device.empty((how.table_count, parts, 6, m)))
        if shape.sort:
            self._order = SegmentOrder(device, n, 0, shape.sort)
            self._segments = device.empty((tile, n))
            self._shared["location_scales"] = device.empty((shape.sort, LOCATION_SCALE_WIDTH))
            self._shared["units"] = device.empty(2 * shape.sort, np.int64)

    def launches(self, box: DeviceBox, tables: dict[str, Argument], count: int) -> list[Launch]:
        """Returns the chain for that many points of a box, from the chain's position."""
        chain = []
        for series in self._how.series:
            shared = Shared(self._shared, **tables, count=count, axis=0, lag=0)
            shared.update(channel=series.channel, typical=series.typical, least=series.least)
            if steps := series.increments:
                if steps.lag >= box.shape[steps.axis]:  # the box is too short to hold an increment
                    continue
                ahead = steps.lag * math.prod(box.shape[steps.axis + 1 :])
                shared.update(axis=steps.axis, lag=steps.lag, ahead=ahead)
                shared.update(per_quantum=1 / steps.quantum, slack=steps.slack)
                shared.update(tilt_table=None, has_say=None)  # these are for the values alone
            chain += self._reading(shared, series, box)
            chain += self._fitting(shared, series)
            chain += self._summing(shared, series)
        return chain

    def _reading(self, shared: Shared, series: Series, box: DeviceBox) -> list[Launch]:
        """Returns the launches that fill the weights and the tiles."""
        device, count = self._device, shared["count"]
        chain = [shared.bind("weigh_series", device.blocks(count))]
        for part, source, tile in zip(self._sample.parts, box.sources, self._tiles, strict=True):
            own = Shared(shared, **source, rows=len(part), tile=tile)
            blocks = device.blocks(len(part) * count)
            if series.increments:
                first_curve = own.bind("read_increments", device.blocks(count), rows=1, firsts=None, tile=own["firsts"])
                chain += [first_curve, own.bind("read_increments", blocks)]
            else:
                chain.append(own.bind("read_series", blocks))
        return chain

    def _digits(self, series: Series, curves: Curves) -> int:
        """Returns the digits of the decimals that a series may hold, or 0 if its differences are exact as it is."""
        return 0 if series.increments or are_whole(self._sample) else curves.digits

    def _fitting(self, shared: Shared, series: Series) -> list[Launch]:
        """Returns the launches that find each point's standard."""
        device, n, count, kind = self._device, shared["n"], shared["count"], self._how.kind
        digits = self._digits(series, self._sample.data)
        shared = Shared(shared, digits=digits, tile=self._tiles[0], is_directional=int(kind == "directional"))
        if not self._sort:
            return [shared.bind("fit_member_standards", *strip_grid(device, n, count))]
        chain = [gathering(device, shared["tile"], count, count, self._segments)]
        ordered = self._order.ordered
        for span in spans(count, self._sort):
            sorts = size(span)
            scaled = self._segments[span] if digits else None
            chain += self._order.sorting(self._segments[span], sorts)
            if digits:
                own = Shared(shared, segments=ordered, count=sorts, scaled=scaled, places=shared["places"][span])
                grid = device.blocks(n, sorts), threads_for(n)
                chain.append(device.clearing(shared["units"]))
                chain += [own.bind("find_sorted_units", *grid), own.bind("scale_sorted_decimals", *grid)]
            chain += scale_fitting(device, scaled if digits else ordered, sorts, kind, None, shared["location_scales"])
            own = Shared(shared, sorted=ordered, scaled=scaled, first=span.start, segments=sorts)
            chain.append(own.bind("fit_segment_standards", device.blocks(sorts, least=WARP), WARP))
        return chain

    def _summing(self, shared: Shared, series: Series) -> list[Launch]:
        """Returns the launches that standardise the queries' tile, and add it to their moments."""
        device, m, count = self._device, len(self._sample.queries), shared["count"]
        shared = Shared(shared, tile=self._tiles[-1], rows=m)
        chain = []
        grid = device.blocks(count, m, least=_POINTS_A_BLOCK), threads_for(count // 4)
        if digits := self._digits(series, self._sample.queries):
            chain.append(shared.bind("scale_series_decimals", device.blocks(m * count), digits=digits))
        chain.append(shared.bind("add_series_moments", *grid, moments=self.moments[series.table]))
        for axis in range(0 if series.increments else len(self._how.tilts)):
            weights, moments = shared["tilts"][axis * count :], self.moments[series.table + 1 + axis]
            chain.append(shared.bind("add_tilted_means", *grid, tilted_weights=weights, moments=moments))
        return chain
