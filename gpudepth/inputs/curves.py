"""A caller's curves or surfaces, left where they are until a tile of their grid is asked for."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.arrays import Array, Floats, Integers, Mask, beside, device_of, to_host, where_it_is
from gpudepth.errors import InputError
from gpudepth.inputs.conversion import exceeds_float64, nan_filled
from gpudepth.inputs.table import decimal_digits
from gpudepth.inputs.weights import MemberWeights

_CELLS_A_CHECK = 2**22


@dataclass(frozen=True)
class Curves:
    """The grid is flattened, last axis first, into T points."""

    name: str
    values: Array
    """(n, *domain, d), in the caller's own type. It may be a masked array."""
    corner: tuple[int, ...] | None = None
    """If this is a box of a larger grid, where it starts."""

    def __len__(self) -> int:
        return int(self.values.shape[0])

    @cached_property
    def domain(self) -> tuple[int, ...]:
        return tuple(self.values.shape[1:-1])

    @cached_property
    def size(self) -> int:
        return math.prod(self.domain)

    @property
    def width(self) -> int:
        return int(self.values.shape[-1])

    @property
    def device(self) -> int | None:
        return device_of(self.values)

    @property
    def digits(self) -> int:
        return decimal_digits(self.values.dtype)

    @cached_property
    def exceeds_float64(self) -> bool:
        return exceeds_float64(self.values)

    @cached_property
    def _flat(self) -> Array | None:
        """The values as (n, T, d), or None if that would copy a host array."""
        shape = (len(self), self.size, self.width)
        if self.device is not None:
            with self.values.device:
                return self.values.reshape(shape)
        axes = [axis for axis in zip(self.domain, self.values.strides[1:], strict=False) if axis[0] > 1]
        is_even = all(outer == length * step for (_, outer), (length, step) in pairwise(axes))
        return self.values.reshape(shape) if is_even else None

    def tile(self, span: slice, rows: slice = slice(None)) -> Array:
        """Returns the (n, g, d) values on a run of grid points, where the curves are. Masked values become NaN."""
        if self._flat is not None:
            tile = self._flat[rows, span]
        else:
            tile = self.values[rows, *np.unravel_index(np.arange(*span.indices(self.size)), self.domain)]
        return nan_filled(tile) if np.ma.isMaskedArray(tile) else tile

    def at_points(self, points: Integers) -> Array:
        """Returns what `tile` does, for some rising grid points, which should lie close together."""
        tile = self.tile(slice(int(points[0]), int(points[-1]) + 1))
        with where_it_is(tile):
            return tile if tile.shape[1] == len(points) else tile.take(beside(tile, points - points[0]), axis=1)

    def at_rows(self, rows: Integers | Mask | slice) -> "Curves":
        """Returns some of the curves, where they are. A slice of them is not copied."""
        with where_it_is(self.values):
            return replace(self, values=self.values[rows if isinstance(rows, slice) else beside(self.values, rows)])

    def host_tile(self, span: slice, rows: slice = slice(None)) -> NDArray[Any]:
        return to_host(self.tile(span, rows))

    def whole(self, rows: Integers | list[int]) -> Floats:
        """Returns a few curves as (len(rows), T, d), on the host."""
        curves = [self.host_tile(slice(None), slice(row, row + 1))[0] for row in rows]
        return np.array(curves, np.float64).reshape(len(rows), self.size, self.width)

    def place(self, row: int, point: int, channel: int | None = None) -> str:
        index = tuple(map(int, np.add(np.unravel_index(point, self.domain), self.corner or 0)))
        where = f"curve {row}, grid point {index if len(index) > 1 else index[0]}"
        return where if channel is None or self.width == 1 else f"{where}, channel {channel}"


@dataclass(frozen=True)
class CurveSample:
    data: Curves
    others: Curves | None
    """None if the data are the queries."""
    weights: Floats
    """(T,), none above 1. Nothing is read from a grid point that weighs 0."""
    omit: bool = False
    """Whether NaN is a missing value, not an error."""
    whole_weight: float | None = None
    """If this is a box of a larger grid, the weight of all of that."""
    member_weights: MemberWeights | None = None

    @cached_property
    def total_weight(self) -> float:
        if self._are_weights_equal:
            return self.whole_weight or float(self.weights[0]) * len(self.weights)
        return self.whole_weight or float(self.weights.sum())

    @property
    def _are_weights_equal(self) -> bool:
        """Whether the weights are one number, broadcast, so that a long grid needs no pass over them."""
        return self.weights.strides == (0,) and len(self.weights) > 0

    @property
    def queries(self) -> Curves:
        return self.data if self.others is None else self.others

    @property
    def parts(self) -> list[Curves]:
        return [self.data] if self.others is None else [self.data, self.others]

    @property
    def device(self) -> int | None:
        return next((part.device for part in self.parts if part.device is not None), None)

    @property
    def rows(self) -> int:
        """The number of curves in the data and the others together."""
        return sum(map(len, self.parts))

    def spans(self, step: int) -> Iterator[slice]:
        """Yields the runs of the grid that weigh something."""
        for start in range(0, self.data.size, step):
            has_weight = self.weights[0] if self._are_weights_equal else self.weights[start : start + step].any()
            if has_weight:
                yield slice(start, min(start + step, self.data.size))

    def at_points(self, points: Integers) -> "CurveSample":
        """Returns the curves at some rising grid points alone, on the host."""
        data, *others = (Curves(part.name, to_host(part.at_points(points))) for part in self.parts)
        return CurveSample(data, others[0] if others else None, self.weights[points], self.omit)

    def with_channels_as_grid(self) -> "CurveSample":
        """Returns curves with one channel, whose grid has the channels as a further, last axis."""
        if (width := self.data.width) == 1:
            return self
        data, *others = (
            Curves(part.name, part.values[..., None], part.corner and (*part.corner, 0)) for part in self.parts
        )
        weights, whole = self.weights.repeat(width), width * self.total_weight
        return replace(self, data=data, others=others[0] if others else None, weights=weights, whole_weight=whole)

    def is_bad(self, values: Array) -> Array:
        return np.isinf(values) if self.omit else ~np.isfinite(values)

    def refusal(self) -> InputError:
        """Returns the error for the first value that cannot be used, once one is known to exist."""
        for curves in self.parts:
            step = max(1, _CELLS_A_CHECK // (curves.size * curves.width))
            for first in range(0, len(curves), step):
                for span in self.spans(max(1, _CELLS_A_CHECK // curves.width)):
                    tile = curves.host_tile(span, slice(first, first + step))
                    if (bad := self.is_bad(tile) & (self.weights[span, None] > 0)).any():
                        row, point, channel = map(int, np.unravel_index(bad.argmax(), bad.shape))
                        place = curves.place(first + row, span.start + point, channel)
                        if np.isinf(tile[row, point, channel]):
                            return InputError(f"{curves.name} has infinity at {place}")
                        fault = "a masked value or NaN" if np.ma.isMaskedArray(curves.values) else "NaN"
                        return InputError(
                            f"{curves.name} has {fault} at {place}; nan_policy='omit' uses what was observed"
                        )
        return InputError("the curves changed while they were being read")
