"""The directions of each sample in a stack, which the device works out for itself where it can."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpudepth.algorithms.outlyingness.estimators import location_tolerances
from gpudepth.arrays import Array, Floats, beside
from gpudepth.backends.device import Device
from gpudepth.backends.launch import threads_for
from gpudepth.backends.sources import constant
from gpudepth.backends.workspace import size, spans
from gpudepth.inputs.coordinates import Coordinates

MOST_COLUMNS_FOR_MAPS = 32


@dataclass(frozen=True)
class StackDirections:
    vectors: Floats
    """(g, k, d) in working coordinates; or with `maps`, (k, d)."""
    maps: Floats | None = None
    """(g, d, d). A direction is then a vector times its sample's map, scaled by a power of two."""
    tolerances: Floats | None = None
    """(g, k): how far rounding can have moved each direction's median, if not as `location_tolerances` says."""
    added_scales: Floats | None = None
    """(g, k): what widens each direction's scales, as the other side of a right angle."""

    def widened(self, scales: Array, which: tuple[int, slice] | slice = slice(None)) -> Array:
        """Takes (..., 2) lower and upper scales, of those directions."""
        if self.added_scales is None:
            return scales
        return np.hypot(scales, beside(scales, self.added_scales[which][..., None]))

    @property
    def count(self) -> int:
        return int(self.vectors.shape[-2])

    @cached_property
    def working(self) -> Floats:
        """(g, k, d). It is the NumPy form of the kernel prepare_stack_directions."""
        if self.maps is None:
            return self.vectors
        directions = np.sum(
            [self.vectors[:, i, None] * self.maps[:, None, i] for i in range(self.maps.shape[1])], axis=0
        )
        return np.asarray(np.ldexp(directions, -np.frexp(np.abs(directions).max(axis=2, keepdims=True))[1]))

    def location_tolerances(self, coordinates: Coordinates) -> Floats:
        return location_tolerances(self.working, coordinates) if self.tolerances is None else self.tolerances


@dataclass(frozen=True)
class DeviceDirections:
    directions: Array
    tolerances: Array
    maps: Array = None
    """What kernels/curves/small_samples.cuh needs of each direction, if it can serve them."""

    @classmethod
    def of(cls, device: Device, given: StackDirections, coordinates: Coordinates) -> "DeviceDirections":
        (g, d), k = coordinates.scale.shape, given.count
        if not 1 < d <= MOST_COLUMNS_FOR_MAPS or given.tolerances is not None:
            return cls(device.upload(given.working), device.upload(given.location_tolerances(coordinates).ravel()))
        is_mapped, whitening = given.maps is not None, coordinates.whitening
        directions = device.empty((g, k, d)) if is_mapped else device.upload(given.vectors.copy())
        result = cls(directions, device.empty(g * k), device.empty((g * k, constant("kDirectionMapWidth"))))
        vectors = device.upload(given.vectors) if is_mapped else None
        maps = device.upload(given.maps) if is_mapped else None
        centres, roots, sizes = map(device.upload, (whitening.centre, whitening.inverse, coordinates.typical_size))

        def work(tiles: Iterator[slice]) -> None:
            for span in tiles:
                own = slice(span.start * k, span.stop * k)
                device.launch(
                    "prepare_stack_directions",
                    device.blocks(k, size(span)),
                    threads_for(2 * k),
                    vectors=vectors,
                    maps=maps[span] if maps is not None else None,
                    centres=centres[span],
                    roots=roots[span],
                    sizes=sizes[span],
                    samples=size(span),
                    k=k,
                    width=d,
                    directions=directions[span],
                    direction_maps=result.maps[own],
                    tolerances=result.tolerances[own],
                )

        device.spread(work, spans(g, max(1, device.tile_cells // (16 * k))))
        return result
