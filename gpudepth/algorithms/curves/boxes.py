"""Brings boxes of the grid to the device, each with a margin, for kernels that take steps between grid points."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpudepth.algorithms.curves.tiles import MOST_COPIED_CELLS
from gpudepth.algorithms.prepare.convert import as_numbers
from gpudepth.arrays import Array
from gpudepth.backends.device import Device
from gpudepth.backends.launch import Argument
from gpudepth.backends.workspace import Box, Workspace, boxes_of_size, size
from gpudepth.inputs.curves import Curves, CurveSample

_MOST_COLUMNS = 2**28  # kernels number them with ints


@dataclass(frozen=True)
class DeviceBox:
    """A box of the grid, with the values and the weights of it and its margin on the device."""

    own: Box
    shape: tuple[int, ...]
    """The box's sides with its margin, which has no part of its own in any sum."""
    sources: list[dict[str, Argument]]
    """For the data and for any others, the arguments `doubles`, `singles` and `stride` by which a kernel reads them."""
    weights: Array
    """Flat, on the device."""


def device_boxes(
    workspace: Workspace, sample: CurveSample, own_shape: tuple[int, ...], margins: Sequence[int], column_bytes: int
) -> Iterator[DeviceBox]:
    """Yields the boxes that have weight. Each of their columns needs that much scratch.

    A box that is one run of a plain array of floats is read where it lies. Any other is copied.
    """
    device, domain, d = workspace.device, sample.data.domain, sample.data.width
    arrays = [device.at_hand(part.values) for part in sample.parts]
    weights = sample.weights.reshape(domain)
    are_plain = all(map(device.reads_in_place, arrays))

    def widened(box: Box) -> Box:
        ends = zip(box, margins, domain, strict=True)
        return tuple(slice(span.start, min(span.stop + margin, length)) for span, margin, length in ends)

    def boxes_of(columns: int) -> list[Box]:
        least_side = 1 if max(margins) <= 1 else 2 * max(margins)  # or the margins would be most of the work
        boxes = boxes_of_size(own_shape, min(columns, _MOST_COLUMNS) // d, least_side)
        return [box for box in boxes if weights[box].any()]

    boxes = boxes_of(workspace.fitting(column_bytes + 8, 2))
    is_in_place = are_plain and all(_is_one_run(widened(box), domain) for box in boxes)
    if not is_in_place:
        boxes = boxes_of(min(workspace.fitting(column_bytes + 24 * sample.rows, 2), MOST_COPIED_CELLS // sample.rows))
    copied = [] if is_in_place else sample.parts
    for box, copies in device.streamed(iter(boxes), lambda box: [values_in(part, widened(box)) for part in copied]):
        wide = widened(box)
        first = d * int(np.ravel_multi_index([span.start for span in box], domain))
        sources = [_source(array, first) for array in arrays] if is_in_place else [_source(own, 0) for own in copies]
        yield DeviceBox(box, tuple(map(size, wide)), sources, _on_device(device, weights[wide]))


def values_in(curves: Curves, box: Box) -> Array:
    """Returns the (n, *box, d) values, where the curves are. Masked values become NaN."""
    values = curves.values[:, *box]
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values if values.dtype.kind == "f" else values.astype(np.float64), np.nan)
    return values


def _is_one_run(box: Box, domain: tuple[int, ...]) -> bool:
    """Returns whether the points of a box follow each other in the flattened grid."""
    first, last = np.ravel_multi_index([(span.start, span.stop - 1) for span in box], domain)
    return bool(last - first + 1 == math.prod(map(size, box)))


def _source(floats: Array, first: int) -> dict[str, Argument]:
    """Returns the arguments by which a kernel reads contiguous curves, from that column on."""
    return {**as_numbers(floats.reshape(-1)[first:]), "stride": floats.size // len(floats)}


def _on_device(device: Device, weights: Array) -> Array:
    """Returns the weights as a flat array. Those that are one number, broadcast, need not cross the bus."""
    if any(weights.strides):
        return device.upload(weights).reshape(-1)
    return device.full(weights.size, float(weights.flat[0]))
