"""Takes curves with no gap from their sketch to distances, on the device. See kernels/detection/whole_curves.cu."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves.tiles import gathering
from gpudepth.algorithms.detection.filters import launch_filters, uploaded_filters
from gpudepth.algorithms.detection.nearest import launch_nearest, padded_rows
from gpudepth.algorithms.detection.numpy_form import LEVELS, Filters, Singles
from gpudepth.arrays import Array, Floats, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument, Shared
from gpudepth.backends.sources import constant, enumeration
from gpudepth.backends.workspace import Workspace, round_up, size, spans
from gpudepth.progress import Report

SUMMARIES = enumeration("Summary")
_PANEL = constant("kCurvePanel")
_PAIRS_A_CELL = 64  # of a curve's value and a kept one's, which take about as long as a cell of other work


@dataclass(frozen=True)
class Neighbours:
    """The arguments of `mean_nearest` for one view."""

    rows: Floats
    k: int
    skips_self: bool


@dataclass(frozen=True)
class Yardsticks:
    """What curves are measured by."""

    described: dict[str, Argument]
    """The arguments of `describe_curves` that are the same for every tile, on the host."""
    filters: Filters
    filter_weights: Singles
    standards: list[tuple[Floats, Floats]]
    """The centres and the scales of the responses' shares, and of their peaks."""
    neighbours: list[Neighbours]
    """One each for the values, the shares and the peaks."""


Tiles = Callable[[Workspace, Iterator[slice]], Iterator[tuple[slice, Array]]]
"""Yields each run of the curves with its (m, all the cells, kinds, d) floats on the device. Kinds may be spare."""


def measure_whole_curves(
    workspace: Workspace, tables: Tiles, m: int, width: int, by: Yardsticks, report: Report
) -> Floats:
    """Returns rows of measures: the SUMMARIES, and then the distance for each `Neighbours`.

    There are m curves, with `width` values each in the tables.
    """
    device = workspace.device
    features = (LEVELS + 2) * len(by.filters.taps)
    curve_bytes = 28 * width + 12 * features + 8 * max(own.k + 2 for own in by.neighbours)
    workers = workspace.workers(_PANEL * curve_bytes)
    pairs = sum(own.rows.size for own in by.neighbours)
    most = min(workspace.tile(pairs // _PAIRS_A_CELL + width // 4), workspace.fitting(curve_bytes, workers))
    measurer = _Measurer(device, by)
    measures = np.empty((len(SUMMARIES) + len(by.neighbours), m))

    def work(tiles: Iterator[slice]) -> None:
        for span, tile in tables(workspace, tiles):
            measures[:, span] = to_host(measurer.of(tile))[:, : size(span)]

    tile_count = -(-m // most)
    device.spread(work, spans(m, round_up(-(-m // tile_count), _PANEL)), workers, report)
    return measures


class _Measurer:
    """The yardsticks on the device."""

    def __init__(self, device: Device, by: Yardsticks) -> None:
        def uploaded(value: Argument) -> Argument:
            return device.upload(value) if isinstance(value, np.ndarray) else value

        self._device, self._by = device, by
        self._described = {name: uploaded(value) for name, value in by.described.items()}
        self._filters = uploaded_filters(device, by.filters, by.filter_weights)
        self._standards = [
            Shared(centres=uploaded(centres), scales=uploaded(scales)) for centres, scales in by.standards
        ]
        self._kept = [padded_rows(device, own.rows) for own in by.neighbours]

    def of(self, tile: Array) -> Array:
        """Returns the measures of a tile, with some spare columns."""
        device = self._device
        m, _, stored_kinds, d = tile.shape
        cells = len(self._by.filter_weights)
        padded = round_up(m, _PANEL)
        columns = device.empty((tile.size // m, m))
        values = device.empty((padded // _PANEL, cells * d, _PANEL))
        shapes = device.empty((padded // _PANEL, d, cells, _PANEL), np.float32)
        measures = device.empty((len(SUMMARIES) + len(self._kept), padded))
        device.run(gathering(device, tile, len(columns), len(columns), columns))
        results = {"values": values, "shapes": shapes, "summaries": measures}
        sizes = {"m": m, "padded": padded, "stored_kinds": stored_kinds, "d": d, "cell_count": cells}
        device.launch("describe_curves", device.blocks(padded), columns=columns, **sizes, **self._described, **results)
        pooled = launch_filters(device, shapes, self._filters)
        views = [
            values,
            self._points(pooled[:LEVELS], float(self._by.filter_weights.sum()), self._standards[0]),
            self._points(pooled[LEVELS:], 1.0, self._standards[1]),
        ]
        for row, (own, kept, panels) in enumerate(zip(self._by.neighbours, self._kept, views, strict=True)):
            launch_nearest(device, kept, panels, m, own.k, own.skips_self, measures[len(SUMMARIES) + row])
        return measures

    def _points(self, features: Array, divisor: float, standards: Shared) -> Array:
        """Returns (kinds, filters, padded) features as standardised points, in panels."""
        device, padded = self._device, features.shape[-1]
        count = features.size // padded
        points = device.empty((padded // _PANEL, count, _PANEL))
        sizes = {"count": count, "padded": padded, "divisor": divisor, "most": self._described["most"]}
        blocks = device.blocks(padded, count)
        device.run(standards.bind("standardise_features", blocks, features=features, **sizes, points=points))
        return points
