"""Moments over the grid of the curves' standardised values and increments. See kernels/curves/series.cu."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from gpudepth.algorithms.curves.boxes import DeviceBox, device_boxes
from gpudepth.algorithms.curves.ensembles import most_members, strip_grid
from gpudepth.algorithms.curves.moments import MOST_OUTLYINGNESS, Moments
from gpudepth.algorithms.curves.tiles import gathering, refuse_faults
from gpudepth.algorithms.segments.rank import LOCATION_SCALE_WIDTH, SegmentOrder, scale_fitting, segment_bytes
from gpudepth.arrays import Array, Floats, Mask, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import POSITION, WARP, Argument, Launch, threads_for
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
    device, has_say = workspace.device, np.zeros(how.own_shape, bool)
    shape = _Shape.of(workspace, sample, how)
    faults, workers = device.full(2, 0, np.int64), dict[int, _Worker]()

    def work(box: DeviceBox, tables: dict[str, Array], share: Report, tasks: Iterator[tuple[int, slice]]) -> None:
        chain = None
        for number, span in tasks:
            if number not in workers:
                workers[number] = _Worker(device, sample, how, shape, fallback)
            chain = chain or Batches(device, shape.tile, partial(workers[number].launches, box, tables))
            chain.run(span)
            share(size(span))

    for box in device_boxes(workspace, sample, how.own_shape, how.margins, 1):
        tables = _box_tables(device, box, how) | {"faults": faults}
        length = 1 + int(np.ravel_multi_index([size(span) - 1 for span in box.own], box.shape))
        tasks = [(number % shape.workers, span) for number, span in enumerate(spans(length, shape.task))]
        share = part_of(report, math.prod(map(size, box.own)) / math.prod(how.own_shape) / length)
        device.spread(partial(work, box, tables, share), tasks, shape.workers, are_dealt=True)
        refuse_faults(sample, faults)
        has_say[box.own] = to_host(tables["has_say"]).reshape(box.shape)[tuple(slice(size(span)) for span in box.own)]
    parts = [part for number in sorted(workers) for part in to_host(workers[number].moments).swapaxes(0, 1)]
    return Moments.of_parts(parts or [Moments.cleared(np.empty((how.table_count, 6, len(sample.queries))))]), has_say


def _box_tables(device: Device, box: DeviceBox, how: Standardising) -> dict[str, Array]:
    """Returns what the kernels need to know of a box, and the table in which they mark its points."""
    tilts = [tilt[span] for tilt, span in zip(how.tilts, box.own, strict=False)]
    lengths = list(map(size, box.own))
    extents = np.column_stack([box.shape, lengths, np.cumsum([0, *lengths[:-1]])])
    return {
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
        point_bytes, sort_bytes = 8 * rows + 64, 0 if in_lanes else segment_bytes(n, 0) + 16 * n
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

    def __init__(
        self, device: Device, sample: CurveSample, how: Standardising, shape: _Shape, fallback: dict[str, Argument]
    ) -> None:
        self._device, self._sample, self._how, self._sort, self._fallback = device, sample, how, shape.sort, fallback
        n, m, tile = len(sample.data), len(sample.queries), shape.tile
        self._tiles = [device.empty(len(part) * tile) for part in sample.parts]
        self._weights, self._firsts = device.empty(tile), device.empty(tile)
        self._tilts = device.empty(max(1, len(how.tilts)) * tile)
        self._standards = {"standards": device.empty(3 * tile), "places": device.empty(tile, np.int32)}
        parts = device.blocks(tile, m, least=_POINTS_A_BLOCK) // m
        self.moments = Moments.cleared(device.empty((how.table_count, parts, 6, m)))
        if shape.sort:
            self._order, self._segments = SegmentOrder(device, n, 0, shape.sort), device.empty((tile, n))
            self._location_scales = device.empty((shape.sort, LOCATION_SCALE_WIDTH))
            self._units = device.empty(2 * shape.sort, np.int64)

    def launches(self, box: DeviceBox, tables: dict[str, Array], count: int) -> list[Launch]:
        """Returns the chain for that many points of a box, from the chain's position."""
        chain = []
        for series in self._how.series:
            if series.increments is None or series.increments.lag < box.shape[series.increments.axis]:
                chain += self._reading(box, tables, series, count)
                chain += self._fitting(series, count)
                chain += self._summing(tables, series, count)
        return chain

    def _reading(self, box: DeviceBox, tables: dict[str, Array], series: Series, count: int) -> list[Launch]:
        """Returns the launches that fill the weights and the tiles."""
        device, steps, run = self._device, series.increments, {"first": POSITION, "count": count}
        weighing = Launch(
            "weigh_series",
            device.blocks(count),
            **run,
            grid_weights=box.weights,
            extents=tables["extents"],
            axes=len(box.shape),
            axis=steps.axis if steps else 0,
            lag=steps.lag if steps else 0,
            tilt_table=None if steps else tables["tilt_table"],
            weights=self._weights,
            tilts=self._tilts,
        )
        chain = [weighing]
        for part, source, tile in zip(self._sample.parts, box.sources, self._tiles, strict=True):
            own = source | run | {"d": part.width, "channel": series.channel, "weights": self._weights}
            whole, blocks = {"rows": len(part), "tile": tile}, device.blocks(len(part) * count)
            if steps is None:
                chain.append(Launch("read_series", blocks, **own, **whole, faults=tables["faults"]))
                continue
            own |= {"ahead": steps.lag * math.prod(box.shape[steps.axis + 1 :]), "points": math.prod(box.shape)}
            own |= {"per_quantum": 1 / steps.quantum, "most_quanta": MOST_QUANTA, "slack": steps.slack}
            chain += [
                Launch("read_increments", device.blocks(count), **own, rows=1, firsts=None, tile=self._firsts),
                Launch("read_increments", blocks, **own, **whole, firsts=self._firsts),
            ]
        return chain

    def _digits(self, series: Series, curves: Curves) -> int:
        """Returns the digits of the decimals that a series may hold, or 0 if its differences are exact as it is."""
        is_whole = self._sample.data.values.dtype.kind != "f" and self._sample.others is None
        return 0 if series.increments or is_whole else curves.digits

    def _fitting(self, series: Series, count: int) -> list[Launch]:
        """Returns the launches that find each point's standard."""
        device, n, kind = self._device, len(self._sample.data), self._how.kind
        digits, tile = self._digits(series, self._sample.data), self._tiles[0]
        shared = self._fallback | self._standards | {"n": n, "count": count}
        shared |= {"typical": series.typical, "least": series.least, "fewest_present": self._how.fewest_present}
        if not self._sort:
            own = {
                "tile": tile,
                "is_directional": int(kind == "directional"),
                "digits": digits,
                "weights": self._weights,
            }
            return [Launch("fit_member_standards", *strip_grid(device, n, count), **shared, **own)]
        chain = [gathering(device, tile, count, count, self._segments)]
        for span in spans(count, self._sort):
            sorting, ordered = self._order.sorting(self._segments[span], size(span))
            scaled, places = self._segments[span] if digits else None, self._standards["places"][span]
            chain += sorting
            if digits:
                grid = device.blocks(n, size(span)), threads_for(n)
                units = {"segments": ordered, "n": n, "count": size(span), "digits": digits, "units": self._units}
                chain += [
                    device.clearing(self._units),
                    Launch("find_sorted_units", *grid, **units),
                    Launch("scale_sorted_decimals", *grid, **units, scaled=scaled, places=places),
                ]
            found = {"location_scales": self._location_scales}
            own = {"sorted": ordered, "scaled": scaled, "first": span.start, "segments": size(span)}
            chain += [
                *scale_fitting(device, scaled if digits else ordered, size(span), kind, None, self._location_scales),
                Launch("fit_segment_standards", device.blocks(size(span), least=WARP), WARP, **shared, **found, **own),
            ]
        return chain

    def _summing(self, tables: dict[str, Array], series: Series, count: int) -> list[Launch]:
        """Returns the launches that standardise the queries' tile, and add it to their moments."""
        device, m, is_values = self._device, len(self._sample.queries), series.increments is None
        tile, chain = {"tile": self._tiles[-1], "rows": m, "count": count}, []
        grid = device.blocks(count, m, least=_POINTS_A_BLOCK), threads_for(count // 4)
        if digits := self._digits(series, self._sample.queries):
            units = {"digits": digits, "places": self._standards["places"]}
            chain.append(Launch("scale_series_decimals", device.blocks(m * count), **tile, **units))
        chain.append(
            Launch(
                "add_series_moments",
                *grid,
                **tile,
                first=POSITION,
                standards=self._standards["standards"],
                weights=self._weights,
                of_magnitudes=int(self._how.of_magnitudes),
                most_distance=MOST_OUTLYINGNESS,
                moments=self.moments[series.table],
                has_say=tables["has_say"] if is_values else None,
            )
        )
        for axis in range(len(self._how.tilts) if is_values else 0):
            tilted = {"tilted_weights": self._tilts[axis * count :], "moments": self.moments[series.table + 1 + axis]}
            chain.append(Launch("add_tilted_means", *grid, **tile, **tilted))
        return chain
