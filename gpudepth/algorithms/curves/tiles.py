"""Brings a tile of grid points to the device, as one segment of values for each. See kernels/curves/univariate.cu."""

import numpy as np

from gpudepth.algorithms.curves import reference
from gpudepth.arrays import Array, to_host
from gpudepth.backends.launch import WARP, From, Launch, threads_for
from gpudepth.backends.workspace import Batches, Workspace, size
from gpudepth.inputs.curves import Curves, CurveSample


class TileReader:
    """One worker's segments."""

    def __init__(self, workspace: Workspace, sample: CurveSample, tile: int, *, for_ranks: bool) -> None:
        device = self._device = workspace.device
        self._sample, self._for_ranks = sample, for_ranks
        self._segments = [device.empty((tile, len(part))) for part in sample.parts]
        self.data, self.queries = self._segments[0], self._segments[-1]
        self.present, self.weights = device.empty(tile, np.int32), device.empty(tile)
        self._faults = device.full(2, 0, np.int64)
        exceeds = any(part.exceeds_float64 for part in sample.parts)
        self.needs_host = not reference.floats_keep_order(sample) if for_ranks else exceeds

    def read(self, span: slice, chain: Batches) -> None:
        """Fills the segments, and takes them through a chain that starts with `screening`."""
        device, sample, count = self._device, self._sample, size(span)
        if self.needs_host:
            converted = reference.host_segments(sample, span, for_ranks=self._for_ranks)
            sources = [(device.upload(values.T), count) for values in converted]
        else:
            sources = [self._source(part, span) for part in sample.parts]
        for (tile, stride), segments in zip(sources, self._segments, strict=True):
            n, strips = segments.shape[1], device.parts(-(-count // WARP))
            device.launch(
                "gather_segments",
                device.blocks(n, strips, least=WARP),
                tile=tile,
                stride=stride,
                n=n,
                count=count,
                strips=strips,
                segments=segments,
            )
        device.assign(self.weights[:count], sample.weights[span])
        chain.run(slice(0, count))
        has_nan, has_infinity = to_host(self._faults)
        if has_infinity or (has_nan and not sample.omit):
            raise sample.refusal()

    def screening(self, count: int) -> list[Launch]:
        """The data come last, so that theirs are the counts that stay."""
        return [
            Launch(
                "screen_segments",
                count,
                threads_for(segments.shape[1] // 2),
                segments=From(segments),
                n=segments.shape[1],
                weights=From(self.weights),
                present=From(self.present),
                faults=self._faults,
            )
            for segments in reversed(self._segments)
        ]

    def _source(self, curves: Curves, span: slice) -> tuple[Array, int]:
        """The values from the tile's first on, and the step between curves. Plain float64 is read where it lies."""
        if self._device.reads_in_place(curves.values):
            return curves.values.reshape(-1)[span.start :], curves.size
        return self._device.upload_floats(curves.tile(span)), size(span)
