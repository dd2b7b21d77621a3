"""Brings a tile of grid points to the device, as one segment of values for each. See kernels/curves/univariate.cu."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gpudepth.algorithms.curves import numpy_form
from gpudepth.algorithms.segments.rank import LEAST_VALUES_A_BLOCK
from gpudepth.arrays import Array, is_single, to_host
from gpudepth.backends.device import Device
from gpudepth.backends.launch import WARP, From, Launch, Shared, threads_for
from gpudepth.backends.workspace import Batches, Workspace, size
from gpudepth.inputs.curves import Curves, CurveSample

MOST_COPIED_CELLS = 2**24
"""The limit of a tile that is not read in place, as one for a GPU may be put together on the host."""

Source: TypeAlias = tuple[Array, int]
"""Floats on the device, from a tile's first value on; and the step from one curve to the next."""


def device_tiles(device: Device, parts: list[Curves], spans: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
    """Yields each span, with where on the device each of the parts has its values.

    A plain array of floats is read where it lies, or in the GPU's copy. Any other is copied a tile at a time.
    """
    parts = [_at_hand(device, part) for part in parts]
    copied = [part for part in parts if not device.reads_in_place(part.values)]
    for span, tiles in device.streamed(spans, lambda span: [part.tile(span) for part in copied]):
        copies = iter(tiles)
        sources = []
        for part in parts:
            if device.reads_in_place(part.values):
                sources.append((part.values.reshape(-1)[span.start * part.width :], part.size * part.width))
            else:
                sources.append((next(copies), size(span) * part.width))
        yield span, sources


def _at_hand(device: Device, curves: Curves) -> Curves:
    """Returns the curves in the GPU's copy, if it holds one and flattening the grid there would copy nothing."""
    values = device.at_hand(curves.values) if curves.values.flags.c_contiguous else curves.values
    return curves if values is curves.values else replace(curves, values=values)


def is_read_in_place(device: Device, sample: CurveSample) -> bool:
    """Returns whether `device_tiles` copies none of the curves."""
    return all(device.reads_in_place(_at_hand(device, part).values) for part in sample.parts)


def must_be_read_on_host(sample: CurveSample, *, for_ranks: bool) -> bool:
    """Returns whether float64 would lose the order of the values, or else their size."""
    return not numpy_form.floats_keep_order(sample) if for_ranks else any(part.exceeds_float64 for part in sample.parts)


def are_whole(sample: CurveSample) -> bool:
    """Returns whether all the values are integers, whose differences are exact with no search for decimals."""
    return sample.data.values.dtype.kind != "f" and sample.others is None


def gathering(device: Device, tile: Array, stride: int, count: int, segments: Array) -> Launch:
    """Returns the launch that turns `count` columns of a tile of floats into segments."""
    n = segments.shape[1]
    strips = device.parts(-(-count // WARP))
    shared = Shared(stride=stride, n=n, count=count, strips=strips, segments=segments)
    blocks = device.blocks(n, strips, least=WARP)
    if is_single(tile):
        return shared.bind("gather_single_segments", blocks, tile=tile.view(np.uint32))
    return shared.bind("gather_segments", blocks, tile=tile)


def refuse_faults(sample: CurveSample, faults: Array) -> None:
    """Raises the sample's refusal if kernels have found a NaN, which is faults[0], or an infinity."""
    has_nan, has_infinity = to_host(faults)
    if has_infinity or (has_nan and not sample.omit):
        raise sample.refusal()


class TileReader:
    """One worker's segments."""

    def __init__(self, workspace: Workspace, sample: CurveSample, tile: int, *, for_ranks: bool) -> None:
        device = self._device = workspace.device
        self._sample, self._for_ranks = sample, for_ranks
        self._segments = [device.empty((tile, len(part))) for part in sample.parts]
        self.data, self.queries = self._segments[0], self._segments[-1]
        self.present, self.weights = device.empty(tile, np.int32), device.empty(tile)
        self._faults = device.full(2, 0, np.int64)
        self.needs_host = must_be_read_on_host(sample, for_ranks=for_ranks)

    def read(self, spans: Iterator[slice], chain: Batches) -> Iterator[slice]:
        """Yields each span, once its segments have been filled and taken through a chain that starts with `screening`.

        A value that cannot be used is refused one span late, so that the next upload need not wait for the chain.
        """
        device, sample = self._device, self._sample
        tiles = self._from_host(spans) if self.needs_host else device_tiles(device, sample.parts, spans)
        for number, (span, sources) in enumerate(tiles):
            if number:
                refuse_faults(sample, self._faults)
            for source, segments in zip(sources, self._segments, strict=True):
                device.run(gathering(device, *source, size(span), segments))
            device.assign(self.weights[: size(span)], sample.weights[span])
            chain.run(slice(0, size(span)))
            yield span
        refuse_faults(sample, self._faults)

    def _from_host(self, spans: Iterator[slice]) -> Iterator[tuple[slice, list[Source]]]:
        for span in spans:
            converted = numpy_form.host_segments(self._sample, span, for_ranks=self._for_ranks)
            yield span, [(self._device.upload(values.T), size(span)) for values in converted]

    def screening(self, count: int) -> list[Launch]:
        """Returns the launches that check that many segments, and count the data that are present in each."""
        device = self._device
        launches = []
        shared = Shared(count=count, weights=From(self.weights), faults=self._faults, present=From(self.present))
        for segments in reversed(self._segments):  # the data come last, so that theirs are the counts that are added up
            n = segments.shape[1]
            blocks = device.blocks(n, count, least=LEAST_VALUES_A_BLOCK)
            shared.update(n=n, present_in_parts=device.empty(blocks, np.int32), parts=blocks // count)
            launches.append(shared.bind("screen_segments", blocks, threads_for(n // 2), segments=From(segments)))
        return [*launches, shared.bind("count_present", count, WARP)]
