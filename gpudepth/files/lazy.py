"""Arrays that are read a box at a time. They pickle without their open files, so a worker can read its own boxes."""

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpudepth.backends.workspace import Box, boxes, round_up, spans
from gpudepth.errors import InputError
from gpudepth.files.places import reading, side_by_side
from gpudepth.inputs.conversion import exceeds_float64
from gpudepth.inputs.decimals import nearest_floats
from gpudepth.inputs.table import as_table

_LEAST_GAP_TO_SKIP = 16
_MOST_VALUES_KEPT = 2**21
_LEAST_VALUES_SAMPLED, _MOST_VALUES_SAMPLED = 2**22, 2**24
_MOST_CHANNELS = 64
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(eq=False, repr=False)
class LazyArray(ABC):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...]
    """The least box that can be read; to read part of one costs as much as all of it."""
    is_remote: bool = False
    """Whether a read is a download."""
    _whole: NDArray[Any] | None = field(default=None, init=False)

    @abstractmethod
    def read(self, box: Box) -> NDArray[Any]:
        """Returns the values in a box, which has a start and a stop for every axis."""

    def __getitem__(self, box: slice | Box) -> NDArray[Any]:
        given = (*(box if isinstance(box, tuple) else [box]), *[slice(None)] * self.ndim)
        box = tuple(slice(*span.indices(length)[:2]) for span, length in zip(given, self.shape, strict=False))
        if self._whole is not None:
            return self._whole[box].copy()
        with reading(self.name, f"the values at [{', '.join(f'{s.start}:{s.stop}' for s in box)}] cannot be read: "):
            values = np.asarray(self.read(box), self.dtype)
            if values.shape != box_shape(box):
                raise ValueError("it holds less than its header says")
        return values

    def reader_of(self, box: Box) -> Callable[[], NDArray[Any]]:
        """Returns a function that reads a box. It pickles with no more of the array than that needs."""
        return partial(self.__getitem__, box) if self._whole is None else self._whole[box].copy

    def keep_if_small(self) -> None:
        """Downloads a small array for good, as a look at it would cost as much as a pass."""
        if self.is_remote and self._whole is None and math.prod(self.shape) <= _MOST_VALUES_KEPT:
            self._whole = self[:]

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


Values = LazyArray | NDArray[Any]
Places = range | NDArray[np.int64]


def _with(items: Sequence[Any], axis: int, item: Any) -> tuple[Any, ...]:
    """Returns a shape or a box with another item on one axis."""
    return (*items[:axis], item, *items[axis + 1 :])


class _Arranged(LazyArray):
    def __init__(self, source: LazyArray, order: Sequence[int | None]) -> None:
        shape = tuple(1 if k is None else source.shape[k] for k in order)
        chunks = tuple(1 if k is None else source.chunks[k] for k in order)
        super().__init__(source.name, shape, source.dtype, chunks, source.is_remote)
        self._source, self._order = source, list(order)

    def read(self, box: Box) -> NDArray[Any]:
        own = tuple(box[self._order.index(k)] if k in self._order else slice(1) for k in range(self._source.ndim))
        return np.asarray(arranged(self._source[own], self._order))


def arranged(values: Values, order: Sequence[int | None]) -> Values:
    """Returns the array with its axes in that order. None is a new axis, and one that is left out has the length 1."""
    if isinstance(values, LazyArray):
        return _Arranged(values, order)
    kept = [k for k in order if k is not None]
    turned = values.transpose([*kept, *(k for k in range(values.ndim) if k not in kept)])
    return turned.reshape([1 if k is None else values.shape[k] for k in order])


class _Selected(LazyArray):
    def __init__(self, source: LazyArray, axis: int, places: Places) -> None:
        shape = _with(source.shape, axis, len(places))
        super().__init__(source.name, shape, source.dtype, source.chunks, source.is_remote)
        self._source, self._axis, self._places = source, axis, places

    def read(self, box: Box) -> NDArray[Any]:
        """Reads apart the places that lie over a chunk apart, as those between them may be many."""
        axis, places, parts = self._axis, np.asarray(self._places[box[self._axis]]), []
        longest_step = max(self.chunks[axis], _LEAST_GAP_TO_SKIP if axis else 1)
        for run in np.split(places, np.flatnonzero(np.abs(np.diff(places)) > longest_step) + 1):
            span = slice(int(run.min()), int(run.max()) + 1)
            parts.append(self._source[_with(box, axis, span)].take(run - span.start, axis))
        return np.concatenate(parts, axis) if len(parts) > 1 else parts[0]


def selected(values: Values, axis: int, places: Places) -> Values:
    """Returns the array at those places along an axis. A run of a loaded array is not copied."""
    if isinstance(values, LazyArray):
        return _Selected(values, axis, places)
    is_run = isinstance(places, range) or (np.diff(places) == 1).all()
    return values[(slice(None),) * axis + (slice(places[0], places[-1] + 1) if is_run else places,)]


class Concatenated(LazyArray):
    """Several arrays, one after the other along an axis."""

    def __init__(self, sources: Sequence[Values], name: str, axis: int = 0) -> None:
        self._sources, self._axis = sources, axis
        self._starts = [0, *accumulate(source.shape[axis] for source in sources)]
        shape = _with(sources[0].shape, axis, self._starts[-1])
        super().__init__(name, shape, _stacked_type(sources), chunks_of(sources[0]), any(map(is_remote, sources)))

    def read(self, box: Box) -> NDArray[Any]:
        """Downloads from several sources at once."""
        values, axis, span = np.empty(box_shape(box), self.dtype), self._axis, box[self._axis]

        def fill(number: int) -> None:
            source, start, stop = self._sources[number], self._starts[number], self._starts[number + 1]
            low, high = max(span.start, start), min(span.stop, stop)
            part = source[_with(box, axis, slice(low - start, high - start))]
            values[(slice(None),) * axis + (slice(low - span.start, high - span.start),)] = widened(part, self.dtype)

        ends = enumerate(pairwise(self._starts))
        met = [number for number, (start, stop) in ends if max(span.start, start) < min(span.stop, stop)]
        side_by_side(fill, met, self.is_remote)
        return values


class Mapped(LazyArray):
    """An array whose values go through a function, one by one. The function must pickle."""

    def __init__(self, source: Values, function: Callable[..., NDArray[Any]], dtype: np.dtype[Any], name: str) -> None:
        super().__init__(name, source.shape, dtype, chunks_of(source), is_remote(source))
        self._source, self._function = source, function

    def read(self, box: Box) -> NDArray[Any]:
        return self._function(self._source[box], self.dtype)


def chunks_of(values: Values) -> tuple[int, ...]:
    """Returns the least box that can be read, which of a loaded array is one value."""
    return tuple(values.chunks) if isinstance(values, LazyArray) else (1,) * values.ndim


def is_remote(values: Values) -> bool:
    return isinstance(values, LazyArray) and values.is_remote


def grown(chunks: Sequence[int], shape: Sequence[int], cells: int) -> tuple[int, ...]:
    """Returns the sides of a box of whole chunks with about that many values or more, longest along the last axis."""
    sides = [min(chunk, length) for chunk, length in zip(chunks, shape, strict=True)]
    for axis in reversed(range(len(sides))):
        sides[axis] = min(shape[axis], sides[axis] * max(1, cells // max(1, math.prod(sides))))
    return tuple(sides)


def first_values(values: Values, count: int = 2**20) -> NDArray[Any]:
    """Returns a loaded array as it is, and about that many of the first values of one that stays in its file."""
    if not isinstance(values, LazyArray):
        return values
    values.keep_if_small()
    return values[_first_box(values.shape, count)]


def _first_box(shape: Sequence[int], count: int) -> Box:
    """Returns the box of about that many values at the start of an array."""
    return tuple(slice(0, side) for side in grown([1] * len(shape), shape, count))


def some_values(values: Values, count: int = 2**20) -> NDArray[Any]:
    """Returns what `first_values` does, or a flat sample of that if its chunks are a large share of the array.

    The first curve of an ensemble may lie in every chunk.
    """
    if not isinstance(values, LazyArray):
        return values
    values.keep_if_small()
    first, size = _first_box(values.shape, count), math.prod(values.shape)
    sides = list(grown(values.chunks, values.shape, count // 16))
    sides[-1] = values.shape[-1] if values.shape[-1] <= _MOST_CHANNELS else sides[-1]
    least = 0 if values.is_remote else _LEAST_VALUES_SAMPLED
    affordable = min(max(size // 8, least), _MOST_VALUES_SAMPLED)
    if size <= _MOST_VALUES_KEPT or math.prod(map(round_up, box_shape(first), sides)) <= affordable:
        return values[first]
    blocks = list(boxes(box_shape(first), sides))
    spread = np.arange(max(1, affordable // math.prod(sides))) * _GOLDEN_RATIO % 1
    chosen = np.unique((spread * len(blocks)).astype(np.int64))
    return np.concatenate([values[blocks[k]].ravel() for k in chosen.tolist()])


def has_long_integers(values: Values) -> bool:
    return any(exceeds_float64(values[span]) for span in row_spans(values, 2**22))


def loaded(values: Values) -> NDArray[Any]:
    if not isinstance(values, LazyArray):
        return values
    machine_bytes = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else np.inf
    if values.nbytes > machine_bytes / 2:
        raise InputError(f"{values.name}: {values.nbytes / 1e9:,.0f} GB is too much to load here; use gpudepth batch")
    return values[:]


def common_type(types: Sequence[np.dtype[Any]], is_long: bool = False) -> np.dtype[Any]:
    """Returns a type that holds them all. Integers past 2^53 need a long double, as on Linux and on Intel Macs."""
    if is_long:
        return np.dtype(np.longdouble)
    return types[0] if len(set(types)) == 1 else np.dtype(np.float64)


def _stacked_type(arrays: Sequence[Values]) -> np.dtype[Any]:
    """Returns the type that holds the values of all these arrays."""
    types = [array.dtype for array in arrays]
    wide = (array for array in arrays if array.dtype.itemsize > (8 if array.dtype.kind == "f" else 4))
    return common_type(types, len(set(types)) > 1 and any(map(has_long_integers, wide)))


def widened(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Returns the values in that type. A short float32 becomes the float64 of the same decimal, which it means."""
    if values.dtype != np.float32 or dtype == np.float32 or not values.size:
        return values.astype(dtype, copy=False)
    is_finite = np.isfinite(values)
    nearest = nearest_floats(as_table(np.where(is_finite, values, 0).ravel(), "values"))
    return np.where(is_finite, nearest.reshape(values.shape), values)


def box_shape(box: Box) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in box)


def row_spans(array: Values, cells: int) -> list[slice]:
    """Returns runs of rows with about that many values; whole chunks, if they fit."""
    step, chunk = max(1, cells // max(1, math.prod(array.shape[1:]))), chunks_of(array)[0]
    return spans(array.shape[0], step // chunk * chunk or step)
